"""The last link of the gate: a compiled kernel must reproduce its design's witness.

The witness holds high-precision values from `verify/numbers/witness.py`. Comparing needs no
SymPy, so every kernel is checked each time it is loaded, on the processor that runs it.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from genscheme.core.arrays import Floats
from genscheme.core.errors import VerificationError
from genscheme.core.rules import parse_rule
from genscheme.models.info.stored import info_from_json

from .correlator import Correlator
from .dynamics import Dynamics
from .frame import Frame
from .job import REFUSED
from .loops import dynamics_class
from .module import Kernel
from .sweep.dynamics import SweepDynamics
from .sweep.replay import replay_sweep

TOLERANCE = 1e-8


def check_kernel(kernel: Kernel) -> float:
    """Return the largest error as a fraction of what is allowed, or raise."""
    witness = kernel.design.witness
    model = info_from_json(witness["model"])
    model = replace(model, bounds=None)  # the witness has walls of its own
    dynamics = dynamics_class(model)(kernel, model, parse_rule("barker"), witness["dt"])
    check = _Comparison(kernel.design.scheme)
    if isinstance(dynamics, SweepDynamics):
        replay_sweep(dynamics, witness, check)
    for path in witness.get("paths", ()):
        for transport in (False, True):
            _replay(dynamics, path, transport, check)
    if dynamics.takes_frame:
        framed = replace(dynamics, frame=Frame(np.array(witness["framed"]["rows"])))
        _step_again(framed, witness["paths"][0], witness["framed"], "under a learned M", check)
    if model.folding:
        walled = replace(dynamics, model=replace(model, bounds=witness["folded"]["bounds"]))
        _step_again(walled, witness["paths"][0], witness["folded"], "across a wall", check)
    for rule, table in witness["rules"].items():
        _decide(replace(dynamics, rule=parse_rule(rule)), table, check)
    return check.worst


class _Comparison:
    def __init__(self, scheme: str) -> None:
        self._scheme, self.worst = scheme, 0.0

    def __call__(self, what: str, found: Any, expected: Any, scale: Any) -> None:
        found, expected = np.broadcast_arrays(np.asarray(found, float), np.asarray(expected, float))
        errors = np.abs(found - expected) / (TOLERANCE * np.asarray(scale) + 1e-300)
        if not np.all(errors <= 1):
            worst = np.argmax(np.nan_to_num(errors, nan=np.inf))
            raise VerificationError(
                f"the compiled kernel of {self._scheme} failed its self-check, so it is not used: "
                f"{what} is {float(found.flat[worst])!r}, and high precision gives "
                f"{float(expected.flat[worst])!r}. If V or M subtracts large, nearly equal terms, "
                "rewrite it; otherwise try another compiler through CXX, and report the model"
            )
        self.worst = max(self.worst, float(errors.max(initial=0)))


def _replay(dynamics: Dynamics, path: dict[str, Any], transport: bool, check: _Comparison) -> None:
    """Run the time loop on the witness's noise: it must accept, reject and accept."""
    model = dynamics.model
    d, steps = model.dimension, len(path["u"])
    start, proposals, visited = (np.array(path[key]) for key in ("start", "proposal", "visited"))
    state = dynamics.new_chains(start[:, None])
    result, draws = np.empty((steps, d + 1, 1)), np.empty((steps, d, 1))
    moments = np.zeros((3, 1 + d + len(model.observables), 1))
    members: dict[str, Any] = {}
    if transport:
        size = dynamics.layout("M")["size"] if model.mobility == "varying" else 0
        offsets = (0.0,) * len(model.observables)
        correlator = Correlator(d, ((0, 0, 0),), offsets, size, stride=1, levels=1, lags=2)
        members = correlator.members({"correlator": np.zeros((correlator.rows, 1))}, 0, 0)
    dynamics.advance(
        state,
        step=2,
        steps=steps,
        noise=np.array(path["G"]),
        uniforms=np.array(path["u"]),
        check_reverse=True,
        result=result,
        thin=1,
        draws=draws,
        unwrapped=True,
        moments=moments,
        **members,
    )
    reach = np.abs(proposals - start).max() + 1e-6 * np.abs(start)
    for step in range(steps):
        check("the proposal", result[step, :d, 0], proposals[step], reach)
        check("α", result[step, d, 0], path["alpha"][step], path["alpha_scale"][step])
        check("the position after a decision", draws[step, :, 0], visited[step], reach)
    check("the count of accepted steps", state["counts"][0], path["accepted"], 1)

    sums = steps * moments[0, :, 0] + moments[1, :, 0]
    work = visited @ np.array(model.tilt or np.zeros(d))  # the moments leave the tilt out of V
    _compare_sums(check, "V", sums[:1], path["V"] + work, 1 / model.beta + np.abs(work).max())
    _compare_sums(check, "an observable", sums[1 + d :], path["observables"], 1e-6)
    if transport:
        totals = correlator.sums(members["correlator"]).totals[:, 0]
        check("the summed displacement", totals[:d], visited[-1] - start, reach)
        _compare_sums(check, "F", totals[d : 2 * d], path["F"], 1e-3 * reach / dynamics.dt)


def _step_again(
    dynamics: Dynamics, path: dict[str, Any], step: dict[str, Any], how: str, check: _Comparison
) -> None:
    start = np.array(path["start"])
    proposals, alpha = dynamics.propose(start[None], np.array(path["G"][:1]))
    reach = np.abs([step["proposal"], path["proposal"][0]] - start).max() + 1e-6 * np.abs(start)
    check(f"the proposal {how}", proposals[0], step["proposal"], reach)
    if not (dynamics.model.folding and alpha[0] == REFUSED):
        check(f"α {how}", alpha, step["alpha"], path["alpha_scale"][0] + abs(step["alpha"]))


def _compare_sums(check: _Comparison, what: str, found: Floats, values: Any, floor: Any) -> None:
    """Entries that the witness leaves out, as None, are not finite there."""
    table = np.array(values, dtype=float).reshape(len(values), -1)
    known = np.isfinite(table).all(axis=0)
    scale = np.abs(table[:, known]).max(initial=0) + np.broadcast_to(floor, known.shape)[known]
    check(f"the sum of {what}", found[known], table.sum(axis=0)[known], scale)


def _decide(dynamics: Dynamics, table: dict[str, list[float]], check: _Comparison) -> None:
    name = dynamics.rule.name
    shortfalls = zip(table["alpha"], table["shortfall"], table["A"], strict=True)
    for alpha, shortfall, probability in shortfalls:
        # One α in each call, so that the polynomial bounds decide wherever they can.
        for u in (probability - 1e-9, probability + 1e-9, 0.97 * probability, probability + 0.02):
            if 1e-12 < u < 1:
                accepted, found = dynamics.decisions(np.array([alpha]), np.array([u]))
                check(f"the decision of {name} at α = {alpha}", accepted, u < probability, 1)
                check(f"a − A of {name} at α = {alpha}", found, shortfall, abs(shortfall))
    if name != "none":
        for alpha in (np.nan, np.inf, -np.inf):
            accepted, _ = dynamics.decisions(np.array([alpha]), np.array([1e-3]))
            check(f"the decision of {name} at α = {alpha}", accepted, False, 1)
