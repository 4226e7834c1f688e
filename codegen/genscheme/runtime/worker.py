"""What a Dask worker does: advance one block of chains."""

import pickle
import threading
import time
import zlib
from functools import lru_cache

from .._version import __version__
from ..errors import RunError
from .task import Task

_LOADING = threading.Lock()


@lru_cache(maxsize=4)
def _load(packed: bytes) -> Task:
    """Builds or loads the task's kernels for this processor, and self-checks them."""
    task: Task = pickle.loads(zlib.decompress(packed))
    return task


def advance_block(version: str, packed: bytes, block: bytes, done: int, steps: int) -> bytes:
    """The block's new state, its output and the seconds that it took."""
    if version != __version__:
        raise RunError(f"it has gen-scheme {__version__}; install {version} there")
    with _LOADING:
        task = _load(packed)
    state, began = pickle.loads(block), time.perf_counter()
    output = task.advance(state, done, steps, 1)
    return pickle.dumps((state, output, time.perf_counter() - began))
