"""geodesic and shadow, compiled: against independent formulas, quadrature and exact averages."""

from dataclasses import replace

import numpy as np
import pytest
import sympy

import genscheme
from genscheme.studies.solvers.quadrature import quadrature
from support import MODELS, assert_within_errors, reference_model, reference_sampler

BETA, DT = 1.7, 0.02


def solved(sampler, dt):
    dynamics = replace(sampler._dynamics, dt=dt)
    limits, _ = quadrature(dynamics)
    return {"einstein": limits.einstein, "green-kubo": limits.green_kubo(dynamics)}


@pytest.mark.parametrize(
    ("name", "scheme", "rule", "dt", "einstein", "green_kubo"),
    [
        ("cosine_mobility", "geodesic", "barker", 4e-3, -5.0e-4, -3.6e-4),
        ("cosine_mobility", "geodesic", "barker", 1e-3, -1.5e-5, -1.8e-5),
        ("cosine", "shadow", "metropolis", 8e-3, -9.5e-3, -2.9e-2),
        ("cosine", "shadow", "metropolis", 4e-3, -1.4e-3, -7.1e-3),
    ],
)
def test_quadrature_gives_the_reference_biases(name, scheme, rule, dt, einstein, green_kubo):
    found = solved(reference_sampler(name, scheme, rule), dt)
    biases = [value.item() - MODELS[name]["D"] for value in found.values()]
    assert biases == pytest.approx([einstein, green_kubo], rel=0.035)  # they have two digits


@pytest.mark.filterwarnings("ignore::genscheme.GenSchemeWarning")
@pytest.mark.parametrize(
    ("name", "scheme", "rule", "dt"),
    [("cosine_mobility", "geodesic", "barker", 0.03), ("cosine", "shadow", "metropolis", 0.008)],
)
def test_chains_agree_with_quadrature(name, scheme, rule, dt):
    sampler = reference_sampler(name, scheme, rule)
    expected = solved(sampler, dt)
    result = genscheme.diffusion(sampler, dt=dt, steps=30_000, chains=256, seed=1, exact=False)
    for row in result.rows():
        estimate = genscheme.Estimate(row["value"], row["stderr"])
        assert_within_errors(estimate, expected[row["method"]].item())
        assert estimate.stderr < 0.02 * estimate.value


@pytest.mark.filterwarnings("ignore::genscheme.GenSchemeWarning")
@pytest.mark.parametrize(("dt", "least_rejected"), [(0.02, 0.28), (0.1, 0.5)])
def test_means_are_right_with_a_full_mobility_at_a_large_step(dt, least_rejected):
    sampler = reference_sampler("egg_crate_mobility", "geodesic")
    run = sampler.sample(dt, 10_000, 256, warmup=500, seed=1, store=False)
    x, y = 2 * np.pi * (np.indices((64, 64)) + 0.5) / 64
    V = np.cos(x) + np.cos(y) / 2 + 0.7 * np.cos(x + y)
    assert run.rejection_rate.value > least_rejected
    assert run.trouble["failed_solves"].count > (10_000 if dt == 0.1 else 0)
    assert run.means["V"].stderr < 3e-3
    assert_within_errors(run.means["V"], np.average(V, weights=np.exp(-0.8 * V)))


def test_the_bias_of_the_tensor_falls_with_slope_two():
    sampler = reference_sampler("egg_crate_mobility", "geodesic", "barker")
    exact = genscheme.diffusion(reference_model("egg_crate_mobility"), "geodesic", method="exact")
    coarse, fine = solved(sampler, 2e-4), solved(sampler, 1e-4)
    for name in coarse:
        sizes = [np.linalg.norm(found[name] - exact.tensor) for found in (coarse, fine)]
        assert np.log2(sizes[0] / sizes[1]) == pytest.approx(2, abs=0.15)


def geodesic_move(V, M, q, start, G):
    """From the textbook Christoffel symbols of M⁻¹, with dense matrices."""
    slope = sympy.derive_by_array(M, q)
    arrays = [sympy.derive_by_array(V, q), M, slope, sympy.derive_by_array(slope, q)]
    evaluate = sympy.lambdify([q], [V, *(array.tolist() for array in arrays)], cse=True)
    h, identity = np.sqrt(2 * DT), np.eye(len(q))

    def at(point):
        energy, gradient, M, dM, ddM = (np.array(x, float) for x in evaluate(point))
        metric = np.linalg.inv(M)
        dg = -metric @ dM @ metric
        gamma = np.einsum("ic,abc->iab", M, dg + dg.transpose(1, 0, 2) - dg.transpose(1, 2, 0)) / 2
        F = -BETA * M @ gradient + np.einsum("jij->i", dM)
        ageing = np.einsum("k,kij->ij", F, dM) + np.einsum("ab,abij->ij", M, ddM)
        M1 = np.einsum("iab,jcd,ac,bd->ij", gamma, gamma, M, M) - ageing / 2
        C = np.linalg.cholesky(M + DT * M1 + DT**2 * M1 @ metric @ M1 / 2)
        return energy, C, gamma, M @ (np.einsum("ab,kba->k", metric, dM) / 2 - BETA * gradient)

    energy, C, *_ = at(start)
    v = C @ G
    *_, gamma, force = at(start + h * v / 2)
    w = np.linalg.solve(identity + h * gamma @ v, v + h * force)
    end = start + h * (v + w) / 2
    energy_new, C_new, *_ = at(end)
    back = np.linalg.solve(C_new, w)
    after, before, old, new = np.linalg.det(
        [identity - h * gamma @ w, identity + h * gamma @ v, C, C_new]
    )
    ratio = np.log(after / before * old / new)
    return end, BETA * (energy_new - energy) + (back @ back - G @ G) / 2 - ratio


@pytest.mark.parametrize(("structure", "d"), [("scalar", 5), ("diagonal", 3), ("full", 2)])
def test_each_structure_of_the_mobility_gives_the_same_map(structure, d):
    q = sympy.symbols(f"q:{d}")
    V = sum(x**2 for x in q) + sympy.cos(q[0] - 2 * q[1])
    entries = [1 + sympy.sin(q[i] + 2 * q[i - 1]) / 3 for i in range(d)]
    M = sympy.diag(*([entries[0] + q[2 % d] ** 2 / 5] * d if structure == "scalar" else entries))
    if structure == "full":
        M[0, 1] = M[1, 0] = sympy.cos(q[0]) / 4
    sampler = genscheme.build(genscheme.Model(V=V, q=q, M=M, beta=BETA), "geodesic")
    start, G = np.random.default_rng(1).standard_normal((2, d))
    proposal, alpha = sampler.propose(start, G, DT)
    expected, expected_alpha = geodesic_move(V, M, q, start, G)
    assert proposal[0] == pytest.approx(expected, abs=1e-12)
    assert alpha[0] == pytest.approx(expected_alpha, abs=1e-11)
    sources = sampler._dynamics.kernel.design.sources["geodesic.pyx"]
    assert ("lu(" in sources) == (structure != "scalar")
