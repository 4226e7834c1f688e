"""A system of particles as a run sees it."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from genscheme.core.arrays import Arrays, Floats
from genscheme.core.errors import InputError

from .mixture import Mixture, nearest_image
from .model import CompiledFields, Defaults, ModelInfo
from .sweep import SweepTables

_WORK = 6e8  # of a default sample, in steps of a one-dimensional model


def coordinate_names(count: int, axes: int) -> tuple[str, ...]:
    return tuple(f"{axis}{i}" for i in range(count) for axis in "xyz"[:axes])


@dataclass(frozen=True)
class ParticleInfo(ModelInfo):
    particles: dict[str, Any] = field(kw_only=True)  # a Mixture, as it is stored
    sweep: dict[str, Any] | None = field(default=None, kw_only=True)  # likewise, SweepTables

    # Where one particle of many is says nothing, and takes far longer to mix than any energy.
    telling_coordinates = False
    checked = (*ModelInfo.checked, "sweep")

    @cached_property
    def sweep_tables(self) -> SweepTables | None:
        return None if self.sweep is None else SweepTables.from_json(self.mixture(), self.sweep)

    @property
    def defaults(self) -> Defaults:
        if (tables := self.sweep_tables) is None:
            return self._defaults_for_all_at_once()
        # One large system is as good as many small ones.
        cost = tables.count * (20 + float(tables.within(tables.cutoff)) / 2)
        if ewald := tables.ewald:
            cost += (
                tables.count * (30 + float(tables.within(ewald.cutoff)) + len(ewald.weights)) / 2
            )
        chains = 1 << int(np.clip(math.log2(_WORK / 10_000 / cost), 0, 5))
        steps = int(np.clip(round(_WORK / chains / cost, -3), 2000, 40_000))
        return replace(
            self._defaults_for_all_at_once(),
            steps=steps,
            chains=chains,
            warmup=500,
            step_cost=cost,
            spacing=(math.prod(tables.mixture.box) / tables.count) ** (1 / tables.mixture.axes),
            least_warmup=1024,
            windows=8,
            reaches=8,
            extrapolates=True,
            rough_green_kubo=False,
            transport=("hmc", "metropolis"),  # the moves that Barker drops leave a bias of order 1
            errors_from_time=True,
            resolution=0.2,  # κ is that of rare collisions, whose cost the losses already tell
            least_stride=32,  # a chunk costs as much as several steps
        )

    def _defaults_for_all_at_once(self) -> Defaults:
        return Defaults(
            # Particles move in short steps, so they get more while that takes under a minute.
            steps=40_000 if self.dimension <= 256 * self.mixture().axes else 10_000,
            draws=100,  # every step of every particle would take gigabytes
            r_hat_limit=1.2,  # the warm-up then lasts some ten correlation times of V
            least_warmup=8192,
            windows=3,  # many particles make up for few time origins
            reaches=4.5,
            extrapolates=False,  # all move at once, so at larger steps rejections swamp the order
            autocorrelation=False,
            rough_green_kubo=True,  # the force that it misses at a pair's cut-off is slight
        )

    @property
    def description(self) -> str:
        return "; ".join([str(self.mixture()), *self.tables])

    @property
    def species(self) -> dict[str, list[int]]:
        return self.mixture().coordinates()

    def mixture(self, purpose: str = "this") -> Mixture:
        return Mixture.from_json(self.particles)

    def settings(self) -> dict[str, Any]:
        moves = {"moves": "single"} if self.sweep else {}  # earlier checkpoints have no such key
        ewald = self.sweep_tables and self.sweep_tables.ewald
        chosen = {"ewald": ewald.settings()} if ewald else {}
        return super().settings() | {"particles": self.particles} | moves | chosen

    def as_points(self, value: Any) -> Any:
        """A configuration may have a row for each particle."""
        axes = self.mixture().axes
        try:
            shape = np.shape(value)
        except ValueError:
            return value
        by_particle = shape[-2:] == (self.dimension // axes, axes) and len(shape) <= 3
        return np.reshape(value, (-1, self.dimension)) if by_particle else value

    def check_starts(self, compiled: CompiledFields, starts: Floats) -> None:
        """Refuse starts with far more energy than the model's own."""
        mixture = self.mixture()
        fields = compiled.stored_fields(np.vstack([starts, self.start]))
        with np.errstate(invalid="ignore"):
            excess = self.beta * (fields["V"][0, :-1] - fields["V"][0, -1])
        refused = np.flatnonzero(~(excess < 100 + 5 * self.dimension))
        if not len(refused) or len(mixture.kinds) < 2 or not np.isfinite(starts[refused[0]]).all():
            return
        forces = fields["gradient"][:, refused[0]].reshape(-1, mixture.axes)
        strain = np.abs(forces).sum(axis=1)
        if "energies" in fields:  # a hard core exerts no force
            strain[~np.isfinite(fields["energies"][:, refused[0]])] = np.inf
        worst = int(np.argmax(np.nan_to_num(strain, nan=np.inf)))
        positions = starts[refused[0]].reshape(-1, mixture.axes)
        distances = np.linalg.norm(nearest_image(positions - positions[worst], mixture.box), axis=1)
        distances[worst] = np.inf
        raise InputError(
            f"particles overlap at the start, or a bond is overstretched: βV is "
            f"{excess[refused[0]]:.3g} above that of the model's own start, and the largest force "
            f"is on particle {mixture.particle(worst)}, at r = {distances.min():.3g} from "
            f"{mixture.particle(int(distances.argmin()))}. Move them, or give no start"
        )

    @np.errstate(all="ignore")
    def exploded(self, compiled: CompiledFields, state: Arrays, dt: float) -> NDArray[np.bool_]:
        """In a periodic box V stays finite: particles land on each other.

        Such a chain has a drift that throws a particle over half the box in one step, or has seen
        an energy far beyond any thermal one.
        """
        drift = compiled.stored_fields(state["q"].T)["F"]
        lost: NDArray[np.bool_] = ~(dt * np.abs(drift).max(axis=0) < min(self.mixture().box) / 2)
        if "moments" in state:
            spread = self.beta * np.sqrt(state["moments"][2, 0] / np.maximum(state["counts"][0], 1))
            lost |= ~(spread < 100 * math.sqrt(self.dimension) + 10 * self.dimension)
        return lost

    def check_values(self, compiled: CompiledFields) -> None:
        """A parameter can make a mobility negative, or break the period of the external field."""
        mixture = self.mixture()
        start = np.reshape(self.start, (-1, mixture.axes))
        start = start + 1e-3 * np.array(mixture.box) / len(start)
        points = np.array([start, *(start + step for step in np.diag(mixture.box))])
        fields = compiled.stored_fields(points.reshape(len(points), -1))
        if "M" in fields and not np.all(fields["M"] > 0):
            raise InputError(
                f"a mobility is not positive with {self.parameters}; choose other values"
            )
        V = fields["V"][0]
        if np.isfinite(V[0]) and not np.allclose(V, V[0], rtol=1e-8, atol=1e-8 / self.beta):
            raise InputError(
                f"with {self.parameters}, external does not have the period of the box; choose "
                "values that keep it"
            )
