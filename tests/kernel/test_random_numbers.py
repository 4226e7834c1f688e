from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from genscheme.kernel.streams import counter_at, seed_streams
from support import reference_sampler

pytestmark = pytest.mark.filterwarnings("ignore::genscheme.GenSchemeWarning")


def drawn_noise(chains, steps, seed):
    """The G of each step, of shape (steps, 2, chains), and the state before and after."""
    dynamics = replace(reference_sampler("egg_crate_mobility")._dynamics, dt=0.01)
    state = dynamics.new_chains(np.zeros((2, chains)), seed)
    before, noise = state["stream"].copy(), np.empty((steps, 2, chains))
    dynamics.advance(state, 0, steps, thin=1, noise_sums=noise)
    return noise, before, state["stream"]


def numpy_stream(state):
    generator = np.random.SFC64()
    words = np.array([*state, counter_at(0, 2)], dtype=np.uint64)
    generator.state = {**generator.state, "state": {"state": words}}
    return generator


@pytest.mark.parametrize("chains", [1, 19])
def test_the_stream_is_numpys_sfc64(chains):
    noise, before, after = drawn_noise(chains, 1000, seed=7)
    for chain in range(chains):
        generator = numpy_stream(before[:, chain])
        words = generator.random_raw(3000).reshape(500, 6)
        assert generator.state["state"]["state"].tolist() == [*after[:, chain], counter_at(1000, 2)]

        # The normals are Box–Muller's, from these very words, to rounding.
        radius = np.sqrt(-2 * np.log(1 - (words[:, 0:4:2] >> 12) / 2**52))
        bits = words[:, 1:4:2]
        angle = ((bits >> 12) / 2**52 - 0.5) * np.pi / 2
        angle = np.where(bits & 2, np.pi / 2 - angle, angle) + np.pi * (bits & 1)
        assert noise[0::2, :, chain] == pytest.approx(radius * np.cos(angle), abs=1e-14)
        assert noise[1::2, :, chain] == pytest.approx(radius * np.sin(angle), abs=1e-14)


def test_seeds_chains_and_purposes_have_distinct_streams():
    states = [seed_streams(seed, 0, 500, purpose) for seed in (0, 1) for purpose in (0, 1)]
    assert len(np.unique(np.concatenate(states))) == 4 * 3 * 500
    assert np.array_equal(seed_streams(1, 123, 7), states[2][:, 123:130])


@pytest.fixture(scope="module")
def normals():
    return drawn_noise(1024, 8000, seed=11)[0]


def test_normals_have_gaussian_moments(normals):
    power = np.ones(normals.size)
    for k in range(1, 7):
        power *= normals.ravel()
        variance = stats.norm.moment(2 * k) - stats.norm.moment(k) ** 2
        assert abs(power.mean() - stats.norm.moment(k)) < 4.5 * np.sqrt(variance / power.size)


@pytest.mark.parametrize("level", [2, 3, 4, 4.5])
def test_normals_have_both_tails(normals, level):
    for count in (np.sum(normals > level), np.sum(normals < -level)):
        assert stats.binomtest(count, normals.size, stats.norm.sf(level)).pvalue > 1e-5


@pytest.mark.parametrize(("axis", "lag"), [(0, 1), (0, 2), (0, 32), (1, 1), (2, 1), (2, 8)])
def test_normals_are_independent_across_steps_coordinates_and_chains(normals, axis, lag):
    cells = np.searchsorted(stats.norm.ppf(np.arange(1, 12) / 12), normals[:2048])
    pairs = np.moveaxis(cells, axis, 0).reshape(cells.shape[axis] // (2 * lag), 2, lag, -1)
    counts = np.bincount((12 * pairs[:, 0] + pairs[:, 1]).ravel())
    assert stats.chisquare(counts).pvalue > 1e-5


@pytest.mark.parametrize(
    ("model", "scheme"),
    [("egg_crate_mobility", "hmc"), ("cosine", "euler"), ("egg_crate", "midpoint"),
     ("egg_crate", "modified-exp")],
)  # fmt: skip
def test_a_chain_depends_on_its_seed_and_index_alone(model, scheme):
    def positions(chains, threads, seed=3):
        sampler = reference_sampler(model, scheme, "gidas:2")
        return sampler.sample(0.05, 601, chains, warmup=13, seed=seed, threads=threads).positions

    many = positions(1000, 1)
    assert np.array_equal(many, positions(1000, 2))
    assert np.array_equal(many[:7], positions(7, 2))
    assert np.array_equal(many[:1], positions(1, 1))
    assert not np.array_equal(many[:1], positions(1, 1, seed=4))
    assert len(np.unique(many[:, -1, 0])) > 900


def test_a_tuned_chain_does_not_depend_on_the_number_of_chains():
    few, many = (reference_sampler("cosine").sample(None, 50, n, seed=1) for n in (3, 100))
    assert few.dt == many.dt
    assert np.array_equal(few.positions, many.positions[:3])
