"""A potential, a diffusion matrix and their settings."""

import copy
from typing import Any

import sympy

from ..errors import InputError
from .derived import Derived
from .transcribe import name_of


class Model:
    def __init__(
        self,
        V: Any,
        q: Any = None,
        M: Any = None,
        period: Any = None,
        beta: Any = 1,
        parameters: Any = None,
        start: Any = None,
        observables: Any = None,
        name: str = "model",
    ) -> None:
        self.name, self.beta = name, float(beta)
        self.parameters = {name_of(k): float(v) for k, v in (parameters or {}).items()}
        V = sympy.sympify(V)
        if q is None:
            q = [s for s in V.free_symbols if s.name not in self.parameters]
            if len(q) != 1:
                raise InputError("set q to the list of coordinates")
        symbols = (q,) if isinstance(q, sympy.Symbol) else tuple(q)
        self.dimension = d = len(symbols)
        self.coordinates = tuple(map(name_of, symbols))

        def per_axis(value: Any) -> Any:
            return value if isinstance(value, list | tuple) else [value] * d

        self.period = tuple(None if p is None else float(p) for p in per_axis(period))
        self.start = tuple(float(x or 0) for x in per_axis(start))
        self.observables = tuple(observables or {})
        if not isinstance(M, sympy.MatrixBase):
            M = per_axis(1 if M is None else M)
            M = sympy.Matrix(M) if isinstance(M[0], list | tuple) else sympy.diag(*M)
        self._derived = Derived(
            V,
            M,
            symbols,
            tuple(map(sympy.Symbol, self.parameters)),
            [sympy.sympify(e) for e in (observables or {}).values()],
            self.start,
        )

    def with_values(self, beta: Any = None, parameters: Any = None) -> "Model":
        other = copy.copy(self)
        other.beta = self.beta if beta is None else float(beta)
        other.parameters = self.parameters | {
            name_of(k): float(v) for k, v in (parameters or {}).items()
        }
        return other
