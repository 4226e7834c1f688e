"""Writes a run to a file, piece by piece. docs/long-runs.md describes the formats."""

import csv
import os
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from genscheme.core.arrays import Floats
from genscheme.core.errors import InputError
from genscheme.core.files import csv_text, replacing, strict_json, writable
from genscheme.execution.draws import pieces, write_npy_header
from genscheme.sampling.endings import note_saved
from genscheme.sampling.run import Run

from .inference_data import Layout, check_layout, require_netcdf, to_arviz, write_netcdf
from .xyz import XYZ_SUFFIXES, write_xyz

RUN_SUFFIXES = (".npz", ".npy", ".csv", ".nc", *XYZ_SUFFIXES)


def checked_output(path: str | os.PathLike[str], layout: str | None = None) -> Path:
    """Check a destination, and what its format needs, before the run that fills it."""
    path = writable(path, RUN_SUFFIXES)
    if path.suffix.lower() == ".nc":
        require_netcdf()
        check_layout(layout)
    elif layout is not None:
        raise InputError(
            f"only a .nc file has a choice of layout, and {path} is not one; give none"
        )
    return path


def run_record(run: Run, version: int = 1) -> str:
    """A file carries the first version that can hold it, so that earlier readers still open it."""
    return strict_json({"format": version, **run.to_dict()})


def stored_positions(run: Run, use: str) -> Floats:
    if run.positions is None:
        raise InputError(f"this run stored no positions for {use}; sample with store=True")
    return run.positions


def run_to_arviz(run: Run, layout: str) -> Any:
    positions, chosen = stored_positions(run, "ArviZ"), Layout.of(run, layout)
    return to_arviz(run, positions, run_record(run, chosen.format), chosen)


def save_run(run: Run, path: str | os.PathLike[str], layout: str | None = None) -> None:
    path, record = checked_output(path, layout), run_record(run)
    suffix = path.suffix.lower()
    note_saved(run)
    with replacing(path, sweep=True) as temporary:
        if suffix == ".npz":
            _write_npz(run, record, temporary)
            return
        positions = stored_positions(run, f"a {suffix} file")
        if suffix == ".nc":
            chosen = Layout.of(run, layout)
            write_netcdf(run, positions, run_record(run, chosen.format), chosen, temporary)
            return
        if suffix == ".csv":
            _write_csv(positions, run.coordinates, temporary)
        elif suffix in XYZ_SUFFIXES:
            write_xyz(run, positions, temporary)
        else:
            with temporary.open("wb") as file:
                _write_npy(positions, file)
    # These formats have no place for settings that every reader would skip.
    with replacing(path.with_name(f"{path.name}.json")) as temporary:
        temporary.write_text(record + "\n", encoding="utf-8")


def _write_npy(positions: Floats, file: IO[bytes]) -> None:
    write_npy_header(file, positions.shape)
    for _, _, piece in pieces(positions):
        file.write(piece.data.cast("B"))


def _write_npz(run: Run, record: str, path: Path) -> None:
    small = {
        "record": record,
        "final_positions": run.final_positions,
        "coordinates": run.coordinates,
    }
    with zipfile.ZipFile(path, "w") as archive:
        for name, value in small.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.lib.format.write_array(file, np.asarray(value), allow_pickle=False)
        if run.positions is not None:
            with archive.open("positions.npy", "w", force_zip64=True) as file:
                _write_npy(run.positions, file)


def _write_csv(positions: Floats, coordinates: tuple[str, ...], path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["chain", "draw", *map(csv_text, coordinates)])
        for first_chain, first_draw, piece in pieces(positions, swelling=16):
            for chain, draws in enumerate(piece.tolist(), first_chain):
                writer.writerows([chain, k, *point] for k, point in enumerate(draws, first_draw))
