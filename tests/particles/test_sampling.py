"""What particles that all move at once sample, and what becomes of their runs."""

import subprocess
import sys
import warnings
from functools import cache
from urllib.parse import unquote

import ase.io
import numpy as np
import pytest
from scipy.integrate import quad

import genscheme
from particle_systems import (
    DIMER_BETA,
    DIMER_BOX,
    DIMER_CUTOFF,
    DIMER_INNER,
    dimer,
    electrolyte,
    electrolyte_sampler,
    switch,
)
from support import EXAMPLES, assert_within_errors

pytestmark = pytest.mark.filterwarnings("ignore:the chains ha.* not mixed")


def dimer_energy(distance):
    bare = (0.5 / distance) ** 6 - 1.5 * np.exp(-distance)
    return bare * switch(distance, DIMER_INNER, DIMER_CUTOFF)


def over_ring(function, inner, outer):
    def weighted(distance):
        weight = np.exp(-DIMER_BETA * dimer_energy(distance))
        return 2 * np.pi * distance * weight * function(distance)

    return quad(weighted, inner, outer)[0]


@cache
def dimer_partition():
    return np.prod(DIMER_BOX) - np.pi * DIMER_CUTOFF**2 + over_ring(lambda _: 1, 0, DIMER_CUTOFF)


@pytest.mark.parametrize("rule", ["metropolis", "barker", "gidas:2"])
@pytest.mark.parametrize("scheme", ["euler", "midpoint", "hmc"])
def test_the_energy_of_two_particles_matches_quadrature(scheme, rule):
    with warnings.catch_warnings(action="ignore"):  # a few implicit solves fail in the core
        run = genscheme.build(dimer(), scheme, rule).sample(0.004, 12_000, 128, seed=3, store=False)
    assert list(run.means) == ["V", "pair_energy"]
    assert run.means["V"].stderr < 2e-3
    assert_within_errors(
        run.means["V"], over_ring(dimer_energy, 0, DIMER_CUTOFF) / dimer_partition()
    )


def test_the_pair_distribution_of_two_particles_matches_quadrature():
    found = genscheme.rdf(dimer(), "hmc", "barker", 0.01, steps=15_000, chains=64, bins=12, seed=5)
    edges = np.linspace(0, 1.5, 13)
    weights = np.array([over_ring(lambda _: 1, *edges[k : k + 2]) for k in range(12)])
    exact = weights / dimer_partition() * np.prod(DIMER_BOX) / np.diff(np.pi * edges**2)
    (g,), (stderr,) = found.g.values(), found.stderr.values()
    np.testing.assert_allclose(found.r, edges[1:] - 1.5 / 24)
    assert exact.max() > 1.9 and stderr.max() < 0.08
    assert np.all(np.abs(g - exact) <= 5 * stderr + 1e-3)


@cache
def ideal_gas():
    species = {"slow": {"count": 7, "mobility": 0.4}, "fast": {"count": 3, "mobility": 2.5}}
    return genscheme.build(
        genscheme.Particles(species, [2, 3, 2.5], beta=0.6), "hmc", "barker", moves="all"
    )


def test_an_ideal_gas_has_a_flat_pair_distribution():
    found = genscheme.rdf(ideal_gas(), dt=0.5, steps=1000, thin=5, chains=48, bins=4, seed=1)
    assert list(found.g) == [("slow", "slow"), ("slow", "fast"), ("fast", "fast")]
    for species, g in found.g.items():
        assert np.all(np.abs(g - 1) <= 5 * found.stderr[species])
        assert found.stderr[species][-1] < 0.025


def test_without_interactions_d_is_the_mobility_of_each_species():
    found = genscheme.diffusion(ideal_gas(), dt=0.01, steps=20_000, chains=64, seed=2)
    for name, mobility in (("slow", 0.4), ("fast", 2.5)):
        rows = {row["method"]: row for row in found.rows() if row["quantity"] == f"D[{name}]"}
        assert rows["green-kubo"]["value"] == pytest.approx(mobility, rel=1e-12)
        einstein = genscheme.Estimate(rows["einstein"]["value"], rows["einstein"]["stderr"])
        assert_within_errors(einstein, mobility)
        assert einstein.stderr < 0.02 * mobility
        assert_within_errors(found.species[name], mobility, slack=1e-12)
        assert f"D[{name}] = " in str(found)
    assert found.tensor.shape == (3, 3)
    assert np.trace(found.tensor) / 3 == pytest.approx(found.D.value)


@pytest.mark.filterwarnings("ignore:.*the run is too short")
def test_the_two_estimators_agree_on_the_electrolyte(tmp_path):
    """With 32 ions at the same concentration; benchmarks/particles.py runs all 216."""
    text = (EXAMPLES / "electrolyte.py").read_text().replace("108", "16")
    text = text.replace("[11, 11, 11]", "[5.8] * 3").replace("cutoff = 5", "cutoff = 2.9")
    (tmp_path / "ions.py").write_text(text)
    found = genscheme.diffusion(
        tmp_path / "ions.py", dt=2e-4, steps=60_000, chains=16, seed=4, moves="all"
    )
    for name, mobility in (("Na", 1.0), ("Cl", 1.5)):
        one, other = (row for row in found.rows() if row["quantity"] == f"D[{name}]")
        error = one["stderr"] + other["stderr"]  # they are correlated, with an unknown sign
        assert abs(one["value"] - other["value"]) <= 4.5 * error
        assert one["value"] + 4.5 * one["stderr"] < 0.95 * mobility


def test_without_a_rule_the_electrolyte_blows_up_where_the_corrected_chains_do_not():
    settings = {"dt": 2e-3, "steps": 1500, "chains": 8, "warmup": 0, "seed": 1, "store": False}
    with pytest.raises(genscheme.RunError, match="chains blew up"):
        electrolyte_sampler(rule="none").sample(**settings)
    for sampler in (electrolyte_sampler(), electrolyte_sampler(rule="barker")):
        with warnings.catch_warnings(action="ignore"):
            run = sampler.sample(**settings)
        assert run.rejection_rate.value < 0.95
        assert sampler.energy(run.final_positions).max() < 40
    gentle = electrolyte_sampler(rule="none").sample(**settings | {"dt": 5e-5, "steps": 300})
    assert gentle.rejection_rate.value == 0


def short_run(chains=3, steps=40, **settings):
    with warnings.catch_warnings(action="ignore"):
        sampler = electrolyte_sampler()
        return sampler.sample(5e-4, steps, chains, warmup=10, thin=20, seed=7, **settings)


def test_a_chain_does_not_depend_on_its_neighbours_in_the_vector():
    np.testing.assert_array_equal(short_run(1).positions[0], short_run(11).positions[0])


def test_a_hundred_draws_are_stored_by_default():
    with warnings.catch_warnings(action="ignore"):
        run = genscheme.build(dimer()).sample(0.01, chains=2, seed=1)
    assert run.settings["steps"] == 40_000 and run.positions.shape == (2, 100, 4)


def test_a_resumed_run_is_the_same_run(tmp_path):
    short_run(steps=20, checkpoint=tmp_path / "run.ckpt")
    resumed = short_run(steps=60, checkpoint=tmp_path / "run.ckpt")
    np.testing.assert_array_equal(resumed.positions, short_run(steps=60).positions)


def test_pairs_are_counted_alike_on_a_cluster_and_after_a_checkpoint(tmp_path):
    from distributed import Client

    def counted(steps, **running):
        found = genscheme.rdf(dimer(), dt=0.01, steps=steps, chains=40, seed=1, **running)
        return found.g["A", "B"]

    counted(120, checkpoint=tmp_path / "rdf.ckpt")
    expected = counted(500)
    np.testing.assert_array_equal(counted(500, checkpoint=tmp_path / "rdf.ckpt"), expected)
    with Client(processes=False, n_workers=1, dashboard_address=None) as client:
        np.testing.assert_array_equal(counted(500, client=client), expected)


def test_overlaps_in_the_start_of_a_run_are_refused():
    start = np.reshape(electrolyte().start, (-1, 3)).copy()
    start[200] = start[5] + [0.2, 0, 11]
    with pytest.raises(genscheme.InputError, match=r"overlap at the start.*at r = 0.2 from"):
        short_run(start=start.ravel())


def test_ase_reads_the_trajectory(tmp_path):
    run = short_run(output=tmp_path / "ions.xyz")
    frames = ase.io.read(tmp_path / "ions.xyz", ":")
    np.testing.assert_array_equal([f.positions.ravel() for f in frames], np.vstack(run.positions))
    assert frames[0].get_chemical_symbols() == ["Na"] * 108 + ["Cl"] * 108
    assert frames[0].pbc.all() and frames[0].cell.lengths().tolist() == [11] * 3
    assert frames[3].info == {"chain": 1, "step": 40, "time": pytest.approx(0.02)}


@pytest.mark.filterwarnings("ignore:the effective sample size")
def test_odd_names_stay_text(tmp_path):
    names = ['=big {0} "one"\n', "_$K^+"]
    model = genscheme.Particles(
        dict(zip(names, ({"count": 1, "size": 0.4}, {"count": 1, "size": 0.6, "mobility": 2.5}))),  # noqa: B905
        DIMER_BOX,
        dimer()._fields.system.pairings[0].potential,
        cutoff=DIMER_CUTOFF,
        truncation="smoothed",
        smooth_from=DIMER_INNER,
    ).with_moves("all")
    run = genscheme.build(model, rule="barker").sample(0.01, 500, 2, thin=100, seed=1)
    run.save(tmp_path / "plane.extxyz")
    frame = ase.io.read(tmp_path / "plane.extxyz")
    assert [unquote(name) for name in frame.arrays["name"]] == names
    assert frame.pbc.tolist() == [True, True, False] and frame.info["time"] == 2.5
    np.testing.assert_array_equal(frame.positions[:, :2].ravel(), run.positions[-1, -1])
    assert r'=big {0} "one"\n' in str(run)
    assert len(run.plot(tmp_path / "run.svg").axes[1].get_legend().texts) == 1
    genscheme.rdf(model, steps=100, seed=1).save(tmp_path / "g.csv")
    assert "'=big" in (tmp_path / "g.csv").read_text()


def test_the_command_line(cli):
    file, short = (
        EXAMPLES / "electrolyte.py",
        ["--dt", "5e-4", "--steps", "40", "--warmup", "0", "--chains", "2", "--moves", "all"],
    )
    text = cli("sample", file, *short).out
    assert "108 Na, 108 Cl in a periodic box of 11 × 11 × 11; smoothed cut-off at 5" in text
    assert len(text.splitlines()) < 15
    rows = {
        row["quantity"]: row["value"]
        for row in cli("sample", file, *short, "--json").json["results"]
    }
    parts = [rows[f"pair_energy[{pair}]"] for pair in ("Na, Na", "Na, Cl", "Cl, Cl")]
    assert rows["V"] == pytest.approx(sum(parts)) and rows["V"] == rows["pair_energy"]
    for arguments, message in (
        (["rdf", file, "--r-max", 6], "over half the box"),
        (["rdf", EXAMPLES / "cosine.py"], "needs a model of particles"),
        (["sample", EXAMPLES / "cosine.py", "-o", "a.xyz"], "needs a model of particles"),
    ):
        outcome = cli(*arguments)
        assert outcome.status == 2 and message in outcome.err


def test_the_rdf_command_writes_its_table_and_picture(cli, tmp_path):
    (tmp_path / "gas.py").write_text(
        "species = {'slow': {'count': 7, 'mobility': 0.4}, 'fast': {'count': 3, 'mobility': 2.5}}\n"
        "box = [2, 3, 2.5]\n"
    )
    options = [
        "--moves",
        "all",
        "--scheme",
        "hmc",
        "--steps",
        "200",
        "--chains",
        "16",
        "--bins",
        "5",
        "--plot",
        "g.svg",
        "-o",
        "g.csv",
    ]
    outcome = cli("rdf", "gas.py", *options)
    assert outcome.status == 0 and "g slow–fast" in outcome.out
    assert len((tmp_path / "g.csv").read_text().splitlines()) == 1 + 3 * 5
    assert "g(r)" in (tmp_path / "g.svg").read_text()


def test_a_generated_package_of_particles_needs_no_sympy(tmp_path):
    genscheme.generate(dimer(), "euler", tmp_path)
    script = (
        "import sys, dimer, genscheme\n"
        "sampler = dimer.sampler()\n"
        "sampler.sample(0.01, 100, 2, output='a.xyz')\n"
        "print(*genscheme.rdf(sampler, steps=100).g, 'sympy' in sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout.strip() == "('A', 'B') False", done.stderr
