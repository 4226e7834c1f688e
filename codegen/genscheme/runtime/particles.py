"""What a run needs to know of a system of particles, and the checks that only such a run has."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .design import ModelInfo
from .dynamics import Arrays, Dynamics, Floats

_SLAB = 48  # particles whose distances to all others stay in the cache


@dataclass(frozen=True)
class Mixture:
    """Coordinate axes·i + a belongs to particle i, and each species is a run of particles."""

    box: tuple[float, ...]
    counts: dict[str, int]
    interaction: str  # how the pair potential ends, in words

    @classmethod
    def of(cls, model: ModelInfo, purpose: str = "this") -> "Mixture":
        if model.particles is None:
            raise InputError(
                f"{purpose} needs a model of particles, and {model.name} is not one; declare "
                "species and box in place of V"
            )
        entry = model.particles
        return cls(tuple(entry["box"]), dict(entry["species"]), entry["interaction"])

    def to_json(self) -> dict[str, Any]:
        species = [[name, count] for name, count in self.counts.items()]
        return {"box": list(self.box), "species": species, "interaction": self.interaction}

    @property
    def axes(self) -> int:
        return len(self.box)

    @property
    def kinds(self) -> NDArray[np.int64]:
        """The number of each particle's species."""
        return np.repeat(np.arange(len(self.counts)), list(self.counts.values()))

    def coordinates(self) -> dict[str, list[int]]:
        """The coordinates of each species."""
        owners = np.repeat(self.kinds, self.axes)
        return {name: np.flatnonzero(owners == k).tolist() for k, name in enumerate(self.counts)}

    def particle(self, index: int) -> str:
        return f"{index} ({list(self.counts)[self.kinds[index]]})"

    def __str__(self) -> str:
        species = ", ".join(f"{count:,} {name}" for name, count in self.counts.items())
        sides = " × ".join(f"{side:.5g}" for side in self.box)
        return f"{species} in a periodic box of {sides}; {self.interaction}"


def nearest_image(gaps: NDArray[Any], box: Sequence[float]) -> NDArray[Any]:
    sides = np.array(box, dtype=gaps.dtype)
    shortest: NDArray[Any] = gaps - sides * np.rint(gaps / sides)
    return shortest


def neighbours(
    positions: Floats, box: Sequence[float], reach: float
) -> tuple[NDArray[np.int64], Floats]:
    """The pairs i < j whose nearest images are within `reach`, and their distances.

    With a reach near half the box a tree saves nothing, so all pairs are tried, in slabs.
    """
    pairs, squares = [], []
    turns = np.ascontiguousarray((positions / np.array(box)).T)
    for first in range(0, len(positions), _SLAB):
        square = np.zeros((min(_SLAB, len(positions) - first), len(positions) - first))
        for along, side in zip(turns, box, strict=True):
            gaps = along[first : first + _SLAB, None] - along[first:]
            gaps -= np.rint(gaps)
            square += np.square(gaps * side)
        near = np.triu(square < reach**2, 1)
        pairs.append(first + np.argwhere(near))
        squares.append(square[near])
    return np.concatenate(pairs), np.sqrt(np.concatenate(squares))


def refuse_overlaps(dynamics: Dynamics, starts: Floats) -> None:
    """Refuse starts with far more energy than the model's own, which no chain could leave."""
    model, mixture = dynamics.model, Mixture.of(dynamics.model)
    fields = dynamics.stored_fields(np.vstack([starts, model.start]))
    with np.errstate(invalid="ignore"):
        excess = model.beta * (fields["V"][0, :-1] - fields["V"][0, -1])
    refused = np.flatnonzero(~(excess < 100 + 5 * model.dimension))
    if not len(refused) or len(mixture.kinds) < 2 or not np.isfinite(starts[refused[0]]).all():
        return
    forces = fields["gradient"][:, refused[0]].reshape(-1, mixture.axes)
    worst = int(np.argmax(np.nan_to_num(np.abs(forces).sum(axis=1), nan=np.inf)))
    positions = starts[refused[0]].reshape(-1, mixture.axes)
    distances = np.linalg.norm(nearest_image(positions - positions[worst], mixture.box), axis=1)
    distances[worst] = np.inf
    raise InputError(
        f"particles overlap at the start, or a bond is overstretched: βV is "
        f"{excess[refused[0]]:.3g} above that of the model's own start, and the largest force is "
        f"on particle {mixture.particle(worst)}, at r = {distances.min():.3g} from "
        f"{mixture.particle(int(distances.argmin()))}. Move them, or give no start"
    )


def check_values(dynamics: Dynamics) -> None:
    """New parameters can make a mobility negative, or break the period of the external field."""
    model, mixture = dynamics.model, Mixture.of(dynamics.model)
    start = np.reshape(model.start, (-1, mixture.axes))
    start = start + 1e-3 * np.array(mixture.box) / len(start)
    points = np.array([start, *(start + step for step in np.diag(mixture.box))])
    fields = dynamics.stored_fields(points.reshape(len(points), -1))
    if "M" in fields and not np.all(fields["M"] > 0):
        raise InputError(f"a mobility is not positive with {model.parameters}; choose other values")
    V = fields["V"][0]
    if np.isfinite(V[0]) and not np.allclose(V, V[0], rtol=1e-8, atol=1e-8 / model.beta):
        raise InputError(
            f"with {model.parameters}, external does not have the period of the box; choose "
            "values that keep it"
        )


@np.errstate(all="ignore")
def exploded(dynamics: Dynamics, state: Arrays) -> NDArray[np.bool_]:
    """The chains that blew up. In a periodic box V stays finite: particles land on each other.

    Such a chain has a drift that throws a particle over half the box in one step, or has seen an
    energy far beyond any thermal one.
    """
    model = dynamics.model
    drift = dynamics.stored_fields(state["q"].T)["F"]
    lost: NDArray[np.bool_] = ~(
        dynamics.dt * np.abs(drift).max(axis=0) < min(Mixture.of(model).box) / 2
    )
    if "moments" in state:
        spread = model.beta * np.sqrt(state["moments"][2, 0] / np.maximum(state["counts"][0], 1))
        lost |= ~(spread < 100 * math.sqrt(model.dimension) + 10 * model.dimension)
    return lost
