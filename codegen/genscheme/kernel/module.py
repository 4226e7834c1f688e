"""A compiled kernel: loading it, and calling it from several threads."""

import ctypes
import importlib.machinery
import importlib.util
import threading
from pathlib import Path
from typing import Any

import numpy as np

from genscheme.core.errors import BuildError, InputError

from .buffers import ALIGNMENT
from .design import Design
from .job import mirror

_ForPacks = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)  # releases the GIL


class Kernel:
    def __init__(self, design: Design, path: Path, simd: str) -> None:
        self.design, self.path, self.simd = design, path, simd
        name = path.name.partition(".")[0]
        loader = importlib.machinery.ExtensionFileLoader(name, str(path))
        spec = importlib.machinery.ModuleSpec(name, loader, origin=str(path))
        try:
            self._module = importlib.util.module_from_spec(spec)
            loader.exec_module(self._module)
        except ImportError as error:
            raise BuildError(
                f"cannot load the kernel {path}: {error}. If that disk is mounted noexec, "
                "set GENSCHEME_CACHE to a folder on another"
            ) from None
        self._job = mirror(design.job)
        if self._module.job_bytes != ctypes.sizeof(self._job):
            raise BuildError(f"{path} belongs to another version of gen-scheme; build it again")
        self.lanes: int = self._module.lanes
        self._arrays = [buffer.array() for buffer in design.buffers.values()]
        places = [(array.ctypes.data, len(array)) for array in self._arrays]
        self._buffers = np.array(places, np.int64) if places else None

    def call(self, entry: str, chains: int, threads: int = 1, **members: Any) -> None:
        """Run `entry` on all chains. `members` are those of Job: numbers and arrays.

        0 and None switch a feature off, so they suit a kernel that was built without it too.
        """
        job = self._job(chains=chains)
        members["unclaimed"] = np.zeros(1, np.int64)
        members["buffers"] = self._buffers
        for name, value in members.items():
            if isinstance(value, np.ndarray):
                assert value.flags.c_contiguous and value.itemsize == 8, name
                value = value.ctypes.data
            if name in self.design.job:
                setattr(job, name, value)
            elif value:
                raise InputError(
                    f"this kernel of {self.design.scheme} was built without {name}; run from the "
                    "model's file, or generate the package again"
                )
        threads = min(threads, -(-chains // self.lanes))
        rows = sum(value for name, value in members.items() if name.endswith("_rows"))
        size = self._module.work_bytes + 8 * self.lanes * rows + ALIGNMENT
        function = getattr(self._module, entry)

        def work(workspace: Any) -> None:
            own = self._job.from_buffer_copy(job)
            own.workspace = -(-workspace.ctypes.data // ALIGNMENT) * ALIGNMENT
            if callable(function):  # in stored packages
                function(ctypes.addressof(own))
            else:
                _ForPacks(self._module.for_packs)(ctypes.addressof(own), function)

        # The threads hold `members` too, so an interrupt here cannot free what they write to.
        helpers = [
            threading.Thread(
                target=lambda space, _: work(space), args=(np.zeros(size, "u1"), members)
            )
            for _ in range(threads - 1)
        ]
        for helper in helpers:
            helper.start()
        try:
            work(np.zeros(size, "u1"))
        finally:
            for helper in helpers:
                helper.join()
