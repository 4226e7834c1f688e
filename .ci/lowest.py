"""Prints each dependency that users get, pinned to the lowest version in pyproject.toml."""

import re
import tomllib
from pathlib import Path

# Not `compiler`: zig spends minutes on building its own C++ library first.
EXTRAS = ("cluster", "arviz")


def floors() -> dict[str, str]:
    file = Path(__file__).parents[1] / "pyproject.toml"
    project = tomllib.loads(file.read_text(encoding="utf-8"))["project"]
    extras = [line for name in EXTRAS for line in project["optional-dependencies"][name]]
    found = {}
    for line in project["dependencies"] + extras:
        if not (match := re.match(r"([\w.-]+)>=([\d.]+)", line)):
            raise SystemExit(f"{line!r} in pyproject.toml has no lowest version; write NAME>=X")
        found[match[1]] = match[2]
    return found


if __name__ == "__main__":
    print(*(f"{name}=={version}" for name, version in floors().items()), sep="\n")
