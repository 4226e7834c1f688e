"""Every dependency does its job at its lowest version. `make test-lowest` runs this."""

import importlib.metadata
import json
import runpy
from pathlib import Path

import arviz
import numpy as np
import pytest
from packaging.version import Version
from scipy.special import i0, i1

from genscheme.cli.main import main
from support import EXAMPLES, ROOT, assert_within_errors, reference_sampler

SETTINGS = {"dt": 0.01, "steps": 2000, "chains": 64, "seed": 1}


def test_the_lowest_versions_are_installed():
    for name, floor in runpy.run_path(Path(__file__).with_name("lowest.py"))["floors"]().items():
        assert Version(importlib.metadata.version(name)) == Version(floor), name


def test_a_kernel_is_proved_built_and_run(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    run = reference_sampler("cosine").sample(**SETTINGS, progress=True, output=tmp_path / "q.nc")
    assert_within_errors(run.means["V"], -i1(1) / i0(1))
    for data in (arviz.from_netcdf(tmp_path / "q.nc"), run.to_arviz()):
        np.testing.assert_array_equal(data.posterior["q"], run.positions[..., 0])

    options = ["--scheme=euler", "--dt=0.01,0.005", "--steps=1e4", "--seed=1", "--json"]
    plot = tmp_path / "D.png"
    capsys.readouterr()
    assert main(["diffusion", str(EXAMPLES / "cosine.py"), *options, f"--plot={plot}"]) == 0
    rows = json.loads(capsys.readouterr().out)["results"]
    assert {0.01, 0.005} <= {row["dt"] for row in rows if 0.4 < row["value"] < 0.8}
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_a_cluster_gives_the_local_result():
    sampler = reference_sampler("cosine")
    assert sampler.sample(**SETTINGS, workers=1).to_dict() == sampler.sample(**SETTINGS).to_dict()


@pytest.mark.filterwarnings("ignore::genscheme.GenSchemeWarning")
def test_a_package_of_the_first_release_is_built_again():
    stored = min((ROOT / "tests" / "compatibility" / "44cddbb" / "packages").glob("*/__init__.py"))
    sampler = runpy.run_path(stored)["sampler"]()
    assert 0 < sampler.sample(steps=200, chains=4, seed=1).rejection_rate.value < 0.9


def test_the_cache_has_a_default_place(monkeypatch, capsys):
    monkeypatch.delenv("GENSCHEME_CACHE")
    assert main(["cache", "--json"]) == 0
    assert "gen-scheme" in Path(json.loads(capsys.readouterr().out)["path"]).parts
