"""The exact D and the quadrature at a finite Δt, against independent values."""

from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest
from scipy.special import i0
from sympy import cos, pi, symbols

import genscheme
from genscheme.studies.solvers.quadrature import quadrature
from support import MODELS, reference_sampler, reference_table

TABLE = {
    key: list(rows)
    for key, rows in groupby(reference_table("finite_step"), lambda r: (r["model"], r["scheme"]))
}


@pytest.mark.parametrize("name", [name for name, entry in MODELS.items() if "D" in entry])
def test_the_exact_tensor_matches_the_reference(name):
    result = genscheme.diffusion(reference_sampler(name), method="exact")
    expected = MODELS[name].get("tensor", [[MODELS[name]["D"]]])
    np.testing.assert_allclose(result.tensor, expected, atol=1e-7, rtol=0)
    assert result.exact == result.D.value == pytest.approx(MODELS[name]["D"], abs=1e-7)


@pytest.mark.parametrize("beta", [0.01, 3, 200])
def test_the_exact_value_keeps_its_digits_at_any_temperature(beta):
    result = genscheme.diffusion(reference_sampler("cosine"), method="exact", beta=beta)
    assert result.exact == pytest.approx(i0(beta) ** -2, rel=1e-9, abs=0)


def test_a_sheared_product_in_three_dimensions_has_the_sheared_tensor():
    """In u = Sq, with M = (SᵀS)⁻¹, the three coordinates diffuse independently."""
    q, S = symbols("x y z"), np.array([[1, 0, 0], [1, 1, 0], [0, 0, 0.5]])
    depths, inverse = np.array([1, 0.5, 0.8]), np.linalg.inv(S)
    waves = (q[0], q[0] + q[1], q[2] / 2)
    V = sum(depth * cos(2 * pi * u) for depth, u in zip(depths, waves, strict=True))
    model = genscheme.Model(V, q, (inverse @ inverse.T).tolist(), period=[1, 1, 2], beta=1.2)
    expected = inverse @ np.diag(i0(1.2 * depths) ** -2) @ inverse.T
    found = genscheme.diffusion(model, "euler", method="exact").tensor
    np.testing.assert_allclose(found, expected, atol=1e-7)


@pytest.mark.parametrize(("name", "scheme"), TABLE)
def test_quadrature_matches_every_row_of_the_table(name, scheme):
    for row in TABLE[name, scheme]:
        sampler = reference_sampler(name, scheme).with_values(rule=row["rule"])
        dynamics = replace(sampler._dynamics, dt=float(row["dt"]))
        limits, _ = quadrature(dynamics)
        found = {
            "rejection": limits.rejection,
            "einstein": limits.einstein,
            "green_kubo": limits.green_kubo(dynamics),
            "green_kubo_plain": limits.green_kubo(dynamics, plain=True),
        }
        for key, value in found.items():
            assert value.item() == pytest.approx(float(row[key]), abs=1e-5), (row, key)


def test_quadrature_in_two_dimensions_extrapolates_to_the_exact_tensor():
    sampler = reference_sampler("egg_crate", "hmc", "barker")
    result = genscheme.diffusion(sampler, dt=[4e-5, 2e-5], method="quadrature")
    limits = [row for row in result.rows() if row["method"] == "quadrature" and not row["dt"]]
    assert [row["estimator"] for row in limits] == ["green-kubo", "einstein"]
    for row in limits:
        miss = np.abs(np.subtract(row["tensor"], MODELS["egg_crate"]["tensor"])).max()
        assert miss < 2e-8  # the reference has eight decimals


@pytest.mark.parametrize(
    ("name", "scheme", "rule", "order"),
    [
        ("ratchet", "euler", "metropolis", "1"),
        ("ratchet", "hmc", "gidas:2", "3/2"),
        ("ratchet_mobility", "hmc", "metropolis", "1/2"),
        ("ratchet_mobility", "rescaled", "barker", "2"),
    ],
)
def test_extrapolation_uses_the_proven_order_and_bounds_its_own_error(name, scheme, rule, order):
    sampler = reference_sampler(name, scheme, rule)
    result = genscheme.diffusion(sampler, dt=[2e-4, 1e-4], method="quadrature")
    *_, finest, limit = (row for row in result.rows() if row["estimator"] == "einstein")
    left, before = (abs(row["value"] - MODELS[name]["D"]) for row in (limit, finest))
    assert limit["order"] == order
    assert left < before / 3
    # The rejections of rescaled do not vanish as its bias does, and count against it.
    assert left < limit["bias"] < (10 if scheme == "rescaled" else 2) * before
