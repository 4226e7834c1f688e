"""Measurements of the dynamics: rejection rates, strong errors, diffusion."""
