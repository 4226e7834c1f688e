"""The graph of tensor operations that a scheme is traced into.

| op | args | data | meaning |
|---|---|---|---|
| `zero`, `one`, `identity` | | | constants (`zero` has any rank) |
| `noise` | | | G |
| `position` | | | q itself; only a solver's tolerance reads it |
| `sum` | terms | coefficients | Σ coefficient × term, with coefficients in h and β |
| `contract` | one or two | an einsum string | product, transpose or trace |
| `field` | displacement | field name | the field at q + displacement |
| `constant_field` | | field name | a field that does not depend on q |
| `cholesky` | A | guarded? | lower L with LLᵀ = A; if guarded, Id where A is not positive |
| `solve` | A, x | | A⁻¹x, for a vector or matrix x |
| `log_det` | A | guarded? | ln abs(det A); if guarded, the move is rejected unless det A > 0 |
| `expm` | A | | the matrix exponential |
| `reciprocal` | s | | 1/s |
| `unknown` | | a number | the solution of the program's equation of that number |

`emit/diagonal.py` also takes `cholesky` and `log_det` of a scalar, and adds `rank_one_factor`, with
arguments a, b, g, x: the Cholesky factor of a·Id + b·ggᵀ times x, or with data, its inverse.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterable
from typing import Any, ClassVar
from weakref import WeakValueDictionary

import sympy

H = sympy.Symbol("h", positive=True)
BETA = sympy.Symbol("beta", positive=True)


class Term:
    """One tensor operation. Equal terms are one object."""

    __slots__ = ("__weakref__", "args", "data", "digest", "op", "rank")
    _interned: ClassVar[WeakValueDictionary[bytes, Term]] = WeakValueDictionary()

    op: str
    rank: int
    args: tuple[Term, ...]
    data: Any
    digest: bytes

    def __new__(cls, op: str, rank: int, *args: Term, data: Any = None) -> Term:
        content = f"{op}:{rank}:{data}:".encode() + b"".join(arg.digest for arg in args)
        digest = hashlib.blake2b(content, digest_size=16).digest()
        term = cls._interned.get(digest)
        if term is None:
            term = super().__new__(cls)
            term.op, term.rank, term.args, term.data, term.digest = op, rank, args, data, digest
            cls._interned[digest] = term
        return term

    def __repr__(self) -> str:
        return f"<{self.op} {self.data or ''} rank {self.rank}>"


ONE = Term("one", 0)
IDENTITY = Term("identity", 2)
NOISE = Term("noise", 1)
HERE = Term("zero", 1)  # the displacement of q from itself


def terms_under(
    roots: Iterable[Term], children: Callable[[Term], Iterable[Term]] = lambda term: term.args
) -> list[Term]:
    """Every term under `roots`, once, each after its children."""
    ordered: list[Term] = []
    seen: set[Term] = set()

    def visit(term: Term) -> None:
        if term not in seen:
            seen.add(term)
            for child in children(term):
                visit(child)
            ordered.append(term)

    for root in roots:
        visit(root)
    return ordered
