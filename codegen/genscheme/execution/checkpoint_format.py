"""Reads and writes checkpoint files. docs/long-runs.md describes the format.

Every later release must read version 1: tests/long_runs/ holds such a file.
"""

import io
import json
import zipfile
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from genscheme._version import __version__
from genscheme.core.arrays import Arrays
from genscheme.core.errors import InputError
from genscheme.core.files import replacing

FORMAT = 1
_KIND, _INDEX = "gen-scheme checkpoint", "checkpoint.json"
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, OverflowError),
    *(AttributeError, KeyError, TypeError, ValueError),
)


@dataclass(eq=False)
class History:
    """One stage of a command, at each number of steps that the command may ask for again."""

    label: str
    scope: str  # the choice for which it was first run, or ""
    settings: dict[str, Any]
    formulas: list[int]  # places in `Contents.formulas`
    states: dict[int, Arrays] = field(default_factory=dict)
    draws: dict[str, int] | None = None  # the count and checksum of those in the file beside


@dataclass
class Contents:
    expectations: list[dict[str, Any]] = field(default_factory=list)
    choices: dict[str, Any] = field(default_factory=dict)
    formulas: list[dict[str, Any]] = field(default_factory=list)
    stages: list[History] = field(default_factory=list)


def as_stored(value: Any) -> Any:
    """`value` as it will be read back."""
    return json.loads(json.dumps(value, default=lambda item: item.tolist()))


def write_checkpoint(path: Path, contents: Contents) -> None:
    stages = [
        vars(stage) | {"states": {str(done): list(state) for done, state in stage.states.items()}}
        for stage in contents.stages
    ]
    index = {"kind": _KIND, "format": FORMAT, "version": __version__, **vars(contents)}
    with replacing(path, sweep=True) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        archive.writestr(_INDEX, json.dumps(index | {"stages": stages}))
        for number, stage in enumerate(contents.stages):
            for done, state in stage.states.items():
                for name, array in state.items():
                    with archive.open(f"{number}/{done}/{name}.npy", "w", force_zip64=True) as file:
                        np.lib.format.write_array(file, array, allow_pickle=False)


def damaged(path: Path, cause: str) -> InputError:
    return InputError(
        f"{path} is damaged or is not a checkpoint: {cause}. It is left as it is; restore it from "
        "a copy, or name another file to start again"
    )


def read_checkpoint(path: Path) -> Contents:
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check its permissions") from None
    try:
        with file, zipfile.ZipFile(file) as archive:
            index = json.loads(archive.read(_INDEX))
            if index["kind"] != _KIND or index["format"] < 1:
                raise ValueError("it has no mark of gen-scheme")
            if index["format"] == FORMAT:
                return _contents(index, archive)
            newer = f"format {index['format']}, written by gen-scheme {index['version']}"
    except _DAMAGE as error:
        cause = str(error.args[-1]) if error.args else "it ends early"
        lacking = isinstance(error, KeyError) and " " not in cause
        raise damaged(
            path, f"it lacks {cause!r}" if lacking else cause[:1].lower() + cause[1:]
        ) from None
    raise InputError(
        f"the checkpoint {path} has {newer}, and this release reads format {FORMAT}. "
        "It is left as it is; upgrade gen-scheme"
    )


def recorded_moves(path: Any) -> str | None:
    """How particles moved in a checkpoint's run. A file that does not tell is judged elsewhere."""
    try:
        with zipfile.ZipFile(Path(path).expanduser()) as archive:
            settings = json.loads(archive.read(_INDEX))["expectations"][0]["settings"]
            return str(settings.get("moves", "all"))
    except (LookupError, *_DAMAGE):
        return None


def _contents(index: dict[str, Any], archive: zipfile.ZipFile) -> Contents:
    def array(name: str) -> Any:
        # Reading the whole member first is what checks its CRC.
        return np.lib.format.read_array(io.BytesIO(archive.read(name)), allow_pickle=False)

    def places(entry: dict[str, Any]) -> list[int]:
        return [range(len(formulas)).index(place) for place in entry["formulas"]]

    formulas, stages = [dict(entry) for entry in index["formulas"]], []
    for number, stage in enumerate(index["stages"]):
        states = {
            int(done): {name: array(f"{number}/{done}/{name}.npy") for name in names}
            for done, names in stage["states"].items()
        }
        label, scope, settings = str(stage["label"]), str(stage["scope"]), dict(stage["settings"])
        stages.append(History(label, scope, settings, places(stage), states, stage["draws"]))
    expectations = [
        {
            "command": entry["command"],
            "settings": dict(entry["settings"]),
            "formulas": places(entry),
        }
        for entry in index["expectations"]
    ]
    return Contents(expectations, dict(index["choices"]), formulas, stages)
