"""Schemes made of steps: what is proved of them, and the faults that must not pass."""

from functools import partial

import pytest
import sympy

from genscheme import VerificationError, verify
from genscheme.schemes import (
    Move,
    Orders,
    SplittingScheme,
    cayley,
    change_of_noise,
    contract,
    drift,
    inverse,
    kick,
    log_det,
)
from genscheme.schemes.geodesic import Geodesic
from genscheme.schemes.language.program import trace_scheme
from genscheme.schemes.shadow import Shadow
from genscheme.verify.proofs import exactness
from genscheme.verify.proofs.gate import prove
from genscheme.verify.proofs.stepwise import is_proved_by_steps


def splitting(steps):
    members = {"steps": lambda self, f: steps(f), "varying_orders": Orders()}
    return type("Made", (SplittingScheme,), members)()


def proved(scheme, mobility="varying"):
    return is_proved_by_steps(scheme, trace_scheme(scheme, mobility))


def turn(f, size):
    return cayley(size, f.F, f.gradient_M)


def implicit_midpoint(f):
    def step(q, v):
        centre = f.solve(lambda c: q + f.h / 4 * v + f.dt / 8 * f.F(c), guess=q)
        return Move(2 * centre - q, v + f.h / 2 * f.F(centre))

    return step


EXACT = {
    "velocity Verlet": lambda f: [kick(f.h / 2, f.F), drift(f.h), kick(f.h / 2, f.F)],
    "two turns": lambda f: [turn(f, f.h / 2), drift(f.h), turn(f, f.h / 2)],
    "momenta": lambda f: [
        drift(f.h / 2),
        change_of_noise(lambda q: inverse(f.M(q))),
        kick(-f.h * f.beta, f.gradient),
        change_of_noise(f.M),
        drift(f.h / 2),
    ],
    "implicit steps": lambda f: [implicit_midpoint(f), implicit_midpoint(f)],
}


@pytest.mark.parametrize("name", EXACT)
def test_a_palindrome_of_steps_is_proved(name):
    assert proved(splitting(EXACT[name]))


def test_the_numerical_check_agrees_with_the_proof_of_the_cayley_step(monkeypatch):
    monkeypatch.setattr(exactness, "CHECKED_DIMENSIONS", (2,))
    assert proved(Geodesic())
    assert exactness.check_exact(trace_scheme(Geodesic(), "varying"), "geodesic") >= 2


def hand_made_turn(f, *, symmetric=True, sign=-1):
    def step(q, v):
        slope = f.h * f.gradient_M(q)
        slope = slope + contract("iab->iba", slope) if symmetric else slope
        before = f.identity + contract("iab,a->ib", slope, v)
        w = inverse(before) @ (v + f.h * f.F(q))
        after = f.identity + sign * contract("iab,a->ib", slope, w)
        return Move(q, w, log_det(after) - log_det(before))

    return [drift(f.h / 2), step, drift(f.h / 2)]


def stale_force(f):
    remembered = []

    def force(q):
        remembered.append(f.F(q))
        return remembered[0]

    return [kick(f.h / 2, force), drift(f.h), kick(f.h / 2, force)]


def test_a_linear_solve_of_ones_own_is_proved():
    assert proved(splitting(hand_made_turn))


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        (lambda f: [kick(f.h, f.F), drift(f.h)], "made twice"),
        (lambda f: [turn(f, f.h / 3), drift(f.h), turn(f, 2 * f.h / 3)], "made twice"),
        (lambda f: [change_of_noise(f.M), drift(f.h), change_of_noise(f.M)], "made twice"),
        (partial(hand_made_turn, symmetric=False), "made twice.*d = 2"),
        (partial(hand_made_turn, sign=1), "declares ln"),
        (stale_force, "made twice"),
    ],
)
def test_steps_that_are_not_exact_are_refused(steps, message):
    assert not proved(splitting(steps))
    with pytest.raises(VerificationError, match=message):
        prove(splitting(steps), "varying", 1)


def test_unknown_sizes_are_solved_for_and_then_proved():
    class Unknown(Geodesic):
        def steps(self, f):
            _, middle, last = super().steps(f)
            return [drift(f.h * sympy.Symbol("a")), middle, last]

    (row,) = verify(None, Unknown, "barker", mobility=True, dimension=1).rows
    assert row["derivations"]["solved"].startswith("a = 1/2")
    assert row["exactness"].startswith("proved")


class NoBending(Geodesic):
    def bending(self, f, q):
        return 0 * f.identity


class NoSlopeAlongTheDrift(Geodesic):
    def ageing(self, f, q):
        return f.laplacian_M(q)


class NoLaplacian(Geodesic):
    def ageing(self, f, q):
        return super().ageing(f, q) - f.laplacian_M(q)


@pytest.mark.parametrize("scheme", [NoBending, NoSlopeAlongTheDrift, NoLaplacian])
def test_geodesic_needs_each_term_of_its_covariance(scheme):
    with pytest.raises(VerificationError, match=r"claims order .*, but the order is 1\."):
        prove(scheme, "varying", 1)


@pytest.mark.parametrize("dropped", [None, 0, 1, 2])
def test_shadow_needs_each_term_of_its_kick(dropped):
    class Lacking(Shadow):
        def end_force(self, f, q):
            terms = [
                -f.F(q) / 6,
                13 * f.dt * f.beta**2 / 36 * (f.hessian(q) @ f.gradient(q)),
                -f.dt * f.beta / 12 * f.gradient_laplacian(q),
            ]
            return sum((term for k, term in enumerate(terms) if k != dropped), 0 * terms[0])

    if dropped is None:
        record = prove(Lacking, "identity", 1)
        assert (record["exactness"], set(record["bias_orders"].values())) == ("proved", {"2"})
    else:
        with pytest.raises(VerificationError, match="claims order 5/2 for α"):
            prove(Lacking, "identity", 1)
