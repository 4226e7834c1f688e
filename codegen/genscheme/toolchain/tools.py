"""Finds a C++ compiler, and tells one set of tools from another without starting any."""

import importlib.util
import os
import re
import shlex
import shutil
import sys
import sysconfig
from dataclasses import dataclass
from pathlib import Path

from genscheme.core.errors import BuildError, warn

from .headers import xsimd_include

_USUAL = ("g++", "clang++", "c++")
_COMPILER = re.compile(r"(.*-)?([gc]\+\+|gcc|clang(\+\+)?|zig)(-[\w.]+)?")
# The first kind would make a kernel need more than its level says, and the second lose its NaNs.
_OVERRULED = re.compile(
    r"-m(arch=.*|cpu=native|(no-)?(avx|fma|sse|ssse|bmi|f16c).*)"
    r"|-Ofast|-ffp-model=fast"
    r"|-f(fast-math|unsafe-math-optimizations|finite-math-only|(associative|reciprocal)-math)"
    r"|-fno-(signed-zeros|honor-nans|honor-infinities)"
)
_HOW_TO_GET_ONE = (
    "install one (apt install g++, dnf install gcc-c++, or xcode-select --install), "
    "or run: pip install 'gen-scheme[compiler]'"
)


@dataclass(frozen=True)
class Compiler:
    command: tuple[str, ...]
    identity: str  # changes when the compiler is upgraded

    @property
    def is_clang(self) -> bool:
        return sys.platform == "darwin" or any(
            re.search(r"clang|zig", Path(word).resolve().name)
            for word in self.command
            if not word.startswith("-")
        )

    @property
    def is_plain_gcc(self) -> bool:
        return not self.is_clang and _is_compiler(self.command[0])


def find_compiler() -> Compiler:
    if chosen := os.environ.get("CXX", "").strip():
        return _described(_command_in(chosen))
    for program in _USUAL:
        if path := shutil.which(program):
            return _described([path])
    if (zig := importlib.util.find_spec("ziglang")) and zig.origin:
        # Unlike the others, zig assumes this very processor unless it is told not to.
        command = (sys.executable, "-m", "ziglang", "c++", "-mcpu=baseline")
        return Compiler(command, _stamp(zig.origin))
    raise BuildError(f"no C++ compiler was found; {_HOW_TO_GET_ONE}")


def _command_in(chosen: str) -> list[str]:
    try:
        program, *rest = [chosen] if shutil.which(chosen) else shlex.split(chosen)
    except ValueError:
        program, rest = chosen, []
    if not (path := shutil.which(program)):
        raise BuildError(
            f"the C++ compiler {program!r}, named by CXX, was not found; "
            f"correct or unset CXX, or {_HOW_TO_GET_ONE}"
        )
    if overruled := list(filter(_OVERRULED.fullmatch, rest)):
        warn(
            f"{' '.join(overruled)} in CXX is ignored: a kernel needs strict arithmetic, and "
            "GENSCHEME_SIMD chooses its instructions; take that out of CXX"
        )
    # The build runs in another folder.
    rest = [_absolute(word) if os.sep in word and shutil.which(word) else word for word in rest]
    return [_absolute(path), *(word for word in rest if word not in overruled)]


def _absolute(path: str) -> str:
    return str(Path(path).absolute())


def _described(command: list[str]) -> Compiler:
    """The identity covers each program and file in the command, and what a launcher may start."""
    files = [shutil.which(word) or word.removeprefix("@") for word in command]
    if not any(map(_is_compiler, files)):
        files += _within_reach(files)
    stamps = [_stamp(file) for file in files if os.path.isfile(file)]  # noqa: PTH113
    return Compiler(tuple(command), " ".join(stamps + command[1:]))


def _script(path: str) -> str:
    """Its text, or nothing for any other kind of file."""
    try:
        with Path(path).open("rb") as file:
            return os.fsdecode(b"#!" + file.read()) if file.read(2) == b"#!" else ""
    except OSError:
        return ""


def _is_compiler(path: str) -> bool:
    """False for a launcher, even one that is linked or scripted under a compiler's name."""
    if not os.path.isfile(path):  # noqa: PTH113
        return False
    return bool(_COMPILER.fullmatch(Path(path).resolve().name)) and not _script(path)


def _within_reach(launchers: list[str]) -> list[str]:
    """The compilers that scripts name, and those on PATH that a launcher may stand in for."""
    named = [word for path in launchers for word in re.findall(r"[\w./+-]+", _script(path))]
    names = {*_USUAL, *(Path(path).name for path in launchers), *named}
    compilers = sorted(name for name in names if _COMPILER.fullmatch(Path(name).name))
    return [str(Path(folder, name)) for folder in os.get_exec_path() for name in compilers]


def _stamp(path: str) -> str:
    target = Path(path).resolve()
    return f"{target} {target.stat().st_size} {target.stat().st_mtime_ns}"


def toolchain_identity() -> str:
    """Cython, xsimd and the Python ABI, without importing any of them."""
    cython = importlib.util.find_spec("Cython")
    if cython is None or cython.origin is None:
        raise BuildError("Cython is missing; run: pip install cython")
    versions = [Path(cython.origin).with_name("Shadow.py")]
    versions.append(xsimd_include() / "xsimd" / "config" / "xsimd_config.hpp")
    return "".join(path.read_text(encoding="utf-8") for path in versions) + module_suffix()


def module_suffix() -> str:
    return str(sysconfig.get_config_var("EXT_SUFFIX"))
