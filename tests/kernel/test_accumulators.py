"""A new statistic is this file's class and resetting.pxi.j2, with no edit elsewhere."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest

from genscheme import InputError, pipeline
from genscheme.emit.loop import emit_loop
from genscheme.execution.chains import ChainTask
from genscheme.kernel.accumulators import Accumulator
from genscheme.kernel.job import declare
from genscheme.kernel.loops import CHAINS
from support import reference_sampler

COUNT, STEPS = 11, 300


@dataclass(frozen=True)
class Resetting(Accumulator):
    """Ends a path with some chance at each step, restarts it at `origin`, and counts that."""

    template = Path(__file__).with_name("resetting.pxi.j2")
    job = declare("double", "chance origin") | {"resets": "double*", "reset_stream": "uint64_t*"}

    chance: float
    origin: float

    def buffers(self):
        return {"resets": ()}

    def start(self, count, streams):
        return super().start(count, streams) | {"reset_stream": streams(1)}

    def members(self, arrays, first, done):
        return super().members(arrays, first, done) | vars(self)


@pytest.fixture(scope="module")
def plain():
    dynamics = replace(reference_sampler("quartic")._dynamics, dt=0.1)
    return ChainTask(dynamics, COUNT, 3, np.ones((1, 1)), moments=True, thin=1)


@pytest.fixture(scope="module")
def extended(plain):
    kernel = pipeline.extend(plain.dynamics.kernel, Resetting)
    return replace(plain, dynamics=replace(plain.dynamics, kernel=kernel))


def run(task, *slices):
    state, draws = task.start(0, COUNT), []
    for done, size in zip(np.cumsum([0, *slices]).tolist(), slices, strict=False):
        draws.append(task.advance(state, done, size, 1)["draws"])
    return state | {"draws": np.concatenate(draws)}


def uniforms(words):
    generator = np.random.SFC64()
    generator.state = generator.state | {"state": {"state": np.append(words, np.uint64(1))}}
    return 1 - (generator.random_raw(STEPS) >> 12) * 2.0**-52


def test_a_new_statistic_restarts_lanes_with_its_own_random_numbers(extended):
    task = replace(extended, extras=(Resetting(0.1, 0.25),))
    start, found = task.start(0, COUNT), run(task, STEPS)
    assert not np.any(start["reset_stream"] == start["stream"])
    chosen = np.array([uniforms(words) for words in start["reset_stream"].T]).T <= 0.1
    assert np.array_equal(found["resets"], chosen.sum(axis=0)) and found["resets"].min() > 10
    assert np.all(found["draws"][:, 0][chosen] == 0.25)
    # The restarted lanes carry the origin's V, not that of the path which ended.
    shift, sums, _ = found["moments"][:, 0]
    energies = task.dynamics.fields(found["draws"].reshape(-1, 1), "V")["V"].reshape(STEPS, COUNT)
    np.testing.assert_allclose(STEPS * shift + sums, energies.sum(axis=0))

    sliced = run(task, 7, 100, STEPS - 107)
    assert all(np.array_equal(found[name], sliced[name], equal_nan=True) for name in found)
    assert task.settings()["Resetting"] == {"chance": 0.1, "origin": 0.25}


def test_it_is_absent_unless_asked_for_and_changes_nothing_while_off(plain, extended):
    assert not any("reset" in text for text in plain.dynamics.kernel.design.sources.values())
    assert np.array_equal(run(plain, STEPS)["draws"], run(extended, STEPS)["draws"])


def test_a_kernel_without_it_says_so(plain):
    with pytest.raises(InputError, match=r"built without resets.*generate the package again"):
        run(replace(plain, extras=(Resetting(0.1, 0.25),)), 1)
    plain.dynamics.advance(plain.start(0, 1), 0, 1, resets=None, chance=0.0)


def test_a_kernel_of_another_version_is_not_extended(plain, monkeypatch):
    kernel = plain.dynamics.kernel
    monkeypatch.setattr(kernel, "design", replace(kernel.design, job_version=1))
    with pytest.raises(InputError, match="another release"):
        pipeline.extend(kernel, Resetting)


@pytest.mark.parametrize(
    ("fragment", "members", "message"),
    [("{% macro aftermove() %}pass{% endmacro %}", "own", "aftermove"), ("", "thin", "thin")],
)
def test_a_misspelt_macro_or_a_taken_member_is_refused(plain, tmp_path, fragment, members, message):
    class Faulty(Accumulator):
        template, job = tmp_path / "faulty.j2", declare("double", members)

    Faulty.template.write_text(fragment)
    loop = replace(CHAINS, accumulators=(*CHAINS.accumulators, Faulty))
    with pytest.raises(ValueError, match=message):
        emit_loop(loop, plain.dynamics.model)
