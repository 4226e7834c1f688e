"""A fault between the proof and the compiled code must stop the build."""

import shutil

import jinja2
import pytest

import genscheme
from genscheme import VerificationError
from genscheme.emit import tensor
from genscheme.emit.printing import render
from genscheme.toolchain import headers
from support import reference_model


@pytest.fixture
def templates(tmp_path, monkeypatch):
    folder = shutil.copytree(headers.TEMPLATES, tmp_path / "templates")
    monkeypatch.setenv("GENSCHEME_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(headers, "TEMPLATES", folder)
    monkeypatch.setattr(render._environment(), "loader", jinja2.FileSystemLoader(folder))
    return folder


@pytest.mark.parametrize(
    ("file", "right", "wrong", "symptom"),
    [
        ("rules.pxi.j2", "lt(u, limit - shortfall[0])", "lt(u, limit + shortfall[0])", "decision"),
        ("gs_linear.hpp", "fnma(A(i, k), x[k * stride]", "fma(A(i, k), x[k * stride]", "α"),
    ],
)
def test_a_sign_changed_in_a_template(templates, tmp_path, file, right, wrong, symptom):
    text = (templates / file).read_text()
    assert right in text
    (templates / file).write_text(text.replace(right, wrong))
    with pytest.raises(VerificationError, match=f"failed its self-check.*{symptom}"):
        genscheme.generate(reference_model("egg_crate_mobility"), "euler", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_coefficient_printed_slightly_wrong(templates, monkeypatch):
    """Only the term in Δt² of the drift is touched, by one part in a hundred."""
    faithful = tensor.to_graph

    def unfaithful(coefficient, leaves):
        is_second_order = coefficient.as_coeff_exponent(tensor.H)[1] >= 2
        touched = is_second_order and coefficient.as_coeff_Mul()[0].q % 12 == 0
        return faithful(coefficient * 101 / 100 if touched else coefficient, leaves)

    monkeypatch.setattr(tensor, "to_graph", unfaithful)
    with pytest.raises(VerificationError, match="failed its self-check"):
        genscheme.build(reference_model("cosine"), "modified")
