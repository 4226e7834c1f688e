"""What differs between machines: disks without locks, launchers, processors and cgroups."""

import errno
import fcntl
import io
import os
import platform
import re
import shutil
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import genscheme
from genscheme import BuildError, GenSchemeWarning, InputError
from genscheme.core import arguments, cpu
from genscheme.sampling import sampling
from genscheme.toolchain import cache
from genscheme.toolchain import kernels as kernel_for
from support import EXAMPLES, reference_sampler

COSINE = EXAMPLES / "cosine.py"
linux_x86 = pytest.mark.skipif(
    (sys.platform, platform.machine()) != ("linux", "x86_64"), reason="needs Linux on x86-64"
)


@pytest.fixture(params=[errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def no_locks(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, os.strerror(request.param))

    reference_sampler("cosine")
    monkeypatch.setattr(fcntl, "flock", refuse)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        yield


def test_builders_without_locks_share_one_entry(no_locks, tmp_path, monkeypatch):
    monkeypatch.setenv("GENSCHEME_CACHE", str(tmp_path))
    together = threading.Barrier(4, timeout=10)

    def make(folder):
        together.wait()  # so none of them waits for another
        (folder / "answer").write_text("42")

    with ThreadPoolExecutor(4) as pool:
        entries = set(pool.map(lambda _: cache.obtain("kernel-a", make), range(4)))
    assert entries == set(cache.cache_folder().iterdir()) == {cache.find("kernel-a")}


def test_packages_and_checkpoints_without_locks_leave_no_litter(no_locks, tmp_path):
    sampler = genscheme.generate(COSINE, "euler", tmp_path).sampler()
    sampler.sample(0.01, 3000, 32, seed=1, store=False, checkpoint=tmp_path / "run.ckpt")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cosine", "run.ckpt"]


def test_builders_with_locks_do_the_work_once(tmp_path, monkeypatch):
    monkeypatch.setenv("GENSCHEME_CACHE", str(tmp_path))
    made = []

    def make(folder):
        made.append(threading.Event().wait(0.1))
        (folder / "answer").write_text("42")

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: cache.obtain("kernel-a", make), range(4)))
    assert len(made) == 1


@pytest.fixture
def build(tmp_path, monkeypatch):
    """build(CXX) gives the cache's entry and the compiler's command. Nothing is compiled."""
    design, commands = reference_sampler("cosine")._dynamics.kernel.design, []

    def pretend(design, name, folder, compiler, *_):
        commands.append(compiler.command)
        (folder / "module").write_text("")
        return folder / "module"

    def run(chosen):
        monkeypatch.setenv("CXX", chosen)
        return kernel_for.compiled(design).parent, commands[-1]

    monkeypatch.setattr(kernel_for, "compile_module", pretend)
    monkeypatch.setenv("GENSCHEME_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("PATH", f"{tmp_path / 'links'}:{tmp_path / 'bin'}")
    return run


def install(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text)
    path.chmod(0o755)
    return path


@pytest.mark.parametrize("chosen", ["ccache g++", "ccache {}/bin/g++ -g", "g++", "", "wrapper"])
def test_an_upgrade_behind_a_launcher_builds_again(build, tmp_path, chosen):
    launcher = install(tmp_path / "bin" / "ccache", "launcher")
    compiler = install(tmp_path / "bin" / "g++", "release 12")
    if chosen == "wrapper":
        compiler = install(tmp_path / "elsewhere" / "g++", "release 12")
        install(tmp_path / "bin" / "wrapper", f'#!/bin/sh\nexec {compiler} "$@"')
    elif " " not in chosen:
        (tmp_path / "links").mkdir()
        (tmp_path / "links" / "g++").symlink_to(launcher)
    before = build(chosen.format(tmp_path))
    assert build(chosen.format(tmp_path)) == before
    install(compiler, "release 13.1")
    assert build(chosen.format(tmp_path))[0] != before[0]


def test_flags_in_cxx_are_in_the_key_with_the_files_that_they_name(build, tmp_path):
    install(tmp_path / "bin" / "g++", "compiler")
    flags = install(tmp_path / "flags", "-O1")
    entries = {build(chosen)[0] for chosen in ("g++", "g++ -g", f"g++ @{flags}")}
    install(flags, "-O1 -g")
    assert len(entries | {build(f"g++ @{flags}")[0]}) == 4


@pytest.mark.parametrize("flag", ["-march=native", "-mavx512f", "-ffast-math", "-Ofast"])
def test_flags_in_cxx_cannot_make_a_kernel_other_than_its_key_says(build, tmp_path, flag):
    """With -march=native, a shared cache would hand older processors code that they cannot run."""
    compiler = install(tmp_path / "bin" / "g++", "compiler")
    with pytest.warns(GenSchemeWarning, match=f"{flag} in CXX is ignored"):
        assert build(f"g++ {flag} -g")[1] == (str(compiler), "-g")


def test_a_step_is_inlined_whole():
    module = reference_sampler("cosine")._dynamics.kernel.path.read_bytes()
    assert b"_take_steps" in module
    assert not re.search(rb"__pyx_f_\w+_(propose|evaluate_site|add_moments|correlate)", module)


@linux_x86
def test_a_package_obeys_genscheme_simd(tmp_path, monkeypatch):
    if cpu.simd_level() == "sse2":
        pytest.skip("there is no other level to ask for")
    generated = genscheme.generate(COSINE, "euler", tmp_path)
    monkeypatch.setenv("GENSCHEME_SIMD", "sse2")
    kernel = generated.sampler()._dynamics.kernel
    assert (kernel.simd, kernel.lanes) == ("sse2", 2 * kernel.design.interleave)
    monkeypatch.setenv("CXX", "none")
    with pytest.raises(BuildError, match=r"GENSCHEME_SIMD asks for sse2.*was not found"):
        generated.sampler()
    monkeypatch.setenv("GENSCHEME_SIMD", "neon")
    with pytest.raises(InputError, match="this processor does not run"):
        generated.sampler()


@linux_x86
def test_the_levels_are_the_processors_and_need_no_private_name(monkeypatch):
    monkeypatch.delattr(np._core._multiarray_umath, "__cpu_features__", raising=False)
    flags = set(re.search(r"flags\s*:(.*)", Path("/proc/cpuinfo").read_text())[1].split())
    needs = {
        "avx512": {"avx512f", "avx512cd", "avx512dq", "avx512bw", "avx512vl"},
        "avx2": {"avx2", "fma"},
        "sse2": {"sse2"},
    }
    assert cpu.supported_levels() == [level for level in needs if needs[level] <= flags]


GB = 10**9
V1 = "1 0 0:1 {root} {mount}/cpu rw - cgroup cgroup rw,cpu,cpuacct\n"
V1 += "2 0 0:2 {root} {mount}/memory rw shared:9 - cgroup cgroup rw,memory\n"
V2 = "3 0 0:3 {root} {mount} rw - cgroup2 cgroup2 rw\n"
V1_GROUPS = "4:memory:/job/step\n2:cpu,cpuacct:/job/step\n3:cpuset:/other\n0::/"
CGROUPS = {
    "v2 container": ("0::/", V2, "/", {"cpu.max": "250000 100000", "memory.max": 2 * GB}),
    "v2 limited above": (
        "0::/job/step",
        V2,
        "/",
        {"job/cpu.max": "150000 50000", "job/step/cpu.max": "max 100000"}
        | {"job/memory.max": 2 * GB, "job/step/memory.max": "max"},
    ),
    "v1 container": (
        V1_GROUPS,
        V1,
        "/job/step",
        {"cpu/cpu.cfs_quota_us": 300000, "cpu/cpu.cfs_period_us": 100000}
        | {"memory/memory.limit_in_bytes": 2 * GB},
    ),
    "v1 beside v2, limited above": (
        V1_GROUPS,
        V1 + V2,
        "/",
        {"cpu/job/cpu.cfs_quota_us": 300000, "cpu/job/cpu.cfs_period_us": 100000}
        | {"cpu/job/step/cpu.cfs_quota_us": -1, "cpu/job/step/cpu.cfs_period_us": 100000}
        | {"memory/job/memory.limit_in_bytes": 2 * GB}
        | {"memory/job/step/memory.limit_in_bytes": 2**63 - 4096},
    ),
}


@pytest.fixture
def confine(tmp_path, monkeypatch):
    """Puts this process in pretended cgroups, on a machine with 64 cores."""

    def enter(groups, mounts, root, files):
        tree = tmp_path / "c group"
        for name, content in files.items():
            (tree / name).parent.mkdir(parents=True, exist_ok=True)
            (tree / name).write_text(f"{content}\n")
        mounts = mounts.format(root=root, mount=str(tree).replace(" ", r"\040"))
        pretended, real = {"/proc/self/cgroup": groups, "/proc/self/mountinfo": mounts}, Path.open

        def opened(path, *rest, **options):
            text = pretended.get(str(path))
            return real(path, *rest, **options) if text is None else io.StringIO(text)

        monkeypatch.setattr(Path, "open", opened)
        monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)

    return enter


@pytest.mark.parametrize("case", CGROUPS)
def test_defaults_keep_within_cgroup_limits(confine, case):
    confine(*CGROUPS[case])
    assert (arguments.thread_count(None), sampling.memory_limit()) == (3, GB)
    with pytest.raises(InputError, match=r"2\.0 GB, and the limit is half of the memory, 1\.0 GB"):
        reference_sampler("cosine").sample(0.01, 10**6, 256)


@pytest.mark.parametrize("groups", ["", "0::/elsewhere", "0::/job", "nonsense"])
def test_without_a_limit_the_whole_machine_counts(confine, groups):
    confine(groups, V2, "/job", {"cpu.max": "max 100000", "memory.max": "max"})
    assert arguments.thread_count(None) == 64
    assert 2 * sampling.memory_limit() == os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")


@linux_x86
@pytest.mark.skipif(not shutil.which("g++"), reason="only g++ gets a precompiled header")
def test_the_precompiled_header_is_used_and_changes_no_code(tmp_path, monkeypatch):
    from genscheme.toolchain import compiler
    from genscheme.toolchain import tools as toolchain

    monkeypatch.delenv("CXX", raising=False)
    kernel, run, commands = reference_sampler("cosine")._dynamics.kernel, compiler._run, []
    monkeypatch.setattr(compiler, "_run", lambda *given: (commands.append(given[1]), run(*given)))
    found = toolchain.find_compiler()
    module = compiler.compile_module(kernel.design, "euler", tmp_path, found, kernel.simd)
    command, code = commands[-1], module.read_bytes()
    listing = subprocess.run([*command, "-H"], cwd=tmp_path, capture_output=True, text=True).stderr
    assert re.match(r"! \S+shared\.hpp\.gch", listing)
    place = command.index("-include")
    subprocess.run(command[:place] + command[place + 2 :], cwd=tmp_path, check=True)
    assert module.read_bytes() == code


def test_the_lean_run_of_cython_writes_what_a_plain_one_does(tmp_path):
    from genscheme.toolchain import translate

    design = reference_sampler("cosine")._dynamics.kernel.design
    for name, text in design.sources.items():
        greek = "\ncdef double σ2(double ϑ̇) noexcept nogil:\n    return ϑ̇\n"
        (tmp_path / name).write_text(text + greek * name.endswith(".pyx"), encoding="utf-8")
    outputs = set()
    for program in ([translate.__file__], ["-m", "cython"]):
        command = [sys.executable, "-P", *program, "--cplus", "-I", ".", "euler.pyx"]
        subprocess.run(command, cwd=tmp_path, check=True)
        outputs.add((tmp_path / "euler.cpp").read_bytes())
        (tmp_path / "euler.cpp").unlink()
    assert len(outputs) == 1
