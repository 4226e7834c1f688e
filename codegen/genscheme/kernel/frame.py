"""A constant M that a kernel for M = Id takes at run time, as the change of variables q = Bx."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from genscheme.core.arrays import Floats


@dataclass(frozen=True, eq=False)
class Frame:
    """The lower triangular B, with M = BBᵀ."""

    rows: Floats  # (d, width + 1); row i holds B[i, i − width], …, B[i, i]

    @classmethod
    def of(cls, factor: Floats) -> "Frame":
        """From B, or from its diagonal."""
        if factor.ndim == 1:
            return cls(factor[:, None].copy())
        d = len(factor)
        return cls(np.array([np.r_[np.zeros(d - 1 - i), factor[i, : i + 1]] for i in range(d)]))

    @property
    def width(self) -> int:
        return int(self.rows.shape[1] - 1)

    @cached_property
    def factor(self) -> Floats:
        """B, or its diagonal if that is all."""
        if not self.width:
            return self.rows[:, 0]
        bands = range(self.width + 1)
        return np.asarray(sum(np.diag(self.rows[k:, self.width - k], -k) for k in bands))

    @property
    def mobility(self) -> Floats:
        """M, or its diagonal if that is all."""
        return self.factor @ self.factor.T if self.width else self.factor**2

    @property
    def members(self) -> dict[str, Any]:
        """Of Job."""
        return {"frame": self.rows, "frame_width": self.width}
