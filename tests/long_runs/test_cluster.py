"""A real scheduler and real worker processes on loopback give the local result, bit for bit."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import distributed
import psutil
import pytest

import genscheme
from genscheme import GenSchemeWarning, InputError, Interrupted, RunError
from genscheme.execution import cluster, courier, progress, shares
from genscheme.execution.checkpoint_format import read_checkpoint
from genscheme.toolchain.headers import TEMPLATES
from support import EXAMPLES

pytestmark = pytest.mark.filterwarnings("ignore::genscheme.GenSchemeWarning")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
SETTINGS = {"dt": 0.01, "steps": 3001, "chains": 203, "warmup": 77, "thin": 7, "seed": 9}


class Farm:
    """`dask scheduler` and `dask worker`, started as a user starts them."""

    def __init__(self, folder, stack):
        self.folder, self._stack, self.workers = folder, stack, []
        file = folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", file)
        self.client = distributed.Client(
            scheduler_file=str(file), timeout=300, set_as_default=False
        )
        stack.callback(self.client.close)
        self.address = self.client.scheduler.address

    def add_worker(self, cache, **variables):
        options = "--nthreads", "1", "--no-nanny", "--local-directory", self.folder
        worker = self._start(
            "worker", self.address, *options, GENSCHEME_CACHE=str(cache), **variables
        )
        self.workers.append(worker)

    def _start(self, program, *options, **variables):
        process = subprocess.Popen(
            [sys.executable, "-m", "dask", program, *options, *LOOPBACK],
            cwd=self.folder,
            env=os.environ | variables,
            stderr=subprocess.DEVNULL,
        )
        self._stack.callback(process.wait)
        self._stack.callback(process.kill)
        return process


@pytest.fixture(scope="module")
def farm(tmp_path_factory):
    with ExitStack() as stack:
        farm = Farm(tmp_path_factory.mktemp("farm"), stack)
        for name in "ab":
            farm.add_worker(farm.folder / name)
        farm.client.wait_for_workers(2, timeout=300)
        yield farm


@pytest.fixture
def past(monkeypatch):
    """past(n, action) acts once, when a stage has passed n steps. Rounds have at most 200."""
    monkeypatch.setattr(shares, "next_size", lambda size, *_: min(16 * size, 200))

    def arm(steps, action):
        actions = [action]
        monkeypatch.setattr(
            progress.Meter, "update", lambda _, done: done > steps and actions and actions.pop()()
        )
        return actions

    return arm


def test_workers_with_empty_caches_build_their_own_kernels(farm, sampler, assert_same):
    assert_same(sampler.sample(**SETTINGS, client=farm.client), sampler.sample(**SETTINGS))
    for name in "ab":
        assert list((farm.folder / name).glob("*/kernel-*/*.so"))
    assert not any(farm.client.run(lambda: "sympy" in __import__("sys").modules).values())
    assert not farm.client.run_on_scheduler(lambda: "genscheme" in __import__("sys").modules)


@pytest.mark.parametrize(
    ("study", "settings"),
    [
        ("rejection", {"dt": [0.01, 0.001], "steps": 300}),
        ("strong_error", {"dt": [0.002, 0.001], "time": 0.01, "realizations": 300}),
        ("diffusion", {"dt": 0.005, "steps": 3000}),
    ],
)
def test_studies_give_the_local_result(farm, sampler, study, settings):
    def run(**running):
        return getattr(genscheme, study)(sampler, **settings, chains=100, seed=2, **running)

    def tasks_done():
        return sum(farm.client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    before = tasks_done()
    assert repr(run(client=farm.client).to_dict()) == repr(run().to_dict())
    assert tasks_done() > before


def test_the_command_takes_a_schedulers_address(farm, sampler, cli):
    command = "sample", EXAMPLES / "egg_crate_mobility.py", "--steps=500", "--seed=1", "--json"
    assert cli(*command, "--scheduler", farm.address).json == cli(*command).json


def test_only_accumulators_come_back_unless_positions_are_asked_for(
    farm, sampler, past, monkeypatch
):
    sizes, receive = [], shares.Shares._receive

    def measured(self, future, result, count):
        sizes.append(len(result))
        return receive(self, future, result, count)

    monkeypatch.setattr(shares.Shares, "_receive", measured)
    sampler.sample(0.01, 1000, 1, store=False, client=farm.client)
    assert max(sizes) == min(sizes) < 4000


def test_a_run_moves_between_a_cluster_and_this_machine(farm, sampler, assert_same, past, tmp_path):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    for steps, client in [(500, farm.client), (1000, farm.address)]:
        past(steps, lambda: signal.raise_signal(signal.SIGINT))
        with pytest.raises(Interrupted) as caught:
            sampler.sample(**SETTINGS, client=client, checkpoint=tmp_path / "c")
        assert steps < caught.value.result.settings["steps"] + 77 <= steps + 200
    signal.signal(signal.SIGINT, before)
    assert_same(sampler.sample(**SETTINGS, checkpoint=tmp_path / "c"), sampler.sample(**SETTINGS))


@pytest.fixture
def no_hang():
    def give_up(*_):
        pytest.fail("the run hangs")

    before = signal.signal(signal.SIGALRM, give_up)
    signal.alarm(120)
    yield
    signal.alarm(0)
    signal.signal(signal.SIGALRM, before)


def drop_gathers(farm, count):
    """The scheduler closes the connection on which results are asked for, `count` times."""

    def arm(dask_scheduler):
        gather, left = dask_scheduler.gather, [count]

        async def dropping(comm, keys, serializers=None):
            left[0] -= 1
            if left[0] >= 0:
                comm.abort()
            return await gather(keys, serializers)

        dask_scheduler.handlers["gather"] = dropping

    farm.client.run_on_scheduler(arm)


def test_a_connection_drops_while_results_are_gathered(farm, sampler, assert_same, past, no_hang):
    pending = past(1000, lambda: drop_gathers(farm, 2))
    assert_same(sampler.sample(**SETTINGS, client=farm.client), sampler.sample(**SETTINGS))
    assert not pending


def test_a_connection_that_always_drops_ends_the_run(farm, sampler, past, no_hang, tmp_path):
    past(1000, lambda: drop_gathers(farm, 10**9))
    try:
        with pytest.raises(RunError, match=r"lost again and again.*check the network"):
            sampler.sample(**SETTINGS, client=farm.client, checkpoint=tmp_path / "c")
    finally:
        drop_gathers(farm, 0)
    assert max(read_checkpoint(tmp_path / "c").stages[0].states) > 1000


def test_the_run_outlasts_a_client_that_reconnects(farm, sampler, assert_same, past, no_hang):
    with distributed.Client(farm.address, set_as_default=False) as client:
        pending = past(1000, lambda: client.loop.add_callback(client.scheduler_comm.comm.abort))
        assert_same(sampler.sample(**SETTINGS, client=client), sampler.sample(**SETTINGS))
    assert not pending


@pytest.mark.parametrize("fault", ["no compiler", "other code", "no gen-scheme"])
def test_an_unfit_worker_is_named_and_left_out(
    farm, sampler, assert_same, no_hang, tmp_path, fault
):
    variables, cause = {"PYTHONPATH": str(tmp_path)}, "install the same gen-scheme"
    if fault == "no compiler":
        variables, cause = {"CXX": "absent++"}, r"compiler 'absent\+\+'"
    elif fault == "other code":
        copy = shutil.copytree(Path(genscheme.__file__).parent, tmp_path / "genscheme")
        shutil.copytree(TEMPLATES, copy / "templates", dirs_exist_ok=True)
        with (copy / "execution" / "chains.py").open("a") as file:
            file.write("EDITED = True\n")
        cause = r"it has gen-scheme \S+ \(code \w+\); install"
    else:
        (tmp_path / "genscheme.py").write_text("raise ModuleNotFoundError('no genscheme')")
    sound = set(farm.client.nthreads())
    farm.add_worker(farm.folder / "a", **variables)
    try:
        farm.client.wait_for_workers(3, timeout=100)
        (address,) = set(farm.client.nthreads()) - sound
        with pytest.warns(GenSchemeWarning, match=f"worker {address} on .*{cause}") as caught:
            assert_same(sampler.sample(**SETTINGS, client=farm.client), sampler.sample(**SETTINGS))
        assert sum(address in str(warning.message) for warning in caught) == 1
    finally:
        farm.workers.pop().kill()
        while len(farm.client.nthreads()) > 2:
            time.sleep(0.05)


def test_the_run_ends_if_no_worker_is_fit(farm, sampler, no_hang, monkeypatch):
    monkeypatch.setattr(shares, "RELEASE", "99")
    with pytest.raises(RunError, match=r"worker tcp://\S+ on .*install 99.*all the others"):
        sampler.sample(**SETTINGS, client=farm.client)


def test_a_worker_is_killed_midway_and_others_join(farm, sampler, assert_same, past, monkeypatch):
    monkeypatch.setattr(courier, "_CENSUS_SECONDS", 0)
    expected = sampler.sample(**SETTINGS)
    pending = past(1000, farm.workers[0].kill)
    assert_same(sampler.sample(**SETTINGS, client=farm.client), expected)
    assert not pending and len(farm.client.nthreads()) == 1

    def replace_all():
        farm.workers[1].kill()
        farm.workers[1].wait()
        for name in "aab":
            farm.add_worker(farm.folder / name)
        while len(farm.client.nthreads()) < 3:
            time.sleep(0.1)

    pending = past(1000, replace_all)
    assert_same(sampler.sample(**SETTINGS, client=farm.client), expected)
    assert not pending


def test_a_scheduler_that_dies_leaves_a_checkpoint(
    sampler, assert_same, past, tmp_path, monkeypatch
):
    monkeypatch.setattr(courier, "_RECONNECT_SECONDS", 0.5)
    settings = {**SETTINGS, "checkpoint": tmp_path / "c", "checkpoint_every": 1e6}
    with ExitStack() as stack:
        farm = Farm(tmp_path, stack)
        farm.add_worker(os.environ["GENSCHEME_CACHE"])
        past(1000, farm.scheduler.kill)
        with pytest.raises(RunError, match="scheduler is gone"):
            sampler.sample(**settings, client=farm.client)
    assert 1000 < max(read_checkpoint(tmp_path / "c").stages[0].states) < 3000
    assert_same(sampler.sample(**settings), sampler.sample(**SETTINGS))


def test_local_workers_stay_on_loopback_and_end_with_the_command(sampler, cli, tmp_path):
    options = ["sample", EXAMPLES / "egg_crate_mobility.py", "--warmup=0", "--dt=0.01", "--json"]
    command = [sys.executable, "-m", "genscheme", *options, "--steps=1e13", "--workers=2"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with psutil.Popen([*command, "--checkpoint=c"], start_new_session=True, **pipes) as process:
        try:
            while not (tmp_path / "c").exists() and process.poll() is None:
                time.sleep(0.05)
            workers = process.children()
            sockets = [one for each in (process, *workers) for one in each.net_connections()]
        finally:
            os.killpg(process.pid, signal.SIGTERM)
        out, err = process.communicate()
    assert process.returncode == 130, err
    assert "Traceback" not in err
    assert len(workers) == 2 and not any(worker.is_running() for worker in workers)
    assert {one.laddr.ip for one in sockets} == {"127.0.0.1"}
    so_far = json.loads(out)
    same = f"--steps={so_far['settings']['steps']}", f"--seed={so_far['seed']}"
    assert so_far["results"] == cli(*options, *same).json["results"]


def test_an_address_with_no_scheduler(sampler, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        for address in (f"tcp://127.0.0.1:{unused.getsockname()[1]}", "ftp://127.0.0.1"):
            with pytest.raises(InputError, match="cannot reach a Dask scheduler"):
                sampler.sample(**SETTINGS, client=address)
    with pytest.raises(InputError, match="expected a Dask client"):
        sampler.sample(**SETTINGS, client=2)
