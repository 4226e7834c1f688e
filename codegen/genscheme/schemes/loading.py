"""Reads a scheme from a user's file."""

import codecs
import os
import re
import sys
import uuid
from pathlib import Path
from types import ModuleType

from genscheme.core.errors import InputError

from .language.blame import blaming
from .language.scheme import Scheme


def load_scheme(location: object) -> Scheme:
    """The scheme in `file.py`, or the class chosen by `file.py:ClassName`."""
    text = os.fspath(location) if isinstance(location, os.PathLike) else str(location)
    chosen = re.fullmatch(r"(.*\.py):(\w+)", text, re.IGNORECASE)
    path = Path(os.path.expanduser(chosen[1] if chosen else text))  # noqa: PTH111 (never raises)
    classes = _classes_in(path)
    if chosen:
        candidates = [cls for cls in classes if cls.__name__ == chosen[2]]
    else:
        candidates = [cls for cls in classes if not any(cls in c.__mro__[1:] for c in classes)]
    if not classes:
        raise InputError(
            f"{path} defines no scheme; write a subclass of Scheme or GaussianScheme "
            "from genscheme.schemes"
        )
    if len(candidates) != 1:
        raise InputError(
            f"{path} defines {', '.join(cls.__name__ for cls in classes)}; "
            f"choose one, as in {path}:{classes[-1].__name__}"
        )
    with blaming(str(path)):
        return candidates[0]()


def _classes_in(path: Path) -> list[type[Scheme]]:
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the scheme file {path}: {error.strerror}") from None
    module = ModuleType(f"genscheme_user_scheme_{uuid.uuid4().hex}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses look their module up
    try:
        # Not imported: a bytecode cache would miss an edit made within the same second.
        with blaming(str(path)):
            wide = source.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
            text = source.decode("utf-16") if wide else source
            exec(compile(text, str(path), "exec", dont_inherit=True), vars(module))
    finally:
        del sys.modules[module.__name__]
    classes = dict.fromkeys(value for value in vars(module).values() if isinstance(value, type))
    return [cls for cls in classes if issubclass(cls, Scheme) and cls.__module__ == module.__name__]
