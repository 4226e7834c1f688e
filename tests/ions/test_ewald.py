"""The Ewald sum: its values, its accuracy, its runs and its refusals."""

import itertools
import json
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import sympy

import genscheme
from genscheme.models.particles.ewald.plan import plan_sum
from genscheme.sampler import parts_of
from genscheme.toolchain.kernels import kernel_for
from particle_systems import r, salt
from support import assert_within_errors

MADELUNG = 1.747564594633182
HERE = {"threads": 1, "progress": False}
LAMMPS = json.loads((Path(__file__).parents[1] / "reference" / "lammps_ewald.json").read_text())


def coulomb(box, counts, charges, positions, accuracy):
    """The energy, the forces and the virial without the cores, from the salt's kernel."""
    dynamics = parts_of(salt().with_values(parameters={"bjerrum": 1}))[0]
    each = np.repeat(charges, counts)
    tables = replace(
        dynamics.few(np.array(counts), tuple(box), 1e-9 * dynamics.tables.cutoffs),
        charges=np.array(charges, float),
        ewald=plan_sum(box, each[each != 0].astype(float), accuracy),
    )
    fields = dynamics.fields_of(tables, np.reshape(positions, (1, -1)).astype(float))
    return fields["V"][0, 0], -fields["gradient"].reshape(-1, 3), fields["virial"][0, 0]


@pytest.mark.parametrize("accuracy", [1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10])
@pytest.mark.parametrize("box", [(2, 2, 2), (4, 4, 4), (6, 6, 6), (10, 10, 10), (4, 6, 12)])
def test_the_madelung_constant_of_rock_salt_has_the_accuracy_asked_for(box, accuracy):
    sites = np.array(sorted(itertools.product(*map(range, box)), key=lambda site: sum(site) % 2))
    half = len(sites) // 2
    energy, forces, _ = coulomb(box, [half, 0, half], [1, 0, -1], sites, accuracy)
    assert abs(-energy / half - MADELUNG) < accuracy
    assert abs(forces).max() < 2 * accuracy


def test_energy_forces_and_pressure_are_those_of_lammps():
    box = LAMMPS["box"]
    positions = LAMMPS["positions"] + np.random.default_rng(0).integers(-3, 4, (18, 3)) * box
    energy, forces, virial = coulomb(box, [5, 3, 10], [2, 0, -1], positions, 1e-10)
    # LAMMPS's erfc is a polynomial that is right to 1.5e-7.
    assert energy == pytest.approx(LAMMPS["energy"], abs=1e-6)
    np.testing.assert_allclose(forces, LAMMPS["forces"], atol=1e-6)
    assert virial / (3 * np.prod(box)) == pytest.approx(LAMMPS["pressure"], rel=1e-6)


@pytest.mark.parametrize("accuracy", [1e-3, 1e-5, 1e-8])
@pytest.mark.parametrize("box", [(20, 20, 20), (9, 14, 40)])
def test_the_error_of_random_forces_is_the_one_that_is_reported(box, accuracy):
    positions = np.random.default_rng(1).uniform(0, box, (300, 3))
    found, exact = (
        coulomb(box, [100, 0, 200], [2, 0, -1], positions, own)[1] for own in (accuracy, 1e-12)
    )
    error = np.sqrt(np.sum((found - exact) ** 2) / 300)
    reported = plan_sum(box, np.repeat([2.0, -1.0], [100, 200]), accuracy).force_error
    assert error < accuracy
    assert error == pytest.approx(reported, rel=0.25)


def test_a_dilute_salt_in_small_units_keeps_its_relative_accuracy():
    typical = (216 / 5000**3) ** (2 / 3)
    assert plan_sum([5000] * 3, np.ones(216), 1e-5).force_error < 1e-3 * typical


def test_a_path_does_not_depend_on_how_it_is_cut_or_shared(tmp_path):
    """So the running structure factors are, bit for bit, those made afresh from the positions."""

    def run(steps, **running):
        return salt().sample(0.02, steps, 3, warmup=0, thin=1, seed=7, progress=False, **running)

    with warnings.catch_warnings(action="ignore"):
        expected = run(90, threads=1)
        run(37, checkpoint=tmp_path / "run.ckpt")
        others = run(90, threads=3), run(90, checkpoint=tmp_path / "run.ckpt")
    for other in others:
        np.testing.assert_array_equal(other.positions, expected.positions)
        assert other.rows() == expected.rows()
    drawn = salt().energy(expected.positions.reshape(270, -1))
    assert expected.means["V"].value == pytest.approx(drawn.mean(), rel=1e-12)
    assert expected.to_dict()["settings"]["ewald"]["force_error"] < 1e-5


def test_the_restricted_primitive_model_has_its_published_energy():
    """1.0001 mol/l; benchmarks/ions.py has the other concentrations."""
    side = (32 / (1.0001 * 6.02214076e-4)) ** (1 / 3) / 4.25
    model = genscheme.Particles(
        {"+": {"count": 32, "charge": 1}, "-": {"count": 32, "charge": -1}},
        [side] * 3,
        sympy.Piecewise((sympy.oo, r < 1), (0, True)),
        cutoff=1.001,
        ewald=1.68 / 2,
        beta=2,
        ewald_accuracy=1e-4,
    )
    run = genscheme.build(model, "euler").sample(0.1, 8000, 1, seed=1, store=False, **HERE)
    energy = run.means["energy_per_particle"]
    assert energy.stderr < 0.001
    assert_within_errors(
        genscheme.Estimate(energy.value, np.hypot(energy.stderr, 8e-4)), -0.5516 / 2
    )


@pytest.mark.parametrize(
    ("where", "table", "said"),
    [
        (("model", "sweep"), "weights", "∇V"),
        (("model", "sweep"), "polynomial", "∇V"),
        (("dipoles",), "weights", "the Ewald energy of a dipole"),
    ],
)
def test_a_wrong_table_fails_the_self_check(where, table, said):
    design = parts_of(salt())[0].kernel.design
    witness = part = json.loads(json.dumps(design.witness))
    for key in where:
        part = part[key]
    part["ewald"][table][1] *= 1.05
    with pytest.raises(genscheme.VerificationError, match=said):
        kernel_for(replace(design, witness=witness, record={}))


IONS = "species = {'Na': {'count': 8, 'charge': 1}, 'Cl': {'count': 8, 'charge': -1}}"
SOUND = f"{IONS}\nbox = [8, 8, 8]\npair = 'r**-12'\ntruncation = 'smoothed'\newald = 2\n"


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ("species['Cl']['count'] = 7", r"net charge of \+1 .*counter-ions"),
        ("species = {'Ar': 8}", "no species has a charge"),
        ("box = [8, 8]", "three dimensions"),
        ("pair = 'r**-12 + 2*charge1*charge2/r'", "ewald adds already"),
        ("pair = 0", "Na and Cl attract each other without a repulsive core"),
        ("pair = '50*exp(-r**2)'", "without a repulsive core"),
        ("ewald = -1", "not negative"),
        ("ewald_accuracy = 0", "from 1e-12 to 0.01"),
        ("box = [3, 3, 1e7]", "more equal sides"),
        ("parameters = {'z': 1}; species['Na']['charge'] = 'z'", "must be a number"),
        ("ewald = 'length'", "ewald uses length, which has no value"),
    ],
)
def test_a_system_without_a_sound_sum_is_refused(tmp_path, change, said):
    (tmp_path / "model.py").write_text(SOUND + change)
    with pytest.raises(genscheme.InputError, match=said):
        genscheme.load(tmp_path / "model.py")


def test_a_bare_coulomb_term_points_to_ewald(tmp_path):
    (tmp_path / "model.py").write_text(SOUND + "del ewald\npair += '+ 2*charge1*charge2/r'")
    with pytest.warns(genscheme.GenSchemeWarning, match="bare 1/r .* set ewald"):
        genscheme.load(tmp_path / "model.py")


def test_particles_that_move_at_once_have_no_ewald_sum():
    with pytest.raises(genscheme.InputError, match="one at a time"):
        genscheme.build(parts_of(salt())[1], "hmc", moves="all")
