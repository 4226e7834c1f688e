"""A model's arrays reach its kernel at run time."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from sympy import IndexedBase, Sum, exp, log, symbols

import genscheme
from genscheme import InputError, VerificationError, pipeline
from genscheme.expr.symbolic import sums
from genscheme.kernel.buffers import Buffer
from genscheme.schemes.language.program import trace_scheme
from genscheme.schemes.registry import find_scheme
from genscheme.toolchain import kernels
from genscheme.verify.proofs import gate

w, X, y, group = IndexedBase("w", shape=(3,)), *symbols("X y group", cls=IndexedBase)
i, j = symbols("i j", integer=True)
POINTS = np.random.default_rng(0).standard_normal((5, 3))


def regression(seed, rows=100):
    """A model, and its V at POINTS."""
    random = np.random.default_rng(seed)
    features, outcomes = random.standard_normal((rows, 3)), random.random(rows) < 0.5
    score = Sum(X[i, j] * w[j], (j, 0, 2))
    V = Sum(log(1 + exp(score)) - y[i] * score, (i, 0, rows - 1)) + Sum(w[j] ** 2, (j, 0, 2))
    scores = POINTS @ features.T
    energies = (np.logaddexp(0, scores) - outcomes * scores).sum(axis=1) + (POINTS**2).sum(axis=1)
    return genscheme.Model(V, w, parameters={X: features, y: outcomes}), energies


def grouped(seed, rows):
    random = np.random.default_rng(seed)
    data = {y: random.standard_normal(rows), group: random.integers(0, 3, rows)}
    V = Sum((y[i] - w[group[i]]) ** 2, (i, 0, rows - 1)) + Sum(w[j] ** 2, (j, 0, 2))
    return genscheme.Model(V, w, parameters=data)


def written_by_a_loop(seed, rows):
    a, b = symbols("a b")
    data = np.random.default_rng(seed).standard_normal((rows, 2)).tolist()
    return genscheme.Model(sum((v - a * u - b) ** 2 for u, v in data), [a, b])


def sources(model):
    scheme = find_scheme("modified")
    return pipeline.emit(model, scheme, trace_scheme(scheme, "identity")).sources


@pytest.mark.parametrize("make", [lambda *size: regression(*size)[0], grouped, written_by_a_loop])
def test_the_code_depends_on_neither_the_numbers_nor_the_rows(make):
    first = sources(make(0, 100))
    assert all(sources(make(seed, 90 + 7 * seed)) == first for seed in range(1, 5))


def test_new_data_start_no_compiler_and_leave_the_earlier_sampler_alone(monkeypatch):
    model, expected = regression(0)
    first = genscheme.build(model)
    monkeypatch.setattr(kernels, "compile_module", lambda *_: pytest.fail("it compiled"))
    for seed, rows in ((1, 100), (2, 333)):
        other, energies = regression(seed, rows)
        sampler = genscheme.build(other)
        assert sampler.energy(POINTS) == pytest.approx(energies, rel=1e-12)
    assert pickle.loads(pickle.dumps(first)).energy(POINTS) == pytest.approx(expected, rel=1e-12)
    assert first.energy(POINTS) == pytest.approx(expected, rel=1e-12)


def test_the_self_check_reads_the_numbers():
    design = genscheme.build(regression(0)[0])._dynamics.kernel.design
    numbers = design.buffers["DATA_1"].array()
    numbers[-1] += 0.01
    with pytest.raises(VerificationError, match="failed its self-check"):
        kernels.kernel_for(replace(design, buffers={"DATA_1": Buffer.of("double", numbers)}))


def test_new_data_are_held_to_the_formula(monkeypatch):
    """With the same code only the values are checked again, and a misread column shows in them."""
    genscheme.build(regression(0)[0])
    faithful = sums.column_leaf

    def misread(op, values, *rest):
        return faithful(op, np.roll(values, 1) if values[0] % 1 else values, *rest)

    monkeypatch.setattr(sums, "column_leaf", misread)
    monkeypatch.setattr(gate, "prove", lambda *_: pytest.fail("it proved the scheme again"))
    with pytest.raises(VerificationError, match="the derived field V differs"):
        genscheme.build(regression(3)[0])


def test_new_data_invalidate_a_checkpoint(tmp_path):
    settings = {"dt": 0.01, "steps": 4000, "chains": 8, "seed": 1, "checkpoint": tmp_path / "run"}
    genscheme.build(regression(0)[0]).sample(**settings)
    with pytest.raises(InputError, match="another model"):
        genscheme.build(regression(1)[0]).sample(**settings)


def test_a_package_holds_its_data(tmp_path):
    for seed in (1, 0):
        model, expected = regression(seed)
        package = genscheme.generate(model, "euler", tmp_path)
        assert package.sampler().energy(POINTS) == pytest.approx(expected, rel=1e-12)
    (file,) = package.path.glob("*.npy")
    np.save(file, np.load(file) + 1)
    with pytest.raises(InputError, match=f"{file.name} is missing or was edited"):
        package.sampler()
