"""Reference models and tables, and samplers that the tests share."""

import csv
import json
from functools import cache
from pathlib import Path
from typing import NamedTuple

import sympy

import genscheme
from genscheme.models.field.model import definition_of

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
REFERENCE = ROOT / "tests" / "reference"
MODELS = json.loads((REFERENCE / "models.json").read_text())


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=_refuse)


def _refuse(constant):
    raise AssertionError(f"{constant} is not strict JSON")


def reference_table(name):
    with (REFERENCE / f"{name}.csv").open(newline="") as file:
        return list(csv.DictReader(file))


@cache
def reference_model(name):
    """An example file where there is one, so that tests of both share their kernels."""
    if (EXAMPLES / f"{name}.py").exists():
        return genscheme.load(EXAMPLES / f"{name}.py")
    entry = MODELS[name]
    V = sympy.sympify(entry["V"])
    return genscheme.Model(
        V=V,
        q=sorted(V.free_symbols, key=str),
        M=sympy.sympify(entry.get("M", "1")),
        period=entry.get("period"),
        beta=entry["beta"],
        name=name,
    )


@cache
def reference_sampler(name, scheme="euler", rule="metropolis"):
    return genscheme.build(reference_model(name), scheme, rule)


def assert_within_errors(estimate, expected, errors=4.5, slack=0.0):
    """4.5 standard errors: a right estimate fails once in 150,000 seeds."""
    assert abs(estimate.value - expected) <= errors * estimate.stderr + slack, (estimate, expected)


def check_fields(model, names):
    return definition_of(model).check_fields(names)
