"""Models from papers and bug reports, and the shipped examples, run as a user would run them."""

import shlex
import tomllib

import pytest

import genscheme
from genscheme.models.field.model import definition_of
from support import EXAMPLES, REFERENCE

INPUTS = tomllib.loads((REFERENCE / "field_inputs.toml").read_text(encoding="utf-8"))
PRELUDE = 'import numpy as np\nfrom sympy import *\nx, y = symbols("x y")\n'
# For each input that warns or may warn, words that name the real cause.
CAUSES = {
    "a heavy tail: the variance of x**2 is infinite": "the tail of square is heavy",
    "a heavier well far from the origin": "seldom or never cross between the wells",
    "a sawtooth, which jumps; today the window grows for over a minute": "is not smooth",
    "Wright-Fisher: V diverges and M vanishes at both ends": "V falls to −∞ at the wall x = 0",
    "a temperature that nothing uses": "has no effect, and beta is 1; write beta = 1/kT",
    "the same, as a parameter": "nothing uses the parameter T",
    "beta meant as a coefficient": "beta = 2.5 goes into V and is also the inverse temperature",
    "a well between two poles, which chains jump": "accepted steps cross a pole of V",
}


def cases(table):
    return pytest.mark.parametrize("case", INPUTS[table], ids=lambda case: case["kind"])


@pytest.fixture
def file(case, tmp_path):
    (tmp_path / "model.py").write_text(PRELUDE + case["source"], encoding="utf-8")
    return tmp_path / "model.py"


def run(cli, case, file):
    return cli(*shlex.split(case["run"]), file, "--json", "--seed", 1, "--threads", 1).json


@cases("answer")
def test_answer(case, file, cli):
    result = run(cli, case, file)
    if result["warnings"] or "heavy tail" in case["kind"]:
        assert any(CAUSES[case["kind"]] in message for message in result["warnings"])
    rows = [row for row in result["results"] if row["quantity"] == case["quantity"]]
    if "heavy tail" in case["kind"]:
        return
    best = result.get("answer") or rows[0]
    assert best["stderr"] < 0.1 * case["expect"]
    for row in [best, *(row for row in rows if row["dt"] == 0)]:
        allowed = 4.5 * row["stderr"] + row.get("bias", 0) + 1e-5 * case["expect"]
        assert abs(row["value"] - case["expect"]) < allowed


@cases("value")
def test_value(case, file):
    sampler = genscheme.build(file)
    found = [sampler.energy([[case["at"]]]).item(), sampler.gradient([[case["at"]]]).item()]
    assert found == pytest.approx(case["expect"], rel=1e-11, abs=1e-11)


@cases("warning")
def test_warning(case, file, cli):
    assert any(CAUSES[case["kind"]] in message for message in run(cli, case, file)["warnings"])


@pytest.mark.parametrize(
    "example",
    [path for path in sorted(EXAMPLES.glob("*.py")) if "species" not in path.read_text("utf-8")],
    ids=lambda path: path.stem,
)
def test_an_example_samples_with_its_defaults_and_no_warning(example, cli):
    if definition_of(model := genscheme.load(example)).info().driven:
        pytest.skip("it has no Gibbs measure to sample")
    outcome = cli("sample", example, "--seed", 1, "--threads", 1, "--quiet")
    assert (outcome.status, outcome.err) == (0, "")
    assert f"β = {model.beta:g}" in outcome.out
