"""A file that uses the name of a newer setting for a helper keeps its meaning."""

import ast

import pytest

from genscheme import GenSchemeWarning, InputError
from genscheme.models.files.newer_settings import without_helpers


def make(V, tilt=None, bounds=None):
    if V is None or "text" in (tilt, bounds):
        raise InputError("V is missing" if V is None else "give a number")
    return tilt, bounds


def read(source, assigned=("tilt", "bounds"), **settings):
    return without_helpers(make, {"V": 1} | settings, ast.parse(source), set(assigned))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "source",
    [
        "tilt = 5",
        "tilt = 10\ntilt = tilt / 2",
        "tilt = [0]\ntilt[0] = 5\ntilt.append(1)",
        "tilt = 5\nprint(f'{tilt}')\nassert tilt > 0",
        "tilt = 5\nif __name__ == '__main__':\n    plot(tilt)",
        "tilt = 5\ndef f(tilt):\n    return tilt\nall = [tilt for tilt in range(3)]",
    ],
)
def test_a_name_that_builds_nothing_else_is_the_setting(source):
    assert read(source, tilt=5) == (5, None)


@pytest.mark.parametrize(
    "use",
    [
        "V = x**4 - tilt * x",
        "def V(x): return x**4 - tilt * x",
        "def V(x, tilt=tilt): return x**4 - tilt * x",
        "parameters = {'k': tilt}",
        "terms = [tilt for tilt in tilt]",
    ],
)
def test_a_name_that_builds_something_else_is_a_helper(use):
    with pytest.warns(GenSchemeWarning, match="tilt is taken as a helper.* line 2 builds"):
        assert read(f"tilt = 5\n{use}", tilt=5, bounds=1) == (None, 1)


def test_an_imported_name_is_a_helper():
    with pytest.warns(GenSchemeWarning, match="add tilt = tilt"):
        assert read("from base import *", assigned=(), tilt=5) == (None, None)


def test_only_the_name_with_an_invalid_value_is_a_helper():
    with pytest.warns(GenSchemeWarning, match="bounds .* has no effect.*give a number") as said:
        assert read("", tilt=5, bounds="text") == (5, None)
    assert len(said) == 1


@pytest.mark.filterwarnings("error")
def test_a_fault_elsewhere_is_still_an_error():
    with pytest.raises(InputError, match="V is missing"):
        read("", V=None, tilt=5)
