"""After a run: was float64 right where the chains went, and where they were refused?"""

import math
from dataclasses import dataclass

import numpy as np

from genscheme.core.arrays import Arrays, Floats
from genscheme.core.text import point_text
from genscheme.kernel.dynamics import Dynamics

_MOST_CHAINS = 256
_PLACES = (0, 1, 1 / 2, 1 / 64, 1 / 4, 3 / 4, 1 / 16, 1 / 8)  # in a sorted list, the telling first
_TOLERANCE = 1e-4  # in βV, which is the relative error of a Gibbs weight
_NEGLIGIBLE = 12  # βV above that of every chain
_OF_V = ("V", "gradient", "hessian", "gradient_laplacian")
_CURE = (
    "Rewrite the part that subtracts nearly equal numbers or overflows, drop a large constant, "
    "or shift the coordinates"
)


@dataclass(frozen=True)
class Rounding:
    fault: str | None = None  # a warning
    sound: bool = False  # whether every point that was checked, and at least one, was right


@np.errstate(all="ignore")
def check_rounding(dynamics: Dynamics, state: Arrays) -> Rounding:
    """Draws no random numbers and changes no state."""
    if dynamics.precise is None:
        return Rounding()
    model = dynamics.model
    ends = state["q"].T[:: max(1, state["q"].shape[1] // _MOST_CHAINS)]
    fields = dynamics.stored_fields(ends)
    values = np.vstack([fields[name] for name in ("V", "observables") if name in fields]).T
    # Errors grow in the tails, so the highest energies come first.
    order = [k for k in np.argsort(-values[:, 0]).tolist() if math.isfinite(values[k, 0])]
    if not order:
        return Rounding()
    highest, spreads = values[order[0], 0], np.nanstd(values[order], axis=0)
    refused, of_mobility = _refused(dynamics, state, ends[order])
    visited = [(ends[k], k) for k in _spread(order)]
    # The two kinds alternate, since a costly V is computed at the first few points only.
    ranked = sorted([*enumerate(refused), *enumerate(visited)], key=lambda pair: pair[0])
    points = [point for _, point in ranked]
    parameters = [value for _, value in model.kernel_parameters]
    found = dynamics.precise(np.array([q for q, _ in points]), parameters)

    sound = bool(found) and all(found) and not of_mobility
    for (q, which), exact in zip(points, found, strict=False):
        if not exact or not math.isfinite(exact[0]):
            continue
        place = f"at q = {point_text(q)}"
        if isinstance(which, str):
            sound = False
            if model.beta * (exact[0] - highest) < _NEGLIGIBLE:
                return Rounding(
                    f"{which} is not finite in float64 {place}, although V is {exact[0]:.6g} "
                    "there. Chains are kept out of a region that has weight, so the results are "
                    f"biased. {_CURE}"
                )
            continue
        allowed = _TOLERANCE * (spreads + 1e-6 * np.abs(values[which])) + 1e-14
        allowed[0] = _TOLERANCE / model.beta
        for k, name in enumerate(["V", *model.observables][: len(exact)]):
            error = max(abs(values[which, k] - exact[k]), math.ulp(exact[k]) / 2)
            if math.isfinite(exact[k]) and error > allowed[k]:
                return Rounding(
                    f"{name} is wrong in float64 by {error:.2g} {place}, which a chain visited, "
                    f"so {'its mean is' if k else 'the results are'} biased. {_CURE}"
                )
    return Rounding(sound=sound)


def _spread(items: list[int]) -> list[int]:
    places = [round(place * (len(items) - 1)) for place in _PLACES] if items else []
    return [items[k] for k in dict.fromkeys(places)]


def _refused(
    dynamics: Dynamics, state: Arrays, ends: Floats
) -> tuple[list[tuple[Floats, int | str]], bool]:
    """Proposals at which V or a derivative is not finite, each with its name.

    Also whether another was refused for the sake of M, which has no precise value here.
    """
    examples = state["examples"][: ends.shape[1]].T
    examples = examples[np.isfinite(examples).all(axis=1)][:_MOST_CHAINS]
    if not len(examples):
        return [], False
    fields = dynamics.stored_fields(examples)
    broken = {name: ~np.isfinite(rows).all(axis=0) for name, rows in fields.items()}
    names: dict[int, str] = {}
    for name in (name for name in _OF_V if name in broken):
        for k in np.flatnonzero(broken[name]).tolist():
            names.setdefault(k, name if name == "V" else f"the {name}")
    # Those nearest to the chains are the likeliest to have weight.
    offsets = np.abs((examples - ends.mean(axis=0)) / (ends.std(axis=0) + 1e-100)).max(axis=1)
    nearest = sorted(names, key=lambda k: float(offsets[k]))
    of_mobility = any(k not in names for k in np.flatnonzero(broken.get("M", [])).tolist())
    return [(examples[k], names[k]) for k in _spread(nearest)], of_mobility
