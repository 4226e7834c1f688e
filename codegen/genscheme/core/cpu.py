"""Which vector instructions this machine runs."""

import os
import platform

import numpy as np

from .errors import InputError

# From best to worst, with the features that each needs: as NumPy names them from 2.4, and before.
_X86_LEVELS = {
    "avx512": ({"X86_V4"}, {"AVX512_SKX"}),
    "avx2": ({"X86_V3"}, {"AVX2", "FMA3"}),
}


def supported_levels() -> list[str]:
    machine = platform.machine()
    if machine.lower() in ("arm64", "aarch64"):
        return ["neon"]
    if machine.lower() not in ("x86_64", "amd64"):
        raise InputError(f"kernels run on x86-64 and arm64, and this is {machine}")
    report = np.show_config(mode="dicts").get("SIMD Extensions", {})
    features = {*report.get("baseline", ()), *report.get("found", ())}
    levels = [level for level, needs in _X86_LEVELS.items() if any(map(features.issuperset, needs))]
    return [*levels, "sse2"]


def requested_level() -> str | None:
    """The level that GENSCHEME_SIMD names, if it is set."""
    wanted = os.environ.get("GENSCHEME_SIMD", "").strip().lower()
    if wanted and wanted not in supported_levels():
        raise InputError(
            f"GENSCHEME_SIMD is {wanted!r}, which this processor does not run; "
            f"choose from {', '.join(supported_levels())}, or unset it"
        )
    return wanted or None


def simd_level() -> str:
    return requested_level() or supported_levels()[0]
