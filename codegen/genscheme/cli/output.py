"""Results go to standard output; progress goes to standard error."""

from typing import Any

import click

from genscheme._version import __version__
from genscheme.core.files import strict_json

said: list[str] = []  # the warnings that this command has put on standard error


def print_json(
    results: list[dict[str, Any]], settings: dict[str, Any], seed: int | None = None, **more: Any
) -> None:
    content = {"version": __version__, "seed": seed, "settings": settings, "results": results}
    print_record(content | more)


def print_record(content: dict[str, Any]) -> None:
    warnings = list(dict.fromkeys([*said, *content.get("warnings", ())]))
    click.echo(strict_json(content | {"warnings": warnings}, indent=1))
