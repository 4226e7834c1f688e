"""The derived fields against high-precision differences, order by order.

The first link is the user's own expression, evaluated without the graph. Each derivative is then
compared with a central difference of the field below it, along a random direction, so that the
cost does not grow with the dimension.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import mpmath
import numpy as np

from genscheme.core.errors import VerificationError
from genscheme.expr.fields.seams import SMOOTH

from .points import Explorer
from .reference import Reference

Entries = Mapping[tuple[int, ...], Any]
# What is compared: the field's name, its entries, the expected ones, and the size of their source.
Comparison = tuple[str, Entries, Entries, Any]

_BITS = 320
_STEP_BITS = 110
_TOLERANCE = 1e-20
# The tables of a loop hold numbers such as 1/3 rounded to float64.
_TOLERANCE_WITH_TABLES = 1e-10
# A series at a removable singularity moves its zeros together, if floats left them apart.
_TOLERANCE_WITH_ROUNDED_SERIES = 1e-6
_SPARE_BITS = 100  # that the user's formula may cancel before it is given more
_BELOW = {
    "gradient": {"V"},
    "hessian": {"gradient", "V"},
    "gradient_laplacian": {"hessian", "gradient", "V", "M"},
    "gradient_M": {"M"},
    "div_M": {"gradient_M", "M"},
    "gradient_diagonal_M": {"gradient_M", "M"},
    "laplacian_M": {"gradient_M", "M"},
}


def check_fields(explorer: Explorer, names: frozenset[str]) -> dict[str, Any]:
    """Check the blocks of these fields and return the record. Raises VerificationError."""
    derived = explorer.derived
    blocks = derived.blocks(names)
    tolerance = _TOLERANCE_WITH_TABLES if any(b.rows > 1 for b in blocks) else _TOLERANCE
    if derived.has_rounded_series:
        tolerance = _TOLERANCE_WITH_ROUNDED_SERIES
    points = explorer.probes(1)
    if explorer.budget > 100:
        # Distant points reach the other branches of a Piecewise.
        far = explorer.well_conditioned(explorer.finite(explorer.survey[1:]))
        in_pieces = derived.roughness_at(explorer.parameters).smoothness < SMOOTH
        points = np.concatenate([explorer.probes(2), far[: 6 if in_pieces else 1]])

    checker = _Checker(explorer, names)
    generator = np.random.default_rng(9)
    worst = 0.0
    for point in points:
        signs = generator.choice([-1, 1], len(point))
        direction = explorer.lengths * signs * generator.uniform(0.5, 1, len(point))
        for name, found, expected, source in checker.comparisons(point, direction):
            error = _relative_error(found, expected, source)
            if not error <= tolerance:
                raise VerificationError(
                    f"the derived field {name} differs from an independent evaluation by a "
                    f"relative {error:.1e} at {explorer.where(point)}; this is a "
                    "fault in gen-scheme, so please report it with the model"
                )
            worst = max(worst, error)
    return {
        "fields": sorted(names),
        "points": len(points),
        "bits": _BITS,
        "tolerance": tolerance,
        "worst_error": worst,
    }


def _size(entries: Entries) -> Any:
    return max((abs(value) for value in entries.values()), default=0)


def _relative_error(found: Entries, expected: Entries, source: Any) -> float:
    undefined = {
        at for at in expected if mpmath.isnan(expected[at]) and mpmath.isnan(found.get(at, 0))
    }
    found, expected = ({at: own[at] for at in own.keys() - undefined} for own in (found, expected))
    gaps = [abs(found.get(at, 0) - expected.get(at, 0)) for at in {*found, *expected}]
    if not any(gaps):
        return 0.0
    # A derivative that vanishes is held to the size of what it is the derivative of.
    scale = max(_size(found), _size(expected)) + source / 1000 + 1e-300
    return float(sum(gaps) / scale)


def _sum_by(terms: Iterable[tuple[tuple[int, ...], Any]]) -> Entries:
    sums: dict[tuple[int, ...], Any] = {}
    for at, term in terms:
        sums[at] = sums.get(at, 0) + term
    return sums


class _Checker:
    def __init__(self, explorer: Explorer, names: frozenset[str]) -> None:
        self._derived, self._names = explorer.derived, names
        self._parameters = list(explorer.parameters)
        self._typical: dict[str, Any] = {}  # sizes at the first point, which is near the start
        self._mp = mpmath.mp.clone()
        self._mp.prec = _BITS
        self._needed = names.union(*(_BELOW.get(name, ()) for name in names))
        declaration = self._derived.declaration
        self._reference = Reference(declaration, self._parameters, self._mp)
        self._written: dict[str, Mapping[Any, Any]] = {
            "V": {(): declaration.V},
            "M": {k: e for (i, j), e in declaration.M.items() if j <= i for k in ((i, j), (j, i))},
            "observables": {(k,): e for k, e in enumerate(declaration.observables.values())},
        }

    def _fields(self, point: list[Any], wanted: frozenset[str]) -> dict[str, Entries]:
        """Fields from the very blocks that are emitted, and from others where those lack them."""
        fields: dict[str, Entries] = {}
        for names in (self._names, self._needed - self._names):
            if names & wanted:
                fields |= self._derived.precise_in(self._mp, names, point, self._parameters)
        return fields

    def comparisons(self, point: Any, direction: Any) -> Iterator[Comparison]:
        mp, needed = self._mp, self._needed
        step = mp.ldexp(1, -_STEP_BITS)
        q, u = list(map(mp.mpf, point)), list(map(mp.mpf, direction))
        sides = [[x + sign * step * v for x, v in zip(q, u, strict=True)] for sign in (1, -1)]
        here = self._fields(q, needed)
        differenced = frozenset({"gradient", "hessian"} if "hessian" in needed else ())
        ahead, behind = (self._fields(side, differenced) for side in sides)

        def along(entries: Entries) -> Entries:
            return _sum_by((at[:-1], value * u[at[-1]]) for at, value in entries.items())

        def slope(first: Entries, second: Entries) -> Entries:
            return {at: (value - second[at]) / (2 * step) for at, value in first.items()}

        for name in sorted(needed & set(self._written)):
            if needed <= set(self._written):  # no derivative, so one evaluation will do
                if values := self._reference.resolved(self._written[name], q, _SPARE_BITS):
                    self._typical.setdefault(name, _size(values))
                    yield name, here[name], values, self._typical[name]
                continue
            written = [self._reference.resolved(self._written[name], s, _SPARE_BITS) for s in sides]
            # Far in a tail, 1 − erf cancels beyond any precision; derivatives are still checked.
            ahead[name], behind[name] = (
                self._fields(side, frozenset({name}))[name] if None in written else values or {}
                for side, values in zip(sides, written, strict=True)
            )
            middle = {at: (value + behind[name][at]) / 2 for at, value in ahead[name].items()}
            change = _size(slope(ahead[name], behind[name]))
            self._typical.setdefault(name, _size(middle) + change)
            if None not in written:
                yield name, here[name], middle, self._typical[name] + change
        # Where a field is flat, as tanh is far out, only the rounding of the check is left.
        length = min(map(abs, u))
        V, M = (self._typical.get(name, 0) * 1e-12 for name in ("V", "M"))
        floors = {"V": V, "gradient": V / length, "M": M}
        for name, below in (("gradient", "V"), ("hessian", "gradient"), ("gradient_M", "M")):
            if name in needed:
                expected = slope(ahead[below], behind[below])
                yield name, along(here[name]), expected, _size(here[below]) + floors[below]
        if "gradient_laplacian" in needed:
            weights, change = here["M"], slope(ahead["hessian"], behind["hessian"])
            trace = mp.fsum(weights.get(at, 0) * value for at, value in change.items())
            source = _size(weights) * (_size(here["hessian"]) + V / length**2)
            yield "gradient_laplacian", along(here["gradient_laplacian"]), {(): trace}, source
        if "div_M" in needed:
            slopes = here["gradient_M"]
            traces = _sum_by((at[:1], value) for at, value in slopes.items() if at[1] == at[2])
            yield "div_M", here["div_M"], traces, _size(slopes) + M / length
        if "gradient_diagonal_M" in needed:
            diagonal = {at[1:]: value for at, value in here["gradient_M"].items() if at[0] == at[1]}
            yield "gradient_diagonal_M", here["gradient_diagonal_M"], diagonal, M / length
        if "laplacian_M" in needed:
            size = _size(here["M"])
            source = size * (_size(here["gradient_M"]) + (M + size * 1e-12) / length) / length
            yield "laplacian_M", here["laplacian_M"], self._laplacian_M(q, here, length), source

    def _laplacian_M(self, q: list[Any], here: dict[str, Entries], length: Any) -> Entries:
        """M:∇²M from second differences of the user's M, along eₐ and eₐ + e_b."""
        step, written = self._mp.ldexp(length, -_BITS // 4), self._written["M"]
        weights = _sum_by(
            term
            for (a, b), entry in here["M"].items()
            for term in ([((a,), entry)] if a == b else [((a,), -entry), ((a, b), entry * (a < b))])
        )
        middle, terms = self._reference(written, q), []
        for axes, weight in weights.items():
            moved = {at for k in axes for at in written if (*at, k) in here["gradient_M"]}
            for sign in (1, -1) if weight else ():
                side = [x + sign * step if k in axes else x for k, x in enumerate(q)]
                values = self._reference({at: written[at] for at in moved}, side)
                terms += [(at, weight * (values[at] - middle[at]) / step**2) for at in moved]
        return _sum_by(terms)
