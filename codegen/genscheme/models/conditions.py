"""Conditions on the position, such as "x > 0.8 and y < 0": inequalities joined by and and or."""

import ast
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

import numpy as np
import sympy
from numpy.typing import NDArray

from genscheme.core.arrays import Floats
from genscheme.core.errors import InputError
from genscheme.expr.differentiate import Differentiator
from genscheme.expr.evaluate import NUMPY, evaluate
from genscheme.expr.graph import Node
from genscheme.expr.lowering import lower
from genscheme.expr.symbolic.convert import simplified
from genscheme.expr.symbolic.transcribe import Scope, Transcriber, name_of

from .common.inputs import Reader, brief
from .field.declaration import names_in
from .info.model import ModelInfo

# The number of an inequality, or "and" or "or" with what it joins.
Formula: TypeAlias = "int | tuple[str, tuple[Formula, ...]]"
T = TypeVar("T")

_GREATER = {ast.Gt: True, ast.GtE: True, ast.Lt: False, ast.LtE: False}
_JOINS = {ast.And: "and", ast.BitAnd: "and", ast.Or: "or", ast.BitOr: "or"}
_OPPOSITE = {"and": "or", "or": "and"}


@dataclass(frozen=True)
class Inequality:
    """It holds where gap ≤ 0. The graphs read the coordinates and `Conditions.values`."""

    gap: Node
    slopes: dict[int, Node]


@dataclass(frozen=True)
class Conditions:
    texts: tuple[str, ...]
    formulas: tuple[Formula, ...]
    inequalities: tuple[Inequality, ...]
    values: tuple[float, ...]  # the model's parameters, then each inequality's constant term

    def gaps(self, points: Floats) -> Floats:
        """(inequalities, n) for points of shape (n, d)."""
        roots = lower(inequality.gap for inequality in self.inequalities)
        return np.array(evaluate(roots, NUMPY, list(points.T), list(np.array(self.values))))

    def met(self, holding: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """(conditions, n), from whether each inequality holds."""
        return np.array(self.joined(list(holding), np.logical_and, np.logical_or))

    def joined(
        self, parts: Sequence[T], both: Callable[[T, T], T], either: Callable[[T, T], T]
    ) -> list[T]:
        """Each condition, with `parts` for the inequalities."""

        def join(formula: Formula) -> T:
            if isinstance(formula, int):
                return parts[formula]
            return functools.reduce(both if formula[0] == "and" else either, map(join, formula[1]))

        return [join(formula) for formula in self.formulas]


def read_conditions(until: Any, model: ModelInfo) -> Conditions:
    """`until` is text or a SymPy condition, or a list of them."""
    listed = list(until) if isinstance(until, list | tuple) else [until]
    if until is None or not listed:
        raise InputError(f"say where a path ends, as in --until '{model.coordinates[0]} > 1'")
    reader = _ConditionReader(model)
    texts = tuple(" ".join(str(condition).split()) for condition in listed)
    if twice := [text for text in texts if texts.count(text) > 1]:
        raise InputError(f"the condition {twice[0]!r} is given twice; keep one")
    formulas = tuple(map(reader.read, listed))
    return Conditions(texts, formulas, tuple(reader.inequalities), tuple(reader.values))


class _ConditionReader:
    def __init__(self, model: ModelInfo) -> None:
        self.inequalities: list[Inequality] = []
        self.values = list(model.parameters.values())
        self._model, self._role = model, ""
        self._leaves = {name: Node("parameter", value=k) for k, name in enumerate(model.parameters)}
        self._leaves |= {x: Node("coordinate", value=k) for k, x in enumerate(model.coordinates)}
        symbols = {name: sympy.Symbol(name) for name in self._leaves if name.isidentifier()}
        self._reader = Reader((), symbols, None)

    def read(self, condition: Any) -> Formula:
        self._role = f"the condition {brief(str(condition))}"
        if not isinstance(condition, str):
            return self._symbolic(condition, negated=False)
        try:
            tree = ast.parse(" ".join(condition.split()), mode="eval")
        except (SyntaxError, ValueError, RecursionError):
            raise self._malformed() from None
        return self._written(tree.body, negated=False)

    def _malformed(self) -> InputError:
        x = self._model.coordinates[0]
        return InputError(
            f"{self._role} is no inequality; write one such as '{x} > 1' or 'abs({x}) >= 2', and "
            "join several by and, or and not"
        )

    def _written(self, node: ast.expr, negated: bool) -> Formula:
        match node:
            case ast.UnaryOp(op=ast.Not() | ast.Invert(), operand=inner):
                return self._written(inner, not negated)
            case ast.BoolOp(op=op, values=parts):
                return _join(_JOINS[type(op)], [self._written(p, negated) for p in parts], negated)
            case ast.BinOp(op=ast.BitAnd() | ast.BitOr() as op, left=left, right=right):
                formulas = [self._written(part, negated) for part in (left, right)]
                return _join(_JOINS[type(op)], formulas, negated)
            case ast.Compare(ops=ops) if all(type(op) in _GREATER for op in ops):
                texts = map(ast.unparse, (node.left, *node.comparators))
                sides = [self._reader.scalar(text, f"a side of {self._role}") for text in texts]
                formulas = [
                    self._below_zero(b - a if _GREATER[type(op)] != negated else a - b)
                    for op, a, b in zip(ops, sides, sides[1:], strict=False)
                ]
                return _join("and", formulas, negated)
        raise self._malformed()

    def _symbolic(self, condition: Any, negated: bool) -> Formula:
        if isinstance(condition, sympy.Not):
            return self._symbolic(condition.args[0], not negated)
        if isinstance(condition, sympy.And | sympy.Or):
            parts = [self._symbolic(part, negated) for part in condition.args]
            return _join(type(condition).__name__.lower(), parts, negated)
        if not hasattr(condition, "gts"):
            raise self._malformed()
        gap = condition.lts - condition.gts
        return self._below_zero(-gap if negated else gap)

    def _below_zero(self, gap: Any) -> Formula:
        # Each side of |e| is a wall of its own, so that no step jumps a thin target unseen.
        for term in sympy.Add.make_args(gap):
            factor, core = term.as_coeff_Mul()
            if isinstance(core, sympy.Abs) and not (gap - term).has(sympy.Abs):
                sides = [self._inequality(gap - term + s * factor * core.args[0]) for s in (1, -1)]
                return "and" if factor > 0 else "or", tuple(sides)
        return self._inequality(gap)

    def _inequality(self, gap: Any) -> int:
        names = self._model.coordinates
        listing = ", ".join(names[:6]) + ", …" * (len(names) > 6)
        if unknown := names_in([gap]) - {name.partition("[")[0] for name in self._leaves}:
            raise InputError(
                f"{self._role} names {min(unknown)}, which is no coordinate or parameter of the "
                f"model; its coordinates are {listing}"
            )
        # The constant is a run-time value, so that another threshold needs no other kernel.
        constant, rest = gap.as_independent(*gap.free_symbols, as_Add=True)
        level = sympy.Dummy()
        scope = Scope(self._leaves | {name_of(level): Node("parameter", value=len(self.values))})
        (graph,) = simplified([Transcriber(self._role, scope)(rest + level)])
        slopes = Differentiator(lambda _: None).reverse(graph)
        if not slopes:
            raise InputError(
                f"{self._role} names no coordinate, or does not vary smoothly with one; the "
                f"coordinates are {listing}"
            )
        if not (constant.is_real and np.isfinite(float(constant))):
            raise InputError(f"{self._role} must compare finite real numbers")
        self.values.append(float(constant))
        self.inequalities.append(Inequality(graph, slopes))
        return len(self.inequalities) - 1


def _join(word: str, parts: list[Formula], negated: bool) -> Formula:
    return (_OPPOSITE[word] if negated else word, tuple(parts)) if parts[1:] else parts[0]
