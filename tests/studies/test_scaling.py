"""Rejection rates and strong errors against Δt."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from sympy import symbols

import genscheme
from genscheme import Estimate, GenSchemeWarning, InputError
from genscheme.studies.coupling import CoupledTask
from support import MODELS, assert_within_errors, reference_sampler, reference_table

SMALL = {"chains": 1024, "steps": 1000, "seed": 1}


def estimates(result, quantity):
    rows = (row for row in result.rows() if row["quantity"] == quantity)
    return {row["dt"]: Estimate(row["value"], row["stderr"]) for row in rows}


@pytest.mark.parametrize("rule", ["metropolis", "barker", "gidas:2"])
def test_rejection_rates_match_the_table(rule):
    result = genscheme.rejection(
        reference_sampler("ratchet", "hmc", rule), dt=[1e-2, 1e-3], **SMALL
    )
    table = {tuple(r.values())[:4]: float(r["rejection"]) for r in reference_table("finite_step")}
    for dt, found in estimates(result, "rejection").items():
        expected = table["ratchet", "hmc", rule, str(dt)]
        assert_within_errors(found, expected, slack=1e-8)
        if rule == "barker":
            mean = estimates(result, "barker_mean")[dt]
            assert_within_errors(mean, 2 * expected - 1, slack=2e-8)
            assert mean.stderr < 0.02 * mean.value


def test_a_rate_far_below_one_in_the_run_is_resolved():
    result = genscheme.rejection(reference_sampler("quartic", "modified"), dt=1e-4, seed=2)
    expected = MODELS["quartic"]["metropolis_rejection"]["modified"]["0.0001"]
    found = estimates(result, "rejection")[1e-4]
    assert found.stderr < 0.05 * expected
    assert_within_errors(found, expected)


@pytest.mark.parametrize(
    ("name", "scheme", "order"),
    [
        ("cosine", "euler", "3/2"),
        ("cosine", "modified", "5/2"),
        ("cosine_mobility", "euler", "1/2"),
    ],
)
def test_the_default_steps_show_the_proven_order_and_the_predicted_constant(name, scheme, order):
    result = genscheme.rejection(reference_sampler(name, scheme), rule="metropolis,barker", **SMALL)
    orders = {"rejection": 1, "barker_mean": 2, "barker_absolute": 1}
    assert [fit.quantity for fit in result.slopes] == list(orders)
    for fit in result.slopes:
        assert fit.order == orders[fit.quantity] * Fraction(order)
        assert fit.slope.value == pytest.approx(fit.order, abs=0.05 * orders[fit.quantity])
    for row in result.rows():
        if row["predicted"] and row["dt"] == min(result.settings["dt"]):
            assert abs(row["value"] - row["predicted"]) < 4.5 * row["stderr"] + 0.01 * row["value"]


def test_a_sampled_prediction_carries_its_error():
    x, y, z = q = symbols("x y z")
    model = genscheme.Model(x**2 + y**2 + z**2, q, M=[[1, 0.5, 0], [0.5, 1, 0], [0, 0, 2]], beta=2)
    result = genscheme.rejection(model, dt=1e-5, **SMALL)
    (row,) = result.rows()
    assert 1e-3 < row["predicted_stderr"] / row["predicted"] < 0.05
    spread = np.hypot(row["stderr"], row["predicted_stderr"])
    assert abs(row["value"] - row["predicted"]) < 4.5 * spread
    assert str(Estimate(row["predicted"], row["predicted_stderr"])) in str(result)


def test_rates_lost_in_rounding_are_left_out_of_the_slope():
    sampler = reference_sampler("cosine", "modified")
    with pytest.warns(GenSchemeWarning, match="1e-09, α is as small as its rounding"):
        result = genscheme.rejection(sampler, dt=[1e-3, 1e-4, 1e-9], **SMALL)
    assert result.slopes[0].slope.value == pytest.approx(2.5, abs=0.05)


@pytest.mark.filterwarnings("ignore:.*a few paths")
@pytest.mark.parametrize(
    ("scheme", "independent"),
    [("euler", Estimate(0.0288, 0.0004)), ("modified", Estimate(0.0052, 0.0003))],
)
def test_strong_errors_match_an_independent_run(scheme, independent):
    options = {"reference_dt": 1.25e-5, "time": 0.8192, "realizations": 4096, "seed": 3}
    result = genscheme.strong_error(reference_sampler("quartic", scheme), dt=1.6e-3, **options)
    (row,) = result.rows()
    both = Estimate(row["value"], np.hypot(row["stderr"], independent.stderr))
    assert_within_errors(both, independent.value)
    assert row["interval"][0] < row["value"] < row["interval"][1]


def test_streamed_errors_equal_those_of_stored_paths_however_they_are_sliced():
    """Without a rule a path is a function of its noise, which NumPy can follow."""
    sampler = reference_sampler("egg_crate_mobility", "euler", "none")
    fine, starts = replace(sampler._dynamics, dt=1e-3), np.array([[0.2, 0.9]])
    task = CoupledTask(fine, (10, 4), ticks=151, chains=3, seed=1, starts=starts, purpose=0)
    states = []
    for slices in ([302], [1, 7, 200, 94]):
        states.append(task.start(0, 3))
        for done, size in zip(np.cumsum([0, *slices]).tolist(), slices, strict=False):
            task.advance(states[-1], done, size, 1)
    for name, array in states[0].items():
        np.testing.assert_array_equal(array, states[1][name], name)

    path, noise = np.empty((2, 604, 2, 3))
    members = {"thin": 1, "draws": path, "noise_sums": noise, "unwrapped": True}
    fine.advance(fine.new_chains(starts.T.repeat(3, 1), seed=1), 0, 604, **members)
    for level, k in enumerate(task.multiples):
        total = 0
        for first, q in ((0, starts.repeat(3, 0)), (302, path[301].T)):
            squares = []
            for end in range(first + k, first + 303, k):
                q, _ = sampler.propose(q, noise[end - k : end].sum(0).T / np.sqrt(k), k * 1e-3)
                squares.append(((q - path[end - 1].T) ** 2).sum(axis=1))
            total += np.max(squares, axis=0)
        np.testing.assert_allclose(states[0]["squares"][level], total, rtol=1e-7)


@pytest.mark.filterwarnings("ignore:.*a few paths")
def test_the_default_protocol_shows_malas_strong_order():
    (fit,) = genscheme.strong_error(reference_sampler("quartic"), realizations=2048, seed=4).slopes
    assert fit.order == Fraction(3, 4)
    assert_within_errors(fit.slope, 0.75, slack=0.02)


def test_paths_that_blow_up_are_reported_and_not_fitted():
    options = {"dt": [0.5, 0.01, 0.005], "time": 10, "realizations": 64, "seed": 5}
    with pytest.warns(GenSchemeWarning) as caught:
        result = genscheme.strong_error(reference_sampler("quartic"), rule="none", **options)
    assert any("paths blew up" in str(warning.message) for warning in caught)
    assert result.rows()[0]["value"] == np.inf
    assert_within_errors(result.slopes[0].slope, 1, slack=0.1)


@pytest.mark.parametrize(
    ("study", "options", "cause"),
    [
        ("rejection", {"rule": "none"}, "never rejects"),
        ("rejection", {"dt": []}, "empty list"),
        ("rejection", {"scheme": "hmc"}, "its own scheme"),
        ("strong_error", {"rule": "barker"}, "in law only"),
        ("strong_error", {"dt": 0.01, "reference_dt": 0.003}, "times the reference step"),
        ("strong_error", {"dt": 0.01, "time": 0.001}, "must hold 1 to"),
    ],
)
def test_what_has_no_meaning_is_refused(study, options, cause):
    with pytest.raises(InputError, match=cause):
        getattr(genscheme, study)(reference_sampler("cosine"), **options)
