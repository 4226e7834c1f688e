"""Scalar expression graphs: the form in which fields are derived, evaluated and printed."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Container, Iterable
from typing import Any, ClassVar, TypeVar
from weakref import WeakValueDictionary

# Leaves: `constant` holds an exact SymPy number, the others an index.
LEAVES = frozenset({"constant", "coordinate", "parameter", "datum"})
CONDITIONS = frozenset({"lt", "le", "eq", "and", "or", "not"})
# sin_turns(t) = sin(2πt), and cos_turns alike. `pow` is C's: a negative base needs a whole
# exponent, and pow(0, 0) = 1.
FUNCTIONS = frozenset(
    {"abs", "floor", "min", "max", "sqrt", "cbrt", "pow", "exp", "expm1", "log", "log1p"}
    | {"sin", "cos", "sin_turns", "cos_turns", "asin", "acos", "atan", "atan2"}
    | {"sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "erf", "erfc"}
)
# What a kernel can run. select(condition, if_true, if_false) ignores a NaN that it does not pick.
PRIMITIVES = LEAVES | CONDITIONS | FUNCTIONS | {"add", "sub", "mul", "div", "neg", "select"}
# These hold their function as the value; see spline.py and special.py.
CALLS = frozenset({"table", "special"})
PRIMITIVES |= CALLS

T = TypeVar("T")


class Node:
    """One operation. Equal nodes are one object, so subexpressions are shared by construction."""

    __slots__ = ("__weakref__", "args", "data", "digest", "fixed", "moving", "op", "value")
    _interned: ClassVar[WeakValueDictionary[bytes, Node]] = WeakValueDictionary()

    op: str
    args: tuple[Node, ...]
    value: Any
    digest: bytes  # of the structure alone: the same in every process
    # A digest of the tables below, or empty. `digest` orders terms, so it leaves their numbers out.
    data: bytes
    moving: bool  # depends on a coordinate
    fixed: bool  # depends on constants and parameters only

    def __new__(cls, op: str, *args: Node, value: Any = None) -> Node:
        content = f"{op}:{value}:".encode() + b"".join(arg.digest for arg in args)
        digest = hashlib.blake2b(content, digest_size=16).digest()
        data = b"".join([arg.data for arg in args]) + (value.data if op == "table" else b"")
        if data:
            places = bytes(bool(arg.data) for arg in args)
            data = hashlib.blake2b(places + data, digest_size=16).digest()
        node = cls._interned.get(digest + data)
        if node is None:
            node = super().__new__(cls)
            node.op, node.args, node.value, node.digest, node.data = op, args, value, digest, data
            node.moving = op == "coordinate" or any(arg.moving for arg in args)
            node.fixed = all(a.fixed for a in args) if args else op in ("constant", "parameter")
            node = cls._interned.setdefault(digest + data, node)
        return node

    def __repr__(self) -> str:
        return f"<{self.op} {self.value if self.op in LEAVES else self.digest.hex()[:6]}>"


def in_order(roots: Iterable[Node], known: Container[Node] = ()) -> list[Node]:
    """Every node under `roots`, once, each after its arguments, stopping at the `known`."""
    ordered: list[Node] = []
    seen: set[Node] = set()
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, expanded = stack.pop()
        if expanded:
            ordered.append(node)
        elif node not in seen and node not in known:
            seen.add(node)
            stack.append((node, True))
            stack.extend((arg, False) for arg in reversed(node.args))
    return ordered


def fold(roots: Iterable[Node], visit: Callable[[Node, list[T]], T]) -> list[T]:
    """visit(node, results of its arguments) for each root, visiting shared nodes once."""
    roots = list(roots)
    results: dict[Node, T] = {}
    for node in in_order(roots):
        results[node] = visit(node, [results[arg] for arg in node.args])
    return [results[root] for root in roots]
