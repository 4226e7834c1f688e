"""Options that several commands share."""

import functools
import gc
import sys
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

import genscheme
from genscheme.core.errors import InputError

if TYPE_CHECKING:
    from genscheme.models.field.model import Model

Command = TypeVar("Command", bound=Callable[..., Any])


class _Count(click.ParamType):  # type: ignore[type-arg,unused-ignore]
    """A whole number, which may be written 1e6. Its range is checked where it is used."""

    name = "N"

    def convert(self, value: Any, param: Any, ctx: Any) -> int:
        for parse in (int, float):
            try:
                if (number := parse(value)) == int(number):
                    return int(number)
            except (ValueError, OverflowError):
                continue
        raise click.BadParameter(f"{value!r} is not a whole number", ctx, param)


class _List(click.ParamType):  # type: ignore[type-arg,unused-ignore]
    def __init__(self, name: str, parse: Callable[[str], Any]) -> None:
        self.name, self._parse = name, parse

    def convert(self, value: Any, param: Any, ctx: Any) -> list[Any]:
        if not isinstance(value, str):
            return list(value)
        whole_path = value.endswith(".py") and Path(value).is_file()
        items = [value] if whole_path else [item.strip() for item in value.split(",")]
        try:
            return [self._parse(item) for item in items]
        except ValueError:
            self.fail(f"{value!r} is not a list of numbers such as 0.01,0.001", param, ctx)


COUNT = _Count()
NAMES = _List("NAME,...", str)
NUMBERS = _List("X,...", float)
FILE = click.Path(path_type=Path, readable=False)


def group(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def apply(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return apply


def schemes(default: str) -> Callable[[Command], Command]:
    text = f"Schemes, or the .py file of your own. [default: {default}]"
    return click.option("--scheme", "schemes", type=NAMES, help=text)


def rules(default: str) -> Callable[[Command], Command]:
    text = f"metropolis, barker, gidas:GAMMA or none. [default: {default}]"
    return click.option("--rule", "rules", type=NAMES, help=text)


moves = click.option(
    "--moves",
    type=click.Choice(["single", "all"]),
    help="Particles move one at a time, or all at once. [default: single]",
)


def _import_pipeline() -> None:
    """Spares the garbage collector the libraries' objects: a third of a short command's time.

    It runs before the model file does, so that the user's objects are still finalised at exit.
    """
    if "genscheme.pipeline" in sys.modules or not gc.isenabled():
        return
    gc.disable()
    try:
        import_module("genscheme.pipeline")
        gc.freeze()
    finally:
        gc.enable()


def values(command: Callable[..., Any]) -> Callable[..., Any]:
    """For every command that loads a model."""

    @functools.wraps(command)
    def prepared(**given: Any) -> Any:
        _import_pipeline()
        return command(**given)

    return group(
        click.option("--beta", type=float, help="Inverse temperature, in place of the file's."),
        click.option(
            "--set",
            "assignments",
            multiple=True,
            metavar="NAME=VALUE",
            help="Set a parameter, or tilt.",
        ),
    )(prepared)


def running(command: Callable[..., Any]) -> Callable[..., Any]:
    """Gives the command `seed`, and `running` to pass on as `open_session(**running)`."""

    @functools.wraps(command)
    def gathered(**values: Any) -> Any:
        names = ("threads", "checkpoint", "checkpoint_every", "client", "workers")
        chosen = {name: values.pop(name) for name in names}
        files = [values.get("output"), values.get("plot"), chosen["checkpoint"]]
        places = [file.expanduser().resolve() for file in files if file]
        if chosen["checkpoint"] and places.count(places[-1]) > 1:
            raise InputError(f"{files[-1]} is the checkpoint; give the output another name")
        return command(**values, running={**chosen, "progress": not values.get("quiet")})

    return group(
        click.option("--seed", type=COUNT, help="Seed. [default: random, and reported]"),
        click.option("--threads", type=COUNT, help="Threads. [default: one for each core]"),
        click.option("--checkpoint", type=FILE, help="Save the run here, and resume it from here."),
        click.option(
            "--checkpoint-every",
            type=float,
            metavar="SECONDS",
            help="Time between saves. [default: from 1, growing to 60]",
        ),
        click.option("--scheduler", "client", metavar="ADDRESS", help="Run on this Dask cluster."),
        click.option("--workers", type=COUNT, help="Run on a local Dask cluster of N processes."),
    )(gathered)


def reporting(command: Command) -> Command:
    return group(
        click.option("--json", "as_json", is_flag=True, help="Print one JSON object."),
        click.option("--quiet", is_flag=True, help="Show no progress."),
    )(command)


def load_model(file: Path, beta: float | None, assignments: tuple[str, ...]) -> "Model":
    """The model in `file`, with --beta and --set applied."""
    parameters = {}
    for assignment in assignments:
        for item in assignment.split(",") if assignment.count("=") > 1 else [assignment]:
            name, _, value = item.rpartition("=")
            try:
                parameters[name.strip()] = float(value if name else "")
            except ValueError:
                raise InputError(f"--set needs NAME=NUMBER, as in depth=2, not {item!r}") from None
    model: Model = genscheme.load(file)
    if "tilt" in parameters and "tilt" not in model.parameters:
        model = model.with_values(tilt=parameters.pop("tilt"))
    if beta is None and not parameters:
        return model
    return model.with_values(beta=beta, parameters=parameters)
