"""ln |det J| of a move, by block elimination on its differential, in no particular dimension.

Each point where a field is evaluated is a variable of its own, tied to the others by an
equation. Eliminating in order makes consecutive points the coordinates. The derivatives of the
fields, which stay opaque matrices, then drop out of the determinant.
"""

from collections import Counter
from collections.abc import Hashable, Iterable
from typing import Any, TypeAlias

import sympy

from genscheme.schemes.language.algebra import Tensor, log_det, term_of
from genscheme.verify.algebra.ring import Poly
from genscheme.verify.readings.forms import Atom, Form, FormReading, Key, Letter

Block: TypeAlias = dict[tuple[Any, ...], Poly]  # a product of d×d matrices -> its coefficient
Row: TypeAlias = dict[Hashable, Block]  # variable -> the block that multiplies its differential

_Q, _G = ("field point", ()), ("noise", None)


def derived_log_jacobian(move: FormReading, residuals: list[Form]) -> Form | None:
    """The form of ln |det J|, or None if the elimination does not reduce it to known factors.

    `residuals` are the forms that the program's equations set to zero.
    """
    return _Differential(move).log_jacobian(residuals)


class _Differential:
    def __init__(self, move: FormReading) -> None:
        self._move, self._atoms, self._ring = move, move.atoms, move.atoms.ring
        self._unit: Block = {(): self._ring.one}
        self._variables: dict[int, set[Hashable]] = {}

    def log_jacobian(self, residuals: list[Form]) -> Form | None:
        program = self._move.program
        q_new, G_new = self._move[program.displacement], self._move[program.reverse_noise]
        points = [atom.args[0] for atom in self._atoms.listed if atom.op == "field"]
        inner: list[Hashable] = [("unknown", n) for n in range(len(residuals))]
        ties = []
        for point in filter(None, dict.fromkeys(points)):
            inner.append(("field point", point))
            ties.append(self._position_row(self._atoms.forms[point], minus=inner[-1]))
        ties += map(self._row, residuals)
        # By the implicit function theorem, det J is the ratio of these two determinants.
        whole = self._determinant(
            [*ties, self._position_row(q_new), self._row(G_new)], [_G, _Q, *inner]
        )
        tied = self._determinant([{v: row[v] for v in inner if v in row} for row in ties], inner)
        if whole is None or tied is None:
            return None
        whole[1].subtract(tied[1])
        if self._ring.reduced(whole[0] ** 2 - tied[0] ** 2):
            return None
        parts = []
        for factor, power in whole[1].items():
            operator = self._move.operators.get(factor)
            if power and (operator is None or operator.rank != 2):
                return None
            if power and operator is not None:
                parts.append((power, self._move[term_of(log_det(Tensor(sympy.S.One, operator)))]))
        return self._atoms.combine(*parts)

    def _position_row(self, displacement: Form, minus: Hashable | None = None) -> Row:
        row = self._row(displacement)
        self._add(row, self._unit, {_Q: self._unit})
        if minus is not None:
            self._add(row, {(): -self._ring.one}, {minus: self._unit})
        return row

    def _row(self, vector: Form) -> Row:
        row: Row = {}
        for number, coefficient in vector.items():
            atom, factor = self._atoms.listed[number], {(): coefficient}
            if atom.op in ("noise", "unknown"):
                self._add(row, factor, {(atom.op, atom.data): self._unit})
                continue
            if atom.op == "apply":
                letter, operand = atom.data
                self._add(row, {(letter,): coefficient}, self._row({operand: self._ring.one}))
                variables = self._variables_of([letter.operator])
            else:
                variables = self._variables_in(number)
            self._add(
                row, factor, {v: {(("slope", number, v),): self._ring.one} for v in variables}
            )
        return row

    def _variables_of(self, keys: Iterable[Key]) -> set[Hashable]:
        return {v for key in keys for number, _ in key for v in self._variables_in(number)}

    def _variables_in(self, number: int) -> set[Hashable]:
        if number not in self._variables:
            atom: Atom = self._atoms.listed[number]
            if atom.op == "field":
                found: set[Hashable] = {("field point", atom.args[0])}
            elif atom.op in ("noise", "unknown"):
                found = {(atom.op, atom.data)}
            elif atom.op == "apply":
                found = self._variables_of([atom.data[0].operator]) | self._variables_in(
                    atom.data[1]
                )
            else:
                found = self._variables_of(atom.args)
            self._variables[number] = found
        return self._variables[number]

    def _add(self, row: Row, left: Block, other: Row) -> None:
        """row += left·other."""
        for variable, block in other.items():
            total = dict(row.pop(variable, {}))
            for first, a in left.items():
                for second, b in block.items():
                    word = _joined(first, second)
                    total[word] = self._ring.reduced(total.get(word, 0) + a * b)
            if total := {word: c for word, c in total.items() if c}:
                row[variable] = total

    def _determinant(
        self, rows: list[Row], variables: list[Hashable]
    ) -> tuple[Poly, Counter[Any]] | None:
        """(s, n) such that the determinant is ±sᵈ times the product of det(factor)^n[factor]."""
        rows, scale = [dict(row) for row in rows], self._ring.one
        powers: Counter[Any] = Counter()
        while rows:
            pivots = ((i, v) for i, row in enumerate(rows) for v in variables if _known(row.get(v)))
            found = next(pivots, None)
            if found is None:
                # A row with a single block gives that block's determinant, whatever it is.
                found = next(
                    ((i, v) for i, row in enumerate(rows) if len(row) == 1 for v in row), None
                )
            if found is None:
                return None
            pivot_row = rows.pop(found[0])
            pivot = pivot_row.pop(found[1])
            word = min(pivot, key=lambda word: (len(word), str(word)))
            reciprocal = self._ring.reciprocal(pivot[word])
            scale = self._ring.reduced(scale * pivot[word])
            if _known(pivot):
                for letter in word:
                    powers[letter.operator] += letter.power
            else:
                shares = ((w, str(self._ring.reduced(c * reciprocal))) for w, c in pivot.items())
                powers[frozenset(shares)] += 1
            for row in rows:
                if (block := row.pop(found[1], None)) and pivot_row:
                    inverse = tuple(Letter(operator, -power) for operator, power in word[::-1])
                    left = {_joined(w, inverse): -c * reciprocal for w, c in block.items()}
                    self._add(row, left, pivot_row)
        return scale, powers


def _known(block: Block | None) -> bool:
    """Whether a block is one product of the scheme's own matrices."""
    words = list(block or ())
    return len(words) == 1 and all(isinstance(letter, Letter) for letter in words[0])


def _joined(first: tuple[Any, ...], second: tuple[Any, ...]) -> tuple[Any, ...]:
    while first and second and isinstance(first[-1], Letter):
        if second[0] != (first[-1].operator, -first[-1].power):
            break
        first, second = first[:-1], second[1:]
    return first + second
