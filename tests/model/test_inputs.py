"""The model files of reference/inputs.toml. Other tests run the compiled values and statistics."""

import math
import re

import pytest

import genscheme
from support import check_fields

from .support import CASES, DERIVATIVES, derivatives, quietly, write

# The start of each `cause` -> what the message must say.
MESSAGES = {
    "no V": "no V.* expression U",
    "a is neither": "a, which is neither a coordinate nor in parameters",
    "two symbols": "x, y and there is no q .* which order",
    "V does not have": "V does not have period 1 along x",
    "the force is periodic": "force is periodic .* tilt has no Gibbs measure",
    "M does not have": "M does not have period 1",
    "M is not positive definite": "M is not positive definite;",
    "M is not symmetric": "M is not symmetric",
    "M is not positive, with": r"M is not positive definite at x = -?0\.[3-6]",
    "the line": "line 4: .* SymPy's .* instead of NumPy's",
    "f has no": "f, which has no definition",
    "V is not real": "V is not real",
    "beta must": "beta must be positive",
    "the syntax error": r"model\.py, line 3: SyntaxError",
    "the gradient": "gradient of V is not finite.* at start",
    "Period is": "Period is not read: did you mean period",
    "V looks": "V looks periodic .* no period.* no finite integral",
    "V is not smooth": "V is not smooth at x = 0: sampling stays exact.* orders do not apply",
    "no start": "no start .* V is not finite at 0, so chains start at x = ",
}


def message_for(case):
    (pattern,) = [text for start, text in MESSAGES.items() if case["cause"].startswith(start)]
    return pattern


@pytest.mark.parametrize("case", CASES["value"], ids=lambda case: case["kind"])
def test_value(case, tmp_path):
    model = quietly(genscheme.load, write(tmp_path, case["source"], case.get("whole")))
    assert derivatives(model, case["at"]) == pytest.approx(case["expect"], rel=1e-11, abs=1e-11)
    assert check_fields(model, DERIVATIVES)["worst_error"] < 1e-20


@pytest.mark.parametrize("case", CASES["refusal"], ids=lambda case: case["cause"])
def test_refusal(case, tmp_path, cli, monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")  # the refusal must come first
    outcome = cli(write(tmp_path, case["source"]))
    assert (outcome.status, outcome.out) == (2, "")
    assert re.search(message_for(case), outcome.err)
    assert "Traceback" not in outcome.err


@pytest.mark.parametrize("case", CASES["warning"], ids=lambda case: case["cause"])
def test_warning(case, tmp_path, cli):
    outcome = cli("sample", write(tmp_path, case["source"]), "--dt=0.01", "--steps=100", "--json")
    assert math.isfinite(outcome.json["results"][0]["value"])
    assert re.search(message_for(case), outcome.err)
