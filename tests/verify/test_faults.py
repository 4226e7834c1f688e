"""Planted faults. The gate must refuse each, for the right reason."""

import pytest
import sympy

from genscheme import Model, VerificationError, verify
from genscheme.expr import differentiate
from genscheme.schemes import (
    Fields,
    GaussianScheme,
    Move,
    Orders,
    Scheme,
    cholesky,
    contract,
    expm,
    inverse,
    log_det,
    rules,
    trace,
)
from genscheme.schemes.euler import Euler
from genscheme.schemes.hmc import Hmc, Hmc4
from genscheme.schemes.language.program import trace_scheme
from genscheme.schemes.midpoint import Midpoint, MidpointWeak2
from genscheme.schemes.modified import Modified
from genscheme.schemes.rescaled import Rescaled
from genscheme.verify.proofs import bias, gate
from genscheme.verify.proofs.gate import make_proof, prove

FAULTS = []
ALPHA = r"claims order 5/2 for α, but the order is 3/2\. In d = {}, .* h\^3 · \(.*V"
JACOBIAN = r"not exact: it declares ln\|det J\|"
INVOLUTION = "not exact: made twice"


def refused(message, mobility="identity"):
    def plant(scheme):
        FAULTS.append(pytest.param(scheme, mobility, message, id=scheme.__name__))
        return scheme

    return plant


@refused(ALPHA.format(1))
class SigmaIsHalfTheHessian(Modified):
    def sigma(self, f, q):
        return f.beta / 2 * f.hessian(q)


@refused(ALPHA.format(1))
class StraySixth(Modified):
    def correction(self, f, q):
        third = f.gradient_laplacian(q) / 6 - f.beta * (f.hessian(q) @ f.gradient(q))
        return f.beta / 6 * third


@refused(ALPHA.format(1))
class MissingBeta(Modified):
    def correction(self, f, q):
        return f.beta / 6 * (f.gradient_laplacian(q) - f.hessian(q) @ f.gradient(q))


@refused(ALPHA.format(2))
class LaplacianForHessian(Modified):
    def sigma(self, f, q):
        return f.beta / 3 * trace(f.hessian(q)) * f.identity


@refused(ALPHA.format(1))
class ExponentOfTheWrongSign(Modified):
    def factor(self, f, q):
        return expm(f.dt / 2 * self.sigma(f, q))


@refused(ALPHA.format(1))
class RoundedWeight(Hmc4):
    def move(self, f, q, G):
        for weight in (1.3512, 1 - 2 * sympy.Rational("1.3512"), 1.3512):
            q = q + f.h * weight / 2 * G
            G = G + f.h * weight * f.F(q)
            q = q + f.h * weight / 2 * G
        return Move(q, -G)


@refused(JACOBIAN)
class NoDeterminant(Modified):
    def move(self, f, q, G):
        return super().move(f, q, G)._replace(log_jacobian=0)


@refused(JACOBIAN, "varying")
class DeterminantUpsideDown(Hmc):
    def move(self, f, q, G):
        move = super().move(f, q, G)
        return move._replace(log_jacobian=-move.log_jacobian)


@refused(JACOBIAN, "varying")
class DeterminantOfM(Euler):
    def move(self, f, q, G):
        move = super().move(f, q, G)
        return move._replace(log_jacobian=log_det(f.M(q)) - log_det(f.M(move.q)))


@refused(JACOBIAN)
class RatioWrongFarBeyondTheOrder(Hmc):
    def move(self, f, q, G):
        move = super().move(f, q, G)
        return move._replace(log_jacobian=f.dt**6 * (f.V(move.q) - f.V(q)) / 1000)


@refused(r"rule none, but the order is 0\. In d = 1.*M1", "varying")
class NoDivM(Euler):
    def drift(self, f, q):
        return -f.beta * (f.M(q) @ f.gradient(q))


@refused(r"but the order is 0\. In d = 2", "varying")
class TransposedFactor(Euler):
    def factor(self, f, q):
        return f.B(q).T


@refused(INVOLUTION + ".* d = 2", "varying")
class TransposedOnTheWayBack(Hmc):
    def move(self, f, q, G):
        move = super().move(f, q, G)
        return move._replace(G=inverse(f.B(move.q).T) @ (f.B(move.q) @ move.G))


@refused(r"rule barker, but the order is 1\. In d = 2", "varying")
class MisplacedIndex(Rescaled):
    def slope(self, f, q):
        return contract("abc->acb", super().slope(f, q))


@refused(r"rule barker, but the order is 1\. In d = 1", "varying")
class NoSlopeTerms(Rescaled):
    def slope(self, f, q):
        return 0 * f.gradient_M(q)


@refused(INVOLUTION)
class NoMomentumFlip(Hmc):
    def move(self, f, q, G):
        move = super().move(f, q, G)
        return move._replace(G=-move.G)


@refused(INVOLUTION)
class ReverseDriftAtTheOldPoint(Scheme):
    def move(self, f, q, G):
        return Move(q + f.h * G + f.dt * f.F(q), -G - f.h * f.F(q))


@refused(INVOLUTION)
class MidpointLeftUnsolved(Midpoint):
    def move(self, f, q, G):
        centre = q + f.h / 2 * G + f.dt / 2 * f.F(q + f.h / 2 * G)
        return Move(2 * centre - q, -G - f.h * f.F(centre))


@refused(INVOLUTION)
class BackwardEuler(Midpoint):
    def move(self, f, q, G):
        q_new = f.solve(lambda x: q + f.h * G + f.dt * f.F(x), guess=q)
        return Move(q_new, -G - f.h * f.F(q_new))


@refused(JACOBIAN)
class TrapezoidWithNoJacobian(Midpoint):
    def move(self, f, q, G):
        q_new = f.solve(lambda x: q + f.h * G + f.dt / 2 * (f.F(q) + f.F(x)), guess=q)
        return Move(q_new, -G - f.h / 2 * (f.F(q) + f.F(q_new)))


@refused(r"claims order 2 for the bias under the rule none, but the order is 1")
class WeakCorrectionOfTheWrongSign(MidpointWeak2):
    def force(self, f, q):
        return f.F(q) + f.dt * f.beta / 4 * f.gradient_laplacian(q)


@refused(r"claims order 2 for the bias under the rule barker, but the order is 1.*V2")
class ClaimsTooMuch(Euler):
    orders = Orders(barker="2")


@refused(r"claims order 2 for .* metropolis, but the order is 3/2.*\|α\|")
class ForgetsTheKink(Hmc):
    orders = Orders(metropolis="2")


@refused("claims order 3/2 for α, but the order is 5/2")
class ClaimsTooLittle(Modified):
    orders = Orders(alpha="3/2")


@refused("does not follow the dynamics")
class NoiseWithoutTheTwo(GaussianScheme):
    def drift(self, f, q):
        return f.F(q)

    def factor(self, f, q):
        return cholesky(f.identity / 2)


@pytest.mark.parametrize(("scheme", "mobility", "message"), FAULTS)
def test_a_fault_is_refused_even_for_a_model_in_one_dimension(scheme, mobility, message):
    with pytest.raises(VerificationError, match=message):
        prove(scheme, mobility, 1)


@pytest.mark.parametrize(
    ("scheme", "mobility"),
    [(LaplacianForHessian, "identity"), (TransposedFactor, "varying"), (MisplacedIndex, "varying")],
)
def test_some_faults_are_invisible_in_one_dimension(scheme, mobility):
    proof = make_proof(scheme(), trace_scheme(scheme(), mobility), [1])
    assert proof.order("alpha") == scheme()._claims(mobility).of("alpha")


def test_a_fault_in_the_drift_that_all_schemes_share(monkeypatch):
    monkeypatch.setattr(Fields, "F", lambda f, q: -f.beta * (f.M(q) @ f.gradient(q)) - f.div_M(q))
    with pytest.raises(VerificationError, match="rule none, but the order is 0"):
        prove("euler", "varying", 1)


def test_a_rule_without_detailed_balance(monkeypatch):
    wrong = rules.RuleFormula(sympy.Rational(1, 2), sympy.tanh(rules.ALPHA) / 2)
    monkeypatch.setitem(rules.FORMULAS, "barker", wrong)
    monkeypatch.setattr(bias, "_branch_derivative", bias._branch_derivative.__wrapped__)
    monkeypatch.setattr(gate, "is_balanced", bias.is_balanced.__wrapped__)
    with pytest.raises(VerificationError, match="the rule barker is not exact"):
        prove("euler", "identity", 1)


def test_a_wrong_derivative(monkeypatch):
    monkeypatch.setitem(differentiate.RULES, "sin", differentiate.RULES["cos"])
    with pytest.raises(VerificationError, match="gradient"):
        verify(Model(V="q**4 + sin(q)"), "euler")
