"""`correlation` against the closed forms of Ornstein–Uhlenbeck and of an ideal gas."""

from functools import cache

import numpy as np
import pytest
import sympy
from scipy.linalg import expm

import genscheme
from support import EXAMPLES, assert_within_errors

pytestmark = pytest.mark.filterwarnings("error::genscheme.GenSchemeWarning")

BETA, K, M = 1.7, np.array([[2.0, 0.6], [0.6, 1.0]]), np.array([[1.0, 0.4], [0.4, 0.8]])
COVARIANCE, RATES = np.linalg.inv(BETA * K), BETA * M @ K
SOURCE = f"""
from sympy import symbols
q = x, y = symbols("x y")
V = x**2 + 0.6 * x * y + y**2 / 2
M = {M.tolist()}
beta = {BETA}
observables = {{"A": x + 3, "B": y - 1}}
"""


@cache
def sampler():
    names = {}
    exec(SOURCE, names)
    settings = {name: names[name] for name in ("V", "q", "M", "beta", "observables")}
    return genscheme.build(genscheme.Model(**settings), "hmc", "barker")


def assert_curve(result, exact):
    assert len(result.times) > 12
    assert np.all(abs(result.curve - exact) <= 4.8 * result.stderr)
    assert result.stderr.max() < 0.03 * abs(exact).max()


@pytest.mark.parametrize("rule", ["barker", "metropolis"])
@pytest.mark.parametrize(("of", "entry"), [("A,B", (0, 1)), ("B", (1, 1))])
def test_ornstein_uhlenbeck_with_a_full_mobility(rule, of, entry):
    result = genscheme.correlation(
        sampler(), rule=rule, of=of, dt=[0.04, 0.02, 0.01], steps=40_000, seed=1
    )
    assert_within_errors(result.integral, (np.linalg.inv(RATES) @ COVARIANCE)[entry])
    assert result.integral.stderr < 0.05 * abs(result.integral.value)
    assert_curve(result, np.array([(expm(-RATES * t) @ COVARIANCE)[entry] for t in result.times]))
    assert_within_errors(result.means["B"], -1)
    assert result.to_dict()["answer"]["order"] == {"barker": "2", "metropolis": "3/2"}[rule]


def test_barkers_dropped_steps_leave_no_bias_of_first_order_in_the_curve():
    """At this step they would lift the curve by some ten standard errors."""
    result = genscheme.correlation(sampler(), of="A", dt=0.04, steps=400_000, seed=2)
    exact = np.array([(expm(-RATES * t) @ COVARIANCE)[0, 0] for t in result.times])
    blur = result.times * 0.04 / 4 * np.gradient(np.gradient(exact, result.times), result.times)
    assert (blur / result.stderr).max() > 8
    assert np.all(abs(result.curve - exact) <= 4.8 * result.stderr + blur.max() / 4)


def test_a_density_wave_of_an_ideal_gas_from_one_chain():
    x, k = sympy.Symbol("x"), 2 * np.pi / 5
    species = {"a": {"count": 24, "mobility": 0.7}}
    wave = {"wave": sympy.cos(2 * sympy.pi * x / 5)}
    gas = genscheme.Particles(species, [5, 5], observables=wave, beta=2)
    result = genscheme.correlation(gas, of="wave", dt=0.05, steps=400_000, chains=1, seed=3)
    # Errors from 16 stretches of time follow Student's law.
    assert_within_errors(result.integral, 12 / (0.7 * k**2), errors=6)
    assert np.all(abs(result.curve - 12 * np.exp(-0.7 * k**2 * result.times)) < 7 * result.stderr)
    assert result.integral.stderr < 0.1 * result.integral.value


def test_the_command_reaches_a_tolerance_and_draws(cli, tmp_path):
    (tmp_path / "ou.py").write_text(SOURCE)
    command = "correlation", "ou.py", "--of=A,B", "--tol=0.03", "--seed=4"
    answer = cli(*command, "--json", "--plot=c.png", "-o", "c.csv").json["answer"]
    assert answer["quantity"] == "correlation_integral" and answer["within_tol"]
    assert abs(answer["value"] - (np.linalg.inv(RATES) @ COVARIANCE)[0, 1]) < 0.03
    assert (tmp_path / "c.png").read_bytes().startswith(b"\x89PNG")
    assert "within tol" in cli(*command, "--threads=1", "--checkpoint=c").out


@pytest.mark.parametrize(
    ("extra", "options", "message"),
    [
        ("", ["--of=A,C"], "'C' is not declared in observables; the model's observables are A, B"),
        ("", ["--of=A,B,A"], "name two observables"),
        ("", [], "name two observables"),
        ("", ["--of=A", "--tol=1", "--dt=1"], "either, not both"),
        ("observables = {}", [], "has no observables"),
    ],
)
def test_bad_input(cli, tmp_path, extra, options, message):
    (tmp_path / "ou.py").write_text(SOURCE + extra)
    outcome = cli("correlation", "ou.py", *options)
    assert outcome.status == 2 and message in outcome.err


def test_a_cross_correlation_under_a_tilt_is_refused(cli, tmp_path):
    source = (EXAMPLES / "cosine.py").read_text()
    pair = 'observables = {"c": cos(2 * pi * q), "d": cos(4 * pi * q)}'
    (tmp_path / "driven.py").write_text(f"{source}tilt = 2\n{pair}\n")
    outcome = cli("correlation", "driven.py", "--of=c,d")
    assert outcome.status == 2 and "under a tilt" in outcome.err
