"""Ewald sums as a textbook writes them, in mpmath, with none of the kernel's tables."""

import itertools
from collections.abc import Sequence
from typing import Any

from genscheme.core.arrays import Floats

Point = Sequence[Any]


class TextbookSum:
    """The real part runs over every image within `cutoff`, and the other over complex waves."""

    def __init__(
        self, mp: Any, box: Sequence[float], splitting: float, cutoff: float, wave_cutoff: float
    ) -> None:
        self._mp, self._box = mp, list(map(mp.mpf, box))
        self._splitting, self._cutoff = mp.mpf(splitting), cutoff
        self._tops = [int(wave_cutoff * side / (2 * mp.pi)) for side in box]
        reach = [int(cutoff / side + 0.5) for side in box]
        self._images = list(itertools.product(*(range(-n, n + 1) for n in reach)))
        self._waves = {}  # one of each k and −k
        for wave in itertools.product(*(range(-n, n + 1) for n in self._tops)):
            k2 = mp.fsum((2 * mp.pi * n / side) ** 2 for n, side in zip(wave, box, strict=True))
            if wave > (0, 0, 0) and k2 < wave_cutoff**2:
                damping = mp.exp(-k2 / (4 * self._splitting**2))
                self._waves[wave] = 8 * mp.pi * damping / (k2 * mp.fprod(box))
        self._known: dict[tuple[Any, ...], list[Any]] = {}
        self._others: tuple[bytes, list[Any]] = b"", []

    def _phases(self, point: Point) -> list[Any]:
        if (key := tuple(point)) not in self._known:
            x, y, z = (
                {n: self._mp.expjpi(2 * n * (at / side)) for n in range(-top, top + 1)}
                for at, side, top in zip(point, self._box, self._tops, strict=True)
            )
            self._known[key] = [x[i] * y[j] * z[k] for i, j, k in self._waves]
        return self._known[key]

    def _screened(self, one: Point, other: Point) -> Any:
        mp, box = self._mp, list(map(float, self._box))
        turns = [float(x - y) / side for x, y, side in zip(one, other, box, strict=True)]
        total = mp.zero
        for image in self._images:
            shifts = [n - round(t) for n, t in zip(image, turns, strict=True)]
            square = sum(((t + n) * s) ** 2 for t, n, s in zip(turns, shifts, box, strict=True))
            if 0 < square < self._cutoff**2:
                parts = zip(one, other, shifts, self._box, strict=True)
                r = mp.norm([mp.mpf(x) - y + n * side for x, y, n, side in parts])
                total += mp.erfc(self._splitting * r) / r
        return total

    def potential(self, point: Point, charges: Floats, positions: Floats) -> Any:
        """At `point`, of these charges and their images."""
        mp, places = self._mp, positions.tolist()
        if (key := charges.tobytes() + positions.tobytes()) != self._others[0]:
            columns = zip(*map(self._phases, places), strict=True)
            factors = (mp.fdot(charges.tolist(), column) for column in columns)
            weighted = zip(self._waves.values(), factors, strict=False)
            self._others = key, [weight * mp.conj(factor) for weight, factor in weighted]
        near = mp.fdot(charges.tolist(), [self._screened(point, place) for place in places])
        return near + mp.re(mp.fdot(self._others[1], self._phases(point)))

    def energy(self, charges: Floats, positions: Floats) -> Any:
        mp = self._mp
        own = 2 * self._splitting / mp.sqrt(mp.pi)
        potentials = (
            self.potential(place, charges, positions) - charge * own
            for charge, place in zip(charges.tolist(), positions.tolist(), strict=True)
        )
        return mp.fdot(charges.tolist(), potentials) / 2
