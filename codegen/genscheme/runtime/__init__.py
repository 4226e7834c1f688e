"""Runs compiled kernels. Imports neither SymPy nor Cython."""
