"""Text and formulas in LaTeX and Markdown. Whatever a user named stays text."""

import re
import string
from collections.abc import Iterator
from typing import Any

import sympy

_MATHS = {
    **{"α": r"\alpha", "β": r"\beta", "σ": r"\sigma", "ξ": r"\xi", "ψ": r"\psi", "μ": r"\mu"},
    **{"Δ": r"\Delta", "∇": r"\nabla", "∂": r"\partial", "⊗": r"\otimes", "√": r"\surd"},
    **{"≈": r"\approx", "±": r"\pm", "·": r"\cdot", "−": "-", "→": r"\to", "…": r"\ldots"},
    **{"²": "^2", "₁": "_1", "₂": "_2", "′": "'", "<": "<", ">": ">", "|": "|"},
    **{"\\": r"\backslash", "~": r"\sim", "^": r"\wedge", "[": "[", "]": "]"},
}
_TEXT = {c: f"\\{c}" for c in "#$%&_{}"} | {"–": "--"} | {c: f"${m}$" for c, m in _MATHS.items()}
_PLAIN_NAME = re.compile(r"[A-Za-z]+(_?[0-9,]+|_[A-Za-z0-9]+)?")
_LONGEST_LINE = 160  # characters of LaTeX source, which fill about one printed line


def latex_text(text: str) -> str:
    """Text that pdflatex prints as it stands. A letter that it lacks is given by its code."""

    def escaped(c: str) -> str:
        return _TEXT.get(c) or (c if " " <= c <= "~" or "À" <= c <= "ÿ" else f"(U+{ord(c):04X})")

    # Each odd part is a power of h or Δt.
    parts = re.split(r"(?:(?<=\bh)|(?<=Δt))\^(\d+|k\b|\(\d+(?:/\d+)?\))", text)
    return "".join(
        f"$^{{{part.strip('()')}}}$" if i % 2 else "".join(map(escaped, part))
        for i, part in enumerate(parts)
    )


def latex_term(power: int, formula: Any, block: str = "aligned") -> str:
    """h^power·formula, as an amsmath block that breaks between terms."""
    odd = (s for s in formula.free_symbols if not _PLAIN_NAME.fullmatch(s.name))
    names = {s: rf"\mathrm{{{re.sub('[^A-Za-z0-9]', _in_maths, s.name)}}}" for s in odd}
    lines = [""]
    for text in _pieces(formula, names):
        if lines[-1] and len(lines[-1] + text) > _LONGEST_LINE:
            lines.append("")
        lines[-1] += text
    body = " \\\\\n&".join(lines)
    return f"\\begin{{{block}}}\nh^{{{power}}} \\Big[ &{body} \\Big]\n\\end{{{block}}}"


def _pieces(total: Any, names: dict[Any, str]) -> Iterator[str]:
    """A sum, cut where a line may break: between its terms, and inside those too long for one."""
    for number, term in enumerate(total.as_ordered_terms()):
        negative = term.could_extract_minus_sign()
        sign, size = (" - ", -term) if negative else (" + " if number else " ", term)
        text = sympy.latex(size, symbol_names=names)
        factors = size.as_ordered_factors()
        sums = [factor for factor in factors if factor.is_Add]
        if len(text) <= _LONGEST_LINE or not sums:
            yield sign + (rf"\Big({text}\Big)" if size.is_Add else text)
            continue
        rest = sympy.Mul(*(factor for factor in factors if not factor.is_Add))
        opening = sign + ("" if rest == 1 else sympy.latex(rest, symbol_names=names))
        for factor in sums:
            first, *middle, last = _pieces(factor, names)
            yield from (rf"{opening} \Big({first}", *middle, rf"{last} \Big)")
            opening = r" \cdot"


def _in_maths(match: re.Match[str]) -> str:
    c = match[0]
    if c in "_%&#":
        return f"\\{c}"
    return f"{{{_MATHS[c]}}}" if c in _MATHS else f"(U{{+}}{ord(c):04X})"


def markdown_text(text: str) -> str:
    """Entities keep Markdown and HTML out, and the class keeps MathJax out."""
    escaped = "".join(f"&#{ord(c)};" if c in string.punctuation + "\n" else c for c in text)
    return f'<span class="tex2jax_ignore mathjax_ignore">{escaped}</span>'
