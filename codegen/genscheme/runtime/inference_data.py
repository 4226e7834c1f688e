"""A run in ArviZ's layout: as an object, and as a NetCDF file written piece by piece."""

import io
import re
import unicodedata
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from .._version import __version__
from .draws import pieces
from .dynamics import Floats
from .extras import require
from .run import Run

_NETCDF_NAME = re.compile(r"\w[^/\x00-\x1f\x7f]*(?<! )")
_LONGEST_NAME = 255  # bytes
_LABELS_AT_ONCE = 2**20


def require_netcdf() -> Any:
    require("h5py", "arviz", "a .nc file")
    return require("h5netcdf", "arviz", "a .nc file")


def _can_name_variables(names: tuple[str, ...]) -> bool:
    """If not, the names label an axis of one variable, where any text is allowed."""
    return all(
        name not in ("chain", "draw")
        and _NETCDF_NAME.fullmatch(name)
        and unicodedata.is_normalized("NFC", name)
        and len(name.encode()) <= _LONGEST_NAME
        for name in names
    )


def _attributes(run: Run, record: str) -> dict[str, Any]:
    return {
        "inference_library": "gen-scheme",
        "inference_library_version": __version__,
        **{key: run.settings[key] for key in ("model", "scheme", "rule", "dt", "beta", "thin")},
        "seed": str(run.seed),  # it may not fit in 64 bits
        "record": record,
    }


def to_arviz(run: Run, positions: Floats, record: str) -> Any:
    arviz, xarray = (require(name, "arviz", "to_arviz") for name in ("arviz", "xarray"))
    chains, draws, _ = positions.shape
    labels: dict[str, Any] = {"chain": np.arange(chains), "draw": np.arange(draws)}
    variables: dict[str, Any]
    if _can_name_variables(run.coordinates):
        variables = {
            name: (("chain", "draw"), positions[..., k]) for k, name in enumerate(run.coordinates)
        }
    else:
        variables = {"q": (("chain", "draw", "coordinate"), positions)}
        labels["coordinate"] = list(run.coordinates)
    posterior = xarray.Dataset(variables, labels, _attributes(run, record))
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(posterior=posterior)
    return xarray.DataTree.from_dict({"posterior": posterior})


class _Uncomplaining(io.FileIO):
    """HDF5 crashes the process after a write that fails, so it is never told of one."""

    failure: BaseException | None = None

    def write(self, data: Any, /) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = error
            return 0


def write_netcdf(run: Run, positions: Floats, record: str, path: Path) -> None:
    # In a thread of its own, since Ctrl-C would make a write fail too.
    with _Uncomplaining(path, "w+") as stream, ThreadPoolExecutor(1) as pool:
        try:
            pool.submit(_write_group, run, positions, record, stream).result()
        except BaseException as error:
            stream.failure = stream.failure or error
    if stream.failure:
        raise stream.failure


def _write_group(run: Run, positions: Floats, record: str, stream: _Uncomplaining) -> None:
    with require_netcdf().File(stream, "w") as file:
        group = file.create_group("posterior")
        group.attrs.update(_attributes(run, record))
        for axis, size in zip(("chain", "draw"), positions.shape, strict=False):
            group.dimensions[axis] = size
            labels = group.create_variable(axis, (axis,), "i8")
            for first in range(0, size, _LABELS_AT_ONCE):
                end = min(first + _LABELS_AT_ONCE, size)
                labels[first:end] = np.arange(first, end)
        targets: list[tuple[Any, int | slice]]
        if _can_name_variables(run.coordinates):
            targets = [
                (group.create_variable(name, ("chain", "draw"), "f8"), k)
                for k, name in enumerate(run.coordinates)
            ]
        else:
            group.dimensions["coordinate"] = len(run.coordinates)
            text = require("h5py", "arviz", "a .nc file").string_dtype()
            names = np.array(run.coordinates, dtype=object)
            group.create_variable("coordinate", ("coordinate",), text)[:] = names
            whole = group.create_variable("q", ("chain", "draw", "coordinate"), "f8")
            targets = [(whole, slice(None))]
        for chain, draw, piece in pieces(positions):
            if stream.failure:
                return
            place = slice(chain, chain + len(piece)), slice(draw, draw + piece.shape[1])
            for variable, columns in targets:
                variable[place] = piece[..., columns]
