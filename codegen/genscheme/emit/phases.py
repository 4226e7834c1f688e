"""Sorts a program's terms by when they are computed.

A constant term is computed once for a run. A site term depends only on the fields at one end of
the step: it is computed at the proposal and carried over if the step is accepted. The remaining
terms are computed in every step.
"""

from collections import Counter
from typing import Literal

from genscheme.schemes.language.program import Program
from genscheme.schemes.language.terms import HERE, Term, terms_under

Phase = Literal["constant", "here", "there", "step"]


class Phases:
    def __init__(self, program: Program) -> None:
        self.program = program
        self._phases: dict[Term, Phase] = {}
        self._twins: dict[Term, Term] = {}

    def of(self, term: Term) -> Phase:
        if term not in self._phases:
            self._phases[term] = self._find(term)
        return self._phases[term]

    def _find(self, term: Term) -> Phase:
        if term.op in ("noise", "unknown", "position"):
            return "step"
        if term.op == "field":
            ends: dict[Term, Phase] = {self.program.displacement: "there", HERE: "here"}
            return ends.get(term.args[0], "step")
        phases = {self.of(arg) for arg in term.args} - {"constant"}
        return "step" if len(phases) > 1 else next(iter(phases), "constant")

    def twin(self, term: Term) -> Term:
        """The same site term, written for the start of the step."""
        if self.of(term) != "there":
            return term
        if term not in self._twins:
            args = (HERE,) if term.op == "field" else map(self.twin, term.args)
            self._twins[term] = Term(term.op, term.rank, *args, data=term.data)
        return self._twins[term]

    def within(self, roots: list[Term], phase: Phase) -> list[Term]:
        """The terms of one phase under `roots`, and the terms of other phases that they read."""
        return terms_under(roots, lambda term: self._children(term, phase))

    def uses(self, roots: list[Term], phase: Phase) -> Counter[Term]:
        inner = [term for term in self.within(roots, phase) if self.of(term) == phase]
        return Counter([*roots, *(arg for term in inner for arg in self.program.children(term))])

    def _children(self, term: Term, phase: Phase) -> tuple[Term, ...]:
        if self.of(term) == phase:
            return self.program.children(term)
        # The site at the proposal cannot be evaluated before the proposal is known.
        return (self.program.displacement,) if self.of(term) == "there" else ()
