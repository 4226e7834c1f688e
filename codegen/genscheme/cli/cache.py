"""`gen-scheme cache`."""

import click

from genscheme.toolchain import cache

from .output import print_json


@click.command("cache")
@click.argument("action", type=click.Choice(["show", "clear"]), default="show")
@click.option("--clear", is_flag=True, help="The same as the action clear.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def command(action: str, clear: bool, as_json: bool) -> None:
    """Show or clear the build cache. The variable GENSCHEME_CACHE moves it."""
    entries = [path for path in cache.contents() if path.is_dir()]
    rows = [{"entry": path.name, "bytes": cache.size_of(path)} for path in entries]
    kernels = sum(path.name.startswith("kernel-") for path in entries)
    size = sum(map(cache.size_of, entries))
    clear = clear or action == "clear"
    if clear:
        cache.clear()
    if as_json:
        print_json(rows, {}, path=str(cache.cache_folder()), cleared=clear)
    else:
        verb = "Removed" if clear else "Holds"
        click.echo(f"{cache.cache_folder()}\n{verb} {kernels} kernel(s), {size / 1e6:.1f} MB.")
