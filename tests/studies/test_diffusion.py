"""Sampled D: its values, its error bars, its choices and its warnings."""

import tomllib
import warnings
from functools import cache

import numpy as np
import pytest
from scipy.special import i0
from sympy import Piecewise, cos, pi, sin, symbols

import genscheme
from genscheme import Estimate, GenSchemeWarning, InputError
from support import (
    EXAMPLES,
    MODELS,
    REFERENCE,
    assert_within_errors,
    reference_model,
    reference_sampler,
    reference_table,
)

pytestmark = pytest.mark.filterwarnings("error::genscheme.GenSchemeWarning")
ESTIMATORS = ("green-kubo", "einstein")
STATISTICS = tomllib.loads((REFERENCE / "inputs.toml").read_text())["statistic"]


def estimate(row):
    return Estimate(row["value"], row["stderr"])


def pick(result, **wanted):
    (row,) = (r for r in result.rows() if all(r.get(k) == v for k, v in wanted.items()))
    return row


def assert_tensor(row, expected):
    misses = np.abs(np.subtract(row["tensor"], expected)) - 4.5 * np.array(row["tensor_stderr"])
    assert misses.max() <= 1e-9, (row, expected)


@cache
def channel():
    """Periodic along x. Along y an Ornstein–Uhlenbeck process of rate 10β about 2."""
    x, y = symbols("x y")
    V = cos(2 * pi * x) + 5 * (y - 2) ** 2
    model = genscheme.Model(V, [x, y], period=[1, None], beta=1.3, observables={"=y$": y + 1000})
    return genscheme.build(model, "hmc", "barker")


@pytest.mark.parametrize(
    "case",
    [
        ("cosine", "euler", "metropolis", "0.01"),
        ("cosine", "midpoint", "barker", "0.01"),
        ("ratchet", "hmc", "gidas:2", "0.01"),
        ("ratchet", "modified", "metropolis", "0.001"),
        ("cosine_mobility", "euler", "barker", "0.01"),
        ("ratchet_mobility", "hmc", "metropolis", "0.01"),
        ("ratchet_mobility", "rescaled", "barker", "0.001"),
    ],
    ids="-".join,
)
def test_sampled_values_match_the_table(case):
    (expected,) = (r for r in reference_table("finite_step") if tuple(r.values())[:4] == case)
    options = {"dt": float(case[3]), "steps": 40_000, "seed": 1}
    result = genscheme.diffusion(reference_sampler(*case[:3]), **options)
    plain = genscheme.diffusion(reference_sampler(*case[:3]), plain_sum=True, **options)
    for row, column in (
        (pick(result, method="einstein"), "einstein"),
        (pick(result, method="green-kubo"), "green_kubo"),
        (pick(plain, method="green-kubo"), "green_kubo_plain"),
    ):
        assert row["stderr"] < 0.03 * row["value"]
        assert_within_errors(estimate(row), float(expected[column]))


@pytest.mark.parametrize(
    ("name", "rule", "dt"), [("egg_crate_mobility", "barker", 0.01), ("ratchet", "none", 0.03)]
)
def test_sampled_tensors_match_quadrature(name, rule, dt):
    """Without a rule the ratchet drifts, which the estimators must take out."""
    methods = [*ESTIMATORS, "quadrature"]
    sampler = reference_sampler(name, "euler", rule)
    result = genscheme.diffusion(sampler, dt=dt, method=methods, steps=60_000, seed=2)
    for method in ESTIMATORS:
        solved = pick(result, method="quadrature", estimator=method)
        assert_tensor(pick(result, method=method), solved["tensor"])


@pytest.mark.parametrize("beta", [1, 3])
def test_the_error_bars_have_the_size_of_the_errors(beta):
    warnings.filterwarnings("ignore", ".*small difference")
    sampler, runs = reference_sampler("cosine", "hmc", "barker").with_values(beta=beta), 80
    options = {"dt": 0.005, "chains": 64, "steps": 30_000, "exact": False}
    solved = genscheme.diffusion(sampler, method="quadrature", **options)
    results = [genscheme.diffusion(sampler, seed=seed, **options) for seed in range(runs)]
    for method in ESTIMATORS:
        rows, truth = [pick(r, method=method) for r in results], pick(solved, estimator=method)
        scores = np.array([(row["value"] - truth["value"]) / row["stderr"] for row in rows])
        assert abs(scores.mean()) < 4.5 / np.sqrt(runs)
        assert abs(scores.std() - 1) < 4.5 / np.sqrt(2 * runs)


@pytest.mark.parametrize(
    "case", [c for c in STATISTICS if c["command"].startswith("diffusion")], ids=lambda c: c["kind"]
)
def test_a_constant_potential_diffuses_as_its_mobility(cli, tmp_path, case):
    source = 'from sympy import *\nx, y = symbols("x y")\n' + case["source"]
    (tmp_path / "flat.py").write_text(source)
    command, *options = case["command"].split()
    row, exact = cli(command, "flat.py", *options, "--seed", 3, "--steps", 20_000, "--json").json[
        "results"
    ]
    M = [[2, 1], [1, 1]] if len(row["tensor"]) == 2 else [[3]]
    assert_within_errors(estimate(row), case["expect"])
    assert_tensor(row, M)
    np.testing.assert_allclose(exact["tensor"], M, atol=1e-10)


def test_a_channel_diffuses_along_its_periodic_axis_only():
    result = genscheme.diffusion(channel(), dt=0.001, steps=60_000, seed=4)
    expected = np.diag([i0(1.3) ** -2, 0])
    np.testing.assert_allclose(pick(result, method="exact")["tensor"], expected, atol=1e-7)
    for method in ESTIMATORS:
        assert_tensor(pick(result, method=method), expected)


def test_an_observables_autocorrelation_is_that_of_its_ornstein_uhlenbeck_process(tmp_path):
    result = genscheme.diffusion(
        channel(), dt=0.002, method="autocorrelation", steps=60_000, seed=5
    )
    (row,) = result.rows()
    assert row["stderr"] < 0.02 * row["value"]
    assert_within_errors(estimate(row), 1 / 13**2)
    assert_within_errors(Estimate(row["time"], row["time_stderr"]), 1 / 13)
    result.save(tmp_path / "out.csv")
    assert ",'=y$," in (tmp_path / "out.csv").read_text()
    assert "autocovariance of =y\\$" in [axes.get_ylabel() for axes in result.plot().axes]
    with pytest.raises(InputError, match="no D"):
        _ = result.D


def test_a_coordinate_can_be_an_observable_under_its_own_name():
    y = symbols("y")
    model = genscheme.Model(3 * (y - 1) ** 2 / 2, beta=2, observables={"y": y})
    sampler = genscheme.build(model, "hmc")
    (row,) = genscheme.diffusion(
        sampler, dt=0.002, method="autocorrelation", steps=40_000, seed=5
    ).rows()
    assert row["observable"] == "y"
    assert_within_errors(estimate(row), 1 / 6**2)
    means = sampler.sample(0.1, seed=5, store=False).means
    assert list(means) == ["V", "y"]
    assert_within_errors(means["y"], 1)


def test_no_exact_value_is_made_up_for_a_valley_without_end():
    warnings.filterwarnings("ignore", "V does not grow")
    x, y = symbols("x y")
    sampler = genscheme.build(genscheme.Model(9 * (x - 1.7 * y) ** 2, [x, y]))
    with pytest.raises(InputError, match="does not confine along every open axis"):
        genscheme.diffusion(sampler, method="exact")


def test_a_confining_model_is_refused_before_any_compiler_is_needed(monkeypatch):
    monkeypatch.setenv("CXX", "none")
    x, y = symbols("x y")
    with pytest.raises(InputError, match="confining V keeps"):
        genscheme.diffusion(genscheme.Model(x**4 + (x - y) ** 2, [x, y]))


def test_a_confining_model_is_refused_but_its_observables_are_measured():
    sampler = reference_sampler("quartic")
    with pytest.raises(InputError, match=r"confining V keeps.*autocorrelation"):
        genscheme.diffusion(sampler)
    (row,) = genscheme.diffusion(
        sampler, dt=0.002, method="autocorrelation", steps=30_000, seed=6
    ).rows()
    # In one dimension the integral is E[(∫ψ dμ / μ)²]. The slack is MALA's bias of first order.
    q = np.linspace(-2.1, 2.1, 20_001)
    density = np.exp(-(q**4)) / np.exp(-(q**4)).sum()
    flux = np.cumsum((q**2 - density @ q**2) * density) * (q[1] - q[0])
    expected = np.sum(flux**2 / density)
    assert_within_errors(estimate(row), expected, slack=0.01 * expected)


def test_a_free_chain_of_beads_diffuses_with_its_centre_and_skips_off_diagonal_entries():
    warnings.filterwarnings("ignore", "V does not grow")
    q = symbols("q0:9")
    sampler = genscheme.build(genscheme.Model(sum((q[i + 1] - q[i]) ** 2 for i in range(8)), q))
    options = {"rule": "barker", "dt": 0.02, "steps": 40_000, "chains": 64, "seed": 7}
    diagonal = genscheme.diffusion(sampler, method="einstein", **options)
    assert_within_errors(diagonal.D, 1 / 9, slack=0.002)
    assert np.array_equal(np.isfinite(diagonal.tensor), np.eye(9, dtype=bool))
    full = genscheme.diffusion(sampler, method="einstein", full_tensor=True, **options)
    assert_tensor(full.rows()[0], np.full((9, 9), 1 / 9))


@pytest.mark.parametrize(
    ("name", "scheme", "tol"), [("cosine", "hmc", 4e-3), ("ratchet_mobility", "geodesic", 1e-2)]
)
def test_a_tolerance_picks_the_best_scheme_and_is_met(name, scheme, tol):
    result = genscheme.diffusion(reference_model(name), tol=tol, seed=8, exact=False)
    answer = result.to_dict()["answer"]
    assert (answer["scheme"], answer["rule"], answer["dt"]) == (scheme, "barker", 0)
    assert tol / 10 < 2.576 * result.D.stderr + result.bias <= tol
    assert_within_errors(result.D, MODELS[name]["D"], slack=result.bias)


def test_a_tolerance_refines_the_step_when_the_bias_is_too_large(monkeypatch):
    monkeypatch.setattr(
        "genscheme.studies.transport.measurement.Meter.default_step", lambda *_: 0.004
    )
    result = genscheme.diffusion(reference_sampler("cosine"), method="einstein", tol=0.03, seed=9)
    assert min(result.settings["dt"]) < 0.004
    assert_within_errors(result.D, MODELS["cosine"]["D"], slack=result.bias)


def test_a_hopeless_tolerance_is_refused_with_its_cost():
    with pytest.raises(InputError, match=r"would take about .* steps"):
        genscheme.diffusion(reference_sampler("cosine"), tol=1e-9, seed=1)


def test_the_users_cutoff_and_window_are_used_and_early_ones_are_flagged():
    sampler, options = reference_sampler("cosine"), {"dt": 0.001, "steps": 20_000, "seed": 10}
    result = genscheme.diffusion(sampler, cutoff=0.3, window=(0.25, 0.5), **options)
    start, end = pick(result, method="green-kubo")["window"]
    assert 0.24 < start <= 0.3 <= end < 0.36
    assert pick(result, method="einstein")["window"] == pytest.approx([0.25, 0.5], rel=0.03)
    with pytest.warns(GenSchemeWarning, match="green-kubo has not settled"):
        early = genscheme.diffusion(sampler, method="green-kubo", cutoff=0.02, **options)
    assert early.D.value > result.D.value + 0.1


def test_a_short_run_and_a_rare_crossing_are_flagged():
    sampler = reference_sampler("cosine", "hmc", "barker")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        short = genscheme.diffusion(sampler, dt=1e-4, steps=500, seed=11)
        cold = genscheme.diffusion(sampler, dt=5e-4, steps=5000, beta=9, method="einstein", seed=11)
    assert sum("too short" in message for message in short.warnings) == 2
    assert any("rarely crossed" in message for message in cold.warnings)
    assert_within_errors(cold.D, i0(9) ** -2)


def test_at_a_high_barrier_the_error_nears_that_of_counting_the_jumps():
    sampler, D = reference_sampler("cosine", "hmc", "barker"), i0(4.5) ** -2
    options = {"dt": 0.002, "steps": 200_000, "beta": 4.5, "seed": 13}
    result = genscheme.diffusion(sampler, method="einstein,quadrature", **options)
    sampled, jumps = estimate(pick(result, method="einstein")), 2 * D * 256 * 200
    assert sampled.stderr < 1.8 * D / np.sqrt(jumps)
    assert_within_errors(sampled, pick(result, method="quadrature", estimator="einstein")["value"])


def test_a_potential_that_jumps_is_measured_by_einstein_alone():
    warnings.filterwarnings("ignore", ".*not smooth")
    x = symbols("x")
    model = genscheme.Model(Piecewise((1, sin(2 * pi * x) > 0), (0, True)), period=1, beta=1.5)
    result = genscheme.diffusion(model, dt=[1e-3, 5e-4], steps=40_000, seed=14)
    assert [row["method"] for row in result.rows()] == ["einstein", "einstein", "exact"]
    assert result.exact == pytest.approx(np.cosh(0.75) ** -2, rel=1e-5)
    assert_within_errors(result.D, result.exact, slack=0.01)


def test_threads_and_other_steps_change_no_result():
    warnings.filterwarnings("ignore", ".*may only seem to converge")
    sampler, options = reference_sampler("cosine"), {"steps": 3000, "seed": 12, "exact": False}
    alone = genscheme.diffusion(sampler, dt=0.01, threads=1, **options)
    among = genscheme.diffusion(sampler, dt=[0.02, 0.01], threads=3, **options)
    assert alone.rows() == [row for row in among.rows() if row["dt"] == 0.01]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--method", "kubo"], "unknown method"),
        (["--method", "autocorrelation"], "no observables"),
        (["--tol", 0], "tol must be positive"),
        (["--tol", 0.1, "--dt", 0.01], "not both"),
        (["--tol", 0.1, "--method", "quadrature"], "sampled D"),
        (["--window", "2,1"], "two rising times"),
        (["--cutoff", "nan"], "cutoff must be a finite"),
        (["--dt", "0.01,-1"], "dt must be positive"),
        (["--chains", 1], "chains must be"),
        (["--steps", 3], "steps must be"),
        (["--output", "out.txt"], ".csv or .json"),
    ],
)
def test_bad_options_are_refused_with_their_cause(cli, options, cause):
    outcome = cli("diffusion", EXAMPLES / "cosine.py", *options)
    assert (outcome.status, outcome.out) == (2, "")
    assert cause in outcome.err


def test_a_slow_hop_within_the_cell_is_not_lost_in_the_noise():
    """The estimators alone see a plateau from t = 0.03 on, at a D that is 20% too high."""
    x = symbols("x")
    wells = genscheme.Model(sin(4 * pi * x) * (2 + sin(2 * pi * x)), period=1)
    sampler = genscheme.build(wells, "hmc", "barker")
    for seed in range(3):
        with warnings.catch_warnings(action="ignore"):  # that these runs are too short
            found = genscheme.diffusion(sampler, dt=2e-4, steps=8000, seed=seed, exact=False)
        assert all(row["window"][0] > 0.1 for row in found.rows())
