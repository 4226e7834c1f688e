"""Measures what docs/long-runs.md promises, through the command line.

    python benchmarks/long_runs.py kills     20 SIGKILLs of each command, against an unbroken run
    python benchmarks/long_runs.py stop      seconds from Ctrl-C or SIGTERM to the exit
    python benchmarks/long_runs.py cluster   two one-thread workers against two local threads
    python benchmarks/long_runs.py memory    peak memory while a 4 GB trajectory is written

Each exits with 1 if it misses its target.
"""

import argparse
import filecmp
import json
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir
from dataclasses import dataclass
from pathlib import Path

import numpy as np

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
EGG_CRATE, COSINE = EXAMPLES / "egg_crate_mobility.py", EXAMPLES / "cosine.py"
CHECKPOINT = Path("run.ckpt")
KILLS = 20

# Each takes several seconds.
JOBS = {
    "sample": ["sample", EGG_CRATE, "--steps=1e6", "--thin=200", "--output=draws.npy"],
    "rejection": ["rejection", EGG_CRATE, "--steps=1e4"],
    "strong-error": ["strong-error", EGG_CRATE, "--realizations=8192"],
    "diffusion": ["diffusion", COSINE, "--tol=7e-4"],
}


@dataclass
class Outcome:
    result: dict
    seconds: float
    cpu_seconds: float
    peak_bytes: int


def start(*options: object) -> subprocess.Popen[bytes]:
    command = [sys.executable, "-m", "genscheme", *map(str, options), "--seed=1", "--json"]
    with Path("out").open("wb") as out, Path("err").open("wb") as err:
        return subprocess.Popen(
            command,
            stdout=out,
            stderr=err,
            # A shell starts its background jobs with Ctrl-C ignored.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )


def run(*options: object) -> Outcome:
    began, process = time.perf_counter(), start(*options)
    _, process.returncode, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - began
    if process.returncode:
        raise SystemExit(Path("err").read_text())
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Outcome(
        json.loads(Path("out").read_text()), seconds, usage.ru_utime + usage.ru_stime, peak
    )


def start_and_await_a_save(*options: object) -> subprocess.Popen[bytes]:
    def stamp() -> int:
        return CHECKPOINT.stat().st_mtime_ns if CHECKPOINT.exists() else 0

    before, process = stamp(), start(*options, "--checkpoint", CHECKPOINT)
    while stamp() == before and process.poll() is None:
        time.sleep(0.005)
    return process


def forget_checkpoint() -> None:
    for path in Path().glob(f"{CHECKPOINT}*"):
        path.unlink()


def kills(_: argparse.Namespace) -> bool:
    moments, verdicts = random.Random(), []
    for name, job in JOBS.items():
        unbroken = run(*job, "--checkpoint", CHECKPOINT)
        overhead = run(*job, "--checkpoint", CHECKPOINT).seconds
        forget_checkpoint()
        work, landed = run(*job).seconds - overhead, 0
        if name == "sample":
            Path("draws.npy").rename("unbroken.npy")
        while landed < KILLS:
            process = start_and_await_a_save(*job, "--checkpoint-every=0.05")
            time.sleep(moments.uniform(0, 1.5 * max(work, 1) / KILLS))
            process.kill()
            if process.wait() != -signal.SIGKILL:
                break
            landed += 1
        same = run(*job, "--checkpoint", CHECKPOINT).result == unbroken.result
        same &= name != "sample" or filecmp.cmp("draws.npy", "unbroken.npy", shallow=False)
        print(f"{name}: killed {landed} times in {work:.0f} s of work; identical: {same}")
        verdicts.append(same and landed == KILLS)
        forget_checkpoint()
    return all(verdicts)


def stop(_: argparse.Namespace) -> bool:
    endless = {
        "sample": ["sample", EGG_CRATE, "--steps=1e12", "--warmup=0"],
        "rejection": ["rejection", EGG_CRATE, "--steps=1e12"],
        "strong-error": ["strong-error", EGG_CRATE, "--realizations=1e12"],
        "diffusion": ["diffusion", COSINE, "--steps=1e12"],
        "sample --workers 2": ["sample", EGG_CRATE, "--steps=1e12", "--warmup=0", "--workers=2"],
    }
    verdicts = []
    for name, job in endless.items():
        for number in (signal.SIGINT, signal.SIGTERM):
            process = start_and_await_a_save(*job)
            time.sleep(random.uniform(3, 4))
            began = time.perf_counter()
            process.send_signal(number)
            status, seconds = process.wait(), time.perf_counter() - began
            rows = len(json.loads(Path("out").read_text() or "{}").get("results", []))
            print(f"{name}, {number.name}: {seconds:.2f} s, status {status}, {rows} rows so far")
            verdicts.append(seconds < 1 and status == 130 and rows > 0)
        forget_checkpoint()
    return all(verdicts)


def cluster(arguments: argparse.Namespace) -> bool:
    job = ["sample", EGG_CRATE, "--dt=0.01", "--warmup=0", "--threads=2"]
    run(*job, "--steps=1")
    overhead, trial = run(*job, "--steps=1").seconds, 4_000_000
    steps = round(trial * arguments.seconds / (run(*job, f"--steps={trial}").seconds - overhead))
    local, spread = run(*job, f"--steps={steps}"), run(*job, f"--steps={steps}", "--workers=2")
    for name, outcome in (("two threads", local), ("two workers", spread)):
        print(f"{name}: {outcome.seconds:.1f} s, {outcome.cpu_seconds:.1f} s of CPU")
    ratio, same = local.seconds / spread.seconds, local.result == spread.result
    print(f"{steps:,} steps of 256 chains; identical: {same}")
    print(f"the workers reach {ratio:.0%} of the threads' speed, with the cluster's start counted")
    return same and ratio >= 0.85


def chain_means(path: Path) -> list[float]:
    if path.suffix == ".nc":
        import h5netcdf

        with h5netcdf.File(path) as file:
            q = file["posterior"]["q"]
            return [q[chain].mean() for chain in range(q.shape[0])]
    positions = np.load(path, mmap_mode="r")
    return list((positions["positions"] if path.suffix == ".npz" else positions).mean(axis=(1, 2)))


def memory(_: argparse.Namespace) -> bool:
    job = ["sample", COSINE, "--dt=0.01"]
    run(*job, "--steps=1")
    verdicts = []
    for options in (["a.npy"], ["a.nc", "--checkpoint", CHECKPOINT], ["a.npz"]):
        outcome, path = run(*job, "--steps=2e6", "--output", *options), Path(str(options[0]))
        # In a process of its own, since a child's peak starts from the size of its parent.
        with ProcessPoolExecutor(1) as pool:
            mean = np.mean(pool.submit(chain_means, path).result())
        (reported,) = (row["value"] for row in outcome.result["results"] if row["quantity"] == "q")
        print(
            f"--output {' '.join(map(str, options))}: {path.stat().st_size / 1e9:.2f} GB in "
            f"{outcome.seconds:.0f} s, peak {outcome.peak_bytes / 1e6:.0f} MB; the mean of the "
            f"file differs from the kernel's by {abs(mean - reported):.0e}"
        )
        verdicts.append(outcome.peak_bytes < 500e6 and abs(mean - reported) < 1e-10)
        path.unlink()
        forget_checkpoint()
    return all(verdicts)


def main() -> int:
    parts = {part.__name__: part for part in (kills, stop, cluster, memory)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", choices=parts)
    parser.add_argument("--seconds", type=float, default=60, help="the length of the cluster's job")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        return 0 if parts[arguments.part](arguments) else 1


if __name__ == "__main__":
    sys.exit(main())
