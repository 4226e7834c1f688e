"""Evaluate the user's own SymPy expressions in high precision, by their textbook definitions.

The field check compares the derived graphs with this, so it shares none of their rewriting.
"""

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any

import sympy

from genscheme.expr.symbolic.matrices import entries_of, spelt_out
from genscheme.expr.symbolic.tabulated import Tabulated
from genscheme.expr.symbolic.transcribe import (
    ENTRIES,
    NAMED,
    SERIES,
    Scope,
    entry_name,
    is_supported,
    name_of,
    operands,
)

from .declaration import Declaration

_Value = Callable[[], Any]

# Functions that come within any rounding error of a whole number.
_SATURATING = frozenset({"erf", "erfc", "tanh", "coth", "exp", "cos", "cosh", "sech"})
_LOGARITHMIC = frozenset({"log", "log1p", "log2", "log10", "asinh", "acosh", "Abs", "Min", "Max"})
_MOST_BITS = 4096


def _definitions(mp: Any) -> dict[str, Callable[..., Any]]:
    """The SymPy classes that mpmath does not know by the same name."""
    return {
        "Mul": lambda *factors: factors[0] * factors[1] if len(factors) == 2 else mp.fprod(factors),
        "Pow": mp.power,
        "Abs": abs,
        "Min": min,
        "Max": max,
        "Sqrt": mp.sqrt,
        "Cbrt": mp.cbrt,
        "exp2": lambda x: mp.power(2, x),
        "log2": lambda x: mp.log(x, 2),
        "logaddexp": lambda x, y: mp.log(mp.exp(x) + mp.exp(y)),
        "ceiling": mp.ceil,
        "Mod": lambda x, n: x - n * mp.floor(mp.mpf(x) / n),
        "Heaviside": lambda x, at_zero: at_zero if x == 0 else int(x > 0),
        "KroneckerDelta": lambda i, j: int(i == j),
        "conjugate": mp.conj,
        "UnevaluatedExpr": lambda x: x,
        "StrictLessThan": operator.lt,
        "LessThan": operator.le,
        "StrictGreaterThan": operator.gt,
        "GreaterThan": operator.ge,
        "Equality": operator.eq,
        "Unequality": operator.ne,
        "And": lambda *tests: all(tests),
        "Or": lambda *tests: any(tests),
        "Not": operator.not_,
        "ITE": lambda test, if_true, if_false: if_true if test else if_false,
    }


class Reference:
    """Compiles expressions to closures, each remembering its value while its indices stay."""

    def __init__(self, declaration: Declaration, parameters: Sequence[float], mp: Any) -> None:
        self._mp, self._definitions = mp, _definitions(mp)
        self._arrays = declaration.arrays
        self._coordinates = list(map(name_of, declaration.symbols))
        names = map(name_of, declaration.parameter_symbols)
        self._values = dict(zip(names, map(mp.mpf, parameters), strict=True))
        self._compiled: dict[Any, _Value] = {}
        # Each new value of an index opens a fresh memory.
        self._memory: dict[_Value, Any] = {}
        self._sums: dict[Any, Any] = {}
        self._scope = Scope({})
        self._absorbed = False  # whether something small has been rounded away entirely
        self._lost = 0  # the most bits that a sum has cancelled
        self.work = 0  # operations so far, weighted by their cost

    def resolved(
        self, expressions: Mapping[Any, Any], point: Sequence[Any], spare: int
    ) -> dict[Any, Any] | None:
        """The values, with as many more bits as sums cancel beyond `spare`. None if too many."""
        needed, bits = self._mp.prec - spare, self._mp.prec
        while bits <= _MOST_BITS:
            with self._mp.workprec(bits):
                self._lost, self._absorbed = 0, False
                values = self(expressions, point)
            if bits - self._lost >= needed:
                return values
            bits = 3 * bits if self._lost >= bits - 8 else needed + self._lost + 16
        return None

    def __call__(self, expressions: Mapping[Any, Any], point: Sequence[Any]) -> dict[Any, Any]:
        self._values.update(zip(self._coordinates, point, strict=True))
        self._memory, self._sums = {}, {}
        return {key: self._compile(expr)() for key, expr in expressions.items()}

    def _compile(self, expr: Any) -> _Value:
        if expr not in self._compiled:
            value = self._closure(expr)
            self._compiled[expr] = self._remembering(value) if expr.args else value
        return self._compiled[expr]

    def _remembering(self, value: _Value) -> _Value:
        def remembered() -> Any:
            memory = self._memory
            if value not in memory:
                memory[value] = value()
                self.work += 1 + self._mp.prec // 256
            return memory[value]

        return remembered

    def _closure(self, expr: Any) -> _Value:
        if expr.is_Number or expr.is_NumberSymbol or expr in (sympy.true, sympy.false):
            number = cache(lambda bits: self._number(expr))
            return lambda: number(self._mp.prec)
        if isinstance(expr, sympy.Symbol | sympy.Idx):
            name = name_of(expr)
            return lambda: self._values[name]
        if isinstance(expr, ENTRIES):
            return self._entry(expr.args[0], list(map(self._compile, expr.args[1:])))
        if isinstance(expr, SERIES):
            return self._series(expr)
        if isinstance(expr, sympy.Piecewise):
            pieces = [(self._compile(value), self._compile(test)) for value, test in expr.args]
            return lambda: next((value() for value, test in pieces if test()), self._mp.nan)
        if isinstance(expr, Tabulated):
            lookup, point = expr.args[0].lookup, list(map(self._compile, expr.args[1:]))
            return lambda: lookup.precisely(*[self._mp.mpf(x()) for x in point])
        if (plain := spelt_out(expr)) is not expr:
            return self._compile(plain)
        args = list(map(self._compile, operands(expr)))
        kind = type(expr).__name__
        if not is_supported(expr):
            special = cache(lambda *values: self._number(expr.func(*map(self._exact, values))))
            return lambda: special(*[arg() for arg in args])
        function: Any = self._definitions.get(kind) or getattr(self._mp, kind.lower(), None)
        if kind == "Add":
            function = self._sum
        elif kind == "Mul" and any(isinstance(arg, sympy.log) for arg in expr.args):
            function = self._product_with_logarithm
        elif kind in _SATURATING:
            function = partial(self._saturating, self._real(function))
        elif kind != "Mul":
            function = self._real(function, kind in _LOGARITHMIC)
        if kind in ("floor", "ceiling", "frac", "Mod") or expr.is_Relational:
            return lambda: function(*[self._snapped(arg()) for arg in args])
        return lambda: function(*[arg() for arg in args])

    def _saturating(self, function: Callable[[Any], Any], argument: Any) -> Any:
        value = function(argument)
        self._absorbed |= bool(argument) and value in (1, -1, 2)
        self.work += self._mp.prec // 32
        return value

    def _sum(self, *terms: Any) -> Any:
        mp = self._mp
        total = mp.fsum(terms)
        sizes = [mp.mag(term) for term in terms if term]
        if sizes and mp.isfinite(total):
            self._absorbed |= max(sizes) - min(sizes) > mp.prec - 4
            # Otherwise a zero is exact, as in 1 − y for a datum y.
            lost = max(sizes) - mp.mag(total) if total else mp.prec * self._absorbed
            self._lost = max(self._lost, lost)
        return total

    def _product_with_logarithm(self, *factors: Any) -> Any:
        """0·log(0) is 0."""
        vanishes = not all(factors) and not any(map(self._mp.isnan, factors))
        return self._mp.zero if vanishes else self._mp.fprod(factors)

    def _real(self, function: Callable[..., Any], tame: bool = False) -> Callable[..., Any]:
        mp = self._mp

        def apply(*args: Any) -> Any:
            # Far beyond float64, mpmath would spend unbounded time on argument reduction.
            if not tame and isinstance(args[-1], mp.mpf) and mp.mag(args[-1]) > 1024:
                args = *args[:-1], args[-1] * mp.inf
            try:
                value = function(*args)
            except ZeroDivisionError:
                return mp.inf
            except (OverflowError, ValueError, mp.NoConvergence):
                return mp.nan
            return mp.nan if isinstance(value, mp.mpc) else value

        return apply

    def _number(self, expr: Any) -> Any:
        if expr in (sympy.true, sympy.false) or expr.is_Integer:
            return int(bool(expr)) if not expr.is_Integer else int(expr)
        if expr.is_Float or not expr.is_finite:
            return self._mp.mpf(expr._mpf_ if expr.is_Float else float(expr))
        return self._mp.mpf(expr.evalf(self._mp.dps + 5)._mpf_)

    def _exact(self, value: Any) -> Any:
        return (
            sympy.Integer(int(value)) if value == int(value) else sympy.Float(value, self._mp.dps)
        )

    def _snapped(self, value: Any) -> Any:
        """Rounded a little, so that 49·(1/49) is 1 under floor."""
        return self._mp.fadd(value, 0, prec=self._mp.prec - 16)

    def _entry(self, base: Any, indices: list[_Value]) -> _Value:
        def at() -> tuple[int, ...]:
            return tuple([round(index()) for index in indices])

        if not isinstance(base, NAMED):
            entries = entries_of(base)
            return lambda: self._compile(entries[at()])()
        name = name_of(base)
        if name in self._arrays:
            array, mpf = self._arrays[name], self._mp.mpf
            return lambda: mpf(array.item(at()))
        return lambda: self._values[entry_name(name, at())]

    def _series(self, expr: Any) -> _Value:
        combine = self._mp.fsum if isinstance(expr, sympy.Sum) else self._mp.fprod

        def over(term: _Value, name: str, first: _Value, last: _Value) -> _Value:
            def series() -> Any:
                outer, shadowed, terms = self._memory, self._values.get(name), []
                for index in range(round(first()), round(last()) + 1):
                    self._values[name], self._memory = index, {}
                    terms.append(term())
                self._values[name], self._memory = shadowed, outer
                return combine(terms)

            return series

        value = self._compile(expr.function)
        for index, first, last in expr.limits:
            value = over(value, name_of(index), self._compile(first), self._compile(last))
        # A sum that depends on no outer index, such as a mean, is kept from row to row.
        free = sorted(self._scope.mentions(expr))

        def kept() -> Any:
            key = value, *[self._values[name] for name in free]
            if key not in self._sums:
                self._sums[key] = value()
            return self._sums[key]

        return kept
