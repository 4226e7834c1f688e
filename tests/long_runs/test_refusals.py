"""A checkpoint that does not fit is refused, with the reason, and left as it is."""

import io
import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest

from genscheme import GenSchemeWarning, InputError
from genscheme.execution import identity
from genscheme.execution.checkpoint_format import read_checkpoint
from genscheme.execution.session import open_session
from support import EXAMPLES, reference_sampler

pytestmark = pytest.mark.filterwarnings("ignore:the chains have not mixed", "ignore:the effective")

SETTINGS = {"dt": 0.01, "steps": 60, "chains": 3, "warmup": 10, "thin": 2, "seed": 5}


@pytest.fixture
def path(sampler, tmp_path):
    path = tmp_path / "run.ckpt"
    sampler.sample(**SETTINGS, checkpoint=path)
    return path


def assert_refused(sampler, path, reason, **changes):
    before = {file: file.read_bytes() for file in path.parent.iterdir()}
    with pytest.raises(InputError, match=reason):
        sampler.sample(**(SETTINGS | {"steps": 90} | changes), checkpoint=path)
    assert {file: file.read_bytes() for file in path.parent.iterdir()} == before


def rewrite(path, change_index=None, members=None):
    with zipfile.ZipFile(path) as archive:
        content = {name: archive.read(name) for name in archive.namelist()} | (members or {})
    index = json.loads(content["checkpoint.json"])
    if change_index:
        change_index(index)
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in (content | {"checkpoint.json": json.dumps(index)}).items():
            archive.writestr(name, data)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"dt": 0.02}, "dt is 0.01 there and 0.02 here"),
        ({"dt": None}, "dt is 0.01 there and tuned here"),
        ({"beta": 2}, "beta is 0.8 there and 2.0 here"),
        ({"seed": 6}, "seed is 5 there and 6 here"),
        ({"chains": 4}, "chains is 3 there and 4 here"),
        ({"warmup": 0}, "warmup is 10 there and 0 here"),
        ({"thin": 1}, "thin is 2 there and 1 here"),
        ({"store": False}, "storing draws.* is on there and off here"),
        ({"unwrapped": True}, "unwrapped is off there and on here"),
        ({"start": [0.1, 0.2]}, "another start"),
        ({"steps": 40}, "already holds 60 steps, and this run asks for 40"),
    ],
)
def test_other_settings(sampler, path, changes, reason):
    assert_refused(sampler, path, reason, **changes)


def test_another_rule(sampler, path):
    assert_refused(sampler.with_values(rule="barker"), path, "metropolis there and barker here")


def test_another_model(path):
    reason = "the model is egg_crate_mobility there and cosine here"
    assert_refused(reference_sampler("cosine"), path, reason)


@pytest.mark.parametrize("same_release", [True, False])
@pytest.mark.parametrize(("other", "part"), [("cosine_mobility", "M"), ("ratchet", "V")])
def test_a_model_with_other_formulas(tmp_path, monkeypatch, other, part, same_release):
    reference_sampler("cosine").sample(**SETTINGS, checkpoint=tmp_path / "c")
    if not same_release:
        monkeypatch.setattr(identity, "_hasher", lambda: "later")
    reason = rf"another model \(cosine\), which differs in {part}\."
    assert_refused(reference_sampler(other), tmp_path / "c", reason, beta=1)


@pytest.mark.parametrize(
    ("key", "reason"), [("fingerprint", "was edited"), ("definition", "defined differently")]
)
def test_an_edit_that_no_probe_sees(sampler, path, key, reason):
    rewrite(path, lambda index: index["formulas"][0].update({key: "other"}))
    assert_refused(sampler, path, reason)


def test_another_release_goes_by_values(sampler, path, assert_same):
    rewrite(
        path, lambda index: index["formulas"][0].update(hasher="", fingerprint="", definition="")
    )
    whole = path.read_bytes()

    def move_the_proposal(index):
        index["formulas"][0]["values"]["proposal"][0][0] += 1e-6

    rewrite(path, move_the_proposal)
    assert_refused(sampler, path, "the scheme euler was defined differently")
    path.write_bytes(whole)
    longer = SETTINGS | {"steps": 90}
    with pytest.warns(GenSchemeWarning, match="compared by their values"):
        resumed = sampler.sample(**longer, checkpoint=path)
    assert_same(resumed, sampler.sample(**longer))


def test_a_setting_that_a_later_release_adds_must_be_off():
    assert identity.setting_differences({"dt": 1}, {"dt": 1, "new": None, "newer": 0}) == []
    assert identity.setting_differences({}, {"new": 2}) == ["new is not set there and 2 here"]


def test_a_later_format(sampler, path):
    rewrite(path, lambda index: index.update(format=2, version="9.0"))
    assert_refused(sampler, path, "format 2, written by gen-scheme 9.0.*upgrade")


@pytest.mark.parametrize("content", [b"", b"V = q**2\n", b"PK\x05\x06" + bytes(18)])
def test_a_file_of_another_kind(sampler, path, content):
    path.write_bytes(content)
    assert_refused(sampler, path, "is damaged or is not a checkpoint")


def test_no_damaged_byte_is_read_as_other_content(path):
    def plain(contents):
        stages = [replace(stage, states=None) for stage in contents.stages]
        arrays = [
            a.tobytes() for s in contents.stages for x in s.states.values() for a in x.values()
        ]
        return repr(replace(contents, stages=stages)), arrays

    whole, expected, refused = path.read_bytes(), plain(read_checkpoint(path)), 0
    places = [*range(0, len(whole), 29), *range(len(whole) - 600, len(whole))]
    for place in places:
        path.write_bytes(
            whole[:place] + bytes([whole[place] ^ 1 << place % 8]) + whole[place + 1 :]
        )
        try:
            assert plain(read_checkpoint(path)) == expected  # the byte was a date or a permission
        except InputError:
            refused += 1
    assert refused > len(places) / 2
    for length in range(0, len(whole), 211):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match="damaged"):
            read_checkpoint(path)


@pytest.mark.parametrize(
    ("array", "reason"),
    [(np.array([{"a": 1}]), "allow_pickle"), (np.zeros((2, 2)), "'q' does not fit")],
)
def test_a_pickle_or_an_array_of_the_wrong_shape(sampler, path, array, reason):
    np.save(member := io.BytesIO(), array)
    rewrite(path, members={"0/70/q.npy": member.getvalue()})
    assert_refused(sampler, path, reason)


def test_draws_that_are_damaged_or_missing(sampler, path):
    draws = path.with_name("run.ckpt.draws.npy")
    whole = draws.read_bytes()
    for content in (whole[:-9] + bytes([whole[-9] ^ 1]) + whole[-8:], whole[:-8], whole[3:], b""):
        draws.write_bytes(content)
        assert_refused(sampler, path, "draws.npy is damaged")
    draws.unlink()
    assert_refused(sampler, path, "holds the checkpoint's draws")


def test_a_checkpoint_in_use(sampler, path):
    with open_session(checkpoint=path):
        assert_refused(sampler, path, "another run is using")


def test_a_later_run_of_a_list_is_checked_before_the_first_is_extended(cli, tmp_path):
    command = "sample", EXAMPLES / "cosine.py", "--checkpoint", "c", "--chains", 8
    assert cli(*command, "--dt", "0.1,0.01", "--steps", 100).status == 0
    saved = (tmp_path / "c").read_bytes()
    outcome = cli(*command, "--dt", "0.1,0.02", "--steps", 200)
    assert (outcome.status, outcome.out) == (2, "")
    assert "dt is 0.1,0.01 there and 0.1,0.02 here" in outcome.err
    assert (tmp_path / "c").read_bytes() == saved


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        (["--checkpoint", "nowhere/c"], "does not exist"),
        (["--checkpoint", "."], "is not a file"),
        (["--checkpoint", "c.npz", "--output", "c.npz"], "give the output another name"),
        (["--checkpoint", "c", "--checkpoint-every", "0"], "must be positive"),
        (["--checkpoint-every", "5"], "needs a checkpoint"),
        (["--steps", "1e15", "--output", "draws.npy"], "is free; raise thin"),
        (["--steps", "1e15", "--checkpoint", "c", "--plot", "p.png", "--thin", "1"], "is free"),
        (["--workers", "0"], "workers must be"),
        (["--workers", "2", "--scheduler", "tcp://127.0.0.1:1"], "not both"),
    ],
)
def test_bad_options(cli, tmp_path, options, reason):
    outcome = cli("sample", EXAMPLES / "cosine.py", *options)
    assert outcome.status == 2
    assert reason in outcome.err
    assert not list(tmp_path.iterdir())
