"""A run in ArviZ's layout: as an object, and as a NetCDF file written piece by piece."""

import io
import re
import unicodedata
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from genscheme._version import __version__
from genscheme.core.arrays import Floats
from genscheme.core.errors import InputError
from genscheme.core.extras import require
from genscheme.execution.draws import pieces
from genscheme.sampling.run import Run, dynamics_of

LAYOUTS = ("array", "variables")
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


def check_layout(layout: str | None) -> None:
    if layout not in (None, *LAYOUTS):
        raise InputError(f"layout is {layout!r}; choose {' or '.join(map(repr, LAYOUTS))}")


@dataclass(frozen=True)
class Layout:
    """How a draw is stored: as the array `q` with these axes, or else a variable for each name."""

    axes: dict[str, int]
    labels: dict[str, tuple[str, NDArray[Any]]]  # each with the axis that it lies along

    @classmethod
    def of(cls, run: Run, layout: str | None) -> "Layout":
        """By default particles are an array, since thousands of variables take minutes."""
        check_layout(layout)
        model, names = dynamics_of(run).model, np.array(run.coordinates)
        if model.species and layout != "variables":
            mixture = model.mixture()
            kinds = mixture.kinds
            labels: dict[str, tuple[str, NDArray[Any]]] = {
                "particle": ("particle", np.arange(len(kinds))),
                "axis": ("axis", np.array(list("xyz"[: mixture.axes]))),
                "species": ("particle", np.array(list(mixture.counts))[kinds]),
            }
            return cls({"particle": len(kinds), "axis": mixture.axes}, labels)
        if layout == "array" or not _can_name_variables(run.coordinates):
            return cls({"coordinate": len(names)}, {"coordinate": ("coordinate", names)})
        return cls({}, {})

    @property
    def format(self) -> int:
        """The first version that has it."""
        return 2 if "particle" in self.axes else 1

    def variables(self, names: tuple[str, ...], positions: Floats) -> dict[str, Floats]:
        if self.axes:
            return {"q": positions.reshape(*positions.shape[:2], *self.axes.values())}
        return {name: positions[..., k] for k, name in enumerate(names)}


def _attributes(run: Run, record: str) -> dict[str, Any]:
    return {
        "inference_library": "gen-scheme",
        "inference_library_version": __version__,
        **{key: run.settings[key] for key in ("model", "scheme", "rule", "dt", "beta", "thin")},
        "seed": str(run.seed),  # it may not fit in 64 bits
        "record": record,
    }


def to_arviz(run: Run, positions: Floats, record: str, layout: Layout) -> Any:
    arviz, xarray = (require(name, "arviz", "to_arviz") for name in ("arviz", "xarray"))
    chains, draws, _ = positions.shape
    labels = {"chain": np.arange(chains), "draw": np.arange(draws), **layout.labels}
    variables = {
        name: (("chain", "draw", *layout.axes), values)
        for name, values in layout.variables(run.coordinates, positions).items()
    }
    posterior = xarray.Dataset(variables, labels, _attributes(run, record))
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(posterior=posterior)
    return xarray.DataTree.from_dict({"posterior": posterior})


class _ErrorKeepingFile(io.FileIO):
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


def write_netcdf(run: Run, positions: Floats, record: str, layout: Layout, path: Path) -> None:
    # In a thread of its own, since Ctrl-C would make a write fail too.
    with _ErrorKeepingFile(path, "w+") as stream, ThreadPoolExecutor(1) as pool:
        try:
            pool.submit(_write_group, run, positions, record, layout, stream).result()
        except BaseException as error:
            stream.failure = stream.failure or error
    if stream.failure:
        raise stream.failure


def _write_group(
    run: Run, positions: Floats, record: str, layout: Layout, stream: _ErrorKeepingFile
) -> None:
    with require_netcdf().File(stream, "w") as file:
        group = file.create_group("posterior")
        group.attrs.update(_attributes(run, record))
        for axis, size in zip(("chain", "draw"), positions.shape, strict=False):
            group.dimensions[axis] = size
            labels = group.create_variable(axis, (axis,), "i8")
            for first in range(0, size, _LABELS_AT_ONCE):
                end = min(first + _LABELS_AT_ONCE, size)
                labels[first:end] = np.arange(first, end)
        group.dimensions.update(layout.axes)
        text = require("h5py", "arviz", "a .nc file").string_dtype()
        for name, (axis, values) in layout.labels.items():
            kind = text if values.dtype.kind == "U" else values.dtype
            group.create_variable(name, (axis,), kind)[:] = values.astype(kind)
        variables = {
            name: group.create_variable(name, ("chain", "draw", *layout.axes), "f8")
            for name in (["q"] if layout.axes else run.coordinates)
        }
        if others := layout.labels.keys() - layout.axes.keys():
            variables["q"].attrs["coordinates"] = " ".join(others)  # or they would pass for draws
        for chain, draw, piece in pieces(positions):
            if stream.failure:
                return
            place = slice(chain, chain + len(piece)), slice(draw, draw + piece.shape[1])
            for name, values in layout.variables(run.coordinates, piece).items():
                variables[name][place] = values
