from sympy import exp, symbols

r, charge1, charge2 = symbols("r charge1 charge2")
species = {
    "Na": {"count": 3, "charge": 1, "mobility": 0.8},
    "Cl": {"count": 3, "charge": -1, "mobility": 1.2},
}
box = [4, 4, 5]
pair = (4 + charge1 * charge2) * exp(-2 * r**2)
cutoff = 2
truncation = "smoothed"
beta = 1.2
