"""The command `gen-scheme`. Heavy imports wait until a command runs, so help is instant."""

import difflib
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import click

from genscheme._version import __version__
from genscheme.core.errors import GenSchemeError, GenSchemeWarning, Interrupted

from .output import said

# Each is the attribute `command` of the module of that name, here or in measure/.
_COMMANDS = {
    "build": "Derive, verify and compile a model; `gen-scheme FILE` is short for it.",
    "verify": "Prove a scheme's orders, with no compiler.",
    "sample": "Run chains and print means with standard errors.",
    "rejection": "Measure the rejection rate against the time step.",
    "strong-error": "Measure the pathwise error against the time step.",
    "diffusion": "Find the self-diffusion constant, with its error.",
    "drift": "Find the mean velocity under a constant force.",
    "passage": "Find the mean time until a condition is first met.",
    "conductivity": "Find the conductivity of ions, and their transport numbers.",
    "correlation": "Correlate two observables in time, and integrate.",
    "rdf": "Measure the radial distribution function of particles.",
    "plot": "Draw V and M, with the data of their tables.",
    "schemes": "List the schemes and rules, with when to use each.",
    "cache": "Show or clear the build cache.",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        name = "." + cmd_name.replace("-", "_")
        package = __package__ if find_spec(name, __package__) else f"{__package__}.measure"
        command: click.Command = import_module(name, package).command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if args and args[0] not in (*_COMMANDS, "-h", "--help", "--version"):
            close = difflib.get_close_matches(args[0], _COMMANDS, n=1, cutoff=0.7)
            if close and not Path(args[0]).suffix and not os.path.lexists(args[0]):
                raise click.UsageError(f"no command {args[0]!r}; did you mean {close[0]}?", ctx)
            args = ["build", *args]
        return super().parse_args(ctx, args)


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    subcommand_metavar="FILE | COMMAND [ARGS]...",
)
@click.version_option(__version__, prog_name="gen-scheme")
def _group() -> None:
    """Verified, compiled samplers for Brownian dynamics.

    Declare V, and M if you need it, in a Python file with SymPy. Then:

    \b
      gen-scheme potential.py          verify and compile, into generated/potential/
      gen-scheme sample potential.py   run chains
    """


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    kind = "" if issubclass(category, GenSchemeWarning) else f"{category.__name__}: "
    said.append(f"{kind}{message}")
    print(f"warning: {said[-1]}", file=sys.stderr)


def _fail(message: str, status: int) -> int:
    print(f"error: {message}", file=sys.stderr)
    return status


@contextmanager
def _terminating_like_ctrl_c() -> Iterator[None]:
    """So that SIGTERM too stops the compiler and removes temporary files."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # α and Δ in an ASCII locale
    said.clear()
    with warnings.catch_warnings(), _terminating_like_ctrl_c():
        warnings.simplefilter("default", GenSchemeWarning)
        warnings.showwarning = _show_warning
        try:
            status = _group.main(arguments, prog_name="gen-scheme", standalone_mode=False)
        except click.ClickException as error:
            error.show()
            return error.exit_code
        except GenSchemeError as error:
            return _fail(str(error), error.exit_status)
        except (click.Abort, KeyboardInterrupt) as error:
            stop = error.__cause__ or error  # Click wraps a KeyboardInterrupt in Abort
            print(stop.args[0] if isinstance(stop, Interrupted) else "interrupted", file=sys.stderr)
            return Interrupted.exit_status
        except MemoryError:
            return _fail("out of memory; run fewer chains, or store fewer draws with --thin", 1)
        except OSError as error:
            return _fail(f"{error.strerror or error}: {error.filename or 'standard output'}", 1)
    return status if isinstance(status, int) else 0
