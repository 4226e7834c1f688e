"""Notice a model file that runs at another temperature than its author meant."""

import ast
import math
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any

# Without case or underscores.
_ENERGY = re.compile(r"kb?t(emp)?\d*|rt|thermalenergy")
_TEMPERATURE = re.compile(r"(abs|bath|room)?temp(erature)?(k|kelvin|\d+)?|t(k|kelvin|bath)|kelvin")
_INVERSE = re.compile(r"inv(erse)?(t|kb?t|temp|temperature)")


def _kind(name: str) -> str | None:
    plain = name.casefold().replace("_", "")
    if _ENERGY.fullmatch(plain):
        return "energy"
    if _TEMPERATURE.fullmatch(plain) or re.fullmatch(r"T_?\d*", name):
        return "temperature"
    return "inverse" if _INVERSE.fullmatch(plain) else None


def is_temperature(name: str) -> bool:
    return _kind(name) is not None


def cure_for(name: str) -> str:
    if _kind(name) == "temperature":
        return f"write beta = 1/{name}, or beta = 1/(kB*{name}) with kB in the units of V"
    return f"write beta = {'1/' * (_kind(name) == 'energy')}{name}"


def _number(value: Any) -> float | None:
    try:
        return (
            None if isinstance(value, str | bool) or getattr(value, "ndim", False) else float(value)
        )
    except (TypeError, ValueError, OverflowError):
        return None


def _reads(node: ast.AST) -> Iterator[ast.Name]:
    """The file's names that it reads, without the arguments of a function."""
    own = {argument.arg for argument in ast.walk(node) if isinstance(argument, ast.arg)}
    for name in ast.walk(node):
        if isinstance(name, ast.Name) and isinstance(name.ctx, ast.Load) and name.id not in own:
            yield name


def _writes(statement: ast.stmt) -> set[str]:
    """What it may change: terms.append(…) and table[k] = … count."""
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return {statement.name}
    names = set()
    for node in ast.walk(statement):
        target: ast.AST | None = None
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Call):
            target = node.value.func
        elif isinstance(getattr(node, "ctx", None), ast.Store):
            target = node
        while isinstance(target, ast.Attribute | ast.Subscript):
            target = target.value
        if isinstance(target, ast.Name):
            names.add(target.id)
    return names


def _feeding(tree: ast.Module, targets: Collection[str]) -> list[ast.Name]:
    """Every reading of a name that can reach one of the targets."""
    writers: dict[str, list[ast.stmt]] = {}
    for statement in tree.body:
        for name in _writes(statement):
            writers.setdefault(name, []).append(statement)
    found: list[ast.Name] = []
    wanted, seen = list(targets), set()
    while wanted:
        for statement in writers.pop(wanted.pop(), []):
            if statement not in seen:
                seen.add(statement)
                reads = list(_reads(statement))
                found += reads
                wanted += [name.id for name in reads]
    return found


def temperature_warnings(
    tree: ast.Module,
    assigned: Mapping[str, Any],
    settings: Collection[str],
    energies: Collection[str],
    beta: float,
) -> Iterator[str]:
    """`assigned` holds what the file sets, and `energies` names the settings that make up V."""
    numbers = {name: _number(value) for name, value in assigned.items() if is_temperature(name)}
    used = {name.id for name in _feeding(tree, settings)} if numbers else set()
    idle = [name for name, value in numbers.items() if value and name not in used]
    # Of T and kT = kB*T, the second is the one to name.
    for name in sorted(idle, key=lambda name: (_kind(name) == "temperature", name))[:1]:
        value = numbers[name] or 1.0
        agrees = math.isclose(value if _kind(name) == "inverse" else 1 / value, beta, rel_tol=0.01)
        # Beside a beta or a kT that counts, a temperature in kelvin is a remark.
        remark = _kind(name) == "temperature" and ("beta" in assigned or used & set(numbers))
        if not agrees and not remark:
            yield f"{name} = {value:g} has no effect, and beta is {beta:g}; {cure_for(name)}"
    if _number(assigned.get("beta")) is None or beta == 1:
        return
    uses = {name for name in _feeding(tree, energies) if name.id == "beta"}
    if "alpha" not in assigned:  # an entropy over beta is an energy: that is the temperature
        quotients = (node for node in ast.walk(tree) if isinstance(node, ast.BinOp))
        uses -= {
            name
            for node in quotients
            if isinstance(node.op, ast.Div)
            for name in ast.walk(node.right)
            if isinstance(name, ast.Name)
        }
    if uses:
        yield (
            f"beta = {beta:g} goes into V and is also the inverse temperature, so chains sample "
            f"exp(-{beta:g} V). Rename it if that is not meant; if it is, use another name in V"
        )


def unused_parameters(declared: Collection[str], used: Collection[str]) -> Iterator[str]:
    idle = [name for name in declared if name not in used and name.partition("[")[0] not in used]
    for name in [name for name in idle if is_temperature(name) or name in ("beta", "β")]:
        idle.remove(name)
        yield (
            f"nothing uses the parameter {name}, so it does not set the temperature; take it out "
            f"of parameters and {cure_for(name) if is_temperature(name) else 'set beta itself'}"
        )
    if idle:
        listed = ", ".join(idle[:5]) + ", …" * (len(idle) > 5)
        yield (
            f"nothing uses the parameter{'s' * (len(idle) > 1)} {listed}; check the formulas for "
            "a number or another name in its place, or remove it"
        )
