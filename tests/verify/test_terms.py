"""Coefficients of the series, against the formulas of Fathi and Stoltz."""

import itertools

import mpmath
import pytest
import sympy
from sympy import Rational, sqrt

import genscheme
from genscheme.schemes.language.program import trace_scheme
from genscheme.schemes.language.terms import BETA
from genscheme.schemes.registry import find_scheme
from genscheme.verify.algebra import jets
from genscheme.verify.proofs import derivations
from genscheme.verify.proofs.bias import mean_rate_coefficients
from genscheme.verify.readings.expansion import Expansion
from genscheme.verify.readings.precise import precise_move


class Generic:
    """A scheme's series at β = 1, beside the tensors that the paper writes it in."""

    def __init__(self, scheme, dimension, mobility="identity"):
        self.expansion = Expansion(trace_scheme(find_scheme(scheme), mobility), dimension)
        self.axes = range(dimension)
        self.units = [sympy.eye(dimension).col(i) for i in self.axes]
        self.G = sympy.Matrix(jets.noise_symbols(dimension))
        self.slope = self.vector("gradient")

    def jet(self, field, index, axes=()):
        return self.expansion.ring.to_sympy(self.expansion.jets.derivative(field, index, axes))

    def vector(self, field, axes=()):
        return sympy.Matrix([self.jet(field, (i,), axes) for i in self.axes])

    def D(self, *vectors):
        """DᵏV applied to k vectors."""
        return sum(
            self.jet("V", (), axes) * sympy.prod(v[i] for v, i in zip(vectors, axes, strict=True))
            for axes in itertools.product(self.axes, repeat=len(vectors))
        )

    def xi(self, power):
        """The coefficient of Δt^(power/2)."""
        coefficient = self.expansion.ring.to_sympy(self.expansion.alpha[power])
        return sqrt(2) ** power * coefficient.xreplace({BETA: 1})


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_midpoint_with_any_extra_drift(dimension):
    s = Generic(derivations.MidpointAnyDrift, dimension)
    G, slope, W = s.G, s.slope, s.vector("W")
    DW = sum(G[k] * s.vector("W", (k,)).dot(G) for k in s.axes)
    assert sympy.expand(s.xi(3) - sqrt(2) * (W.dot(G) + s.D(G, G, G) / 12)) == 0
    xi_2 = -W.dot(slope) + DW - s.D(G, G, slope) / 4 + s.D(G, G, G, G) / 12
    assert sympy.expand(s.xi(4) - xi_2) == 0


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_hmc(dimension):
    s = Generic("hmc", dimension)
    G, slope = s.G, s.slope
    assert sympy.expand(s.xi(3) - sqrt(2) * (s.D(G, G, G) / 12 - s.D(G, slope) / 2)) == 0
    square = sum(s.D(G, unit) ** 2 for unit in s.units)
    xi_2 = -3 * s.D(slope, G, G) / 4 + s.D(slope, slope) / 2 + s.D(G, G, G, G) / 12 - square / 2
    assert sympy.expand(s.xi(4) - xi_2) == 0


@pytest.mark.parametrize("dimension", [1, 2])
def test_euler_with_a_varying_M(dimension, monkeypatch):
    monkeypatch.setattr(jets, "is_covariant", lambda program: False)  # keeps M(q) generic
    s = Generic("euler", dimension, "varying")

    def M(*axes):
        return sympy.Matrix(dimension, dimension, lambda i, j: s.jet("M", (i, j), axes))

    B = M().cholesky(hermitian=False).applyfunc(sympy.simplify)
    step, back = B * s.G, B.inv().T * s.G
    change = sum((M(k) * step[k] for k in s.axes), sympy.zeros(dimension))
    xi = s.vector("div_M").dot(back) + (B.inv() * change * B.inv().T).trace() / 2
    assert sympy.expand(s.xi(1) / sqrt(2) - xi + back.dot(change * back) / 2) == 0


def test_first_surviving_term_of_modified():
    G, V1, V2, V3, V4, V5 = sympy.symbols("G V1:6", real=True)
    expected = (
        G**5 * V5 / 720
        + G**3 * (V5 / 144 - V1 * V4 / 48 - V2 * V3 / 16)
        + G * (V1**2 * V3 / 24 + 5 * V1 * V2**2 / 72 - V1 * V4 / 48 + V2 * V3 / 144)
    )
    found = genscheme.verify(None, "modified", dimension=1).leading_term
    assert sympy.expand(found.subs(BETA, 1) - expected) == 0


def nonzero(solution):
    assert not solution.free
    return {unknown.name: value for unknown, value in solution.values.items() if value != 0}


def test_sigma_and_F_are_solved_for():
    solution = derivations.solve_ansatz(derivations.ModifiedAnsatz, "identity", 3)
    expected = {"∇²V in σ": BETA / 3, "∇ΔV in F₂": BETA / 6, "∇²V∇V in F₂": -(BETA**2) / 6}
    assert nonzero(solution) == expected
    assert solution.solved_from == ["the h^3 term of α"]
    assert solution.implied == ["the h^4 term of α"]


def test_the_covariance_of_rescaled_is_solved_for():
    assert nonzero(derivations.solve_ansatz(derivations.RescaledAnsatz, "varying", 3)) == {
        "∇²V in M₁": -BETA,
        "S_iab S_jab in M₁": 1,
        "(S_iab S_abj + S_jab S_abi) in M₁": 1,
        "S_abi S_abj in M₁": Rational(1, 2),
        "S_abc S_abc Id in M₁": Rational(1, 4),
        "S_abc S_bca Id in M₁": Rational(1, 2),
    }


@pytest.mark.parametrize("name", ["midpoint", "hmc"])
def test_any_extra_drift_keeps_the_orders(name):
    (row,) = genscheme.verify(None, name, "barker", dimension=1).rows
    assert "order 2 under barker and 3/2 under metropolis" in row["derivations"]["any drift"]


def test_mean_barker_rate_against_quadrature():
    """V = cos q with β = 2: the mean of 1 − A, less ½, is E[α²]/8 at a small Δt."""
    program, beta = trace_scheme(find_scheme("hmc"), "identity"), 2

    def fields(name, point):
        return {(): mpmath.cos(*point)} if name == "V" else {(0,): -mpmath.sin(*point)}

    mass = rate = square = 0
    with mpmath.workdps(30):
        for i, j in itertools.product(range(24), range(-16, 17)):
            q, G = mpmath.pi * i / 12, mpmath.mpf(j) / 2
            weight = mpmath.exp(-beta * mpmath.cos(q) - G**2 / 2)
            alpha = precise_move(program, fields, [q], [G], 1e-3, beta)[1]
            mass += weight
            rate += weight / (1 + mpmath.exp(-alpha))
            square += weight * alpha**2
        limit, linear, quadratic = map(mpmath.mpf, mean_rate_coefficients("barker"))
        assert linear == 0
        assert abs((rate - limit * mass) / (quadratic * square) - 1) < 1e-3
