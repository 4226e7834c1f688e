"""That a scheme is an involution with the Jacobian it declares, so that μ is invariant."""

import random
from collections.abc import Sequence
from typing import Any

import mpmath

from genscheme.core.errors import VerificationError
from genscheme.schemes.language.program import Program
from genscheme.verify.algebra.jets import Axes, Jet, field_indices, field_value
from genscheme.verify.algebra.ring import Ring
from genscheme.verify.algebra.sparse import Sparse
from genscheme.verify.readings.forms import Atom, Atoms, Form, FormReading
from genscheme.verify.readings.precise import PreciseReading

from .jacobian import derived_log_jacobian

CHECKED_DIMENSIONS = (1, 2, 3)
CHECKED_DIGITS = 25
_CHECKED_STEPS = ("0.002", "0.05", "1.5")


def is_proved_exact(program: Program, reverse: Program | None = None) -> bool:
    """Whether both properties follow for every V, M, β, Δt and d. False is no disproof.

    With `reverse`, it is that map, and not the program itself, that must undo the program.
    """
    reverse = reverse or program
    atoms = Atoms(Ring(program.coefficients + reverse.coefficients, 64))
    noise = atoms.form(Atom("noise"))
    move = FormReading(program, atoms, {}, noise)
    residuals = []
    for number in range(len(program.equations)):
        unknown = atoms.form(Atom("unknown", number))
        if not (residual := move.assume(number, unknown)):
            return False
        # The equation is a linear relation between atoms: it removes the newest of them.
        newest = max(residual)
        if newest in unknown or newest in noise:
            return False
        ratio = atoms.ring.reciprocal(residual[newest])
        atoms.eliminated[newest] = atoms.combine((-ratio, residual), (1, {newest: atoms.ring.one}))
        residuals.append(residual)
    q_new, G_new = move[program.displacement], move[program.reverse_noise]
    if derived_log_jacobian(move, residuals) != move[program.log_jacobian]:
        return False
    back = FormReading(reverse, atoms, q_new, G_new)
    visited: list[Form] = [{}, *move.unknowns.values()]
    visited += [atoms.forms[atom.args[0]] for atom in atoms.listed if atom.op == "field"]
    for number in range(len(reverse.equations)):
        roots = (atoms.combine((1, point), (-1, q_new)) for point in visited)
        if all(back.assume(number, root) for root in roots):
            return False
    returns = not atoms.combine((1, q_new), (1, back[reverse.displacement]))
    return returns and back[reverse.reverse_noise] == noise


def check_exact(program: Program, name: str) -> int:
    """Tests both properties in high precision on random models; returns the number of moves."""
    checked = 0
    with mpmath.workdps(3 * CHECKED_DIGITS):
        for dimension in CHECKED_DIMENSIONS:
            model = _RandomModel(dimension)
            before = checked
            for dt in _CHECKED_STEPS:
                try:
                    _check_move(program, name, model, dt)
                except ArithmeticError:
                    continue  # the kernel rejects a move that is not defined
                checked += 1
            if checked == before:
                raise VerificationError(
                    f"{name} cannot be shown exact: its move or the reverse is undefined in "
                    f"d = {dimension}, even at Δt = {_CHECKED_STEPS[0]}"
                )
    return checked


def _check_move(program: Program, name: str, model: "_RandomModel", dt: str) -> None:
    d = model.dimension

    def apply(state: Sequence[Any]) -> tuple[Any, Any]:
        reading = PreciseReading(program, model.fields, state[:d], state[d:], dt, "0.7")
        image = reading.point(program.displacement) + reading.components(program.reverse_noise)
        return mpmath.matrix(image), reading.scalar(program.log_jacobian)

    tolerance = mpmath.mpf(10) ** -CHECKED_DIGITS
    where = f"for a test model in d = {d} at Δt = {dt}"
    state = mpmath.matrix(model.draw(2 * d))
    image, declared = apply(list(state))
    miss = mpmath.norm(apply(list(image))[0] - state)
    if not miss < tolerance:
        if program.equations and dt == _CHECKED_STEPS[-1]:
            raise ArithmeticError("the reverse solve found another root")
        raise VerificationError(
            f"{name} is not exact: made twice, its move misses the starting (q, G) by "
            f"{mpmath.nstr(miss, 3)}, {where}. The G of a Move must be the noise that proposes "
            "q from the new position, and a list of steps must read the same backwards"
        )
    jacobian = mpmath.eye(2 * d)
    for j in range(2 * d):
        nudge = jacobian[:, j] * tolerance
        jacobian[:, j] = (apply(list(state + nudge))[0] - apply(list(state - nudge))[0]) / (
            2 * tolerance
        )
    actual = mpmath.log(abs(mpmath.det(jacobian)))
    if not abs(actual - declared) < tolerance:
        raise VerificationError(
            f"{name} is not exact: it declares ln|det J| = {mpmath.nstr(declared, 6)} where its "
            f"move has {mpmath.nstr(mpmath.chop(actual, tolerance), 6)}, "
            f"{mpmath.nstr(abs(actual - declared), 3)} apart, {where}. "
            "Correct the log_jacobian of the Move"
        )


class _RandomModel:
    """V and each entry of M are sums of waves, whose derivatives are waves again."""

    def __init__(self, dimension: int) -> None:
        self.dimension = dimension
        self._random = random.Random(dimension)
        self._waves: dict[tuple[str, Axes], list[list[Any]]] = {}

    def draw(self, count: int) -> list[Any]:
        return [mpmath.mpf(self._random.uniform(-1.5, 1.5)) for _ in range(count)]

    def fields(self, name: str, point: list[Any]) -> Sparse:
        return {
            index: field_value(name, index, self.dimension, lambda jet: self._value(jet, point))
            for index in field_indices(name, self.dimension)
        }

    def _value(self, jet: Jet, point: list[Any]) -> Any:
        if jet[:2] not in self._waves:
            self._waves[jet[:2]] = [self.draw(self.dimension + 2) for _ in range(3)]
        total = sum(
            size
            * mpmath.fprod(wave[i] for i in jet.axes)
            * mpmath.sin(mpmath.fdot(wave, point) + phase + len(jet.axes) * mpmath.pi / 2)
            for size, phase, *wave in self._waves[jet[:2]]
        )
        if jet.function != "M":
            return total
        # Diagonally dominant, and so positive definite.
        return total / (5 * self.dimension) + (not jet.axes and len(set(jet.entry)) == 1)
