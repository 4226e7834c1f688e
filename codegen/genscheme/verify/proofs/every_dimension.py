"""When orders that are proved in a few dimensions hold in all. For a constant M.

Two properties are read off the program.

- It is homogeneous: the hᵏ term of α, and of Pψ, has k derivatives in each product.
- It leaves idle coordinates alone: those on which V does not depend change neither α nor the
  moves of the others.

A product in the hᵏ term of α then involves at most k axes, and the same product occurs when the
other axes are removed. In Pψ, where G is averaged out, reflecting an axis shows that it occurs an
even number of times, which leaves at most k/2. Conversely, idle axes carry a surviving term into
every higher dimension.
"""

from typing import Any

import sympy

from genscheme.schemes.language.program import Program
from genscheme.schemes.language.terms import H, Term
from genscheme.verify.algebra.symmetry import is_even

from .orders import Findings

_DERIVATIVES = {"V": 0, "gradient": 1, "hessian": 2, "gradient_laplacian": 3}


class _NotShown(Exception):
    pass


def deciding_dimension(program: Program, findings: Findings) -> int | None:
    """A dimension whose orders, if they are these, are those of all above it.

    None if the argument does not apply. The program must be proved exact.
    """
    polynomial = all(m.is_Symbol or m.is_number for m in findings.expansion.ring.meanings)
    if program.mobility == "varying" or not polynomial or not _has_both_properties(program):
        return None
    # The first term of α is odd in G. In an even program it is then an odd power of h.
    last_of_alpha = findings.power - (2 if is_even(program) else 1)
    last_of_generator = max(departure.power for departure in findings.departures.values()) - 1
    return max(last_of_alpha, last_of_generator // 2)


def _has_both_properties(program: Program) -> bool:
    lengths: dict[Term, int] = {}
    idle: dict[Term, Any] = {}
    try:
        for equation in program.equations:
            lengths[equation.unknown], idle[equation.unknown] = 1, sympy.Dummy()
        for term in program.terms:
            if term.op == "unknown":
                update = program.equations[term.data].update
                _require(lengths[update] == 1 and not idle[update].has(idle[term]))
                idle[term] = idle[update]
            else:
                lengths[term] = _length(term, [lengths[arg] for arg in term.args])
                idle[term] = sympy.cancel(_idle(term, [idle[arg] for arg in term.args]))
    except _NotShown:
        return False
    homogeneous = (lengths[program.displacement], lengths[program.alpha]) == (1, 0)
    # With G′ = −G + O(h), α(q′, G′) = −α(q, G) makes the first term of α odd in G in every d.
    return homogeneous and bool(idle[program.reverse_noise] == -1)


def _require(condition: Any) -> None:
    if not condition:
        raise _NotShown


def _length(term: Term, args: list[int]) -> int:
    """The term's dimension, as a power of length: 1 for h, and −1 for a derivative."""
    if term.op == "sum":
        parts = zip(map(sympy.S, term.data), args, strict=True)
        lengths = {sympy.cancel(H * c.diff(H) / c) + length for c, length in parts if c != 0} or {0}
        _require(len(lengths) == 1 and min(lengths) in sympy.S.Integers)
        return int(min(lengths))
    if term.op == "field":
        _require(term.data in _DERIVATIVES and (args == [1] or term.args[0].op == "zero"))
        return -_DERIVATIVES[term.data]
    if term.op != "contract" and args:
        _require(args[0] == 0)
    return sum(args)


def _idle(term: Term, args: list[Any]) -> Any:
    """The c such that, on the idle axes, a vector is c·G and a matrix is c·Id.

    Every other entry with an idle index is zero. For a scalar, c stands for its value.
    """
    value = sympy.S.Zero
    match term.op:
        case "noise" | "identity":
            value = sympy.S.One
        case "sum":
            value = sum(c * arg for c, arg in zip(term.data, args, strict=True))
        case "contract":
            value = sympy.prod(args)
            first, _, second = term.data.split("->")[0].partition(",")
            if first and second and not set(first) & set(second):
                _require(args == [0, 0])  # an outer product would tie idle axes to the others
            elif len(set(first)) < len(first) or len(set(second)) < len(second) or not term.rank:
                _require(value == 0 or not first + second)  # a sum over the idle axes
        case "solve":
            _require(args[0] != 0)
            value = args[1] / args[0]
        case "cholesky":
            _require(args[0] == 1)
            value = sympy.S.One
        case "expm":
            value = sympy.exp(args[0])
        case "log_det":
            _require(args[0] ** 2 == 1)
    return value if term.rank else sympy.Dummy()
