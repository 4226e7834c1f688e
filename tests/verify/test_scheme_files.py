"""Schemes in users' files."""

import os
from pathlib import Path

import pytest
import sympy

import genscheme
from genscheme import InputError, VerificationError
from genscheme.schemes.registry import find_scheme
from genscheme.verify.proofs.gate import prove

EXAMPLE = Path(__file__).parents[2] / "examples" / "schemes" / "hmc_shifted.py"
HEADER = "from genscheme.schemes import *\n"
SOURCE = (
    HEADER
    + """class Mine(GaussianScheme):
    orders = Orders(alpha="3/2")
    def drift(self, f, q):  # −β∇V
        return 1 * f.F(q)
"""
)


@pytest.fixture
def write(tmp_path):
    def write(source, encoding="utf-8"):
        path = tmp_path / "my scheme.py"
        path.write_text(source, encoding)
        return str(path)

    return write


def test_the_tutorial_scheme():
    record = prove(EXAMPLE, "constant", 3)
    assert record["bias_orders"] == {
        "metropolis": "3/2",
        "barker": "2",
        "gidas": "3/2",
        "none": "2",
    }
    assert record["exactness"] == "proved"


def test_an_edit_is_seen_even_with_the_same_size_and_time(write):
    path = write(SOURCE)
    stamp = Path(path).stat()
    assert prove(path, "identity", 1)["alpha_order"] == "3/2"
    write(SOURCE.replace("1 * f.F", "2 * f.F"))
    os.utime(path, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    with pytest.raises(VerificationError, match="the order is 1/2"):
        prove(path, "identity", 1)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_on_windows(write, encoding):
    assert find_scheme(write(SOURCE.replace("\n", "\r\n"), encoding)).name == "Mine"


def test_the_scheme_is_the_class_that_nothing_extends(write):
    path = write(SOURCE + "class Better(Mine): pass\n")
    assert find_scheme(path).name == "Better"
    assert find_scheme(path + ":Mine").name == "Mine"


def test_unknown_coefficients_are_solved_for_but_never_built(write):
    source = EXAMPLE.read_text().replace("(q) / 4 - f.beta / 2 *", "(q) * a + b *")
    path = write(source + "import sympy\na, b = sympy.symbols('a b')\n")
    (row,) = genscheme.verify(None, path, "none").rows
    assert row["derivations"]["solved"].startswith("a = 1/4, b = -beta/2;")
    with pytest.raises(InputError, match="holds the symbols a, b"):
        genscheme.build(genscheme.Model(V="q**2"), path)


def test_the_weights_of_a_composition_are_solved_for(write):
    source = """import sympy
class Triple(Scheme):
    orders = Orders(alpha="5/2")
    def move(self, f, q, G):
        w = sympy.Symbol("w")
        for weight in (w, 1 - 2 * w, w):
            q = q + f.h * weight / 2 * G
            G = G + f.h * weight * f.F(q)
            q = q + f.h * weight / 2 * G
        return Move(q, -G)
"""
    (row,) = genscheme.verify(None, write(HEADER + source), "none", dimension=2).rows
    found = sympy.S(row["derivations"]["solved"].split(";")[0].removeprefix("w = "))
    assert float(found) == pytest.approx(1 / (2 - 2 ** (1 / 3)), rel=1e-14)


def test_an_ansatz_that_cannot_reach_its_claim(write):
    source = SOURCE.replace("3/2", "5/2").replace("1 * f.F(q)", "f.F(q) * sympy.Symbol('a')")
    with pytest.raises(VerificationError, match=r"no values of a cancel the h\^3 term of α"):
        genscheme.verify(None, write("import sympy\n" + source))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (SOURCE, "V = 1", "defines no scheme"),
        ("def drift(self, f, q):", "def drift(self, f, q)", "line 4: not valid Python"),
        ("f.F(q)", "f.force(q)", "line 5: AttributeError.*force"),
        ("f.F(q)", "f.F(q) + f.V(q)", "line 5: cannot add a vector and a scalar"),
        ("f.F(q)", "f.F(q) if f.V(q) else 0", "line 5: .*cannot branch"),
        ("return 1 * f.F(q)", "pass", "Mine: .*None"),
        ("1 * f.F(q)", "self.drift(f, q)", "line 5: RecursionError"),
        ("def drift", "def drfit", "must define drift"),
        ('"3/2"', '"high"', "line 3: .*is not an order"),
        ('Orders(alpha="3/2")', '"3/2"', "orders must be written as Orders"),
        ("    orders", "    name = 'hmc'\n    orders", "hmc is a built-in scheme"),
        ("    orders", "    name = 'a\\nb'\n    orders", "one line of text"),
        ("class Mine", "class Other(Scheme): pass\nclass Mine", "Other, Mine; choose one"),
        ("class Mine", "raise SystemExit(0)\nclass Mine", "line 2: SystemExit"),
    ],
)
def test_a_wrong_file_gets_its_cause_and_line(write, old, new, message):
    with pytest.raises(InputError, match=message):
        prove(write(SOURCE.replace(old, new)), "identity", 1)


@pytest.mark.parametrize(
    ("drift", "message"),
    [
        ("f.F(q) * sympy.pi", "coefficient pi has no exact arithmetic"),
        ("f.F(q) / f.dt", "must vanish as Δt → 0"),
    ],
)
def test_a_scheme_with_no_series_is_refused(write, drift, message):
    with pytest.raises(VerificationError, match=message):
        prove(write("import sympy\n" + SOURCE.replace("1 * f.F(q)", drift)), "identity", 1)


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match=r"cannot read the scheme file .*absent\.py"):
        find_scheme(tmp_path / "absent.py")
