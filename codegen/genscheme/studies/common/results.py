"""What the results of all studies share: rows, JSON, CSV and a plot."""

import copy
import csv
import math
import os
import re
from dataclasses import dataclass, field
from typing import Any

from genscheme._version import __version__
from genscheme.core.conveniences import attached
from genscheme.core.errors import warn
from genscheme.core.estimates import Estimate
from genscheme.core.files import csv_text, replacing, strict_json, writable
from genscheme.core.text import conditions_text, printable, table
from genscheme.execution.session import Session
from genscheme.kernel.dynamics import Dynamics

from .fits import Slope

FORMAT = 1
STUDY_SUFFIXES = (".csv", ".json")
_NUMBER = re.compile(r"(?<=[ (])-?\d[\d.,]*(e[+-]?\d+)?")

Row = dict[str, Any]


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    settings: dict[str, Any]
    warnings: tuple[str, ...]
    _rows: list[Row]
    interrupted: bool = field(default=False, kw_only=True)  # if so, these are the results so far

    @property
    def seed(self) -> int:
        return int(self.settings["seed"])

    def rows(self) -> list[Row]:
        """One dictionary for each result, as `--json` lists them."""
        return copy.deepcopy(self._rows)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "format": FORMAT,
            "version": __version__,
            "seed": self.seed,
            "settings": self.settings,
            "results": self.rows(),
            "interrupted": self.interrupted,
            "warnings": list(self.warnings),
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the results as .json, or as .csv with the settings beside it in NAME.csv.json."""
        path = writable(path, STUDY_SUFFIXES)
        if path.suffix.lower() == ".csv":
            rows = [_cells(row) for row in self._rows]
            header = list(dict.fromkeys(key for row in rows for key in row))
            with replacing(path) as new, new.open("w", encoding="utf-8", newline="") as file:
                writer = csv.DictWriter(file, header, lineterminator="\n")
                writer.writeheader()
                writer.writerows(rows)
            path = path.with_name(f"{path.name}.json")
        with replacing(path) as new:
            new.write_text(strict_json(self.to_dict(), indent=1) + "\n", encoding="utf-8")

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw the results, save them if `path` is given, and return the figure."""
        return attached("plot_study")(self, path)

    def _heading(self, subject: str) -> str:
        s = self.settings
        heading = f"{printable(s['model'])}: {subject}, {conditions_text(s)}, seed {s['seed']}"
        return (
            heading
            + "\nInterrupted before the end: these are the results so far." * self.interrupted
        )


@dataclass(frozen=True, eq=False, repr=False)
class Scaling(Study):
    """Quantities against Δt, from `rejection` or `strong_error`, and their fitted `slopes`."""

    slopes: tuple[Slope, ...]
    _title: str

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"slopes": [slope.to_dict() for slope in self.slopes]}

    def __repr__(self) -> str:
        parts = [self._heading(self._title)]
        for slope in self.slopes:
            header = ["dt", f"{slope.quantity} ± standard error"]
            series = rows_of(self, slope)
            lines = [[f"{row['dt']:g}", str(estimate_of(row))] for row in series]
            if slope.constant is not None:
                header.append(f"predicted {slope.constant:.4g}·dt^({slope.order})")
            if slope.quantity == "strong_error":
                header.append("95% interval")
            for line, row in zip(lines, series, strict=True):
                if slope.constant is not None:
                    rate = Estimate(row["predicted"], row["predicted_stderr"])
                    exact = rate.stderr <= 1e-3 * rate.value
                    line.append(f"{rate.value:.4g}" if exact else str(rate))
                line += ["{:.4g} to {:.4g}".format(*row["interval"])] if "interval" in row else []
            fit = f"slope {slope.slope}" if math.isfinite(slope.slope.value) else "no slope to fit"
            kind = "expected" if slope.quantity == "strong_error" else "proven"
            fit += f", {kind} order {slope.order}" if slope.order else ""
            name = f"{printable(slope.scheme)} with {slope.rule}"
            parts.append(f"{name}\n{table(header, lines)}\n{fit}")
        return "\n\n".join(parts)


def rows_of(result: Study, slope: Slope) -> list[Row]:
    keys = ("scheme", "rule", "quantity")
    return [row for row in result.rows() if all(row[key] == getattr(slope, key) for key in keys)]


def opening_settings(
    session: Session, command: str, variants: list[Dynamics], **settings: Any
) -> dict[str, Any]:
    """What a result records. A checkpoint made with other `settings` is refused here."""
    session.expect(command, variants, **settings)
    return variants[0].model.settings() | {
        "scheme": list(dict.fromkeys(dynamics.scheme for dynamics in variants)),
        "rule": list(dict.fromkeys(dynamics.rule.name for dynamics in variants)),
        **settings,
    }


def estimate_of(row: Row) -> Estimate:
    return Estimate(row["value"], row["stderr"])


def announced(messages: list[str]) -> tuple[str, ...]:
    """The messages, raised as warnings too. Those that differ in their numbers alone are one."""
    alike: dict[str, list[str]] = {}
    for message in dict.fromkeys(messages):
        alike.setdefault(_NUMBER.sub("", message), []).append(message)
    distinct = tuple(
        first + (f" (and {len(others)} more like this)" if others else "")
        for first, *others in alike.values()
    )
    for message in distinct:
        warn(message)
    return distinct


def _cells(row: Row) -> Row:
    """A list becomes one column for each entry: tensor_0_1, window_0."""
    cells: Row = {}
    for key, value in row.items():
        if isinstance(value, list):
            cells |= _cells({f"{key}_{index}": item for index, item in enumerate(value)})
        elif isinstance(value, str):
            cells[key] = csv_text(value)
        else:
            cells[key] = None if isinstance(value, float) and not math.isfinite(value) else value
    return cells
