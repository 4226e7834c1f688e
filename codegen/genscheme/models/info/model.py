"""A model as a run sees it. A kind of model overrides what differs from one given by V and M."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from genscheme.core.arrays import Arrays, Floats
from genscheme.core.errors import InputError
from genscheme.core.text import point_text

from .domain import Bounds, Domain, Folding, Lattice
from .mixture import Mixture
from .sweep import SweepTables
from .tilt import checked_tilt


class CompiledFields(Protocol):
    """The model's fields at points of shape (n, d), from its kernel."""

    def fields(self, q: Floats, *names: str) -> Arrays: ...

    def stored_fields(self, q: Floats) -> Arrays: ...


class PreciseValues(Protocol):
    """The user's own formulas in high precision. It needs SymPy, so it pickles as None."""

    def __call__(self, points: Floats, parameters: Sequence[float]) -> list[list[float]]:
        """V and then the observables, as far as they are known, at the first points.

        It takes as many points as is cheap. NaN stands for no real value.
        """


@dataclass(frozen=True)
class Defaults:
    """What a command chooses for this model when the user does not."""

    steps: int = 10_000  # of `sample`
    chains: int | None = None  # of any command, unless that goes by the dimension
    warmup: int = 1000  # the fewest steps of `sample`
    step_cost: float | None = None  # relative to d = 1, unless all coordinates interact
    spacing: float | None = None  # the length over which to spread, if not the period
    draws: int | None = None  # stored for each chain, unless all are
    r_hat_limit: float = 1.05  # at which the warm-up of a study ends
    least_warmup: int = 4096  # steps before it may give up
    windows: int | None = None  # of a fit in a run, unless that goes by the number of chains
    reaches: float = 15  # a run's length, in units of the longest time that the user asks for
    extrapolates: bool = True  # from three time steps, or else runs at one
    autocorrelation: bool = True  # of the observables, beside D
    rough_green_kubo: bool = False  # whether Green–Kubo is still offered when V is not smooth
    transport: tuple[str | None, str] = (
        None,
        "barker",
    )  # the scheme, unless by its orders; the rule
    errors_from_time: bool = False  # whether stretches of a run can stand for chains
    resolution: float = 0.025  # κΔt for a bias of order 1
    least_stride: int = 1  # of the correlator


@dataclass(frozen=True)
class ModelInfo:
    name: str
    fingerprint: str
    coordinates: tuple[str, ...]
    period: tuple[float | None, ...]
    beta: float
    parameters: dict[str, float]
    start: tuple[float, ...]
    observables: tuple[str, ...]
    mobility: Literal["identity", "constant", "varying"]
    roughness: tuple[str, ...] = ()
    hessian_bound: float | None = None  # of ‖Bᵀ∇²V B‖ at these parameters, if one is known
    start_given: bool = True  # if not, chains may start apart
    tables: tuple[str, ...] = ()  # a line on each table's fit
    tilt: tuple[float, ...] | None = None  # with one, the fields are those of V − tilt·q
    order_limit: str | None = None  # the highest order that the roughness leaves, if that is known
    lattice: Lattice | None = None  # with one, `period` holds the lengths of its vectors
    bounds: Bounds | None = None
    folding: Folding | None = None  # None without walls
    walls_reached: bool = False  # whether V lets the chains get to one

    # Whether one coordinate says anything: its mean, its marginal, the wells and poles along it.
    telling_coordinates: ClassVar[bool] = True
    checked: ClassVar[tuple[str, ...]] = ("start", "roughness", "order_limit", "walls_reached")

    @property
    def dimension(self) -> int:
        return len(self.coordinates)

    @cached_property
    def domain(self) -> Domain:
        return Domain(self.period, self.lattice, self.bounds)

    @property
    def cell_shape(self) -> str:
        return "lattice" if self.lattice else "box" if any(self.period) else "open"

    @property
    def smooth(self) -> bool:
        """If so, F is the whole force."""
        return not (self.roughness or self.walls_reached)

    @property
    def may_jump(self) -> bool:
        return self.walls_reached or (bool(self.roughness) and self.order_limit in (None, "1/2"))

    @property
    def driven(self) -> bool:
        """If so, the steady state is not exp(−βV), and it depends on Δt."""
        return any(self.tilt or ())

    @property
    def learns_mobility(self) -> bool:
        """Whether `sample` may put a constant M in the place of Id, with no change to the means."""
        free = self.mobility == "identity" and self.tilt is None
        return free and self.telling_coordinates and self.dimension > 1

    @property
    def kernel_parameters(self) -> list[tuple[str, float]]:
        """The run-time values that the fields read: the parameters, then the tilt."""
        forces = [(f"tilt_{axis}", force) for axis, force in enumerate(self.tilt or ())]
        return [*self.parameters.items(), *forces]

    def with_checks_of(self, other: "ModelInfo") -> "ModelInfo":
        """What a Model has found out about itself at these values, and a kernel cannot."""
        return replace(self, **{name: getattr(other, name) for name in self.checked})

    def with_tilt(self, tilt: Any) -> "ModelInfo":
        if self.tilt is None:
            raise InputError(
                f"this kernel of {self.name} was built without a tilt; declare one in the model, "
                "even tilt = 0, and build it again"
            )
        return replace(self, tilt=checked_tilt(tilt, self.coordinates, self.period))

    @property
    def defaults(self) -> Defaults:
        return Defaults()

    @property
    def description(self) -> str:
        """A line for the heading of a result, if the name does not say enough."""
        return "; ".join(self.tables)

    @property
    def species(self) -> dict[str, list[int]]:
        """The coordinates of each species, if the model has any."""
        return {}

    @property
    def sweep_tables(self) -> SweepTables | None:
        """If its particles move one at a time."""
        return None

    def as_points(self, value: Any) -> Any:
        """What a user gave as points, with the coordinates of each along the last axis."""
        return value

    def mixture(self, purpose: str = "this") -> Mixture:
        raise InputError(
            f"{purpose} needs a model of particles, and {self.name} is not one; declare "
            "species and box in place of V"
        )

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    def settings(self) -> dict[str, Any]:
        """What every result records of its model."""
        return {
            "model": self.name,
            "fingerprint": self.fingerprint,
            "coordinates": list(self.coordinates),
            "period": list(self.period),
            "beta": self.beta,
            "parameters": dict(self.parameters),
            **self.optional_settings,
        }

    @property
    def optional_settings(self) -> dict[str, Any]:
        """Those that the model has, as JSON values."""
        given = {"tilt": self.tilt, "lattice": self.lattice, "bounds": self.bounds}
        return {name: np.array(value, object).tolist() for name, value in given.items() if value}

    def check_starts(self, compiled: CompiledFields, starts: Floats) -> None:
        """Refuse starts that no chain could leave although the fields are finite there."""
        if self.bounds and (outside := self.domain.outside(starts)).any():
            raise InputError(
                f"the start {point_text(starts[outside][0])} lies beyond a wall; move it inside"
            )

    def exploded(self, compiled: CompiledFields, state: Arrays, dt: float) -> NDArray[np.bool_]:
        """The chains that blew up although q and V stayed finite."""
        return np.zeros(state["q"].shape[1], bool)

    def check_values(self, compiled: CompiledFields) -> None:
        """A parameter can break the period or make M indefinite."""
        widths = np.array([length or 0.2 for length in self.period])
        count = max(2, 64 // self.dimension)
        points = self.start + widths * np.random.default_rng(0).uniform(
            -0.5, 0.5, (count, len(widths))
        )
        names = [
            "V",
            *["M"] * (self.mobility != "identity"),
            *["observables"] * bool(self.observables),
        ]
        here = compiled.fields(points, *names)
        inside = np.isfinite(here["V"])
        if "M" in here and not np.all(np.linalg.eigvalsh(np.nan_to_num(here["M"][inside])) > 0):
            raise InputError(
                f"M is not positive definite with {self.parameters}; choose other values"
            )
        for axis in np.flatnonzero([length is not None for length in self.period]):
            moved = points + self.domain.shifts(np.eye(1, self.dimension, int(axis))[0])
            for name, there in compiled.fields(moved[inside], *names).items():
                before = here[name][inside]
                size = np.nan_to_num(np.abs(before), posinf=0).max(axis=0, initial=0)
                if not np.allclose(there, before, rtol=1e-8, atol=1e-9 * size, equal_nan=True):
                    raise InputError(
                        f"with {self.parameters}, {name} does not have period {widths[axis]:g} "
                        f"along {self.coordinates[axis]}; choose values that keep the period"
                    )
