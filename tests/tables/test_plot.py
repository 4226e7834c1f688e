"""`gen-scheme plot` draws the model's own numbers."""

import numpy as np
import pytest
from sympy import symbols

import genscheme
from genscheme import table
from genscheme.toolchain import kernels
from support import EXAMPLES

x, y = symbols("x y")


def test_the_data_the_fit_and_the_residuals(tmp_path):
    grid = np.linspace(-2, 2, 80)
    noisy = grid**2 + 0.05 * np.random.default_rng(0).standard_normal(80)
    model = genscheme.Model(table((grid, noisy), x, smooth=0.05), M=2 + x, name="$a_$")
    result = genscheme.plot(model, tmp_path / "well.svg")
    mobility, energy, residuals = result.figure.axes
    points, M = mobility.lines[0].get_data()
    assert (points[0], points[-1]) == (-2, 2) and pytest.approx(2 + points) == M
    (points, fit), (_, data) = (line.get_data() for line in energy.lines)
    assert data == pytest.approx(noisy) and fit == pytest.approx(points**2, abs=0.15)
    largest = np.abs(residuals.lines[1].get_ydata()).max()
    assert largest == pytest.approx(np.abs(noisy - np.interp(grid, points, fit)).max(), abs=1e-4)
    assert result.tables[0]["largest_residual"] == largest and f"{largest:.2g}" in str(result)
    assert (tmp_path / "well.svg").stat().st_size


def test_a_formula_is_drawn_where_its_weight_is():
    (axes,) = genscheme.plot(genscheme.Model((x - 30) ** 2, start=29, beta=3)).figure.axes
    points, V = axes.lines[0].get_data()
    assert pytest.approx((points - 30) ** 2) == V
    assert 27 < points[0] < 28 and 32 < points[-1] < 33


@pytest.mark.parametrize(
    ("example", "panels"),
    [("profiles", 4), ("egg_crate_mobility", None), ("oscillator_chain", 3), ("electrolyte", 1)],
)
def test_the_command_needs_no_compiler(cli, tmp_path, monkeypatch, example, panels):
    monkeypatch.setattr(kernels, "compile_module", lambda *_: pytest.fail("it compiled"))
    found = cli("plot", EXAMPLES / f"{example}.py", "--json").json
    assert (tmp_path / f"{example}-model.png").read_bytes().startswith(b"\x89PNG")
    assert len(found["results"]) == (2 if example == "profiles" else 0) and not found["warnings"]
    if panels:
        assert len(genscheme.plot(EXAMPLES / f"{example}.py").figure.axes) == panels
