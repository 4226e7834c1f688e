"""How far the cosine kernels are from what the core can do. Needs Linux, AVX-512 and objdump.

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
from pathlib import Path

import numpy as np

import genscheme
from genscheme.toolchain.compiler import kernel_flags
from genscheme.toolchain.headers import TEMPLATES, xsimd_include
from genscheme.toolchain.tools import find_compiler

HERE = Path(__file__).parent
CASES = [
    ("euler", "metropolis"),
    ("hmc", "barker"),
    ("modified", "metropolis"),
    ("midpoint", "barker"),
]
TRACE_ME, PEEK_USER, SINGLE_STEP, INSTRUCTION_POINTER = 0, 3, 9, 16 * 8
STEPS = 256

libc = ctypes.CDLL(None)
libc.ptrace.restype, libc.ptrace.argtypes = ctypes.c_long, [ctypes.c_long] * 4


def core_timings(design):
    compiler = find_compiler()
    flags = [flag for flag in kernel_flags(compiler, design, "avx512") if flag != "-shared"]
    with tempfile.TemporaryDirectory() as folder:
        program, includes = Path(folder, "core"), [f"-I{TEMPLATES}", f"-I{xsimd_include()}"]
        command = [*compiler.command, *flags, *includes, HERE / "core.cpp", "-o", program]
        subprocess.run(command, check=True)
        lines = subprocess.check_output([program], text=True).splitlines()
    return {name: float(value) for name, value in map(str.split, lines)}


def kinds(instruction):
    name, _, operands = instruction.partition(" ")
    if "zmm" not in operands:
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
            counts[kind] += times / (STEPS * kernel.design.interleave)
    return counts


def measure(dynamics):
    lanes = dynamics.kernel.lanes
    state, moments = dynamics.new_chains(np.full((1, lanes), 0.5)), np.zeros((3, 2, lanes))

    def advance(steps=STEPS):
        began = time.perf_counter()
        dynamics.advance(state, STEPS, steps, moments=moments, measured=STEPS)
        return 1e9 * (time.perf_counter() - began) / (steps * lanes)

    return min(advance(50_000) for _ in range(50)), count_instructions(dynamics.kernel, advance)


def main():
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    samplers = [genscheme.build(HERE.parent / "examples" / "cosine.py", *case) for case in CASES]
    cost = core_timings(samplers[0]._dynamics.kernel.design)
    for name in [key.removesuffix("/ours") for key in cost if key.endswith("/ours")]:
        print(f"{name}: {cost[f'{name}/xsimd'] / cost[f'{name}/ours']:.2f} times xsimd's speed")
    print("\nns for each instruction:", {key: ns for key, ns in cost.items() if "/" not in key})
    print(
        "\n| scheme | vector operations | of them multiplying | floor, ns | best time, ns | ratio |"
    )
    print("|---" * 6 + "|")
    for sampler in samplers:
        best, counts = measure(replace(sampler._dynamics, dt=0.01))
        busy = {kind: count * cost[kind] / 8 for kind, count in counts.items()}
        floor = max(busy["any"], busy["multiply"], busy["store"], busy["divide"] + busy["root"])
        cells = f"{counts['any']:.0f} | {counts['multiply']:.0f} | {floor:.1f} | {best:.1f}"
        print(f"| {sampler.scheme}, {sampler.rule} | {cells} | {best / floor:.1f} |")


if __name__ == "__main__":
    main()
