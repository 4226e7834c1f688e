"""Checks of a model with given values. Errors are raised; warnings are returned."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from genscheme.core.errors import InputError, ignoring
from genscheme.expr.graph import in_order
from genscheme.expr.symbolic.transcribe import name_of

from .periodicity import check_periods
from .points import Explorer, Points

# Assumption -> test. SymPy has already used them to simplify the user's expressions.
_ASSUMPTIONS: dict[str, Any] = {
    "positive": lambda x: x > 0,
    "negative": lambda x: x < 0,
    "nonnegative": lambda x: x >= 0,
    "nonpositive": lambda x: x <= 0,
    "nonzero": lambda x: x != 0,
    "even": lambda x: x % 2 == 0,
    "odd": lambda x: x % 2 == 1,
    "integer": lambda x: x % 1 == 0,
}


def check(model: Explorer, beta: float) -> list[str]:
    warnings = list(_check_tables(model))
    warnings += _check_start(model)
    V = model.field("V", model.survey)
    warnings += _check_assumptions(model, model.survey[np.isfinite(V)])
    check_periods(model)
    _check_mobility(model, beta)
    warnings += _check_confinement(model, beta)
    if places := model.derived.rough_places(model.parameters):
        warnings.append(
            f"{'; '.join(places)}: sampling stays exact, but the proven orders do not apply"
        )
    return warnings


def _check_tables(model: Explorer) -> Iterator[str]:
    derived = model.derived
    for table in derived.tables:
        yield from table.warnings
    for k, (low, high) in enumerate(derived.table_walls if derived.tables else ()):
        name = derived.coordinates[k]
        if low >= high:
            raise InputError(
                f"the tables in V and M have no range of {name} in common: one begins at {low:g}, "
                f"and another ends at {high:g}; check their units"
            )
        if np.subtract(*model.domain.limits[:, k]) >= 0:
            raise InputError(
                f"the tables in V and M cover {name} from {low:g} to {high:g}, which lies outside "
                "its bounds; check their units"
            )
        if model.periods[k] and np.isfinite(low):
            raise InputError(
                f"{name} is periodic, but a table in V or M ends at {name} = {low:g} and {high:g}; "
                "give table() its period too"
            )


def _check_start(model: Explorer) -> Iterator[str]:
    start = model.start
    if model.origin_fault and not (model.derived.tables or model.domain.bounds):
        yield (
            f"no start is given and {model.origin_fault} is not finite at 0, so chains start at "
            f"{model.where(start)}; set start to choose another point"
        )
    if names := list(model.derived.declaration.observables):
        values = model.field("observables", model.probes(4))
        for name, column in zip(names, values.T, strict=True):
            if not np.isfinite(column).all():
                yield (
                    f"the observable {name} is not finite, or not real, at some points near the "
                    "start, so it may have no mean; check its formula"
                )


def _check_assumptions(model: Explorer, support: Points) -> Iterator[str]:
    derived = model.derived
    parameters = dict(zip(map(name_of, derived.parameter_symbols), model.parameters, strict=True))
    axes = {name: k for k, name in enumerate(derived.coordinates)}
    symbols = [symbol for symbol in derived.used_symbols if symbol.is_Symbol]
    ignored: dict[str, str] = {}
    for symbol in sorted(symbols, key=name_of):
        name = name_of(symbol)
        for assumption, holds in _ASSUMPTIONS.items():
            if not symbol.assumptions0.get(assumption):
                continue
            if name in parameters and not holds(parameters[name]):
                raise InputError(
                    f"the parameter {name} is declared {assumption} but has the value "
                    f"{parameters[name]:g}; change the value or drop the assumption"
                )
            if name in axes and assumption == "integer":
                raise InputError(f"the coordinate {name} is declared integer; make it real")
            free = name in axes and not model.periods[axes[name]] and assumption != "nonzero"
            if free and not holds(support[:, axes[name]]).all():
                ignored.setdefault(name, assumption)
    for name, assumption in list(ignored.items())[:1]:
        yield (
            f"{name} is declared {assumption}, but that does not keep chains there; to confine "
            "it, set bounds, as in bounds = (0, None)"
        )


def _margins(model: Explorer, points: Points) -> NDArray[np.float64]:
    """The least eigenvalue of M, or −inf where M is not finite; 0 where it is singular."""
    M = model.M(points)
    finite = np.isfinite(M).reshape(len(M), -1).all(axis=1)
    margins = np.full(len(M), -np.inf)
    if model.derived.diagonal:
        margins[finite] = M[finite].min(axis=1)
        return margins
    M = M[finite]
    diagonal = np.einsum("nii->ni", M)
    # Scaled to a unit diagonal, so that axes in very different units do not look singular.
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1))
    scaled = M / scale[:, :, None] / scale[:, None, :]
    asymmetry = np.abs(scaled - scaled.transpose(0, 2, 1))
    if asymmetry.size and asymmetry.max() > 1e-10:
        n, i, j = np.unravel_index(asymmetry.argmax(), asymmetry.shape)
        raise InputError(
            f"M is not symmetric: M[{i}, {j}] = {M[n, i, j]:.12g} but M[{j}, {i}] = "
            f"{M[n, j, i]:.12g}{_at(model, points[finite][n])}; make them equal"
        )
    least = np.linalg.eigvalsh(scaled)[:, 0]
    margins[finite] = np.where(np.abs(least) < 1e-14, 0, least) * np.abs(diagonal).min(axis=1)
    return margins


def _at(model: Explorer, point: Points) -> str:
    moving = any(entry.moving for entry in model.derived.written_M.values())
    return f" at {model.where(point)}" if moving else ""


def _check_mobility(model: Explorer, beta: float) -> None:
    if model.derived.mobility == "identity" and model.derived.diagonal:
        return
    points, rounds = model.start[None], 1
    if any(entry.moving for entry in model.derived.written_M.values()):
        # Zeros of M tend to lie at round fractions of the cell.
        grid, periodic = model.survey.copy(), model.periods > 0
        eighth = model.periods[periodic] / 8
        grid[:, periodic] = np.round(grid[:, periodic] / eighth) * eighth
        points, rounds = np.concatenate([model.survey, grid]), 10
    # Far up the walls of V, where no chain goes, M may underflow or fail.
    ceiling = model.field("V", model.start[None])[0] + (30 + 3 * model.dimension) / beta
    generator = np.random.default_rng(8)
    low, high = model.domain.limits
    for attempt in range(rounds):
        V = model.field("V", points)
        inside = ((low < points) & (points < high)).all(axis=1) | (points == model.start).all(
            axis=1
        )
        points = points[inside & np.isfinite(V) & ((ceiling >= V) | model.periods.all())]
        margins = _margins(model, points)
        worst = points[margins.argmin()]
        if margins.min() <= 0:
            fault = "finite" if margins.min() == -np.inf else "positive definite"
            raise InputError(
                f"M is not {fault}{_at(model, worst)}; a diffusion matrix needs positive "
                "eigenvalues wherever V is finite. If the model ends where M vanishes, put a wall "
                "there with bounds, as in bounds = (0, None); otherwise correct M"
            )
        # Close in on the weakest point, in case M dips below zero nearby.
        offsets = generator.uniform(-1, 1, (model.budget // 4, model.dimension))
        points = np.concatenate([worst[None], worst + offsets * model.lengths / 2**attempt])


def allowing_escape() -> AbstractContextManager[None]:
    """Leaves out the warnings of `_check_confinement`, for work that needs no equilibrium."""
    return ignoring(r"V (does not grow|looks periodic|looks like a washboard) along")


def _check_confinement(model: Explorer, beta: float) -> Iterator[str]:
    """Look far along the open axes for a direction in which exp(−βV) does not die out."""
    walled = np.isfinite(model.domain.limits).all(axis=0)
    open_axes = np.flatnonzero((model.periods == 0) & ~walled)
    some = (
        open_axes[np.unique(np.linspace(0, len(open_axes) - 1, 6, dtype=int))]
        if len(open_axes)
        else []
    )
    names = model.derived.coordinates
    directions = {names[k]: np.arange(model.dimension) == k for k in some}
    if len(open_axes) > 1:
        directions["all open axes together"] = (model.periods == 0) & ~walled
    if not directions:
        return
    distances = np.array([1e20, 1.7e25, 3.1e30])
    steps = np.multiply.outer(
        np.array([distances, -distances]), np.array(list(directions.values()))
    )
    far = model.field("V", model.start + steps).reshape(2, len(distances), len(directions))
    with np.errstate(all="ignore"):
        rise = beta * (far - model.field("V", model.start[None])[0])
    # The integral of exp(−βV) diverges unless βV outgrows ln r.
    escapes = (rise <= np.log(distances)[:, None]).all(axis=1)
    for k, name in enumerate(directions):
        if not escapes[:, k].any():
            continue
        nodes = in_order(b.outputs["V"][()] for b in model.derived.blocks({"V"}))
        waves = any(
            node.moving and node.op.startswith(("sin", "cos", "floor", "table")) for node in nodes
        )
        slopes = rise[..., k] / (beta * np.array([distances, -distances]))
        if (
            waves
            and name in names
            and 0 < abs(slopes[0, 0]) < np.inf
            and np.allclose(slopes / slopes[0, 0], 1)
        ):
            yield (
                f"V looks like a washboard along {name}, so chains run down it for ever; take the "
                f"linear part out of V, and set period and a tilt of {-slopes[0, 0]:.6g}"
            )
        elif waves and escapes[:, k].all() and np.abs(rise[..., k]).max() < 1e6 and name in names:
            yield (
                f"V looks periodic along {name} and has no period, so exp(-V) has no finite "
                "integral and chains wander off; set period"
            )
        else:
            yield (
                f"V does not grow along {name}, so exp(-V) has no finite integral and chains may "
                "wander off; add a confining term, or set bounds or period"
            )
        return
