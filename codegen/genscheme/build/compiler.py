"""Finds a C++ compiler, and turns a design's sources into an extension module."""

import importlib.util
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import sysconfig
import threading
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ..errors import BuildError
from ..runtime.design import Design
from .headers import xsimd_include

# Explicit levels, not -march=native: a key then says exactly which processors can run a kernel.
SIMD_FLAGS = {
    "avx512": "-mavx512f -mavx512cd -mavx512dq -mavx512bw -mavx512vl -mfma"
    " -mprefer-vector-width=512",
    "avx2": "-mavx2 -mfma",
    "sse2": "",
    "neon": "",
}
# No fast-math, because a NaN must reject; no implicit fusing, so every lane rounds alike.
_FLAGS = "-std=c++17 -O2 -fPIC -shared -w -g0 -DNDEBUG -ffp-contract=off -fvisibility=hidden"
_GCC_FLAGS = "-fpeel-loops"
_ALWAYS_INLINE = "inline __attribute__((always_inline))"
_HOW_TO_GET_ONE = (
    "install one (apt install g++, dnf install gcc-c++, or xcode-select --install), "
    "or run: pip install 'gen-scheme[compiler]'"
)


class Cancelled(Exception):
    """The result is no longer wanted."""


@dataclass(frozen=True)
class Compiler:
    command: tuple[str, ...]
    identity: str  # changes when the compiler is upgraded

    def flags(self, design: Design, simd: str) -> list[str]:
        flags = f"{_FLAGS} {SIMD_FLAGS[simd]} -DGS_INTERLEAVE={design.interleave}"
        if sys.platform == "darwin":
            flags += " -undefined dynamic_lookup"
        elif not any(name in self.identity for name in ("clang", "zig")):
            flags += f" {_GCC_FLAGS}"
        return flags.split()


def find_compiler() -> Compiler:
    chosen = os.environ.get("CXX", "").strip()
    if chosen:
        try:
            program, *options = [chosen] if shutil.which(chosen) else shlex.split(chosen)
        except ValueError:
            program, options = chosen, []
        if not (path := shutil.which(program)):
            raise BuildError(
                f"the C++ compiler {program!r}, named by CXX, was not found; "
                f"correct or unset CXX, or {_HOW_TO_GET_ONE}"
            )
        return Compiler((os.path.abspath(path), *options), f"{_stamp(path)} {options}")  # noqa: PTH100
    for program in ("g++", "clang++", "c++"):
        if path := shutil.which(program):
            return Compiler((path,), _stamp(path))
    if (zig := importlib.util.find_spec("ziglang")) and zig.origin:
        # Unlike the others, zig assumes this very processor unless it is told not to.
        command = (sys.executable, "-m", "ziglang", "c++", "-mcpu=baseline")
        return Compiler(command, _stamp(zig.origin))
    raise BuildError(f"no C++ compiler was found; {_HOW_TO_GET_ONE}")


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


def compile_module(
    design: Design,
    name: str,
    folder: Path,
    compiler: Compiler,
    simd: str,
    cancel: threading.Event | None = None,
) -> Path:
    """Build the module `name` in `folder`, which nothing else uses, and return its path."""
    python_include = Path(sysconfig.get_paths()["include"])
    if not (python_include / "Python.h").is_file():
        raise BuildError(
            f"Python's header Python.h is not in {python_include}; install it "
            "(apt install python3-dev, or dnf install python3-devel)"
        )
    for file, text in design.sources.items():
        (folder / file).write_text(text, encoding="utf-8")
    source, module = f"{design.stem}.cpp", name + module_suffix()
    cython = [sys.executable, "-P", "-m", "cython", "--cplus", "--module-name", name, "-I", "."]
    _run("Cython", [*cython, f"{design.stem}.pyx", "-o", source], folder, cancel)
    translated = (folder / source).read_text(encoding="utf-8")
    (folder / source).write_text(_with_steps_inlined(translated), encoding="utf-8")
    includes = ["-I", ".", "-I", str(python_include), "-isystem", str(xsimd_include())]
    command = [*compiler.command, *compiler.flags(design, simd), *includes, source, "-o", module]
    _run("the C++ compiler", command, folder, cancel)
    if not (folder / module).is_file():
        raise BuildError(
            f"{shlex.join(compiler.command)} wrote no module; set CXX to g++ or clang++"
        )
    return folder / module


def _with_steps_inlined(cpp: str) -> str:
    """Make `cdef inline` mean always, so that a step stays in registers.

    Cython marks its own helpers with the same macro, and before 3.3 some of them are recursive.
    The first generated packages redefine that macro for all, which is undone here.
    """
    cpp = cpp.replace(f"#define CYTHON_INLINE {_ALWAYS_INLINE}", "#define CYTHON_INLINE inline")
    return re.sub(
        r"(?m)^static CYTHON_INLINE(?= [^(\n]*\b__pyx_f_)", f"static {_ALWAYS_INLINE}", cpp
    )


def _run(tool: str, command: list[str], folder: Path, cancel: threading.Event | None) -> None:
    try:
        process = subprocess.Popen(
            command,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            start_new_session=True,  # so that its own children can be stopped with it
        )
    except OSError as error:
        raise BuildError(f"cannot start {tool} ({command[0]}): {error.strerror}") from None
    try:
        while True:
            with suppress(subprocess.TimeoutExpired):
                output = process.communicate(timeout=0.1)[0]
                break
            if cancel is not None and cancel.is_set():
                raise Cancelled
    except BaseException:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()
        raise
    if process.returncode:
        if "No space left on device" in output:
            raise OSError(28, "No space left on device")
        lines = output.strip().splitlines()
        lines = [line for line in lines if "error" in line][:10] or lines[-20:]
        raise BuildError(
            f"{tool} failed with status {process.returncode}. It must be g++ 9 or clang++ 10 or "
            "newer, and CXX chooses it. Its messages:\n" + "\n".join(lines)
            if tool != "Cython"
            else "Cython failed; upgrade it with pip. Its messages:\n" + output[-2000:]
        )
