"""Text and formulas in LaTeX and Markdown. Whatever a user named stays text."""

import re
import string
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
    parts = re.split(r"(?:(?<=\bh)|(?<=Δt))\^(\d+|\(\d+(?:/\d+)?\))", text)
    return "".join(
        f"$^{{{part.strip('()')}}}$" if i % 2 else "".join(map(escaped, part))
        for i, part in enumerate(parts)
    )


def latex_term(power: int, formula: Any) -> str:
    """h^power·formula, as an `aligned` block that breaks between terms."""
    odd = (s for s in formula.free_symbols if not _PLAIN_NAME.fullmatch(s.name))
    names = {s: rf"\mathrm{{{re.sub('[^A-Za-z0-9]', _in_maths, s.name)}}}" for s in odd}
    lines = [""]
    for term in formula.as_ordered_terms():
        sign, size = ("-", -term) if term.could_extract_minus_sign() else ("+", term)
        text = f" {sign} {sympy.latex(size, symbol_names=names)}"
        if lines[-1] and len(lines[-1] + text) > _LONGEST_LINE:
            lines.append("")
        lines[-1] += text
    body = " \\\\\n&".join(lines).removeprefix(" +")
    return f"\\begin{{aligned}}\nh^{{{power}}} \\Big[ &{body} \\Big]\n\\end{{aligned}}"


def _in_maths(match: re.Match[str]) -> str:
    c = match[0]
    if c in "_%&#":
        return f"\\{c}"
    return f"{{{_MATHS[c]}}}" if c in _MATHS else f"(U{{+}}{ord(c):04X})"


def markdown_text(text: str) -> str:
    """Entities keep Markdown and HTML out, and the class keeps MathJax out."""
    escaped = "".join(f"&#{ord(c)};" if c in string.punctuation + "\n" else c for c in text)
    return f'<span class="tex2jax_ignore mathjax_ignore">{escaped}</span>'
