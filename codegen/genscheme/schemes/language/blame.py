"""Turns an exception in a user's scheme into one line that says where it happened."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from genscheme.core.errors import InputError

_LIBRARY = Path(__file__).parents[1]


@contextmanager
def blaming(subject: str) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)[2:]  # past this function and its caller
        outside = [frame for frame in frames if _LIBRARY not in Path(frame.filename).parents]
        own = [frame for frame in outside if frame.filename == outside[0].filename]
        where = f"{own[-1].filename}, line {own[-1].lineno}" if own else subject
        text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        if isinstance(error, SyntaxError) and not own:
            where += f", line {error.lineno}" if error.lineno else ""
            text = f"not valid Python: {error.msg}"
        raise InputError(f"{where}: {text}") from error
