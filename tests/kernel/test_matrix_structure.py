"""Banded, diagonal and dense matrices beyond four dimensions, against dense NumPy formulas."""

import numpy as np
import pytest
import sympy
from scipy.linalg import expm

import genscheme
from support import assert_within_errors

D, BETA, DT = 7, 1.7, 0.02
q = sympy.symbols(f"q:{D}")
V = sum(x**4 / 4 + x**2 for x in q) + sum(sympy.cos(q[i] - 2 * q[i + 1]) / 5 for i in range(D - 1))
MOBILITIES = {
    "identity": sympy.eye(D),
    "banded": sympy.Matrix(D, D, lambda i, j: [1 + i / 4, 0.4, 0][min(abs(i - j), 2)]),
}


def derivatives(M):
    gradient = sympy.Matrix([V]).jacobian(q)
    hessian = gradient.jacobian(q)
    third = sympy.Matrix([(M * hessian).trace()]).jacobian(q)
    return sympy.lambdify([q], [V, list(gradient), hessian, list(third)])


def gaussian_move(scheme, M, start, G):
    B, fields, identity = np.linalg.cholesky(np.array(M, float)), derivatives(M), np.eye(D)

    def proposal_law(point):
        energy, gradient, hessian, third = fields(point)
        gradient, hessian, third = B.T @ gradient, B.T @ hessian @ B, B.T @ third
        step = -DT * BETA * gradient + DT**2 * BETA * (third - BETA * hessian @ gradient) / 6
        sigma = DT * BETA * hessian / 3
        factor = {
            "modified": np.linalg.inv(np.linalg.cholesky(identity + sigma)).T,
            "modified-linear": identity - sigma / 2,
            "modified-exp": expm(-sigma / 2),
        }[scheme]
        return energy, point + B @ step, np.sqrt(2 * DT) * B @ factor

    energy, mean, factor = proposal_law(start)
    end = mean + factor @ G
    energy_new, mean_new, factor_new = proposal_law(end)
    back = np.linalg.solve(factor_new, start - mean_new)
    ratio = np.log(np.linalg.det(factor_new) / np.linalg.det(factor))
    return end, BETA * (energy_new - energy) + (back @ back - G @ G) / 2 + ratio


@pytest.mark.parametrize(
    ("scheme", "mobility"),
    [("modified", "banded"), ("modified-linear", "identity"), ("modified-exp", "identity")],
)
def test_modified_schemes(scheme, mobility):
    M = MOBILITIES[mobility]
    sampler = genscheme.build(genscheme.Model(V=V, q=q, M=M, beta=BETA), scheme)
    start, G = np.random.default_rng(1).standard_normal((2, D))
    proposal, alpha = sampler.propose(start, G, DT)
    expected, expected_alpha = gaussian_move(scheme, M, start, G)
    assert proposal[0] == pytest.approx(expected, abs=1e-12)
    assert alpha[0] == pytest.approx(expected_alpha, abs=1e-11)


@pytest.mark.parametrize(
    ("scheme", "M"),
    [
        ("midpoint", MOBILITIES["banded"]),
        ("rescaled", [1 + sympy.sin(q[i] + q[i - 1]) / 2 for i in range(D)]),
    ],
)
def test_equipartition(scheme, M):
    """E[q·∇V] = d/β under the Gibbs measure, whatever M is."""
    virial = sum(x * V.diff(x) for x in q)
    model = genscheme.Model(V=V, q=q, M=M, beta=BETA, observables={"virial": virial})
    run = genscheme.build(model, scheme, "barker").sample(0.03, 3000, 64, seed=1, store=False)
    assert run.means["virial"].stderr < 0.06
    assert_within_errors(run.means["virial"], D / BETA)
