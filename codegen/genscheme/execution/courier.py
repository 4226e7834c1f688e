"""Carries calls to a Dask cluster's workers, and their answers back.

Every call comes back, with an answer or as lost. A worker that fails is named, and gets no more.
"""

import asyncio
import pickle
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from dataclasses import dataclass
from typing import Any

from genscheme.core.errors import ClusterError, warn

_CENSUS_SECONDS, _WAIT_BEFORE_WARNING = 2.0, 10.0
_RECONNECT_SECONDS, _FETCH_SECONDS = 5.0, 120.0
_MOST_MISSES = 3  # of a census, in a row
# As text, so that it also runs, and names the worker, where gen-scheme is missing or is another.
_GUARD = """\
import pickle, socket, distributed
try:
    answer = pickle.loads(call)
except Exception as error:
    cause = str(error) or type(error).__name__
    if isinstance(error, ImportError):
        cause += "; install the same gen-scheme on every worker"
    answer = distributed.get_worker().address, socket.gethostname(), cause
"""


class Call:
    """Unpickling it makes the call. The scheduler sees only bytes, and needs no gen-scheme."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._parts = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self._parts


@dataclass(eq=False)
class Parcel:
    """A call under way."""

    future: Any
    workers: set[str] | None  # those that may take it, unless all may
    answer: Future[Any]
    finished: float | None = None  # when the worker was first seen to be done


class Courier:
    def __init__(self, client: Any, local_threads: Callable[[], int] | None) -> None:
        """`local_threads` counts those of our own workers, which may not have joined yet."""
        self._client, self._local_threads = client, local_threads
        self._parcels: list[Parcel] = []
        self._failed: dict[str, tuple[str, str]] = {}  # host and cause, by address
        self._fit: set[str] | None = None  # kept only once a worker has failed
        self._counted: float | None = None
        self._cut_off: float | None = None
        self._last_had_workers, self._warned = time.monotonic(), False
        self._threads = self._misses = 0

    def thread_count(self) -> int:
        """Of the workers that have not failed."""
        now = time.monotonic()
        if self._is_connected() and (
            self._counted is None or now - self._counted > _CENSUS_SECONDS
        ):
            self._take_census()
            self._last_had_workers = now if self._threads else self._last_had_workers
            if now - self._last_had_workers > _WAIT_BEFORE_WARNING and not self._warned:
                self._warned = True
                warn("the cluster has no workers; the run waits until one joins")
        return self._threads

    def send(self, call: Call) -> Parcel:
        names = {"guard": _GUARD, "call": pickle.dumps(call)}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            future = self._client.submit(
                pickle.loads,
                pickle.dumps(Call(eval, "exec(guard) or answer", names)),
                key=f"gen-scheme-{uuid.uuid4().hex}",
                workers=self._fit and sorted(self._fit),
            )
        answer = asyncio.run_coroutine_threadsafe(
            self._fetch(future), self._client.loop.asyncio_loop
        )
        self._parcels.append(Parcel(future, self._fit, answer))
        return self._parcels[-1]

    def arrivals(self) -> Iterator[tuple[Parcel, bytes | ClusterError | None]]:
        """With each its answer; or what to raise if it is lost too often; or None, to send anew."""
        for parcel in list(self._parcels):
            if parcel.finished is None and parcel.future.done():
                parcel.finished = time.monotonic()
            if parcel.answer.done():
                outcome = self._opened(parcel.answer.result())
            elif parcel.finished and time.monotonic() - parcel.finished > _FETCH_SECONDS:
                outcome = _loss(TimeoutError("a result did not arrive"))
            elif parcel.workers and parcel.workers.isdisjoint(self._fit or ()):
                outcome = None  # Dask would wait for those very workers to return
            else:
                continue
            self._parcels.remove(parcel)
            parcel.future.release()
            yield parcel, outcome

    def recall(self) -> None:
        while self._parcels:
            self._parcels.pop().future.release()

    async def _fetch(self, future: Any) -> Any:
        """Dask's `as_completed` never reports a future whose gathering raised an error."""
        try:
            return await self._client.gather(future, asynchronous=True)
        except (Exception, asyncio.CancelledError) as error:
            return error

    def _opened(self, answer: Any) -> bytes | ClusterError | None:
        if isinstance(answer, bytes):
            return answer
        if isinstance(answer, BaseException):
            return _loss(answer)
        address, host, cause = answer
        is_news = (host, cause) not in self._failed.values()
        self._failed[address] = host, cause
        self._take_census()
        if is_news:
            warn(f"{self._failure(address)}. The run goes on without it, and any like it there")
        return None

    def _failure(self, address: str) -> str:
        host, cause = self._failed[address]
        return f"the worker {address} on {host} failed: {cause}"

    def _is_connected(self) -> bool:
        """A client whose connection has dropped makes a new one by itself."""
        if self._client.status == "running":
            self._cut_off = None
            return True
        self._cut_off = self._cut_off or time.monotonic()
        waited = time.monotonic() - self._cut_off
        if self._client.status != "connecting" or waited > _RECONNECT_SECONDS:
            raise _scheduler_gone()
        return False

    def _take_census(self) -> None:
        self._counted = time.monotonic()
        if self._local_threads:
            self._threads = self._local_threads()
            if not self._failed:
                return
        try:
            present = self._client.nthreads()
        except (OSError, RuntimeError, CancelledError):
            self._misses, self._counted = self._misses + 1, None
            if self._misses > _MOST_MISSES:
                raise _scheduler_gone() from None
            return
        fit = present.keys() - self._failed.keys()
        if present and not fit:
            others = ". So did all the others" if len(present) > 1 else ""
            raise ClusterError(self._failure(min(present)) + others)
        self._threads, self._misses = sum(present[address] for address in fit), 0
        self._fit = fit if fit and self._failed else None


def _scheduler_gone() -> ClusterError:
    return ClusterError("the Dask scheduler is gone; start it again, and repeat the command")


def _loss(error: BaseException) -> ClusterError:
    if type(error).__name__ == "KilledWorker":
        return ClusterError(
            "every worker that took one share of chains died; give the workers more memory, "
            "or run fewer chains"
        )
    return ClusterError(
        f"one share of chains was lost again and again ({str(error) or type(error).__name__}); "
        "check the network between this machine, the scheduler and the workers"
    )
