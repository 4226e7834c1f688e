"""The Weeks–Chandler–Andersen fluid: the repulsive part of Lennard-Jones, at density 0.7."""

from sympy import symbols

r = symbols("r")

count, density = 1000, 0.7

species = {"A": count}
box = [(count / density) ** (1 / 3)] * 3
pair = 4 * (r**-12 - r**-6)
cutoff = 2 ** (1 / 6)
