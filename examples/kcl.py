"""Aqueous KCl at 25 °C: 216 ions with soft cores, in water as a dielectric.

Lengths are in ångströms, times in picoseconds and energies in kT. Multiply the conductivity by
62,360 for S/m. There are no hydrodynamic interactions, so it is too high; see docs/ions.md.
"""

from sympy import symbols

r, radius1, radius2 = symbols("r radius1 radius2")

molarity, pairs = 1.0, 108

species = {
    "K": {"count": pairs, "charge": +1, "radius": 1.7, "mobility": 0.1957},
    "Cl": {"count": pairs, "charge": -1, "radius": 1.8, "mobility": 0.2032},
}
box = [(pairs / (6.02214e-4 * molarity)) ** (1 / 3)] * 3
ewald = 7.14  # the Bjerrum length

# Ramanathan and Friedman's core: the energy of unlike ions is least at the sum of their radii.
contact = radius1 + radius2
pair = 7.14 / (9 * contact) * (contact / r) ** 9
cutoff = 10
truncation = "smoothed"
