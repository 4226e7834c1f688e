from sympy import cos, pi, symbols

q = symbols("q")
V = cos(2 * pi * q)
M = ((1.5 + cos(2 * pi * q)) / 2) ** 2
period = 1
