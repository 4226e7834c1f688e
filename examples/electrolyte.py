"""A 1-1 electrolyte of 216 ions, with soft cores and screened Coulomb forces.

Lengths are in ion diameters, about 0.4 nm, and energies in kT. The concentration is near 2 mol/l.
"""

from sympy import exp, symbols

r, charge1, charge2, size1, size2 = symbols("r charge1 charge2 size1 size2")
bjerrum, kappa = symbols("bjerrum kappa")

species = {
    "Na": {"count": 108, "charge": +1, "size": 0.9, "mobility": 1.0},
    "Cl": {"count": 108, "charge": -1, "size": 1.1, "mobility": 1.5},
}
box = [11, 11, 11]

core = ((size1 + size2) / (2 * r)) ** 12
coulomb = bjerrum * charge1 * charge2 * exp(-kappa * r) / r

pair = core + coulomb
cutoff = 5
truncation = "smoothed"
parameters = {bjerrum: 1.75, kappa: 0.7}
