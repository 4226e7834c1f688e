"""Model files as people save them."""

import os
import sys

import pytest

from genscheme import GenSchemeWarning, InputError, load

from .support import derivatives, write

TEXT = """\
# Modèle à un puits
from sympy import Symbol
é = Symbol("é")
def V(z):
\treturn 3 * z**2
q = é
"""


@pytest.mark.parametrize(
    "raw",
    [
        *(TEXT.encode(e) for e in ("utf-8", "utf-8-sig", "latin-1", "utf-16", "utf-32")),
        TEXT.encode("utf-16-le"),
        TEXT.encode("utf-16-be"),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.replace("\n", "\r").encode(),
        ("# coding: mac-roman\n" + TEXT).encode("mac-roman"),
        ("# coding: utf-8\n" + TEXT).encode("cp1252"),
        TEXT.encode() + "# 5 µm – pasted\n".encode("cp1252"),
    ],
    ids=range(12),
)
def test_encodings(raw, tmp_path):
    (tmp_path / "model.py").write_bytes(raw)
    model = load(tmp_path / "model.py")
    assert model.coordinates == ("é",)
    assert derivatives(model, 1) == [3, 6, 6, 0]


@pytest.mark.parametrize("name", ["2d well", "modèle", "numpy", "sympy", "colorsys", "a'\"{b}"])
def test_file_names(name, tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, "colorsys", raising=False)
    source = "import colorsys, numpy\nV = numpy.float64(colorsys.ONE_THIRD) * 3 * x**2"
    model = load(write(tmp_path, source, name=f"{name}.py"))
    assert model.name == name
    assert derivatives(model, 1)[0] == pytest.approx(1)


def test_neighbours_and_data_are_found_and_read_afresh(tmp_path):
    source = "from springs import k\nimport numpy\nV = k * float(numpy.loadtxt('c.txt')) * x**2"
    path, before = write(tmp_path, source), (os.getcwd(), list(sys.path))  # noqa: PTH109
    (tmp_path / "c.txt").write_text("5")
    for k in (2, 3):
        write(tmp_path, f"k = {k}", whole=True, name="springs.py")
        assert derivatives(load(path), 1)[0] == 5 * k
    assert (os.getcwd(), sys.path) == before  # noqa: PTH109
    assert len(list(tmp_path.iterdir())) == 3


def test_settings_imported_from_a_neighbour_count(tmp_path):
    write(tmp_path, "V = cos(x)\nperiod = 2 * pi\nbeta = 3", name="base.py")
    model = load(write(tmp_path, "from base import *\nM = 2", whole=True))
    assert (model.beta, model.period[0]) == (3, pytest.approx(6.283185307))


@pytest.mark.filterwarnings("error")
def test_star_imports_and_helpers_declare_nothing(tmp_path):
    source = """
from numpy.random import beta
from sympy.abc import *
x0, params = 1, [2]
V = params[0] * (x - x0) ** 2
if __name__ == "__main__":
    beta = 5
"""
    model = load(write(tmp_path, source))
    assert (model.beta, model.coordinates, model._derived.mobility) == (1, ("x",), "identity")


def test_printing_goes_to_standard_error(tmp_path, capfd):
    source = "import os\nprint('one')\nos.write(1, b'two')\ndef V(x):\n print('three')\n return x*x"
    load(write(tmp_path, source))
    out, err = capfd.readouterr()
    assert out == ""
    assert all(word in err for word in ("one", "two", "three"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("Beta = 2", "Beta is not read: did you mean beta"),
        ("β = 2", "did you mean beta"),
        ("m = 2", "did you mean M"),
        ("observable = {'a': x}", "did you mean observables"),
        ("paramters = {}", "did you mean parameters"),
        ("beta = Symbol('beta')\nV *= beta\nparameters = {beta: 2}", "inverse temperature is 1"),
    ],
)
def test_misspelt_settings(line, message, tmp_path):
    with pytest.warns(GenSchemeWarning, match=message):
        load(write(tmp_path, f"V = x**2\n{line}"))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("V = x^2", r"line 3: .* write powers with \*\*"),
        ("V = k * x**2", "line 3: NameError.* symbols"),
        ("V = gamma * x**2", "line 3: .* one of SymPy's functions"),
        ("import math\ndef V(x):\n    return math.cos(x)", "line 5: .* instead of those of math"),
        ("raise SystemExit(0)", "line 3: SystemExit"),
        ("return 1", "line 3: SyntaxError"),
        ("V = x**2\nopen('missing.csv')", "line 4: FileNotFoundError"),
        ("V = x**2 − x", "line 3: SyntaxError: invalid character"),
        ("from sympy.abc import *", "there is no V"),
        ("V = " + "+".join(["x"] * 20_000), "too long|nested too deeply"),
    ],
    ids=lambda text: text[:20],
)
def test_broken_files(source, message, tmp_path):
    with pytest.raises(InputError, match=message):
        load(write(tmp_path, source))


def test_things_that_are_no_model_file(tmp_path):
    (tmp_path / "image.py").write_bytes(b"\x89PNG\0\0\0\0\0\0")
    for name, message in [
        ("none.py", "does not exist"),
        ("", r"^\S+ is a folder"),
        ("image.py", "not a Py"),
    ]:
        with pytest.raises(InputError, match=message):
            load(tmp_path / name)
