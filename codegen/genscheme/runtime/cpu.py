"""Which vector instructions this machine runs, and how many threads it offers."""

import os
import platform
from importlib import import_module

from ..errors import InputError

# From best to worst, with the features that each needs under NumPy's names.
_LEVELS = {
    "avx512": ("AVX512F", "AVX512CD", "AVX512DQ", "AVX512BW", "AVX512VL", "AVX2", "FMA3"),
    "avx2": ("AVX2", "FMA3"),
    "sse2": ("SSE2",),
    "neon": ("ASIMD",),
}


def supported_levels() -> list[str]:
    features = import_module("numpy._core._multiarray_umath").__cpu_features__
    levels = [level for level, needs in _LEVELS.items() if all(map(features.get, needs))]
    if not levels:
        raise InputError(f"kernels run on x86-64 and arm64, and this is {platform.machine()}")
    return levels


def simd_level() -> str:
    """The best level, or the one that GENSCHEME_SIMD names."""
    levels = supported_levels()
    wanted = os.environ.get("GENSCHEME_SIMD", "").strip().lower() or levels[0]
    if wanted not in levels:
        raise InputError(
            f"GENSCHEME_SIMD is {wanted!r}, which this processor does not run; "
            f"choose from {', '.join(levels)}, or unset it"
        )
    return wanted


def available_threads() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
