"""A temperature that has no effect, or one that was not meant, is told as the model loads."""

import warnings

import pytest

import genscheme

WELL = "V = (x**2 - 1)**2\n"
FLUID = "r = Symbol('r')\nspecies = {'A': 4}\nbox = [9, 9]\ntruncation = 'smoothed'\n"


def said(source, folder):
    path = folder / "model.py"
    path.write_text(f"from sympy import *\nx, y, k = symbols('x y k')\n{source}", encoding="utf-8")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        genscheme.load(path)
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("kT = 2.479\n" + WELL, "kT = 2.479 has no effect, and beta is 1; write beta = 1/kT"),
        ("T = 300\n" + WELL, "T = 300 has no effect"),
        ("kB, T = 0.008, 300\nk_B_T = kB*T\n" + WELL, "write beta = 1/k_B_T"),
        ("Temp = 2\nnoise = sqrt(2*Temp)\nprint(Temp)\n" + WELL, "Temp = 2 has no effect"),
        ("temperature_K = 310\n" + WELL, "beta = 1/(kB*temperature_K)"),
        ("inv_temp = 3\n" + WELL, "write beta = inv_temp"),
        ("kT = 2\nbeta = 3\n" + WELL, "beta is 3"),
        (WELL + "parameters = {'T': 300}", "nothing uses the parameter T, so"),
        (WELL + "parameters = {'beta': 3}", "nothing uses the parameter beta, so"),
        ("V = k*x**2\nparameters = {k: 1, y: 2, 'data': [1, 2]}", "the parameters y, data;"),
        ("alpha, beta = 1.0, 2.5\nV = (x - alpha - beta)**2/2", "beta = 2.5 goes into V and is"),
        ("alpha, beta = 1.0, 2.5\nV = (x - alpha)**2/beta", "goes into V"),
        ("beta = 2\ndef V(x):\n    return beta*x**2", "goes into V"),
        ("beta = 2\nterms = []\nterms.append(beta*x**2)\nV = sum(terms)", "goes into V"),
        (FLUID + "pair = exp(-r**2)\nT = 2", "T = 2 has no effect"),
        (FLUID + "pair = exp(-r**2)\nparameters = {k: 2}", "nothing uses the parameter k;"),
        (FLUID + "beta = 2\npair = exp(-beta*r**2)", "goes into V"),
    ],
)
def test_told(source, words, tmp_path):
    (message,) = said(source, tmp_path)
    assert words in message


@pytest.mark.parametrize(
    "source",
    [
        "kT = 2.479\nbeta = 1/kT\n" + WELL,
        "kT = 2.479\nV = x**2/kT",
        "kT = 1\n" + WELL,
        "T = 300\nbeta = 0.4\n" + WELL,
        "T = 3\nV = sum((x - t)**2 for t in range(T))",
        "T = Matrix([[1]])\nt = 5\n" + WELL,
        "beta = 2\nV = x**2 - log(1 + x**2)/(2*beta)",
        "beta = 2\nM = 1/beta\n" + WELL,
        "def V(beta):\n    return beta**2\nbeta = 2",
        WELL + "observables = {'f': k*x}\nparameters = {k: 2}",
        FLUID
        + "pair = exp(-r**2)\nspecies = {'A': {'count': 4, 'mobility': k}}\nparameters = {k: 2}",
    ],
)
def test_left_alone(source, tmp_path):
    assert not said(source, tmp_path)
