"""The result of `diffusion`: its rows, their extrapolation to Δt → 0, and its text."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from ..errors import InputError
from ..runtime.dynamics import Floats
from ..runtime.statistics import Estimate
from ..runtime.text import printable, table
from .fits import extrapolate
from .measurement import Measurement, Reading, order_of
from .results import Row, Study, announced, estimate_of
from .tolerance import ASSUMED_ORDER, COVERAGE
from .transport import Targets

_LARGEST_PRINTED_TENSOR = 6


@dataclass(frozen=True)
class Series:
    """All that was found for one scheme and rule."""

    scheme: str
    rule: str
    order: Fraction | None
    readings: list[Reading]
    measurements: list[Measurement]
    chosen: str | None  # the estimator that answers a tolerance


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

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"answer": self._answer and dict(self._answer)}

    def _figure(self) -> Any:
        from .diffusion_plots import diffusion_figure

        return diffusion_figure(self)

    def __repr__(self) -> str:
        sampled = any(series.measurements for series in self._series)
        chains = f" from {self.settings['chains']:,} chains" if sampled else ""
        parts = [self._heading(("self-diffusion" if self._answer else "correlations") + chains)]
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
            if tol and not row["dt"]:
                verdict = "within" if row["total_error"] <= tol else "NOT within"
                lines.append(
                    f"99% statistical error {COVERAGE * row['stderr']:.2g} + bias {row['bias']:.2g}"
                    f" = {row['total_error']:.2g}, {verdict} tol = {tol:g}"
                )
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
            return f"bias estimate {row['bias']:.2g}"
        notes = [f"correlation time {row['time']:.4g}"] if "time" in row else []
        if "window" in row:
            notes.append("window {:.3g} to {:.3g}".format(*row["window"]))
            notes.append(f"{row['steps']:,} steps")
        return ", ".join(notes)

    lines = [
        [method_name(row), f"{row['dt']:g}" if row["dt"] else "→ 0", _exactly(row), remark(row)]
        for row in rows
    ]
    first = "method" if heading.startswith("D") else "observable"
    return table([first, "dt", f"{heading} ± standard error", ""], lines)


def assemble(
    settings: dict[str, Any],
    targets: Targets,
    series: list[Series],
    reference: Reading | None,
    messages: list[str],
) -> Diffusion:
    rows: list[Row] = []
    candidates: list[Row] = []
    for own in series:
        families: dict[tuple[Any, ...], list[Reading]] = {}
        for reading in own.readings:
            key = reading.observable or "", reading.quadrature, reading.method
            families.setdefault(key, []).append(reading)
        for readings in families.values():
            method, order = readings[0].method, own.order or (settings["tol"] and ASSUMED_ORDER)
            order = order_of(method, order or None, settings["plain_sum"])
            rows += _species_rows(own, readings, order, targets)
            if order and len(readings) > 1:
                readings = [*readings, _extrapolated(readings, order)]
            rows += [_row(own.scheme, own.rule, reading, targets) for reading in readings]
            answers = method == own.chosen and not readings[0].quadrature
            if answers or (method != "autocorrelation" and not own.chosen):
                candidates.append(rows[-1])
    if reference:
        rows.append(_row(None, None, reference, targets))
    if any(own.order is None for own in series):  # Green–Kubo may not hold for a rough model
        candidates = [row for row in candidates if row["estimator"] == "einstein"] or candidates
    # At a large Δt or β, Green–Kubo's difference can be negative.
    candidates = [row for row in candidates if row["value"] >= 0] or candidates
    answer = min(candidates, key=_doubt, default=rows[-1] if reference else None)
    return Diffusion(settings, announced(messages), rows, series, answer)


def _species_rows(
    series: Series, readings: list[Reading], order: Fraction | None, targets: Targets
) -> list[Row]:
    """The rows "D[name]", which are extrapolated as D is."""
    rows = []
    for k, name in enumerate(targets.groups if readings[0].observable is None else ()):
        own = [
            replace(r, estimate=Estimate(float(r.parts[k]), float(r.part_errors[k])))
            for r in readings
        ]
        for reading in [*own, _extrapolated(own, order)] if order and len(own) > 1 else own:
            row = _row(series.scheme, series.rule, reading, targets)
            del row["tensor"], row["tensor_stderr"]
            rows.append(row | {"quantity": f"D[{name}]", "species": name})
    return rows


def _doubt(row: Row) -> tuple[float, float]:
    """The smaller Δt comes first, and then the smaller error. Quadratures at one Δt tie."""
    error: Any = row.get("total_error", 0.0 if row["method"] == "quadrature" else row["stderr"])
    return row["dt"], error


def _extrapolated(readings: list[Reading], order: Fraction) -> Reading:
    dts, values, errors = np.array(
        [(r.dt, r.estimate.value, r.estimate.stderr) for r in readings]
    ).T
    if not np.isfinite([values, errors]).all():
        lost = {"order": str(order), "bias": math.nan, "coefficient": math.nan}
        return replace(readings[-1], dt=0.0, estimate=Estimate(math.nan, math.nan), details=lost)
    fit = extrapolate(dts, values, errors, float(order))
    value, stderr = map(float, fit.of(values, errors))
    parts, part_errors = fit.of(
        np.array([r.parts for r in readings]), np.array([r.part_errors for r in readings])
    )
    details = {"order": str(order), "coefficient": fit.coefficient, "bias": fit.bias}
    details["total_error"] = COVERAGE * stderr + fit.bias
    limit = {"estimate": Estimate(value, stderr), "parts": parts, "part_errors": part_errors}
    return replace(readings[-1], dt=0.0, details=details, **limit)  # type: ignore[arg-type]


def _row(scheme: str | None, rule: str | None, reading: Reading, targets: Targets) -> Row:
    row: Row = {"scheme": scheme, "rule": rule, "dt": reading.dt}
    row["quantity"] = "D" if reading.observable is None else "autocorrelation"
    row |= {"value": reading.estimate.value, "stderr": reading.estimate.stderr}
    row["method"] = "quadrature" if reading.quadrature else reading.method
    if reading.observable is not None:
        return row | {"observable": reading.observable} | reading.details
    row["estimator"] = None if reading.method == "exact" else reading.method
    row["tensor"] = targets.tensor(reading.parts).tolist()
    row["tensor_stderr"] = targets.tensor(reading.part_errors).tolist()
    return row | reading.details
