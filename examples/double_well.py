"""A barrier of 3 kT: `gen-scheme passage examples/double_well.py --until "q > 0.8"`."""

from sympy import symbols

q, height = symbols("q height")
V = height * (q**2 - 1) ** 2
parameters = {height: 3}
start = -1
