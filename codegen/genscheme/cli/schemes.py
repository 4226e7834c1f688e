"""`gen-scheme schemes`."""

import click

from genscheme.core.rules import RULE_USES
from genscheme.core.text import table

from .output import print_json


@click.command("schemes")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def command(as_json: bool) -> None:
    """List the schemes and the rules, with when to use each."""
    from genscheme.schemes.registry import BUILT_IN

    schemes = [
        (name, "constant" if scheme.varying_orders is None else "any", scheme.use)
        for name, scheme in BUILT_IN.items()
    ]
    if as_json:
        rows = [dict(zip(("scheme", "mobility", "use"), row, strict=True)) for row in schemes]
        print_json(rows, {}, rules=[{"rule": name, "use": use} for name, use in RULE_USES.items()])
    else:
        click.echo(table(["scheme", "M", "use"], schemes) + "\n")
        click.echo(table(["rule", "use"], list(RULE_USES.items())) + "\n")
        click.echo(
            "`mala` is another name for euler. `gen-scheme verify` proves each one's orders."
        )
