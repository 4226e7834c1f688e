"""Files as people save them are read as they were meant, or refused with the line and the cure."""

import gzip
import math

import numpy as np
import pytest
from sympy import symbols

import genscheme
from genscheme import GenSchemeWarning, InputError, table
from genscheme.models.tables import reading
from genscheme.models.tables.table import tables_in

x, y = symbols("x y")
X = np.arange(12) / 4
V = (X - 1) ** 2 - 0.5
ROWS = [f"{a} {b}" for a, b in zip(X, V, strict=True)]


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read(content, *coordinates, **options):
        content = "\n".join(content) if isinstance(content, list) else content
        (tmp_path / "t.dat").write_bytes(content.encode() if isinstance(content, str) else content)
        return tables_in([table("t.dat", *(coordinates or [x]), **options)])[0]

    return read


def saved_somehow(random):
    """A file's bytes, the options that read it, and its points and values."""

    def pick(*choices):
        return choices[random.integers(len(choices))]

    n = int(random.integers(8, 40))
    steps = pick(np.ones(n), random.uniform(0.5, 2, n))
    points = (pick(0, -3, 1200) + pick(0.01, 0.25, 7) * np.cumsum(steps)).round(4)
    values = (pick(0.1, 5, 3000) * random.standard_normal(n)).round(5)
    separator = pick(",", ", ", ";", "; ", "\t", " ", "    ", " \t", "|")
    comma, quoted = pick(False, True), pick(False, False, True)
    quoted |= comma and "," in separator
    form = pick("{:.5f}", "{:.12g}", "{:.9e}", "{:+.9E}", "{:,.5f}" if quoted else "{:12.5f}")
    minus = pick("-", "-", "−")

    def cell(number):
        text = form.format(number).replace("-", minus)
        return text.translate(str.maketrans(".,", ",.")) if comma else text

    def line(*cells):
        return separator.join(f'"{text}"' if quoted else text for text in cells)

    decoy, padded = pick(False, True), separator.strip() in (",", ";")
    rows = [
        line(cell(a), *[cell(a / 3)] * decoy, cell(b)) for a, b in zip(points, values, strict=True)
    ]
    for place, point in ((0, points[0] - 0.005), (n + 1, points[-1] + 0.005)):
        if pick(False, True):
            missing = pick("inf", "-nan", "NaN", "INF", "#N/A", "" if padded else "NA")
            rows.insert(place, line(cell(point), *[cell(1)] * decoy, missing))
    rows = rows[:: pick(1, -1)]
    for _ in range(pick(0, 3)):
        blank = separator * (1 + decoy) if padded else "  "
        rows.insert(random.integers(len(rows)), pick("", blank, "# window 3, 20 ns"))
    header = line("z", *["other"] * decoy, pick("PMF", "pmf", "Pmf (kJ/mol)"))
    titles = pick(
        [], ["Free energy, run 2", ""], ["# 300 K", "@TYPE xy"], ["Résultats 2024" + separator]
    )
    named = pick(True, False)
    lines = [
        *titles,
        *[pick("", "# ") + header] * named,
        *rows,
        *pick([], [""], ["", "End of data"]),
    ]
    encoding = pick(
        "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252" if minus == "-" else "utf-8"
    )
    column = "PMF" if named and pick(True, False) else 3 if decoy else None
    return pick("\n", "\r\n", "\r").join(lines).encode(encoding), column, points, values


@pytest.mark.parametrize("seed", range(4))
def test_any_way_of_saving_gives_the_same_numbers(read, seed):
    random = np.random.default_rng(seed)
    for _ in range(100):
        content, column, points, values = saved_somehow(random)
        grid = read(content, column=column, smooth=0).grid
        np.testing.assert_allclose(grid.points[0], points, atol=1e-9, err_msg=repr(content))
        np.testing.assert_allclose(grid.values, values, rtol=1e-9, err_msg=repr(content))


@pytest.mark.parametrize(
    ("lines", "options"),
    [
        (
            ["# gmx wham", '@ title "a, b"', '@ s0 legend "Count"', '@ s1 legend "Free energy"']
            + [f"{a:e}\t7\t{b:e}" for a, b in zip(X, V, strict=True)]
            + ["&"],
            {"column": "free energy"},
        ),
        (
            ["#Coor\t\tFree\t+/-\t\tProb", "-0.25\tinf\t-nan\t0"]
            + [f"{a}\t{b}\t0.0\t0.1" for a, b in zip(X, V, strict=True)]
            + ["#Window\t\tFree\t+/-", "#0\t0.0\t0.0"],
            {"column": "Free"},
        ),
        (["SOFT", "N 12 R 0 2.75", "", *(f"{k + 1} {row} 0" for k, row in enumerate(ROWS))], {}),
        ([",z,F", *(f"{k},{row.replace(' ', ',')}" for k, row in enumerate(ROWS))], {}),
        (
            ["sep=;", ";z;F", ";nm;kT", *(";" + row.replace(" ", ";") for row in ROWS)],
            {"column": "F"},
        ),
        (["F z", *(" ".join(row.split()[::-1]) for row in ROWS)], {"along": "z"}),
        (["F z", *(" ".join(row.split()[::-1]) for row in ROWS)], {"column": "F"}),
        (['"z" "F"', *(f'"{k + 1}" {row}' for k, row in enumerate(ROWS))], {"column": "F"}),
        (["z F", *ROWS[:6], "z F", *ROWS[5:]], {}),
        ([f"{a:.3e} {b:.5e} # ok".replace("e", "D") for a, b in zip(X, V, strict=True)], {}),
        ([row.replace(" ", "\t" * (1 + k % 2)) for k, row in enumerate(ROWS)], {}),
        ([*ROWS, "3.0 9999999.0", "3.25 9999999.0"], {}),
        (["12", "; a comment", *ROWS[::2], *ROWS[1::2]], {}),
    ],
)
def test_what_programs_write(read, lines, options):
    assert read(lines, **options)(X) == pytest.approx(V, abs=1e-9)


def test_a_compressed_file(read):
    assert read(gzip.compress("\n".join(ROWS).encode()))(X) == pytest.approx(V, abs=1e-9)


def test_a_surface_from_plumed_is_periodic_where_it_says_so(read):
    lines = ["#! FIELDS phi d file.free der_phi der_d", "#! SET min_phi -pi", "#! SET max_phi pi"]
    lines += ["#! SET periodic_phi true", "#! SET periodic_d false"]
    for d in np.linspace(1, 2, 11):
        angles = np.linspace(-math.pi, math.pi, 40, endpoint=False)
        lines += [f"{a:14.9f} {d:14.9f} {math.sin(a) * d**2:14.9f} 0 0" for a in angles] + [""]
    surface = read(lines, x, y)
    assert surface(3.1 + 4 * math.pi, 1.23) == pytest.approx(math.sin(3.1) * 1.23**2, abs=1e-7)
    assert np.isnan(surface(0, 2.01))
    with pytest.raises(InputError, match="give both coordinates"):
        read(lines)


def test_a_decimal_mark_can_be_stated(read):
    lines = [f"1,{k}00;2,{k}50" for k in range(8)]
    with pytest.raises(InputError, match=r'line 1: 1,000 may mean 1\.000 or 1000.*decimal=","'):
        read(lines)
    assert read(lines, decimal=",")(1.2) == pytest.approx(2.25)
    assert read(lines, decimal=".")(1200) == pytest.approx(2250)


def replaced(row, text):
    return ["z F", *ROWS[:row], text, *ROWS[row + 1 :]]


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        (replaced(4, "1.0 nan"), {}, r"t\.dat, line 6 has no value at 1, inside.*fill it in"),
        (replaced(4, "1.0"), {}, "line 6 has no value at 1"),
        (replaced(4, "0.75 9"), {}, "line 6 gives 9 at 0.75, but line 5 gave -0.4375; keep one"),
        (replaced(4, "1.0 O.5"), {}, "line 6: 'O.5' is not a number"),
        (replaced(0, "0.0 O.5"), {}, "line 2: 'O.5' is not a number"),
        (replaced(11, "2.7S 2.5"), {}, "line 13: '2.7S' is not a number"),
        (replaced(4, "1.0 0,5"), {}, "line 6: 0,5 and the earlier .* different decimal marks"),
        (replaced(4, "1.0 1,234"), {}, "line 6: 1,234 may mean 1.234 or 1234"),
        (replaced(4, "1.0 1 234.5"), {}, "line 6 has 3 columns where the others have 2"),
        (replaced(4, "nan 1.0"), {}, "line 6 has no coordinate"),
        (["12 2", *ROWS], {}, "line 1 lies at 12, far from all the other rows"),
        ([row.replace(" ", ",").replace(".", ",") for row in ROWS], {}, "line 1: the commas"),
        (ROWS[:5], {}, r"t\.dat has values at only 5 points.*add rows"),
        (["z F", *ROWS], {"column": "D"}, r"no column 'D' of numbers \(it has z, F\)"),
        (ROWS, {"column": 3}, "no column 3 .* one of the numbers 1, 2"),
        (ROWS, {"column": 0}, "no column 0"),
        (ROWS, {"column": 1}, "cannot be both a coordinate and the value"),
        (ROWS, {"period": 360}, "not one period of 360"),
        (ROWS, {"period": 2.75}, "line 12 gives 2.5625, but a period earlier line 1 gave 0.5"),
        (ROWS, {"smooth": -1}, "standard deviation"),
        (["1", "2", "3"], {}, "no rows of two or more numbers"),
        ("", {}, "no rows of two or more numbers"),
        (b"PK\x03\x04abc", {}, "not a text file; save it as CSV"),
    ],
)
def test_refusals(read, lines, options, message):
    with pytest.raises(InputError, match=message):
        read(lines, **options)


def test_too_many_rows_are_refused_before_any_is_parsed(read, monkeypatch):
    assert reading.MOST_ROWS > 10**6
    monkeypatch.setattr(reading, "decode", lambda _: pytest.fail("it was decoded"))
    with pytest.raises(InputError, match="has over 1,200,000 rows"):
        read(b"1 2\n" * 2_000_000)


def test_a_header_that_disagrees_with_the_order_is_pointed_out(read):
    read(["V x", *(f"{b} {a}" for a, b in zip(X, X + X**2 / 9, strict=True))])
    with pytest.warns(GenSchemeWarning, match="gives that name to column 2"):
        genscheme.Model(table("t.dat", x))


def test_a_path_is_relative_to_the_model_file(cli, tmp_path):
    (folder := tmp_path / "study").mkdir()
    (folder / "well.py").write_text("from genscheme import table\nV = table('pmf.dat', 'x')")
    outcome = cli("sample", "study/well.py")
    assert (
        outcome.status == 2 and "well.py, line 2: the table pmf.dat does not exist" in outcome.err
    )
    (folder / "pmf.dat").write_text("\n".join(ROWS))
    assert genscheme.load("study/well.py").coordinates == ("x",)
