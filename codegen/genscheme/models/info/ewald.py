"""The tables of an Ewald sum, which are run-time values of a sweep's kernel."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class EwaldSum:
    """The energy of the charges z, in units of the model's `ewald`, is

        Σ_{pairs within cutoff} z z′ (1/r − polynomial) + ½ Σ weight·C² − splitting·Σz²/√π.

    The polynomial, in t = 2r²/cutoff² − 1, stands for erf(splitting·r)/r. A line (nₓ, n_y, count)
    holds the wave vectors 2π(nₓ, n_y, 0 … count − 1)/box, and each of those has one weight for all
    its signs. `templates/ewald/gs_waves.hpp` describes C.
    """

    splitting: float
    cutoff: float
    wave_cutoff: float
    force_error: float  # the root mean square for charges at random places
    polynomial: list[float]
    lines: list[list[int]]
    weights: list[float]

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @property
    def wave_vectors(self) -> int:
        """Counting k and −k as one."""
        signs = ((1 + (x > 0)) * (1 + (y > 0)) * (2 * count - 1) for x, y, count in self.lines)
        return sum(signs) // 2

    def settings(self) -> dict[str, Any]:
        names = ("splitting", "cutoff", "wave_cutoff", "wave_vectors", "force_error")
        return {name: getattr(self, name) for name in names}

    @cached_property
    def members(self) -> dict[str, Any]:
        """Of Job."""
        return {
            "ewald_cutoff": self.cutoff,
            "ewald_splitting": self.splitting,
            "ewald_terms": len(self.polynomial),
            "ewald_polynomial": np.array(self.polynomial),
            "ewald_line_count": len(self.lines),
            "ewald_lines": np.array(self.lines, np.int64),
            "ewald_weights": np.array(self.weights),
        }

    def __str__(self) -> str:
        return (
            f"Ewald sum with splitting {self.splitting:g}, cut-offs {self.cutoff:.4g} and "
            f"{self.wave_cutoff:.3g} ({self.wave_vectors:,} wave vectors), force error "
            f"{self.force_error:.1e}"
        )
