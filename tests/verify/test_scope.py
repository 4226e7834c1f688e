"""Where orders hold: in every dimension, and for sweeps."""

from fractions import Fraction

import pytest
import sympy

from genscheme import verify
from genscheme.schemes import GaussianScheme, Orders, contract, trace
from genscheme.schemes.hmc import Hmc
from genscheme.schemes.registry import BUILT_IN
from genscheme.verify.proofs.gate import prove, prove_sweep
from genscheme.verify.proofs.sweeps import ALTERNATING, error_of_passes, sweep_order


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_build_proves_every_dimension_for_a_constant_mobility(name):
    record = prove(name, "constant", 1)
    assert record["every_dimension"] and "in every d." in record["scope"]
    assert record["dimensions"] == ([1, 2, 3] if record["alpha_order"] == "5/2" else [1, 2])


def test_too_few_dimensions_or_a_varying_mobility_settle_only_themselves():
    (row,) = verify(None, "shadow", "barker", dimension=[1, 2]).rows
    assert not row["every_dimension"] and "in d = 1, 2." in row["scope"]
    assert "in d = 1, 2, 3, not in d = 9 itself" in prove("euler", "varying", 9)["scope"]


class WrongFromThreeDimensions(Hmc):
    orders = Orders()

    def force(self, f, q):
        d = trace(f.identity)
        return (1 + (d - 1) * (d - 2)) * f.F(q)


class ThirdInvariantOfTheHessian(Hmc):
    """det ∇²V, written by traces, is zero below d = 3. It has too many derivatives for its h."""

    orders = Orders()

    def force(self, f, q):
        A = f.hessian(q)
        invariant = trace(A) ** 3 - 3 * trace(A) * trace(A @ A) + 2 * trace(A @ A @ A)
        return (1 + invariant) * f.F(q)


@pytest.mark.parametrize("scheme", [WrongFromThreeDimensions, ThirdInvariantOfTheHessian])
def test_a_fault_that_two_dimensions_hide_is_not_proved_away(scheme):
    low, high = (verify(None, scheme, "barker", dimension=d).rows[0] for d in (2, 3))
    assert low["bias_order"] == "2"
    assert not low["every_dimension"]
    assert high["bias_order"] == "1"


def test_an_outer_product_of_forces_keeps_the_argument():
    class Stretched(GaussianScheme):
        def drift(self, f, q):
            return f.F(q)

        def factor(self, f, q):
            return f.identity + f.dt * contract("i,j->ij", f.F(q), f.F(q))

    assert prove(Stretched, "identity", 1)["every_dimension"]


@pytest.mark.parametrize(
    ("scheme", "metropolis", "barker", "none"),
    [("euler", "1", "1", "1"), ("hmc", "3/2", "1", "1"), ("shadow", "2", "1", "2")],
)
def test_a_lazy_rule_leaves_a_sweep_with_order_one(scheme, metropolis, barker, none):
    orders = prove_sweep(scheme, 3)["bias_orders"]
    assert orders == {"metropolis": metropolis, "barker": barker, "gidas": "1", "none": none}


def test_passes_that_do_not_alternate_have_order_one():
    assert sweep_order("metropolis", Fraction(2), ((0, 1), (0, 1))) == 1


def test_the_error_of_the_passes_is_the_anticommutator():
    x, y, a = sympy.symbols("x y a")
    V, psi = sympy.cos(x - 2 * y + 1) + x * y**2, sympy.exp(x + x * y) * sympy.sin(y + 1)

    def L(axis, function):
        return function.diff(axis, 2) - 3 * V.diff(axis) * function.diff(axis)

    def value(symbol):
        name, _, axes = symbol.name.partition("_")
        function = {"V": V, "psi": psi, "beta": sympy.S(3), "a": a}[name]
        return function.diff(x, axes.count("1"), y, axes.count("2")).subs({x: 0, y: 0})

    error = error_of_passes(ALTERNATING)
    found = error.xreplace({symbol: value(symbol) for symbol in error.free_symbols})
    expected = (a**2 - a) * (L(x, L(y, psi)) + L(y, L(x, psi))).subs({x: 0, y: 0})
    assert expected != 0 and sympy.expand(found - expected) == 0
