"""Turns a traced scheme and a model's fields into the sources of one kernel."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from ..model.blocks import FIELD_RANKS, Block
from ..model.convert import to_graph
from ..model.graph import Node
from ..runtime.rules import RULE_USES
from ..schemes.program import Program
from ..schemes.rules import ALPHA, FORMULAS, GAMMA
from ..schemes.terms import HERE, IDENTITY, Term
from .code import Code, Scratch
from .fields import FieldFunctions
from .functions import Shared, SiteWriter, StepWriter, names_of, site_fields, step_fields
from .phases import Phases
from .render import render
from .scalar import Printer
from .tensor import Layouts

_LARGEST_ON_STACK = 4  # dimensions
_LARGEST_WORKSPACE = 4_000_000  # numbers for each chain: 256 MB for a thread with AVX-512


@dataclass(frozen=True)
class Subject:
    """What a kernel needs to know of a model."""

    dimension: int
    periodic: bool
    observable_count: int
    blocks: Callable[[frozenset[str]], Sequence[Block]]


@dataclass(frozen=True)
class Emitted:
    sources: dict[str, str]
    interleave: int
    fields: list[dict[str, Any]]  # the rows that the kernel's `fields` function returns
    field_names: list[str]  # every field that it evaluates


def _field(name: str) -> Term:
    return Term("field", FIELD_RANKS.get(name, 1), HERE, data=name)


def _mobility(program: Program) -> Term:
    constant = Term("constant_field", 2, data="M")
    return {"identity": IDENTITY, "constant": constant, "varying": _field("M")}[program.mobility]


def emit_kernel(program: Program, subject: Subject, stem: str) -> Emitted:
    return _Kernel(program, subject).emit(stem)


class _Kernel:
    def __init__(self, program: Program, subject: Subject) -> None:
        self.program, self.subject = program, subject
        self.phases = phases = Phases(program)
        self.mobility = _mobility(program)
        self.reach = Term("contract", 0, self.mobility, data="ii->")
        self.step_roots = [program.displacement, program.alpha]
        if program.equations:
            self.step_roots += [program.reverse_noise, program.extent, self.reach]

        read = phases.within(self.step_roots, "step")
        measured = [_field("V"), *[_field("observables")] * bool(subject.observable_count)]
        self.carried = _unique(measured + [term for term in read if phases.of(term) == "here"])
        twins = [phases.twin(term) for term in read if phases.of(term) == "there"]
        self.site_roots = _unique(self.carried + twins)
        self.transport = [program.drift, *[self.mobility] * (program.mobility == "varying")]

        self.printer = Printer()
        self.fields = FieldFunctions(
            subject.blocks, subject.dimension, subject.observable_count, self.printer
        )
        self.layouts = Layouts(subject.dimension, self.fields.layout)
        self.scratch = Scratch(on_stack=subject.dimension <= _LARGEST_ON_STACK)
        self.shared = Shared(phases, self.layouts, self.printer, self.fields, self.scratch)

    def _groups(self) -> list[frozenset[str]]:
        sites = (self.site_roots, self.site_roots + self.transport)
        groups = [names_of(site_fields(self.phases, roots)) for roots in sites]
        for roots in (self.step_roots, [self.program.displacement]):
            groups += map(names_of, step_fields(self.phases, roots).values())
        groups += [frozenset({"M"})] * (self.program.mobility == "constant")
        return list(dict.fromkeys(groups))

    def emit(self, stem: str) -> Emitted:
        groups = self._groups()
        self.fields.plan(groups)
        site = SiteWriter(self.shared, self.site_roots)
        extra = [term for term in self.transport if term not in self.site_roots]
        transport_site = SiteWriter(self.shared, self.site_roots + extra)
        step, reverse = self._step()
        members = self.shared.site
        outputs = {t.data: f"site.{name}" for t, name in members.names.items() if t.op == "field"}
        rows = {name: self.fields.layout(name) for name in outputs}
        outputs["F"] = f"site.{members.names[self.program.drift]}"
        rows["F"] = self.layouts(self.program.drift)
        if self.program.mobility == "constant":
            outputs["M"] = self.shared.constants.store(self.mobility)
            rows["M"] = self.layouts(self.mobility)
        self._check_size()
        context = {
            "stem": stem,
            "subject": self.subject,
            "varying": self.program.mobility == "varying",
            "on_stack": self.scratch.on_stack,
            "site": site,
            "transport_site": transport_site if extra else None,
            "step": step,
            "reverse": reverse,
            "members": members.sizes,
            "carried": [members.names[term] for term in self.carried],
            "carried_for_transport": [
                members.names[term] for term in self.transport if term not in self.carried
            ],
            "drift": members.names[self.program.drift],
            "outputs": [(outputs[name], layout.size) for name, layout in rows.items()],
            "rules": self._rules(),
            "field_functions": list(self.fields.functions.values()),
            "tables": self.fields.tables,
            "constant_writer": self.shared.constants,
            "hoisted": self.printer.constants().text,
            "hoisted_count": self.printer.constant_count,
            "scratch_size": 0 if self.scratch.on_stack else self.scratch.size,
        }
        sources = {f"{stem}.pyx": render("kernel.pyx.j2", context)}
        if self.fields.tables:
            sources[f"{stem}_tables.hpp"] = render("tables.hpp.j2", context)
        fields = [{"name": name, "size": row.size, **vars(row)} for name, row in rows.items()]
        return Emitted(sources, self._interleave(), fields, sorted(frozenset().union(*groups)))

    def _step(self) -> tuple[StepWriter, StepWriter | None]:
        program, reverse = self.program, None
        step = StepWriter(self.shared, self.step_roots)
        step.arrive()
        alpha = step.store(program.alpha)
        if program.equations:
            reverse = StepWriter(self.shared, [program.displacement, program.extent])
            reverse.copy("shift", program.displacement)
            with step.code.under("if c.check_reverse:"):
                back = step.allocate(None, "shift_back", self.subject.dimension)
                noise = step.store(program.reverse_noise)
                step.code.add(f"displace(c, there, {noise}, {back}, trouble)")
                reach = f"{step.store(self.reach)}[0] * (c.h * c.h)"
                returns = f"returns(D, here.q, there.q, {back}, {reach})"
                step.code.add(f"trouble.failed = trouble.failed | ~{returns}")
        step.code.add(f"return {alpha}[0]")
        return step, reverse

    def _rules(self) -> dict[str, str]:
        leaves = {ALPHA: Node("coordinate", value=0), GAMMA: Node("parameter", value="gamma")}
        rules = {}
        for family in RULE_USES:
            code, formula = Code(), FORMULAS[family]
            parts = {"limit[0]": formula.limit, "shortfall[0]": formula.shortfall}
            assignments = [(name, to_graph(part, leaves)) for name, part in parts.items()]
            self.printer.assign(code, assignments, lambda _: "alpha")
            rules[family] = code.text
        return rules

    def _check_size(self) -> None:
        size = self.scratch.size + 3 * sum(self.shared.site.sizes.values())
        size += sum(self.shared.constants.members.sizes.values())
        if size > _LARGEST_WORKSPACE:
            fitting = int(self.subject.dimension * math.sqrt(_LARGEST_WORKSPACE / size))
            raise InputError(
                f"this scheme would keep {size:,} numbers for each chain, and the limit is "
                f"{_LARGEST_WORKSPACE:,}; use hmc or euler, or fewer than {fitting} coordinates"
            )

    def _interleave(self) -> int:
        """Vectors in flight. Two hide latency; four spill registers and slow a lone chain."""
        operations = max(function.operations for function in self.fields.functions.values())
        return 1 if operations > 600 or self.subject.dimension > 128 else 2


def _unique(terms: list[Term]) -> list[Term]:
    return list(dict.fromkeys(terms))
