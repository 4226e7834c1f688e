"""A chain of 100 anharmonic oscillators, each tied to its neighbours by a spring."""

from sympy import IndexedBase, Sum, symbols

n = 100
x = IndexedBase("x", shape=(n,))
i = symbols("i", integer=True)
coupling = symbols("coupling")

wells = Sum(x[i] ** 2 / 2 + x[i] ** 4 / 4, (i, 0, n - 1))
springs = Sum((x[i + 1] - x[i]) ** 2 / 2, (i, 0, n - 2))

q = x
V = wells + coupling * springs
parameters = {coupling: 1.0}
observables = {"mean_square": Sum(x[i] ** 2, (i, 0, n - 1)) / n}
