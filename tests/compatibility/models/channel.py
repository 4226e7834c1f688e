from sympy import cos, pi, symbols

q = x, y = symbols("x y")
depth = symbols("depth")
V = depth * cos(2 * pi * x) + (y - cos(2 * pi * x) / 4) ** 2
M = [[1, 0.3], [0.3, 0.8]]
period = [1, None]
beta = 1.3
parameters = {depth: 0.7}
observables = {"width": y**2}
