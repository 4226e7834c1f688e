"""The body of one generated function: its declarations and its statements."""

import textwrap
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from .identifiers import Namespace, library_names

# What the templates and the writers call their arguments, loop variables and functions.
_OURS = (
    "c q G D here proposal site shift trouble total iteration row tile i j k l m n o p "
    "min max range displace evaluate_site Site Constants Trouble"
)


def fits_the_stack(dimension: int) -> bool:
    return dimension <= 4


class Scratch:
    """Places arrays: on the stack, where they can become registers, or in the heap workspace."""

    def __init__(self, on_stack: bool) -> None:
        self.on_stack = on_stack
        self.size = 0

    def declare(self, name: str, size: int) -> str:
        offset, self.size = self.size, self.size + size
        if self.on_stack:
            return f"cdef Real {name}[{size}]"
        return f"cdef Real* {name} = c.scratch + {offset}"


class Code:
    def __init__(self) -> None:
        self._variables: dict[str, dict[str, None]] = {}
        self._declarations: list[str] = []
        self._statements: list[str] = []
        self._depth = 0
        self.names = Namespace([*_OURS.split(), *library_names()])

    def fresh(self, stem: str) -> str:
        return self.names.numbered(stem)

    def variable(self, kind: str, name: str) -> str:
        self._variables.setdefault(kind, {})[name] = None
        return name

    def declare(self, declaration: str) -> None:
        if declaration not in self._declarations:
            self._declarations.append(declaration)

    def add(self, statement: str) -> None:
        self._statements.append("    " * self._depth + statement)

    @contextmanager
    def under(self, *headers: str) -> Iterator[None]:
        for header in headers:
            self.add(header)
            self._depth += 1
        yield
        self._depth -= len(headers)

    @contextmanager
    def loops(self, loops: Iterable[tuple[str, str]]) -> Iterator[None]:
        with self.under(*(f"for {self.variable('int', name)} in {span}:" for name, span in loops)):
            yield

    def absorb(self, longer: "Code", condition: str) -> bool:
        """If `longer` begins with these statements, take on its others under a condition."""
        count = len(self._statements)
        if longer._statements[:count] != self._statements:
            return False
        self._variables, self._declarations = longer._variables, longer._declarations
        with self.under(f"if {condition}:"):
            for statement in longer._statements[count:] or ["pass"]:
                self.add(statement)
        return True

    @property
    def text(self) -> str:
        declarations = [
            f"cdef {kind} {line.rstrip(',')}"
            for kind, names in self._variables.items()
            for line in textwrap.wrap(", ".join(names), 80)
        ]
        lines = [*declarations, *self._declarations, *self._statements]
        return "\n".join(lines) or "pass"
