"""The Jinja environment, and the files that ship beside the templates."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import jinja2

from ..build.headers import TEMPLATES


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
