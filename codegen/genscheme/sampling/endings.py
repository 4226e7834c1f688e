"""Notices a run that goes on from an earlier one's last positions with that run's seed.

Runs of this process are remembered here. Saved ones leave a mark in a small table in the cache,
so that the next job of a series hears it too.
"""

import hashlib
from collections import deque
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from genscheme.core.arrays import Floats
from genscheme.diagnostics.finished import Finished
from genscheme.toolchain.cache import ENDINGS, cache_folder

from .run import Run

_SLOTS, _MARK_BYTES = 4096, 8
_recent: deque[bytes] = deque(maxlen=1024)


def _mark(seed: int, point: Floats) -> bytes:
    # Text formats drop some digits.
    text = " ".join([str(seed), *(f"{x:.5e}" for x in point[:3])])
    return hashlib.blake2b(text.encode(), digest_size=_MARK_BYTES).digest()


def _place(mark: bytes) -> int:
    return int.from_bytes(mark) % _SLOTS * _MARK_BYTES


def _marks(run: Run) -> list[bytes]:
    """Of the first chain, unless it never moved."""
    last = [run.final_positions[0], *([] if run.positions is None else run.positions[0, -1:])]
    return [_mark(run.seed, q) for q in last if not np.array_equal(q, run.settings["start"])]


def note_ending(run: Run) -> None:
    _recent.extend(_marks(run))


def note_saved(run: Run) -> None:
    with suppress(OSError):
        (path := cache_folder() / ENDINGS).touch()
        with path.open("r+b") as table:
            for mark in _marks(run):
                table.seek(_place(mark))
                table.write(mark)


def _was_saved(mark: bytes) -> bool:
    with suppress(OSError), (cache_folder() / ENDINGS).open("rb") as table:
        table.seek(_place(mark))
        return table.read(_MARK_BYTES) == mark
    return False


def seed_warnings(run: Finished) -> Iterator[str]:
    mark = _mark(run.seed, run.starts[0])
    if run.start_given and (mark in _recent or _was_saved(mark)):
        yield (
            f"this run starts where an earlier one with the same seed, {run.seed}, ended, so it "
            "uses the same random numbers again and the two are not independent. Give another "
            "seed, or extend a run through its checkpoint"
        )
