import csv
import json
import subprocess
import sys

import numpy as np
import pytest

from support import EXAMPLES, MODELS

COSINE = EXAMPLES / "cosine.py"
EGG_CRATE = EXAMPLES / "egg_crate_mobility.py"


def test_a_file_alone_builds_the_schemes_that_apply(cli, tmp_path):
    result = cli(EGG_CRATE, "--json").json
    keys = ("scheme", "rule", "verified", "alpha_order", "bias_order")
    assert [tuple(row[key] for key in keys) for row in result["results"]] == [
        ("euler", "metropolis", True, "1/2", "1/2"),
        ("euler", "barker", True, "1/2", "1"),
        ("hmc", "metropolis", True, "1/2", "1/2"),
        ("hmc", "barker", True, "1/2", "1"),
        ("geodesic", "metropolis", True, "3/2", "3/2"),
        ("geodesic", "barker", True, "3/2", "2"),
    ]
    assert list(result["skipped"]) == ["modified", "midpoint"]
    assert (tmp_path / "generated" / "egg_crate_mobility" / "hmc.pyx").exists()


@pytest.mark.filterwarnings("ignore::genscheme.GenSchemeWarning")
def test_the_printed_python_lines_run(cli, tmp_path):
    text = cli(COSINE, "--scheme", "hmc", "--out", "it's here").out
    script = "\n".join(line.strip() for line in text.partition("or in Python:")[2].splitlines())
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert "hmc with metropolis" in output


def test_sample_reports_rows_for_every_combination(cli):
    options = ["--scheme", "mala,hmc", "--rule", "barker", "--dt", "0.01,0.03", "--steps", "3e3"]
    result = cli("sample", EGG_CRATE, *options, "--seed", 5, "--json").json
    assert result["seed"] == 5
    rows = [row for row in result["results"] if row["quantity"] == "V"]
    pairs = [(scheme, dt) for scheme in ("euler", "hmc") for dt in (0.01, 0.03)]
    assert [(row["scheme"], row["dt"]) for row in rows] == pairs
    for row in rows:
        assert abs(row["value"] - MODELS["egg_crate_mobility"]["mean_V"]) < 4.5 * row["stderr"]
    assert {row["quantity"] for row in result["results"]} == {"rejection", "V", "x", "y"}


def test_a_random_seed_is_reported_and_repeats_the_run(cli):
    first = cli("sample", COSINE, "--steps", 500, "--json").json
    assert cli("sample", COSINE, "--steps", 500, "--seed", first["seed"], "--json").json == first


def test_one_step_of_one_chain_is_still_strict_json(cli):
    result = cli("sample", COSINE, "--dt", 0.01, "--steps", 1, "--chains", 1, "--json").json
    assert result["results"][1]["stderr"] is None


def test_files_and_plots_hold_the_draws_under_any_name(cli, tmp_path):
    name = '=1+$\\a{", b$'
    source = f"from sympy import *\nq = Symbol({name!r})\nV = cos(2*pi*q)\nperiod = 1\nprint('hi')"
    (tmp_path / "2d well.py").write_text(source)
    options = ["sample", "2d well.py", "--dt", 0.01, "--steps", 100, "--chains", 3, "--seed", 1]
    printed = cli(*options, "--thin", 5, "--output", "a.npz", "--plot", "a.svg", "--json").json
    assert cli(*options, "--thin", 5, "--output", "a.csv").status == 0
    with np.load(tmp_path / "a.npz") as stored:
        positions, record = stored["positions"], json.loads(str(stored["record"]))
    assert positions.shape == (3, 20, 1)
    assert record["results"] == printed["results"]
    with (tmp_path / "a.csv").open() as file:
        header, *rows = csv.reader(file)
    assert header == ["chain", "draw", f"'{name}"]
    assert [float(row[2]) for row in rows] == positions.ravel().tolist()
    assert "exact" in (tmp_path / "a.svg").read_text()


def test_warnings_go_to_standard_error(cli):
    outcome = cli("sample", COSINE, "--dt", 1e-7, "--steps", 200, "--seed", 1)
    assert outcome.status == 0
    assert "warning: the chains have not mixed" in outcome.err
    assert "R-hat" in outcome.out
    assert "warning" not in outcome.out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["missing.py"], "missing.py"),
        (["sample", "missing.py"], "missing.py"),
        (["smaple", COSINE], "did you mean sample"),
        ([COSINE, "--scheme", "hcm"], "did you mean hmc"),
        ([EGG_CRATE, "--scheme", "modified"], "needs a constant M"),
        (["sample", COSINE, "--rule", "gidas"], "gidas:2"),
        (["sample", COSINE, "--rule", "none"], "give dt"),
        (["sample", COSINE, "--dt", "0"], "dt must be positive"),
        (["sample", COSINE, "--dt", "-1"], "dt must be positive"),
        (["sample", COSINE, "--dt", "fast"], "not a list of numbers"),
        (["sample", COSINE, "--steps", "1.5"], "not a whole number"),
        (["sample", COSINE, "--set", "depth"], "NAME=NUMBER"),
        (["sample", COSINE, "--set", "depth=2"], "depth"),
        (["sample", COSINE, "--beta", "0"], "beta must be"),
        (["sample", COSINE, "--output", "a.txt"], ".npz"),
        (["sample", COSINE, "--output", "nowhere/a.npz"], "does not exist"),
        (["sample", COSINE, "--dt", "0.1,0.2", "--plot", "a.png"], "one run"),
    ],
)
def test_bad_input_gets_one_clear_message(cli, tmp_path, arguments, cause):
    outcome = cli(*arguments)
    assert (outcome.status, outcome.out) == (2, "")
    assert cause in outcome.err
    assert not list(tmp_path.iterdir())


def test_a_missing_compiler_is_a_failed_build(cli, monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    outcome = cli(COSINE, "--quiet")
    assert outcome.status == 1
    assert outcome.err.startswith("error: the C++ compiler 'no-such-compiler'")


def test_schemes_lists_everything(cli):
    listed = cli("schemes", "--json").json
    assert len(listed["results"]) == 11
    assert [rule["rule"] for rule in listed["rules"]] == ["metropolis", "barker", "gidas", "none"]
    assert "rescaled" in cli("schemes").out


def test_the_collector_skips_the_libraries_but_not_the_model_file(tmp_path):
    source = """
import gc
from sympy import cos, pi, symbols
V, period = cos(2 * pi * symbols("q")), 1
own = []
print(gc.isenabled(), gc.get_freeze_count() > 10_000, any(x is own for x in gc.get_objects()))
"""
    (tmp_path / "model.py").write_text(source)
    command = [sys.executable, "-m", "genscheme", "verify", "model.py", "--scheme", "euler"]
    run = subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    assert b"True True True" in run.stderr


def test_help_imports_nothing_heavy():
    script = (
        "import sys; from genscheme.cli.main import main; main(['--help'])\n"
        "assert not {'numpy', 'sympy'} & set(sys.modules)"
    )
    assert b"sample" in subprocess.check_output([sys.executable, "-c", script])
