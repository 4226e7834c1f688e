"""Prints the calls by which a moving particle's fields take in the Ewald sum."""

from genscheme.emit.printing.code import Code
from genscheme.emit.printing.identifiers import field_name
from genscheme.emit.printing.scalar import Printer
from genscheme.expr.graph import Node

# The methods of `templates/ewald/gs_ewald.hpp`, and the fields that each adds to.
_METHODS = {
    "add_energy_and_gradient": ("V", "gradient"),
    "add_energy": ("V",),
    "add_gradient": ("gradient",),
    "add_hessian": ("hessian",),
    "add_gradient_laplacian": ("gradient_laplacian",),
}


def add_fields(code: Code, printer: Printer, strength: Node, names: frozenset[str]) -> None:
    left = set(names)
    for method, fields in _METHODS.items():
        if left.issuperset(fields):
            if left == names:
                printer.assign(code, [(code.variable("Real", "coulomb"), strength)])
            factor = "coulomb * mobility[0]" if "gradient_laplacian" in fields else "coulomb"
            outputs = ", ".join(map(field_name, fields))
            code.add(f"c.ewald.{method}(q, first_lane({factor}), {outputs})")
            left.difference_update(fields)


def add_shares(code: Code, printer: Printer, strength: Node, observable: int, virial: int) -> None:
    """1/r is homogeneous, so its virial is its energy."""
    printer.assign(code, [(code.variable("Real", "coulomb"), strength)])
    code.add("coulomb = coulomb * c.ewald.share(q)")
    for slot in (0, 1 + observable, virial):
        code.add(f"shares[{slot}] = shares[{slot}] + coulomb")
