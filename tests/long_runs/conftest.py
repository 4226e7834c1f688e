import itertools
import pickle

import numpy as np
import pytest

from genscheme.execution import progress, session
from support import reference_sampler


@pytest.fixture(scope="session")
def sampler():
    """Two dimensions, β = 0.8 and a full M that varies."""
    return reference_sampler("egg_crate_mobility")


@pytest.fixture(scope="session")
def pickled_sampler(sampler, tmp_path_factory):
    """Another process loads this far sooner than it would import SymPy."""
    path = tmp_path_factory.mktemp("sampler") / "sampler.pickle"
    path.write_bytes(pickle.dumps(sampler))
    return path


@pytest.fixture
def after_slice(monkeypatch):
    """after_slice(n, action) acts once, after the n-th slice from now. No clock sizes them."""
    monkeypatch.setattr(session, "next_size", lambda size, *_: 3 * size + 1)

    def arm(n, action):
        count = itertools.count(1)
        monkeypatch.setattr(progress.Meter, "update", lambda *_: next(count) == n and action())

    return arm


@pytest.fixture(scope="session")
def assert_same():
    def check(run, expected):
        assert run.to_dict() == expected.to_dict()
        np.testing.assert_array_equal(run.final_positions, expected.final_positions, strict=True)
        np.testing.assert_array_equal(run.positions, expected.positions, strict=True)

    return check
