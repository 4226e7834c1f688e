"""Settings that came after the first release, whose names a file may use for helpers of its own.

Such a name is a setting only if the file assigns it, builds nothing else from it, and gives it a
valid value. Otherwise the file keeps the meaning that it always had, and a warning says so.
"""

import ast
import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

from genscheme.core.errors import InputError, SettingError, warn

NEWER_SETTINGS = ("tilt", "bounds", "lattice", "ewald", "ewald_accuracy")

_Model = TypeVar("_Model")
_SCOPES = (ast.FunctionDef, ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)


def without_helpers(
    make: Callable[..., _Model], settings: Mapping[str, Any], tree: ast.Module, assigned: set[str]
) -> _Model:
    """`make(**settings)`, leaving out the newer settings that are the file's own helpers."""
    settings = dict(settings)
    for name in [name for name in NEWER_SETTINGS if name in settings]:
        if line := min(_lines_that_use(name, tree), default=0):
            reason = f"line {line} builds something else from it"
            cure = f"rename the helper, and add {name} = <its new name> if you mean the setting too"
        elif name not in assigned:
            reason, cure = "it is imported", f"add {name} = {name} if you mean the setting"
        else:
            continue
        warn(f"{name} is taken as a helper and not as the setting, since {reason}; {cure}")
        del settings[name]
    try:
        return make(**settings)
    except SettingError:
        raise
    except InputError as error:
        newer = [name for name in NEWER_SETTINGS if name in settings]
        for size in range(1, len(newer) + 1):
            for helpers in itertools.combinations(newer, size):
                try:
                    model = make(**{k: v for k, v in settings.items() if k not in helpers})
                except InputError:
                    continue
                for name in helpers:
                    warn(f"{name} is taken as a helper and has no effect. As the setting: {error}")
                return model
        raise


def _lines_that_use(name: str, tree: ast.Module) -> Iterator[int]:
    """Where the file reads its global `name`, other than to build it, check it or print it."""
    stack: list[ast.AST] = [tree]
    while stack:
        node = stack.pop()
        if isinstance(node, ast.Name) and node.id == name and isinstance(node.ctx, ast.Load):
            yield node.lineno
        stack += _parts_that_count(name, node)


def _parts_that_count(name: str, node: ast.AST) -> list[ast.AST]:
    match node:
        case ast.Assert() | ast.Call(func=ast.Name(id="print")):
            return []
        case ast.If(test=test) if ast.unparse(test) == "__name__ == '__main__'":
            return list(node.orelse)
        case ast.Assign(targets=[target]) | ast.AugAssign(target=target) if _root(target) == name:
            return []
        case ast.Expr(value=ast.Call(func=method)) if _root(method) == name:
            return []
    if isinstance(node, _SCOPES) and _is_local(name, node):
        # Default values and the first iterable are read outside the scope.
        if isinstance(node, ast.FunctionDef | ast.Lambda):
            return [*node.args.defaults, *filter(None, node.args.kw_defaults)]
        return [node.generators[0].iter]
    return list(ast.iter_child_nodes(node))


def _root(node: ast.AST) -> str | None:
    """The name in `name[0].part`."""
    while isinstance(node, ast.Subscript | ast.Attribute):
        node = node.value
    return node.id if isinstance(node, ast.Name) else None


def _is_local(name: str, scope: ast.AST) -> bool:
    nodes = list(ast.walk(scope))
    return not any(isinstance(node, ast.Global) and name in node.names for node in nodes) and any(
        (isinstance(node, ast.arg) and node.arg == name)
        or (isinstance(node, ast.Name) and node.id == name and isinstance(node.ctx, ast.Store))
        for node in nodes
    )
