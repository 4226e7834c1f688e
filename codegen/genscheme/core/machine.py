"""The threads and memory that this process may use. Containers and batch jobs limit both."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def available_threads() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [cores or 1]
    for folder in _control_groups("cpu"):
        match _numbers(folder, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"):
            case [quota, period]:
                limits.append(math.ceil(quota / period))
    return min(limits)


def available_memory() -> int:
    """In bytes."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for folder in _control_groups("memory"):
        limits += _numbers(folder, "memory.max", "memory.limit_in_bytes")
    return min(limits)


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="surrogateescape")
    except OSError:
        return ""


def _numbers(folder: Path, *names: str) -> list[int]:
    """Version 2 has the first file and version 1 the rest. "max" and -1 mean no limit."""
    words = [word for name in names for word in _text(folder / name).split()]
    return [int(word) for word in words if word.isdecimal() and int(word)]


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and of those above it, whose limits hold too."""
    groups = {}
    for names, group in re.findall(r"(?m)^\d+:([^:]*):(.*)", _text(Path("/proc/self/cgroup"))):
        if not names or controller in names.split(","):
            groups["cgroup" if names else "cgroup2"] = Path(group)
    for line in _text(Path("/proc/self/mountinfo")).splitlines():
        if " - cgroup" not in line:
            continue
        fields = line.split()
        kind, options = fields[fields.index("-") + 1], fields[-1].split(",")
        if kind in groups and (kind == "cgroup2" or controller in options):
            # A container sees only its own part of the tree, from `root` down.
            root, mount = (Path(_unescaped(field)) for field in fields[3:5])
            with suppress(ValueError):
                inner = groups[kind].relative_to(root)
                yield from (mount / part for part in (inner, *inner.parents))


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), field)
