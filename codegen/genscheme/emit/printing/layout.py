"""How tensors are stored, and the loops that visit only the entries that can be non-zero."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product


@dataclass(frozen=True)
class Layout:
    """A tensor with `rank` indices below `n`. A matrix keeps only a band around its diagonal."""

    rank: int
    n: int
    lower: int = 0
    upper: int = 0

    @classmethod
    def dense(cls, rank: int, n: int) -> "Layout":
        return cls(rank, n, n - 1, n - 1) if rank == 2 else cls(rank, n)

    @property
    def narrow(self) -> bool:
        return self.rank == 2 and self.lower + self.upper + 1 < self.n

    @property
    def diagonal(self) -> bool:
        return self.rank == 2 and self.lower == self.upper == 0

    @property
    def size(self) -> int:
        return self.n * (self.lower + self.upper + 1) if self.narrow else int(self.n**self.rank)

    def offset(self, indices: Sequence[str]) -> str:
        """Where an entry is stored, as code. `Band` in gs_linear.hpp must agree."""
        if self.narrow:
            strides, constant = [self.lower + self.upper, 1], self.lower
        else:
            strides, constant = [self.n**k for k in reversed(range(self.rank))], 0
        parts = []
        for index, stride in zip(indices, strides, strict=True):
            if index.isdigit():
                constant += int(index) * stride
            elif stride:
                grouped = f"({index})" if " " in index else index
                parts.append(index if stride == 1 else f"{stride} * {grouped}")
        return " + ".join([*parts, str(constant)] if constant or not parts else parts)

    def entries(self) -> Iterator[tuple[int, ...]]:
        if self.rank != 2:
            return product(range(self.n), repeat=self.rank)
        return (
            (i, j)
            for i in range(self.n)
            for j in range(max(0, i - self.lower), min(self.n, i + self.upper + 1))
        )


class IndexSpace:
    """The values that index letters can take together, given the bands of the matrices."""

    def __init__(self, n: int, letters: str, operands: Sequence[tuple[str, Layout]]) -> None:
        self.n = n
        self.letters = "".join(dict.fromkeys(letters))
        # reach[a, b] is the largest possible b − a.
        self._reach = {(a, b): 0 if a == b else n - 1 for a in letters for b in letters}
        for indices, layout in operands:
            if layout.rank == 2:
                row, column = indices[0], indices[1]
                self._tighten(row, column, layout.upper)
                self._tighten(column, row, layout.lower)
        for via, a, b in product(self.letters, repeat=3):
            self._tighten(a, b, self._reach[a, via] + self._reach[via, b])

    def _tighten(self, a: str, b: str, reach: int) -> None:
        self._reach[a, b] = min(self._reach[a, b], reach)

    def layout(self, output: str) -> Layout:
        if len(output) != 2:
            return Layout(len(output), self.n)
        row, column = output[0], output[1]
        return Layout(2, self.n, self._reach[column, row], self._reach[row, column])

    def restricts(self, output: str) -> bool:
        return any(self._reach[a, b] < self.n - 1 for a in output for b in output if a != b)

    def name(self, letter: str) -> str:
        """The loop variable of a letter: a diagonal matrix makes two letters one."""
        if self.n == 1:
            return "0"
        return next(
            a for a in self.letters if self._reach[a, letter] == self._reach[letter, a] == 0
        )

    def names(self, letters: str) -> list[str]:
        return [self.name(letter) for letter in letters]

    def loops(self, letters: str) -> list[tuple[str, str]]:
        """The variable and the range of each loop over `letters`, inside the earlier letters."""
        loops = []
        for position, letter in enumerate(self.letters):
            if letter not in letters or self.name(letter) != letter:
                continue
            starts, ends = ["0"], ["D"]
            for outer in dict.fromkeys(self.names(self.letters[:position])):
                if (below := self._reach[letter, outer]) < self.n - 1:
                    starts.append(f"{outer} - {below}" if below else outer)
                if (above := self._reach[outer, letter]) < self.n - 1:
                    ends.append(f"{outer} + {above + 1}")
            start = f"max({', '.join(starts)}), " if len(starts) > 1 else ""
            end = f"min({', '.join(ends)})" if len(ends) > 1 else "D"
            loops.append((letter, f"range({start}{end})"))
        return loops
