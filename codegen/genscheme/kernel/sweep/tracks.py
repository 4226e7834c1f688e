"""The correlator of a sweep, which follows every particle.

To `Correlator` the system looks small: it has one coordinate for each species and axis. Such a
channel has a copy in each particle of the species, and products are summed over the copies.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from genscheme.core.arrays import Arrays, Floats
from genscheme.kernel.accumulators import Accumulator, batch_length, merge_batches
from genscheme.kernel.correlator import CorrelatorSums
from genscheme.kernel.job import declare

_COLUMNS = 16  # enough for a standard error


@dataclass(frozen=True)
class Tracks(Accumulator):
    """`correlator` holds the sums, and `correlator_batches` their totals at the end of each batch.

    `tracks` holds each particle's recent chunks, in single precision. A chain's lie side by side.
    """

    template = "sweep/tracks.pxi.j2"
    job = declare(
        "int64_t",
        "stride levels lags pair_count targets with_force collective observable_count track_words",
    ) | {
        "pairs": "const int64_t*",
        "offsets": "const double*",
        "correlator": "double*",
        "tracks": "uint64_t*",
    }

    copies: tuple[int, ...]  # of each coordinate
    pairs: tuple[tuple[int, int, int], ...]  # the two channels of a pair are of one species
    offsets: tuple[float, ...]  # one for each observable, or none
    with_force: bool  # if not, the channels of F stay 0
    stride: int
    levels: int
    lags: int = 8
    batches: int = 32
    collective: bool = False  # if so, each species' sum follows, with one copy of each coordinate

    @property
    def channels(self) -> int:
        return 2 * len(self.copies) + len(self.offsets)

    @property
    def targets(self) -> int:
        return 1 + max(target for _, _, target in self.pairs)

    @property
    def terms(self) -> Floats:
        """How many products a chunk adds to each target."""
        first, _, targets = np.array(self.pairs).T
        copies = np.array([*self.copies, *self.copies, *[1] * len(self.offsets)])
        return np.bincount(targets, copies[first]).astype(float)

    def buffers(self) -> dict[str, tuple[int, ...]]:
        rows = self.channels + self.targets * (1 + self.levels * self.lags)
        width = sum(self.copies) * (1 + self.with_force) + len(self.offsets)
        return {
            "correlator": (rows,),
            "correlator_batches": (self.batches + 1, rows),
            "tracks": (width * (1 + self.levels * self.lags // 2),),
        }

    def start(self, count: int, streams: Callable[[int], NDArray[np.uint64]]) -> Arrays:
        state = super().start(count, streams)
        return state | {"tracks": np.zeros(state["tracks"].shape, np.uint64, order="F")}

    def batch_steps(self, measured: int) -> int:
        return max(self.stride, batch_length(measured, self.batches))

    def begin(self, state: Arrays, first: int, last: int) -> Arrays:
        state["tracks"] = np.asfortranarray(state["tracks"])
        merge_batches(
            state["correlator_batches"], self.batch_steps(last) // self.batch_steps(first)
        )
        return {}

    def members(self, arrays: Arrays, first: int, done: int) -> dict[str, Any]:
        return {
            **{name: getattr(self, name) for name in ("stride", "levels", "lags", "targets")},
            "with_force": self.with_force,
            "collective": self.collective,
            "pair_count": len(self.pairs),
            "pairs": np.array(self.pairs, dtype=np.int64),
            "observable_count": len(self.offsets),
            "offsets": np.array(self.offsets, dtype=float),
            "correlator": arrays["correlator"],
            "tracks": arrays["tracks"].T,
            "track_words": len(arrays["tracks"]),
        }

    def next_pause(self, done: int, last: int) -> int:
        length = self.batch_steps(last)
        return min(last, (done // length + 1) * length)

    def paused(self, state: Arrays, done: int, last: int) -> None:
        batch, rest = divmod(done, self.batch_steps(last))
        if not rest:
            state["correlator_batches"][batch] = state["correlator"]

    def independent_sums(self, state: Arrays, measured: int) -> CorrelatorSums:
        """Columns whose spread gives the errors: few chains are cut into stretches of time.

        A column is the mean of all chains, plus what its stretch has beyond its share of that,
        scaled up to a whole run. So the columns have the mean and the standard error of the run.
        """
        length, chains = self.batch_steps(measured), state["correlator"].shape[1]
        whole = measured // length
        count = max(1, min(whole, -(-_COLUMNS // chains)))
        cuts = np.rint(np.arange(count) * measured / length / count).astype(int)
        stretches = np.diff([*state["correlator_batches"][cuts], state["correlator"]], axis=0)
        origins = np.diff([self._origins(steps) for steps in (*(cuts * length), measured)], axis=0)
        shares = origins / np.maximum(origins.sum(axis=0), 1)
        mean = state["correlator"].mean(axis=1, keepdims=True)
        return self.sums(np.hstack(list(mean + count * (stretches - shares[..., None] * mean))))

    def _origins(self, steps: int) -> Floats:
        """The chunks that have added to each row."""
        chunks = steps // self.stride
        ladder = (chunks >> np.arange(self.levels))[:, None, None] - np.arange(self.lags)
        ladder = np.broadcast_to(np.maximum(ladder, 0), (self.levels, self.targets, self.lags))
        return np.concatenate(
            [np.full(self.channels + self.targets, float(chunks)), ladder.ravel()]
        )

    def sums(self, rows: Floats) -> CorrelatorSums:
        totals, instant, ladder = np.split(rows, [self.channels, self.channels + self.targets])
        products = ladder.reshape(self.levels, self.targets, self.lags, -1)
        return CorrelatorSums(totals, instant, products, rows[:0])
