"""A simplified graph seen as a weighted sum, or as a product of powers."""

from collections.abc import Mapping
from typing import Any

import sympy

from .arithmetic import ONE, ZERO, add, mul, power, product
from .graph import Node

# Base -> rational exponent.
Factors = dict[Node, Any]

# Shared parts are visited once for each use, so a view stops opening nodes after this many.
_MOST_OPENED = 64


def terms_of(root: Node) -> tuple[Node, dict[Node, Node]]:
    """(offset, weights) with root = offset + Σ weight·term. Only the terms move."""
    offset, opened = ZERO, 0
    weights: dict[Node, Node] = {}
    stack = [(ONE, root)]
    while stack:
        weight, node = stack.pop()
        opened += 1
        still = [arg for arg in node.args if not arg.moving]
        if not node.moving:
            offset = add(offset, mul(weight, node))
        elif node.op == "add" and opened < _MOST_OPENED:
            stack += [(weight, arg) for arg in node.args]
        elif node.op == "mul" and still and opened < _MOST_OPENED:
            stack.append((mul(weight, still[0]), node.args[node.args[0] is still[0]]))
        else:
            weights[node] = add(weights.get(node, ZERO), weight)
    return offset, {term: weight for term, weight in weights.items() if weight is not ZERO}


def factors_of(root: Node) -> Factors:
    """A root of a product stays whole, since its factors may be negative."""
    factors: Factors = {}
    stack, opened = [(root, sympy.S.One)], 0
    while stack:
        node, exponent = stack.pop()
        opened += 1
        if opened < _MOST_OPENED and exponent.q == 1 and node.op == "mul":
            stack += [(arg, exponent) for arg in node.args]
        elif opened < _MOST_OPENED and node.op == "power" and node.value.q == 1:
            stack.append((node.args[0], exponent * node.value))
        else:
            factors[node] = factors.get(node, 0) + exponent
    return {base: exponent for base, exponent in factors.items() if exponent}


def multiplied(factors: Mapping[Node, Any]) -> Node:
    return product(power(base, exponent) for base, exponent in factors.items())


def is_pole(base: Node, exponent: Any) -> bool:
    """Whether this factor divides by something."""
    inverse = base.op in ("bose", "csch") or (base.op == "power" and base.value < 0)
    return bool(exponent > 0 if inverse else exponent < 0)
