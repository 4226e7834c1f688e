"""Ctrl-C and SIGTERM stop a run, save it and report what it has found."""

import json
import signal
import subprocess
import sys
import threading
import time
from functools import partial

import numpy as np
import pytest

from genscheme import Interrupted
from genscheme.execution.session import open_session
from support import EXAMPLES

pytestmark = pytest.mark.filterwarnings("ignore:the chains have not mixed", "ignore:the effective")

SETTINGS = {"dt": 0.01, "chains": 8, "warmup": 50, "thin": 4, "seed": 3}
COMMAND = (
    "sample",
    EXAMPLES / "egg_crate_mobility.py",
    *(f"--{k}={v}" for k, v in SETTINGS.items()),
)
FIVE_SLICES = 1 + 4 + 13 + 40 + 121

ctrl_c = partial(signal.raise_signal, signal.SIGINT)
terminate = partial(signal.raise_signal, signal.SIGTERM)


@pytest.fixture(autouse=True)
def default_handlers():
    """A shell starts its background jobs with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL


def test_python_gets_the_results_so_far_with_the_interrupt(sampler, after_slice, assert_same):
    after_slice(5, ctrl_c)
    with pytest.raises(Interrupted, match="The results so far") as caught:
        sampler.sample(steps=10_000, **SETTINGS)
    run, shorter = caught.value.result, sampler.sample(steps=FIVE_SLICES - 50, **SETTINGS)
    assert run.interrupted and not shorter.interrupted
    assert (run.rows(), run.settings) == (shorter.rows(), shorter.settings)
    np.testing.assert_array_equal(run.positions, shorter.positions)


def test_an_interrupt_in_the_warmup_has_no_result_but_is_saved(
    sampler, after_slice, assert_same, tmp_path
):
    after_slice(3, ctrl_c)
    with pytest.raises(Interrupted, match="goes on from the checkpoint") as caught:
        sampler.sample(steps=300, **SETTINGS, checkpoint=tmp_path / "c")
    assert caught.value.result is None
    assert "0/18/q" in np.load(tmp_path / "c")
    resumed = sampler.sample(steps=300, **SETTINGS, checkpoint=tmp_path / "c")
    assert_same(resumed, sampler.sample(steps=300, **SETTINGS))


def test_sigterm_ends_a_script_after_it_has_reported(sampler, after_slice, capsys):
    after_slice(5, terminate)
    with pytest.raises(SystemExit, match="130"):
        sampler.sample(steps=10_000, **SETTINGS)
    assert f"8 chains of {FIVE_SLICES - 50} steps" in capsys.readouterr().err


@pytest.mark.parametrize("stop", [ctrl_c, terminate, lambda: (terminate(), terminate())])
def test_the_command_prints_saves_and_resumes(cli, after_slice, tmp_path, stop):
    command = *COMMAND, "--steps", 2000, "--json"
    after_slice(5, stop)
    stopped = cli(*command, "--checkpoint", "c", "-o", "resumed.npy")
    assert stopped.status == 130
    assert "The same command goes on" in stopped.err
    printed = json.loads(stopped.out)
    assert printed["interrupted"]
    assert (
        printed["results"] == cli(*COMMAND, "--steps", FIVE_SLICES - 50, "--json").json["results"]
    )
    assert not (tmp_path / "resumed.npy").exists()
    resumed = cli(*command, "--checkpoint", "c", "-o", "resumed.npy")
    assert resumed.json == cli(*command, "-o", "whole.npy").json
    assert (tmp_path / "resumed.npy").read_bytes() == (tmp_path / "whole.npy").read_bytes()


@pytest.mark.parametrize("suffix", [".npz", ".npy", ".csv", ".nc"])
@pytest.mark.parametrize("thin", [4, 1000])
def test_without_a_checkpoint_the_draws_so_far_are_written(
    cli, after_slice, tmp_path, suffix, thin
):
    after_slice(5, ctrl_c)
    assert cli(*COMMAND, "--thin", thin, "-o", f"part{suffix}").status == 130
    assert (tmp_path / f"part{suffix}").exists()
    if suffix == ".npz":
        saved = np.load(tmp_path / "part.npz")
        assert saved["positions"].shape == (8, (FIVE_SLICES - 50) // thin, 2)
        assert json.loads(str(saved["record"]))["interrupted"]


def test_work_between_stages_is_cut_short():
    with pytest.raises(Interrupted), open_session():
        ctrl_c()
        time.sleep(60)
        pytest.fail("the interrupt was not acted on")


def test_a_choice_that_was_interrupted_is_not_remembered():
    with pytest.raises(Interrupted), open_session() as session:
        session.remember("choice", lambda: ctrl_c() or "hasty")
        second = session.remember("choice", lambda: "sound")
    assert second == "sound"


def test_a_callers_own_handler_is_left_alone(sampler, after_slice):
    heard = []
    before = signal.signal(signal.SIGTERM, lambda number, _: heard.append(number))
    try:
        after_slice(2, terminate)
        run = sampler.sample(steps=300, **SETTINGS)
    finally:
        signal.signal(signal.SIGTERM, before)
    assert heard == [signal.SIGTERM]
    assert run.settings["steps"] == 300


def test_a_thread_can_run_with_a_checkpoint(sampler, tmp_path):
    settings = {**SETTINGS, "steps": 100, "checkpoint": tmp_path / "c"}
    thread = threading.Thread(target=sampler.sample, kwargs=settings)
    thread.start()
    thread.join()
    assert "0/150/q" in np.load(tmp_path / "c")


def test_a_real_process_stops_on_sigterm(sampler, tmp_path):
    path = tmp_path / "c"
    command = [sys.executable, "-m", "genscheme", *COMMAND, "--warmup=0", "--steps=1e13"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*command, "--checkpoint", path, "--json"], **pipes) as process:
        while not path.exists() and process.poll() is None:
            time.sleep(0.05)
        process.terminate()
        out, err = process.communicate()
    assert process.returncode == 130, err
    assert "Traceback" not in err
    assert f"0/{json.loads(out)['settings']['steps']}/q" in np.load(path)
