"""A term of the generic series, written out for one model's V and M."""

import itertools
from functools import cache
from typing import Any

import sympy

from genscheme.models.protocol import WrittenOut
from genscheme.verify.algebra.jets import Axes, Jet
from genscheme.verify.proofs.orders import Findings, by_noise

_LONGEST_DERIVATIVE = 300  # in nodes of the expression tree
_LONGEST_FORMULA = 1500
_LONGEST_TO_EXPAND = 150


class _TooLong(Exception):
    pass


def leading_formula(model: WrittenOut, findings: Findings, power: int) -> Any | None:
    """The coefficient of h^power in α, or None if it is too long to be read."""
    expansion = findings.expansion
    generic = expansion.ring.to_sympy(expansion.alpha[power])
    own = {*model.symbols, *model.parameter_symbols}
    try:
        frame = _Frame(model, rescale=expansion.jets.unit_frame)
        jets = expansion.jets.symbols
        values = {s: frame.jet(jets[s]) for s in generic.free_symbols if s in jets}

        def tidy(coefficient: Any) -> Any:
            value = _short(coefficient.xreplace(values), _LONGEST_FORMULA)
            forms = (
                [value, sympy.expand(value, log=False)]
                if _fits(value, _LONGEST_TO_EXPAND)
                else [value]
            )
            return min(map(sympy.factor_terms, forms), key=sympy.count_ops)

        formula = _short(by_noise(generic, len(model.symbols), tidy), _LONGEST_FORMULA)
    except _TooLong:
        return None
    # The model's own G or beta must not be taken for the noise or the inverse temperature.
    taken = {str(symbol) for symbol in generic.free_symbols if symbol not in jets} | {"h"}
    return formula.xreplace({s: sympy.Symbol(f"{s}_model") for s in own if str(s) in taken})


def _fits(expression: Any, nodes: int) -> bool:
    return next(itertools.islice(sympy.preorder_traversal(expression), nodes, None), None) is None


def _short(expression: Any, nodes: int = _LONGEST_DERIVATIVE) -> Any:
    if not _fits(expression, nodes) or expression.has(sympy.Derivative):
        raise _TooLong
    return expression


class _Frame:
    """The model's derivatives. With `rescale`, in the variables that make M(q) = Id at q."""

    def __init__(self, model: WrittenOut, rescale: bool) -> None:
        d = len(model.symbols)
        self._V, self._M = _short(model.V), sympy.Matrix(model.M).applyfunc(_short)
        self._symbols = model.symbols
        self._factor = self._M.cholesky(hermitian=False)
        self._B = self._factor if rescale else sympy.eye(d)
        self._inverse = self._B.lower_triangular_solve(sympy.eye(d))
        self._derivative = cache(self._differentiate)

    def jet(self, jet: Jet) -> Any:
        if jet.function == "B":
            return self._factor[jet.entry]
        rows = [self._inverse.row(a) for a in jet.entry] + [self._B.col(a) for a in jet.axes]
        total, split = sympy.S.Zero, len(jet.entry)
        for index in itertools.product(*([i for i, x in enumerate(row) if x != 0] for row in rows)):
            weight = sympy.prod(row[i] for row, i in zip(rows, index, strict=True))
            total += weight * self._derivative(index[:split], tuple(sorted(index[split:])))
        return total

    def _differentiate(self, entry: Axes, axes: Axes) -> Any:
        if not axes:
            return self._M[entry] if entry else self._V
        return _short(self._derivative(entry, axes[:-1]).diff(self._symbols[axes[-1]]))
