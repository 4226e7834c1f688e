"""The conductivity, on a 2-1 salt with three mobilities and β ≠ 1."""

import numpy as np
import pytest

import genscheme
from genscheme import Estimate, InputError
from particle_systems import salt
from support import EXAMPLES, assert_within_errors

COUNTS, CHARGES, MOBILITIES = np.array([[6, 3, 12], [2, 0, -1], [0.6, 1, 1.5]])
SCALE = 1.4 / (6 * 7 * 8)
IDEAL = SCALE * np.sum(COUNTS * CHARGES**2 * MOBILITIES)
HERE = {"seed": 1, "threads": 1, "progress": False}


def estimates(found, quantity):
    rows = (row for row in found.rows() if row["quantity"] == quantity)
    return {row["method"]: Estimate(row["value"], row["stderr"]) for row in rows}


@pytest.mark.parametrize("rule", ["metropolis", "barker"])
def test_free_ions_have_the_ideal_conductivity(rule):
    free = salt(1e-2).with_values(parameters={"bjerrum": 0}, rule=rule)
    found = genscheme.conductivity(free, dt=0.05, steps=3000, chains=4, window=(0, 0.4), **HERE)
    total = estimates(found, "conductivity")
    assert found.ideal == pytest.approx(IDEAL) == total["green-kubo"].value
    assert total["einstein"].stderr < 0.05 * IDEAL
    assert_within_errors(total["einstein"], IDEAL)
    np.testing.assert_allclose(found.collective, np.diag(SCALE * COUNTS * MOBILITIES), atol=1e-12)
    assert_within_errors(estimates(found, "transport_number[Ca]")["einstein"], 14.4 / 32.4)
    assert_within_errors(estimates(found, "D[Cl]")["einstein"], 1.5)


def test_both_estimators_give_the_spread_of_the_dipole_in_stored_paths(tmp_path):
    dt, lag = 0.02, 64
    found = genscheme.conductivity(
        salt(1e-2), dt=dt, steps=8000, chains=4, window=(lag * dt, 2 * lag * dt), **HERE
    )
    run = salt(1e-2).sample(dt, 2560, 32, thin=lag, unwrapped=True, **HERE)
    dipole = np.repeat(CHARGES, COUNTS.astype(int)) @ run.positions.reshape(32, -1, 21, 3)
    near, far = (np.mean((dipole[:, k:] - dipole[:, :-k]) ** 2, axis=(1, 2)) for k in (1, 2))
    slopes = SCALE * (far - near) / (2 * lag * dt)
    total = estimates(found, "conductivity")
    assert total["green-kubo"].value < IDEAL - 6 * total["green-kubo"].stderr
    for own in total.values():
        error = np.hypot(own.stderr, slopes.std(ddof=1) / np.sqrt(32))
        assert_within_errors(Estimate(own.value, error), slopes.mean())
    assert CHARGES @ found.collective @ CHARGES == pytest.approx(found.conductivity.value)
    assert sum(t.value for t in found.transport_numbers.values()) == pytest.approx(1)
    assert "transport number" in str(found)
    assert len(found.plot(tmp_path / "conductivity.png").axes) == 2


@pytest.mark.filterwarnings("ignore::genscheme.GenSchemeWarning")
def test_threads_and_checkpoints_change_nothing(tmp_path):
    def rows(steps, **running):
        options = HERE | {"chains": 2} | running
        return genscheme.conductivity(salt(1e-2), dt=[0.04, 0.02], steps=steps, **options).rows()

    # Both lengths choose the same stride, which the checkpoint keeps.
    rows(520, checkpoint=tmp_path / "run.ckpt")
    np.testing.assert_equal(rows(700, checkpoint=tmp_path / "run.ckpt"), rows(700, threads=2))


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["cosine.py"], "needs a model of particles"),
        (["wca.py"], "a number as the charge of each ion"),
        (["electrolyte.py", "--moves", "all"], "one at a time"),
        (["kcl.py", "--method", "exact"], "choose from green-kubo, einstein"),
        (["kcl.py", "--tol", "1e-5", "--dt", "0.1"], "either, not both"),
    ],
)
def test_bad_input_is_refused(cli, arguments, said):
    outcome = cli("conductivity", EXAMPLES / arguments[0], *arguments[1:])
    assert outcome.status == InputError.exit_status
    assert said in outcome.err
