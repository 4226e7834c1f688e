"""The Jinja environment."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from genscheme.toolchain.headers import TEMPLATES


@cache
def _environment() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )


def render(template: str, context: Mapping[str, Any]) -> str:
    return _environment().get_template(template).render(context)


def macros_of(template: str | Path, context: Mapping[str, Any]) -> tuple[str, dict[str, str]]:
    """A fragment's own text, and that of each of its macros."""
    if isinstance(template, Path):
        loaded = _environment().from_string(template.read_text(encoding="utf-8"))
    else:
        loaded = _environment().get_template(template)
    module = loaded.make_module(dict(context))
    macros = {name: x for name, x in vars(module).items() if isinstance(x, jinja2.runtime.Macro)}
    return str(module).strip(), {name: macro().strip() for name, macro in macros.items()}
