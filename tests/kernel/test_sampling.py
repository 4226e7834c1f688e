"""What `Sampler.sample` reports, and what it refuses."""

import pickle
import tracemalloc
import warnings

import numpy as np
import pytest
from scipy import special, stats
from sympy import cos, log, pi, symbols

import genscheme
from genscheme import GenSchemeWarning, InputError, RunError
from genscheme.plots.runs import exact_marginals
from support import MODELS, assert_within_errors, reference_sampler

x, y, a, k = symbols("x y a k")
quietly = pytest.mark.filterwarnings("ignore::genscheme.GenSchemeWarning")


@pytest.fixture(scope="module")
def cylinder():
    """Periodic along x; Gaussian about `a` along y, with variance 1/β; y > a − 40 only."""
    V = cos(pi * k * x) + (y - a) ** 2 / 2 + 1e-9 * log(y - a + 40)
    M = [[1, 0.3], [0.3, 0.8]]
    settings = {"period": [2, None], "beta": 2.5, "parameters": {a: 0, k: 1}}
    return genscheme.build(genscheme.Model(V, [x, y], M, observables={"y2": y**2}, **settings))


@quietly
@pytest.mark.parametrize("steps", [1, 5, 33, 1000])
def test_means_are_those_of_the_steps(cylinder, steps):
    run = cylinder.sample(0.1, steps, 5, warmup=7, seed=1)
    points = run.positions.reshape(-1, 2)
    assert run.positions.shape == (5, steps, 2)
    assert np.all((points[:, 0] >= 0) & (points[:, 0] < 2))
    values = [cylinder.energy(points), *points.T, points[:, 1] ** 2]
    assert list(run.means) == ["V", "x", "y", "y2"]
    assert [mean.value for mean in run.means.values()] == pytest.approx(np.mean(values, axis=1))


@quietly
def test_thinning_and_unwrapping_show_the_same_path(cylinder):
    full = cylinder.sample(0.3, 2000, 3, seed=1)
    thinned = cylinder.sample(0.3, 2000, 3, seed=1, thin=10, unwrapped=True)
    assert np.abs(thinned.positions[..., 0]).max() > 2
    assert thinned.positions[..., 0] % 2 == pytest.approx(full.positions[:, 9::10, 0])
    assert np.array_equal(thinned.positions[..., 1], full.positions[:, 9::10, 1])
    assert thinned.positions[:, -1] == pytest.approx(thinned.final_positions)
    assert thinned.means == full.means
    moved = np.any(np.abs(np.diff(full.positions, axis=1)) > 1e-12, axis=2)
    assert full.rejection_rate.value == pytest.approx(1 - moved.mean(), abs=1e-3)


@quietly
@pytest.mark.parametrize("chains", [1, 4, 64])
def test_error_bars_cover_the_truth(cylinder, chains):
    runs = [
        cylinder.sample(0.05, 20_000 // chains, chains, warmup=300, seed=seed, store=False)
        for seed in range(200)
    ]
    scores = np.array([(run.means["y2"].value - 0.4) / run.means["y2"].stderr for run in runs])
    assert np.sum(np.abs(scores) < 1.96) >= stats.binom.ppf(1e-5, 200, 0.94)
    assert abs(scores.std() - 1) < 4.5 / np.sqrt(400) + 0.05  # few batches widen it a little


def test_run_time_values_need_no_compiler(cylinder, monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    options = {"seed": 1, "store": False, "beta": 0.5, "parameters": {"a": 1e7}, "start": [1, 1e7]}
    without_model = genscheme.Sampler(cylinder._dynamics.kernel, cylinder._dynamics.model, "barker")
    run = without_model.sample(0.3, **options)
    assert_within_errors(run.means["y"], 1e7)
    # The variance survives a mean seven orders of magnitude above the spread.
    assert run.means["y"].ess * run.means["y"].stderr ** 2 == pytest.approx(2, rel=0.05)
    assert cylinder.beta == 2.5


@pytest.mark.parametrize("keeps_model", [True, False])
def test_a_parameter_may_not_break_the_period(cylinder, keeps_model):
    sampler = cylinder if keeps_model else pickle.loads(pickle.dumps(cylinder))
    assert sampler.with_values(parameters={"k": 2}).energy([0.5, 0]) == pytest.approx(-1)
    with pytest.raises(InputError, match="period"):
        sampler.with_values(parameters={"k": 1.5})


def test_proposals_outside_the_support_are_counted(cylinder):
    with pytest.warns(GenSchemeWarning) as caught:
        run = cylinder.sample(1000, 200, 8, warmup=0, seed=1)
    assert run.trouble["not_finite"].count > 100
    assert run.trouble["not_finite"].example[1] < -40
    assert np.isfinite(run.positions).all()
    assert any("NaN or infinite α and were rejected" in str(w.message) for w in caught)


def test_tuning_finds_a_step_at_any_scale(cylinder):
    for beta in (0.1, 1e6):
        run = cylinder.sample(steps=4000, seed=1, store=False, beta=beta, start=[0.9, 0])
        assert 0.2 < run.rejection_rate.value < 0.5
        assert_within_errors(run.means["y2"], 1 / beta)


@quietly
def test_a_model_in_si_units():
    """A bead in an optical trap: metres, joules and seconds."""
    beta, stiffness, period = 1 / 4.1e-21, 2e-5, 3e-8
    V = stiffness * x**2 / 2 + cos(2 * pi * y / period) / beta
    settings = {"beta": beta, "period": [None, period], "observables": {"x2": x**2}}
    sampler = genscheme.build(genscheme.Model(V, [x, y], M=4e-13, **settings), "midpoint")
    run = sampler.sample(seed=1, store=False)
    assert run.rejection_rate.value > 0.01
    assert run.trouble["failed_solves"].count < 0.003 * 256 * 10_000
    assert_within_errors(run.means["x2"], 1 / (beta * stiffness))
    assert_within_errors(run.means["V"], (0.5 - special.i1(1) / special.i0(1)) / beta)


def test_a_sound_run_gives_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        run = reference_sampler("egg_crate_mobility").sample(seed=1, store=False)
    assert run.means["V"].r_hat < 1.01
    assert_within_errors(run.means["V"], MODELS["egg_crate_mobility"]["mean_V"])


def test_unmixed_and_stuck_chains_are_named():
    with pytest.warns(GenSchemeWarning, match="have not mixed"):
        reference_sampler("cosine").sample(1e-6, 1000, seed=1, store=False)
    with pytest.warns(GenSchemeWarning, match="stuck"):
        reference_sampler("quartic").sample(0.1, 1000, 4, seed=1, start=10)


def test_a_short_warmup_is_noticed_even_when_r_hat_is_small(cylinder):
    with pytest.warns(GenSchemeWarning, match="still drifts"):
        run = cylinder.sample(0.1, 2000, 1024, warmup=0, seed=1, start=[1, 3], store=False)
    assert run.means["y"].r_hat < 1.05


def test_a_blow_up_is_reported_as_such():
    with pytest.raises(RunError, match="blew up"):
        reference_sampler("quartic", "euler", "none").sample(0.3, 5000, seed=1, store=False)


@quietly
def test_without_a_rule_the_bias_is_that_of_the_euler_scheme(cylinder):
    M, dt = np.array([[1, 0.3], [0.3, 0.8]]), 0.2
    sampler = cylinder.with_values(rule="none", parameters={"k": 0})
    run = sampler.sample(dt, seed=1, store=False)
    assert run.rejection_rate.value == 0
    assert_within_errors(run.means["y2"], 0.4 / (1 - dt * 2.5 * M[1, 1] / 2))


@quietly
def test_memory_does_not_grow_with_the_steps():
    def peak(steps):
        tracemalloc.start()
        reference_sampler("cosine").sample(0.01, steps, 256, seed=1, store=False)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(10)
    assert peak(400_000) < 1.2 * peak(400)


def test_the_plotted_density_is_the_exact_one(cylinder):
    run = cylinder.sample(0.1, 2000, 32, seed=1)
    grid, density = exact_marginals(run, run.positions.reshape(-1, 2))[1]
    assert density == pytest.approx(stats.norm.pdf(grid, scale=0.4**0.5), abs=1e-6)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"dt": 0}, "dt must be positive"),
        ({"dt": float("nan")}, "dt must be a finite number"),
        ({"steps": 0}, "steps must be a whole number"),
        ({"steps": 2.5}, "steps must be a whole number"),
        ({"chains": -1}, "chains must be a whole number"),
        ({"chains": 10**12}, "GB"),
        ({"steps": 10**12}, "raise thin"),
        ({"steps": 5, "thin": 10}, "lower thin"),
        ({"seed": -1}, "seed must be a whole number"),
        ({"threads": 0}, "threads must be a whole number"),
        ({"beta": -1}, "beta must be"),
        ({"parameters": {"b": 1}}, "a, k"),
        ({"start": [0, 0, 0]}, r"shape \(n, 2\)"),
        ({"start": [[0, 0]] * 3}, "one for each"),
        ({"start": [0, -50]}, "not finite at the start"),
    ],
)
def test_bad_arguments_name_the_cause(cylinder, options, cause):
    with pytest.raises(InputError, match=cause):
        cylinder.sample(**{"dt": 0.1, **options})


def test_energy_gradient_and_propose_take_arrays(cylinder):
    points = np.random.default_rng(1).standard_normal((37, 2))
    u, v = points.T
    assert cylinder.energy(points) == pytest.approx(np.cos(np.pi * u) + v**2 / 2, abs=1e-8)
    gradient = np.column_stack([-np.pi * np.sin(np.pi * u), v])
    assert cylinder.gradient(points) == pytest.approx(gradient, abs=1e-8)
    M, far = np.array([[1, 0.3], [0.3, 0.8]]), points + [100, 0]  # noqa: RUF005
    expected = far - 0.02 * 2.5 * gradient @ M + 0.2 * points @ np.linalg.cholesky(M).T
    assert cylinder.propose(far, points, 0.02)[0] == pytest.approx(expected, abs=1e-8)
    assert cylinder.energy(np.empty((0, 2))).shape == (0,)
    with pytest.raises(InputError, match="as many of each"):
        cylinder.propose(points, points[:3], 0.1)


def test_a_warning_points_at_the_callers_line(cylinder):
    with pytest.warns(GenSchemeWarning, match="not mixed") as caught:
        cylinder.sample(1e-6, 100, seed=1)
    assert {warning.filename for warning in caught} == {__file__}
