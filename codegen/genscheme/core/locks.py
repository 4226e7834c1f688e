"""The one file lock. Many clusters' disks have no locks, so no result may depend on one."""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_PAUSE = 0.05  # seconds


@contextmanager
def locked(path: Path, patience: float = 0.0) -> Iterator[bool]:
    """Hold the lock file `path`, and remove it afterwards.

    Gives False if another still holds it after `patience` seconds. Where no lock can be had at
    all, the work goes on at once, with True.
    """
    deadline, descriptor, free = time.monotonic() + patience, None, True
    while descriptor is None and free:
        try:
            descriptor = _take(path)
        except BlockingIOError:
            if free := time.monotonic() < deadline:
                time.sleep(_PAUSE)
        except OSError:
            break
    try:
        yield free
    finally:
        if descriptor is not None:
            with suppress(OSError):
                path.unlink()
            os.close(descriptor)


def _take(path: Path) -> int | None:
    """None if the last holder removed the file while this process was opening it."""
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise
        except OSError:  # ENOLCK on NFS, ENOSYS on Lustre, and others
            path.unlink()
            raise
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return os.dup(descriptor)
        return None
    finally:
        os.close(descriptor)
