"""Times `gen-scheme verify` in fresh processes. No proof is ever cached.

python benchmarks/verification.py
"""

import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

EXAMPLES = Path(__file__).parents[1] / "examples"
RUNS = 3
VERIFY = (
    "import sys; from genscheme.cli.main import main; sys.exit(main(['verify', *sys.argv[1:]]))"
)
CASES = {
    "imports alone": ["import genscheme.verify.api"],
    "the paper's four schemes, d = 1 to 4": [VERIFY, "--scheme", "euler,modified,midpoint,hmc"],
    "all schemes, d = 1 to 4": [VERIFY],
    "those that allow a varying M, d = 1 to 3": [VERIFY, "--mobility"],
    "all on cosine.py, with constants": [VERIFY, str(EXAMPLES / "cosine.py")],
    "all on muller_brown.py, with constants": [VERIFY, str(EXAMPLES / "muller_brown.py")],
}


def seconds(arguments: list[str]) -> tuple[float, float]:
    """Wall and CPU time of one process."""
    start, before = time.perf_counter(), os.times()
    subprocess.run([sys.executable, "-c", *arguments], check=True, capture_output=True)
    after = os.times()
    cpu = after.children_user + after.children_system
    return time.perf_counter() - start, cpu - before.children_user - before.children_system


def main() -> None:
    print(f"{f'median of {RUNS} runs':48} wall s   CPU s")
    for label, arguments in CASES.items():
        wall, cpu = zip(*(seconds(arguments) for _ in range(RUNS)), strict=True)
        print(f"{label:48} {statistics.median(wall):6.1f}  {statistics.median(cpu):6.1f}")


if __name__ == "__main__":
    main()
