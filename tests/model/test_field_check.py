"""The field check must catch a fault planted at any stage of the derivation."""

import dataclasses
import json

import pytest
import sympy as s

import genscheme
from genscheme.expr import arithmetic, differentiate, lowering
from genscheme.expr.fields import parts
from genscheme.expr.symbolic import functions, rolling
from support import check_fields

from .support import DERIVATIVES, ROOT, model_of

x, y = s.symbols("x y")
V = x**2 + y**2 + s.erf(x * y)
VARYING = [[2 + s.atan(x * y), s.sin(x) / 9], [s.sin(x) / 9, 1]]


def fails(name, model, names):
    with pytest.raises(genscheme.VerificationError, match=f"field {name} differs"):
        check_fields(model, names)


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_examples_pass(path, recwarn):
    model = genscheme.load(path)
    names = {"V", "gradient", "M", "div_M", "observables"}
    record = json.loads(json.dumps(check_fields(model, names)))
    assert record["points"] >= 1
    assert record["worst_error"] < 1e-14
    assert not recwarn.list


@pytest.mark.parametrize(
    ("op", "field", "settings"),
    [
        ("erf", "gradient", {}),
        ("exp", "hessian", {}),  # erf brings in exp only once it is differentiated
        ("atan", "gradient_M", {"M": VARYING}),
    ],
)
def test_wrong_derivative_rule(op, field, settings, monkeypatch):
    rule, slightly = differentiate.RULES[op], arithmetic.constant(1 + 1e-14)
    monkeypatch.setitem(
        differentiate.RULES, op, lambda *nodes: [arithmetic.mul(slightly, rule(*nodes)[0])]
    )
    fails(field, model_of(V, q=[x, y], **settings), {field})


def test_wrong_third_derivative(monkeypatch):
    # log -> 1/x -> 1/x²: only the third derivative needs the rule for the power −2.
    rule = differentiate.RULES["power"]
    monkeypatch.setitem(
        differentiate.RULES, "power", lambda f, u: [f] if f.value == -2 else rule(f, u)
    )
    model = model_of(x - s.log(x), start=1)
    check_fields(model, DERIVATIVES[:3])
    fails("gradient_laplacian", model, DERIVATIVES)


def test_laplacian_that_ignores_the_mobility(monkeypatch):
    weighted, identity = parts._weighted, {(0, 0): arithmetic.ONE, (1, 1): arithmetic.ONE}
    monkeypatch.setattr(parts, "_weighted", lambda part, M: weighted(part, identity))
    fails("gradient_laplacian", model_of(V, q=[x, y], M=[[1, 0.5], [0.5, 1]]), DERIVATIVES)


def test_missing_divergence(monkeypatch):
    monkeypatch.setattr(parts.Part, "div_M", {})
    fails("div_M", model_of(V, q=[x, y], M=VARYING), {"div_M"})


def test_wrong_reading_of_a_function(monkeypatch):
    monkeypatch.setitem(functions.FUNCTIONS, "erf", functions.FUNCTIONS["tanh"])
    fails("V", model_of(V, q=[x, y]), {"V"})
    fails("observables", model_of(x**2, observables={"e": s.erf(x)}), {"observables"})


def test_wrong_lowering(monkeypatch):
    monkeypatch.setitem(lowering._COMPOSITES, "sigmoid", lambda u: arithmetic.call("tanh", u))
    fails("gradient", model_of(x**2 + s.log(1 + s.exp(x))), {"gradient"})


@pytest.mark.filterwarnings("ignore:V does not grow")
def test_lost_row(monkeypatch):
    tabulate = rolling._tabulate

    def without_last_row(group):
        for loop in tabulate(group):
            yield dataclasses.replace(loop, indices=loop.indices[:-1], data=loop.data[:-1])

    monkeypatch.setattr(rolling, "_tabulate", without_last_row)
    fails("V", genscheme.load(ROOT / "examples/oscillator_chain.py"), {"V"})


@pytest.mark.parametrize(
    "V",
    [
        x**2 + s.sin(s.exp(x**2)),
        x**2 + s.Piecewise((x, s.sqrt(x) > 1), (0, True)),
        s.tanh(2 * x),
        s.acsc(s.csc(x + 0.5)),
        1e-200 * x**4 + 1e-100,
        s.cos(1e15 * x) + 1e30 * x**2,
    ],
)
def test_no_false_alarm(V):
    assert check_fields(model_of(V), DERIVATIVES)["worst_error"] < 1e-20


def test_fault_in_a_branch_away_from_the_start(monkeypatch):
    monkeypatch.setitem(differentiate.RULES, "erf", lambda f, u: [f])
    fails("gradient", model_of(x**2 + s.Piecewise((s.erf(x), x**2 > 1), (0, True))), {"gradient"})
