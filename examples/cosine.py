"""A particle in a periodic cosine potential. Its self-diffusion constant is 0.62386."""

from sympy import cos, pi, symbols

q = symbols("q")
V = cos(2 * pi * q)
period = 1
