"""How far the kernels are from what the core can do. Needs Linux, AVX2 or AVX-512, and objdump.

Single-stepping a kernel counts the vector instructions that one step really runs. `core.cpp` times
each kind of instruction. The floor is the time of the busiest group of execution units.
"""

import ctypes
import os
import re
import signal
import subprocess
import tempfile
import time
from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import genscheme
from genscheme.core.cpu import simd_level
from genscheme.sampler import parts_of
from genscheme.toolchain.compiler import kernel_flags
from genscheme.toolchain.headers import TEMPLATES, xsimd_include
from genscheme.toolchain.tools import find_compiler

HERE = Path(__file__).parent
# The example, the scheme, the rule, Δt, and the steps that are traced.
CASES = [
    ("cosine", "euler", "metropolis", 0.01, 64),
    ("cosine", "hmc", "barker", 0.01, 64),
    ("cosine_mobility", "euler", "metropolis", 0.01, 64),
    ("quartic", "euler", "metropolis", 0.1, 64),
    ("muller_brown", "euler", "metropolis", 0.003, 64),
    ("egg_crate_mobility", "euler", "metropolis", 0.01, 64),
    ("oscillator_chain", "euler", "metropolis", 0.03, 2),
    ("logistic_regression", "euler", "metropolis", 0.003, 2),
]
REGISTER, WIDTH = {"avx512": ("zmm", 8), "avx2": ("ymm", 4)}[simd_level()]
TRACE_ME, PEEK_USER, SINGLE_STEP, INSTRUCTION_POINTER = 0, 3, 9, 16 * 8
KINDS = ("any", "multiply", "store", "divide", "root")

libc = ctypes.CDLL(None)
libc.ptrace.restype, libc.ptrace.argtypes = ctypes.c_long, [ctypes.c_long] * 4


def core_timings(design):
    compiler = find_compiler()
    flags = [flag for flag in kernel_flags(compiler, design, simd_level()) if flag != "-shared"]
    with tempfile.TemporaryDirectory() as folder:
        program, includes = Path(folder, "core"), [f"-I{TEMPLATES}", f"-I{xsimd_include()}"]
        sources = [HERE / "core.cpp", TEMPLATES / "gs_shared.cpp"]
        command = [*compiler.command, *flags, *includes, *sources, "-o", program]
        subprocess.run(command, check=True)
        lines = subprocess.check_output([program], text=True).splitlines()
    return {name: float(value) for name, value in map(str.split, lines)}


def kinds(instruction):
    name, _, operands = instruction.partition(" ")
    if REGISTER not in operands:
        return []
    if name.startswith(("vmov", "vbroadcast")):
        operands = operands.partition("#")[0].strip()
        return ["store"] if operands.endswith(")") else ["any"] if "{%k" in operands else []
    if name.startswith(("vdiv", "vsqrt")):
        return ["any", "divide" if name.startswith("vdiv") else "root"]
    return ["any", "multiply"] if name.startswith(("vf", "vmul")) else ["any"]


def count_instructions(kernel, advance):
    listing = subprocess.check_output(
        ["objdump", "-d", "--no-show-raw-insn", kernel.path], text=True
    )
    code = {int(at, 16): text for at, text in re.findall(r"^ +(\w+):\t(.*)", listing, re.M)}
    maps = Path("/proc/self/maps").read_text().splitlines()
    base = next(int(line.partition("-")[0], 16) for line in maps if kernel.path.name in line)
    if (child := os.fork()) == 0:
        libc.ptrace(TRACE_ME, 0, 0, 0)
        os.kill(os.getpid(), signal.SIGSTOP)
        advance()
        os._exit(0)
    visits = Counter()
    while os.WIFSTOPPED(os.waitpid(child, 0)[1]):
        visits[libc.ptrace(PEEK_USER, child, INSTRUCTION_POINTER, 0) - base] += 1
        libc.ptrace(SINGLE_STEP, child, 0, 0)
    counts = Counter()
    for address, times in visits.items():
        for kind in kinds(code.get(address, "")):
            counts[kind] += times / kernel.design.interleave
    return counts


def measure(dynamics, traced):
    """The best time of a step, and its instructions: those that twice the steps add."""
    lanes = dynamics.kernel.lanes
    state = dynamics.new_chains(np.tile(np.array(dynamics.model.start)[:, None], lanes))
    replace(dynamics, dt=dynamics.dt / 10).advance(state, 0, 1000)
    moments = np.zeros((3, len(dynamics.averaged), lanes))

    def advance(steps):
        began = time.perf_counter()
        dynamics.advance(state, 256, steps, moments=moments, measured=256)
        return 1e9 * (time.perf_counter() - began) / (steps * lanes)

    fewer, more = (
        count_instructions(dynamics.kernel, partial(advance, k * traced)) for k in (1, 2)
    )
    counts = {kind: (more[kind] - fewer[kind]) / traced for kind in KINDS}
    return min(advance(150 * traced) for _ in range(20)), counts


def main():
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    examples = HERE.parent / "examples"
    built = [parts_of(genscheme.build(examples / f"{c[0]}.py", *c[1:3]))[0] for c in CASES]
    cost = core_timings(built[0].kernel.design)
    for name in [key.removesuffix("/ours") for key in cost if key.endswith("/ours")]:
        print(f"{name}: {cost[f'{name}/xsimd'] / cost[f'{name}/ours']:.2f} times xsimd's speed")
    print("\nns for each instruction:", {kind: cost[kind] for kind in KINDS})
    print("\n| case | vector operations | of them multiplying | floor, ns | best time, ns |")
    print("|---" * 5 + "|")
    for dynamics, (name, scheme, _, dt, traced) in zip(built, CASES, strict=True):
        best, counts = measure(replace(dynamics, dt=dt), traced)
        busy = {kind: count * cost[kind] / WIDTH for kind, count in counts.items()}
        floor = max(busy["any"], busy["multiply"], busy["store"], busy["divide"] + busy["root"])
        cells = f"{counts['any']:,.0f} | {counts['multiply']:,.0f} | {floor:,.1f} | {best:,.1f}"
        print(f"| {name}, {scheme} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
