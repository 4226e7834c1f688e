"""Choose points at which to look at a model, whatever its units. All choices are repeatable."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from genscheme.core.errors import InputError
from genscheme.expr.evaluate import NUMPY, evaluate
from genscheme.expr.lowering import lower

from .derived import Derived

Points = NDArray[np.float64]

_LADDER = 0.25 ** np.arange(40)
_UNREACHED = 16  # βV at a wall, above its least value
_MOST_PROBED_WALLS = 16


class Explorer:
    """A model with given values of its parameters, evaluated in float64."""

    def __init__(self, derived: Derived, parameters: tuple[float, ...]) -> None:
        self.derived, self.parameters = derived, parameters
        self.dimension = derived.dimension
        self.domain, self.periods = derived.domain, derived.domain.periods
        self._unit = np.where(self.domain.extents < np.inf, self.domain.extents, 1.0)
        self._entries = lower(derived.written_M.values())
        self._rows, self._columns = np.array(list(derived.written_M), dtype=int).reshape(-1, 2).T
        # Fewer points for larger models keep the time and memory of a check in bounds.
        cost = sum(block.indices.size + block.data.size for block in derived.blocks({"V"}))
        cost += self.dimension if derived.diagonal else self.dimension**3 // 20
        self.budget = int(np.clip(400_000 // (cost + len(self._entries)), 8, 256))

    def where(self, point: Any) -> str:
        pairs = [
            f"{name} = {x:.6g}" for name, x in zip(self.derived.coordinates, point, strict=True)
        ]
        return ", ".join(pairs[:6]) + (", …" if len(pairs) > 6 else "")

    def field(self, name: str, points: Points) -> NDArray[np.float64]:
        return self.derived.values({name}, points, self.parameters)[name]

    def entries_of_M(self, points: Points) -> NDArray[np.float64]:
        """The entries that the user wrote, one row a point."""
        values = evaluate(self._entries, NUMPY, list(points.T), list(np.array(self.parameters)))
        entries = np.empty((len(points), len(values)))
        for k, value in enumerate(values):
            entries[:, k] = value
        return entries

    def M(self, points: Points) -> NDArray[np.float64]:
        """M as written, or only its diagonal if there is no more."""
        rank = 1 if self.derived.diagonal else 2
        matrices = np.zeros((len(points), *(self.dimension,) * rank))
        matrices[:, *(self._rows, self._columns)[:rank]] = self.entries_of_M(points)
        return matrices

    def faults(self, points: Points) -> dict[str, Any]:
        """For each quantity that a chain needs, the points at which it is not finite."""
        values = {
            "V": self.field("V", points)[:, None],
            "the gradient of V": self.field("gradient", points),
            "M": self.entries_of_M(points),
        }
        if self.derived.mobility == "varying":
            values["the divergence of M"] = self.field("div_M", points)
            diagonal = values["M"][:, self._rows == self._columns]
            on_wall = (points[:, None] == self.domain.limits).any(axis=(1, 2))
            values["the inverse of M"] = np.where(on_wall[:, None] & (diagonal == 0), np.inf, 0)
        return {name: ~np.isfinite(value).all(axis=1) for name, value in values.items()}

    def finite(self, points: Points) -> Points:
        sound: Points = points[~np.any(list(self.faults(points).values()), axis=0)]
        return sound

    def well_conditioned(self, points: Points) -> Points:
        """The points where nothing swings as wildly as sin(exp(x)) does far out."""
        steepness = np.abs(self.field("gradient", points) * self.lengths).max(axis=1, initial=0)
        calm = self.derived.declaration.beta * steepness < 1e12
        observables = partial(self.field, "observables")
        for function in (partial(self.field, "gradient"), self.entries_of_M, observables):
            here, near = function(points), function(points * (1 + 1e-12))
            with np.errstate(all="ignore"):
                calm &= (np.abs(near - here) <= 1e-8 * np.abs(here)).all(axis=1)
        kept: Points = points[calm]
        return kept

    def _candidates(self) -> Iterator[Points]:
        generator = np.random.default_rng(1)
        shape = (min(self.budget, 32), self.dimension)
        ramp = np.arange(1.0, self.dimension + 1)[None]
        ones = np.ones_like(ramp)
        low, high = self.domain.limits
        if np.isfinite(self.domain.limits).any():
            inner = generator.uniform(0.02, 0.98, (self.budget, self.dimension))
            corner = np.where(low > -np.inf, low, np.where(high < np.inf, high - self._unit, 0))
            yield corner + inner * self._unit
        for scale in (1, 0.1, 10, 1e-3, 100, 1e3, 1e-6, 1e6, 1e-9, 1e-12):
            # Supports are often positive, inside a simplex, or in increasing order.
            regular = np.concatenate([ones, ones / 2, ones / (2 * ramp.max()), ramp, -ones, -ramp])
            scattered = generator.uniform(0, 2, shape), generator.uniform(-2, 2, shape)
            yield self.domain.folded(scale * self._unit * np.concatenate([regular, *scattered]))

    @cached_property
    def origin_fault(self) -> str | None:
        """What is not finite at the declared start, or at the origin if there is none."""
        point = np.array([self.derived.declaration.start or np.zeros(self.dimension)])
        return next((name for name, bad in self.faults(point).items() if bad[0]), None)

    @cached_property
    def start(self) -> Points:
        declared = self.derived.declaration.start
        if self.origin_fault is None:
            return np.array(declared or np.zeros(self.dimension))
        if declared and self.domain.outside(np.array(declared)):
            raise InputError(f"start ({self.where(declared)}) lies beyond a wall; move it inside")
        if declared:
            raise InputError(
                f"{self.origin_fault} is not finite, or not real, at start "
                f"({self.where(declared)}); set start to a point where it is"
            )
        for candidates in self._candidates():
            if len(sound := self.finite(candidates)):
                best: Points = sound[self.field("V", sound).argmin()]
                return best
        raise InputError(
            f"{self.origin_fault} is not finite, or not real, at the origin, and no other point "
            "that was tried would do; check the formulas and the parameters, or set start"
        )

    def around(self, count: int, lengths: Any, seed: int) -> Points:
        """Random points within `lengths` of the start."""
        offsets = np.random.default_rng(seed).uniform(-1, 1, (count, self.dimension))
        return self.domain.folded(self.start + offsets * lengths)

    def _is_moderate(self, points: Points, axes: int) -> NDArray[np.bool_]:
        """Whether V is finite there and near its value at the start, when `axes` have moved."""
        V = self.field("V", np.concatenate([self.start[None], points]))
        return np.asarray(
            np.abs(V[1:] - V[0]) <= 8 * axes / self.derived.declaration.beta + abs(V[0])
        )

    @cached_property
    def lengths(self) -> Points:
        """For each axis, a distance from the start over which V changes moderately."""
        lengths = 0.4 * self._unit
        if self.dimension <= self.budget // 4:
            # Axes may have units of their own.
            steps = np.multiply.outer(np.multiply.outer(_LADDER, [1, -1]), np.diag(lengths))
            points = (self.start + steps).reshape(-1, self.dimension)
            moderate = self._is_moderate(points, 1).reshape(steps.shape[:-1]).any(axis=1)
            lengths = lengths * _LADDER[moderate.argmax(axis=0)]
        for factor in _LADDER:
            if (
                self._is_moderate(self.around(8, lengths * factor, seed=2), self.dimension).sum()
                >= 3
            ):
                lengths = lengths * factor
                break
        # Long enough that the points stay apart in float64.
        return np.maximum(lengths, 1e-12 * np.abs(self.start))

    def probes(self, count: int) -> Points:
        found = np.empty((0, self.dimension))
        for attempt in range(24):
            points = self.around(
                2 * count + 4, self.lengths / 2 ** (attempt // 2), seed=3 + attempt
            )
            # The start may sit in a corner of the support.
            corner = self.start + np.abs(points - self.start) * (-1) ** (attempt // 2)
            found = np.concatenate([found, self.finite(corner if attempt % 2 else points)])
            if len(found) >= count:
                return found[:count]
        raise InputError(
            f"V, its gradient or M is not finite around {self.where(self.start)}; "
            "set start to a point well inside the region where they are"
        )

    @cached_property
    def survey(self) -> Points:
        """The start and points near and far from it, over the whole cell on a periodic axis."""
        generator = np.random.default_rng(4)
        reach = self.lengths * 10 ** generator.uniform(-1, 2.5, (self.budget, 1))
        points = self.around(
            self.budget, np.where(self.periods > 0, self.periods / 2, reach), seed=5
        )
        return np.concatenate([self.start[None], points])

    @np.errstate(all="ignore")
    def reaches_a_wall(self, beta: float) -> bool:
        if not self.domain.bounds:
            return False
        walls = np.argwhere(np.isfinite(self.domain.limits))
        if len(walls) > _MOST_PROBED_WALLS:
            return True
        lowest = np.nanmin(self.field("V", self.survey))
        for side, axis in walls:
            near = self.survey.copy()
            near[:, axis] = (
                self.domain.limits[side, axis] + (0.5 - side) * 1e-3 * self.lengths[axis]
            )
            if np.any(beta * (self.field("V", near) - lowest) < _UNREACHED):
                return True
        return False
