"""What a Dask worker does: advance one block of chains."""

import hashlib
import pickle
import threading
import time
import zlib
from functools import lru_cache
from pathlib import Path

from .._version import __version__
from ..errors import RunError
from .task import Task

_LOADING = threading.Lock()


def _code_digest() -> str:
    """Of the code that a worker runs. Two checkouts may share a version and differ in that."""
    root = Path(__file__).parents[1]
    folders = ("build", "runtime", "studies")
    paths = sorted(path for folder in folders for path in (root / folder).rglob("*.py"))
    return hashlib.sha256(b"\0".join(map(Path.read_bytes, paths))).hexdigest()[:12]


# Taken at import: a worker that outlives an upgrade still runs the code that it loaded.
RELEASE = f"{__version__} (code {_code_digest()})"


@lru_cache(maxsize=4)
def _load(packed: bytes) -> Task:
    """Builds or loads the task's kernels for this processor, and self-checks them."""
    task: Task = pickle.loads(zlib.decompress(packed))
    return task


def advance_block(release: str, packed: bytes, block: bytes, done: int, steps: int) -> bytes:
    """The block's new state, its output and the seconds that it took."""
    if release != RELEASE:
        raise RunError(f"it has gen-scheme {RELEASE}; install {release} there, and restart it")
    with _LOADING:
        task = _load(packed)
    state, began = pickle.loads(block), time.perf_counter()
    output = task.advance(state, done, steps, 1)
    return pickle.dumps((state, output, time.perf_counter() - began))
