"""Decode and run a user's Python file as if from its own folder, leaving no trace."""

import ast
import contextlib
import importlib
import os
import sys
import traceback
from collections.abc import Iterator
from importlib.machinery import PathFinder
from pathlib import Path
from threading import RLock
from types import ModuleType
from typing import Any

from genscheme.core.decoding import decode
from genscheme.core.errors import InputError
from genscheme.models.common.hints import explain

_MODULE = "__genscheme_model__"
_LARGEST_FILE = 50_000_000
# The working folder, sys.path and standard output belong to the whole process.
_RUNNING = RLock()


def parse(path: Path) -> ast.Module:
    try:
        with path.open("rb") as file:
            raw = file.read(_LARGEST_FILE + 1)
    except IsADirectoryError:
        raise InputError(f"{path} is a folder; give the path of a Python file") from None
    except FileNotFoundError:
        raise InputError(f"{path} does not exist; check the path") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {explain(error)}") from None
    if len(raw) > _LARGEST_FILE:
        raise InputError(f"{path} is over 50 MB; keep data in a file of its own and read that")
    text = decode(raw).lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text or path.suffix == ".ipynb":
        raise InputError(f"{path} is not a Python file; save the model as plain text")
    try:
        return ast.parse(text, str(path))
    except SyntaxError as error:
        raise InputError(f"{path}, line {error.lineno}: {explain(error)}") from None
    except (RecursionError, MemoryError):
        raise InputError(f"{path} has a formula too long for Python; build it in a loop") from None


@contextlib.contextmanager
def _printing_to_stderr() -> Iterator[None]:
    """Keeps standard output clean, also of what C code and child processes print."""
    with contextlib.ExitStack() as undo:
        with contextlib.suppress(OSError, ValueError, AttributeError):
            sys.stdout.flush()
            saved = os.dup(1)
            undo.callback(os.close, saved)
            undo.callback(os.dup2, saved, 1)
            undo.callback(sys.stdout.flush)
            os.dup2(2, 1)
        with contextlib.redirect_stdout(sys.stderr):
            yield


def _is_neighbour(name: str, folder: Path) -> bool:
    module = sys.modules.get(name.partition(".")[0])
    places = getattr(module, "__path__", None) or [getattr(module, "__file__", None)]
    return any(place and Path(place).parent == folder for place in places)


@contextlib.contextmanager
def _importing_neighbours(path: Path) -> Iterator[None]:
    folder, before = path.parent, set(sys.modules)
    search_path, arguments, no_bytecode = list(sys.path), sys.argv, sys.dont_write_bytecode
    # A model called scipy.py must still find SciPy.
    others = [entry for entry in search_path if Path(entry).resolve() != folder]
    shadows = PathFinder.find_spec(path.stem, others) is not None
    sys.path[:] = [*others, str(folder)] if shadows else [str(folder), *others]
    # Bytecode would hide a neighbour's edit within the same second.
    sys.argv, sys.dont_write_bytecode = [str(path)], True
    importlib.invalidate_caches()
    try:
        yield
    finally:
        # Forgotten, so that the next model gets its own neighbours as they are then.
        for name in [name for name in set(sys.modules) - before if _is_neighbour(name, folder)]:
            del sys.modules[name]
        sys.path[:], sys.argv, sys.dont_write_bytecode = search_path, arguments, no_bytecode


@contextlib.contextmanager
def running(tree: ast.Module, path: Path) -> Iterator[dict[str, Any]]:
    """Run the file and give its names. Its functions may be called within the block."""
    module, location = ModuleType(_MODULE), path.resolve()
    module.__file__ = str(location)
    with (
        _RUNNING,
        _importing_neighbours(location),
        contextlib.chdir(location.parent),
        _printing_to_stderr(),
    ):
        sys.modules[_MODULE] = module
        try:
            exec(compile(tree, str(location), "exec", dont_inherit=True), vars(module))
        except (Exception, SystemExit) as error:
            raise InputError(f"{_place_of(error, path, location)}: {explain(error)}") from error
        try:
            yield vars(module)
        except InputError as error:
            place = _place_of(error.__cause__ or error, path, location)
            raise InputError(f"{place}: {error}") from error.__cause__
        finally:
            sys.modules.pop(_MODULE, None)


def _place_of(error: BaseException, path: Path, location: Path) -> str:
    """The file, with the last of its lines that the error passed through."""
    lines = [
        line
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_code.co_filename == str(location)
    ]
    if isinstance(error, SyntaxError) and not lines:
        lines = [error.lineno or 1]
    return f"{path}, line {lines[-1]}" if lines else str(path)
