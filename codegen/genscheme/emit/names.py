"""What each term is called in a kernel: the scheme's own word, or one made from its parts."""

import sympy

from genscheme.expr.graph import Node
from genscheme.expr.symbolic.convert import to_graph
from genscheme.schemes.language.algebra import inverse, term_of
from genscheme.schemes.language.naming import Vocabulary
from genscheme.schemes.language.program import Program
from genscheme.schemes.language.terms import BETA, H, Term

from .printing.identifiers import LONGEST, constant_name, field_name

_DT = sympy.Symbol("dt", positive=True)
_LEAVES = {symbol: Node("parameter", value=symbol.name) for symbol in (H, BETA, _DT)}
_FIXED = {"identity": "Id", "noise": "G", "position": "q", "one": "one", "zero": "zero"}
_RESULTS = {"contract": "product", "solve": "solution", "unknown": "solution"}


class Names:
    def __init__(self, program: Program, vocabulary: Vocabulary) -> None:
        self.given = {program.alpha: "alpha", program.drift: "F"}
        self._points: dict[Term, str] = {}
        self._made: dict[Term, str] = {}
        # A tensor is a number times a term, and the kernel folds that number into the next sum.
        self._multiples: dict[Term, tuple[str, sympy.Expr]] = {}
        words_first = sorted(vocabulary.own, key=lambda entry: len(entry[0]) == 1)
        for name, tensor in [*words_first, *vocabulary.asked]:
            if tensor._inverted:
                name, tensor = f"inverse_{name}", inverse(tensor)
            if tensor._weight:
                self._points.setdefault(term_of(tensor), name)
                name = f"shift_to_{name}"
            self._give(term_of(tensor), name)
            self._give(term_of(-tensor), f"minus_{name}")
            if tensor._term.op not in _FIXED:
                self._multiples.setdefault(tensor._term, (name, tensor._coefficient))

    def _give(self, term: Term, name: str) -> None:
        if term.op not in ("field", "constant_field", *_FIXED):
            self.given.setdefault(term, name)
        if term.op == "contract" and term.data == "ij->ji":
            self._give(term.args[0], f"{name}_T")

    def point(self, shift: Term) -> str:
        return self._points.get(shift, "point")

    def __call__(self, term: Term) -> str:
        if term in self.given:
            return self.given[term]
        if term.op in ("field", "constant_field"):
            return field_name(term.data)
        if term.op in _FIXED:
            return _FIXED[term.op]
        if term not in self._made:  # parts are shared, so naming them anew is exponential
            self._made[term] = self._from_parts(term)
        name = self._made[term]
        return name if 0 < len(name) <= LONGEST else _RESULTS.get(term.op, term.op)

    def _from_parts(self, term: Term) -> str:
        if term.op == "sum":
            summands = map(self._scaled, term.data, term.args)
            return "_plus_".join(summands).replace("_plus_minus_", "_minus_")
        parts = [self(arg) for arg in term.args]
        if term.op == "contract":
            pattern = {"ij->ji": "{}_T", "ii->": "trace_{}", "i,i->": "{}_dot_{}"}.get(term.data)
            return pattern.format(*parts) if pattern else "_".join(parts)
        if term.op == "log_det":
            return f"log_det_{parts[0].removesuffix('_T')}"
        if term.op == "solve":
            return "inverse_{}_{}".format(*parts).replace("inverse_inverse_", "")
        return "_".join([term.op, *parts]) if parts else ""

    def _scaled(self, coefficient: sympy.Expr, term: Term) -> str:
        """Δt·σ where the scheme wrote that, and not βh²/6 times the Hessian."""
        name, scale = self._multiples.get(term, ("", 0))
        if not scale or (coefficient / scale).has(BETA) or (coefficient / scale).has(1 / H):
            name, scale = self(term), 1
        ratio = sympy.S(coefficient / scale).subs(H**2, 2 * _DT)
        if abs(ratio) == 1:
            return name if ratio == 1 else f"minus_{name}"
        return f"{constant_name(to_graph(ratio, _LEAVES), lambda leaf: leaf.value)}_{name}"
