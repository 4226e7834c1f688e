"""Collects a run's draws: in memory, or in a file when they must outlast or outgrow it."""

import mmap
import os
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from genscheme.core.arrays import Floats
from genscheme.core.errors import InputError, RunError
from genscheme.core.files import replacing

PIECE_BYTES = 2**24
LARGEST_IN_MEMORY = 2**26  # bytes; more draws than this stay in their file


def pieces(positions: Floats, swelling: int = 1) -> Iterator[tuple[int, int, Floats]]:
    """(first chain, first draw, piece), in the order of the file, using little memory.

    Pieces are smaller for a caller that turns them into something `swelling` times as large.
    """
    chains, draws, d = positions.shape
    points = max(1, PIECE_BYTES // (8 * d * swelling))
    group = max(1, points // max(draws, 1))
    owner: Any = positions
    while isinstance(owner, np.ndarray):
        owner = owner.base
    for chain in range(0, chains, group):
        for draw in range(0, draws, points):
            piece = np.ascontiguousarray(positions[chain : chain + group, draw : draw + points])
            yield chain, draw, piece
            if isinstance(owner, mmap.mmap):
                owner.madvise(mmap.MADV_DONTNEED)  # or every page read stays in this process


def write_npy_header(file: IO[bytes], shape: tuple[int, ...]) -> None:
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file, header)


def check_disk(folder: Path, size: int) -> None:
    if size > (free := shutil.disk_usage(folder).free):
        raise InputError(
            f"the draws need {size / 1e9:,.2f} GB in {folder}, where {free / 1e9:,.2f} GB is free; "
            "raise thin, run fewer chains, or choose another disk"
        )


class Draws:
    """Room in memory for (chains, draws, d) numbers, filled in the order of the draws."""

    def __init__(self, shape: tuple[int, int, int]) -> None:
        self._array, self._count = np.empty(shape), 0

    def append(self, draws: Floats) -> None:
        """`draws` is (draws, d, chains), as kernels write it."""
        self._array[:, self._count : self._count + len(draws)] = draws.transpose(2, 0, 1)
        self._count += len(draws)

    def positions(self) -> Floats:
        return self._array[:, : self._count]


class DrawsFile(Draws):
    """The same room in a .npy file. Only the draws that `commit` has counted are to be trusted."""

    def __init__(self, shape: tuple[int, int, int], file: IO[bytes], place: Path) -> None:
        self._shape, self._file, self._place = shape, file, place
        self._offset = file.tell()
        self._count = 0
        self._checksums = [0] * shape[0]
        self._waiting: list[Floats] = []
        self._waiting_bytes = 0
        self._durable = False

    @classmethod
    def temporary(cls, shape: tuple[int, int, int], folder: Path) -> "DrawsFile":
        """A file with no name, of which nothing is left however the process ends."""
        with _writing(folder):
            file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
            _reserve(file, shape)
        return cls(shape, file, folder)

    @classmethod
    def kept(
        cls, shape: tuple[int, int, int], path: Path, committed: dict[str, int] | None
    ) -> "DrawsFile":
        """The file beside a checkpoint, with the draws that the checkpoint has `committed`."""
        earlier = cls._checked(shape, path, committed) if committed else None
        if earlier is not None and earlier._shape[1] >= shape[1]:
            return earlier
        check_disk(path.parent, 8 * shape[0] * shape[1] * shape[2])
        with replacing(path, sweep=True) as temporary:
            file = temporary.open("w+b")
            _reserve(file, shape)
            longer = cls(shape, file, path)
            if earlier is not None:
                with earlier._file:
                    for chain, draw, piece in pieces(earlier._mapped()):
                        longer._write(chain, draw, piece)
                longer._count = earlier._count
        longer._durable = True
        return longer

    @classmethod
    def _checked(
        cls, shape: tuple[int, int, int], path: Path, committed: dict[str, int]
    ) -> "DrawsFile":
        cure = "Both are left as they are; restore it, or name another checkpoint to start again"
        try:
            file = path.open("r+b")
        except OSError as error:
            raise InputError(
                f"cannot open {path}, which holds the checkpoint's draws: {error.strerror}. {cure}"
            ) from None
        try:
            np.lib.format.read_magic(file)
            chains, room, d = np.lib.format.read_array_header_1_0(file)[0]
            found = cls((chains, room, d), file, path) if (chains, d) == shape[::2] else None
            if found is not None:
                found._count, found._durable = min(committed["count"], room), True
                for chain, _, piece in pieces(found._mapped()):
                    for k, row in enumerate(piece, chain):
                        found._checksums[k] = zlib.crc32(row, found._checksums[k])
                if found._summary() == committed:
                    return found
        except Exception:  # NumPy's parser of headers raises errors of many kinds
            pass
        file.close()
        raise InputError(f"{path} is damaged, or holds other draws than the checkpoint's. {cure}")

    def append(self, draws: Floats) -> None:
        self._waiting.append(draws)
        self._waiting_bytes += draws.nbytes
        if self._waiting_bytes >= PIECE_BYTES:
            self._flush()

    def commit(self) -> dict[str, int]:
        """Put all draws on the disk, and return what `kept` needs to know them again."""
        self._flush()
        return self._summary()

    def positions(self) -> Floats:
        self._flush()
        with self._file:
            mapped = self._mapped()
        return mapped if mapped.nbytes > LARGEST_IN_MEMORY else np.array(mapped)

    def _summary(self) -> dict[str, int]:
        return {"count": self._count, "crc32": zlib.crc32(np.array(self._checksums, "<u4").data)}

    def _mapped(self) -> Floats:
        mapped = np.memmap(self._file, "<f8", "r", self._offset, self._shape)
        return np.asarray(mapped)[:, : self._count]

    def _flush(self) -> None:
        if self._waiting:
            draws = np.concatenate(self._waiting) if self._waiting[1:] else self._waiting[0]
            self._waiting, self._waiting_bytes = [], 0
            with _writing(self._place):
                self._write(0, self._count, np.ascontiguousarray(draws.transpose(2, 0, 1)))
                if self._durable:  # little by little, so that an interrupt has little to wait for
                    os.fsync(self._file.fileno())
            self._count += len(draws)

    def _write(self, first_chain: int, first_draw: int, piece: Floats) -> None:
        _, room, d = self._shape
        for chain, row in enumerate(piece, first_chain):
            self._checksums[chain] = zlib.crc32(row, self._checksums[chain])
            place, rest = self._offset + 8 * d * (chain * room + first_draw), row.data.cast("B")
            while rest:
                written = os.pwrite(self._file.fileno(), rest, place)
                place, rest = place + written, rest[written:]


def _reserve(file: IO[bytes], shape: tuple[int, int, int]) -> None:
    write_npy_header(file, shape)
    file.truncate(file.tell() + 8 * shape[0] * shape[1] * shape[2])


@contextmanager
def _writing(place: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(
            f"cannot write the draws to {place}: {error.strerror}. Any checkpoint is whole; make "
            "room, and run the command again"
        ) from None
