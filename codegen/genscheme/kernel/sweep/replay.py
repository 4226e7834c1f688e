"""Holds a sweep to its witness, from `verify/numbers/sweep_witness.py`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from genscheme.models.info.ewald import EwaldSum

from .dynamics import SweepDynamics
from .tracks import Tracks

# Takes what is compared, its values, the expected ones and their scale.
Check = Callable[[str, Any, Any, Any], None]


def replay_sweep(dynamics: SweepDynamics, witness: dict[str, Any], check: Check) -> None:
    start = np.array(dynamics.model.start)
    fields = dynamics.stored_fields(start[None])
    gradient = np.ravel(witness["start"]["gradient"])
    reach = np.abs(np.ravel(witness["passes"][0]["proposal"]) - start).max()
    slack = 1e-3 / (dynamics.model.beta * reach)
    check("∇V", fields["gradient"][:, 0], gradient, np.abs(gradient).max() + slack)
    totals = np.concatenate(
        [fields[n][:, 0] for n in ("V", "observables", "virial") if n in fields]
    )
    _compare_totals(dynamics, totals, [witness["start"]["totals"]], check)
    if dipoles := witness.get("dipoles"):
        _compare_dipoles(dynamics, dipoles, check)
    # Without lists; with lists that moves outrun; and with lists that last.
    for leash, transport in ((0.0, True), (reach / 2, False), (4 * reach, True)):
        _replay(replace(dynamics, leash=leash), witness["passes"], reach, transport, check)


def _compare_dipoles(dynamics: SweepDynamics, dipoles: dict[str, Any], check: Check) -> None:
    two = (np.arange(len(dynamics.tables.sizes)) < 2).astype(np.int64)
    tables = replace(
        dynamics.few(two, tuple(dipoles["box"]), dynamics.tables.cutoffs),
        charges=two * (-1.0) ** np.arange(len(two)),
        ewald=EwaldSum(**dipoles["ewald"]),
    )
    fields = dynamics.fields_of(tables, np.reshape(dipoles["positions"], (-1, 6)))
    found = fields["observables"][dynamics.model.observables.index("ewald_energy")]
    check("the Ewald energy of a dipole", found, dipoles["energies"], 1e8 * dipoles["allowed"])


def _replay(
    dynamics: SweepDynamics, passes: list[dict[str, Any]], reach: float, force: bool, check: Check
) -> None:
    model, tables, steps = dynamics.model, dynamics.tables, len(passes)
    given = {key: np.array([one[key] for one in passes], dtype=float) for key in passes[0]}
    start, d, axes = np.array(model.start), model.dimension, tables.mixture.axes
    copies = np.repeat(tables.sizes, axes).tolist()
    pairs = tuple((k, k, k // len(copies)) for k in range(2 * len(copies)))
    tracks = Tracks(tuple(copies), pairs, (), force, stride=1, levels=1, lags=2)
    state = dynamics.new_chains(start[:, None]) | tracks.start(1, lambda _: np.zeros(0, np.uint64))
    result, draws = np.empty((steps, d + tables.count)), np.empty((steps, d))
    moments = np.zeros((3, len(dynamics.averaged), 1))
    dynamics.advance(
        state,
        step=0,
        steps=steps,
        noise=given["G"],
        uniforms=given["u"],
        check_reverse=True,
        result=result,
        thin=1,
        draws=draws,
        unwrapped=True,
        moments=moments,
        **tracks.members(state, 0, 0),
    )
    scale = reach + 1e-6 * np.abs(start)
    check("the proposal", result[:, :d], given["proposal"].reshape(steps, d), scale)
    check("α", result[:, d:], given["alpha"], given["alpha_scale"])
    check("the position after a decision", draws, given["visited"].reshape(steps, d), scale)
    check(
        "the count of accepted moves", state["counts"][0] * tables.count, given["accepted"].sum(), 1
    )
    sums = steps * moments[0, :, 0] + moments[1, :, 0]
    _compare_totals(dynamics, sums[:-2], given["totals"][:, :-1], check)

    found = tracks.sums(state["correlator"])
    firsts = np.cumsum(tables.sizes) - tables.sizes
    moved = np.add.reduceat(given["visited"][-1] - start.reshape(-1, axes), firsts).ravel()
    check("the summed displacement", found.totals[: len(copies), 0], moved, scale.sum())
    if force:
        squares = np.sum(given["F"] ** 2)
        check(
            "the sum of F²", found.instant[1], squares, squares + (1e-3 * reach / dynamics.dt) ** 2
        )


def _compare_totals(dynamics: SweepDynamics, found: Any, values: Any, check: Check) -> None:
    """Entries that the witness leaves out, as None, are not finite there."""
    table = np.array(values, dtype=float)
    names = ["V", *(f"the observable {name}" for name in dynamics.model.observables), "the virial"]
    floor = dynamics.moves / dynamics.model.beta
    for name, value, column in zip(names, found, table.T, strict=False):
        if np.isfinite(column).all():
            check(name, value, column.sum(), np.abs(column).sum() + floor)
