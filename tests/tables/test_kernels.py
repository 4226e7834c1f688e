"""Tables in compiled kernels."""

import warnings
from functools import cache

import numpy as np
import pytest
from sympy import IndexedBase, Sum, symbols

import genscheme
from genscheme import InputError, table
from genscheme.models.field.model import definition_of
from genscheme.toolchain import kernels
from support import EXAMPLES, assert_within_errors

pytestmark = pytest.mark.filterwarnings("error::genscheme.GenSchemeWarning")

x, y, r = symbols("x y r")


def paper_model(grid, depth=1.0):
    wave = np.cos(2 * np.pi * grid)
    V = table((grid, depth * wave), x, period=1, smooth=0)
    return genscheme.Model(V, M=table((grid, ((1.5 + wave) / 2) ** 2), x, period=1), period=1)


@cache
def paper_sampler():
    return genscheme.build(paper_model(np.linspace(0, 1, 201)), "geodesic", "barker")


def test_the_papers_varying_M_from_two_tables():
    result = genscheme.diffusion(paper_sampler(), method="exact")
    assert result.D.value == pytest.approx(0.30478, abs=1e-5)
    sampled = genscheme.diffusion(paper_sampler(), tol=0.005, exact=False, seed=1)
    assert_within_errors(sampled.D, 0.30478)


@pytest.mark.parametrize(
    "grid", [np.linspace(-0.5, 0.5, 5001), np.append(0, np.geomspace(1e-4, 1, 1500))]
)
def test_new_numbers_on_any_grid_start_no_compiler(grid, monkeypatch):
    paper_sampler()
    monkeypatch.setattr(kernels, "compile_module", lambda *_: pytest.fail("it compiled"))
    sampler = genscheme.build(paper_model(grid, depth=2), "geodesic")
    q = np.concatenate([grid, np.random.default_rng(0).uniform(-40, 40, 5000)])[:, None]
    assert sampler.energy(q) == pytest.approx(2 * np.cos(2 * np.pi * q[:, 0]), abs=1e-8)
    assert sampler.gradient(q) == pytest.approx(-4 * np.pi * np.sin(2 * np.pi * q), abs=1e-4)
    assert np.isnan(sampler._dynamics.fields(np.array([[np.nan], [np.inf]]), "V")["V"]).all()


def test_new_numbers_invalidate_a_checkpoint(tmp_path):
    settings = {"dt": 0.01, "steps": 4000, "chains": 8, "seed": 1, "checkpoint": tmp_path / "run"}
    paper_sampler().sample(**settings)
    other = genscheme.build(paper_model(np.linspace(0, 1, 201), 1 + 1e-12), "geodesic", "barker")
    with pytest.raises(InputError, match="another model"):
        other.sample(**settings)


def test_a_package_holds_the_table_and_its_code_no_text_of_it(tmp_path):
    grid, path = np.linspace(0, 1, 201), tmp_path / "secret name.csv"
    wave = np.cos(2 * np.pi * grid)
    np.savetxt(path, np.c_[grid, wave, ((1.5 + wave) / 2) ** 2], header="x secret_V secret_D")
    V, M = (table(path, x, column=name, period=1) for name in ("secret_V", "secret_D"))
    package = genscheme.generate(genscheme.Model(V, M=M, period=1), "geodesic", tmp_path)
    path.unlink()
    assert package.sampler().energy([[0.3]]) == pytest.approx(np.cos(0.6 * np.pi))
    code = [file for file in package.path.iterdir() if file.suffix != ".json"]
    assert not any(b"secret" in file.read_bytes() for file in code)
    assert "largest residual" in str(package.sampler().sample(0.005, 20_000, 8, seed=1))


def test_means_over_a_surface_with_tables_in_M_and_an_observable():
    """Periodic along x, and between walls along y."""
    xs, ys = np.linspace(0, 2 * np.pi, 40, endpoint=False), np.linspace(-1, 1.5, 30) ** 3 / 4
    ys = ys + np.linspace(-1, 1, 30)

    def energy(a, b):
        return np.cos(a - b) + b**2 / 2

    V = table((xs, ys, energy(xs[:, None], ys)), x, y, period=(2 * np.pi, None))
    slow = table((ys, 1 + np.sin(ys) / 2), y)
    model = genscheme.Model(
        V - V.subs({x: 0, y: 0}),
        [x, y],
        M=[[slow, 0.3], [0.3, 1]],
        period=[2 * np.pi, None],
        beta=1.7,
        observables={"f": table((xs, np.cos(xs)), x, period=2 * np.pi) * slow},
    )
    sampler = genscheme.build(model)
    points = np.random.default_rng(0).uniform((-20, -1.5), (20, 2), (3000, 2))
    expected = definition_of(model).values({"V", "gradient"}, points)
    for name, found in sampler._dynamics.fields(points, "V", "gradient").items():
        inside = np.isfinite(expected["V"]) | (name == "V")
        np.testing.assert_allclose(found[inside], expected[name][inside], atol=1e-12)

    nodes, weights = np.polynomial.legendre.leggauss(40)
    b = ys[0] + np.ptp(ys) * (nodes + 1) / 2
    density = np.exp(-1.7 * energy(xs[:, None], b)) * weights
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*had a NaN or infinite α")
        run = sampler.sample(dt=0.15, steps=20_000, chains=64, seed=2, store=False)
    for name, values in (("y", b), ("f", np.cos(xs)[:, None] * (1 + np.sin(b) / 2))):
        assert_within_errors(run.means[name], (density * values).sum() / density.sum())


def test_a_table_in_a_loop_with_its_third_derivative():
    q, i = IndexedBase("q", shape=(80,)), symbols("i", integer=True)
    grid = np.linspace(0, 2 * np.pi, 300)
    bond = table((grid, np.cos(grid)), q[i + 1] - q[i], period=2 * np.pi)
    model = genscheme.Model(Sum(bond, (i, 0, 78)) + Sum(q[i] ** 2, (i, 0, 79)), q)
    points = np.random.default_rng(0).standard_normal((9, 80))
    expected = np.cos(np.diff(points)).sum(axis=1) + (points**2).sum(axis=1)
    assert genscheme.build(model, "modified").energy(points) == pytest.approx(expected, abs=1e-9)


def test_the_example_gives_the_D_of_the_formulas_behind_its_files(cli):
    """The noise in its PMF, 0.05 kJ/mol in 120 rows, leaves D open by about 0.3%."""
    found = cli("diffusion", EXAMPLES / "profiles.py", "--method", "exact", "--json").json
    assert found["answer"]["value"] == pytest.approx(0.32749, rel=0.01) and not found["warnings"]


def fluid(pair, **settings):
    return genscheme.Particles({"a": 32}, [5, 5, 5], pair, beta=0.8, **settings)


@pytest.mark.parametrize("moves", ["single", "all"])
def test_a_pair_table_moves_particles_as_its_formula_does(moves):
    """The self-check puts partners on a break of the table, and over half the box apart."""
    distances = np.arange(1, 1001) / 400
    tabulated = fluid(table((distances, 4 * (distances**-12 - distances**-6)), r))
    sampler = genscheme.build(tabulated, moves=moves)
    with warnings.catch_warnings(action="ignore"):  # the run is too short for its means
        run = sampler.sample(dt=1e-3, steps=400, chains=8, thin=400, seed=1)
    q = run.positions[:, -1]
    expected = definition_of(fluid(4 * (r**-12 - r**-6), cutoff=2.5)).values({"V", "gradient"}, q)
    assert sampler.energy(q) == pytest.approx(expected["V"], abs=1e-7)
    assert sampler.gradient(q) == pytest.approx(expected["gradient"], abs=1e-5)
    assert 0 < run.rejection_rate.value < 0.9


def test_the_ends_of_a_pair_table():
    distances = np.linspace(0.9, 2, 50)
    pair = table((distances, (2 - distances) ** 4), r)
    info = definition_of(fluid(pair)).info()
    assert "cut-off at 2" in info.description and "largest residual" in info.description
    assert info.order_limit == "1/2" and "wall at r = 0.9" in info.roughness[0]
    with pytest.raises(InputError, match="the table in pair ends at r = 2; lower cutoff"):
        fluid(pair, cutoff=2.2)
