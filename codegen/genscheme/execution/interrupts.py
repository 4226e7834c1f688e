"""Turns Ctrl-C and SIGTERM into a request to stop at the next point where the state is whole."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

_GRACE_SECONDS = 0.6  # for work that does not look for the request, such as compiling
_ECHO_SECONDS = 1.0  # `timeout` and job launchers deliver one signal several times


class Interrupts:
    def __init__(self) -> None:
        self.signal: int | None = None
        self._first_heard = 0.0
        self._deferring = self._overdue = False
        self._previous: dict[int, Any] = {}
        self._timer: threading.Timer | None = None

    def __enter__(self) -> "Interrupts":
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                # A signal that the caller ignores or handles stays the caller's.
                if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                    self._previous[number] = signal.signal(number, self._hear)
        return self

    def __exit__(self, *_: object) -> None:
        self._cancel_timer()
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    @property
    def fatal(self) -> bool:
        """Whether the signal would have ended the process, had it not been caught."""
        return self._previous.get(self.signal or 0) is signal.SIG_DFL

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """For work that looks at `signal` often, or that should finish even so."""
        before, self._deferring = self._deferring, True
        self._cancel_timer()
        try:
            yield
        finally:
            self._deferring = before

    def _hear(self, number: int, _: FrameType | None) -> None:
        if self.signal is None:
            self.signal, self._first_heard = number, time.monotonic()
            if not self._deferring:
                self._timer = threading.Timer(_GRACE_SECONDS, self._insist, [number])
                self._timer.start()
        elif self._overdue or time.monotonic() - self._first_heard > _ECHO_SECONDS:
            self._overdue = False
            raise KeyboardInterrupt

    def _insist(self, number: int) -> None:
        self._overdue = True
        signal.pthread_kill(threading.main_thread().ident or 0, number)

    def _cancel_timer(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
