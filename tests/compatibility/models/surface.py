from sympy import Rational, cos, pi, sin, symbols

q = x, y = symbols("x y")
V = cos(2 * pi * x) + cos(2 * pi * y) / 2 + Rational(7, 10) * cos(2 * pi * (x + y))
coupling = Rational(3, 10) * sin(2 * pi * x)
M = [
    [(3 + cos(2 * pi * y)) / 2, coupling],
    [coupling, 1 + Rational(2, 5) * sin(2 * pi * (x + y))],
]
period = 1
beta = 0.8
