"""Progress, on a clock that the tests move."""

import io
import sys

import pytest

from genscheme.execution import progress


@pytest.fixture
def follow(monkeypatch):
    def run(kind, label, first, steps, per_second):
        now = 0
        monkeypatch.setattr(progress, "monotonic", lambda: now)
        meter = kind(label, first, steps)
        for done in range(first + per_second, steps + 1, per_second):
            now += 1
            meter.update(done)
        meter.close()

    return run


def test_a_log_gets_few_plain_lines_and_a_resumed_run_a_true_estimate(follow, capsys):
    follow(progress.meter_kind(True), "Sampling", 72_000, 144_000, 10)
    out, err = capsys.readouterr()
    lines = err.splitlines()
    assert lines[0] == "Sampling: 50%, about 1 h 59 min left"
    assert lines[-1] == "Sampling: 96%, about 9 min 20 s left"
    assert len(lines) == 18
    assert not out


@pytest.mark.parametrize(("wanted", "steps"), [(False, 1000), (None, 1000), (True, 4)])
def test_a_log_gets_nothing_unasked_or_from_a_short_run(follow, capsys, wanted, steps):
    follow(progress.meter_kind(wanted), "Sampling", 0, steps, 1)
    assert capsys.readouterr() == ("", "")


def test_a_terminal_gets_a_bar_and_the_label_stays_text(follow, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    follow(progress.meter_kind(None), "[/b]{x}", 0, 10, 1)
    shown = terminal.getvalue()
    assert "[/b]{x}" in shown
    assert "40%, about 6 s left" in shown
    assert shown.count("\r") > 5
