"""V, M and their derivatives, as sums of blocks."""
