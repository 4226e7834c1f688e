"""Turns a design's sources into an extension module."""

import os
import re
import shlex
import signal
import subprocess
import sys
import sysconfig
import threading
from contextlib import suppress
from pathlib import Path

from genscheme.core.errors import BuildError
from genscheme.kernel.design import Design

from . import cache
from .headers import xsimd_include
from .tools import Compiler, module_suffix, toolchain_identity

# Explicit levels, not -march=native: a key then says exactly which processors can run a kernel.
SIMD_FLAGS = {
    "avx512": "-mavx512f -mavx512cd -mavx512dq -mavx512bw -mavx512vl -mfma"
    " -mprefer-vector-width=512",
    "avx2": "-mavx2 -mfma",
    "avx2/2": "-mavx -mfma -DXSIMD_DEFAULT_ARCH=xsimd::fma3<xsimd::sse4_2>",  # half its width
    "sse2": "",
    "neon": "",
}
# No fast-math, because a NaN must reject; no implicit fusing, so every lane rounds alike.
_FLAGS = "-std=c++17 -O2 -fPIC -shared -w -g0 -DNDEBUG -ffp-contract=off -fvisibility=hidden"
_GCC_FLAGS = "-fpeel-loops"
_ALWAYS_INLINE = "inline __attribute__((always_inline))"
# Reading these is most of the compiler's work on a small kernel.
_SHARED_HEADER = """\
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <algorithm>
#include <cmath>
#include <cstring>
#include <xsimd/xsimd.hpp>
"""
_SHARED_SOURCE = "gs_shared.cpp"
_TRANSLATE = str(Path(__file__).with_name("translate.py"))


class Cancelled(Exception):
    """The result is no longer wanted."""


def _shared_flags(compiler: Compiler, simd: str) -> list[str]:
    flags = f"{_FLAGS} {SIMD_FLAGS[simd]}"
    if sys.platform == "darwin":
        flags += " -undefined dynamic_lookup"
    elif not compiler.is_clang:
        flags += f" {_GCC_FLAGS}"
    return flags.split()


def kernel_flags(compiler: Compiler, design: Design, simd: str) -> list[str]:
    interleave = design.interleave or {"avx512": 1, "avx2": 2}.get(simd, 4)
    return [*_shared_flags(compiler, simd), f"-DGS_INTERLEAVE={interleave}"]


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
    cython = [sys.executable, "-P", _TRANSLATE, "--cplus", "--module-name", name, "-I", "."]
    _run("Cython", [*cython, f"{design.stem}.pyx", "-o", source], folder, cancel)
    translated = (folder / source).read_text(encoding="utf-8")
    (folder / source).write_text(_with_steps_inlined(translated), encoding="utf-8")
    includes = ["-I", str(python_include), "-isystem", str(xsimd_include())]
    includes += _precompiled_header(compiler, simd, includes, cancel)
    command = [*compiler.command, *kernel_flags(compiler, design, simd), "-I", ".", *includes]
    shared = _shared_object(design, command, compiler, cancel)
    _run("the C++ compiler", [*command, source, *shared, "-o", module], folder, cancel)
    if not (folder / module).is_file():
        raise BuildError(
            f"{shlex.join(compiler.command)} wrote no module; set CXX to g++ or clang++"
        )
    return folder / module


def _shared_object(
    design: Design, command: list[str], compiler: Compiler, cancel: threading.Event | None
) -> list[str]:
    """What no model changes, compiled once. The first generated packages have no such part."""
    if _SHARED_SOURCE not in design.sources:
        return []
    sources, waiting = {}, [_SHARED_SOURCE]
    while waiting:
        name = waiting.pop()
        sources[name] = design.sources[name]
        waiting += set(re.findall(r'#include "(.*)"', sources[name])) - sources.keys()

    def make(folder: Path) -> None:
        for name, text in sources.items():
            (folder / name).write_text(text, encoding="utf-8")
        _run("the C++ compiler", [*command, "-c", _SHARED_SOURCE, "-o", "shared.o"], folder, cancel)

    key = cache.key_of(sources, command, compiler.identity, toolchain_identity())
    try:
        return [str(cache.publish(f"shared-{key}", make) / "shared.o")]
    except OSError:  # a cache that cannot be written
        return [_SHARED_SOURCE]


def _precompiled_header(
    compiler: Compiler, simd: str, includes: list[str], cancel: threading.Event | None
) -> list[str]:
    """The flags that make g++ use it. Clang's would not outlive the move into the cache."""
    if not compiler.is_plain_gcc:
        return []
    command = [*compiler.command, *_shared_flags(compiler, simd), *includes]
    key = cache.key_of(
        _SHARED_HEADER, command, compiler.identity, toolchain_identity(), sys.version
    )

    def make(folder: Path) -> None:
        (folder / "shared.hpp").write_text(_SHARED_HEADER, encoding="utf-8")
        _run("the C++ compiler", [*command, "-c", "shared.hpp"], folder, cancel)

    try:
        return ["-include", str(cache.publish(f"header-{key}", make) / "shared.hpp")]
    except (OSError, BuildError):  # it is large, and only saves time
        return []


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
