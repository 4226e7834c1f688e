"""The kernel's correlator, and the running estimates made of it, against NumPy on stored draws."""

from dataclasses import replace

import numpy as np
import pytest

from genscheme.execution.chains import ChainTask
from genscheme.studies.transport.windows import Targets, Transport, Window
from support import reference_sampler

CHAINS, STEPS, WARMUP, STRIDE, DT = 5, 1003, 37, 3, 0.01


def run(rule, slices):
    sampler = reference_sampler("egg_crate_mobility", "euler", rule)
    dynamics, targets = replace(sampler._dynamics, dt=DT), Targets.entries(2, True)
    correlator = targets.correlator(dynamics, [], STRIDE)
    task = ChainTask(
        dynamics, CHAINS, 4, np.array([[0.3, 0.6]]), WARMUP, 0, False, False, correlator, 1, True
    )
    state = task.start(0, CHAINS)
    task.advance(state, 0, WARMUP, 1)
    path, done = [dynamics.unwrapped(state)[None]], WARMUP
    for size in slices:
        path.append(task.advance(state, done, size, 1)["draws"])
        done += size
    return task, targets, state, np.concatenate(path)


def fields_along(task, path):
    found = task.dynamics.fields(path[1:].transpose(0, 2, 1).reshape(-1, 2), "F", "M")
    F = found["F"].reshape(STEPS, CHAINS, 2).transpose(0, 2, 1)
    return F, found["M"].reshape(STEPS, CHAINS, 2, 2)


def chunk_sums(series, length):
    count = len(series) // length
    return series[: count * length].reshape(count, length, *series.shape[1:]).sum(axis=1)


def test_every_level_and_lag_equals_the_products_of_chunk_sums():
    task, _, state, path = run("barker", [STEPS])
    F, M = fields_along(task, path)
    channels = np.concatenate([np.diff(path, axis=0), F], axis=1)
    sums = task.correlator.sums(state["correlator"])
    products, instant = np.zeros_like(sums.products), np.zeros_like(sums.instant)
    last = slice(STRIDE - 1, None, STRIDE)
    for i, j, target in task.correlator.pairs:
        instant[target] += (channels[last, i] * channels[last, j]).sum(axis=0) * (i >= 2)
        for level in range(task.correlator.levels):
            chunks = chunk_sums(channels, STRIDE << level)
            for lag in range(min(task.correlator.lags, len(chunks))):
                earlier = chunks[: len(chunks) - lag, j]
                products[level, target, lag] += (chunks[lag:, i] * earlier).sum(axis=0)
    assert np.abs(products[7]).max() > 0
    np.testing.assert_allclose(sums.products, products, rtol=1e-8, atol=1e-7)
    np.testing.assert_allclose(sums.instant, instant, rtol=1e-9)
    np.testing.assert_allclose(task.dynamics.dense("M", sums.mobility), M[last].sum(0), atol=1e-9)


def test_the_sums_do_not_depend_on_how_the_run_is_sliced():
    whole, sliced = (run("barker", slices)[2] for slices in ([STEPS], [1, 255, 2, 700, 45]))
    np.testing.assert_array_equal(whole["correlator"], sliced["correlator"])


@pytest.mark.parametrize("plain", [False, True])
def test_with_chunks_of_one_step_the_estimates_are_the_textbook_sums(plain, monkeypatch):
    monkeypatch.setitem(globals(), "STRIDE", 1)
    task, targets, state, path = run("gidas:2", [STEPS])
    F, M = fields_along(task, path)
    transport, a, cut = (
        Transport(task.dynamics, targets, task.correlator, state, STEPS, plain),
        0.75,
        5,
    )

    def symmetrised(x, lag):
        later, earlier = x[lag:], x[: STEPS - lag]
        return (later[:, 0] * earlier[:, 1] + later[:, 1] * earlier[:, 0]).mean(axis=0) / 2

    C = [symmetrised(F, lag) for lag in range(cut + 1)]
    green_kubo = M[..., 0, 1].mean(axis=0) - DT * (a * sum(C) - (0 if plain else C[0] / 2))
    jumps = [symmetrised(np.diff(path, axis=0), lag) for lag in range(cut + 1)]
    einstein = (2 * sum(jumps) - jumps[0]) / (2 * a * DT)
    for method, expected in (("green-kubo", green_kubo), ("einstein", einstein)):
        found = transport.read(transport.running[method], Window(cut, cut + 1))[2]
        np.testing.assert_allclose(found, expected, atol=1e-9)
    assert transport.edges[cut] == pytest.approx(cut * a * DT)
