"""Build time, memory and step time as models grow. Run: python benchmarks/scaling.py [CASE ...]

Each case runs in a fresh process with an empty cache. Memory is the peak of that process plus
the peak of its largest child, the compiler.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

EXAMPLES = Path(__file__).parents[1] / "examples"
CHAINS = 64


def nested(depth: int) -> str:
    return f"""
from sympy import cos, pi, sin, symbols
V = q = symbols("q")
for _ in range({depth}):
    V = sin(V) + cos(V)
period = 2 * pi
"""


def resized(example: str, old: str, new: str) -> str:
    source = (EXAMPLES / f"{example}.py").read_text(encoding="utf-8")
    if old not in source:
        raise SystemExit(f"examples/{example}.py no longer contains {old!r}")
    return source.replace(old, new)


def chain(n: int) -> str:
    return resized("oscillator_chain", "n = 100", f"n = {n}")


def regression(rows: int) -> str:
    return resized("logistic_regression", "columns = 1000,", f"columns = {rows},")


# Name -> (model file, scheme, Δt, steps to time).
CASES = {
    "nested-15": (nested(15), "modified", 0.01, 200_000),
    "chain-100": (chain(100), "hmc", 0.02, 50_000),
    "chain-1000": (chain(1000), "hmc", 0.01, 5000),
    "regression-1000": (regression(1000), "euler", 1e-3, 10_000),
    "regression-10000": (regression(10_000), "euler", 1e-4, 1000),
}


def processor_seconds() -> float:
    return sum(os.times()[:4])


def measure(name: str, folder: Path) -> dict[str, float]:
    source, scheme, dt, steps = CASES[name]
    path = folder / "model.py"
    path.write_text(source, encoding="utf-8")
    started, used = time.perf_counter(), processor_seconds()
    import genscheme

    model = genscheme.load(path)
    loaded = time.perf_counter()
    sampler = genscheme.build(model, scheme)
    built, used = time.perf_counter(), processor_seconds() - used

    def seconds(count: int) -> float:
        before = time.process_time()
        sampler.sample(dt, count, CHAINS, warmup=0, seed=1, store=False, threads=1)
        return time.process_time() - before

    # The difference leaves out what a run costs whatever its length.
    stepping = min(seconds(2 * steps) for _ in range(2)) - min(seconds(steps) for _ in range(2))
    whose = (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    peak = sum(resource.getrusage(who).ru_maxrss for who in whose)
    return {
        "load s": loaded - started,
        "total s": built - started,
        "CPU s": used,
        "peak MB": peak / (1e6 if sys.platform == "darwin" else 1e3),
        "µs/step": 1e6 * stepping / (steps * CHAINS),
    }


def main(arguments: list[str]) -> None:
    if arguments[:1] == ["--child"]:
        print(json.dumps(measure(arguments[1], Path(arguments[2]))))
        return
    if unknown := set(arguments) - set(CASES):
        raise SystemExit(f"no case {', '.join(sorted(unknown))}; choose from {', '.join(CASES)}")
    for number, name in enumerate(arguments or CASES):
        with tempfile.TemporaryDirectory() as folder:
            child = subprocess.run(
                [sys.executable, "-W", "ignore", __file__, "--child", name, folder],
                env=os.environ | {"GENSCHEME_CACHE": str(Path(folder) / "cache")},
                stdout=subprocess.PIPE,
                check=True,
            )
        row = json.loads(child.stdout)
        if number == 0:
            print(f"{'case':18}{'scheme':10}" + "".join(f"{column:>10}" for column in row))
        cells = "".join(f"{value:10.3g}" for value in row.values())
        print(f"{name:18}{CASES[name][1]:10}{cells}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
