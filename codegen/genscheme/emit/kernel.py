"""Turns a traced scheme and a model's fields into the sources of one kernel."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from genscheme.core.errors import InputError
from genscheme.kernel.buffers import Buffer
from genscheme.kernel.job import REFUSED
from genscheme.models.info.domain import SLANTED, Folding
from genscheme.schemes.language.naming import Vocabulary
from genscheme.schemes.language.program import Program
from genscheme.schemes.language.terms import IDENTITY, Term

from .fields.functions import FieldSource
from .functions import (
    Shared,
    SiteWriter,
    StepWriter,
    field_term,
    names_of,
    site_fields,
    step_fields,
)
from .names import Names
from .phases import Phases
from .printing.code import Scratch, fits_the_stack
from .printing.render import render
from .printing.scalar import Printer
from .tensor import Layouts
from .walls import unfoldable

_SETTINGS = "c.job, c.h, c.beta = job, first_lane(sqrt(2 * job.dt)), job.beta"
_LARGEST_WORKSPACE = 4_000_000  # numbers for each chain: 256 MB for a thread with AVX-512


@dataclass(frozen=True)
class Subject:
    """All that a scheme's file needs to know of a model: the coordinates that one step moves."""

    dimension: int
    parameters: Sequence[str]
    observable_count: int
    fields: Callable[[Printer], FieldSource]
    context: Sequence[str] = ()  # declarations of members of Constants that the loop sets
    learns_mobility: bool = False
    folding: Folding | None = None
    covariant: bool = True  # whether the scheme's law is known to follow linear changes of q


@dataclass(frozen=True)
class Emitted:
    sources: dict[str, str]
    interleave: int
    fields: list[dict[str, Any]]  # the rows that the kernel's `fields` function returns
    field_names: list[str]  # every field that it evaluates
    buffers: dict[str, Buffer]
    takes_frame: bool


def _mobility(program: Program) -> Term:
    constant = Term("constant_field", 2, data="M")
    return {"identity": IDENTITY, "constant": constant, "varying": field_term("M")}[
        program.mobility
    ]


def emit_kernel(
    program: Program, vocabulary: Vocabulary, subject: Subject, stem: str, loop: str
) -> Emitted:
    """The scheme's own file, which includes the files of the loop of that name."""
    return _Kernel(program, Names(program, vocabulary), subject).emit(stem, loop)


class _Kernel:
    def __init__(self, program: Program, names: Names, subject: Subject) -> None:
        self.program, self.subject = program, subject
        self.phases = phases = Phases(program)
        self.mobility = _mobility(program)
        self.reach = Term("contract", 0, self.mobility, data="ii->")
        self.step_roots = [program.displacement, program.alpha]
        if program.equations:
            self.step_roots += [program.reverse_noise, program.extent, self.reach]

        read = phases.within(self.step_roots, "step")
        measured = [field_term("V"), *[field_term("observables")] * bool(subject.observable_count)]
        self.carried = _unique(measured + [term for term in read if phases.of(term) == "here"])
        twins = [phases.twin(term) for term in read if phases.of(term) == "there"]
        varying = [self.mobility] * (program.mobility == "varying")  # accumulators may read it
        self.site_roots = _unique(self.carried + twins + varying)
        self.transport = [program.drift, *varying]

        context = [declaration.split()[-1] for declaration in subject.context]
        members = ["job", "transport", "scratch", "frame", "walls", *context]
        self.printer = Printer(["h", "beta"], subject.parameters, members)
        self.fields = subject.fields(self.printer)
        self.layouts = Layouts(subject.dimension, self.fields.layout)
        self.scratch = Scratch(fits_the_stack(subject.dimension))
        # A frame would fill a Hessian's band, and change the bounds of an implicit equation.
        explicit = program.field_names <= {"V", "gradient"} and not program.equations
        self.takes_frame = subject.learns_mobility and explicit
        writing = phases, self.layouts, self.printer, self.fields, self.scratch, names
        self.shared = Shared(*writing, self.takes_frame, walled=bool(subject.folding))

    def _groups(self) -> list[frozenset[str]]:
        sites = (self.site_roots, self.site_roots + self.transport)
        groups = [names_of(site_fields(self.phases, roots)) for roots in sites]
        for roots in (self.step_roots, [self.program.displacement]):
            groups += map(names_of, step_fields(self.phases, roots).values())
        groups += [frozenset({"M"})] * (self.program.mobility == "constant")
        return list(dict.fromkeys(groups))

    def emit(self, stem: str, loop: str) -> Emitted:
        groups = self._groups()
        self.fields.plan(groups)
        site = SiteWriter(self.shared, self.site_roots)
        extra = [term for term in self.transport if term not in self.site_roots]
        transport_site = SiteWriter(self.shared, self.site_roots + extra)
        merged = not extra or site.code.absorb(transport_site.code, "c.transport")
        step, reverse = self._step(site.guarded)
        members = self.shared.site
        outputs = {t.data: f"site.{name}" for t, name in members.names.items() if t.op == "field"}
        rows = {name: self.fields.layout(name) for name in outputs}
        outputs["F"] = "site.F"
        rows["F"] = self.layouts(self.program.drift)
        if self.program.mobility == "constant":
            outputs["M"] = self.shared.constants.store(self.mobility)
            rows["M"] = self.layouts(self.mobility)
        self._check_size()
        context = {
            "stem": stem,
            "subject": self.subject,
            "loop_name": loop,
            "guarded": site.guarded or step.guarded,
            "can_fail": bool(reverse) or self.program.has_guarded_determinant,
            "takes_frame": self.takes_frame,
            "slant": outputs["M"] if self.subject.folding in SLANTED else "NULL",
            "site": site,
            "transport_site": None if merged else transport_site,
            "step": step,
            "reverse": reverse,
            "members": members.sizes,
            "carried": [members.names[term] for term in self.carried],
            "carried_for_transport": [
                members.names[term] for term in self.transport if term not in self.carried
            ],
            "outputs": [(outputs[name], layout.size) for name, layout in rows.items()],
            "field_functions": list(self.fields.functions.values()),
            "buffers": self.printer.buffers.values(),
            "constant_tensors": self.shared.constants,
            "hoisted": self.printer.constants(_SETTINGS).text,
            "scalars": self.printer.scalars,
            "scratch_size": 0 if self.scratch.on_stack else self.scratch.size,
        }
        sources = {f"{stem}.pyx": render("kernel.pyx.j2", context)}
        fields = [{"name": name, "size": row.size, **vars(row)} for name, row in rows.items()]
        buffers = {name: buffer for buffer, (_, name) in self.printer.buffers.items()}
        evaluated = sorted(frozenset().union(*groups))
        return Emitted(sources, self._interleave(), fields, evaluated, buffers, self.takes_frame)

    def _step(self, guarded_site: bool) -> tuple[StepWriter, StepWriter | None]:
        program, reverse = self.program, None
        step = StepWriter(self.shared, self.step_roots)
        step.arrive()
        alpha = step.store(program.alpha)
        if program.equations:
            reverse = StepWriter(self.shared, [program.displacement, program.extent])
            reverse.copy("shift", program.displacement)
            with step.code.under("if c.job.check_reverse:"):
                back = step.allocate(None, "shift_back", self.subject.dimension)
                noise = step.store(program.reverse_noise)
                step.code.add(f"displace(c, proposal, {noise}, {back}, trouble)")
                reach = f"{step.store(self.reach)}[0] * (c.h * c.h)"
                returns = f"returns(D, here.q, proposal.q, {back}, {reach})"
                step.code.add(f"trouble.failed = trouble.failed | ~{returns}")
        if guarded_site:
            step.fall_back("proposal.fallback")
        subject, result = self.subject, f"{alpha}[0]"
        if lanes := unfoldable(subject.folding, program, subject.covariant, step.visited):
            result = f"select({lanes}, {REFUSED}, {result})"
        step.code.add(f"return {result}")
        return step, reverse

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
