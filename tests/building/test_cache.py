import errno
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

import genscheme
from genscheme import BuildError, GenSchemeWarning, pipeline
from genscheme.toolchain import cache, compiler
from genscheme.toolchain import kernels as kernel_for
from genscheme.toolchain import tools as toolchain
from support import EXAMPLES, reference_sampler


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("GENSCHEME_CACHE", str(tmp_path / "cache"))
    return cache.cache_folder()


def write_answer(folder):
    (folder / "answer").write_text("42")


def forbidden(*arguments, **options):
    raise AssertionError("this work should have come from the cache")


def test_an_unchanged_model_is_not_derived_proved_or_compiled_again(monkeypatch):
    reference_sampler("cosine")
    monkeypatch.setattr(pipeline, "emit", forbidden)
    monkeypatch.setattr(pipeline, "verify", forbidden)
    monkeypatch.setattr(kernel_for, "compile_module", forbidden)
    model = genscheme.load(EXAMPLES / "cosine.py").with_values(beta=3)
    assert genscheme.build(model, "mala", "barker").energy([0.5]) == pytest.approx(-1)


def test_a_model_edited_within_one_process_runs_its_new_code(tmp_path):
    file, text = tmp_path / "well.py", (EXAMPLES / "quartic.py").read_text()
    for power in (4, 6, 4):
        file.write_text(text.replace("q**4", f"q**{power}"))
        os.utime(file, (0, 0))  # same size and time, which fools Python's bytecode cache
        assert genscheme.build(file).energy([2.0]) == 2**power


def test_eight_builders_share_a_cache_in_which_one_was_killed(empty_cache):
    script = "import genscheme, sys; print(genscheme.build(sys.argv[1]).energy([0.5])[0])"
    command = [sys.executable, "-c", script, EXAMPLES / "cosine.py"]
    victim = subprocess.Popen(command)
    while not list(empty_cache.glob("making-*/kernel-*/euler.pyx")):
        assert victim.poll() is None
        time.sleep(0.02)
    victim.send_signal(signal.SIGKILL)
    victim.wait()
    assert not list(empty_cache.glob("kernel-*/"))
    builders = [subprocess.Popen(command, stdout=subprocess.PIPE) for _ in range(8)]
    assert [float(builder.communicate()[0]) for builder in builders] == pytest.approx([-1] * 8)
    assert len(list(empty_cache.glob("kernel-*/"))) == 1


@pytest.mark.parametrize(
    "damage",
    [
        lambda entry: (entry / "answer").write_text("41"),
        lambda entry: (entry / "answer").unlink(),
        lambda entry: (entry / "checksums.json").write_text("{"),
        lambda entry: (entry / "checksums.json").write_text("[1]"),
        lambda entry: (entry / "checksums.json").unlink(),
    ],
)
def test_a_damaged_entry_is_made_again(empty_cache, damage):
    damage(cache.obtain("kernel-a", write_answer))
    assert cache.find("kernel-a") is None
    assert (cache.obtain("kernel-a", write_answer) / "answer").read_text() == "42"


def test_a_cache_that_cannot_be_written_gives_a_warning(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("GENSCHEME_CACHE", str(tmp_path / "file" / "cache"))
    with pytest.warns(GenSchemeWarning, match="GENSCHEME_CACHE"):
        entry = cache.obtain("kernel-b", write_answer)
    assert cache.obtain("kernel-b", forbidden) == entry


def test_a_read_only_cache_is_still_read(empty_cache, monkeypatch):
    entry = cache.obtain("kernel-c", write_answer)
    monkeypatch.setattr(Path, "mkdir", forbidden)
    monkeypatch.setattr(cache, "locked", forbidden)
    assert cache.obtain("kernel-c", forbidden) == entry


def test_a_full_disk_leaves_no_entry(empty_cache):
    def fill(folder):
        (folder / "answer").write_text("4")
        raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.raises(BuildError, match=r"No space left.*free some space"):
        cache.obtain("kernel-d", fill)
    assert not list(empty_cache.glob("*/"))


def test_the_cache_command_clears_only_its_own(empty_cache, cli):
    cache.obtain("kernel-e", write_answer)
    (empty_cache / "thesis.tex").touch()
    assert [row["entry"] for row in cli("cache", "--json").json["results"]] == ["kernel-e"]
    assert "Removed 1 kernel" in cli("cache", "clear").out
    assert [path.name for path in empty_cache.iterdir()] == ["thesis.tex"]


def test_a_missing_compiler_or_header_says_what_to_install(tmp_path, monkeypatch):
    design, found = reference_sampler("cosine")._dynamics.kernel.design, toolchain.find_compiler()
    monkeypatch.setattr(compiler.sysconfig, "get_paths", lambda: {"include": str(tmp_path)})
    with pytest.raises(BuildError, match="python3-dev"):
        compiler.compile_module(design, "name", tmp_path, found, "sse2", threading.Event())
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CXX", raising=False)
    monkeypatch.setattr(toolchain.importlib.util, "find_spec", lambda name: None)
    with pytest.raises(BuildError, match=r"apt install g\+\+.*gen-scheme\[compiler\]"):
        toolchain.find_compiler()
