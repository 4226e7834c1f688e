"""A quartic well, where the Euler scheme blows up without a rule. The mean of q² is 0.33799."""

from sympy import symbols

q = symbols("q")
V = q**4
observables = {"q2": q**2}
