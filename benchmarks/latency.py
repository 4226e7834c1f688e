"""How long a user waits: builds, the start of sampling, and help. Wall time of the command."""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HERE = Path(__file__).absolute().parent
COSINE = HERE.parent / "examples" / "cosine.py"
COMMAND = Path(sys.executable).with_name("gen-scheme")
ONE_STEP = ["--dt", "0.01", "--steps", "1", "--warmup", "0"]
NUMBA = "from peers.with_numba import PEERS, np; PEERS['cosine'](np.ones((1, 1)), 0.1, 1, 0)"
TABLES = """
import numpy as np
from sympy import symbols
from genscheme import table
x, grid = symbols("x"), np.linspace(0, 1, 201)
wave = np.cos(2 * np.pi * grid)
V = table((grid, np.random.default_rng().uniform(1, 2) * wave), x, period=1)
M = table((grid, (1.5 + wave) ** 2 / 4), x, period=1)
period = 1
"""
MODEL = ("design-*", "kernel-*")
# The command, and what leaves the cache before it. Each finds the cache as the one before left it.
CASES = {
    "one scheme, from an empty cache": ([COMMAND, COSINE, "--scheme", "euler"], ("*",)),
    "one scheme, with the shared part cached": ([COMMAND, COSINE, "--scheme", "euler"], MODEL),
    "Numba, the same loop": ([sys.executable, "-c", NUMBA], ()),
    "the paper's four schemes": ([COMMAND, COSINE], MODEL),
    "the same, unchanged": ([COMMAND, COSINE], ()),
    "sample, one step, start to exit": ([COMMAND, "sample", COSINE, *ONE_STEP], ()),
    "geodesic on the varying M, as formulas": (
        [COMMAND, COSINE.with_stem("cosine_mobility"), "--scheme", "geodesic"],
        MODEL,
    ),
    "the same as two tables": ([COMMAND, "tables.py", "--scheme", "geodesic"], MODEL),
    "the same with new numbers": ([COMMAND, "tables.py", "--scheme", "geodesic"], ()),
    "--help": ([COMMAND, "--help"], ()),
}


def seconds(command, cleared, folder):
    for entry in [entry for pattern in cleared for entry in folder.glob(f"cache/*/{pattern}")]:
        shutil.rmtree(entry, ignore_errors=True)
    # Without stored bytecode, most of an unchanged build goes into compiling SymPy's sources.
    settings = {"GENSCHEME_CACHE": "cache", "PYTHONPATH": str(HERE), "PYTHONDONTWRITEBYTECODE": ""}
    began = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True, cwd=folder, env=os.environ | settings)
    return time.perf_counter() - began


if __name__ == "__main__":
    print("| command | seconds, median of 3 |\n|---|---|")
    with tempfile.TemporaryDirectory() as name:
        Path(name, "tables.py").write_text(TABLES)
        for label, case in CASES.items():
            median = statistics.median(seconds(*case, Path(name)) for _ in range(3))
            print(f"| {label} | {median:.2f} |", flush=True)
