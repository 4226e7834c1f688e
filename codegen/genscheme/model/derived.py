"""The fields of a model, derived on demand and kept."""

import hashlib
import math
from collections.abc import Iterable, Sequence
from typing import Any, Literal

import mpmath
import numpy as np
from numpy.typing import NDArray

from . import arithmetic as a
from .blocks import FIELD_RANKS, Block
from .convert import simplified
from .differentiate import Differentiator
from .evaluate import MPMATH, NUMPY, evaluate
from .graph import Node
from .lowering import lower
from .transcribe import Transcriber, name_of


class Derived:
    def __init__(
        self, V: Any, M: Any, symbols: Any, parameter_symbols: Any, observables: Any, start: Any
    ) -> None:
        self.V, self.M, self.symbols, self.parameter_symbols = V, M, symbols, parameter_symbols
        self.start = start
        self.dimension = d = len(symbols)
        leaves = {name_of(s): Node("coordinate", value=k) for k, s in enumerate(symbols)}
        leaves |= {name_of(s): Node("parameter", value=k) for k, s in enumerate(parameter_symbols)}
        read = Transcriber("V", leaves, {})
        (self._V,) = simplified([read(V)])
        self._M = {k: simplified([read(v)])[0] for k, v in M.todok().items()}
        self._observables = simplified(map(read, observables))
        self.mobility: Literal["identity", "constant", "varying"] = "constant"
        if any(n.moving for n in self._M.values()):
            self.mobility = "varying"
        elif self._M == {(i, i): a.ONE for i in range(d)}:
            self.mobility = "identity"
        nodes = [self._V, *self._M.values(), *self._observables]
        self.fingerprint = hashlib.sha256(
            repr((d, len(parameter_symbols), list(self._M))).encode()
            + b"".join(n.digest for n in nodes)
        ).hexdigest()
        self.roughness: list[str] = []
        self._d = Differentiator()
        self._blocks: dict[frozenset[str], list[Block]] = {}

    def _field(self, name: str) -> dict[tuple[int, ...], Node]:
        if name == "V":
            return {(): self._V}
        if name == "M":
            return dict(self._M)
        if name == "observables":
            return {(k,): n for k, n in enumerate(self._observables)}
        if name == "gradient":
            return {(k,): n for k, n in self._d.reverse(self._V).items()}
        if name == "hessian":
            g = self._d.reverse(self._V)
            rows = zip(g, self._d.forward(list(g.values())), strict=True)
            return {
                key: n
                for i, row in rows
                for j, n in row.items()
                if j <= i
                for key in ((i, j), (j, i))
            }
        if name == "gradient_laplacian":
            trace = a.total(
                a.mul(self._M.get(k, a.ZERO), n) for k, n in self._field("hessian").items()
            )
            return {(k,): n for k, n in self._d.reverse(trace).items()}
        slopes = dict(zip(self._M, self._d.forward(list(self._M.values())), strict=True))
        if name == "gradient_M":
            return {(*ij, k): n for ij, g in slopes.items() for k, n in g.items()}
        return {
            (i,): a.total(g.get(ij[1], a.ZERO) for ij, g in slopes.items() if ij[0] == i)
            for i in range(self.dimension)
        }

    def blocks(self, names: frozenset[str]) -> list[Block]:
        names = frozenset(names)
        if names not in self._blocks:
            fields = {
                name: {k: n for k, n in self._field(name).items() if n is not a.ZERO}
                for name in sorted(names)
            }
            lowered = iter(lower(n for f in fields.values() for n in f.values()))
            outputs = {name: {k: next(lowered) for k in f} for name, f in fields.items() if f}
            self._blocks[names] = [
                Block(np.arange(self.dimension)[None], np.empty((1, 0)), outputs)
            ]
        return self._blocks[names]

    def precise(
        self, names: Iterable[str], point: Sequence[Any], parameters: Sequence[Any]
    ) -> dict[str, dict[tuple[int, ...], Any]]:
        names = frozenset(names)
        (block,) = self.blocks(names)
        roots = [n for f in block.outputs.values() for n in f.values()]
        values = iter(
            evaluate(
                roots, MPMATH, [mpmath.mpf(x) for x in point], [mpmath.mpf(p) for p in parameters]
            )
        )
        return {name: {} for name in names} | {
            name: {k: next(values) for k in f} for name, f in block.outputs.items()
        }

    def values(
        self, names: Iterable[str], points: Any, parameters: Sequence[float]
    ) -> dict[str, NDArray[np.float64]]:
        names = frozenset(names)
        points = np.asarray(points, float)
        (block,) = self.blocks(names)
        out = {
            name: np.zeros(
                (
                    len(points),
                    *(
                        (len(self._observables),)
                        if name == "observables"
                        else (self.dimension,) * FIELD_RANKS[name]
                    ),
                )
            )
            for name in names
        }
        for name, f in block.outputs.items():
            for k, v in zip(
                f,
                evaluate(
                    f.values(), NUMPY, list(points.T), list(np.array(list(parameters), float))
                ),
                strict=True,
            ):
                out[name][(slice(None), *k)] = v
        return out

    def probe_points(self, count: int, parameters: Sequence[float]) -> NDArray[np.float64]:
        points = np.array(self.start) + np.random.default_rng(1).uniform(
            -0.4, 0.4, (8 * count, self.dimension)
        )
        return points[np.isfinite(self.values({"V"}, points, parameters)["V"])][:count]  # type: ignore[no-any-return]

    def hessian_bound(self, parameters: Sequence[float]) -> float:
        return math.inf
