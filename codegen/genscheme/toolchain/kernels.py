"""From a design to a checked kernel on this machine. Imports no SymPy."""

import copyreg
import threading
from dataclasses import replace
from pathlib import Path
from typing import Any

from genscheme.core.cpu import simd_level
from genscheme.kernel.design import Design
from genscheme.kernel.module import Kernel
from genscheme.kernel.self_check import check_kernel

from . import cache
from .compiler import compile_module, kernel_flags
from .narrowing import NarrowingKernel
from .tools import find_compiler, module_suffix, toolchain_identity

_CHECKED: dict[tuple[Path, str], Kernel] = {}


def compiled(design: Design, cancel: threading.Event | None = None, simd: str = "") -> Path:
    """The design's module for this processor, from the cache or from the compiler."""
    compiler, simd = find_compiler(), simd or simd_level()
    flags = kernel_flags(compiler, design, simd)
    key = cache.key_of(design.sources, flags, simd, compiler.identity, toolchain_identity())
    # With the key in the module's name, an edited model never runs code that is already loaded.
    name = f"{design.stem}_{key[:16]}"

    def make(folder: Path) -> None:
        module = compile_module(design, name, folder, compiler, simd, cancel)
        for path in folder.iterdir():
            if path != module:
                path.unlink()

    return cache.obtain(f"kernel-{key}", make) / (name + module_suffix())


def checked(design: Design, module: Path, simd: str) -> Kernel:
    """One module serves all data, and is checked with each."""
    kernel = _CHECKED.get((module, design.scheme))
    known = kernel and (kernel.design.record, kernel.design.buffers)
    if kernel is None or known != (design.record, design.buffers) or not module.exists():
        kernel = NarrowingKernel(design, module, simd, _narrow)
        check_kernel(kernel)
        _CHECKED[module, design.scheme] = kernel
    return kernel


def _narrow(design: Design, simd: str, cancel: threading.Event) -> Kernel:
    design = replace(design, interleave=1)
    kernel = Kernel(design, compiled(design, cancel, simd), simd)
    check_kernel(kernel)
    return kernel


def kernel_for(design: Design) -> Kernel:
    return checked(design, compiled(design), simd_level())


def _pickled(kernel: Kernel) -> Any:
    """Another process builds the design for its own processor."""
    return kernel_for, (kernel.design,)


copyreg.pickle(NarrowingKernel, _pickled)
