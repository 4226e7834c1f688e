"""Prints the fields of one particle of a sweep: sums over its partners, and what it feels alone.

`templates/sweep/gs_neighbourhood.hpp` holds the partners. A term that is no sum over partners adds
one more statement to `_function` and to `_shares`.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial

import numpy as np

from genscheme.emit.printing.code import Code
from genscheme.emit.printing.identifiers import Namespace, field_name
from genscheme.emit.printing.layout import Layout
from genscheme.emit.printing.scalar import Printer, reference
from genscheme.expr.fields.blocks import FIELD_RANKS
from genscheme.expr.graph import Node
from genscheme.models.sweep import PairFormula, Sweep

from . import ewald
from .functions import FieldFunction
from .pairs import with_coefficients
from .rows import added

# The loop calls these by name.
_NAMED = {frozenset({"M"}): "M", frozenset({"V", "gradient"}): "energy_and_gradient"}
_OURS = "near group gap square inside mobility shares subtotal"
_MEASURED = frozenset({"V", "gradient", "observables"})

# Takes a formula and the text of each of its functions, and prints what one partner adds.
_RowWriter = Callable[[PairFormula, Mapping[str, str]], None]


def context_of(sweep: Sweep) -> list[str]:
    """Members of Constants that the loop sets."""
    return ["Neighbourhood* near", "int species", *["Ewald* ewald"] * bool(sweep.coulomb)]


class NeighbourFields:
    def __init__(self, sweep: Sweep, observable_count: int, printer: Printer) -> None:
        self._sweep, self._printer, self._axes = sweep, printer, sweep.axes
        self._observable_count = observable_count
        self._names = Namespace([*_NAMED.values(), "shares"])
        self.functions: dict[frozenset[str], FieldFunction] = {}

    def plan(self, groups: Iterable[frozenset[str]]) -> None:
        for names in _NAMED:
            self.functions[names] = self._function(names)
        self.functions[frozenset()] = self._shares()

    def layout(self, name: str) -> Layout:
        if name == "hessian":
            return Layout.dense(2, self._axes)
        return Layout(FIELD_RANKS[name], self._axes)

    def call(self, position: str, outputs: dict[str, str]) -> str:
        names = frozenset(outputs)
        if names not in self.functions:
            self.functions[names] = self._function(names)
        function = self.functions[names]
        return f"{function.name}(c, {position}, {', '.join(outputs[n] for n in function.outputs)})"

    def _function(self, names: frozenset[str]) -> FieldFunction:
        before, outputs = self._printer.operations, sorted(names, key=[*FIELD_RANKS].index)
        code = self._code(looks=names != {"M"})
        sums = {
            (name, at): code.variable("Real", "_".join(["sum", field_name(name), *map(str, at)]))
            for name in outputs
            for at in self._summed_entries(name)
        }
        for total in sums.values():
            code.add(f"{total} = 0.0")
        if sums:
            self._over_partners(code, names, partial(self._add_fields, code, sums))
        if "gradient_laplacian" in names:
            code.declare("cdef Real mobility[D]")
            code.add("model_M(c, q, mobility)")
        for name in outputs:
            if not self._summed_entries(name):
                code.add(f"fill({field_name(name)}, {self.layout(name).size}, 0.0)")
        for (name, at), total in sums.items():
            value = {"V": "{} + near.nothing()", "gradient_laplacian": "mobility[0] * {}"}
            for entry in dict.fromkeys([at, at[::-1]]):
                target = self._entry(name, entry)
                code.add(f"{target} = {value.get(name, '{}').format(f'near.total({total})')}")
        self._own(code, names, self._entry)
        if self._sweep.coulomb:
            ewald.add_fields(code, self._printer, self._sweep.coulomb[0], names)
        wish = field_name(outputs[0]) if len(outputs) == 1 else "fields"
        name = "model_" + (_NAMED.get(names) or self._names.claim(wish))
        return FieldFunction(name, outputs, code.text, self._printer.operations - before, True)

    def _shares(self) -> FieldFunction:
        """V, the observables and the virial. A pair counts with the later of its two moves."""
        code, last = self._code(looks=True), self._observable_count + 1
        code.add(f"fill(shares, {last + 1}, 0.0)")
        slots = sorted({1 + k for formula in self._sweep.formulas for k in formula.sums})
        sums = {k: code.variable("Real", f"sum_{k}") for k in [*slots, last]}
        for total in sums.values():
            code.add(f"{total} = 0.0")

        def add(formula: PairFormula, values: Mapping[str, str]) -> None:
            code.add(f"subtotal = subtotal + {values['energy']}")
            code.add(f"{sums[last]} = fnma({values['slope']}, square, {sums[last]})")
            for k, name in formula.sums.items():
                code.add(f"{sums[1 + k]} = {sums[1 + k]} + {values[name]}")

        self._over_partners(code, _MEASURED, add, measuring=True)
        for k, total in sums.items():
            code.add(f"shares[{k}] = near.total({total})")
        self._own(code, _MEASURED - {"gradient"}, lambda _, at: f"shares[{1 + at[0] if at else 0}]")
        if self._sweep.coulomb:
            ewald.add_shares(code, self._printer, *self._sweep.coulomb, virial=last)
        return FieldFunction("model_shares", ["shares"], code.text, 0, True)

    def _code(self, looks: bool) -> Code:
        code = Code()
        for name in _OURS.split():
            code.names.claim(name)
        if looks:
            code.declare("cdef Neighbourhood* near = c.near")
            code.add("near.look_from(q, D)")
        return code

    def _entry(self, name: str, at: tuple[int, ...]) -> str:
        return f"{field_name(name)}[{self.layout(name).offset(list(map(str, at)))}]"

    def _summed_entries(self, name: str) -> list[tuple[int, ...]]:
        axes = range(self._axes)
        if name == "hessian":
            return [(i, j) for i in axes for j in range(i + 1)]
        if name in ("gradient", "gradient_laplacian"):
            return [(i,) for i in axes]
        return [()] if name == "V" else []

    def _over_partners(
        self, code: Code, names: frozenset[str], add: _RowWriter, measuring: bool = False
    ) -> None:
        if not self._sweep.formulas:
            return
        code.declare("cdef Group* group")
        code.declare("cdef Real gap[D]")
        with code.loops([("k", "range(near.group_count)")]):
            code.add("group = near.groups + k")
            for formula in _cases(code, "group.formula", self._sweep.formulas):
                table = partial(self._printer.buffer, code)
                functions = with_coefficients(
                    code, self._printer, formula.functions(names), formula.data, table, "group.row"
                )
                if measuring:
                    code.add(f"{code.variable('Real', 'subtotal')} = 0.0")
                with code.loops([("row", "range(group.first, group.end)")]):
                    add(formula, self._partner(code, functions, measuring))
                if measuring:
                    self._add_energies(code, formula)

    def _partner(self, code: Code, functions: dict[str, Node], measuring: bool) -> dict[str, str]:
        """Each function's value, which is exactly 0 for a partner that does not count."""
        code.add(f"{code.variable('Real', 'square')} = near.separation(group, row, gap, D)")
        counts = "lt(square, group.reach)" + " & near.settled(row)" * measuring
        code.add(f"{code.variable('Mask', 'inside')} = {counts}")
        values = {name: code.variable("Real", name) for name in functions}
        self._printer.assign(code, list(functions.items()))
        for name in values:
            code.add(f"{name} = select(inside, {name}, 0.0)")
        return values

    def _add_fields(
        self,
        code: Code,
        sums: Mapping[tuple[str, tuple[int, ...]], str],
        formula: PairFormula,
        values: Mapping[str, str],
    ) -> None:
        for (name, at), total in sums.items():
            if name == "V":
                code.add(f"{total} = {total} + {values['energy']}")
            elif name == "hessian":
                i, j = at
                rest = f"{total} + {values['stiffness']}" if i == j else total
                code.add(f"{total} = fma({values['curvature']} * gap[{i}], gap[{j}], {rest})")
            else:
                size = values["slope" if name == "gradient" else "third"]
                code.add(f"{total} = fma({size}, gap[{at[0]}], {total})")

    def _add_energies(self, code: Code, formula: PairFormula) -> None:
        code.add("subtotal = near.total(subtotal)")
        code.add("shares[0] = shares[0] + subtotal")
        if width := formula.energy_slots.shape[1]:
            slots = self._printer.buffer(code, "SLOTS", "int", formula.energy_slots + 1)
            for k in range(width):
                share = f"shares[{slots}[{width} * group.row + {k}]]"
                code.add(f"{share} = {share} + subtotal")

    def _own(
        self, code: Code, names: frozenset[str], entry: Callable[[str, tuple[int, ...]], str]
    ) -> None:
        for own in self._sweep.own_fields:
            block = own.block(names)
            terms = [
                (entry(name, at), node)
                for name, field in block.outputs.items()
                for at, node in sorted(field.items())
            ]
            if not terms:
                continue
            width, table = block.data.shape[1], ""
            if width:
                data = np.zeros((max(own.species) + 1, width))
                data[list(own.species)] = block.data
                table = self._printer.buffer(code, "DATA", "double", data)
            chosen = " or ".join(f"c.species == {kind}" for kind in own.species)
            with code.under(*[f"if {chosen}:"] * (len(self._sweep.own_fields) > 1)):
                self._printer.assign(
                    code,
                    [(to, added(reference(to), node)) for to, node in terms],
                    partial(_leaf_text, f"{table}[{width} * c.species + {{}}]"),
                )


def _leaf_text(datum: str, leaf: Node) -> str:
    return ("q[{}]" if leaf.op == "coordinate" else datum).format(leaf.value)


def _cases(code: Code, switch: str, formulas: Iterable[PairFormula]) -> Iterator[PairFormula]:
    formulas = list(formulas)
    for number, formula in enumerate(formulas):
        header = f"{'elif' if number else 'if'} {switch} == {number}:"
        with code.under(*[header] * (len(formulas) > 1)):
            yield formula
