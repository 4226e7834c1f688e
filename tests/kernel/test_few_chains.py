"""Few chains move to a build with fewer lanes, which must change none of their bits."""

import numpy as np
import pytest

from genscheme.toolchain import narrowing
from genscheme.toolchain.kernels import _narrow
from support import reference_sampler

pytestmark = pytest.mark.filterwarnings("ignore::genscheme.GenSchemeWarning")


@pytest.fixture
def sampler(monkeypatch):
    """One whose kernel has no narrow build yet, and no patience."""
    sampler = reference_sampler("egg_crate_mobility", "hmc", "gidas:2")
    kernel = sampler._dynamics.kernel
    monkeypatch.setattr(narrowing, "PATIENCE", 0)
    own = sampler.with_values()
    fresh = narrowing.NarrowingKernel(kernel.design, kernel.path, kernel.simd, _narrow)
    object.__setattr__(own._dynamics, "kernel", fresh)
    return own


def path(sampler, chains):
    return sampler.sample(0.05, 601, chains, warmup=13, seed=3).positions


def test_a_lone_chain_moves_to_fewer_lanes_and_keeps_its_path(sampler, monkeypatch):
    kernel, among_many = sampler._dynamics.kernel, path(sampler, 40)[:1]
    assert np.array_equal(path(sampler, 1), among_many)
    narrow, calls = kernel.narrowed(1), []
    assert narrow.lanes < kernel.lanes and kernel.narrowed(40) is kernel
    call = narrow.call
    monkeypatch.setattr(narrow, "call", lambda *a, **k: (calls.append(a), call(*a, **k)))
    assert np.array_equal(path(sampler, 1), among_many)
    assert calls


def test_without_a_compiler_a_lone_chain_goes_on(sampler, monkeypatch):
    monkeypatch.setenv("CXX", "none")
    kernel = sampler._dynamics.kernel
    assert np.array_equal(path(sampler, 1), path(sampler, 40)[:1])
    assert kernel.narrowed(1) is kernel
