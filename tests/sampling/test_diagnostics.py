"""Heavy tails, missed wells and jumped poles are told, and sound runs are left alone."""

import subprocess
import sys
from functools import cache

import numpy as np
import pytest
from sympy import Abs, cos, exp, log, pi, symbols

import genscheme
from support import EXAMPLES, assert_within_errors, reference_sampler

pytestmark = pytest.mark.filterwarnings("ignore::genscheme.GenSchemeWarning")

x, y, a, b, c = symbols("x y a b c")
MODELS = {
    # Student's law with a degrees of freedom.
    "student": {
        "V": (a + 1) / 2 * log(1 + x**2 / a),
        "parameters": {a: 3, b: 0},
        "observables": {"square": x**2, "growth": exp(b * x)},
    },
    # At β = 2, the weight a lies at (1, 0), and the rest at (b, b) with the width c.
    "wells": {
        "V": -log(
            4 * a * exp(-2 * (x - 1) ** 2 - 2 * y**2)
            + (1 - a) / c**2 * exp(-((x - b) ** 2 + (y - b) ** 2) / (2 * c**2))
        )
        / 2,
        "q": [x, y],
        "M": [[1, 0.3], [0.3, 0.5]],
        "beta": 2,
        "parameters": {a: 0.3, b: 9, c: 0.5},
    },
    # Singular on the line x = 1 if c is 0, and at the point (1, 0) if not.
    "pole": {
        "V": (x**2 + y**2) / 2 + a / ((x - 1) ** 2 + c * y**2) - b * log(Abs(x - 1)),
        "q": [x, y],
        "parameters": {a: 0, b: 0, c: 0},
    },
}


@cache
def sampler(name):
    return genscheme.build(genscheme.Model(**MODELS[name]))


def run(name, parameters=None, seed=1, **settings):
    settings = {"store": False, "threads": 1} | settings
    return sampler(name).sample(parameters=parameters, seed=seed, **settings)


def says(result, words):
    return any(words in message for message in result.warnings)


@pytest.mark.parametrize(
    ("parameters", "names"),
    [({a: 3}, "square"), ({a: 1}, "x, square"), ({a: 1e4, b: 4}, "growth")],
    ids=["Student", "Cauchy", "log-normal"],
)
def test_a_heavy_tail_is_named(parameters, names):
    for seed in range(3):
        assert says(run("student", parameters, seed), f"the tail of {names} is heavy")


def test_a_light_tail_is_not():
    for seed in range(3):
        result = run("student", {a: 30}, seed)
        assert not result.warnings
        assert_within_errors(result.means["square"], 30 / 28)


@pytest.mark.parametrize("far", [{b: 9}, {b: -60}, {b: 3, c: 0.02}], ids=str)
def test_chains_are_allotted_to_wells_by_weight(far):
    result = run("wells", far, steps=500, chains=2048)
    assert_within_errors(result.means["x"], 0.3 + 0.7 * far[b])
    assert says(result, "seldom or never cross")
    assert "started apart" in str(result)


def test_a_missed_well_is_told_with_its_weight():
    (message,) = run("wells", start=[1, 0]).warnings
    assert "missed a well of V at q = (9, 9), with about 70%" in message
    assert says(run("wells", {a: 0.9995}), "missed a well")


@pytest.mark.parametrize(
    ("parameters", "mean"), [({a: 1 - 1e-9}, 1), ({a: 1e-9}, 9), ({b: 1.5}, 1.35)], ids=str
)
def test_wells_of_no_weight_or_within_reach_need_no_warning(parameters, mean):
    result = run("wells", parameters)
    assert not result.warnings
    assert_within_errors(result.means["x"], mean)


def test_wells_in_a_periodic_cell():
    model = genscheme.Model(V=12 * cos(4 * pi * x) + cos(2 * pi * x + 1) / 2, period=1)
    grid = (np.arange(4000) + 0.5) / 4000
    density = np.exp(-12 * np.cos(4 * np.pi * grid) - np.cos(2 * np.pi * grid + 1) / 2)
    result = genscheme.build(model).sample(steps=200, chains=4096, seed=1, store=False, threads=1)
    assert_within_errors(result.means["x"], grid @ density / density.sum())


def test_starts_apart_depend_on_the_seed_alone(tmp_path):
    whole = run("wells", steps=400)
    assert np.array_equal(
        run("wells", steps=400, chains=8).final_positions, whole.final_positions[:8]
    )
    run("wells", steps=100, checkpoint=tmp_path / "run.ckpt")
    resumed = run("wells", steps=400, checkpoint=tmp_path / "run.ckpt", threads=2)
    assert resumed.to_dict() == whole.to_dict()


def test_a_checkpoint_from_one_start_resumes_from_it(tmp_path):
    settings = {"dt": 0.05, "checkpoint": tmp_path / "run.ckpt"}
    run("wells", steps=100, start=[0, 0], **settings)
    checkpoint = genscheme.execution.checkpoint.Checkpoint(settings["checkpoint"], None)
    del checkpoint.contents.choices["starts"]  # as earlier releases wrote it
    checkpoint.unsaved = True
    checkpoint.save()
    checkpoint.close()
    resumed = run("wells", steps=2000, **settings)
    assert resumed.means == run("wells", steps=2000, start=[0, 0], dt=0.05).means
    assert says(resumed, "missed a well")


@pytest.mark.parametrize(
    ("parameters", "jumped"),
    [
        ({a: 0.1}, True),
        ({a: 1e-4}, True),
        ({b: 1}, True),
        ({b: 0.3}, False),
        ({a: 0.1, c: 1}, False),
    ],
    ids=["inverse square", "thin", "logarithm", "passable logarithm", "point"],
)
def test_poles(parameters, jumped):
    result = run("pole", parameters, start=[0, 0])
    assert says(result, "cross a pole of V (one at q = (1, ") == jumped
    assert jumped or not result.warnings


def test_a_well_beyond_a_pole_is_left_alone_only_if_the_start_was_chosen():
    settings = {"parameters": {a: 1}, "dt": 0.002, "steps": 20_000, "chains": 64}
    assert not says(run("pole", start=[0, 0], **settings), "pole")
    assert says(run("pole", **settings), "beyond a pole")


def test_going_on_with_the_same_seed_is_told():
    quartic = reference_sampler("quartic")
    first = quartic.sample(0.1, 2000, seed=77, thin=7)
    for start in (first.final_positions, first.positions[:, -1]):
        assert says(quartic.sample(0.1, 2000, seed=77, start=start), "same random numbers")
    assert not quartic.sample(0.1, 2000, seed=78, start=first.final_positions).warnings
    assert not quartic.sample(0.1, 2000, seed=77).warnings


def test_the_next_job_hears_of_the_same_seed_too(tmp_path):
    reference_sampler("quartic").sample(0.1, 500, 4, seed=79, output=tmp_path / "run.npz")
    script = (
        "import sys, numpy, genscheme\n"
        "start = numpy.load(sys.argv[1])['positions'][:, -1]\n"
        "genscheme.build(sys.argv[2]).sample(0.1, 500, 4, seed=79, start=start)"
    )
    command = [sys.executable, "-c", script, tmp_path / "run.npz", EXAMPLES / "quartic.py"]
    assert "same random numbers" in subprocess.run(command, capture_output=True, text=True).stderr


def test_the_tuned_step_lets_chains_near_a_steep_wall():
    """At the step that accepts 65%, they stay away, and the mean of V is too low."""
    model = genscheme.Model(V=x - log(x), start=1)
    result = genscheme.build(model).sample(steps=2000, chains=4096, seed=1, store=False, threads=1)
    assert_within_errors(result.means["V"], 1 + np.euler_gamma)
