"""Particles that move one at a time: their lists, what they sample, and their runs."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import sympy

import genscheme
from genscheme.sampler import parts_of
from genscheme.toolchain.kernels import kernel_for
from particle_systems import charge, charge1, charge2, r, shaken, x
from support import assert_within_errors

pytestmark = pytest.mark.filterwarnings(
    "ignore:the chains ha.* not mixed", "ignore:the effective sample size"
)

HERE = {"threads": 1, "progress": False}
strength = sympy.Symbol("strength")


@cache
def fluid(count=1000, density=0.7, cutoff=2 ** (1 / 6)):
    """WCA. Every count, box and cut-off has the same kernel, since the formula is shifted here."""
    model = genscheme.Particles(
        {"A": count},
        [(count / density) ** (1 / 3)] * 3,
        strength * (4 * (r**-12 - r**-6) + 1),
        cutoff=cutoff,
        truncation="plain",
        parameters={strength: 1},
    )
    return genscheme.build(model, "hmc")


@cache
def molecules(scheme="euler"):
    """In a plane: two mobilities, bonds within and between species, a field and observables."""
    model = genscheme.Particles(
        {"A": {"count": 150, "charge": 1}, "B": {"count": 70, "charge": -2, "mobility": 0.4}},
        [20, 24],
        0.3 / r**6 + 0.3 * charge1 * charge2 * sympy.exp(-r) / r,
        cutoff={("A", "A"): 1.5, ("A", "B"): 2, ("B", "B"): 1.8},
        truncation="smoothed",
        bonds=[(i, i + 150, 9 * (r - 1) ** 2) for i in range(40)] + [(50, 51, (r - 1) ** 4)],
        external=charge * sympy.cos(sympy.pi * x / 5) / 3,
        observables={"close": sympy.exp(-(r**2)), "wave": sympy.sin(sympy.pi * x / 10)},
        beta=1.3,
    )
    return genscheme.build(model, scheme)


def path(sampler, dt, leash, slices, start=None):
    dynamics = replace(parts_of(sampler)[0], dt=dt, leash=leash)
    state = dynamics.new_chains(np.array(dynamics.model.start if start is None else start)[:, None])
    for done, steps in zip(np.cumsum([0, *slices]).tolist(), slices, strict=False):
        dynamics.advance(state, done, steps)
    return state["q"], state["counts"][0, 0]


@pytest.mark.parametrize("sampler", [fluid, molecules])
def test_lists_change_no_decision_even_where_steps_outrun_them(sampler):
    """An infinite leash lists all pairs. A free step is 0.15 long, and a leash of 0.05 no help."""
    dt, steps = 4e-3, 12
    expected, accepted = path(sampler(), dt, np.inf, [steps])
    assert 0.3 < accepted / steps < 0.995
    for leash, slices in ((0.05, [steps]), (0.2, [5, 1, 6]), (0.6, [steps])):
        found, taken = path(sampler(), dt, leash, slices)
        np.testing.assert_array_equal(found, expected)
        assert taken == accepted
    searched, taken = path(sampler(), dt, 0.0, [7, 5])
    np.testing.assert_allclose(searched, expected, atol=1e-7)
    assert taken == accepted


def test_a_dense_cluster_grows_the_lists_and_drops_no_pair():
    """With no forces the particles stay in their heap, and the observable counts their pairs."""
    sampler = molecules().with_values(beta=1e-30)
    start = np.random.default_rng(0).uniform(-1.5, 1.5, 440)
    start[:200] *= 3
    expected, _ = path(sampler, 1e-3, np.inf, [30], start)
    np.testing.assert_array_equal(path(sampler, 1e-3, 0.1, [30], start)[0], expected)


def test_the_fields_and_the_means_are_those_of_the_sums_over_all_pairs():
    sampler = molecules()
    dynamics, model = parts_of(sampler)
    names, points = ["V", "gradient", "observables"], shaken(model, 3, 0.2)
    expected = model._fields.values(names, points, [])
    for name, found in dynamics.fields(points, *names).items():
        np.testing.assert_allclose(found, expected[name], rtol=1e-10, atol=1e-9)
    run = sampler.sample(1e-3, 9, 1, warmup=3, thin=1, seed=1, **HERE)
    drawn = model._fields.values(names, run.positions[0], [])
    means = [run.means[name].value for name in ("V", *model.observables)]
    np.testing.assert_allclose(means, [drawn["V"].mean(), *drawn["observables"].mean(axis=0)])
    assert "pressure" not in run.means  # the field holds part of it
    assert sampler.energy(run.positions[0, -1].reshape(-1, 2)) == pytest.approx(drawn["V"][-1])


@pytest.mark.parametrize("dt", [5e-4, 4e-3])
def test_the_energy_of_wca_is_the_same_at_any_step(dt):
    """An independent prototype gives 0.5697."""
    run = fluid().sample(dt, 5000, 1, warmup=1000, seed=2, store=False, **HERE)
    assert run.means["energy_per_particle"].stderr < 0.003
    assert_within_errors(run.means["energy_per_particle"], 0.5697, slack=3e-4)


def test_counts_and_box_need_no_new_kernel():
    assert parts_of(fluid(150, 0.3))[0].kernel.path == parts_of(fluid())[0].kernel.path


def test_a_run_is_the_same_with_threads_on_a_cluster_and_after_a_checkpoint(tmp_path):
    from distributed import Client

    def run(steps, chains=3, **running):
        settings = {"warmup": 10, "thin": 10, "seed": 7, "progress": False}
        return molecules().sample(2e-3, steps, chains, **settings, **running)

    expected = run(70, threads=1)
    run(30, checkpoint=tmp_path / "run.ckpt")
    with Client(processes=False, n_workers=1, dashboard_address=None) as client:
        others = [run(70, threads=3), run(70, checkpoint=tmp_path / "run.ckpt")]
        others.append(run(70, client=client))
    for other in others:
        np.testing.assert_array_equal(other.positions, expected.positions)
        assert other.rows() == expected.rows()
    np.testing.assert_array_equal(run(70, 1).positions[0], expected.positions[0])


def test_d_of_wca_comes_from_one_chain(tmp_path):
    """An independent prototype gives 0.3214 with a rejection rate of 0.093."""

    def measure(steps, **running):
        options = {"window": (0.1, 0.2), "chains": 1, "seed": 1, **HERE, **running}
        return genscheme.diffusion(fluid(), dt=1e-3, steps=steps, **options)

    with warnings.catch_warnings(action="error"):
        found = measure(6000)
    assert 0.001 < found.D.stderr < 0.004
    assert_within_errors(found.D, 0.3214, slack=0.001)
    assert found.to_dict()["answer"]["rejection"] == pytest.approx(0.093, abs=0.002)
    assert "bias of order 3/2" in str(found) and "% rejected" in str(found)
    measure(2500, checkpoint=tmp_path / "D.ckpt")
    assert measure(6000, checkpoint=tmp_path / "D.ckpt").D == found.D


def test_without_a_rule_a_step_that_is_too_long_ends_in_an_error():
    with pytest.raises(genscheme.RunError, match="blew up"):
        fluid().with_values(rule="none").sample(4e-3, 200, 1, warmup=0, seed=1, store=False)


def test_the_record_holds_the_orders_of_a_sweep():
    proof = fluid().verification["proof"]
    assert proof["bias_orders"] | {"barker": "2"} == proof["move_bias_orders"] | {"gidas": "1"}
    assert (proof["bias_orders"]["metropolis"], proof["bias_orders"]["barker"]) == ("3/2", "1")


@pytest.mark.parametrize("column", [3, 2])
def test_a_link_to_the_wrong_formula_fails_the_self_check(column):
    design = parts_of(molecules())[0].kernel.design
    model = design.witness["model"]
    links = np.array(model["sweep"]["links"])
    links[links[:, 1] >= 0 if column == 3 else links[:, 1] < 0, column] = 0 if column == 3 else 1
    wrong = model | {"sweep": model["sweep"] | {"links": links.tolist()}}
    with pytest.raises(genscheme.VerificationError, match="failed its self-check"):
        kernel_for(replace(design, witness=design.witness | {"model": wrong}, record={}))
