"""The result of `diffusion`: its rows, their extrapolation to Δt → 0, and its text."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from genscheme.core.arrays import Floats
from genscheme.core.errors import InputError
from genscheme.core.estimates import Estimate
from genscheme.core.text import printable, table
from genscheme.studies.common.results import Row, Study, announced, estimate_of
from genscheme.studies.transport.answers import limit_remark, tolerance_lines
from genscheme.studies.transport.ladder import Ladder
from genscheme.studies.transport.limits import COMBINED, Family, doubts
from genscheme.studies.transport.measurement import Finding
from genscheme.studies.transport.tolerance import obstacle_to
from genscheme.studies.transport.windows import Targets

_LARGEST_PRINTED_TENSOR = 6


@dataclass(frozen=True)
class Series:
    """All that was found for one scheme and rule."""

    scheme: str
    rule: str
    order: Fraction | None
    ladder: Ladder
    solved: list[Family]  # by quadrature


@dataclass(frozen=True, eq=False, repr=False)
class Diffusion(Study):
    """`D`, `tensor` and `bias` are those of the best estimate; `rows()` has every estimate."""

    _series: list[Series]
    _answer: Row | None

    @property
    def _best(self) -> Row:
        if self._answer is None:
            raise InputError("this result holds autocorrelations and no D; read them from rows()")
        return self._answer

    @property
    def D(self) -> Estimate:
        return estimate_of(self._best)

    @property
    def tensor(self) -> Floats:
        """(d, d), with NaN for entries that were not measured."""
        return np.array(self._best["tensor"], float)

    @property
    def species(self) -> dict[str, Estimate]:
        """For particles, the D of each species. `D` is then the mean over all particles."""
        keys = ("scheme", "rule", "dt", "method", "estimator")
        return {
            row["species"]: estimate_of(row)
            for row in self._rows
            if "species" in row and all(row[key] == self._best[key] for key in keys)
        }

    @property
    def bias(self) -> float | None:
        """An estimate of the error from Δt that is left in D. None with a single Δt."""
        return self._best.get("bias")

    @property
    def exact(self) -> float | None:
        return next((row["value"] for row in self._rows if row["method"] == "exact"), None)

    @property
    def msd(self) -> dict[str, Floats] | None:
        """The mean squared displacement at the smallest Δt: its `time`, `value` and `stderr`.

        For particles it is that of one. None unless the method einstein was run.
        """
        runs = [run for series in self._series for run in series.ladder.measurements]
        pairs = [pair for run in runs for pair in run.curves if pair[0].method == "einstein"]
        if not pairs:
            return None
        curves = min(pairs, key=lambda pair: pair[0].dt)[1]
        value, stderr = 2 * len(self.tensor) * curves.accumulated
        return {"time": curves.edges[1:], "value": value, "stderr": stderr}

    def to_dict(self) -> dict[str, Any]:
        msd = (
            {"msd": {key: column.tolist() for key, column in self.msd.items()}} if self.msd else {}
        )
        return super().to_dict() | {"answer": self._answer and dict(self._answer)} | msd

    def __repr__(self) -> str:
        sampled = any(series.ladder.measurements for series in self._series)
        chains = f" from {self.settings['chains']:,} chains" if sampled else ""
        parts = [self._heading(("self-diffusion" if self._answer else "correlations") + chains)]
        if self._answer and any(self.settings.get("tilt", ())):
            parts[0] += (
                "\nD is taken about the moving mean. Green–Kubo does not hold, since the steady "
                "state is not exp(−βV)."
            )
        for series in self._series:
            order = f", bias of order {series.order}" if series.order else ""
            own = [
                r for r in self._rows if (r["scheme"], r["rule"]) == (series.scheme, series.rule)
            ]
            kinds = {row["quantity"]: row["quantity"] for row in own if "species" in row}
            kinds = (kinds if len(kinds) > 1 else {}) | {"D": "D"}
            tables = [
                _table(heading, rows)
                for quantity, heading in (*kinds.items(), ("autocorrelation", "∫ autocovariance"))
                if (rows := [row for row in own if row["quantity"] == quantity])
            ]
            parts.append(f"{printable(series.scheme)} with {series.rule}{order}")
            parts[-1] += "\n" + "\n\n".join(tables)
        return "\n\n".join([*parts, self._conclusion()] if self._answer else parts)

    def _conclusion(self) -> str:
        row, tol, lines = self._best, self.settings["tol"], []
        if row["method"] != "exact":
            source = f"{method_name(row)}, {printable(row['scheme'])} with {row['rule']}"
            if row["dt"]:
                lines.append(f"D = {_exactly(row)}  ({source}, biased by dt = {row['dt']:g})")
            else:
                lines.append(
                    f"D = {_exactly(row)}, bias estimate {row['bias']:.2g}  ({source}, dt → 0)"
                )
            lines += tolerance_lines(row, tol)
        lines += [f"exact D = {_exactly(r)}" for r in self._rows if r["method"] == "exact"]
        names = self.settings["coordinates"]
        if "particles" in self.settings:
            names = []  # the tensor is that of one particle, and is in the rows
            lines += [f"D[{printable(name)}] = {value}" for name, value in self.species.items()]
        if 1 < len(names) <= _LARGEST_PRINTED_TENSOR:
            cells = [
                [name, *(str(Estimate(*entry)) for entry in zip(values, errors, strict=True))]
                for name, values, errors in zip(
                    names, row["tensor"], row["tensor_stderr"], strict=True
                )
            ]
            lines += ["", table(["tensor", *names], cells)]
        return "\n".join(lines)


def _exactly(row: Row) -> str:
    solved = row["method"] in ("exact", "quadrature") and row["stderr"] <= 1e-8 * abs(row["value"])
    return f"{row['value']:.8g}" if solved else str(estimate_of(row))


def method_name(row: Row) -> str:
    name = row.get("observable") or row.get("estimator") or row["method"]
    return f"{name} by quadrature" if row["method"] == "quadrature" else str(name)


def _table(heading: str, rows: list[Row]) -> str:
    def remark(row: Row) -> str:
        if not row["dt"]:
            return limit_remark(row)
        notes = [f"correlation time {row['time']:.4g}"] if "time" in row else []
        if "window" in row:
            notes.append("window {:.3g} to {:.3g}".format(*row["window"]))
            notes.append(f"{row['steps']:,} steps")
        if "rejection" in row:
            notes.append(f"{100 * row['rejection']:.2g}% rejected")
        return ", ".join(notes)

    lines = [
        [method_name(row), f"{row['dt']:g}" if row["dt"] else "→ 0", _exactly(row), remark(row)]
        for row in rows
    ]
    first = "method" if heading.startswith("D") else "observable"
    return table([first, "dt", f"{heading} ± standard error", ""], lines)


class _Candidate(NamedTuple):
    row: Row
    series: Series
    family: Family


def series_of(result: Diffusion) -> list[Series]:
    """The curves behind the rows, for a plot."""
    return result._series


def assemble(
    settings: dict[str, Any],
    targets: Targets,
    series: list[Series],
    reference: Finding | None,
    messages: list[str],
) -> Diffusion:
    """`messages` are the warnings so far. Those that the limits call for are added."""
    rows: list[Row] = []
    candidates: list[_Candidate] = []
    for own in series:
        for family in (*own.ladder.families, *own.solved):
            rows += _species_rows(own, family, targets)
            rows += [_row(own.scheme, own.rule, r, targets) for r in _listed(family)]
            if family.finest.observable is not None:
                continue
            if own.ladder.chosen is None or family is own.ladder.chosen:
                candidates.append(_Candidate(rows[-1], own, family))
            if reference and family.limit and family.limit.contradicts(reference.estimate):
                messages.append(
                    f"for {own.scheme} with {own.rule}, the limit of {method_name(rows[-1])}, "
                    f"{_exactly(rows[-1])}, misses the exact D = {reference.estimate.value:.6g} by "
                    "more than its error and bias estimate; take smaller steps or a longer run"
                )
    if reference:
        rows.append(_row(None, None, reference, targets))
    if any(own.order is None for own in series):  # Green–Kubo may not hold for a rough model
        candidates = [c for c in candidates if c.row["estimator"] == "einstein"] or candidates
    # At a large Δt or β, Green–Kubo's difference can be negative.
    candidates = [c for c in candidates if c.row["value"] >= 0] or candidates
    answer = rows[-1] if reference else None
    if best := min(candidates, key=lambda c: _doubt(c.row), default=None):
        answer = best.row
        messages += doubts(best.family, f"{best.series.scheme} with {best.series.rule}")
        if (tol := settings["tol"]) and best.family.limit:
            obstacle = obstacle_to(
                tol, best.series.ladder, reference.estimate if reference else None
            )
            answer["within_tol"] = obstacle is None
            messages += [f"tol = {tol:g} was not reached: {obstacle}"] * bool(obstacle)
    said = tuple(message for own in series for message in own.ladder.said)
    return Diffusion(settings, said + announced(messages), rows, series, answer)


def _listed(family: Family) -> list[Finding]:
    """The findings that get a row. A mix would repeat those of its two estimators."""
    findings = [] if family.finest.method == COMBINED else family.findings
    return [*findings, limit] if (limit := family.at_zero()) else findings


def _species_rows(series: Series, family: Family, targets: Targets) -> list[Row]:
    """The rows "D[name]", which are extrapolated as D is."""
    rows = []
    for k, name in enumerate(targets.groups if family.finest.observable is None else ()):
        own = [
            replace(r, estimate=Estimate(float(r.parts[k]), float(r.part_errors[k])), exposure=None)
            for r in family.findings
        ]
        for finding in _listed(Family.of(own, family.loss)):
            row = _row(series.scheme, series.rule, finding, targets)
            del row["tensor"], row["tensor_stderr"]
            rows.append(row | {"quantity": f"D[{name}]", "species": name})
    return rows


def _doubt(row: Row) -> tuple[float, float]:
    """The smaller Δt comes first, and then the smaller error. Quadratures at one Δt tie."""
    error: Any = row.get("total_error", 0.0 if row["method"] == "quadrature" else row["stderr"])
    return row["dt"], error


def _row(scheme: str | None, rule: str | None, finding: Finding, targets: Targets) -> Row:
    row: Row = {"scheme": scheme, "rule": rule, "dt": finding.dt}
    row["quantity"] = "D" if finding.observable is None else "autocorrelation"
    row |= {"value": finding.estimate.value, "stderr": finding.estimate.stderr}
    row["method"] = "quadrature" if finding.quadrature else finding.method
    if finding.observable is not None:
        return row | {"observable": finding.observable} | finding.details
    row["estimator"] = None if finding.method == "exact" else finding.method
    row["tensor"] = targets.tensor(finding.parts).tolist()
    row["tensor_stderr"] = targets.tensor(finding.part_errors).tolist()
    return row | finding.details
