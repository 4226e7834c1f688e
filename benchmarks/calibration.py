"""Checks that stated errors hold: runs each case with many seeds, against a known value.

    python benchmarks/calibration.py run [PATTERN…]   # appends to the log, and skips what is in it
    python benchmarks/calibration.py table            # what docs/calibration.md shows

Any command with --json joins by a case in calibration.toml, whose head explains the keys.
"""

import contextlib
import fnmatch
import io
import json
import math
import shlex
import tempfile
import time
import tomllib
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from genscheme.cli.main import main as gen_scheme

HEADER = 'from sympy import *\nx, y, z = symbols("x y z")\na, b, c = symbols("a b c")\n'
LEAST_COVERED, MOST_MISS, MOST_EASY_WARNED = 0.93, 2, 0.05

Outcome = dict[str, Any]


@dataclass(frozen=True)
class Case:
    name: str
    source: str
    run: str
    quantity: str
    expect: float = math.nan
    easy: bool = False
    seeds: int = 20

    @property
    def tol(self) -> float | None:
        words = shlex.split(self.run)
        return float(words[words.index("--tol") + 1]) if "--tol" in words else None

    def outcome(self, seed: int, folder: Path) -> Outcome:
        path, (command, *options) = folder / "model.py", shlex.split(self.run)
        path.write_text(HEADER + self.source, encoding="utf-8")
        options += ["--seed", str(seed), "--threads", "1", "--json", "--quiet"]
        out, err, began = io.StringIO(), io.StringIO(), time.process_time()
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            if gen_scheme([command, str(path), *options]):
                raise click.ClickException(f"{self.name}, seed {seed}: {err.getvalue()}")
        printed = json.loads(out.getvalue())
        rows = [row for row in printed["results"] if row["quantity"] == self.quantity]
        return {
            "case": self.name,
            "run": self.run,
            "seed": seed,
            "answer": printed.get("answer") or rows[0],
            "limits": [row for row in rows if "bias" in row],
            "warnings": printed["warnings"],
            "seconds": time.process_time() - began,
        }

    def covers(self, row: dict[str, Any]) -> bool:
        """The stated 95% error is 1.96 standard errors plus the bias estimate, if there is one."""
        return bool(abs(row["value"] - self.expect) <= 1.96 * row["stderr"] + row.get("bias", 0))


def cases(patterns: tuple[str, ...]) -> list[Case]:
    listed = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
    every = [
        Case(source=model["source"], **entry)
        for model in listed["model"]
        for entry in model["cases"]
    ]
    chosen = [
        case
        for case in every
        if not patterns
        or any(fnmatch.fnmatch(text, p) for p in patterns for text in (case.name, case.run))
    ]
    if not chosen:
        raise click.UsageError(f"no case's name or command matches {', '.join(patterns)}")
    return chosen


def logged(log: Path, case: Case) -> list[Outcome]:
    outcomes = map(json.loads, log.read_text().splitlines() if log.exists() else [])
    return [o for o in outcomes if (o["case"], o["run"]) == (case.name, case.run)]


patterns_argument = click.argument("patterns", nargs=-1)
log_option = click.option(
    "--log", type=click.Path(path_type=Path), default="build/calibration.jsonl", show_default=True
)


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command()
@patterns_argument
@log_option
@click.option("--seeds", type=int, help="In place of each case's own number, which is mostly 20.")
def run(patterns: tuple[str, ...], log: Path, seeds: int | None) -> None:
    """Run the cases whose name or command matches a pattern, such as 'sample*'."""
    log.parent.mkdir(parents=True, exist_ok=True)
    for number, case in enumerate(cases(patterns), 1):
        done = {outcome["seed"] for outcome in logged(log, case)}
        # Each case has seeds of its own, so that the cases are independent.
        first = 1000 * zlib.crc32(case.name.encode())
        for seed in sorted(set(range(first, first + (seeds or case.seeds))) - done):
            with tempfile.TemporaryDirectory() as folder:
                outcome = case.outcome(seed, Path(folder))
            with log.open("a") as file:
                print(json.dumps(outcome), file=file)
        click.echo(f"{number}. {case.name}", err=True)


@main.command()
@patterns_argument
@log_option
def table(patterns: tuple[str, ...], log: Path) -> None:
    """Print the logged runs as Markdown. The exit status is 1 if a target is missed."""
    click.echo("| Model | Command | Runs | Warned | Covered | Largest miss | CPU seconds |")
    click.echo("|---|---|---|---|---|---|---|")
    covered, limits, easy, misses = [], [], [], [0.0]
    for case in cases(patterns):
        if not (outcomes := logged(log, case)):
            continue
        quiet = [outcome for outcome in outcomes if not outcome["warnings"]]
        answers = [outcome["answer"] for outcome in quiet]
        own = [case.covers(row) for row in answers]
        covered += own
        limits += [case.covers(row) for outcome in quiet for row in outcome["limits"]]
        easy += [bool(outcome["warnings"]) for outcome in outcomes if case.easy]
        unit = "tol" if case.tol else "s.e."
        off = [abs(row["value"] - case.expect) / (case.tol or row["stderr"]) for row in answers]
        off = [math.inf if math.isnan(miss) else miss for miss in off]
        misses += off if case.tol else []
        seconds = sorted(outcome["seconds"] for outcome in outcomes)[len(outcomes) // 2]
        cells = [case.name + " (easy)" * case.easy, f"`{case.run}`", len(outcomes)]
        cells += [len(outcomes) - len(quiet), f"{sum(own)} of {len(own)}"]
        cells += [f"{max(off):.2f} {unit}" if off else "", f"{seconds:.1f}"]
        click.echo(f"| {' | '.join(map(str, cells))} |")
    click.echo(f"\n- Answers without a warning, within their 95% error: {_share(covered)}.")
    click.echo(f"- All their extrapolated rows, likewise: {_share(limits)}.")
    click.echo(f"- Their largest miss: {max(misses):.2f} times `--tol`.")
    click.echo(f"- Runs of the easy models that warn: {_share(easy)}.")
    too_few = any(sum(flags) < LEAST_COVERED * len(flags) for flags in (covered, limits))
    if too_few or max(misses) > MOST_MISS or sum(easy) > MOST_EASY_WARNED * len(easy):
        raise click.ClickException("a target is missed")


def _share(flags: list[bool]) -> str:
    return f"{sum(flags)} of {len(flags)}" + (f", {sum(flags) / len(flags):.1%}" if flags else "")


if __name__ == "__main__":
    main()
