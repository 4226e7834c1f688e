"""Cython's command line, less the work that no kernel needs. Runs as a script of its own.

Two thirds of a plain run go into starting and leaving. The output is the same.
"""

import gc
import os
import sys
from pathlib import Path
from typing import Any


def _narrow(module: Any, **values: object) -> None:
    """A Cython that lacks one of these names only takes longer."""
    vars(module).update({name: values[name] for name in values.keys() & vars(module).keys()})


def main() -> None:
    gc.disable()
    from Cython.Compiler import Lexicon, Main, PyrexTypes

    sources = [path for path in Path().iterdir() if path.suffix in (".pyx", ".pxi", ".pxd")]
    used = {letter for path in sources for letter in path.read_text(encoding="utf-8")}
    # The scanner is built on every run, by default for each letter of Unicode.
    _narrow(
        Lexicon,
        unicode_start_ch_range="azAZ",
        unicode_start_ch_any="_" + "".join(c for c in used if c > "z" and c.isidentifier()),
        unicode_continuation_ch_range="09",
        unicode_continuation_ch_any="_" + "".join(c for c in used if f"_{c}".isidentifier()),
    )
    # A kernel raises nothing.
    _narrow(PyrexTypes, KNOWN_EXCEPTION_NAMES=frozenset())
    Main.main(command_line=1)  # type: ignore[no-untyped-call]
    sys.stderr.flush()
    os._exit(0)


if __name__ == "__main__":
    main()
