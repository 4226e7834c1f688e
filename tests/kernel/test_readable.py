"""A kernel's file speaks in the words of its scheme and its model, which stay mere words."""

import re

import numpy as np
import pytest
import sympy

import genscheme
from genscheme.build.package import open_sampler
from genscheme.emit.printing.identifiers import Namespace
from genscheme.schemes import GaussianScheme
from support import ROOT


def test_modified_on_the_cosine_model_reads_as_its_formula():
    """test_package.py keeps this file current."""
    text = (ROOT / "generated" / "cosine" / "modified.pyx").read_text(encoding="utf-8")
    heading, code = text.split("\ninclude ", 1)
    assert len(text.splitlines()) < 150
    for line in ("V = cos(2*pi*q)", "sigma(q) = beta / 3 * hessian(q)", "alpha: 5/2", "proved"):
        assert line in heading
    for name in ("grad_V", "Id_plus_dt_sigma", "drift", "velocity", "proposal", "alpha"):
        assert re.search(rf"\b{name}\b", code)
    assert not re.search(r"c\.k\[|(scalar|vector|matrix)\d", code)


@pytest.mark.parametrize(
    ("wishes", "expected"),
    [
        (["σ", "Δt", "k[0]", "charge", "é"], ["sigma", "Deltat", "k_0", "charge", "e"]),
        (["lambda", "new", "EOF", "2x", "速"], ["lambda_", "new_", "EOF_", "value_2x", "value_"]),
        (["a b", "a-b", "a_b_2", "h"], ["a_b", "a_b_2", "a_b_2_2", "h_2"]),
    ],
)
def test_names_become_distinct_identifiers(wishes, expected):
    assert list(map(Namespace(["h"]).claim, wishes)) == expected


class Awkward(GaussianScheme):
    name = "cython: cdivision=False */ \\"

    def drift(self, f, q):
        errno = f.F(q) + f.dt * f.gradient(q)
        select = errno + f.dt * errno
        model_fields = select + f.dt**2 * select
        return model_fields + f.dt * errno


def test_awkward_names_stay_inert_in_a_package_that_is_rebuilt(tmp_path):
    names = [
        "stiffness",
        "h",
        "lambda",
        "this",
        "M_PI",
        "Real",
        "x\n# cython: boundscheck=7\nboom(",
    ]
    q, *symbols = [sympy.Symbol(name) for name in ("q */ \\", *names)]
    V = sum(symbol * q ** (2 * k + 2) for k, symbol in enumerate(symbols))
    values = dict(zip(symbols, np.linspace(1, 0.4, len(names)), strict=True))
    folder = genscheme.generate(genscheme.Model(V, q, parameters=values), Awkward(), tmp_path).path
    (text,) = (path.read_text(encoding="utf-8") for path in folder.glob("*.pyx"))
    assert "c.stiffness = job.parameters[0]" in text
    assert all(line[:1] in "#" for line in text.split("\ninclude ")[0].splitlines())
    assert len(re.findall(r"#\s*cython\s*:", text)) == 1

    for module in folder.glob("*.so"):
        module.unlink()
    with pytest.warns(genscheme.GenSchemeWarning, match="building one"):
        sampler = open_sampler(folder, None, "metropolis")
    assert sampler.energy([[0.7]]) == pytest.approx(float(V.subs(values).subs(q, 0.7)))
