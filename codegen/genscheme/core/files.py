"""Writing users' files: whole or not at all, with text that stays text."""

import json
import math
import os
import secrets
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from .errors import InputError, RunError

PLOT_SUFFIXES = (".png", ".pdf", ".svg")


def writable(path: str | os.PathLike[str], suffixes: Collection[str] = ()) -> Path:
    """Check a destination before the work that fills it."""
    path = Path(path).expanduser()
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(
            f"cannot tell the format of {path}; end its name with {' or '.join(suffixes)}"
        )
    try:
        if not path.parent.is_dir():
            raise InputError(f"the folder {path.parent} does not exist; create it first")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a file; choose another name")
    except OSError as error:
        raise InputError(f"cannot use {path}: {error.strerror}; choose another name") from None
    if not os.access(path.parent, os.W_OK | os.X_OK):
        raise InputError(f"the folder {path.parent} is not writable; choose another")
    return path


def _hidden_stem(target: Path) -> str:
    """Short, however long the target's own name is."""
    return f".gen-scheme-{zlib.crc32(os.fsencode(target.name)):08x}"


@contextmanager
def replacing(path: Path, sweep: bool = False) -> Iterator[Path]:
    """A temporary file that takes the place of `path` once it is written and on disk.

    `sweep` first removes the temporary files that killed writers of `path` left behind.
    """
    target = path.resolve()
    stem = _hidden_stem(target)
    temporary = target.with_name(f"{stem}-{secrets.token_hex(4)}.partial{path.suffix[:8]}")
    try:
        for stale in target.parent.glob(f"{stem}-*.partial*") if sweep else ():
            with suppress(OSError):
                stale.unlink()
        yield temporary
        _sync(temporary)
        temporary.replace(target)
        with suppress(OSError):  # not every file system can sync a folder
            _sync(target.parent)
    except OSError as error:
        raise RunError(
            f"cannot write {path}: {error.strerror or error}. Any earlier file is untouched; "
            "make room or choose another place"
        ) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def lock_beside(path: Path) -> Path:
    """The lock file that guards `path`, by whichever link it is reached."""
    target = path.resolve()
    return target.with_name(f"{_hidden_stem(target)}.lock")


def strict_json(content: Any, indent: int | None = None) -> str:
    """JSON in which NaN and infinity, which the standard lacks, are null."""
    return json.dumps(_plain(content), indent=indent, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return _plain(value.tolist()) if hasattr(value, "tolist") else value


def csv_text(name: str) -> str:
    """A name that a spreadsheet will not run as a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name
