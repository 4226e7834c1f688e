"""Every study resumes, extends and stops as sampling does."""

import itertools
import json
import signal

import pytest

import genscheme
from genscheme import InputError
from genscheme.execution import progress, session
from genscheme.execution.chains import ChainTask
from genscheme.studies.coupling import CoupledTask
from support import EXAMPLES

pytestmark = pytest.mark.filterwarnings("ignore::genscheme.GenSchemeWarning")

COMMON = {"chains": 16, "seed": 4}
# The study, its settings, and what makes it longer.
CASES = {
    "rejection": ("rejection", {"dt": [0.01, 0.001], "steps": 400}, {"steps": 900}),
    "strong-error": (
        "strong_error",
        {"dt": [0.002, 0.001], "time": 0.02, "realizations": 160},
        {"realizations": 400},
    ),
    "diffusion": ("diffusion", {"dt": [0.01, 0.005], "steps": 5000}, {"steps": 9000}),
    "tolerance": ("diffusion", {"tol": 0.05}, None),
}


class Crash(Exception):
    """Ends a run with no chance to save, as SIGKILL does."""


@pytest.fixture
def steps_taken(monkeypatch):
    taken = []
    for kind in (ChainTask, CoupledTask):

        def counted(task, state, done, steps, threads, advance=kind.advance):
            taken.append(steps)
            return advance(task, state, done, steps, threads)

        monkeypatch.setattr(kind, "advance", counted)
    return taken


def run(case, sampler, **more):
    name, settings, _ = CASES[case]
    extra = {"exact": False} if name == "diffusion" else {}
    return repr(getattr(genscheme, name)(sampler, **(COMMON | settings | extra | more)).to_dict())


@pytest.mark.parametrize(("case", "size"), list(zip(CASES, [151, 37, 2501, 30011], strict=True)))
def test_crashes_all_along_a_study_change_nothing_and_lose_nothing(
    sampler, case, size, tmp_path, monkeypatch, steps_taken
):
    monkeypatch.setattr(session, "next_size", lambda *_: size)
    expected, needed = run(case, sampler), sum(steps_taken)
    steps_taken.clear()

    def crash_at_every_third_slice(*_):
        if len(steps_taken) % 3 == 0:
            steps_taken[-1] = 0  # this slice was not saved
            raise Crash

    monkeypatch.setattr(progress.Meter, "update", crash_at_every_third_slice)
    for crashes in itertools.count():
        try:
            found = run(case, sampler, checkpoint=tmp_path / "c", checkpoint_every=1e-9)
            break
        except Crash:
            assert crashes < 50
    assert crashes >= 2
    assert found == expected
    assert sum(steps_taken) == needed


@pytest.mark.parametrize("case", ["rejection", "strong-error", "diffusion"])
def test_a_finished_study_is_extended(sampler, case, tmp_path, steps_taken):
    longer = CASES[case][2]
    expected, needed = run(case, sampler, **longer), sum(steps_taken)
    steps_taken.clear()
    run(case, sampler, checkpoint=tmp_path / "c")
    assert run(case, sampler, checkpoint=tmp_path / "c", **longer) == expected
    assert sum(steps_taken) == needed


def test_a_smaller_tolerance_goes_on_from_a_larger_one(sampler, tmp_path, steps_taken):
    expected, needed = run("tolerance", sampler, tol=0.035), sum(steps_taken)
    run("tolerance", sampler, checkpoint=tmp_path / "c")
    steps_taken.clear()
    assert run("tolerance", sampler, tol=0.035, checkpoint=tmp_path / "c") == expected
    assert sum(steps_taken) < needed


@pytest.mark.parametrize(
    ("case", "changes", "reason"),
    [
        ("diffusion", {}, "the command is rejection there and diffusion here"),
        ("rejection", {"dt": [0.01, 0.002]}, "dt is 0.01,0.001 there and 0.01,0.002 here"),
        ("rejection", {"rule": "barker"}, "rule is metropolis there and barker here"),
        ("rejection", {"steps": 300}, "already holds 400 steps"),
    ],
)
def test_another_study_is_refused(sampler, tmp_path, case, changes, reason):
    run("rejection", sampler, checkpoint=tmp_path / "c")
    saved = (tmp_path / "c").read_bytes()
    with pytest.raises(InputError, match=reason):
        run(case, sampler, checkpoint=tmp_path / "c", **changes)
    assert (tmp_path / "c").read_bytes() == saved


@pytest.mark.parametrize(
    "command",
    [
        ["rejection", "--steps=5000"],
        ["strong-error", "--time=0.02", "--realizations=4000"],
        ["diffusion", "--steps=9000", "--scheme=euler"],
    ],
    ids=lambda command: command[0],
)
def test_a_command_prints_its_results_so_far_and_resumes(cli, tmp_path, monkeypatch, command):
    command = *command, EXAMPLES / "cosine.py", "--dt=0.002,0.001", "--chains=16", "--seed=1"
    expected = cli(*command, "--json").json
    monkeypatch.setattr(session, "next_size", lambda size, *_: 2 * size)
    with monkeypatch.context() as patch:
        patch.setattr(
            progress.Meter, "update", lambda _, n: n > 2000 and signal.raise_signal(signal.SIGTERM)
        )
        stopped = cli(*command, "--checkpoint=c", "--json", "--output=rows.csv")
        assert "these are the results so far" in cli(*command).out
    assert stopped.status == 130
    so_far = json.loads(stopped.out)
    assert so_far["interrupted"] and not expected["interrupted"]
    assert 0 < len(so_far["results"]) <= len(expected["results"])
    assert so_far["results"][0]["value"] != expected["results"][0]["value"]
    assert not (tmp_path / "rows.csv").exists()
    assert cli(*command, "--checkpoint=c", "--json").json == expected


def test_an_output_cannot_overwrite_the_checkpoint(cli):
    outcome = cli("rejection", EXAMPLES / "cosine.py", "--checkpoint=a.json", "--output=./a.json")
    assert outcome.status == 2
    assert "is the checkpoint" in outcome.err
