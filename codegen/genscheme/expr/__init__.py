"""Scalar expression graphs, with their derivatives."""
