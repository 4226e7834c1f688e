"""Writing users' files: whole or not at all, with text that stays text."""

import json
import math
import os
import secrets
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ..errors import InputError, RunError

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


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary file that takes the place of `path` once it is written and on disk."""
    target = path.resolve()
    temporary = target.with_name(f".{secrets.token_hex(6)}.partial{path.suffix}")
    try:
        yield temporary
        with temporary.open("rb") as file:
            os.fsync(file.fileno())
        temporary.replace(target)
    except OSError as error:
        raise RunError(
            f"cannot write {path}: {error.strerror or error}. Any earlier file is untouched; "
            "make room or choose another place"
        ) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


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
