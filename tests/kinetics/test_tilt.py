"""The setting `tilt`, and what the commands that assume a Gibbs measure do under it."""

import numpy as np
import pytest
from sympy import cos, pi, symbols

import genscheme
from genscheme import GenSchemeWarning, InputError, Model
from support import EXAMPLES, assert_within_errors, reference_model, reference_sampler

pytestmark = pytest.mark.filterwarnings("error::genscheme.GenSchemeWarning")
x, y = symbols("x y")
CHANNEL = {"V": cos(2 * pi * x) + y**2, "q": [x, y], "period": [1, None]}
HEAD = "from sympy import *\nx = Symbol('x')\n"


def washboard():
    return reference_sampler("washboard", "hmc", "barker")


def steady_density(tilt, beta):
    """On the cosine potential: p(q) ∝ ∫₀¹ exp(β(U(q + s) − U(q))) ds."""
    q = (np.arange(1000) + 0.5) / 1000
    rise = np.cos(2 * np.pi * (q[:, None] + q)) - np.cos(2 * np.pi * q[:, None]) - tilt * q
    density = np.exp(beta * rise).sum(axis=1)
    return q, density / density.sum()


def test_the_energy_is_V_less_the_work_and_the_tilt_is_a_run_time_value():
    q = np.array([0.3, 2.9])
    for sampler, tilt in [(washboard(), 5), (washboard().with_values(tilt=-2), -2)]:
        assert sampler.tilt == (tilt,)
        np.testing.assert_allclose(sampler.energy(q), np.cos(2 * np.pi * q) - tilt * q)
        slope = -2 * np.pi * np.sin(2 * np.pi * q) - tilt
        np.testing.assert_allclose(sampler.gradient(q)[:, 0], slope)
    other = genscheme.build(reference_model("cosine").with_values(tilt="pi"), "hmc")
    assert other._dynamics.kernel.path == washboard()._dynamics.kernel.path


def test_a_number_acts_along_the_periodic_axes():
    assert Model(**CHANNEL, tilt=2).tilt == Model(**CHANNEL, tilt=[2, 0]).tilt == (2, 0)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (CHANNEL | {"tilt": [1, 0, 0]}, "tilt has 3 entries but q has 2"),
        (CHANNEL | {"tilt": [1, 2]}, "along y, which is not periodic"),
        (CHANNEL | {"tilt": x}, "tilt must be a finite real number"),
        ({"V": x**2, "tilt": 1}, "needs a periodic axis"),
        ({"V": cos(2 * pi * x) - 3 * x, "period": 1}, "the setting tilt, here 3 along x"),
    ],
)
def test_bad_tilts(settings, message):
    with pytest.raises(InputError, match=message):
        Model(**settings)


def test_a_kernel_without_a_tilt_cannot_be_given_one():
    with pytest.raises(InputError, match="built without a tilt"):
        reference_sampler("cosine").with_values(tilt=1)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("tilt = 0.3\nV = x**4 - tilt * x", "line 4 builds"),
        ("tilt = 0.3\nV = x**4", "has no effect.* needs a periodic axis"),
        ("tilt = 'left'\nV = cos(x)\nperiod = 2 * pi", "has no effect.* finite real number"),
    ],
)
def test_a_helper_called_tilt_stays_one(source, message, tmp_path):
    (tmp_path / "old.py").write_text(HEAD + source)
    with pytest.warns(GenSchemeWarning, match=message):
        assert genscheme.load(tmp_path / "old.py").tilt is None


def test_sampling_follows_the_driven_steady_state_and_says_that_dt_biases_it(tmp_path):
    with pytest.warns(GenSchemeWarning, match="not exp") as said:
        run = washboard().sample(0.001, 40_000, 64, beta=1.3, thin=400, seed=1)
    assert len(said) == 1 and run.settings["tilt"] == [5]
    q, density = steady_density(5, 1.3)
    assert_within_errors(run.means["V"], density @ np.cos(2 * np.pi * q))
    assert_within_errors(run.means["q"], density @ q)
    assert not any(line.get_label() == "exact" for line in run.plot().axes[1].lines)


def test_no_constant_is_predicted_from_a_gibbs_measure(cli):
    assert "steady state is not exp" in cli("verify", EXAMPLES / "washboard.py", "--scheme=hmc").out
    result = genscheme.rejection(washboard(), dt=[0.004, 0.002], steps=500, chains=256, seed=2)
    assert all(row["predicted"] is None for row in result.rows())
    assert {s.quantity: s.order for s in result.slopes} == {
        "barker_mean": None,
        "barker_absolute": 1.5,
    }


def test_a_checkpoint_knows_its_tilt(tmp_path):
    options = {"dt": 0.01, "steps": 2000, "checkpoint": tmp_path / "run.ckpt", "store": False}
    washboard().with_values(tilt=0).sample(seed=3, **options)
    with pytest.raises(InputError, match=r"tilt is 0\.0 there and 5\.0 here"):
        washboard().sample(**options)


def test_a_washboard_without_a_period_is_not_called_confining(cli, tmp_path):
    (tmp_path / "slope.py").write_text(HEAD + "V = cos(2 * pi * x) - 5 * x")
    outcome = cli("diffusion", "slope.py", "--scheme=euler")
    assert outcome.status == 2 and "confin" not in outcome.err
    assert "set period and a tilt of 5" in outcome.err
