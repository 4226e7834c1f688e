"""A model's arrays, which a kernel reads at run time, so that new numbers need no compiler."""

import hashlib
import io
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .routines import address_of

_TYPES = {"double": "<f8", "int": "<i4"}
ALIGNMENT = 64  # bytes: a cache line


@dataclass(frozen=True, repr=False)
class Buffer:
    """An array that cannot change, as the bytes of its .npy file."""

    npy: bytes

    @classmethod
    def of(cls, kind: str, values: NDArray[Any]) -> "Buffer":
        file = io.BytesIO()
        np.save(file, np.ascontiguousarray(values, _TYPES[kind]), allow_pickle=False)
        return cls(file.getvalue())

    @classmethod
    def of_routine(cls, declaration: str) -> "Buffer":
        """Each process fills it with its own address of that function of SciPy."""
        file = io.BytesIO()
        np.save(file, np.array(declaration, "<U"))
        return cls(file.getvalue())

    @cached_property
    def file_name(self) -> str:
        return f"data_{hashlib.sha256(self.npy).hexdigest()[:16]}.npy"

    def array(self) -> NDArray[Any]:
        """A copy that starts on a cache line."""
        values: NDArray[Any] = np.load(io.BytesIO(self.npy), allow_pickle=False)
        if values.dtype.kind == "U":
            values = np.array([address_of(str(values))], np.uint64)
        space = np.empty(values.nbytes + ALIGNMENT, np.uint8)
        aligned = space[-space.ctypes.data % ALIGNMENT :][: values.nbytes].view(values.dtype)
        aligned[:] = values.ravel()
        return aligned.reshape(values.shape)


def write_buffers(buffers: Mapping[str, Buffer], folder: Path) -> dict[str, str]:
    """Returns the file of each. Schemes that read the same array share its file."""
    for buffer in buffers.values():
        (folder / buffer.file_name).write_bytes(buffer.npy)
    return {name: buffer.file_name for name, buffer in buffers.items()}


def read_buffers(files: Mapping[str, str], folder: Path) -> dict[str, Buffer]:
    return {name: Buffer((folder / file).read_bytes()) for name, file in files.items()}
