"""Exact polynomials, series and tensors."""
