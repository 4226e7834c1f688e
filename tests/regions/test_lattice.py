"""An oblique cell gives what a rectangular cell of the same surface gives."""

import numpy as np
import pytest
from sympy import cos, pi, sin, sqrt, symbols

import genscheme
from genscheme import Estimate, InputError, Model
from support import assert_within_errors

x, y, z = symbols("x y z")
FIRST, SECOND = 2 * pi * (x - y / sqrt(3)), 4 * pi * y / sqrt(3)
V = cos(FIRST) + sin(SECOND) / 2 + cos(FIRST + SECOND) / 3
HEXAGONAL = [[1, 0], [0.5, sqrt(3) / 2]]
SURFACE = {"V": V, "q": [x, y], "M": [[1, 0.3], [0.3, 0.7]], "beta": 1.3}


def tensors(study):
    rows = study.to_dict()["results"]
    return {row["estimator"] or "exact": row for row in rows if row["quantity"] == "D"}


def test_every_method_gives_the_tensor_of_the_rectangular_cell():
    def study(model, **more):
        return tensors(genscheme.diffusion(model, dt=0.004, progress=False, threads=1, **more))

    oblique = Model(**SURFACE, lattice=HEXAGONAL)
    expected = study(Model(**SURFACE, period=[1, sqrt(3)]), method="exact")["exact"]["tensor"]
    found = study(oblique, seed=1, steps=40_000, method="green-kubo,einstein,exact")
    np.testing.assert_allclose(found["exact"]["tensor"], expected, rtol=1e-7)
    solved = study(oblique, method="quadrature")
    for method in ("green-kubo", "einstein"):
        np.testing.assert_allclose(solved[method]["tensor"], expected, atol=0.01)
        row = found[method]
        assert_within_errors(Estimate(row["value"], row["stderr"]), solved[method]["value"])


def test_draws_lie_in_the_cell_and_unwrap_to_a_path():
    sampler = genscheme.build(Model(**SURFACE, lattice=HEXAGONAL), "hmc")
    wrapped, path = (
        sampler.sample(0.004, 3000, 32, seed=1, unwrapped=unwrapped, progress=False)
        for unwrapped in (False, True)
    )
    inverse = np.linalg.inv(np.array(HEXAGONAL, float))
    fractions = wrapped.positions @ inverse
    assert -1e-12 < fractions.min() < fractions.max() < 1 + 1e-12
    cells = (path.positions - wrapped.positions) @ inverse
    np.testing.assert_allclose(cells, np.rint(cells), atol=1e-9)
    assert abs(cells).max() > 3
    assert abs(np.diff(path.positions, axis=1)).max() < 0.7
    assert wrapped.means["x"].value == pytest.approx(wrapped.positions[..., 0].mean())


def test_a_surface_may_have_an_open_height():
    model = Model(V + z**2, [x, y, z], lattice=[[*vector, 0] for vector in HEXAGONAL])
    assert model.period == pytest.approx((1, 1, None))


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"lattice": [[1, 0], [0.5, 0.866]]}, "changes along the vector"),
        ({"lattice": [[1, 1], [2, 2]]}, "not independent"),
        ({"lattice": [1, 1]}, "each with 2 entries"),
        ({"lattice": [[1, 1]]}, "one vector for each periodic axis"),
        ({"lattice": HEXAGONAL, "period": 1}, "keep one"),
    ],
)
def test_a_bad_lattice_is_refused(settings, said):
    with pytest.raises(InputError, match=said):
        Model(V, [x, y], **settings)
