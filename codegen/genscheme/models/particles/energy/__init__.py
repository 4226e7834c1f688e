"""The energy of a system as blocks: formulas, functions of distance, and their sums."""
