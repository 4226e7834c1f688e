"""The verifier's report: for a terminal, as LaTeX, as JSON, and typeset in a notebook."""

import json
import textwrap
from dataclasses import dataclass
from typing import Any

from genscheme._version import __version__
from genscheme.core.errors import InputError, VerificationError
from genscheme.core.rules import Rule
from genscheme.core.text import printable
from genscheme.verify.numbers.constants import RejectionLaw

from .results import SchemeResult
from .statements import Statement, statements, table
from .typeset import latex_term, latex_text, markdown_text

_WIDTH, _HEADING = 100, 14
_LONGEST_IN_OVERVIEW = 400  # characters of a formula, in a report on several schemes
_LEGEND = (
    "α = h^k ξ + … with h = √(2Δt), and G is the noise. In generic terms Vk and Mk are k-th "
    "derivatives, in the variables that make M(q) = Id (unless its factor B appears)."
)


@dataclass(frozen=True, repr=False)
class Report:
    """What `genscheme.verify` found. Print it, or read `rows`."""

    _subject: str
    _results: list[SchemeResult]
    _rules: list[Rule]
    _rate: float
    _skipped: list[str]

    @property
    def rows(self) -> list[dict[str, Any]]:
        """One JSON-ready dict for each scheme and rule."""
        return [result.row(rule, self._rate) for result in self._results for rule in self._rules]

    @property
    def verified(self) -> bool:
        return all(result.proof for result in self._results)

    @property
    def alpha_order(self) -> str | None:
        """The order of α in Δt, such as "5/2". None if α vanishes or the model is not smooth."""
        order: str | None = self._only().row(self._rules[0], self._rate)["alpha_order"]
        return order

    @property
    def bias_order(self) -> str | None:
        """The order in Δt of the bias of D, under the first rule: by default metropolis."""
        order: str | None = self._only().row(self._rules[0], self._rate)["bias_order"]
        return order

    @property
    def leading_term(self) -> Any:
        """The first coefficient of α in powers of h, in SymPy. None if there is none to show."""
        result = self._only()
        if result.model is not None or result.proof is None:
            return result.model and result.model.formula
        shown = result.proof.weakest("alpha")
        return shown.alpha_parts(shown.power)[1]

    @property
    def rejection(self) -> RejectionLaw | None:
        """The law C·Δt^p under metropolis, for a smooth model that has a Gibbs measure."""
        return self._only().law

    def _require_verified(self) -> None:
        if not self.verified:
            raise VerificationError("\n".join(r.refusal for r in self._results if r.refusal))

    def _only(self) -> SchemeResult:
        if len(self._results) > 1:
            raise InputError("this report covers several schemes; read its rows, or verify one")
        return self._results[0]

    @property
    def _title(self) -> str:
        return f"Orders in Δt for {self._subject}: of α, and of the bias of D under each rule"

    @property
    def _table(self) -> list[list[str]]:
        return table(self._results, self._rules, self._rate)

    def _sections(self, terms: bool) -> list[tuple[str, list[Statement]]]:
        return [
            (result.name, list(statements(result, self._rules, self._rate, terms=terms)))
            for result in self._results
        ]

    def text(self, terms: bool = False) -> str:
        """The report for a terminal. `terms` adds each cancelled term and each first error."""
        lines = []
        for name, section in self._sections(terms):
            lines.append(name)
            for s in section:
                formula = "" if s.formula is None else f" h^{s.power} · ({s.formula})"
                if len(formula) > _LONGEST_IN_OVERVIEW and len(self._results) > 1 and not terms:
                    formula = f" h^{s.power} times a long term; verify this scheme alone to see it"
                lines += textwrap.wrap(
                    s.text + formula,
                    _WIDTH,
                    initial_indent=f"  {s.heading}".ljust(_HEADING),
                    subsequent_indent=" " * _HEADING,
                    break_long_words=False,
                    break_on_hyphens=False,
                )
            lines.append("")
        rows = self._table
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        summary = ["  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        legend = [
            line
            for text in (_LEGEND, *self._skipped)
            for line in textwrap.wrap(text, _WIDTH, break_on_hyphens=False)
        ]
        lines += [*legend, "", self._title, *summary]
        return "\n".join(map(printable, lines))

    def latex(self) -> str:
        """The report with every term, for a document that loads amsmath."""
        header, *rows = (" & ".join(map(latex_text, row)) + r" \\" for row in self._table)
        lines = [latex_text(self._title) + ".", ""]
        lines += [rf"\begin{{tabular}}{{{'l' * len(self._table[0])}}}", header, r"\hline"]
        lines += [*(f"{{}}{row}" for row in rows), r"\end{tabular}"]
        lines += [line for text in (_LEGEND, *self._skipped) for line in ("", latex_text(text))]
        for name, section in self._sections(terms=True):
            lines += ["", rf"\subsection*{{{latex_text(name)}}}", r"\begin{description}"]
            lines.append(r"\allowdisplaybreaks")
            for s in section:
                lines.append(rf"\item[{s.heading}] {latex_text(s.text)}")
                if s.formula is not None:
                    lines.append(latex_term(s.power, s.formula, "align*"))
            lines.append(r"\end{description}")
        return "\n".join(lines)

    def json(self) -> str:
        """One strict JSON object, with the rows under "results"."""
        record = {"version": __version__, "subject": self._subject, "results": self.rows}
        return json.dumps(record, indent=2, allow_nan=False)

    def _repr_markdown_(self) -> str:
        header, *rows = ("| " + " | ".join(map(markdown_text, row)) + " |" for row in self._table)
        summary = "\n".join([header, "|---" * len(self._table[0]) + "|", *rows])
        blocks = [
            markdown_text(self._title),
            summary,
            *map(markdown_text, (_LEGEND, *self._skipped)),
        ]
        for name, section in self._sections(terms=False):
            blocks.append(f"#### {markdown_text(name)}")
            for s in section:
                blocks.append(f"**{s.heading}:** {markdown_text(s.text)}")
                if s.formula is not None:
                    blocks.append(f"$$\n{latex_term(s.power, s.formula)}\n$$")
        return "\n\n".join(blocks)

    def __repr__(self) -> str:
        return self.text()
