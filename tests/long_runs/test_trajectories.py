"""Draws stream to files, and ArviZ reads them."""

import csv
import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import arviz
import numpy as np
import pytest
import xarray

from genscheme import InputError
from genscheme.execution import draws
from genscheme.sampler import Sampler
from genscheme.sampling import sampling
from particle_systems import electrolyte_sampler
from support import EXAMPLES

pytestmark = pytest.mark.filterwarnings("ignore:the chains have not mixed", "ignore:the effective")

SETTINGS = {"dt": 0.01, "steps": 700, "chains": 5, "thin": 3, "seed": 2**100, "unwrapped": True}


def read(path):
    """The positions and the record, by each format's usual reader."""
    if path.suffix == ".npz":
        return np.load(path)["positions"], json.loads(str(np.load(path)["record"]))
    if path.suffix == ".nc":
        group = arviz.from_netcdf(path).posterior
        return np.stack([group["x"], group["y"]], axis=-1), json.loads(group.attrs["record"])
    record = json.loads(path.with_name(f"{path.name}.json").read_text())
    if path.suffix == ".npy":
        return np.load(path), record
    rows = list(csv.DictReader(path.read_text().splitlines()))
    positions = np.zeros((int(rows[-1]["chain"]) + 1, int(rows[-1]["draw"]) + 1, 2))
    for row in rows:
        positions[int(row["chain"]), int(row["draw"])] = float(row["x"]), float(row["y"])
    return positions, record


@pytest.mark.parametrize("piece_bytes", [1600, 10_000], ids=["part of a chain", "two chains"])
@pytest.mark.parametrize("suffix", [".npz", ".npy", ".csv", ".nc"])
def test_streamed_files_hold_the_draws_of_a_run_in_memory(
    sampler, assert_same, tmp_path, monkeypatch, suffix, piece_bytes
):
    expected = sampler.sample(**SETTINGS)
    for module in (draws, sampling):
        monkeypatch.setattr(module, "LARGEST_IN_MEMORY", 0)
    monkeypatch.setattr(draws, "PIECE_BYTES", piece_bytes)
    path = tmp_path / f"draws{suffix}"
    run = sampler.sample(**SETTINGS, output=path)
    assert not run.positions.flags.writeable
    assert_same(run, expected)
    positions, record = read(path)
    np.testing.assert_array_equal(positions, expected.positions)
    assert record == {"format": 1, **json.loads(json.dumps(expected.to_dict()))}
    assert {file.name for file in tmp_path.iterdir()} <= {path.name, f"{path.name}.json"}


def test_unwrapped_draws_differ_from_wrapped_ones_by_whole_periods(sampler):
    free = sampler.sample(**SETTINGS).positions
    wrapped = sampler.sample(**SETTINGS | {"unwrapped": False}).positions
    assert abs(free).max() > 2
    assert wrapped.min() >= 0 and wrapped.max() < 1
    np.testing.assert_allclose(free - wrapped, np.round(free - wrapped), atol=1e-9)


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
@pytest.mark.parametrize("suffix", [".npz", ".nc"])
def test_memory_stays_below_the_size_of_the_trajectory(pickled_sampler, tmp_path, suffix):
    script = """if True:
        import pickle, re, sys
        sampler = pickle.load(open(sys.argv[1], "rb"))
        sampler.sample(0.01, 100_000, 256, output=sys.argv[2], threads=1)
        print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
    """
    path = tmp_path / f"draws{suffix}"
    peak = 1024 * int(
        subprocess.check_output([sys.executable, "-c", script, pickled_sampler, path])
    )
    size = path.stat().st_size
    path.unlink()
    assert size > 409e6
    assert peak < 250e6


def test_r_hat_uses_every_step_when_the_halves_are_uneven(sampler):
    run = sampler.sample(0.002, 1300, 64, seed=1)  # batches of 256 steps, so the cut is at 768
    parts = np.split(run.positions[..., 0], [768], axis=1)
    within = np.mean([part.var(axis=1, ddof=1) for part in parts])
    between = np.var([part.mean(axis=1) for part in parts], ddof=1)
    expected = np.sqrt(1 - (1 / 768 + 1 / 532) / 2 + between / within)
    assert run.means["x"].r_hat == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("chains", [8, 256])
def test_arviz_agrees_with_our_diagnostics(sampler, tmp_path, chains):
    run = sampler.sample(0.002, 4096, chains, seed=1)
    run.save(tmp_path / "run.nc")
    data = arviz.from_netcdf(tmp_path / "run.nc")
    assert data.posterior.equals(run.to_arviz().posterior)
    summary = arviz.summary(data, kind="stats", round_to="none")
    r_hat, ess = arviz.rhat(data, method="split"), arviz.ess(data, method="mean")
    # Ours rests on a variance of `chains` means, or of 32 batches of each of a few chains.
    relative_error = np.sqrt(2 / chains if chains >= 32 else 6 / (32 * chains))
    for name in ("x", "y"):
        ours = run.means[name]
        assert summary["mean"][name] == pytest.approx(ours.value, rel=1e-12)
        assert float(r_hat[name]) - 1 == pytest.approx(ours.r_hat - 1, rel=1e-6)
        assert abs(np.log(float(ess[name]) / ours.ess)) < 4.5 * relative_error


@pytest.mark.parametrize("names", [("θ 1", "x[2]"), ("chain", "y"), ("a/b", "."), ("=x", "y ")])
def test_arviz_keeps_the_users_names(sampler, tmp_path, names):
    dynamics = sampler._dynamics
    renamed = Sampler(dynamics.kernel, replace(dynamics.model, coordinates=names), "metropolis")
    run = renamed.sample(**SETTINGS, output=tmp_path / "run.nc")
    for data in (run.to_arviz(), arviz.from_netcdf(tmp_path / "run.nc")):
        group = data.posterior
        for k, name in enumerate(names):
            values = group["q"].sel(coordinate=name) if "q" in group else group[name]
            np.testing.assert_array_equal(values, run.positions[..., k])
        assert len(arviz.summary(data)) == 2
        assert group.attrs["seed"] == str(2**100)
        assert group.attrs["model"] == "egg_crate_mobility"


def test_particles_are_one_array(tmp_path, monkeypatch):
    monkeypatch.setattr(draws, "PIECE_BYTES", 8000)
    path = tmp_path / "ions.nc"
    run = electrolyte_sampler().sample(1e-4, 6, 3, warmup=0, thin=1, seed=1, output=path)
    group = arviz.from_netcdf(path).posterior
    assert list(group.data_vars) == ["q"]
    assert group.equals(run.to_arviz("array").posterior)
    np.testing.assert_array_equal(
        group["q"].sel(particle=5, axis="y"), run.positions[..., run.coordinates.index("y5")]
    )
    species = [name for name, count in run.settings["particles"]["species"] for _ in range(count)]
    assert group["species"].values.tolist() == species
    assert list(run.to_arviz().posterior.data_vars) == list(run.coordinates)


def test_the_stored_file_of_version_2_opens_and_can_be_written_again(cli, tmp_path):
    stored = json.loads(Path(__file__).with_name("draws_version_2.json").read_text())
    xarray.Dataset.from_dict(stored).to_netcdf("old.nc", group="posterior", engine="h5netcdf")
    model = EXAMPLES.parent / "tests" / "compatibility" / "models" / "salt.py"
    options = "--dt=1e-4", "--steps=2", "--chains=2", "--warmup=0", "--seed=1"
    assert cli("sample", model, *options, "-o", "new.nc").status == 0
    old, new = (arviz.from_netcdf(tmp_path / name).posterior for name in ("old.nc", "new.nc"))
    assert old["q"].dims == new["q"].dims == ("chain", "draw", "particle", "axis")
    assert old.coords.equals(new.coords)
    kept, record = (json.loads(group.attrs["record"]) for group in (old, new))
    assert kept["format"] == record["format"] == 2 and record.keys() >= kept.keys()


def test_any_model_can_be_one_array_and_other_layouts_are_refused(sampler, tmp_path):
    run = sampler.sample(**SETTINGS, output=tmp_path / "run.nc", layout="array")
    np.testing.assert_array_equal(arviz.from_netcdf(tmp_path / "run.nc").posterior.q, run.positions)
    for name, layout, cure in [("a.nc", "wide", "choose 'array'"), ("a.npz", "array", "only a")]:
        with pytest.raises(InputError, match=cure):
            sampler.sample(steps=10**13, thin=10**12, output=tmp_path / name, layout=layout)


def test_a_missing_extra_is_named_before_the_run(sampler, tmp_path, monkeypatch):
    for module in ("h5netcdf", "arviz", "distributed"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r"gen-scheme\[arviz\]"):
        sampler.sample(steps=10**13, thin=10**12, output=tmp_path / "run.nc")
    with pytest.raises(InputError, match=r"gen-scheme\[arviz\]"):
        sampler.sample(**SETTINGS).to_arviz()
    with pytest.raises(InputError, match=r"gen-scheme\[cluster\]"):
        sampler.sample(workers=2)


def test_arviz_needs_stored_draws(sampler):
    with pytest.raises(InputError, match="store=True"):
        sampler.sample(**SETTINGS, store=False).to_arviz()
