"""What a Dask worker does: advance one share of chains."""

import pickle
import threading
import time
import zlib
from functools import lru_cache

from genscheme._version import __version__
from genscheme.core.errors import RunError
from genscheme.core.sources import code_digest

from .task import Task

_LOADING = threading.Lock()


_RUNS_HERE = "core", "models/info", "kernel", "toolchain", "execution", "sampling", "studies"
# Taken at import: a worker that outlives an upgrade still runs the code that it loaded.
RELEASE = f"{__version__} (code {code_digest(*_RUNS_HERE)[:12]})"


@lru_cache(maxsize=4)
def _load(packed: bytes) -> Task:
    """Builds or loads the task's kernels for this processor, and self-checks them."""
    task: Task = pickle.loads(zlib.decompress(packed))
    return task


def advance_share(release: str, packed: bytes, share: bytes, done: int, steps: int) -> bytes:
    """The share's new state, its output and the seconds that it took."""
    if release != RELEASE:
        raise RunError(f"it has gen-scheme {RELEASE}; install {release} there, and restart it")
    with _LOADING:
        task = _load(packed)
    state, began = pickle.loads(share), time.perf_counter()
    output = task.advance(state, done, steps, 1)
    return pickle.dumps((state, output, time.perf_counter() - began))
