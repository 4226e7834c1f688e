"""How often `sample` warns, and how often its 95% intervals hold when it does not.

python benchmarks/sample_calibration.py [SEEDS [NAME ...]]
"""

import math
import sys
import warnings
from collections import Counter
from functools import cache

from sympy import Abs, cos, exp, log, pi, symbols

import genscheme

x, y, a, b, c = symbols("x y a b c")
z = symbols("z:10")


def mixture(q):
    """Weight a at 1 along the first axis, and the rest at b on the diagonal, with width c."""
    near = ((q[0] - 1) ** 2 + sum(u**2 for u in q[1:])) * 2
    far = sum((u - b) ** 2 for u in q) / (2 * c**2)
    V = -log(a * 2 ** len(q) * exp(-near) + (1 - a) / c ** len(q) * exp(-far))
    return {"V": V, "q": q, "parameters": {a: 0.3, b: 9, c: 0.5}}


FAMILIES = {
    "student": {
        "V": (a + 1) / 2 * log(1 + x**2 / a),
        "parameters": {a: 3},
        "observables": {"f": x**2},
    },
    "pareto": {
        "V": (a + 1) * log(1 + exp(x)) - x,
        "parameters": {a: 3},
        "observables": {"f": exp(x)},
    },
    "normal": {"V": x**2 / 2, "parameters": {a: 1}, "observables": {"f": exp(a * x)}},
    "funnel": {
        "V": x**2 / (2 * a**2) + y**2 * exp(-x) / 2 + x / 2,
        "q": [x, y],
        "parameters": {a: 3},
    },
    "wells": mixture([x]),
    "wells10": mixture(z),
    "ring": {
        "V": a * cos(4 * pi * x) + b * cos(2 * pi * x),
        "period": 1,
        "parameters": {a: 1, b: 0},
    },
    "pole": {
        "V": x**2 / 2
        + a / (x - 1) ** 2
        - b * log(Abs(x - 1))
        + c * ((x - 1) ** -12 - (x - 1) ** -6),
        "parameters": {a: 0, b: 0, c: 0},
        "start": 2.1,
    },
    "wall": {"V": x - log(x), "start": 1},
    "steep": {"V": exp(exp(x)) - x},
    "point": {
        "V": (x**2 + y**2) / 2 + a / (x**2 + y**2),
        "q": [x, y],
        "parameters": {a: 0.1},
        "start": 1,
    },
}
# Name: family, parameters, quantity, its mean. A mean of None does not exist, or is not meant.
CASES = {
    "Student, ν = 30": ("student", {a: 30}, "f", 30 / 28),
    "Student, ν = 10": ("student", {a: 10}, "f", 10 / 8),
    "Student, ν = 6": ("student", {a: 6}, "f", 6 / 4),
    "Student, ν = 5": ("student", {a: 5}, "f", 5 / 3),
    "Student, ν = 4": ("student", {a: 4}, "f", 2),
    "Student, ν = 3": ("student", {a: 3}, "f", 3),
    "Cauchy": ("student", {a: 1}, "x", None),
    "Pareto through its logarithm, index 4": ("pareto", {a: 4}, "f", 1 / 3),
    "Pareto through its logarithm, index 1.5": ("pareto", {a: 1.5}, "f", 2),
    "log-normal, σ = 1": ("normal", {a: 1}, "f", math.exp(0.5)),
    "log-normal, σ = 2": ("normal", {a: 2}, "f", math.exp(2)),
    "log-normal, σ = 3": ("normal", {a: 3}, "f", math.exp(4.5)),
    "log-normal, σ = 4": ("normal", {a: 4}, "f", math.exp(8)),
    "funnel, σ = 0.5": ("funnel", {a: 0.5}, "x", 0),
    "funnel, σ = 1.5": ("funnel", {a: 1.5}, "x", 0),
    "funnel, σ = 3": ("funnel", {a: 3}, "x", 0),
    "wells, near": ("wells", {b: 3}, "x", 2.4),
    "wells, far": ("wells", {}, "x", 6.6),
    "wells, very far": ("wells", {b: -200}, "x", -139.7),
    "wells, one narrow": ("wells", {b: 3, c: 0.005}, "x", 2.4),
    "wells, one of 0.1%": ("wells", {a: 0.999}, "x", 1.008),
    "wells, one of 0.1%, near": ("wells", {a: 0.999, b: 3.5}, "x", 1.0025),
    "wells, one of no weight": ("wells", {a: 1 - 1e-9}, "x", 1),
    "wells, the start's of no weight": ("wells", {a: 1e-9}, "x", 9),
    "wells, d = 10": ("wells10", {b: 4}, "z0", 3.1),
    "periodic wells, low barrier": ("ring", {}, "x", 0.5),
    "periodic wells, high barrier": ("ring", {a: 12}, "x", 0.5),
    "steep wall": ("wall", {}, "V", 1.5772156649),
    "double exponential": ("steep", {}, "x", -1.259614),
    "pole 1/x²": ("pole", {a: 0.1}, "x", None),
    "pole log": ("pole", {b: 1}, "x", None),
    "pole Lennard-Jones": ("pole", {c: 4}, "x", 2.286321),
    "point pole, d = 2": ("point", {}, "x", 0),
}


@cache
def sampler(family):
    return genscheme.build(genscheme.Model(**FAMILIES[family]))


def main(seeds=40, *chosen):
    warnings.simplefilter("ignore", genscheme.GenSchemeWarning)
    for name, (family, parameters, quantity, mean) in CASES.items():
        if chosen and not any(word in name for word in chosen):
            continue
        one = sampler(family).with_values(parameters=parameters)
        runs = [one.sample(seed=seed, store=False, threads=1) for seed in range(int(seeds))]
        holds = [
            mean is not None
            and abs(run.means[quantity].value - mean) <= 1.96 * run.means[quantity].stderr
            for run in runs
        ]
        quiet = [held for held, run in zip(holds, runs, strict=True) if not run.warnings]
        said = Counter(" ".join(text.split()[1:5]) for run in runs for text in run.warnings)
        print(
            f"{name}: {len(runs) - len(quiet)} of {len(runs)} warn; {sum(holds)} hold, "
            f"{sum(quiet)} of the {len(quiet)} quiet ones {dict(said)}",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
