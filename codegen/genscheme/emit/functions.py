"""Writes the three functions of a scheme: its constants, a site, and a step."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from genscheme.expr.fields.blocks import FIELD_RANKS
from genscheme.schemes.language.terms import HERE, NOISE, Term, terms_under

from .fields.functions import FieldSource
from .names import Names
from .phases import Phase, Phases
from .printing.code import Scratch
from .printing.identifiers import Namespace, field_name
from .printing.scalar import Printer
from .tensor import Layouts, TensorWriter
from .walls import mirroring

_LITERALS = ("zero", "one", "identity")
_FRAMED = "if unlikely(c.frame.rows != NULL):"


@dataclass
class Members:
    """The arrays of a generated struct, by the term that each holds."""

    namespace: Namespace
    fixed: dict[Term, str] = field(default_factory=dict)  # names that the loop relies on
    names: dict[Term, str] = field(default_factory=dict)
    sizes: dict[str, int] = field(default_factory=dict)

    def add(self, term: Term | None, wish: str, size: int) -> str:
        if term in self.names:
            return self.names[term]
        name = self.fixed[term] if term in self.fixed else self.namespace.claim(wish)
        self.sizes[name] = size
        if term is not None:
            self.names[term] = name
        return name


@dataclass
class Shared:
    """What the functions of one kernel have in common."""

    phases: Phases
    layouts: Layouts
    printer: Printer
    fields: FieldSource
    scratch: Scratch
    names: Names
    takes_frame: bool
    walled: bool
    site: Members = field(init=False)
    constants: "ConstantWriter" = field(init=False)

    def __post_init__(self) -> None:
        fields = {field_term(name): field_name(name) for name in [*FIELD_RANKS, "observables"]}
        fixed = fields | {self.phases.program.drift: "F"}
        self.site = Members(Namespace(["q", "fallback", *fixed.values()]), fixed)
        self.constants = ConstantWriter(self)


def field_term(name: str) -> Term:
    return Term("field", FIELD_RANKS.get(name, 1), HERE, data=name)


class _Writer(TensorWriter):
    phase: Phase

    def __init__(self, shared: Shared, roots: list[Term]) -> None:
        uses = shared.phases.uses(roots, self.phase)
        super().__init__(shared.layouts, shared.printer, shared.names, uses)
        self.shared = shared

    def is_provided(self, term: Term) -> bool:
        if term.op in ("field", "constant_field", "noise", "position", "unknown"):
            return True
        if term.op == "lu" and self.shared.phases.of(term) != "constant":
            return False  # no site holds LU factors
        return self.shared.phases.of(term) != self.phase and not _is_literal(term)

    def allocate(self, term: Term | None, name: str, size: int) -> str:
        name = self.code.names.claim(name)
        self.code.declare(self.shared.scratch.declare(name, size))
        return name

    def _evaluate(self, position: str, outputs: dict[str, str]) -> None:
        if self.shared.walled:
            self._evaluate_mirrored(position, outputs)
        else:
            self.code.add(self.shared.fields.call(position, outputs))
        if self.shared.takes_frame and "gradient" in outputs:
            with self.code.under(_FRAMED):
                self.code.add(f"c.frame.pull_back(D, {outputs['gradient']})")

    def _evaluate_mirrored(self, position: str, outputs: dict[str, str]) -> None:
        fields, crossed = self.shared.fields, self.code.variable("bint", "crossed")
        image, signs = (self.allocate(None, name, self.layouts.n) for name in ("image", "signs"))
        self.code.add(f"{crossed} = c.walls.fold(D, {position}, {image}, {signs})")
        self.code.add(fields.call(image, outputs))
        lines = [mirroring(name, to, fields.layout(name), signs) for name, to in outputs.items()]
        if any(lines):
            with self.code.under(f"if unlikely({crossed}):"):
                for line in filter(None, lines):
                    self.code.add(line)


def _is_literal(term: Term) -> bool:
    """Multiples of Id and of 1 are written in place."""
    return term.op in _LITERALS or (term.op == "sum" and all(map(_is_literal, term.args)))


class ConstantWriter(_Writer):
    phase = "constant"

    def __init__(self, shared: Shared) -> None:
        super().__init__(shared, [])
        self.members = Members(shared.printer.members)

    def allocate(self, term: Term | None, name: str, size: int) -> str:
        return f"c.{self.members.add(term, name, size)}"

    def provide(self, term: Term) -> str:
        target = self.allocate(term, self.names(term), self.layouts(term).size)
        self.code.add(self.shared.fields.call("NULL", {term.data: target}))
        return target

    def fall_back(self, mask: str) -> None:
        self.code.add(mask)


class SiteWriter(_Writer):
    """Fills the members of `site` from `site.q`."""

    phase = "here"

    def __init__(self, shared: Shared, roots: list[Term]) -> None:
        super().__init__(shared, roots)
        self._roots = roots
        self.guarded = False
        fields = site_fields(shared.phases, roots)
        for term in fields:
            self.stored[term] = self._member(term, self.names(term))
        self._evaluate("site.q", {term.data: self.stored[term] for term in fields})
        for root in roots:
            self.store(root)

    def _member(self, term: Term, name: str) -> str:
        return f"site.{self.shared.site.add(term, name, self.layouts(term).size)}"

    def allocate(self, term: Term | None, name: str, size: int) -> str:
        if term in self._roots:
            return self._member(term, name)
        return super().allocate(term, name, size)

    def provide(self, term: Term) -> str:
        return self.shared.constants.store(term)

    def fall_back(self, mask: str) -> None:
        self.code.add(f"site.fallback = {'site.fallback | ' if self.guarded else ''}{mask}")
        self.guarded = True


def site_fields(phases: Phases, roots: list[Term]) -> list[Term]:
    return [term for term in phases.within(roots, "here") if term.op == "field"]


def step_fields(phases: Phases, roots: list[Term]) -> dict[Term, list[Term]]:
    """The fields needed between the ends of a step, by the displacement of their point."""
    points: dict[Term, list[Term]] = {}
    for term in phases.within(roots, "step"):
        if term.op == "field" and phases.of(term) == "step":
            points.setdefault(term.args[0], []).append(term)
    return points


def names_of(fields: Iterable[Term]) -> frozenset[str]:
    return frozenset(term.data for term in fields)


class StepWriter(_Writer):
    """Computes terms from the site `here` and the noise `G`, and fills the site `proposal`."""

    phase = "step"

    def __init__(self, shared: Shared, roots: list[Term]) -> None:
        super().__init__(shared, roots)
        self._program = shared.phases.program
        self._points = step_fields(shared.phases, roots)
        self._arrived = False
        self.visited = ["here.q", "proposal.q"]  # the points of the step
        self.guarded = False
        self.stored.update({NOISE: "G", Term("position", 1): "here.q"})

    def arrive(self) -> None:
        if not self._arrived:
            self._arrived = True
            self._displace("proposal.q", self._program.displacement)
            self.code.add("evaluate_site(c, proposal)")

    def _displace(self, point: str, shift: Term) -> None:
        if not self.shared.takes_frame:
            self.copy(point, shift, plus="here.q")
            return
        self.ready(shift)
        with self.code.under(_FRAMED):
            self.copy(point, shift)
            self.code.add(f"c.frame.displace(D, {point}, here.q)")
        with self.code.under("else:"):
            self.copy(point, shift, plus="here.q")

    def provide(self, term: Term) -> str:
        phases = self.shared.phases
        phase = phases.of(term)
        if phase == "constant":
            return self.shared.constants.store(term)
        if phase == "there":
            self.arrive()
        if phase != "step":
            site = "here" if phase == "here" else "proposal"
            return f"{site}.{self.shared.site.names[phases.twin(term)]}"
        return self._solve_equation(term) if term.op == "unknown" else self._evaluate_fields(term)

    def _evaluate_fields(self, wanted: Term) -> str:
        (shift,) = wanted.args
        self.ready(shift)
        if wanted not in self.stored:  # solving an equation for the shift may have evaluated it
            point = self.allocate(None, self.names.point(shift), self.layouts.n)
            self._displace(point, shift)
            self.visited.append(point)
            for term in self._points[shift]:
                name = f"{self.names(term)}_at_{point}"
                self.stored[term] = self.allocate(term, name, self.layouts(term).size)
            outputs = {term.data: self.stored[term] for term in self._points[shift]}
            self._evaluate(point, outputs)
        return self.stored[wanted]

    def _solve_equation(self, unknown: Term) -> str:
        equation, n = self._program.equations[unknown.data], self.layouts.n
        inner = {unknown}
        for term in terms_under([equation.update]):
            if inner.intersection(term.args):
                inner.add(term)
                for arg in term.args:
                    if arg not in inner and arg is not HERE and not _is_literal(arg):
                        self.store(arg)
        tolerance = f"fma({self.store(self._program.extent)}[0], 1e-30, 1e-26 * D * c.h * c.h)"
        solution = self.allocate(None, self.names(unknown), n)
        history = self.allocate(None, "history", 2 * n)
        self.copy(solution, equation.guess)
        self.stored[unknown] = solution
        iteration = self.code.variable("int", "iteration")
        self.code.add(f"{iteration} = 0")
        with self.code.under("while True:"):
            arguments = f"D, {iteration}, {solution}, {self.store(equation.update)}, {history}"
            with self.code.under(f"if solver_step({arguments}, {tolerance}, trouble.failed):"):
                self.code.add("break")
            self.code.add(f"{iteration} += 1")
        return solution

    def fall_back(self, mask: str) -> None:
        self.code.add(f"trouble.fallback = trouble.fallback | {mask}")
        self.guarded = True
