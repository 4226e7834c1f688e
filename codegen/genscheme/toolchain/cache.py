"""The build cache: folders that are made in private, published by one rename, and read unlocked.

An entry lists its files' checksums, so a damaged one is noticed and made again.
"""

import atexit
import hashlib
import json
import os
import re
import shutil
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

from genscheme.core.errors import BuildError, warn
from genscheme.core.locks import locked

_FORMAT = "v1"
_CHECKSUMS = "checksums.json"
ENDINGS = "endings"  # see sampling/endings.py
_OURS = re.compile(rf"{ENDINGS}|(design|header|shared|kernel|making)-[\w-]+(\.lock)?")
_LONGEST_WAIT, _ABANDONED_AFTER = 600, 24 * 3600  # seconds


def key_of(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def cache_folder() -> Path:
    if chosen := os.environ.get("GENSCHEME_CACHE"):
        return Path(chosen).expanduser().absolute() / _FORMAT
    import platformdirs

    return platformdirs.user_cache_path("gen-scheme") / _FORMAT


@cache
def _temporary_folder() -> Path:
    folder = Path(tempfile.mkdtemp(prefix="gen-scheme-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _is_whole(entry: Path) -> bool:
    try:
        listed = json.loads((entry / _CHECKSUMS).read_bytes())
        return bool(listed) and all(checksum(entry / name) == listed[name] for name in listed)
    except (OSError, ValueError, TypeError):
        return False


def find(name: str) -> Path | None:
    folders = [cache_folder()]
    if _temporary_folder.cache_info().currsize:
        folders.append(_temporary_folder())
    return next((folder / name for folder in folders if _is_whole(folder / name)), None)


def obtain(name: str, make: Callable[[Path], None]) -> Path:
    """The entry `name`. If it is missing, `make` fills an empty folder, which becomes the entry."""
    if entry := find(name):
        return entry
    try:
        return publish(name, make)
    except OSError as error:
        cause = f"cannot write to the cache {cache_folder()}: {error.strerror or error}"
    cure = "free some space there, or set GENSCHEME_CACHE to another folder"
    try:
        entry = publish(name, make, _temporary_folder())
    except OSError as error:
        raise BuildError(f"{cause}, nor to a temporary folder: {error.strerror}; {cure}") from None
    warn(f"{cause}, so this build will not be kept; {cure}")
    return entry


def publish(name: str, make: Callable[[Path], None], root: Path | None = None) -> Path:
    """As `obtain`, but a cache that cannot be written raises OSError."""
    root = root or cache_folder()
    root.mkdir(parents=True, exist_ok=True)
    entry = root / name
    # The lock only saves concurrent builders from repeating the work.
    with locked(root / f"{name}.lock", _LONGEST_WAIT):
        if _is_whole(entry):
            return entry
        _sweep(root)
        private = Path(tempfile.mkdtemp(prefix="making-", dir=root))
        try:
            staged = private / name
            staged.mkdir()
            make(staged)
            listed = {path.name: checksum(path) for path in sorted(staged.iterdir())}
            (staged / _CHECKSUMS).write_text(json.dumps(listed), encoding="utf-8")
            if os.path.lexists(entry) and not _is_whole(entry):
                with suppress(FileNotFoundError):
                    entry.rename(private / "damaged")
            staged.rename(entry)  # fails if another builder came first, whose entry may be in use
        except OSError:
            if not _is_whole(entry):
                raise
        finally:
            shutil.rmtree(private, ignore_errors=True)
    return entry


def _sweep(root: Path) -> None:
    """Remove what killed builders left behind."""
    for folder in root.glob("making-*"):
        with suppress(OSError):
            if time.time() - folder.stat().st_mtime > _ABANDONED_AFTER:
                shutil.rmtree(folder)


def contents() -> list[Path]:
    root = cache_folder()
    return sorted(p for p in root.iterdir() if _OURS.fullmatch(p.name)) if root.is_dir() else []


def size_of(path: Path) -> int:
    return sum(file.stat().st_size for file in (path, *path.rglob("*")) if file.is_file())


def clear() -> None:
    """Remove only what gen-scheme put there: GENSCHEME_CACHE may name any folder."""
    for path in contents():
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)
