"""The symbolic proof of exactness, held against the numerical check."""

import pytest
from sympy import sqrt

from genscheme.schemes import GaussianScheme, Move, Orders, Scheme, contract, inverse, log_det
from genscheme.schemes.language.program import trace_scheme
from genscheme.schemes.registry import BUILT_IN, find_scheme
from genscheme.verify.proofs.exactness import check_exact, is_proved_exact
from genscheme.verify.proofs.gate import prove
from genscheme.verify.proofs.stepwise import is_proved_by_steps


class VelocityVerletTwice(Scheme):
    orders = Orders(alpha="3/2")

    def move(self, f, q, G):
        for _ in range(2):
            G = G + f.h / 4 * f.F(q)
            q = q + f.h / 2 * G
            G = G + f.h / 4 * f.F(q)
        return Move(q, -G)


class MidpointSolvedForTheEnd(Scheme):
    orders = Orders(alpha="3/2", barker="2")

    def move(self, f, q, G):
        q_new = f.solve(lambda x: q + f.h * G + f.dt * f.F((q + x) / 2), guess=q)
        return Move(q_new, -G - f.h * f.F((q + q_new) / 2))


class EulerDividedByH(Scheme):
    orders = Orders(alpha="3/2", barker="1")

    def move(self, f, q, G):
        q_new = q + f.dt * f.F(q) + f.h * G
        return Move(q_new, (q - q_new - f.dt * f.F(q_new)) / f.h)


class Tamed(GaussianScheme):
    orders = Orders(alpha="3/2", barker="1")

    def drift(self, f, q):
        return f.F(q) / (1 + sqrt(3) * f.dt * (f.F(q) @ f.F(q)) / f.beta) / (1 + f.dt)


class TrapezoidWithItsJacobian(Scheme):
    """Exact, but only because the Hessian is the derivative of the gradient."""

    orders = Orders(alpha="3/2")

    def move(self, f, q, G):
        q_new = f.solve(lambda x: q + f.h * G + f.dt / 2 * (f.F(q) + f.F(x)), guess=q)
        old, new = (log_det(f.identity + f.dt * f.beta / 2 * f.hessian(x)) for x in (q, q_new))
        return Move(q_new, -G - f.h / 2 * (f.F(q) + f.F(q_new)), old - new)


class FactorByItsOwnInverse(Scheme):
    """Exact, but the inverse is formed and not applied, which hides it from the proof."""

    varying_orders = Orders(alpha="1/2")

    def move(self, f, q, G):
        q_new = q + f.h * (f.B(q) @ G)
        G_new = contract("ij,j->i", inverse(f.B(q_new)), (q - q_new) / f.h)
        return Move(q_new, G_new, log_det(f.B(q)) - log_det(f.B(q_new)))


@pytest.mark.parametrize("name", BUILT_IN)
def test_every_built_in_scheme_is_proved_exact(name):
    scheme = find_scheme(name)
    for mobility in ("identity", "varying") if scheme.varying_orders else ("identity",):
        program = trace_scheme(scheme, mobility)
        assert is_proved_by_steps(scheme, program) or is_proved_exact(program)


@pytest.mark.parametrize(
    ("name", "mobility"),
    [("modified", "identity"), ("hmc4", "identity"), ("hmc", "varying"), ("rescaled", "varying")],
)
def test_the_numerical_check_agrees(name, mobility):
    assert check_exact(trace_scheme(find_scheme(name), mobility), name) == 9


@pytest.mark.parametrize(
    "scheme", [VelocityVerletTwice, MidpointSolvedForTheEnd, EulerDividedByH, Tamed]
)
def test_other_ways_to_write_a_scheme_are_proved_too(scheme):
    assert prove(scheme, "identity", 2)["exactness"] == "proved"


@pytest.mark.parametrize(
    ("scheme", "mobility"),
    [(TrapezoidWithItsJacobian, "identity"), (FactorByItsOwnInverse, "varying")],
)
def test_what_is_only_checked_is_not_called_proved(scheme, mobility):
    record = prove(scheme, mobility, 2)
    assert record["exactness"] == "checked"
    assert "not proved, but checked" in record["scope"]
