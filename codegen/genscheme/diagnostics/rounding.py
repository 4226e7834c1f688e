"""After a run: was V right in float64 where the chains went, and where they were refused?"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from genscheme.core.arrays import Arrays, Floats
from genscheme.kernel.dynamics import Dynamics

_POINTS = 8  # of each kind
_TOLERANCE = 1e-4  # in βV, which is the relative error of a Gibbs weight
_NEGLIGIBLE = 25  # βV above that of every chain
_NEEDED = ("V", "gradient", "M", "hessian", "gradient_laplacian", "div_M", "gradient_M")
_CURE = (
    "Rewrite the part that subtracts nearly equal numbers or overflows, drop a large constant, "
    "or shift the coordinates"
)


@dataclass(frozen=True)
class Rounding:
    """What the check found. Without a fault, the measure is `kept` if that could be checked."""

    fault: str | None = None
    kept: bool = False


def check_rounding(dynamics: Dynamics, state: Arrays, precise_energy: Any) -> Rounding:
    """Draws no random numbers and changes no state."""
    if precise_energy is None:
        return Rounding()
    ends = state["q"].T[:: max(1, state["q"].shape[1] // 256)]
    ends, energies = _by_energy(dynamics, ends[np.isfinite(ends).all(axis=1)])
    ends, energies = ends[np.isfinite(energies)], energies[np.isfinite(energies)]
    if not len(ends):
        return Rounding()
    # Errors grow in the tails, so the highest energies come first.
    chosen = _spread(len(ends))
    refused, broken = _refused(dynamics, state, ends)
    # The two kinds alternate, since a costly V is computed at the first few points only.
    order = np.argsort([*range(len(refused)), *range(len(chosen))], kind="stable")
    points = np.concatenate([refused, ends[chosen]])[order]
    exact = precise_energy(points, [value for _, value in dynamics.model.kernel_parameters])

    beta = dynamics.model.beta
    for k, point, value in zip(order, points, exact, strict=False):
        if value is None or not math.isfinite(value):
            continue
        if k < len(refused):
            if beta * (value - energies[0]) < _NEGLIGIBLE:
                return Rounding(
                    f"{broken[k]} is not finite in float64 at q = {point_text(point)}, although V "
                    f"is {value:.6g} there. Chains are kept out of a region that has weight, so "
                    f"the results are biased. {_CURE}"
                )
        elif beta * abs(error := energies[chosen[k - len(refused)]] - value) > _TOLERANCE:
            return Rounding(
                f"V is wrong in float64 by {abs(error):.2g} at q = {point_text(point)}, which a "
                f"chain visited, so the results are biased. {_CURE}"
            )
    return Rounding(kept=bool(exact) and None not in exact)


def _by_energy(dynamics: Dynamics, points: Floats) -> tuple[Floats, Floats]:
    if not len(points):
        return points, np.empty(0)
    energies = dynamics.stored_fields(points)["V"][0]
    order = np.argsort(-energies)
    return points[order], energies[order]


def _spread(count: int) -> list[int]:
    """Some of range(count): both ends, then ever finer between them."""
    fractions = (0, 1, 1 / 2, 1 / 64, 1 / 4, 3 / 4, 1 / 16, 1 / 8)
    return list(dict.fromkeys(round(f * (count - 1)) for f in fractions[:_POINTS]))


def _refused(dynamics: Dynamics, state: Arrays, ends: Floats) -> tuple[Floats, list[str]]:
    """Refused proposals at which a field is not finite, and the name of that field."""
    examples = state["examples"][: ends.shape[1]].T
    examples = examples[np.isfinite(examples).all(axis=1)][:256]
    if not len(examples):
        return examples, []
    fields = dynamics.stored_fields(examples)
    broken = np.full(len(examples), "", dtype=object)
    for name in reversed([name for name in _NEEDED if name in fields]):
        broken[~np.isfinite(fields[name]).all(axis=0)] = name if name in "VM" else f"the {name}"
    examples, broken = examples[broken != ""], broken[broken != ""]
    # Those nearest to the chains are the likeliest to have weight.
    offsets = (examples - ends.mean(axis=0)) / (ends.std(axis=0) + 1e-100)
    order = np.argsort(np.abs(offsets).max(axis=1))[_spread(len(examples)) if len(examples) else []]
    return examples[order], broken[order].tolist()


def point_text(point: Floats | tuple[float, ...]) -> str:
    shown = [f"{x:.6g}" for x in point[:4]] + ["…"] * (len(point) > 4)
    return shown[0] if len(shown) == 1 else f"({', '.join(shown)})"
