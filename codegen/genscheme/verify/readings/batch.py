"""A scheme read as NumPy arrays, for many points of one model at once and with no compiler."""

from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from genscheme.models.field.model import Model, definition_of
from genscheme.schemes.language.program import Program
from genscheme.schemes.language.terms import Term

from .precise import coefficient_value

Array: TypeAlias = NDArray[np.float64]

_MAX_ITERATIONS = 50
_MAX_ENTRIES = 2**22  # in one batch of dense tensors


def field_values(model: Model, name: str, points: Array) -> Array:
    return definition_of(model).values({name}, points)[name]


def batch_move(program: Program, model: Model, q: Array, G: Array, h: float) -> tuple[Array, Array]:
    """The proposals and their α, which is NaN where a move is not defined."""
    rank = max(term.rank for term in program.terms)
    size = max(1, _MAX_ENTRIES // model.dimension**rank)
    proposals, alpha = np.empty_like(q), np.empty(len(q))
    with np.errstate(all="ignore"):
        for start in range(0, len(q), size):
            part = slice(start, start + size)
            batch = _Batch(program, model, q[part], G[part], h)
            proposals[part] = q[part] + batch[program.displacement]
            alpha[part] = batch[program.alpha]
    return proposals, alpha


class _Batch:
    """Each value has the points on its first axis, of length 1 if it is the same at all."""

    def __init__(self, program: Program, model: Model, q: Array, G: Array, h: float) -> None:
        self._program, self._model, self._q, self._G, self._h = program, model, q, G, h
        self._values: dict[Term, Array] = {}

    def __getitem__(self, term: Term) -> Array:
        if term not in self._values:
            value = self._evaluate(term, [self[arg] for arg in term.args])
            self._values[term] = value
        return self._values[term]

    def _evaluate(self, term: Term, args: list[Array]) -> Any:
        d = self._model.dimension
        match term.op:
            case "zero" | "one":
                return np.full((1, *(d,) * term.rank), float(term.op == "one"))
            case "identity":
                return np.eye(d)[None]
            case "noise":
                return self._G
            case "sum":
                factors = (
                    float(coefficient_value(c, self._h, self._model.beta)) for c in term.data
                )
                return sum(factor * arg for factor, arg in zip(factors, args, strict=True))
            case "contract":
                spec = "..." + term.data.replace(",", ",...").replace("->", "->...")
                return np.einsum(spec, *args, optimize=term.rank > 1 and d > 8)
            case "field":
                return field_values(self._model, term.data, self._q + args[0])
            case "constant_field":
                return field_values(self._model, term.data, self._q[:1])
            case "cholesky":
                return _cholesky(args[0], guarded=term.data)
            case "solve" if term.rank == 1:
                return _solve(args[0], args[1][..., None])[..., 0]
            case "solve":
                return _solve(*args)
            case "log_det":
                sign, size = np.linalg.slogdet(args[0])
                return np.where(sign > 0, size, np.nan) if term.data else size
            case "expm":
                return _expm(args[0])
            case "reciprocal":
                return 1 / args[0]
        return self._fixed_point(term)

    def _fixed_point(self, unknown: Term) -> Array:
        equation = self._program.equations[unknown.data]
        value, known = self[equation.guess], self._values
        for _ in range(_MAX_ITERATIONS):
            self._values = known | {unknown: value}
            previous, value = value, self[equation.update]
            change = abs(value - previous).max(axis=1)
            unsettled = change > 4e-16 * (abs(value) + self._h * abs(self._G)).max(axis=1)
            if not unsettled.any():
                break
        self._values = known
        return np.where((change > 1e-9 * self._h)[:, None], np.nan, value)


def _cholesky(matrices: Array, guarded: bool) -> Array:
    # NumPy gives up on the whole batch for one bad matrix.
    with suppress(np.linalg.LinAlgError):
        return np.asarray(np.linalg.cholesky(matrices), float)
    factors = np.zeros_like(matrices)
    for j in range(matrices.shape[1]):
        column = matrices[:, j:, j] - np.einsum("nik,nk->ni", factors[:, j:, :j], factors[:, j, :j])
        factors[:, j:, j] = column / np.sqrt(column[:, :1])
    if guarded:
        factors[~np.isfinite(factors).all(axis=(1, 2))] = np.eye(matrices.shape[1])
    return factors


def _solve(matrices: Array, right: Array) -> Array:
    with suppress(np.linalg.LinAlgError):
        return np.asarray(np.linalg.solve(matrices, right), float)
    singular = ~np.isfinite(np.linalg.slogdet(matrices)[1])[:, None, None]
    solved = np.linalg.solve(np.where(singular, np.eye(matrices.shape[1]), matrices), right)
    return np.where(singular, np.nan, solved)


def _expm(matrices: Array) -> Array:
    """SciPy's takes the matrices one at a time, which is many times slower."""
    norms = abs(matrices).sum(axis=2).max(axis=1)
    squarings = max(0, int(np.frexp(norms[np.isfinite(norms)].max(initial=0))[1]) + 3)
    identity = np.eye(matrices.shape[1])
    result: Array = identity
    for k in range(10, 0, -1):
        result = identity + (matrices / (k * 2.0**squarings)) @ result
    for _ in range(squarings):
        result = result @ result
    return result
