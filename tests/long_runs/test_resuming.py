"""A run that is killed, stopped by a full disk or extended ends as an unbroken one does."""

import base64
import json
import random
import resource
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from genscheme import GenSchemeWarning, RunError
from genscheme.execution.chains import ChainTask
from genscheme.execution.checkpoint_format import read_checkpoint
from genscheme.execution.session import open_session

pytestmark = pytest.mark.filterwarnings("ignore:the chains have not mixed", "ignore:the effective")

HERE = Path(__file__).parent
SHORT = {"dt": 0.01, "chains": 40, "warmup": 51, "thin": 3, "seed": 5}
HALF_A_CHECKPOINT = 16_000  # bytes, with those settings

# Its slices are so short that it spends most of its time saving, where a kill is most dangerous.
ENDLESS = """
import pickle, sys
from genscheme.execution import session
session._SLICE_SECONDS = 0.001
sampler = pickle.load(open(sys.argv[1], "rb"))
sampler.sample(steps=10**7, chains=8, warmup=500, thin=100, threads=1,
               checkpoint=sys.argv[2], checkpoint_every=1e-6)
"""


def steps_in(path):
    return max(read_checkpoint(path).stages[0].states) if path.exists() else 0


@contextmanager
def disk_with_room_for(size):
    """Writes past `size` bytes of any file fail, as they do on a full disk."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_twenty_kills_change_no_bit(sampler, pickled_sampler, assert_same, tmp_path):
    path, moments = tmp_path / "run.ckpt", random.Random(1)
    for _ in range(20):
        before = steps_in(path)
        with subprocess.Popen([sys.executable, "-c", ENDLESS, pickled_sampler, path]) as process:
            while steps_in(path) == before and process.poll() is None:
                time.sleep(0.02)
            time.sleep(moments.uniform(0, 0.05))
            process.kill()
        assert process.returncode == -signal.SIGKILL
        assert steps_in(path) > before
    settings = {"steps": steps_in(path) + 777, "chains": 8, "warmup": 500, "thin": 100}
    resumed = sampler.sample(**settings, checkpoint=path)
    assert_same(resumed, sampler.sample(**settings, seed=resumed.seed))
    assert sorted(file.name for file in tmp_path.iterdir()) == ["run.ckpt", "run.ckpt.draws.npy"]


def test_a_finished_run_is_extended_without_repeating_a_step(
    sampler, assert_same, tmp_path, monkeypatch
):
    path = tmp_path / "run.ckpt"
    first = sampler.sample(steps=301, **SHORT, checkpoint=path, threads=1)
    taken, advance = [], ChainTask.advance

    def counted(task, state, done, steps, threads):
        taken.extend(range(done, done + steps))
        return advance(task, state, done, steps, threads)

    monkeypatch.setattr(ChainTask, "advance", counted)
    saved = path.read_bytes()
    assert_same(sampler.sample(steps=301, **SHORT, checkpoint=path), first)
    assert path.read_bytes() == saved
    longer = sampler.sample(steps=1000, **SHORT, checkpoint=path, threads=2)
    assert taken == list(range(51 + 301, 51 + 1000))
    assert_same(longer, sampler.sample(steps=1000, **SHORT))


def test_extending_keeps_the_seed_the_tuned_step_and_the_default_warmup(
    sampler, assert_same, tmp_path
):
    first = sampler.sample(steps=100, chains=8, checkpoint=tmp_path / "c")
    longer = sampler.sample(steps=6000, chains=8, checkpoint=tmp_path / "c")
    assert_same(longer, sampler.sample(steps=6000, chains=8, warmup=1000, seed=first.seed))


def test_an_adaptive_command_sees_the_same_states_when_it_resumes(sampler, tmp_path, after_slice):
    task = ChainTask(sampler._dynamics, 8, 1, np.zeros((1, 2)))

    def command(**running):
        with open_session(**running) as session:
            early = session.remember("early", lambda: session.run("A", task, 20).state["q"])
            return [early, *(session.run("A", task, n).state["q"].tolist() for n in (50, 200, 999))]

    def crash():
        raise MemoryError

    expected, running = command(), {"checkpoint": tmp_path / "c", "checkpoint_every": 1e-9}
    after_slice(17, crash)
    with pytest.raises(MemoryError):
        command(**running)
    *asked, latest = sorted(read_checkpoint(tmp_path / "c").stages[0].states)
    assert asked == [50, 200]
    assert 200 < latest < 999
    assert command(**running) == expected


@pytest.mark.parametrize("store", [False, True])
def test_a_full_disk_leaves_the_last_checkpoint_whole(sampler, assert_same, tmp_path, store):
    settings = {**SHORT, "store": store, "checkpoint": tmp_path / "c"}
    sampler.sample(steps=300, **settings)
    saved = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with (
        disk_with_room_for(HALF_A_CHECKPOINT),
        pytest.raises(RunError, match=r"cannot write.*make room"),
    ):
        sampler.sample(steps=900, **settings)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == saved
    assert_same(
        sampler.sample(steps=900, **settings), sampler.sample(steps=900, **SHORT, store=store)
    )


def test_a_disk_that_fills_during_a_run_does_not_cost_the_result(
    sampler, assert_same, tmp_path, after_slice
):
    path, full = tmp_path / "c", disk_with_room_for(HALF_A_CHECKPOINT)
    after_slice(4, full.__enter__)
    try:
        with pytest.warns(GenSchemeWarning, match="cannot write"):
            run = sampler.sample(
                steps=900, **SHORT, store=False, checkpoint=path, checkpoint_every=1e-9
            )
    finally:
        full.__exit__(None, None, None)
    assert_same(run, sampler.sample(steps=900, **SHORT, store=False))
    assert steps_in(path) == 1 + 4 + 13


@pytest.mark.parametrize("room", [100, 3000, 50_000])
@pytest.mark.parametrize("suffix", [".npz", ".npy", ".csv", ".nc"])
def test_a_full_disk_leaves_an_earlier_output_whole(sampler, tmp_path, suffix, room):
    path, run = tmp_path / f"draws{suffix}", sampler.sample(steps=900, **SHORT)
    path.write_text("earlier")
    with disk_with_room_for(room), pytest.raises(RunError, match="cannot write"):
        run.save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.filterwarnings("ignore:the checkpoint is from another release")
def test_a_version_1_checkpoint_resumes(sampler, tmp_path):
    """Never write version_1.json again: users hold files like it."""
    kept = json.loads((HERE / "version_1.json").read_text())
    for name, lines in kept["files"].items():
        (tmp_path / name).write_bytes(base64.b64decode("".join(lines)))
    settings, so_far = kept["settings"] | {"checkpoint": tmp_path / "run.ckpt"}, kept["so_far"]
    run = sampler.sample(**settings | {"steps": so_far["steps"]})
    assert run.seed == kept["seed"]
    np.testing.assert_array_equal(run.positions, so_far["positions"])
    np.testing.assert_allclose([[r["value"], r["stderr"]] for r in run.rows()], so_far["results"])

    # From here on the test also pins how a stream's words become noise.
    run = sampler.sample(**settings)
    assert run.settings["steps"] > so_far["steps"]
    # Another processor or release may round differently.
    np.testing.assert_allclose(run.positions, kept["positions"], atol=1e-7)
    assert {name: mean.value for name, mean in run.means.items()} == pytest.approx(kept["means"])
