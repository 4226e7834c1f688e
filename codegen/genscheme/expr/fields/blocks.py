"""Derived fields as sums of blocks, so that many like terms become one loop."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from genscheme.expr.graph import Node

# Field name -> number of coordinate indices. An entry that no block writes is zero.
#   gradient_laplacian  ∇(M:∇²V), for a constant M only: the paper's ∇ΔV when M = Id
#   div_M[i]            Σ_j ∂_j M_ij
#   gradient_M[i,j,k]   ∂_k M_ij
#   laplacian_M[i,j]    Σ_ab M_ab ∂_a ∂_b M_ij
#   gradient_diagonal_M[i,k]   ∂_k M_ii
# The field `observables` is apart: its one index counts observables, not coordinates.
FIELD_RANKS = {
    "V": 0,
    "gradient": 1,
    "hessian": 2,
    "gradient_laplacian": 1,
    "M": 2,
    "div_M": 1,
    "gradient_M": 3,
    "laplacian_M": 2,
    "gradient_diagonal_M": 2,
}

Entries = Mapping[tuple[int, ...], Node]


@dataclass(frozen=True, eq=False)
class Block:
    """Local expressions that are evaluated for each row of a table and added to the fields.

    In row r the leaf `coordinate` k is q[indices[r, k]], the leaf `datum` k is data[r, k], and
    outputs[field][k, l] is added to field[indices[r, k], indices[r, l]]. The indices of a row
    are distinct. Symmetric fields list both triangles. Straight-line code is a block of one row.
    """

    indices: NDArray[np.int64]
    data: NDArray[np.float64]
    outputs: Mapping[str, Entries]

    @property
    def rows(self) -> int:
        return len(self.indices)
