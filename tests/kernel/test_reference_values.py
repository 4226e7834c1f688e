"""Compiled kernels against tables that were computed without them."""

import numpy as np
import pytest
from scipy.integrate import quad

from genscheme.schemes.registry import BUILT_IN, PAPER_SCHEMES
from support import MODELS, assert_within_errors, reference_sampler, reference_table

pytestmark = pytest.mark.filterwarnings("ignore::genscheme.GenSchemeWarning")

VARYING = [name for name, scheme in BUILT_IN.items() if scheme.varying_orders]
RULES = ["metropolis", "barker", "gidas:2"]


@pytest.mark.parametrize(
    "row", reference_table("single_step"), ids=lambda row: "{model}-{scheme}-{q}".format(**row)
)
def test_single_step(row):
    sampler = reference_sampler(row["model"], row["scheme"])
    proposal, alpha = sampler.propose([[float(row["q"])]], [[float(row["G"])]], float(row["dt"]))
    assert proposal[0, 0] == pytest.approx(float(row["proposal"]), abs=1e-12)
    assert alpha[0] == pytest.approx(float(row["alpha"]), abs=1e-12)


@pytest.mark.parametrize(
    "row",
    [
        row
        for row in reference_table("finite_step")
        if float(row["dt"]) >= 1e-3 and (row["model"] != "cosine" or row["scheme"] in PAPER_SCHEMES)
    ],
    ids=lambda row: "{model}-{scheme}-{rule}-{dt}".format(**row),
)
def test_rejection_rate(row):
    sampler = reference_sampler(row["model"], row["scheme"], row["rule"])
    run = sampler.sample(float(row["dt"]), 20_000, 256, warmup=3000, seed=1, store=False)
    assert_within_errors(run.rejection_rate, float(row["rejection"]), slack=3e-6)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(
    ("model", "scheme"),
    [("egg_crate", scheme) for scheme in BUILT_IN]
    + [("egg_crate_mobility", scheme) for scheme in VARYING],
)
def test_gibbs_mean_in_two_dimensions_at_a_large_step(model, scheme, rule):
    sampler = reference_sampler(model, scheme, rule)
    run = sampler.sample(0.04, 4000, 256, warmup=2000, seed=2, store=False, start=[0.5, 0.5])
    assert run.rejection_rate.value > 0.1
    assert run.means["V"].stderr < 0.01
    assert_within_errors(run.means["V"], MODELS[model]["mean_V"])


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("scheme", PAPER_SCHEMES)
def test_gibbs_means_of_the_quartic_well(scheme, rule):
    run = reference_sampler("quartic", scheme, rule).sample(0.1, 10_000, 256, seed=3, store=False)
    assert_within_errors(run.means["V"], MODELS["quartic"]["mean_V"])
    assert_within_errors(run.means["q2"], MODELS["quartic"]["mean_x2"])


@pytest.mark.parametrize("scheme", ["euler", "modified"])
@pytest.mark.parametrize("dt", ["0.1", "0.01"])
def test_rejection_rate_of_the_quartic_well(scheme, dt):
    run = reference_sampler("quartic", scheme).sample(float(dt), 20_000, 256, seed=4, store=False)
    assert_within_errors(run.rejection_rate, MODELS["quartic"]["metropolis_rejection"][scheme][dt])


@pytest.mark.parametrize(
    ("scheme", "dt", "trouble"),
    [("modified", 0.25, "fallbacks"), ("midpoint", 0.15, "failed_solves")],
)
def test_the_measure_stays_exact_where_a_scheme_breaks_down(scheme, dt, trouble):
    def V(x):
        return np.sin(2 * np.pi * x) + np.cos(4 * np.pi * x) / 4

    weight = quad(lambda x: np.exp(-0.7 * V(x)), 0, 1)[0]
    mean = quad(lambda x: V(x) * np.exp(-0.7 * V(x)), 0, 1)[0] / weight
    sampler = reference_sampler("ratchet", scheme, "barker")
    start = np.linspace(0, 1, 200_001)
    cumulative = np.cumsum(np.exp(-0.7 * V(start)))
    start = np.interp(np.random.default_rng(5).random(4096), cumulative / cumulative[-1], start)
    run = sampler.sample(dt, 200, 4096, warmup=0, seed=5, store=False, start=start)
    assert run.trouble[trouble].count > 1000
    assert len(run.trouble[trouble].example) == 1
    assert run.rejection_rate.value < 0.99
    assert_within_errors(run.means["V"], mean)
