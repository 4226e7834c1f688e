"""A scheme read as linear combinations of opaque values, in no particular dimension.

A field at a point, a factor or a determinant is an atom about which nothing is assumed. Only
linearity and A·A⁻¹ = Id are used, so what cancels here cancels for every V, M, Δt and d.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

from genscheme.schemes.language.program import Program
from genscheme.schemes.language.terms import Term
from genscheme.verify.algebra.ring import Poly, Ring

Form: TypeAlias = dict[int, Poly]  # atom number -> coefficient
Key: TypeAlias = tuple[tuple[int, str], ...]  # a form, made hashable


class Atom(NamedTuple):
    """An operation of `Term` on forms, or "apply", whose data is (letter, vector atom)."""

    op: str
    data: Any = None
    args: tuple[Key, ...] = ()


class Letter(NamedTuple):
    """A matrix or scalar that acts on vectors, or its inverse."""

    operator: Key
    power: int


def key(form: Form) -> Key:
    return tuple(sorted((atom, str(coefficient)) for atom, coefficient in form.items()))


@dataclass
class Atoms:
    """The atoms that a move and its reverse share."""

    ring: Ring
    listed: list[Atom] = field(default_factory=list)
    numbers: dict[Atom, int] = field(default_factory=dict)
    forms: dict[Key, Form] = field(default_factory=dict)
    eliminated: dict[int, Form] = field(default_factory=dict)  # by the program's equations

    def form(self, atom: Atom) -> Form:
        if atom not in self.numbers:
            self.numbers[atom] = len(self.listed)
            self.listed.append(atom)
        return self.eliminated.get(self.numbers[atom], {self.numbers[atom]: self.ring.one})

    def key(self, form: Form) -> Key:
        self.forms[key(form)] = form
        return key(form)

    def combine(self, *parts: tuple[Any, Form]) -> Form:
        total: Form = {}
        for factor, form in parts:
            for atom, coefficient in form.items():
                for kept, share in self.eliminated.get(atom, {atom: 1}).items():
                    total[kept] = total.get(kept, 0) + factor * coefficient * share
        reduced = {atom: self.ring.reduced(coefficient) for atom, coefficient in total.items()}
        return {atom: coefficient for atom, coefficient in reduced.items() if coefficient}

    def apply(self, letter: Letter, vector: Form) -> Form:
        def on_atom(number: int) -> Form:
            atom = self.listed[number]
            if atom.op == "apply" and atom.data[0] == (letter.operator, -letter.power):
                return {atom.data[1]: self.ring.one}
            return self.form(Atom("apply", (letter, number)))

        return self.combine(*((c, on_atom(number)) for number, c in vector.items()))


class FormReading:
    """The forms of a program's terms, for a move from q + `origin` with this `noise`."""

    def __init__(self, program: Program, atoms: Atoms, origin: Form, noise: Form) -> None:
        self.program, self.atoms, self.origin, self.noise = program, atoms, origin, noise
        self.unknowns: dict[int, Form] = {}
        self.operators: dict[Key, Term] = {}
        self._values: dict[Term, Form] = {}

    def __getitem__(self, term: Term) -> Form:
        if term not in self._values:
            self._values[term] = self._evaluate(term)
        return self._values[term]

    def assume(self, number: int, value: Form) -> Form:
        """Sets an unknown, and returns what is then left of its equation."""
        self.unknowns[number] = value
        self._values.clear()
        residual = self.atoms.combine((1, self[self.program.equations[number].update]), (-1, value))
        self._values.clear()
        return residual

    def _evaluate(self, term: Term) -> Form:
        atoms, args = self.atoms, term.args
        if term.op == "zero":
            return {}
        if term.op == "noise":
            return self.noise
        if term.op == "unknown":
            return self.unknowns[term.data]
        if term.op == "sum":
            factors = map(atoms.ring.exact, term.data)
            return atoms.combine(*zip(factors, map(self.__getitem__, args), strict=True))
        if term.op == "field":
            point = atoms.combine((1, self.origin), (1, self[args[0]]))
            return atoms.form(Atom("field", term.data, (atoms.key(point),)))
        if term.rank == 1 and (term.op == "solve" or term.data in ("ij,j->i", ",i->i")):
            operator = atoms.key(self[args[0]])
            self.operators[operator] = args[0]
            return atoms.apply(Letter(operator, -1 if term.op == "solve" else 1), self[args[1]])
        return atoms.form(Atom(term.op, term.data, tuple(atoms.key(self[arg]) for arg in args)))
