"""Runs grow until their chains mix and their means are within a tolerance, or say why not."""

import numpy as np
import pytest

import genscheme
from support import EXAMPLES, assert_within_errors, reference_sampler

from .test_diagnostics import a, b, run, says

pytestmark = pytest.mark.filterwarnings("ignore::genscheme.GenSchemeWarning")


def test_every_mean_reaches_the_tolerance_and_little_more():
    result = run("wells", {b: 1.5}, tol=1e-3)
    errors = [2 * mean.stderr for mean in result.means.values()]
    assert 0.6e-3 < max(errors) <= 1e-3
    assert result.settings["within_tol"] and not result.warnings
    assert_within_errors(result.means["x"], 1.35)


def test_draws_threads_and_checkpoints_leave_the_means_alone(tmp_path):
    settings = {"parameters": {b: 1.5}, "chains": 32, "tol": 3e-3}
    plain = run("wells", **settings)
    assert plain.settings["steps"] > 20_000
    for _ in range(2):
        stored = run("wells", **settings, store=True, threads=2, checkpoint=tmp_path / "a.ckpt")
        assert stored.means == plain.means
        assert 6000 < stored.positions.shape[1] < 20_000
    assert np.array_equal(stored.positions, run("wells", **settings, store=True).positions)
    run("wells", **settings | {"tol": 5e-3}, checkpoint=tmp_path / "b.ckpt")
    assert run("wells", **settings, checkpoint=tmp_path / "b.ckpt").means == plain.means


def test_it_goes_on_until_the_chains_have_mixed():
    result = run("wells", {b: 1.5}, dt=1e-4, chains=32, tol=1)
    assert result.settings["steps"] > 10_000 and not result.warnings
    assert_within_errors(result.means["x"], 1.35)


@pytest.mark.parametrize(
    ("name", "parameters", "tol", "cause"),
    [
        ("student", {a: 3}, 0.01, "square has too heavy a tail"),
        ("student", {a: 30}, 1e-9, "each chain would need about"),
        ("wells", {}, 0.01, "have not mixed"),
    ],
)
def test_it_says_why_it_cannot(name, parameters, tol, cause):
    result = run(name, parameters, tol=tol, chains=32)
    assert not result.settings["within_tol"] and "NOT within" in str(result)
    assert says(result, f"tol = {tol:g} was not reached") and says(result, cause)


def test_the_option(cli):
    result = cli("sample", EXAMPLES / "quartic.py", "--tol", 1e-3, "--seed", 1, "--json").json
    assert all(2 * row["stderr"] <= 1e-3 for row in result["results"])
    for options in (["--tol", 0], ["--tol", "nan"], ["--tol", 0.1, "--steps", 100]):
        outcome = cli("sample", EXAMPLES / "quartic.py", *options)
        assert outcome.status == 2 and "tol" in outcome.err


def test_a_slow_model_gets_a_longer_default_run_with_as_many_draws():
    sampler = genscheme.build(EXAMPLES / "muller_brown.py")
    result = sampler.sample(chains=4, seed=1)
    assert result.settings["steps"] > 10_000 and result.positions.shape == (4, 10_000, 2)
    assert sampler.sample(result.dt, chains=4, seed=1).settings["steps"] == 10_000
    assert reference_sampler("quartic").sample(chains=4, seed=1).settings["steps"] == 10_000
