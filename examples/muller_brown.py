"""The Müller–Brown surface: three wells joined by a curved path, with barriers of a few kT."""

from sympy import exp, symbols

q = x, y = symbols("x y")


def bump(height, a, b, c, x0, y0):
    return height * exp(a * (x - x0) ** 2 + b * (x - x0) * (y - y0) + c * (y - y0) ** 2)


V = (
    bump(-200, -1, 0, -10, 1, 0)
    + bump(-100, -1, 0, -10, 0, 0.5)
    + bump(-170, -6.5, 11, -6.5, -0.5, 1.5)
    + bump(15, 0.7, 0.6, 0.7, -1, 1)
)
beta = 0.05
start = [-0.558, 1.442]  # the deepest well
