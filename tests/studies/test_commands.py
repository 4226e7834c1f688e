"""The three commands: their JSON, files and plots, and their use without SymPy."""

import csv
import json
import pickle
import subprocess
import sys

import pytest

from genscheme import Estimate
from support import EXAMPLES, MODELS, reference_sampler

QUICK = {
    "rejection": ["--rule", "metropolis,barker", "--steps", 100, "--chains", 256],
    "strong-error": ["--dt", "0.02,0.01", "--realizations", 256],
    "diffusion": ["--dt", "0.004,0.002", "--steps", 5000],
}
LEGENDS = {"rejection": "predicted", "strong-error": "slope", "diffusion": "window used"}


@pytest.mark.parametrize("command", QUICK)
def test_json_csv_text_and_plot_tell_the_same_results(cli, tmp_path, command):
    arguments = [command, EXAMPLES / "cosine.py", *QUICK[command], "--seed", 1]
    printed = cli(*arguments, "--json", "-o", "out.csv", "--plot", "out.svg").json
    assert printed == json.loads((tmp_path / "out.csv.json").read_text())
    assert (printed["seed"], printed["settings"]["model"]) == (1, "cosine")
    with (tmp_path / "out.csv").open() as file:
        for row, line in zip(printed["results"], csv.DictReader(file), strict=True):
            assert {"scheme", "rule", "dt", "quantity", "value", "stderr"} <= row.keys()
            assert (line["quantity"], float(line["value"])) == (row["quantity"], row["value"])
    assert LEGENDS[command] in (tmp_path / "out.svg").read_text()
    first = printed["results"][0]
    assert str(Estimate(first["value"], first["stderr"])) in cli(*arguments).out


def test_diffusion_by_default_extrapolates_the_best_scheme_beside_the_exact_value(cli):
    outcome = cli("diffusion", EXAMPLES / "cosine.py", "--seed", 2, "--json", "--quiet")
    answer, exact = outcome.json["answer"], outcome.json["results"][-1]
    assert (answer["scheme"], answer["rule"], answer["dt"]) == ("hmc", "barker", 0)
    assert (exact["method"], exact["dt"]) == ("exact", 0)
    assert abs(answer["value"] - MODELS["cosine"]["D"]) < 4.5 * answer["stderr"] < 0.005
    assert outcome.err == ""


def test_a_sampler_is_studied_without_sympy():
    script = """
import pickle, sys, genscheme
sampler = pickle.load(sys.stdin.buffer)
print(genscheme.rejection(sampler, steps=100, seed=1).slopes[0].order)
print(genscheme.strong_error(sampler, dt=0.01, realizations=64, seed=1).slopes[0].order)
print(round(genscheme.diffusion(sampler, dt=0.01, steps=2000, seed=1).exact, 5))
print("sympy" in sys.modules)
"""
    sampler = pickle.dumps(reference_sampler("cosine"))
    run = subprocess.run([sys.executable, "-c", script], input=sampler, capture_output=True)
    assert run.stdout.split() == [b"3/2", b"3/4", b"0.62386", b"False"], run.stderr
