"""Writes a run to a file. docs/sampling.md describes the formats."""

import csv
import os
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .files import csv_text, replacing, strict_json, writable
from .run import Run

FORMAT = 1
RUN_SUFFIXES = (".npz", ".csv")


def save_run(run: Run, path: str | os.PathLike[str]) -> None:
    path = writable(path, RUN_SUFFIXES)
    record = strict_json({"format": FORMAT, **run.to_dict()})
    if path.suffix.lower() == ".npz":
        _save_npz(run, path, record)
    else:
        _save_csv(run, path, record)


def _save_npz(run: Run, path: Path, record: str) -> None:
    arrays: dict[str, Any] = {} if run.positions is None else {"positions": run.positions}
    arrays |= {"final_positions": run.final_positions, "coordinates": run.coordinates}
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez(file, record=record, **arrays)


def _save_csv(run: Run, path: Path, record: str) -> None:
    if run.positions is None:
        raise InputError("this run stored no positions to put in a CSV; sample with store=True")
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["chain", "draw", *map(csv_text, run.coordinates)])
        for chain, draws in enumerate(run.positions):
            writer.writerows([chain, draw, *point] for draw, point in enumerate(draws.tolist()))
    # A CSV has no place for settings that every reader would skip.
    with replacing(path.with_name(f"{path.name}.json")) as temporary:
        temporary.write_text(record + "\n", encoding="utf-8")
