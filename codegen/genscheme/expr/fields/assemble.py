"""Add up the blocks into fields, in float64 or in high precision."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from threading import Lock
from typing import Any

import numpy as np
from numpy.typing import NDArray

from genscheme.expr.evaluate import NUMPY, OPERATORS, SAME_NAME, Numbers, evaluate, mpmath_numbers
from genscheme.expr.graph import Node

from .blocks import Block

Sparse = dict[str, dict[tuple[int, ...], Any]]
_Place = tuple[str, tuple[int, ...]]

# Bounds the memory: about this many values are alive at a time.
_CHUNK = 1 << 22
# Flint's precision is global.
_FLINT = Lock()


def _outputs(block: Block) -> dict[_Place, Node]:
    return {(name, at): n for name, entries in block.outputs.items() for at, n in entries.items()}


def _targets(block: Block, name: str, at: tuple[int, ...]) -> NDArray[np.int64]:
    """The entry of the field that each row adds to."""
    if name == "observables":
        return np.tile(at, (block.rows, 1))
    return block.indices[:, list(at)]


def dense_values(
    blocks: Iterable[Block],
    shapes: Mapping[str, tuple[int, ...]],
    points: NDArray[np.float64],
    parameters: Sequence[float],
) -> dict[str, NDArray[np.float64]]:
    fields = {name: np.zeros((*shape, len(points))) for name, shape in shapes.items()}
    fixed = list(np.array(parameters, dtype=float))
    for block in blocks:
        outputs = _outputs(block)
        step = max(1, _CHUNK // (block.rows * (8 + len(outputs) + block.indices.shape[1])))
        for first in range(0, len(points), step):
            some = slice(first, first + step)
            coordinates = list(points[some].T[block.indices.T])
            data = list(block.data.T[:, :, None])
            values = evaluate(outputs.values(), NUMPY, coordinates, fixed, data)
            for (name, at), value in zip(outputs, values, strict=True):
                field, targets = fields[name][..., some], _targets(block, name, at)
                by_row = np.broadcast_to(value, (block.rows, field.shape[-1]))
                with np.errstate(all="ignore"):
                    if (targets == targets[0]).all():
                        field[tuple(targets[0])] += by_row.sum(axis=0)
                    else:
                        np.add.at(field, tuple(targets.T), by_row)
    return {name: np.moveaxis(field, -1, 0) for name, field in fields.items()}


def precise_values(
    blocks: Iterable[Block],
    names: Iterable[str],
    point: Sequence[Any],
    parameters: Sequence[Any],
    context: Any,
) -> Sparse:
    point, parameters = list(map(context.mpf, point)), list(map(context.mpf, parameters))
    fields: Sparse = {name: {} for name in names}
    for block in blocks:
        terms = _by_flint(block, point, parameters, context) if block.rows > 16 else None
        for (name, at), value in terms or _by_mpmath(block, point, parameters, context):
            fields[name][at] = fields[name].get(at, 0) + value
    return fields


def _by_mpmath(
    block: Block, point: list[Any], parameters: list[Any], context: Any
) -> Iterable[tuple[_Place, Any]]:
    outputs, numbers = _outputs(block), mpmath_numbers(context)
    for axes, data in zip(block.indices.tolist(), block.data.tolist(), strict=True):
        row = [point[axis] for axis in axes], parameters, list(map(context.mpf, data))
        for (name, at), value in zip(
            outputs, evaluate(outputs.values(), numbers, *row), strict=True
        ):
            yield (name, at if name == "observables" else tuple(axes[k] for k in at)), value


def _by_flint(
    block: Block, point: list[Any], parameters: list[Any], context: Any
) -> list[tuple[_Place, Any]] | None:
    """All rows at once and ten times quicker, or None if a value is not finite."""
    import flint

    def number_of(value: Any) -> Any:
        finite = value.is_finite()
        return context.mpf(tuple(map(int, value.mid().man_exp())) if finite else float(value))

    def special(function: Any, *args: Any) -> Any:
        def one(*values: Any) -> Any:
            return ball(function.precisely(context, *map(number_of, values)))

        return np.frompyfunc(one, len(args), 1)(*args)

    def ball(number: Any) -> Any:
        sign, mantissa, exponent, _ = number._mpf_
        if not context.isfinite(number):
            return flint.arb(float(number))
        return flint.arb((int(-mantissa if sign else mantissa), int(exponent)))

    read = mpmath_numbers(context).constant
    outputs = _outputs(block)
    sums: dict[_Place, Any] = {}
    with _FLINT, flint.ctx.workprec(context.prec + 10):
        operations = _flint_operations() | {"special": special}
        numbers = Numbers(lambda number: _boxed(ball(read(number))), operations)
        values = evaluate(
            outputs.values(),
            numbers,
            list(np.array(list(map(ball, point)), dtype=object)[block.indices.T]),
            [_boxed(ball(parameter)) for parameter in parameters],
            list(np.frompyfunc(flint.arb, 1, 1)(block.data.T)),
        )
        for (name, at), value in zip(outputs, values, strict=True):
            targets, by_row = _targets(block, name, at), np.broadcast_to(value, block.rows)
            if (targets == targets[0]).all():
                targets, by_row = targets[:1], _boxed(by_row.sum())
            for target, term in zip(map(tuple, targets.tolist()), by_row, strict=True):
                sums[name, target] = sums.get((name, target), 0) + term
        if not all(total.is_finite() for total in sums.values()):
            return None
        return [(place, number_of(total)) for place, total in sums.items()]


def _boxed(value: Any) -> NDArray[np.object_]:
    return np.array([value], dtype=object)


def _flint_operations() -> dict[str, Callable[..., Any]]:
    from flint import arb

    def on_midpoints(function: Callable[..., Any], count: int) -> Any:
        return np.frompyfunc(lambda *args: function(*[arg.mid() for arg in args]), count, 1)

    def extreme(pick: Callable[..., Any]) -> Callable[..., Any]:
        return lambda a, b: a + b if a.is_nan() or b.is_nan() else pick(a, b)

    unary = {name: getattr(arb, name) for name in (*SAME_NAME, "erf", "erfc")}
    unary |= {
        "abs": abs,
        "cbrt": lambda x: x.sgn() * abs(x).root(3),
        "sin_turns": lambda turns: (2 * turns).sin_pi(),
        "cos_turns": lambda turns: (2 * turns).cos_pi(),
    }
    binary = {name: OPERATORS[name] for name in ("lt", "le", "eq")}
    binary |= {"min": extreme(min), "max": extreme(max), "pow": pow, "atan2": arb.atan2}
    binary["div"] = lambda a, b: a / b
    return {
        **NUMPY.operations,
        "table": lambda lookup, *point: on_midpoints(lookup.precisely, len(point))(*point),
        **{name: on_midpoints(function, 1) for name, function in unary.items()},
        **{name: on_midpoints(function, 2) for name, function in binary.items()},
    }
