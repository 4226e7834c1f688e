"""The compiled energies and forces against OpenMM, and against V written out term by term."""

import itertools
import warnings
from functools import cache

import numpy as np
import openmm
import pytest
import sympy

import genscheme
from genscheme import pipeline
from genscheme.core.cpu import supported_levels
from genscheme.schemes.language.program import trace_scheme
from genscheme.schemes.registry import find_scheme
from particle_systems import (
    charge,
    charge1,
    charge2,
    electrolyte,
    electrolyte_sampler,
    r,
    shaken,
    size1,
    size2,
    x,
    y,
    z,
)


def by_openmm(formula, names, particles, box, cutoff, points):
    system, force = openmm.System(), openmm.CustomNonbondedForce(formula)
    system.setDefaultPeriodicBoxVectors(*np.diag(box))
    force.setNonbondedMethod(force.CutoffPeriodic)
    force.setCutoffDistance(cutoff)
    for name in names:
        force.addPerParticleParameter(name)
    for values in particles:
        system.addParticle(1.0)
        force.addParticle(values)
    system.addForce(force)
    platform = openmm.Platform.getPlatformByName("Reference")
    context = openmm.Context(system, openmm.VerletIntegrator(1.0), platform)
    energies, gradients = [], []
    for point in points:
        context.setPositions(point.reshape(-1, 3))
        state = context.getState(getEnergy=True, getForces=True)
        energies.append(state.getPotentialEnergy()._value)
        gradients.append(-state.getForces(asNumpy=True)._value.ravel())
    return np.array(energies), np.array(gradients)


def assert_fields(sampler, points, energies, gradients):
    np.testing.assert_allclose(sampler.energy(points), energies, rtol=1e-10, atol=0)
    np.testing.assert_allclose(sampler.gradient(points), gradients, rtol=1e-10, atol=1e-10)


def electrolyte_by_openmm(points, bjerrum=1.75):
    formula = (
        f"(((size1 + size2)/2/r)^12 + {bjerrum}*charge1*charge2*exp(-0.7*r)/r)"
        " * w^5*(126 - 420*w + 540*w^2 - 315*w^3 + 70*w^4); w = min(1, (25 - r^2)/(25 - 16))"
    )
    ions = [(1, 0.9)] * 108 + [(-1, 1.1)] * 108
    return by_openmm(formula, ["charge", "size"], ions, [11] * 3, 5, points)


@pytest.mark.parametrize("moves", ["single", "all"])
def test_the_electrolyte_matches_openmm(moves):
    points, sampler = shaken(electrolyte(), 11, 0.45), electrolyte_sampler(moves=moves)
    assert_fields(sampler, points, *electrolyte_by_openmm(points))
    other = sampler.with_values(parameters={"bjerrum": 0.5})
    assert_fields(other, points, *electrolyte_by_openmm(points, bjerrum=0.5))


@pytest.mark.parametrize("level", ["avx2", "sse2"])
def test_narrower_vectors_pack_pairs_alike(level, monkeypatch):
    if level not in supported_levels():
        pytest.skip(f"this processor has no {level}")
    monkeypatch.setenv("GENSCHEME_SIMD", level)
    sampler, points = genscheme.build(electrolyte(), moves="all"), shaken(electrolyte(), 5, 0.45)
    assert sampler._dynamics.kernel.simd == level
    assert_fields(sampler, points, *electrolyte_by_openmm(points))


def test_a_mixture_with_its_own_cutoffs_matches_openmm():
    well = sympy.Symbol("well")
    sigma = (size1 + size2) / 2
    with pytest.warns(genscheme.GenSchemeWarning, match="pair energy jumps"):
        model = genscheme.Particles(
            {"A": {"count": 61, "size": 1.0}, "B": {"count": 24, "size": 0.8, "mobility": 2}},
            [5.0, 5.2, 5.6],
            4 * well * ((sigma / r) ** 12 - (sigma / r) ** 6),
            cutoff=2.5 * sigma,
            truncation="plain",
            parameters={well: 0.8},
        )
    formula = "step(2.5*s - r)*3.2*((s/r)^12 - (s/r)^6); s = (size1 + size2)/2"
    points = shaken(model, 9, 0.15)
    sizes = [(1.0,)] * 61 + [(0.8,)] * 24
    sampler = genscheme.build(model, "hmc", moves="all")
    assert_fields(sampler, points, *by_openmm(formula, ["size"], sizes, [5, 5.2, 5.6], 2.5, points))


BOX, CHARGES, MOBILITIES = (3, 3.5, 4), (1, 1, -2, -2), (1, 1, 0.4, 0.4)
stiffness = sympy.Symbol("stiffness")
PAIR = 0.3 / r**6 + charge1 * charge2 * sympy.exp(-r) / r
SPRING = stiffness * (r - 1) ** 2
FIELD = charge * sympy.cos(2 * sympy.pi * x / 3) * sympy.sin(sympy.pi * z / 2)


@cache
def four():
    """Every kind of term, and the same V as one formula in 12 coordinates."""
    q = sympy.Matrix(4, 3, sympy.symbols("q:12"))

    def distance(i, j):
        gaps = zip(q[i, :] - q[j, :], BOX, strict=True)
        return sympy.sqrt(sum((g - L * sympy.floor(g / L + sympy.S.Half)) ** 2 for g, L in gaps))

    def within_cutoff(formula, i, j):
        term = formula.subs({charge1: CHARGES[i], charge2: CHARGES[j], r: distance(i, j)})
        return sympy.Piecewise((term, distance(i, j) < 1.5), (0, True))

    def over_particles(formula):
        values = [(*q[i, :], CHARGES[i]) for i in range(4)]
        return sum(formula.subs(zip((x, y, z, charge), own, strict=True)) for own in values)

    pairs = list(itertools.combinations(range(4), 2))
    shifted = {ij: within_cutoff(PAIR - PAIR.subs(r, 1.5), *ij) for ij in pairs}
    wave = charge * sympy.cos(2 * sympy.pi * y / 3.5)
    parts = {
        "pair_energy": sum(shifted.values()),
        "pair_energy[A, A]": shifted[0, 1],
        "pair_energy[A, B]": sum(shifted[i, j] for i in (0, 1) for j in (2, 3)),
        "pair_energy[B, B]": shifted[2, 3],
        "bond_energy": SPRING.subs(r, distance(0, 2)) + SPRING.subs(r, distance(3, 2)),
        "external_energy": over_particles(FIELD),
        "virial": sum(within_cutoff(-r * PAIR.diff(r), *ij) for ij in pairs),
        "wave": over_particles(wave),
    }
    with warnings.catch_warnings(action="ignore"):
        particles = genscheme.Particles(
            {"A": {"count": 2, "charge": 1}, "B": {"count": 2, "charge": -2, "mobility": 0.4}},
            BOX,
            PAIR,
            cutoff=1.5,
            bonds=[(0, 2, SPRING), (3, 2, SPRING)],
            external=FIELD,
            observables={"virial": -r * PAIR.diff(r), "wave": wave},
            parameters={stiffness: 3},
            beta=1.3,
        )
        written = genscheme.Model(
            parts["pair_energy"] + parts["bond_energy"] + parts["external_energy"],
            list(q),
            M=np.repeat(MOBILITIES, 3).tolist(),
            period=BOX * 4,
            start=particles.start,
            parameters={stiffness: 3},
            observables=parts,
        )
    return particles, written


def test_four_particles_match_the_written_out_model_to_the_third_derivative():
    particles, written = four()
    assert particles.observables == written.observables
    points = shaken(particles, 200, 1.0)
    names = ["V", "gradient", "hessian", "gradient_laplacian", "M", "observables"]
    expected = written._derived.values(names, points, [3.0])
    found = genscheme.build(particles, "modified", moves="all")._dynamics.fields(points, *names)
    assert (expected["observables"] != 0).any(axis=0).all()
    for name in names:
        for ours, theirs in zip(found[name], expected[name], strict=True):
            np.testing.assert_allclose(ours, theirs, 0, 1e-10 * (1 + np.abs(theirs).max()))


def source_of(model, name="hmc"):
    scheme = find_scheme(name)
    program = trace_scheme(scheme, model._fields.mobility)
    return pipeline.emit(model, scheme, program).sources[f"{name}.pyx"]


@pytest.mark.parametrize("moves", ["single", "all"])
def test_the_code_does_not_grow_with_the_number_of_particles(moves):
    def polymer(count):
        return genscheme.Particles(
            {"head": {"count": count, "charge": 1}, "tail": {"count": 2 * count, "charge": -0.5}},
            [3 * count ** (1 / 3)] * 3,
            PAIR,
            truncation="smoothed",
            bonds=[(i, count + i, (r - 1) ** 2) for i in range(count)],
            external=charge * sympy.cos(2 * sympy.pi * x / (3 * count ** (1 / 3))),
        )

    small, large = (source_of(polymer(count).with_moves(moves)).splitlines() for count in (40, 320))
    assert len(large) <= len(small) + 4


def test_names_of_species_never_reach_the_code():
    def source(name):
        species = {name: 3, "other": 2}
        return source_of(genscheme.Particles(species, [4, 4], 1 / r**4, truncation="smoothed"))

    assert source('"\n#{x}\\') == source("plain")


@pytest.mark.parametrize("moves", ["single", "all"])
def test_a_position_that_is_not_finite_has_no_energy(moves):
    points = np.tile(electrolyte().start, (3, 1))
    points[0, 7], points[1, 640] = np.inf, np.nan
    assert np.isfinite(electrolyte_sampler(moves=moves).energy(points)).tolist() == [
        False,
        False,
        True,
    ]
