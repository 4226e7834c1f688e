"""Each check between a declaration and a running kernel catches a planted fault."""

from dataclasses import replace

import numpy as np
import pytest
import sympy

import genscheme
from genscheme.expr import arithmetic
from genscheme.kernel.buffers import Buffer
from genscheme.models.particles.energy import radial, sums, terms
from genscheme.models.particles.gate.probes import idle_pairings
from genscheme.toolchain.kernels import kernel_for
from particle_systems import charge, charge1, charge2, electrolyte_sampler, r, x
from support import check_fields

ALL = {"V", "gradient", "hessian", "gradient_laplacian", "M", "observables"}


def small(box=3.0):
    return genscheme.Particles(
        {"A": {"count": 4, "charge": 1}, "B": {"count": 3, "charge": -2, "mobility": 0.4}},
        [box] * 3,
        0.3 / r**6 + charge1 * charge2 * sympy.exp(-r) / r,
        cutoff=1.5,
        truncation="smoothed",
        bonds=[(0, 5, (r - 1) ** 4)],
        external=charge * sympy.cos(2 * sympy.pi * x / box),
    ).with_moves("all")


def test_right_fields_pass():
    assert check_fields(small(), ALL)["worst_error"] < 1e-13


@pytest.mark.parametrize(
    ("function", "field"),
    [
        ("energy", "energy"),
        ("slope", "gradient"),
        ("stiffness", "hessian"),
        ("curvature", "hessian"),
        ("third", "gradient_laplacian"),
    ],
)
def test_a_wrong_pair_function_is_caught(function, field, monkeypatch):
    right = radial.Radial.functions

    def wrong(self, fields):
        found = right(self, fields)
        if function in found:
            found[function] = radial.Node("mul", arithmetic.constant(1 + 1e-7), found[function])
        return found

    monkeypatch.setattr(radial.Radial, "functions", wrong)
    with pytest.raises(genscheme.VerificationError, match=f"derived {field} differs"):
        check_fields(small(), ALL)


def test_numbers_of_the_wrong_species_are_caught(monkeypatch):
    right = terms.families

    def wrong(*arguments):
        return [replace(family, data=family.data[::-1]) for family in right(*arguments)]

    monkeypatch.setattr(terms, "families", wrong)
    with pytest.raises(genscheme.VerificationError):
        check_fields(small(), ALL)


def test_pairs_left_out_of_the_sum_are_caught(monkeypatch):
    model, right = small(), sums.neighbours
    monkeypatch.setattr(sums, "neighbours", lambda at, box, reach: right(at, box, 0.85 * reach))
    with pytest.raises(genscheme.VerificationError, match=r"force on particle|sum"):
        check_fields(model, ALL)


def test_a_dilute_system_is_probed_where_its_particles_interact():
    model = small(box=40.0)
    assert idle_pairings(model._fields, np.reshape(model.start, (-1, 3)))
    assert check_fields(model, ALL)["pairs_of_species_out_of_range"] == []


def test_a_kernel_that_skips_one_particle_fails_its_self_check():
    design = electrolyte_sampler()._dynamics.kernel.design
    spans = design.buffers["SPANS_2"].array()
    assert spans[-1].tolist() == [108, 216, 108, 216]
    spans[-1, -1] = 215
    with pytest.raises(genscheme.VerificationError, match="failed its self-check"):
        kernel_for(replace(design, buffers=design.buffers | {"SPANS_2": Buffer.of("int", spans)}))
