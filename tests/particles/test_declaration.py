"""What a model of particles accepts, refuses and warns of. Nothing here is compiled."""

import pickle
import textwrap
import warnings

import numpy as np
import pytest
import sympy

import genscheme
from genscheme import GenSchemeWarning, InputError
from genscheme.models.field.model import definition_of
from particle_systems import charge, charge1, charge2, r, size1, size2, switch, x, y
from support import EXAMPLES

LENNARD_JONES = 4 * (r**-12 - r**-6)
IONS = {"Na": {"count": 2, "charge": 1, "size": 1}, "Cl": {"count": 2, "charge": -1, "size": 1.2}}
FENE = -30 * 1.5**2 / 2 * sympy.log(1 - (r / 1.5) ** 2)


def particles(**settings):
    usual = {"species": IONS, "box": [6, 6, 6], "pair": LENNARD_JONES, "truncation": "smoothed"}
    return genscheme.Particles(**usual | settings)


def energy(model, positions):
    return model._fields.values({"V"}, np.ravel(positions), model.parameters.values())["V"][0]


def distances(model):
    box = np.array(model._fields.system.box)
    positions = np.reshape(model.start, (-1, len(box)))
    gaps = positions[:, None] - positions
    return np.linalg.norm(gaps - box * np.rint(gaps / box), axis=2)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"cutoff": 3.01}, "over half the box, 3"),
        ({"box": [6, 4.9, 6], "cutoff": 2.5}, "over half the box, 2.45"),
        ({"cutoff": 0}, "cutoff must be positive"),
        ({"cutoff": "c", "parameters": {"c": 2}}, "cannot depend on the parameter c"),
        ({"species": {"Ar": 10**12}}, "the limit is 4,000,000"),
        ({"truncation": "tail", "pair": 1 / r**3}, r"does not fall like r\*\*-3.5"),
        ({"species": {f"s{k}": 1 for k in range(17)}}, "17 species"),
        ({"species": {"Ar": 2.5}}, "Ar needs a count"),
        ({"species": {"Ar": {"number": 2}}}, "needs a count.*only number"),
        ({"species": ["Ar"]}, "species must be a dict"),
        ({"species": {"Ar": {"count": 2, "mobility": 0}}}, "mobility of Ar must be positive"),
        ({"species": {"Ar": {"count": 2, "mobilty": 2}}}, "did you mean mobility"),
        ({"species": {"Ar": {"count": 2, "D": 2}}}, "property D and no mobility"),
        ({"box": 6}, "2 or 3 sides"),
        ({"box": [6, -6]}, "must be positive"),
        ({"truncation": "smooth"}, "did you mean smoothed"),
        ({"truncation": "shifted", "smooth_from": 2}, "set truncation = 'smoothed'"),
        ({"cutoff": 2, "smooth_from": 2}, "below 2"),
        ({"pair": sympy.Symbol("charge_1") / r}, "charge_1, which has no value.*mean charge1"),
        ({"pair": size1 / r}, "swap places"),
        ({"pair": lambda r: 1 / r}, "call it with symbols"),
        ({"pair": size1 * size2 / r, "parameters": {size1: 1}}, "size1 has two meanings"),
        ({"pair": {("Na", "Na"): 0, ("Cl", "Cl"): 0}}, r"0 entries for \('Na', 'Cl'\).*as 0"),
        ({"pair": {("Na", "K"): 0}}, "species 'K', but the species are Na, Cl"),
        ({"pair": sympy.sqrt(1 - r)}, "not finite and real at the cut-off"),
        ({"bonds": [(0, 4, r)]}, "numbered from 0 to 3"),
        ({"bonds": [(0, 1)]}, r"list of \(i, j, potential\)"),
        ({"external": charge * x}, "external does not have the period of the box along x"),
        ({"observables": {"height": y}}, "height does not have the period of the box along y"),
        ({"observables": {"pair_energy": r}}, "already use the name"),
        ({"start": np.zeros((3, 3))}, "4 rows of 3"),
        (
            {"start": [[0.1, 0, 0], [3, 3, 3], [5.8, 0, 0], [0, 3, 0]]},
            r"particles 0 \(Na\) and 2 \(Cl\) overlap at the start: at r = 0.3",
        ),
        ({"start": np.ones((4, 3))}, "overlap at the start: at r = 0 "),
        (
            {"bonds": [(0, 1, FENE)], "start": [[0, 0, 0], [2, 0, 0], [0, 2, 0], [0, 0, 2]]},
            r"bond \(0, 1\) has no finite energy",
        ),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(InputError, match=message):
        particles(**settings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"truncation": "plain", "cutoff": 2.5, "beta": 2}, "energy jumps by 0.033/β"),
        ({"truncation": "plain", "pair": (1 - r / 3) ** 3}, "modified and hmc4 do not reach"),
        ({"bonds": [(0, 1, sympy.Abs(r - 1))]}, "a bond is not smooth at r - 1 = 0"),
        ({"pair": charge1 * charge2 / r}, "falls to −∞ as r → 0 for Na, Cl"),
    ],
)
def test_warnings(settings, message):
    with pytest.warns(GenSchemeWarning, match=message):
        particles(**settings)


@pytest.mark.parametrize(
    ("settings", "limit"),
    [
        ({}, None),
        ({"truncation": "shifted", "cutoff": 2 ** (1 / 6)}, "3/2"),
        ({"pair": sympy.Piecewise((LENNARD_JONES + 1, r**6 < 2), (0, True))}, "3/2"),
        ({"pair": sympy.Max(0, 1 - r) ** 2}, "3/2"),
        ({"truncation": "shifted"}, "1"),
        ({"pair": sympy.Abs(r - 1)}, "1"),
        ({"truncation": "tail"}, "1/2"),
        ({"pair": sympy.Piecewise((sympy.oo, r < 1), (-1 / r**6, True))}, "1/2"),
        ({"pair": sympy.Piecewise((2, r < 1), (0, True))}, "1/2"),
    ],
)
def test_the_first_derivative_that_jumps_limits_the_order(settings, limit):
    with warnings.catch_warnings(action="error"):
        info = definition_of(particles(**settings)).info()
    assert info.order_limit == limit and info.may_jump == (limit == "1/2")


@pytest.mark.parametrize("name", ["electrolyte", "ion_in_solvent", "lennard_jones", "wca"])
def test_the_examples_load_without_a_warning(name):
    with warnings.catch_warnings(action="error"):
        model = genscheme.load(EXAMPLES / f"{name}.py")
    assert isinstance(model, genscheme.Particles)
    assert np.sort(distances(model), axis=1)[:, 1].min() > 0.85


@pytest.mark.parametrize("truncation", ["plain", "shifted", "smoothed"])
def test_each_truncation_is_what_the_docs_say(truncation):
    with warnings.catch_warnings(action="ignore"):
        model = particles(species={"A": 2}, pair=1 / r, cutoff=2.5, truncation=truncation)
    for distance in (0.7, 2.1, 2.45, 2.6):
        expected = {
            "plain": 1 / distance,
            "shifted": 1 / distance - 0.4,
            "smoothed": switch(distance, 2, 2.5) / distance,
        }[truncation] * (distance < 2.5)
        found = energy(model, [[0.2, 1, 1], [6.2 - distance, 1, 1]])
        assert found == pytest.approx(expected, abs=1e-13)


def test_a_dict_of_formulas_follows_the_order_of_its_keys():
    species = {"A": {"count": 1, "size": 2}, "B": {"count": 1, "size": 5}}
    for key, size in ((("A", "B"), 2), (("B", "A"), 5)):
        model = particles(species=species, pair={key: size1 / r})
        assert energy(model, [[0, 0, 0], [0.5, 0, 0]]) == pytest.approx(2 * size)


def test_a_property_can_be_a_parameter():
    species = {"A": {"count": 1, "charge": "valence"}, "B": {"count": 1, "charge": 3}}
    model = particles(species=species, pair="charge1*charge2/r", parameters={"valence": 1})
    other = model.with_values(parameters={"valence": 2})
    assert [energy(m, [[0, 0, 0], [1, 0, 0]]) for m in (model, other)] == pytest.approx([3, 6])
    assert other._fields.fingerprint == model._fields.fingerprint


def test_the_fingerprint_tells_systems_apart():
    changes = [{}, {"cutoff": 2.9}, {"box": [6, 6, 7]}, {"bonds": [(0, 1, r**2)]}]
    changes += [{"bonds": [(0, 2, r**2)]}, {"species": {"Na": 3, "Cl": 1}}, {"smooth_from": 1}]
    assert len({particles(**change)._fields.fingerprint for change in changes}) == len(changes)
    again = pickle.loads(pickle.dumps(particles()))
    assert again._fields.fingerprint == particles()._fields.fingerprint


def test_a_large_particle_gets_room_at_the_start():
    sigma = (size1 + size2) / 2
    species = {"colloid": {"count": 1, "size": 3}, "solvent": {"count": 120, "size": 1}}
    model = particles(species=species, pair=(sigma / r) ** 12)
    assert distances(model)[0, 1:].min() > 1.6  # the lattice has 1.2


def test_rings_and_chains_start_within_the_reach_of_their_bonds():
    bonds = [(i, (i + 1) % 12, FENE) for i in range(12)] + [(i, i + 1, FENE) for i in range(12, 39)]
    model = particles(species={"bead": 40, "solvent": 60}, bonds=bonds)
    apart = distances(model)
    assert all(0.85 < apart[i, j] < 1.15 for i, j, _ in bonds)
    assert np.sort(apart, axis=1)[:, 1].min() > 0.85


def model_file(tmp_path, text):
    path = tmp_path / "system.py"
    path.write_text("from sympy import *\nfrom sympy.abc import *\n" + textwrap.dedent(text))
    return path


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("cut_off = 2", "did you mean the setting cutoff"),
        ("r_cut = 2", "did you mean the setting cutoff"),
        ("pairs = 1/r", "did you mean the setting pair"),
        ("temperature = 2", "did you mean the setting beta"),
        ("mobility = 2", "give each species its own"),
        ("V = 1/r", "call the pair potential pair"),
        ("del box", "needs box"),
    ],
)
def test_a_misspelt_setting_is_refused(line, message, tmp_path, cli):
    outcome = cli("sample", model_file(tmp_path, f"species = {{'A': 4}}\nbox = [5, 5]\n{line}\n"))
    assert outcome.status == 2
    assert message in outcome.err and "Traceback" not in outcome.err


def test_star_imports_and_helper_names_are_not_settings(tmp_path):
    text = "species = {'A': 4}\nbox = [5, 5]\nrc = 2\npair = exp(-r)\ncutoff = rc\n"
    model = genscheme.load(model_file(tmp_path, text + "truncation = 'smoothed'"))
    assert (model.dimension, model.beta, model.period) == (8, 1, (5,) * 8)
    plain = genscheme.load(model_file(tmp_path, "species = box = 2\nq = x\nV = species*box*x**2"))
    assert plain.dimension == 1


def test_modified_is_refused_beyond_its_limit(cli):
    with pytest.raises(InputError, match="limited to 32 particles that move at once, not 33"):
        genscheme.build(particles(species={"A": 33}), "modified", moves="all")
    outcome = cli(
        "verify", EXAMPLES / "ion_in_solvent.py", "--scheme", "hmc,modified", "--moves", "all"
    )
    assert outcome.status == 0 and "limited to 32" in outcome.out
