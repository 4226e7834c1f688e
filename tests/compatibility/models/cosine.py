from sympy import cos, pi, symbols

q = symbols("q")
V = cos(2 * pi * q)
period = 1
