"""One ion in a Lennard-Jones solvent, whose molecules it polarises and so attracts."""

from sympy import symbols

r, charge, polarisability = symbols("r charge polarisability")


def lennard_jones(size):
    return 4 * ((size / r) ** 12 - (size / r) ** 6)


species = {
    "ion": {"count": 1, "mobility": 1.25},
    "solvent": {"count": 63},
}
box = [4.6, 4.6, 4.6]
pair = {
    ("solvent", "solvent"): lennard_jones(1),
    ("ion", "solvent"): lennard_jones(0.9) - polarisability * charge**2 / (2 * r**4),
}
cutoff = 2.3
truncation = "smoothed"
beta = 0.6
parameters = {charge: 1.0, polarisability: 4.0}
