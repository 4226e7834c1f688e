"""A Lennard-Jones fluid, in units of σ and ε, at density 0.7 and temperature 1.25."""

from sympy import symbols

r, epsilon = symbols("r epsilon")

count, density = 216, 0.7

species = {"Ar": count}
box = [(count / density) ** (1 / 3)] * 3
pair = 4 * epsilon * (r**-12 - r**-6)
cutoff = 2.5
truncation = "smoothed"
beta = 0.8
parameters = {epsilon: 1.0}
