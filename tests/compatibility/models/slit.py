import numpy as np
from sympy import symbols

from genscheme import table

q = x, y = symbols("x y")
grid = np.arange(12) / 12
V = table((grid, np.cos(2 * np.pi * grid) / 2), x, period=1) + y
M = [[1, 0.3], [0.3, 0.8]]
period = [1, None]
bounds = (0, 0.5)
beta = 1.3
