"""Evaluates a traced program at one point, for any kind of number."""

from abc import ABC, abstractmethod
from typing import Any

from genscheme.schemes.language.program import Program
from genscheme.schemes.language.terms import Term, terms_under
from genscheme.verify.algebra.sparse import Elimination, Sparse, cholesky, combine, einsum


class Reading(ABC):
    """The value of each term, computed on demand. Subclasses say what a number is."""

    def __init__(self, program: Program, dimension: int, one: Any, noise: Sparse) -> None:
        self.program, self.dimension = program, dimension
        self.one, self.zero, self.noise = one, one - one, noise
        self.identity: Sparse = {(i, i): one for i in range(dimension)}
        self._values: dict[Term, Sparse] = {}
        self._eliminations: dict[Term, Elimination] = {}

    def __getitem__(self, term: Term) -> Sparse:
        if term not in self._values:
            self._values[term] = self.evaluate(term)
        return self._values[term]

    def scalar(self, term: Term) -> Any:
        return self[term].get((), self.zero)

    def components(self, term: Term) -> list[Any]:
        return [self[term].get((i,), self.zero) for i in range(self.dimension)]

    def evaluate(self, term: Term) -> Sparse:
        args = term.args
        match term.op:
            case "zero":
                return {}
            case "one":
                return {(): self.one}
            case "identity":
                return self.identity
            case "noise":
                return self.noise
            case "sum":
                return combine([self.coefficient(c) for c in term.data], [self[a] for a in args])
            case "contract":
                return einsum(term.data, *(self[arg] for arg in args))
            case "field":
                return self.field(term.data, args[0])
            case "constant_field":
                return self.field(term.data, Term("zero", 1))
            case "cholesky":
                return self.cholesky(term)
            case "solve":
                return self.elimination(args[0]).solve(self[args[1]])
            case "log_det":
                return {(): sum(map(self.log_abs, self.elimination(args[0]).pivots), self.zero)}
            case "expm":
                return self.expm(self[args[0]])
            case "reciprocal":
                return {(): self.scalar(args[0]) ** -1}
            case "unknown":
                return self.fixed_point(term)
        raise NotImplementedError(f"a move cannot hold the term {term!r}")

    def elimination(self, matrix: Term) -> Elimination:
        if matrix not in self._eliminations:
            self._eliminations[matrix] = Elimination(self[matrix], self.dimension)
        return self._eliminations[matrix]

    def cholesky(self, term: Term) -> Sparse:
        return cholesky(self[term.args[0]], self.dimension, self.sqrt)

    def updated(self, unknown: Term, value: Sparse) -> Sparse:
        """The right side of the unknown's equation, with `value` in place of the unknown."""
        update = self.program.equations[unknown.data].update
        self._values[unknown] = value
        result = self[update]
        stale = {unknown}
        for term in terms_under([update]):
            if stale.intersection(term.args):
                stale.add(term)
        for term in stale:
            self._values.pop(term, None)
            self._eliminations.pop(term, None)
        return result

    @abstractmethod
    def coefficient(self, expression: Any) -> Any:
        """A SymPy expression in h and β, as a number."""

    @abstractmethod
    def field(self, name: str, displacement: Term) -> Sparse: ...

    @abstractmethod
    def fixed_point(self, unknown: Term) -> Sparse: ...

    @abstractmethod
    def sqrt(self, value: Any) -> Any: ...

    @abstractmethod
    def log_abs(self, value: Any) -> Any: ...

    @abstractmethod
    def expm(self, matrix: Sparse) -> Sparse: ...
