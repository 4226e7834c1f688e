"""First-passage times against quadrature and closed forms."""

import math
from functools import cache

import numpy as np
import pytest
from scipy.integrate import quad
from sympy import Matrix, Or, symbols

import genscheme
from genscheme import Estimate, GenSchemeWarning, InputError, Model, RunError
from genscheme.models.conditions import read_conditions
from genscheme.models.field.checks import allowing_escape
from genscheme.models.field.model import definition_of
from genscheme.studies.passage import course, meter
from support import EXAMPLES, assert_within_errors, reference_model, reference_sampler

pytestmark = pytest.mark.filterwarnings("error::genscheme.GenSchemeWarning")
x, y, k, c = symbols("x y k c")
WELL = EXAMPLES / "double_well.py"


def well(rule="barker"):
    return reference_sampler("double_well", "hmc", rule)


@cache
def plane():
    """Flat by default. With k = 4, a double well across a valley."""
    M = Matrix([[2, 1], [1, 3]]) / 2 * c + Matrix.eye(2) * (1 - c)
    V = k * ((x**2 - 1) ** 2 + (y - x / 2) ** 2)
    with allowing_escape():
        return genscheme.build(Model(V, [x, y], M, parameters={k: 0, c: 0}), "hmc", "barker")


@pytest.fixture
def small_budget(monkeypatch):
    for module in (course, meter):
        monkeypatch.setattr(module, "WORK", 2e6)


@pytest.mark.parametrize(
    ("rule", "end", "expected"), [("barker", 0, 4.232783), ("metropolis", 0.8, 8.696038)]
)
def test_the_double_well_at_a_step_where_a_plain_test_is_22_percent_off(rule, end, expected):
    result = genscheme.passage(well(rule), dt=0.01, until=f"q > {end}", paths=20_000, seed=1)
    assert result.exact == pytest.approx(expected, abs=1e-6)
    assert_within_errors(result.time, expected, slack=0.02 * expected * (rule == "metropolis"))
    assert result.rate.value == pytest.approx(1 / result.time.value)


def test_a_varying_mobility_from_the_command_line(cli, tmp_path):
    source = "V = 2*(x**2 - 1)**2\nM = 1/(1 + x**2)\nbeta = 1.5\nstart = -1"
    (tmp_path / "m.py").write_text(f"from sympy.abc import x\n{source}")
    options = ["--tol=0.3", "--seed=2", "--json", "--plot=s.svg", "-o", "rows.csv"]
    printed = cli("passage", "m.py", "--until", "x > 0.5", *options).json
    answer, exact = printed["answer"], printed["results"][-1]
    assert (answer["quantity"], answer["dt"], answer["within_tol"]) == ("passage_time", 0, True)
    assert_within_errors(Estimate(answer["value"], answer["stderr"]), 8.79113)
    assert (exact["method"], exact["value"]) == ("exact", pytest.approx(8.79113, abs=1e-5))
    assert not printed["warnings"] and "still under way" in (tmp_path / "s.svg").read_text()


@pytest.mark.parametrize(("c", "start", "expected"), [(0, [0, 0], 1 / 4), (1, [0.5, 0], 0.75 / 5)])
def test_out_of_a_disc(c, start, expected):
    """T = (1 − r²)/(2 tr M). A step is a tenth of the radius."""
    options = {"until": "x**2 + y**2 > 1", "start": start, "paths": 400_000, "seed": 3}
    with allowing_escape():
        result = genscheme.passage(plane(), dt=0.004, parameters={"c": c}, **options)
    assert result.time.stderr < 0.002 * expected
    assert_within_errors(result.time, expected)


def test_short_paths_are_not_favoured_by_a_run_shorter_than_one_path():
    result = genscheme.passage(well(), dt=0.02, until="q > 0", steps=200, chains=4096, seed=4)
    assert_within_errors(result.time, 4.232783)


def test_which_side_is_met_first_on_a_washboard_and_across_cells():
    sampler = reference_sampler("washboard", "hmc", "barker").with_values(tilt=0.5, beta=1.3)
    until = ["q > 2.5", "q < -0.2"]
    result = genscheme.passage(sampler, dt=0.002, until=until, start=0.5, paths=10_000, seed=5)

    def resistance(end):
        return quad(lambda q: math.exp(1.3 * (math.cos(2 * math.pi * q) - q / 2)), -0.2, end)[0]

    share = resistance(0.5) / resistance(2.5)
    assert result.rows()[-2]["value"] == pytest.approx(share, rel=1e-6)
    assert_within_errors(result.probabilities[until[0]], share)
    assert_within_errors(result.time, result.exact)
    assert np.mean(result.outcomes == 0) == pytest.approx(result.probabilities[until[0]].value)
    assert "met first" in repr(result) and result.plot().axes


def test_quantiles_and_a_target_thinner_than_a_step():
    """On the way out of (−1, 1), survival is Σ (−1)ⁿ 4/(π(2n + 1)) exp(−(2n + 1)²π²t/4)."""
    options = {"until": "abs(x - 1.001) < 0.001 or x < -1", "paths": 60_000, "seed": 6}
    result = genscheme.passage(plane(), rule="metropolis", dt=0.004, **options)
    assert_within_errors(result.time, 0.5)
    odd = 2 * np.arange(50) + 1
    for level, time in result.quantiles.items():
        terms = (-1) ** (odd // 2) / odd * np.exp(-((odd * np.pi) ** 2) * time.value / 4)
        error = math.sqrt(level * (1 - level) / len(result.times))
        assert_within_errors(Estimate(4 / np.pi * terms.sum(), error), 1 - level)


@pytest.mark.usefixtures("small_budget")
def test_a_barrier_too_high_gives_a_bound_and_no_mean(cli):
    outcome = cli("passage", WELL, "--until=q > 0.8", "--set=height=14", "--seed=7", "--json")
    bound, exact = outcome.json["results"]
    assert bound == outcome.json["answer"] and bound["quantity"] == "passage_time_lower_bound"
    assert 0 < bound["value"] < bound["memoryless_bound"] < exact["value"]
    assert "only a lower bound" in outcome.err


@pytest.mark.usefixtures("small_budget")
def test_kramers_stands_in_above_one_dimension():
    options = {"until": "abs(x - 1.001) < 0.001 or x < -9", "start": [-1, -0.5], "seed": 8}
    with pytest.warns(GenSchemeWarning, match="lower bound"):
        result = genscheme.passage(plane(), parameters={"k": 10, "c": 1}, beta=2, **options)
    well, saddle = (20 * np.array([[bend + 0.5, -1], [-1, 2]]) for bend in (8, -4))
    growth = -np.linalg.eigvals(np.array([[1, 0.5], [0.5, 1.5]]) @ saddle).min()
    rate = growth / (2 * np.pi) * math.sqrt(-np.linalg.det(well) / np.linalg.det(saddle))
    assert result.kramers == pytest.approx(math.exp(20) / rate, rel=1e-3)
    assert "a lower bound" in repr(result)
    with pytest.raises(RunError, match="only lower_bound"):
        _ = result.time


@pytest.mark.usefixtures("small_budget")
def test_an_infinite_mean_is_called_so(cli):
    outcome = cli("passage", WELL, "--until=q > 0", "--set=height=0", "--seed=9")
    assert outcome.status == 0 and "lower bound" in outcome.out
    assert "mean time is infinite" in outcome.err and "does not grow" not in outcome.err


def test_threads_and_checkpoints_change_nothing(tmp_path):
    options = {"dt": [0.04, 0.02], "until": "q > 0", "chains": 40, "seed": 10}
    plain = genscheme.passage(well(), steps=9001, threads=1, **options)
    options |= {"threads": 3, "checkpoint": tmp_path / "run.ckpt"}
    genscheme.passage(well(), steps=5000, **options)
    for _ in range(2):
        assert genscheme.passage(well(), steps=9001, **options).rows() == plain.rows()
    with pytest.raises(InputError, match="until is q > 0 there"):
        genscheme.passage(well(), steps=9001, **options | {"until": "q > 0.1"})


@pytest.mark.parametrize(
    ("until", "expected"),
    [
        ("x > 1 and y < 0", lambda x, y: (x > 1) & (y < 0)),
        ("(x > 1) | ~(y <= k)", lambda x, y: (x > 1) | (y > 0)),
        ("not -1 < x < y", lambda x, y: ~((x > -1) & (x < y))),
        ("2*abs(x - y) >= 1", lambda x, y: abs(x - y) > 0.5),
        ("x^2 + exp(y) < pi", lambda x, y: x**2 + np.exp(y) < np.pi),
        (Or(x > y, abs(x) < 1), lambda x, y: (x > y) | (abs(x) < 1)),
    ],
    ids=lambda value: "" if callable(value) else str(value),
)
def test_conditions(until, expected):
    conditions = read_conditions(until, plane()._dynamics.model)
    points = np.random.default_rng(0).uniform(-3, 3, (200, 2))
    assert np.array_equal(conditions.met(conditions.gaps(points) <= 0)[0], expected(*points.T))


@pytest.mark.parametrize(
    ("until", "message"),
    [
        (None, "say where a path ends"),
        ("q < 0", "already meets 'q < 0'"),
        ("q >= -1", "on its boundary"),
        ("x > 1", "names x, which is no coordinate.* are q"),
        ("height > 1", "names no coordinate"),
        ("1 > 2", "names no coordinate"),
        ("floor(q) > 2", "does not vary smoothly"),
        ("q > oo", "finite real"),
        ("q == 1", "is no inequality"),
        ("q = 1", "is no inequality"),
        ("0.8", "is no inequality"),
        (0.8, "is no inequality"),
        ("q > 1 & q < 2", "cannot be read|must be a SymPy expression"),
        (["q > 1", "q  > 1"], "given twice"),
    ],
)
def test_bad_conditions(until, message):
    with pytest.raises(InputError, match=message):
        genscheme.passage(reference_model("double_well"), until=until)


def test_another_threshold_needs_no_other_kernel():
    info = definition_of(reference_model("double_well")).info()
    first, second = (read_conditions(text, info) for text in ("q > 0", "q > 0.8"))
    assert first.inequalities == second.inequalities and first.values != second.values
