"""Few chains leave most lanes idle, so they move to a build of the kernel with fewer lanes.

That build gives the same bits. It is made in the background, once such chains have run long enough
to show that it will pay, and they go on as they were if there is no compiler.
"""

import atexit
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from genscheme.core.errors import GenSchemeError
from genscheme.kernel.design import Design
from genscheme.kernel.module import Kernel

from .compiler import Cancelled

PATIENCE = 1.0  # seconds

# The lanes and the level of builds with one vector in flight. AVX-512 keeps its own level, since
# xsimd rounds some functions differently there.
_NARROW = {
    "avx512": {8: "avx512"},
    "avx2": {2: "avx2/2", 4: "avx2"},
    "sse2": {2: "sse2"},
    "neon": {2: "neon"},
}

Builder = Callable[[Design, str, threading.Event], Kernel]


class NarrowingKernel(Kernel):
    def __init__(self, design: Design, path: Path, simd: str, build: Builder) -> None:
        super().__init__(design, path, simd)
        self._build = build
        self._seconds: dict[str, float] = defaultdict(float)
        self._builders: dict[str, threading.Thread] = {}
        self._narrow: dict[str, Kernel] = {}

    def _level_for(self, chains: int) -> str | None:
        if not {"gs_chains.pxi", "gs_shared.cpp"} <= self.design.sources.keys():
            return None
        levels = _NARROW[self.simd].items()
        return next((level for lanes, level in levels if chains <= lanes < self.lanes), None)

    def call(self, entry: str, chains: int, threads: int = 1, **members: Any) -> None:
        level = self._level_for(chains) if entry == "advance" else None
        if level in self._narrow:
            self._narrow[level].call(entry, chains, threads, **members)
            return
        began = time.thread_time()
        super().call(entry, chains, threads, **members)
        if level:
            self._seconds[level] += time.thread_time() - began
            if self._seconds[level] > PATIENCE:
                self._builder(level)

    def narrowed(self, chains: int) -> Kernel:
        """The kernel that so few chains end up with. Waits for the compiler."""
        if (level := self._level_for(chains)) is None:
            return self
        self._builder(level).join()
        return self._narrow.get(level, self)

    def _builder(self, level: str) -> threading.Thread:
        cancel = threading.Event()

        def build() -> None:
            with suppress(GenSchemeError, Cancelled, OSError):
                self._narrow[level] = self._build(self.design, level, cancel)

        def stop() -> None:
            cancel.set()
            thread.join(2)  # it may be waiting for another process's build

        thread = threading.Thread(target=build, daemon=True)
        if self._builders.setdefault(level, thread) is thread:
            thread.start()
            atexit.register(stop)
        return self._builders[level]
