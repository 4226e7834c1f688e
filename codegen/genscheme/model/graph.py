"""Scalar expression graphs: the form in which fields are derived, evaluated and printed."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from typing import Any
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


class Node:
    """One operation. Equal nodes are one object, so subexpressions are shared by construction."""

    __slots__ = ("__weakref__", "args", "digest", "op", "value")
    _interned: WeakValueDictionary[bytes, Node] = WeakValueDictionary()

    op: str
    args: tuple[Node, ...]
    value: Any
    digest: bytes  # of the structure alone: the same in every process

    def __new__(cls, op: str, *args: Node, value: Any = None) -> Node:
        content = f"{op}:{value}:".encode() + b"".join(arg.digest for arg in args)
        digest = hashlib.blake2b(content, digest_size=16).digest()
        node = cls._interned.get(digest)
        if node is None:
            node = super().__new__(cls)
            node.op, node.args, node.value, node.digest = op, args, value, digest
            cls._interned[digest] = node
        return node

    def __repr__(self) -> str:
        return f"<{self.op} {self.value if self.op in LEAVES else self.digest.hex()[:6]}>"


def in_order(roots: Iterable[Node]) -> list[Node]:
    """Every node under `roots`, once, each after its arguments."""
    ordered: list[Node] = []
    seen: set[Node] = set()
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, expanded = stack.pop()
        if expanded:
            ordered.append(node)
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            stack.extend((arg, False) for arg in reversed(node.args))
    return ordered
