"""A system of particles as a run sees it."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from genscheme.core.arrays import Arrays, Floats
from genscheme.core.errors import InputError

from .mixture import Mixture, nearest_image
from .model import CompiledFields, Defaults, ModelInfo


@dataclass(frozen=True)
class ParticleInfo(ModelInfo):
    particles: dict[str, Any] = field(kw_only=True)  # a Mixture, as it is stored

    # Where one particle of many is says nothing, and takes far longer to mix than any energy.
    telling_coordinates = False

    @property
    def defaults(self) -> Defaults:
        return Defaults(
            # Particles move in short steps, so they get more while that takes under a minute.
            steps=40_000 if len(self.mixture().kinds) <= 256 else 10_000,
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
        return str(self.mixture())

    @property
    def species(self) -> dict[str, list[int]]:
        return self.mixture().coordinates()

    def mixture(self, purpose: str = "this") -> Mixture:
        return Mixture.from_json(self.particles)

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"particles": self.particles}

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
        worst = int(np.argmax(np.nan_to_num(np.abs(forces).sum(axis=1), nan=np.inf)))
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
