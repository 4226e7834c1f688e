"""Settings and layout of the kernel's correlator, which sums products of chunk sums.

The channels are the d displacements, the d components of F, and the observables less their
offsets. Level l sums each channel over consecutive chunks of stride·2ˡ steps. For each pair
(first channel, second channel, target) and each lag k below `lags`, it adds the product of the
first channel's latest chunk and the second's chunk k places earlier to the target's sum.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from genscheme.core.arrays import Arrays, Floats

from .accumulators import Accumulator
from .job import declare


@dataclass(frozen=True)
class CorrelatorSums:
    """The last axis of each array counts chains."""

    totals: Floats  # (channels): each channel summed over all complete chunks
    instant: Floats  # (targets): products of the channels' values at the last step of each chunk
    products: Floats  # (levels, targets, lags): level l, lag k has chunks // 2ˡ − k terms
    mobility: Floats  # a varying M, as the kernel stores it, at the last step of each chunk


@dataclass(frozen=True)
class Correlator(Accumulator):
    template = "accumulators/correlator.pxi.j2"
    job = declare("int64_t", "stride levels lags pair_count targets correlator_rows") | {
        "pairs": "const int64_t*",
        "offsets": "const double*",
        "correlator": "double*",
    }

    dimension: int
    pairs: tuple[tuple[int, int, int], ...]
    offsets: tuple[float, ...]  # one for each observable
    mobility_size: int  # 0 unless M varies
    stride: int
    levels: int
    lags: int = 16  # a power of two

    @property
    def channels(self) -> int:
        return 2 * self.dimension + len(self.offsets)

    @property
    def targets(self) -> int:
        return 1 + max(target for _, _, target in self.pairs)

    @property
    def rows(self) -> int:
        ladder = self.levels * self.lags * (self.channels + self.targets)
        return 2 * self.channels + self.targets + ladder + self.mobility_size

    def buffers(self) -> dict[str, tuple[int, ...]]:
        return {"correlator": (self.rows,)}

    def members(self, arrays: Arrays, first: int, done: int) -> dict[str, Any]:
        return {
            "correlator": arrays["correlator"],
            "stride": self.stride,
            "levels": self.levels,
            "lags": self.lags,
            "pair_count": len(self.pairs),
            "targets": self.targets,
            "pairs": np.array(self.pairs, dtype=np.int64),
            "offsets": np.array(self.offsets, dtype=float),
            "correlator_rows": self.rows,
        }

    @property
    def terms(self) -> Floats:
        """How many products a chunk adds to each target."""
        return np.bincount([target for _, _, target in self.pairs]).astype(float)

    def independent_sums(self, state: Arrays, measured: int) -> CorrelatorSums:
        """Columns whose spread gives the errors: here, the chains."""
        return self.sums(state["correlator"])

    def sums(self, rows: Floats) -> CorrelatorSums:
        ends = [self.channels, 2 * self.channels, 2 * self.channels + self.targets]
        _, totals, instant, ladder, mobility = np.split(
            rows, [*ends, self.rows - self.mobility_size]
        )
        ladder = ladder.reshape(self.levels, self.channels + self.targets, self.lags, -1)
        return CorrelatorSums(totals, instant, ladder[:, self.channels :], mobility)
