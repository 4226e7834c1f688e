"""The bias orders under a varying M, measured by quadrature with none of the series machinery."""

import itertools

import numpy as np
import pytest
import sympy
from sympy import cos, sin

from genscheme import Model
from genscheme.schemes.language.program import trace_scheme
from genscheme.schemes.registry import find_scheme
from genscheme.verify.readings.batch import batch_move

x, y = q = sympy.symbols("x y")
V, BETA = cos(x) + cos(x + y) / 2 + x**2 + y**2, 0.8
M = sympy.Matrix([[2 + cos(y), sin(x) / 2], [sin(x) / 2, 1 + sin(x + y) / 3]])
PSI, POINT = sin(x + 2 * y), {x: 0.4, y: -0.7}


def L(psi):
    pairs = itertools.product(range(2), repeat=2)
    flux = ((M[i, j] * psi.diff(q[j]), q[i]) for i, j in pairs)
    return sum(part.diff(axis) - BETA * V.diff(axis) * part for part, axis in flux)


@pytest.mark.parametrize(("name", "order"), [("euler", 1), ("hmc", 1), ("rescaled", 2)])
def test_error_of_the_barker_generator(name, order):
    nodes, weights = np.polynomial.hermite_e.hermegauss(24)
    G = np.array(list(itertools.product(nodes, nodes)))
    weights = np.outer(weights, weights).ravel() / (2 * np.pi)
    here = np.tile(list(POINT.values()), (len(G), 1))
    model, program = Model(V=V, q=q, M=M, beta=BETA), trace_scheme(find_scheme(name), "varying")
    psi = sympy.lambdify(q, PSI)
    once, twice = (float(term.subs(POINT)) for term in (L(PSI), L(L(PSI))))

    def error(dt):
        proposals, alpha = batch_move(program, model, here, G, np.sqrt(2 * dt))
        change = weights @ ((psi(*proposals.T) - psi(*here.T)) / (1 + np.exp(alpha)))
        return change / (dt / 2) - once - dt * twice / 2

    assert np.log2(error(4e-5) / error(2e-5)) == pytest.approx(order, abs=0.01)
