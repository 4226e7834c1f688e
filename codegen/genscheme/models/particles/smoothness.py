"""Where the energy of a system is not smooth, and which order of Δt that leaves.

A move crosses a surface with a probability of order h = √(2Δt). If the k-th derivative of the
energy jumps there, the crossing has an α of order hᵏ. So rejections, and the bias that they cause,
keep at most the order (k + 1)/2 in Δt. That is no proof; benchmarks/particles.py measures it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from genscheme.core.arrays import Floats
from genscheme.core.errors import InputError
from genscheme.expr.evaluate import NUMPY, evaluate
from genscheme.expr.fields.parts import Part
from genscheme.expr.fields.roughness import roughness_of
from genscheme.expr.fields.walls import table_walls
from genscheme.expr.graph import Node

from .charge_checks import coulomb_factor
from .checks import radial_values
from .derived import ParticleFields
from .energy.formulas import Family
from .energy.terms import PairTerm
from .system import AXES, DISTANCE

_NEGLIGIBLE = 1e-5  # in units of 1/β and of the cut-off
_OUT_OF_REACH = 40  # βu
_FIELDS = {"V", "gradient", "hessian", "gradient_laplacian"}
_GRID = np.linspace(0.01, 1 - 1e-9, 1000)
_JUMPS = ("the pair energy", "the pair force", "the slope of the pair force")


@dataclass(frozen=True)
class Smoothness:
    roughness: tuple[str, ...]
    order_limit: str | None  # None if all is smooth, or if the roughness is of an unknown kind
    has_inner_jump: bool  # whether the energy may jump below the cut-off, as at a hard core
    warnings: tuple[str, ...]


@np.errstate(all="ignore")
def smoothness_of(fields: ParticleFields, beta: float, parameters: Sequence[float]) -> Smoothness:
    at_cutoff, inside, kinks = np.zeros(4), np.zeros(4), []
    warnings, kinks_of = list(_collapses(fields, beta, parameters)), _Kinks(beta, parameters)
    for term in fields.pair_terms:
        rows = np.arange(len(term.pairings))
        sizes = _sizes(term, rows, 1 - 1e-12, beta, parameters)
        if not np.isfinite(sizes[0]).all():
            raise InputError("pair is not finite and real at the cut-off; lower cutoff")
        at_cutoff = np.fmax(at_cutoff, np.abs(sizes).max(axis=1))
        if places := list(kinks_of("pair", term.family, term.uncut)):
            kinks += places
            jumps = [_inner_jumps(term, row, beta, parameters) for row in rows.tolist()]
            inside = np.max([inside, *jumps], axis=0)
    others = [("a bond", term.family, term.uncut) for term in fields.bond_terms]
    others += [("external", term.family, term.energy) for term in fields.particle_terms]
    unknown = [place for other in others for place in kinks_of(*other)]

    first, inner = _first_jump(at_cutoff), _first_jump(inside)
    roughness = [f"{_JUMPS[first]} jumps at the cut-off"] if first < 3 else []
    if first == 0:
        roughness = [f"the pair energy jumps by {at_cutoff[0]:.2g}/β at the cut-off"]
    roughness += list(dict.fromkeys([*kinks, *unknown]))[:4]
    limit = min([Fraction(min(first, inner) + 1, 2), *kinks_of.limits])
    known = not unknown and (inner < 3 or not kinks)
    if not known:
        warnings.append(
            f"{'; '.join(roughness)}: sampling stays exact, but the proven orders do not apply"
        )
    elif first == 0 and fields.system.truncation == "plain":
        warnings.append(
            f"{roughness[0]}: sampling stays exact, but the bias of D has order 1/2 only. To match "
            "published values with long-range corrections, set truncation = 'tail'"
        )
    elif first == 3:
        warnings.append(
            "the third derivative of pair jumps at the cut-off, so modified and hmc4 do not reach "
            "their order 5/2; they do with truncation = 'smoothed'"
        )
    order_limit = str(limit) if known and limit <= 2 else None
    return Smoothness(tuple(roughness), order_limit, inner == 0, tuple(warnings))


def _first_jump(sizes: Floats) -> int:
    return int(np.argmax(np.append(sizes > _NEGLIGIBLE, True)))


def _sizes(
    term: PairTerm, rows: np.ndarray, parts: Floats | float, beta: float, values: Sequence[float]
) -> Floats:
    """βu and its first three derivatives, in units of the cut-off, at these parts of it."""
    cutoffs = np.array([pairing.cutoff for pairing in term.pairings])[rows]
    at = radial_values(term, _FIELDS, rows, cutoffs * parts, values)
    data = list(term.family.data[rows].T)
    (mobility,) = evaluate(term.family.lowered([term.mobility]), NUMPY, (), values, data)
    reach = cutoffs**2 / term.system.box[0]
    sizes = [at["energy"], at["slope"] * reach, at["curvature"] * reach**2]
    return beta * np.array([*sizes, at["third"] / mobility * reach * cutoffs**2])


def _inner_jumps(term: PairTerm, row: int, beta: float, parameters: Sequence[float]) -> Floats:
    """The largest jump of each derivative below the cut-off: a change that halving keeps."""

    def at(parts: Floats) -> Floats:
        sizes = _sizes(term, np.full(len(parts), row), parts, beta, parameters)
        # All that no particle reaches is one plateau.
        walled = ~(sizes[0] < np.inf)
        return np.where(walled, np.array([[_OUT_OF_REACH], [0], [0], [0]]), sizes)

    jumps = np.zeros(4)
    for order in range(3):
        low, high = _GRID[:-1], _GRID[1:]
        left, right = at(low), at(high)
        for _ in range(30):
            middle = (low + high) / 2
            centre = at(middle)
            lower = abs(centre[order] - left[order]) > abs(right[order] - centre[order])
            low, left = np.where(lower, low, middle), np.where(lower, left, centre)
            high, right = np.where(lower, middle, high), np.where(lower, centre, right)
        change = abs(right[order] - left[order]) - 1e-8 * (abs(left[order]) + abs(right[order]))
        jumps[order] = np.nanmax(change[np.fmin(left[0], right[0]) < _OUT_OF_REACH], initial=0)
    return jumps


class _Kinks:
    """Finds where the user's own formulas are not smooth."""

    def __init__(self, beta: float, parameters: Sequence[float]) -> None:
        self._beta, self._parameters = beta, parameters
        self.limits: list[Fraction] = []  # on the orders, of formulas that are C² or C³ only

    def __call__(self, role: str, family: Family, graph: Node) -> Iterator[str]:
        variables = [x.name for x in AXES] if role == "external" else [DISTANCE.name] * 3
        names = [name for name, leaf in family.leaves.items() if leaf.op == "parameter"]
        part = Part(np.arange(3, dtype=np.int64)[None], np.empty((1, 0)), V=graph)
        for row in np.unique(family.data, axis=0):
            found = roughness_of([part], variables, names, [*self._parameters, *row])
            self.limits += [found.order_limit] if found.order_limit else []
            for place in [*found.places, *self._walls(role, family, part, row)]:
                if not place.endswith(f" at {DISTANCE} = 0"):
                    yield place.replace("V", role, 1)

    def _walls(self, role: str, family: Family, part: Part, row: Floats) -> Iterator[str]:
        """The ends of a table in r that particles reach. A pair is cut off before the far one."""
        low, high = table_walls([part], 3)[1]
        if role != "external" and np.isfinite(low):
            r = np.linspace(max(low, 0), high, len(_GRID))
            (u,) = evaluate(family.lowered([part.V]), NUMPY, [r, r], self._parameters, list(row))
            for end in (0,) if role == "pair" else (0, -1):
                if r[end] > 0 and self._beta * (u[end] - np.nanmin(u)) < _OUT_OF_REACH / 2:
                    yield f"V has a wall at r = {r[end]:g}, where its table ends"


def _collapses(fields: ParticleFields, beta: float, parameters: Sequence[float]) -> Iterator[str]:
    for term in fields.pair_terms:
        rows = np.arange(len(term.pairings))
        cutoffs = np.array([pairing.cutoff for pairing in term.pairings])
        charges = np.array(
            [coulomb_factor(fields, pairing, parameters) for pairing in term.pairings]
        )
        near, nearer = (
            beta * (radial_values(term, {"V"}, rows, r, parameters)["energy"] + charges / r)
            for r in (1e-4 * cutoffs, 1e-6 * cutoffs)
        )
        # Like ln r, with a weight that the volume r^axes cannot make up for, or faster.
        for row in np.flatnonzero(nearer - near < -fields.system.axes * np.log(100))[:1]:
            yield (
                f"pair falls to −∞ as r → 0 for {term.pairings[row].label}, so these particles "
                "can collapse onto each other and there is no Gibbs measure; add a repulsive core"
            )
