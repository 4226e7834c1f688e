"""Writes the files that all schemes of a model share: Job, the time loop and the rules."""

import textwrap
from pathlib import Path
from typing import Any

from genscheme.expr.graph import Node
from genscheme.expr.symbolic.convert import to_graph
from genscheme.kernel.accumulators import Accumulator
from genscheme.kernel.job import VERSION
from genscheme.kernel.loops import Loop
from genscheme.models.info.model import ModelInfo
from genscheme.schemes.rules import ALPHA, FORMULAS, GAMMA

from .printing.code import Code, fits_the_stack
from .printing.render import macros_of, render
from .printing.scalar import Printer

_NOTHING = "\0"  # marks a line at which no fragment has anything to paste


def _job_of(loop: Loop) -> dict[str, str]:
    job = dict(loop.job)
    for accumulator in loop.accumulators:
        if shared := job.keys() & accumulator.job.keys():
            raise ValueError(f"{accumulator.__name__} declares {min(shared)}, which Job has")
        job |= accumulator.job
    return job


def _fragment(loop: Loop, accumulator: type[Accumulator]) -> str | Path:
    template = accumulator.template
    if loop.folder and isinstance(template, str):
        return template.replace("accumulators/", f"{loop.folder}/")
    return template


def emit_loop(loop: Loop, model: ModelInfo, **more: Any) -> tuple[dict[str, str], dict[str, str]]:
    """The sources, and the layout of their Job."""
    macros: dict[str, list[str]] = {}
    unused: set[str] = set()

    def texts(hook: str) -> list[str]:
        unused.discard(hook)
        return macros.get(hook, [])

    def paste(hook: str, depth: int) -> str:
        return textwrap.indent("\n".join(texts(hook)), "    " * depth) or _NOTHING

    context = more | {
        "model": model,
        "on_stack": fits_the_stack(model.dimension),
        "paste": paste,
        "either": lambda hook: " or ".join(texts(hook)) or "False",
    }
    # The cell comes last, since the accumulators paste into it.
    cell = [f"cells/{model.cell_shape}.pxi.j2"] * loop.takes_cell
    fragments = []
    for template in [*loop.terms, *(_fragment(loop, one) for one in loop.accumulators), *cell]:
        functions, own = macros_of(template, context)
        fragments += [functions] * bool(functions)
        for hook, text in own.items():
            macros.setdefault(hook, []).append(text)
            unused.add(hook)
    text = render(loop.template, context | {"fragments": fragments})
    if unused := unused - {"wrapped"}:  # an open cell wraps nothing
        raise ValueError(f"the loop {loop.name} has no place called {min(unused)}")
    job = _job_of(loop)
    return {
        f"gs_{loop.name}.pxi": text.replace(f"{_NOTHING}\n", ""),
        f"gs_{loop.name}_job.pxi": render(
            "job.pxi.j2", {"job": job, "version": VERSION, "folders": loop.folders}
        ),
        "gs_rules.pxi": _rules(),
    }, job


def _rules() -> str:
    leaves = {ALPHA: Node("coordinate", value=0), GAMMA: Node("parameter", value="gamma")}
    printer, rules = Printer(["gamma"], [], ["family"]), {}
    for family, formula in FORMULAS.items():
        code = Code()
        parts = {"limit[0]": formula.limit, "shortfall[0]": formula.shortfall}
        assignments = [(name, to_graph(part, leaves)) for name, part in parts.items()]
        printer.assign(code, assignments, lambda _: "alpha")
        rules[family] = code.text
    hoisted = printer.constants("c.family, c.gamma = job.rule, job.gamma").text
    context = {"rules": rules, "hoisted": hoisted, "scalars": printer.scalars}
    return render("rules.pxi.j2", context)
