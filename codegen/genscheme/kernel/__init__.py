"""The contract with compiled code. Nothing here needs SymPy."""
