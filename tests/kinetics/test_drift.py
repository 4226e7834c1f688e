"""The velocity, the mobility and D under a tilt."""

from functools import cache

import numpy as np
import pytest
from scipy.special import i0
from sympy import Matrix, cos, pi, symbols

import genscheme
from genscheme import Estimate, GenSchemeWarning, InputError, Model
from support import EXAMPLES, assert_within_errors, reference_model, reference_sampler

pytestmark = pytest.mark.filterwarnings("error::genscheme.GenSchemeWarning")
x, y = symbols("x y")
WASHBOARD = EXAMPLES / "washboard.py"
VELOCITY, D = 3.675896, 1.042547
M = np.array([[1, 0.5], [0.5, 2]])


def washboard(rule="barker"):
    return reference_sampler("washboard", "hmc", rule)


@cache
def ridges():
    """Flat along y, and coupled to it by M."""
    model = Model(cos(2 * pi * x), [x, y], Matrix(M), period=1, beta=0.8, tilt=[6.25, 0])
    return genscheme.build(model, "hmc", "barker")


@cache
def varying():
    return reference_model("cosine_mobility").with_values(tilt=3)


@pytest.mark.parametrize("rule", ["barker", "metropolis"])
def test_the_washboard(rule):
    options = {"dt": [0.002, 0.001], "steps": 30_000, "seed": 1}
    result = genscheme.drift(washboard(rule), **options)
    assert result.exact == pytest.approx(VELOCITY, abs=1e-6)
    assert_within_errors(result.velocity, VELOCITY)
    spread = genscheme.diffusion(washboard(rule), **options)
    assert spread.exact == pytest.approx(D, abs=1e-6)
    assert_within_errors(spread.D, D)
    assert {row["method"] for row in spread.rows()} == {"einstein", "exact"}
    assert "Green–Kubo does not hold" in repr(spread)


def test_dropped_steps_do_not_add_to_D():
    """Uncorrected, D would be larger by Δt v²/4 = 0.2."""
    result = genscheme.diffusion(washboard().with_values(tilt=40), dt=5e-4, steps=20_000, seed=2)
    assert result.D.stderr < 0.02
    assert_within_errors(result.D, result.exact)


def test_a_varying_mobility():
    options = {"beta": 1.5, "dt": 5e-4, "steps": 100_000, "seed": 3}
    spread, result = (
        genscheme.diffusion(varying(), **options),
        genscheme.drift(varying(), **options),
    )
    assert spread.exact == pytest.approx(0.303864, abs=1e-6)
    assert_within_errors(spread.D, spread.exact)
    assert_within_errors(result.velocity, result.exact)


def test_a_curve_and_its_mobility_from_a_file_without_a_tilt(cli, tmp_path):
    options = ["--tilt=-5,0,5", "--dt=0.002", "--steps=60000", "--seed=4", "--json", "--plot=v.svg"]
    printed = cli("drift", EXAMPLES / "cosine.py", *options).json
    rows = [row for row in printed["results"] if row["method"] == "displacement"]
    assert [row["tilt"] for row in rows] == [-5, 0, 5] and not printed["warnings"]
    for row in rows:
        assert_within_errors(Estimate(row["value"], row["stderr"]), VELOCITY * row["tilt"] / 5)
    answer, reference = printed["answer"], printed["results"][-1]
    assert (answer["quantity"], reference["quantity"]) == ("mobility", "beta_D")
    assert reference["value"] == pytest.approx(i0(1) ** -2)
    assert_within_errors(Estimate(answer["value"], answer["stderr"]), i0(1) ** -2)
    assert "mobility at zero force" in (tmp_path / "v.svg").read_text()


def test_two_dimensions_with_a_full_M():
    """x moves as on a line, here at βη = 5 and βV = 0.8 cos; y − x/2 is a free Brownian motion."""
    options = {"dt": 0.002, "steps": 30_000, "seed": 5}
    line = washboard().with_values(beta=0.8, tilt=6.25)
    v = genscheme.drift(line, dt=0.002, steps=2000, seed=0).exact
    D = genscheme.diffusion(line, method="exact").exact
    result = genscheme.drift(ridges(), **options)
    assert np.all(
        np.abs(result.vector - [v, v / 2]) < 4.5 * np.array(result.rows()[0]["vector_stderr"])
    )
    (row,) = genscheme.diffusion(ridges(), **options).rows()
    tensor = [[D, D / 2], [D / 2, D / 4 + 1.75]]
    assert np.all(np.abs(np.subtract(row["tensor"], tensor)) < 4.5 * np.array(row["tensor_stderr"]))


def test_beta_D_is_sampled_where_no_exact_value_is_wanted():
    result = genscheme.drift(ridges(), dt=0.002, tilt=[1, 2], steps=30_000, exact=False, seed=6)
    assert result.rows()[-1]["method"] == "einstein" and "βD = " in repr(result)
    for estimate in (result.beta_D, result.mobility):
        assert_within_errors(estimate, 0.8 * i0(0.8) ** -2)
    with pytest.raises(InputError, match="several tilts"):
        _ = result.velocity


def test_a_tolerance_is_met_alike_with_threads_and_a_checkpoint(tmp_path):
    options = {"tilt": [0, 1], "tol": 0.05, "chains": 64, "seed": 7}
    plain = genscheme.drift(washboard(), threads=1, **options)
    assert plain.to_dict()["answer"]["within_tol"]
    assert_within_errors(plain.mobility, i0(1) ** -2)
    for _ in range(2):
        kept = genscheme.drift(washboard(), threads=2, checkpoint=tmp_path / "c", **options)
        assert kept.rows() == plain.rows()


def test_a_barrier_that_is_not_crossed_is_named():
    with pytest.warns(GenSchemeWarning, match="rarely crossed"):
        result = genscheme.drift(washboard(), dt=2e-4, tilt=1, beta=9, steps=2000, seed=8)
    assert_within_errors(result.velocity, result.exact)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["drift", EXAMPLES / "cosine.py"], "has no tilt"),
        (["drift", EXAMPLES / "quartic.py", "--tilt=1"], "needs a periodic axis"),
        (["drift", WASHBOARD, "--tilt=nan"], "tilt must be a finite number"),
        (["drift", WASHBOARD, "--tol=0.1", "--dt=0.1"], "give either"),
        (["diffusion", WASHBOARD, "--method=green-kubo"], "not the steady state"),
        (["diffusion", EXAMPLES / "cosine.py", "--set=tilt=2", "--method=quadrature"], "a tilt"),
    ],
)
def test_bad_input(cli, arguments, message):
    outcome = cli(*arguments)
    assert outcome.status == 2 and message in outcome.err
