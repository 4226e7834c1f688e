"""What users stored with a release, or wrote against it, still opens, resumes and runs."""

import csv
import importlib.util
import json
from pathlib import Path

import numpy as np
import pytest

import genscheme
from compatibility import record, released_program

pytestmark = pytest.mark.filterwarnings("ignore::genscheme.GenSchemeWarning")

HERE = Path(__file__).parent
FIRST = HERE / "44cddbb"
ROUNDING = {"rel": 1e-6, "abs": 1e-9}  # another processor rounds differently


def stored(pattern):
    paths = sorted(HERE.glob(f"*/{pattern}"))
    return pytest.mark.parametrize("path", paths, ids=[str(p.relative_to(HERE)) for p in paths])


def read(path):
    return json.loads(path.read_text(encoding="utf-8"))


def identity(row):
    return [row.get(key) for key in ("scheme", "rule", "dt", "quantity", "method", "species", "r")]


def assert_has_rows(found, expected):
    """Errors, and limits as Δt → 0, may be corrected. What the chains measured must stay."""
    measured = [row for row in expected if row["dt"]]
    assert measured
    for row in measured:
        (twin,) = [other for other in found if identity(other) == identity(row)]
        assert twin.keys() >= row.keys()
        if row["quantity"] == "D":  # its window may be chosen better
            assert abs(twin["value"] - row["value"]) <= 2 * max(row["stderr"], twin["stderr"])
        else:
            assert twin["value"] == pytest.approx(row["value"], **ROUNDING)


@stored("packages/*/gen-scheme.json")
def test_a_package_builds_and_samples_as_it_did(path, tmp_path):
    record.restore(path.parent, tmp_path)
    spec = importlib.util.spec_from_file_location("stored", tmp_path / "__init__.py")
    package = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(package)
    assert package.schemes == tuple(read(path)["schemes"])
    sampler, expected = package.sampler(rule="barker"), read(path.parent.with_suffix(".json"))
    run = sampler.sample(**record.PACKAGE_RUN, start=read(path)["model"]["start"])
    np.testing.assert_allclose(run.positions, expected["positions"], atol=1e-8)
    assert_has_rows(run.rows(), expected["results"])
    assert sampler.sample(steps=200, chains=4, warmup=0, seed=1).rejection_rate.value < 0.9
    found = genscheme.diffusion(sampler, dt=0.01, steps=4000, chains=16, seed=1, exact=False)
    assert 0.2 < found.D.value < 1.5


@stored("checkpoints/*")
def test_a_checkpoint_goes_on_from_its_stored_work(path, cli, tmp_path):
    record.restore(path, tmp_path)
    expected, before = read(path / "finished.json"), record.stages_in(tmp_path / "run.ckpt")
    found = cli(*record.arguments_of(expected.pop("command")), "--checkpoint", "run.ckpt").json

    assert (
        found.keys() >= expected.keys() and found["settings"].keys() >= expected["settings"].keys()
    )
    assert found["seed"] == expected["seed"]
    assert found["settings"]["scheme"] == expected["settings"]["scheme"]
    after = record.stages_in(tmp_path / "run.ckpt")[: len(before)]
    assert [stage["settings"] for stage in after] == [stage["settings"] for stage in before]
    assert sum(map(record.furthest, after)) > sum(map(record.furthest, before))
    if tol := expected["settings"].get("tol"):  # it may need other runs to be sure
        assert abs(found["answer"]["value"] - expected["answer"]["value"]) < 2 * tol
    else:
        assert_has_rows(found["results"], expected["results"])


def contents(path):
    """A result file's arrays or cells by name, as other programs read it, and its record."""
    beside = path.with_name(f"{path.name}.json")
    match path.suffix:
        case ".npz":
            arrays = dict(np.load(path))
            return arrays, json.loads(str(arrays.pop("record")))
        case ".npy":
            return {"positions": np.load(path)}, read(beside)
        case ".csv":
            with path.open(newline="", encoding="utf-8") as file:
                header, *rows = csv.reader(file)
            return dict(zip(header, np.array(rows).T, strict=True)), read(beside)
        case ".xyz":
            from ase.io import read as read_frames

            frames = read_frames(path, ":")
            return {"positions": np.array([frame.positions for frame in frames])}, read(beside)
        case ".nc":
            import arviz

            group = arviz.from_netcdf(path)["posterior"]
            return {n: group[n].values for n in group.data_vars}, json.loads(group.attrs["record"])
    return {}, read(path)


@pytest.mark.parametrize("name", record.RESULTS)
def test_a_result_file_opens_and_can_be_written_again(name, cli, tmp_path):
    (old := tmp_path / "old").mkdir()
    record.restore(FIRST / "results", old)
    arrays, kept = contents(old / name)
    assert kept["format"] == 1 and kept["results"]

    command = record.RESULTS[name] + (" --layout variables" if name == "particles.nc" else "")
    assert cli(*record.arguments_of(command), "--seed", 3, "-o", name).status == 0
    new_arrays, new = contents(tmp_path / name)
    assert new.keys() >= kept.keys() and new["settings"].keys() >= kept["settings"].keys()
    assert new_arrays.keys() >= arrays.keys()
    if not name.startswith("study"):
        assert all(new_arrays[key].shape == array.shape for key, array in arrays.items())


@stored("surface.json")
def test_every_public_name_argument_and_flag_is_still_there(path):
    kept, now = read(path), record.surface()
    for command, flags in kept["flags"].items():
        assert set(flags) <= set(now["flags"][command]), command
    assert kept["names"].keys() <= now["names"].keys()
    for name, arguments in kept["names"].items():
        today = now["names"][name] or []
        ordered = [argument[0] for argument in arguments or [] if "POSITIONAL" in argument[1]]
        assert [a[0] for a in today if "POSITIONAL" in a[1]][: len(ordered)] == ordered, name
        assert {a[0] for a in arguments or []} <= {a[0] for a in today}, name
        if arguments is not None:
            required = {a[0] for a in arguments if not a[2]}
            assert {a[0] for a in today if not a[2] and "VAR" not in a[1]} <= required, name


def test_a_program_written_against_the_first_release_runs(tmp_path):
    assert released_program.main(tmp_path) == pytest.approx(read(FIRST / "program.json"))
