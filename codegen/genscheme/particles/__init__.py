"""Particles in a periodic box: their declaration, their fields and their start."""
