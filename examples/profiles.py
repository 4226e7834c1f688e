"""A solute in a stack of membranes, from a free-energy profile and a D(z) profile in files."""

from sympy import symbols

from genscheme import table

z = symbols("z")
period = 2.4  # nm

V = table("data/pmf.xvg", z, period=period, smooth=0.05)  # kJ/mol, with a noise of 0.05
M = table("data/diffusivity.csv", z, column="D", period=period)  # nm²/ns
beta = 1 / 2.494  # mol/kJ, at 300 K
