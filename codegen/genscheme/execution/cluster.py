"""Reaches a Dask cluster, or starts one on this machine's loopback interface."""

import logging
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from genscheme.core import arguments
from genscheme.core.errors import ClusterError, InputError
from genscheme.core.extras import require

from .courier import Courier
from .shares import Shares
from .task import Slices, Stage, Task

_CONNECT_SECONDS = 10
_LOOPBACK = "127.0.0.1"
# Dask's watch on itself serves a dashboard, and takes several percent of each core.
_QUIET_WORKER = {
    "DASK_LOGGING__DISTRIBUTED": "error",
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "500ms",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL": "5s",
}


class Cluster:
    def __init__(self, client: Any, workers: Any, threads: int, patience: float | None) -> None:
        if client is not None and workers is not None:
            raise InputError("give either a scheduler or a number of local workers, not both")
        self._workers = 0 if workers is None else arguments.whole("workers", workers, 1, 1024)
        self._dask = require("distributed", "cluster", "running on a cluster")
        is_client = isinstance(client, self._dask.Client)
        if client is not None and not is_client and not (isinstance(client, str) and client):
            raise InputError(
                f"expected a Dask client or a scheduler's address, not {client!r}; "
                "try Client(cluster) or 'tcp://HOST:8786'"
            )
        if is_client and (client.asynchronous or client.status != "running"):
            raise InputError("this Dask client is closed or asynchronous; make a new Client(...)")
        self._address: str | None = None if is_client else client
        self._client: Any = client if is_client else None
        self._threads, self._patience = threads, patience
        self._processes: list[subprocess.Popen[bytes]] = []
        self._courier: Courier | None = None
        self._owned = ExitStack()

    def connected(self) -> "Cluster":
        """It waits for the first step, since a finished checkpoint needs no cluster."""
        if self._client is None:
            address = self._address or self._start_here()
            try:
                client = self._dask.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError, TypeError, RuntimeError) as error:
                raise InputError(
                    f"cannot reach a Dask scheduler at {address!r}: {error}. Give the address that "
                    "`dask scheduler` printed, such as tcp://HOST:8786"
                ) from None
            self._client = client
            self._owned.callback(client.close)
        return self

    def run(self, task: Task, stage: Stage, steps: int) -> Slices:
        if self._courier is None:
            self._courier = Courier(self._client, self._local_threads if self._workers else None)
        return Shares(self._courier, task, self._patience).run(stage, steps)

    def close(self) -> None:
        self._owned.close()

    def _local_threads(self) -> int:
        alive = sum(process.poll() is None for process in self._processes)
        if not alive:
            last_words = self._log.read_text(errors="replace").strip().splitlines()[-1:]
            raise ClusterError(
                f"all local workers have died ({''.join(last_words) or 'with no message'}); "
                "run the command again, with fewer chains if memory ran out"
            )
        return alive * self._threads_each

    @property
    def _threads_each(self) -> int:
        return max(1, self._threads // self._workers)

    def _start_here(self) -> str:
        """Dask's own worker processes would run the user's script again, and hear its Ctrl-C."""
        folder = self._owned.enter_context(tempfile.TemporaryDirectory(prefix="gen-scheme-"))
        scheduler = self._dask.LocalCluster(
            n_workers=0,
            host=_LOOPBACK,
            dashboard_address=f"{_LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        )
        self._owned.callback(scheduler.close)
        address: str = scheduler.scheduler_address
        command = [sys.executable, "-P", "-m", "distributed.cli.dask_worker", address]
        command += ["--host", _LOOPBACK, "--no-dashboard", "--dashboard-address", f"{_LOOPBACK}:0"]
        command += ["--no-nanny", "--nthreads", str(self._threads_each), "--memory-limit", "0"]
        command += ["--local-directory", folder, "--death-timeout", str(_CONNECT_SECONDS)]
        self._log = Path(folder) / "workers.log"
        with self._log.open("wb") as log:
            for _ in range(self._workers):
                process = subprocess.Popen(
                    command,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    env=os.environ | _QUIET_WORKER,
                    start_new_session=True,
                )
                self._processes.append(process)
                self._owned.callback(process.wait)
                self._owned.callback(process.kill)
        return address
