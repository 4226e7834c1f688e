"""Reads starting positions from an extended XYZ or LAMMPS data file, through ASE."""

import io
import os
import re
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from genscheme.core.arrays import Floats
from genscheme.core.decoding import decode
from genscheme.core.errors import SettingError
from genscheme.core.extras import require

_ATOM = re.compile(r"(?m)^[ \t]*([^\s=]+)(?=([ \t]+[-+]?[\d.][-+\d.eE]*){3}(\s|$))")


def read_start(
    path: str | os.PathLike[str], counts: Mapping[str, int], box: Sequence[float]
) -> Floats:
    """The last frame, with its particles sorted by species and otherwise in the file's order."""
    path = Path(path)
    atoms, labels = _last_frame(path)
    if len(atoms) != sum(counts.values()):
        raise SettingError(
            f"{path} holds {len(atoms):,} particles and species lists {sum(counts.values()):,}; "
            "make the counts agree"
        )
    cell, axes = np.array(atoms.cell)[: len(box), : len(box)], len(box)
    if cell.any() and not np.allclose(cell, np.diag(box), rtol=0, atol=1e-5 * min(box)):
        if np.count_nonzero(cell) > axes:
            raise SettingError(f"the cell in {path} is oblique, and box must be rectangular")
        sides = ", ".join(f"{side:.10g}" for side in cell.diagonal())
        raise SettingError(f"the cell in {path} differs from box; set box = [{sides}]")
    positions = np.array(atoms.positions, float)
    if axes == 2 and np.ptp(positions[:, 2]) > 1e-9 * min(box):
        raise SettingError(f"box has two sides, but z varies in {path}; give the third side")
    return positions[np.argsort(_kinds(path, atoms, labels, counts), kind="stable"), :axes]


def _last_frame(path: Path) -> tuple[Any, list[str]]:
    """ASE's atoms, and the first column of an XYZ file, where ASE takes only elements."""
    ase_io = require("ase.io", "ase", "a start from a file")
    try:
        text = re.sub(r"\r\n?", "\n", decode(path.read_bytes()))
    except OSError as error:
        raise SettingError(f"cannot read the start {path}: {error.strerror}") from None
    is_xyz = not re.search(r"(?m)^\s*Atoms\b", text)
    labels = []
    if is_xyz and not re.search(r"(?i)Properties=\"?(?!species:S:1:pos)\w", text):
        labels = [found[1] for found in _ATOM.finditer(text)]
        text = _ATOM.sub("X", text)
    try:
        with warnings.catch_warnings(action="ignore"):
            atoms = ase_io.read(
                io.StringIO(text.rstrip() + "\n"), -1, "extxyz" if is_xyz else "lammps-data"
            )
    except Exception as error:  # ASE has no class of its own for a malformed file
        kind = "extended XYZ" if is_xyz else "a LAMMPS data file"
        raise SettingError(
            f"cannot read {path} as {kind} ({error or type(error).__name__}); start takes one of "
            "these two formats, or an array"
        ) from None
    return atoms, labels[-len(atoms) :] or atoms.get_chemical_symbols()


def _kinds(path: Path, atoms: Any, labels: list[str], counts: Mapping[str, int]) -> list[int]:
    """By name, or else by a type that counts the species from 1."""
    if len(counts) == 1:
        return [0] * len(atoms)
    names = [unquote(str(name)) for name in atoms.arrays.get("name", labels)]
    types = [str(number) for number in atoms.arrays.get("type", labels)]
    numbers = [str(k + 1) for k in range(len(counts))]
    elements = [name.rstrip("+-0123456789") for name in counts]
    for found, wanted in ((names, list(counts)), (types, numbers), (labels, elements)):
        if Counter(found) == dict(zip(wanted, counts.values(), strict=True)):
            return list(map(wanted.index, found))
    held = Counter(types if "type" in atoms.arrays else names).most_common(8)
    raise SettingError(
        f"{path} holds {', '.join(f'{count} of {name}' for name, count in held)}, which do not "
        "match species; use the same names, or list the species in the order of the types"
    )
