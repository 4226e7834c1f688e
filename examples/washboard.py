"""The paper's cosine potential under a constant force: `gen-scheme drift examples/washboard.py`."""

from sympy import cos, pi, symbols

q = symbols("q")
V = cos(2 * pi * q)
period = 1
tilt = 5
