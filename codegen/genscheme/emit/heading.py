"""The comment that opens a kernel's file: the model, the scheme's formula and what was proved."""

import ast
import inspect
import linecache
import re
import textwrap
from collections.abc import Iterable, Mapping
from itertools import islice
from types import CodeType
from typing import Any

import sympy

from genscheme.models.info.model import ModelInfo
from genscheme.schemes.language.naming import Vocabulary

from .printing.render import render

_LARGEST_SHOWN = 150  # nodes; written out, a formula with shared parts can be astronomically long
_MOST_LISTED = 6


def heading(
    model: ModelInfo,
    formulas: Mapping[str, Any],
    scheme: str,
    vocabulary: Vocabulary,
    proof: Mapping[str, Any],
) -> str:
    coordinates = [
        f"q[{i}] = {name}{_extent(model, i)}" for i, name in enumerate(model.coordinates)
    ]
    context = {
        "coordinates": _listed(coordinates),
        "formulas": [f"{name} = {_shown(formula)}" for name, formula in formulas.items()],
        "parameters": _listed(model.parameters),
        "observables": _listed(model.observables),
        "mobility": model.mobility,
        "scheme": scheme,
        "definition": [line for code in vocabulary.functions for line in _statements(code)],
        "proof": proof,
        "comment": _comment,
    }
    return render("heading.j2", context)


def _extent(model: ModelInfo, axis: int) -> str:
    if period := model.period[axis]:
        return " on a lattice" if model.lattice else f" with period {period:g}"
    low, high = model.domain.limits[:, axis]
    return f" from {low:g} to {high:g}" * (model.bounds is not None)


def _comment(text: str, depth: int = 0) -> str:
    """Whatever the text, comment lines that neither Cython nor C++ takes for anything more."""
    text = "".join(letter if letter.isprintable() and letter != "\\" else "?" for letter in text)
    text = re.sub(r"(cython|distutils|coding)(\s*[:=])", r"\1?\2", text)
    indent = "# " + "    " * depth
    return textwrap.fill(
        text, 100, initial_indent=indent, subsequent_indent=indent + "  " * depth, max_lines=8
    )


def _listed(items: Iterable[str]) -> str:
    shown = list(islice(items, _MOST_LISTED + 1))
    return ", ".join(shown[:_MOST_LISTED] + ["…"] * (len(shown) > _MOST_LISTED))


def _shown(formula: Any) -> str:
    if next(islice(sympy.preorder_traversal(formula), _LARGEST_SHOWN, None), None) is not None:
        return "(too long to show; see the model's file)"
    return str(formula)


def _statements(code: CodeType) -> list[str]:
    """The lines of a scheme's method, with `self`, `f` and the docstring left out."""
    linecache.checkcache(code.co_filename)
    lines = linecache.getlines(code.co_filename)[code.co_firstlineno - 1 :]
    try:
        function = ast.parse(textwrap.dedent("".join(inspect.getblock(lines)))).body[0]
    except (SyntaxError, IndexError):
        function = None
    if not isinstance(function, ast.FunctionDef):
        return [f"({code.co_name}: its source is not at hand)"]
    body = function.body[bool(ast.get_docstring(function)) :]
    arguments = [argument.arg for argument in function.args.args if argument.arg != "self"]
    text = "\n".join(map(ast.unparse, body))
    text = text.replace("return ", f"{function.name}({', '.join(arguments)}) = ")
    return re.sub(r"\b(self|scheme|f)\.|(?<=\()(f|self|scheme), ", "", text).splitlines()
