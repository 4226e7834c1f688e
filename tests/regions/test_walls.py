"""Reflecting walls keep the Gibbs measure, and do not slow the dynamics."""

import warnings
from functools import cache

import numpy as np
import pytest
from scipy.integrate import dblquad, quad
from sympy import Matrix, cos, log, pi, symbols

import genscheme
from genscheme import InputError, Model
from support import assert_within_errors

x, y = symbols("x y")
BETA, BOX, QUIET = 1.6, [(0, 1), (-0.5, 1)], {"progress": False, "store": False}
V = 2 * x - y + x * y + (x - y) ** 4
COUPLED = [[1, 0.6], [0.6, 0.8]]
VARYING = Matrix([[1 + x, (1 + x * y) / 2], [(1 + x * y) / 2, 1 + y**2]])


def plane(M, bounds):
    observables = {"xy": x * y, "corner": (1 - x) ** 6 * (y + 0.5) ** 6}
    return Model(V, [x, y], M, beta=BETA, bounds=bounds, observables=observables, start=[0.4, 0.3])


@cache
def gibbs_means(top):
    def integral(f):
        def weighted(y, x):
            return f(x, y) * np.exp(-BETA * (2 * x - y + x * y + (x - y) ** 4))

        return dblquad(weighted, 0, 1, -0.5 if top == 1 else -5, top)[0]

    means = {"x": lambda x, y: x, "y": lambda x, y: y, "xy": lambda x, y: x * y}
    means["corner"] = lambda x, y: (1 - x) ** 6 * (y + 0.5) ** 6
    return {name: integral(f) / integral(lambda x, y: 1) for name, f in means.items()}


@pytest.mark.parametrize(
    ("M", "bounds", "scheme"),
    [
        (COUPLED, BOX, "hmc"),
        (COUPLED, [(0, 1), None], "modified"),
        (VARYING, BOX, "hmc"),
        ([1 + x, 1 + (x * y) ** 2], BOX, "geodesic"),
    ],
    ids=["cornered", "slanted", "broken", "straight"],
)
def test_means_are_exact_where_many_steps_cross(M, bounds, scheme):
    """At this Δt a step is a third of the distance between the walls of x."""
    run = genscheme.build(plane(M, bounds), scheme).sample(0.05, 20_000, 256, seed=1, **QUIET)
    for name, expected in gibbs_means(1 if bounds[1] else 6).items():
        assert_within_errors(run.means[name], expected)


def test_a_slanted_fold_rejects_nothing_on_a_flat_floor():
    model = Model(0, [x, y], COUPLED, period=[1, None], bounds=(0, 0.5))
    run = genscheme.build(model, "hmc").sample(0.3, 2000, 32, seed=1, progress=False)
    assert run.rejection_rate.value < 1e-12
    assert run.positions[..., 1].min() >= 0
    assert run.positions[..., 1].max() <= 0.5
    # No flux crosses the walls, which leaves the Schur complement along the channel.
    found = genscheme.diffusion(model, "hmc", seed=1, steps=20_000, progress=False)
    (exact,) = (row for row in found.to_dict()["results"] if row["method"] == "exact")
    np.testing.assert_allclose(exact["tensor"], [[1 - 0.6**2 / 0.8, 0], [0, 0]], atol=1e-9)
    assert_within_errors(found.D, exact["value"])


@pytest.mark.parametrize("until", ["x > 0.7", "x > 1"])
def test_a_passage_from_a_wall(until):
    """The second target is the other wall."""
    model = Model(x, M=1 + x, beta=BETA, bounds=(0, 1))
    with warnings.catch_warnings(action="error"):
        found = genscheme.passage(model, until=until, paths=15_000, seed=2, progress=False)
    time = quad(lambda y: np.expm1(BETA * y) / BETA / (1 + y), 0, float(until[4:]))[0]
    rows = {row["method"]: row for row in found.rows() if row["quantity"] == "passage_time"}
    assert rows["exact"]["value"] == pytest.approx(time, rel=1e-6)
    answer = found.to_dict()["answer"]
    assert abs(answer["value"] - time) < 4.5 * answer["stderr"] + answer["bias"] < 0.08 * time


def test_the_energy_is_infinite_beyond_a_wall_and_the_proposal_is_folded():
    sampler = genscheme.build(Model(x, M=1 + x, beta=BETA, bounds=(0, 1)), "geodesic")
    assert sampler.energy([[-0.1], [0.25], [1.5]]).tolist() == [np.inf, 0.25, np.inf]
    proposals, _ = sampler.propose(np.full((50, 1), 0.5), np.linspace(-9, 9, 50)[:, None], 0.02)
    assert ((proposals >= 0) & (proposals <= 1)).all()
    with pytest.raises(InputError, match="beyond a wall"):
        sampler.sample(start=[2.0])


def test_a_checkpoint_knows_its_walls(tmp_path):
    def run(bounds):
        sampler = genscheme.build(Model(x, M=1 + x, beta=BETA, bounds=bounds), "geodesic")
        sampler.sample(0.01, 3000, 64, seed=1, checkpoint=tmp_path / "run.ckpt", **QUIET)

    run((0, 1))
    with pytest.raises(InputError, match=r"bounds is 0.0,1.0 there and 0.0,2.0 here"):
        run((0, 2))


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"bounds": (1, 0)}, "the lower one first"),
        ({"bounds": [(0, 1)] * 3}, "for each of the 2 coordinates"),
        ({"bounds": 1}, r"must be \(low, high\)"),
        ({"bounds": {"z": (0, 1)}}, "z, which is no coordinate"),
        ({"bounds": (0, "wide")}, "a bound must be a finite real number"),
        ({"bounds": [(0, 1), None], "period": [1, None]}, "x is periodic and has bounds"),
        ({"bounds": (0, 1), "start": [2, 0]}, "beyond a wall"),
        ({"M": [1, y]}, "put a wall there with bounds"),
    ],
)
def test_bad_walls_are_refused(settings, said):
    with pytest.raises(InputError, match=said):
        Model(cos(2 * pi * x) + y**2, [x, y], **settings)


def test_a_tuned_step_reaches_into_the_layer_at_a_steep_wall():
    """At the Δt that the mean acceptance suggests, the mean of V is a standard error too low."""
    sampler, runs = genscheme.build(Model(x - log(x), bounds=(0, None))), 16
    with warnings.catch_warnings(action="ignore"):
        means = [sampler.sample(seed=seed, **QUIET).means["V"] for seed in range(runs)]
    scores = [(mean.value - 1 - np.euler_gamma) / mean.stderr for mean in means]
    assert abs(np.mean(scores)) < 4 / np.sqrt(runs)


@pytest.mark.parametrize(
    ("power", "said"),
    [(0.3, "falls to −∞ at the wall x = 0"), (-0.5, "so steep at the wall x = 0")],
)
def test_a_layer_that_biases_the_means_is_named(power, said):
    """The density is that of a gamma law, whose mean is (1 − power)/β."""
    a = symbols("a")
    model = Model(x + a * log(x), bounds=(0, None), beta=2, parameters={a: power / 2})
    with pytest.warns(genscheme.GenSchemeWarning) as caught:
        mean = genscheme.build(model).sample(0.3, 4000, 4096, seed=1, store=False).means["x"]
    assert any(said in str(warning.message) for warning in caught)
    assert abs(mean.value - (1 - power) / 2) > 3 * mean.stderr
