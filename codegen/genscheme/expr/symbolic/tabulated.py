"""A table as a SymPy function, so that it composes with any expression."""

from collections.abc import Iterable
from itertools import count
from typing import Any

import sympy
from sympy.core.expr import AtomicExpr

from genscheme.expr.spline import DEGREE, Lookup

_SERIALS = count()


class Profile(AtomicExpr):  # type: ignore[misc]
    """The first argument of `Tabulated`: the spline, and the table that it was fitted to.

    SymPy orders terms by `serial`. The numbers must not decide, or they would change the code.
    """

    __slots__ = ("lookup", "serial", "table")
    is_number = is_commutative = True
    lookup: Lookup
    serial: int
    table: Any

    def __new__(cls, lookup: Lookup, table: Any, serial: int | None = None) -> "Profile":
        profile: Profile = super().__new__(cls)
        profile.lookup, profile.table = lookup, table
        profile.serial = next(_SERIALS) if serial is None else serial
        return profile

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.lookup, self.table, self.serial

    def _hashable_content(self) -> tuple[Any, ...]:
        return self.serial, self.lookup.orders, self.lookup.data

    def _sympystr(self, printer: Any) -> str:
        """Never the file's name, since formulas are quoted in generated code."""
        orders = self.lookup.orders
        if len(orders) == 1:
            return "table" + "'" * orders[0]
        return "table" + f"_{'1' * orders[0]}{'2' * orders[1]}" * any(orders)


class Tabulated(sympy.Function):  # type: ignore[misc]
    """Tabulated(profile, x) or Tabulated(profile, x, y)."""

    is_real = True

    def fdiff(self, argindex: int = 1) -> Any:
        profile, *point = self.args
        lookup = profile.lookup.along(argindex - 2)
        if argindex == 1 or max(lookup.orders) > DEGREE:
            return sympy.S.Zero
        return Tabulated(Profile(lookup, profile.table, profile.serial), *point)

    def _eval_evalf(self, prec: int) -> Any:
        profile, *point = self.args
        if all(x.is_number and x.is_real for x in point):
            return sympy.Float(float(profile.lookup(*map(float, point))))
        return None

    def _sympystr(self, printer: Any) -> str:
        name, *point = (printer.doprint(arg) for arg in self.args)
        return f"{name}({', '.join(point)})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        name, _, axes = str(self.args[0]).partition("_")
        point = ", ".join(map(printer.doprint, self.args[1:]))
        text = rf"\operatorname{{{name}}}" + f"_{{{axes}}}" * bool(axes) + rf"\left({point}\right)"
        return text if exp is None else f"{text}^{{{exp}}}"


def parts_of(formulas: Iterable[Any]) -> set[Any]:
    """SymPy's own search revisits shared parts."""
    seen = {formula for formula in formulas if isinstance(formula, sympy.Basic)}
    stack = list(seen)
    while stack:
        new = set(stack.pop().args) - seen
        stack += new
        seen |= new
    return seen


def tabulated_in(formulas: Iterable[Any]) -> list[Any]:
    """In the order in which the tables were made."""
    found = [expr for expr in parts_of(formulas) if isinstance(expr, Tabulated)]
    return sorted(found, key=lambda expr: expr.args[0].serial)
