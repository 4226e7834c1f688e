"""Other instruction sets and compilers. `make test-simd` runs all kernel tests under each."""

import platform
import shutil
import subprocess
import sys
import sysconfig

import numpy as np
import pytest

import genscheme
from genscheme.core.cpu import simd_level, supported_levels
from genscheme.toolchain.compiler import kernel_flags
from genscheme.toolchain.headers import xsimd_include
from genscheme.toolchain.tools import Compiler
from support import MODELS, assert_within_errors, reference_model, reference_sampler


@pytest.mark.parametrize(
    ("variable", "value"),
    [("GENSCHEME_SIMD", "sse2"), ("GENSCHEME_SIMD", "avx2"), ("CXX", "clang++")],
)
def test_another_build_samples_the_same(variable, value, monkeypatch):
    if value not in supported_levels() and not shutil.which(value):
        pytest.skip(f"no {value} here")
    options = {"dt": 0.03, "steps": 3000, "chains": 70, "seed": 1}
    usual, usual_level = reference_sampler("egg_crate_mobility", "hmc", "barker"), simd_level()
    monkeypatch.setenv(variable, value)
    other = genscheme.build(reference_model("egg_crate_mobility"), "hmc", "barker")
    run = other.sample(**options)
    assert_within_errors(run.means["V"], MODELS["egg_crate_mobility"]["mean_V"])
    if "sse2" not in (usual_level, simd_level()):  # which has no fused multiply-add
        assert np.array_equal(run.positions, usual.sample(**options).positions)


@pytest.mark.skipif(
    platform.machine() != "x86_64" or not shutil.which("aarch64-linux-gnu-g++"),
    reason="needs an arm64 cross-compiler",
)
def test_a_kernel_cross_compiles_for_arm64(tmp_path):
    design = reference_sampler("egg_crate", "midpoint")._dynamics.kernel.design
    for name, text in design.sources.items():
        (tmp_path / name).write_text(text)
    subprocess.run([sys.executable, "-m", "cython", "-+", "midpoint.pyx"], cwd=tmp_path, check=True)
    compiler = Compiler(("aarch64-linux-gnu-g++",), "g++")
    # Debian's pyconfig.h picks a header by architecture; the two agree on all that a kernel uses.
    headers = [".", str(xsimd_include()), sysconfig.get_paths()["include"]]
    (tmp_path / "aarch64-linux-gnu").symlink_to("/usr/include/x86_64-linux-gnu")
    command = [
        *compiler.command,
        *kernel_flags(compiler, design, "neon"),
        *(f"-I{h}" for h in headers),
    ]
    subprocess.run([*command, "midpoint.cpp", "-o", "kernel.so"], cwd=tmp_path, check=True)
    assert (tmp_path / "kernel.so").read_bytes()[18:20] == b"\xb7\x00"  # ELF's code for AArch64
