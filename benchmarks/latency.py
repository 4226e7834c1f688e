"""How long a user waits: cold builds, the start of sampling, and help. Wall time of the command."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

COSINE = Path(__file__).absolute().parents[1] / "examples" / "cosine.py"
COMMAND = Path(sys.executable).with_name("gen-scheme")
ONE_STEP = ["--dt", "0.01", "--steps", "1", "--warmup", "0"]
# In this order, so that each finds the cache as the one before left it.
CASES = {
    "one scheme, from cold": ([COSINE, "--scheme", "euler"], True),
    "the paper's four schemes, from cold": ([COSINE], True),
    "the same, unchanged": ([COSINE], False),
    "sample, one step, start to exit": (["sample", COSINE, *ONE_STEP], False),
    "--help": (["--help"], False),
}


def seconds(arguments, cold, folder):
    options = {"cwd": folder, "env": {**os.environ, "GENSCHEME_CACHE": folder}}
    if cold:
        subprocess.run([COMMAND, "cache", "clear"], check=True, capture_output=True, **options)
    began = time.perf_counter()
    subprocess.run([COMMAND, *arguments], check=True, capture_output=True, **options)
    return time.perf_counter() - began


if __name__ == "__main__":
    print("| command | seconds, median of 3 |\n|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for label, case in CASES.items():
            median = statistics.median(seconds(*case, folder) for _ in range(3))
            print(f"| {label} | {median:.2f} |", flush=True)
