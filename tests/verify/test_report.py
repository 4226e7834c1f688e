"""`gen-scheme verify`, and the formats of its report."""

import json
import re

import pytest
import sympy

import genscheme
from genscheme.cli.main import main
from genscheme.schemes.euler import Euler
from genscheme.verify.report.typeset import latex_term

MODEL = """from sympy import cos, pi, symbols
q, depth = symbols("q depth")
V = depth * cos(2 * pi * q)
period = 1
parameters = {depth: 1.0}
"""


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "well.py").write_text(MODEL)

    def run(*arguments):
        status = main(["verify", *arguments])
        return status, *capsys.readouterr()

    return run


def test_json_rows_for_a_generic_mobility(run):
    status, out, _ = run("--mobility", "--scheme", "mala,hmc", "--rule", "gidas:3,barker", "--json")
    keys = ("scheme", "rule", "verified", "alpha_order", "bias_order")
    assert status == 0
    assert [tuple(row[key] for key in keys) for row in json.loads(out)["results"]] == [
        ("euler", "gidas:3", True, "1/2", "1/2"),
        ("euler", "barker", True, "1/2", "1"),
        ("hmc", "gidas:3", True, "1/2", "1/2"),
        ("hmc", "barker", True, "1/2", "1"),
    ]


def test_beta_and_parameters_reach_the_constant(run):
    def constant(*settings):
        out = run("well.py", "--scheme", "euler", "--json", *settings)[1]
        return json.loads(out)["results"][0]["rejection"]["constant"]

    assert constant("--beta", "2", "--set", "depth=0.5") == pytest.approx(43.59, rel=1e-3)
    assert constant("--beta", "2") > 80


def test_an_overview_leaves_long_formulas_to_the_report_on_one_scheme(run, tmp_path):
    (tmp_path / "bent.py").write_text('V = "x**2 + (y - sin(x))**2"\nq = ["x", "y"]\n')
    overview = run("bent.py", "--scheme", "midpoint,modified")[1]
    assert "h^3 · (" in overview
    assert "h^5 times a long term" in overview
    assert "h^5 · (" in run("bent.py", "--scheme", "modified")[1]


def test_the_terminal_report(run):
    status, out, _ = run("well.py", "--scheme", "modified", "--rate", "0.001", "--terms")
    assert status == 0
    assert out.count("the proposal ratio cancels") == 4
    *orders, constant, _, _, dt = out.splitlines()[-1].split()
    assert orders == ["modified", "5/2", "1", "1", "1", "1"]
    assert float(constant) * float(dt) ** 2.5 == pytest.approx(0.001, rel=0.01)


def test_a_refusal_sets_the_exit_status_and_spares_the_other_schemes(run, tmp_path):
    (tmp_path / "bold.py").write_text(
        "from genscheme.schemes import GaussianScheme, Orders\n"
        "class Bold(GaussianScheme):\n"
        "    orders = Orders(alpha='5/2')\n"
        "    def drift(self, f, q): return f.F(q)\n"
    )
    status, out, err = run("--scheme", "bold.py,euler", "--rule", "barker", "--json")
    assert status == 1
    assert [row["verified"] for row in json.loads(out)["results"]] == [False, True]
    assert "G**3*V3*beta/12" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--scheme", "eular"], "did you mean euler"),
        (["hmc"], "write --scheme hmc"),
        (["--mobility", "--scheme", "modified"], "needs a constant M"),
        (["well.py", "--mobility"], "not both"),
        (["--dimension", "0"], "whole numbers from 1 to 6"),
        (["--dimension", "2.5"], "whole numbers from 1 to 6"),
        (["--rate", "nan"], "between 0 and 1"),
        (["--seed", "-1"], "0 or more"),
        (["--beta", "2"], "need a model file"),
        (["--latex", "--json"], "choose one"),
    ],
)
def test_bad_input(run, arguments, message):
    status, out, err = run(*arguments)
    assert (status, out) == (2, "")
    assert message in err


def test_names_stay_text_in_latex_and_in_a_notebook():
    hostile = r"\input{x} $a_b$ 50% <b>*c*"
    scheme = type("Odd", (Euler,), {"name": hostile})
    q, G = sympy.Symbol(r"\bye"), sympy.Symbol("G")
    model = genscheme.Model(V=G * q**4, q=q, parameters={G: 1}, name=hostile)
    report = genscheme.verify(model, scheme)
    for text in (report.latex(), report._repr_markdown_()):
        assert r"\begin{align" in text
        for raw in (r"\input", r"\bye", "$a_b$", "50%", "<b>"):
            assert raw not in text
    assert "G_model" in str(report.leading_term)
    assert report.rows[0]["scheme"] == hostile


def test_a_long_product_breaks_over_lines_and_keeps_its_value():
    a, b = (sum(k * sympy.Symbol(name) ** k for k in range(1, 30)) for name in "ab")
    formula = sympy.Symbol("c") - a * (b + sympy.Symbol("c") * a)
    text = latex_term(3, formula)
    assert max(map(len, text.splitlines())) < 200
    body = text.partition(r"\Big[")[2].partition(r"\Big]")[0]
    body = body.replace("{", "(").replace("}", ")").replace("^", "**")
    body = re.sub(r"\\(Big|cdot|left|right|\\)|[&\n]", " ", body)
    assert sympy.expand(sympy.parse_expr(body.strip(), transformations="all") - formula) == 0
