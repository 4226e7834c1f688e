"""generated/<name>/: what it holds, how it opens, and what it never overwrites."""

import json
import os
import subprocess
import sys

import pytest

import genscheme
from genscheme import BuildError, GenSchemeWarning, InputError
from genscheme.build import package
from support import EXAMPLES, ROOT, reference_model, reference_sampler

COSINE = EXAMPLES / "cosine.py"
COMMITTED = ROOT / "generated" / "cosine"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def test_it_samples_without_sympy_cython_or_a_compiler(tmp_path):
    genscheme.generate(COSINE, ["euler", "hmc"], tmp_path)
    script = (
        "import sys, cosine\n"
        "run = cosine.sampler('hmc', 'barker').sample(0.01, 2000, 40, seed=1, beta=2)\n"
        "assert cosine.schemes == ('euler', 'hmc')\n"
        "assert not {'sympy', 'Cython', 'jinja2', 'mpmath'} & set(sys.modules)\n"
        "print(repr(run.means['V'].value))"
    )
    bare = {**os.environ, "PATH": "", "CXX": "none", "GENSCHEME_CACHE": str(tmp_path / "unused")}
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=bare)
    expected = reference_sampler("cosine", "hmc", "barker").sample(0.01, 2000, 40, seed=1, beta=2)
    assert float(output) == expected.means["V"].value
    record = json.loads((tmp_path / "cosine" / "verification.json").read_text())
    assert record["hmc"]["proof"]["bias_orders"]["barker"] == "2"


def test_the_committed_sources_are_current(tmp_path):
    """`make generated` refreshes them."""
    fresh = contents(genscheme.generate(COSINE, out=tmp_path).path)
    sources = {name: text for name, text in fresh.items() if name.endswith((".pyx", ".pxi"))}
    assert len(sources) == 7
    assert {name: (COMMITTED / name).read_bytes() for name in sources} == sources


def test_sources_do_not_depend_on_the_hash_seed():
    script = """
import hashlib, sys
from genscheme import load, pipeline
from genscheme.schemes.language.program import trace_scheme
from genscheme.schemes.registry import find_scheme
for file, name in zip(sys.argv[1:], ("rescaled", "modified", "midpoint-weak2")):
    model, scheme = load(file), find_scheme(name)
    design = pipeline.emit(model, scheme, trace_scheme(scheme, model._derived.mobility))
    print(hashlib.sha256(repr(design.sources).encode()).hexdigest())
"""
    names = ("egg_crate_mobility", "oscillator_chain", "muller_brown")
    command = [sys.executable, "-c", script, *(EXAMPLES / f"{name}.py" for name in names)]
    outputs = {
        subprocess.check_output(command, env={**os.environ, "PYTHONHASHSEED": seed})
        for seed in ("0", "1", "4242")
    }
    assert len(outputs) == 1
    assert len(outputs.pop().split()) == 3


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("2d well", "model_2d_well"),
        ("modèle", "modèle"),
        ("numpy", "model_numpy"),
        ("random", "model_random"),
        ("class", "model_class"),
        ("../..", "model"),
        ('x"""\nimport os', "x_import_os"),
    ],
)
def test_any_name_gives_an_importable_package_and_no_code(tmp_path, name, expected):
    model = reference_model("cosine")._derived
    named = genscheme.Model(model.V, period=1, name=name)
    generated = genscheme.generate(named, "euler", tmp_path)
    plain = genscheme.generate(COSINE, "euler", tmp_path)
    assert generated.path == tmp_path / expected
    for file in ("__init__.py", "euler.pyx"):
        assert contents(generated.path)[file] == contents(plain.path)[file]


@pytest.mark.parametrize("obstacle", ["cosine/notes.txt", "cosine"])
def test_a_foreign_folder_or_file_is_left_alone(tmp_path, obstacle):
    (tmp_path / obstacle).parent.mkdir(exist_ok=True)
    (tmp_path / obstacle).write_text("mine")
    with pytest.raises(InputError, match="not made by gen-scheme"):
        genscheme.generate(COSINE, "euler", tmp_path)
    assert (tmp_path / obstacle).read_text() == "mine"


def test_generating_again_keeps_the_users_files_and_drops_stale_ones(tmp_path):
    folder = genscheme.generate(COSINE, "euler", tmp_path).path
    (folder / "notes.txt").write_text("mine")
    genscheme.generate(COSINE, "hmc", tmp_path)
    assert (folder / "notes.txt").read_text() == "mine"
    assert not list(folder.glob("euler*"))


def test_a_package_without_its_manifest_can_be_generated_again(tmp_path):
    generated = genscheme.generate(COSINE, "euler", tmp_path)
    (generated.path / package.MANIFEST).unlink()
    with pytest.raises(InputError, match="generate the package again"):
        generated.sampler()
    assert genscheme.generate(COSINE, "euler", tmp_path).sampler().scheme == "euler"


def test_a_failed_build_leaves_the_earlier_package(tmp_path, monkeypatch):
    folder = genscheme.generate(COSINE, "euler", tmp_path).path
    before = contents(folder)
    with monkeypatch.context() as patch:
        patch.setenv("CXX", "false")
        with pytest.raises(BuildError, match="compiler failed"):
            genscheme.generate(COSINE, "euler", tmp_path)

    def full(*arguments):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(package.shutil, "copy", full)
    with pytest.raises(BuildError, match="No space left"):
        genscheme.generate(COSINE, "hmc", tmp_path)
    assert contents(folder) == before
    assert list(tmp_path.iterdir()) == [folder]


def test_a_damaged_module_is_rebuilt_and_edited_sources_are_refused(tmp_path):
    generated = genscheme.generate(COSINE, "euler", tmp_path)
    next(generated.path.glob("*.so")).write_bytes(b"\x7fELF")
    with pytest.warns(GenSchemeWarning, match="does not suit this machine"):
        assert generated.sampler().energy([0.5]) == pytest.approx(-1)
    with (generated.path / "euler.pyx").open("a") as file:
        file.write("# edited\n")
    with pytest.raises(InputError, match="not what was verified"):
        generated.sampler()


def test_a_newer_format_asks_for_an_upgrade(tmp_path):
    generated = genscheme.generate(COSINE, "euler", tmp_path)
    manifest = generated.path / package.MANIFEST
    manifest.write_text(json.dumps({**json.loads(manifest.read_text()), "format": 99}))
    with pytest.raises(InputError, match="upgrade"):
        generated.sampler()
