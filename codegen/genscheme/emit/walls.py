"""Writes the fields beyond a wall as mirror images. See templates/walls/gs_walls.hpp."""

from collections.abc import Iterable

from genscheme.models.info.domain import SLANTED
from genscheme.schemes.language.program import Program

from .printing.layout import Layout


def mirroring(field: str, array: str, layout: Layout, signs: str) -> str | None:
    """The statement that turns a field at the image of a point into that at the point."""
    if field == "observables" or not layout.rank:
        return None
    if layout.rank == 2:
        both = field != "gradient_diagonal_M"  # whose first index stands for two equal ones
        return f"c.walls.mirror_matrix(D, {layout.lower}, {both}, {array}, {signs})"
    return f"c.walls.mirror_{'vector' if layout.rank == 1 else 'cube'}(D, {array}, {signs})"


def unfoldable(
    folding: str | None, program: Program, covariant: bool, points: Iterable[str]
) -> str | None:
    """The lanes whose step, through these points, cannot be folded reversibly.

    Every operation commutes with a straight reflection, and all but a Cholesky factor with a
    slanted one. In a corner a solver's iterates are points of the step too, but are not kept.
    """
    if folding not in SLANTED:
        return None
    factors = any(t.op == "cholesky" and t.args[0].op != "constant_field" for t in program.terms)
    if (factors and not covariant) or (folding == "cornered" and program.equations):
        return "c.walls.crosses(D, proposal.q)"
    tests = (f"c.walls.strays(D, proposal.q, {point})" for point in points)
    return " | ".join(tests) if folding == "cornered" else None
