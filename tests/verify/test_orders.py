"""The orders that the verifier finds, with no claim to guide it, against the published table."""

import json

import pytest

import genscheme
from genscheme.schemes import GaussianScheme, Orders, cholesky
from genscheme.schemes.language.program import trace_scheme
from genscheme.schemes.registry import BUILT_IN, find_scheme
from genscheme.verify.algebra import jets
from genscheme.verify.algebra.symmetry import is_covariant, is_even
from genscheme.verify.proofs.gate import prove
from genscheme.verify.proofs.orders import find_orders

# (scheme, mobility): α, and the bias under Metropolis or Gidas, and under Barker.
TABLE = {
    ("euler", "identity"): ("3/2", "1", "1"),
    ("modified", "identity"): ("5/2", "1", "1"),
    ("modified-linear", "identity"): ("5/2", "1", "1"),
    ("modified-exp", "identity"): ("5/2", "1", "1"),
    ("hmc4", "identity"): ("5/2", "1", "1"),
    ("midpoint", "identity"): ("3/2", "3/2", "2"),
    ("midpoint-weak2", "identity"): ("3/2", "3/2", "2"),
    ("hmc", "identity"): ("3/2", "3/2", "2"),
    ("rescaled", "identity"): ("3/2", "3/2", "2"),
    ("geodesic", "identity"): ("3/2", "3/2", "2"),
    ("shadow", "identity"): ("5/2", "2", "2"),
    ("geodesic", "varying"): ("3/2", "3/2", "2"),
    ("euler", "varying"): ("1/2", "1/2", "1"),
    ("hmc", "varying"): ("1/2", "1/2", "1"),
    ("rescaled", "varying"): ("1/2", "1/2", "2"),
}


def orders(program, dimension, quantities=("alpha", "metropolis", "barker")):
    findings = find_orders(program, dimension, "the scheme")
    return tuple(str(findings.order(quantity)) for quantity in quantities)


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize(("name", "mobility"), TABLE)
def test_table_of_orders(name, mobility, dimension):
    program = trace_scheme(find_scheme(name), mobility)
    *found, gidas = orders(program, dimension, ("alpha", "metropolis", "barker", "gidas"))
    assert tuple(found) == TABLE[name, mobility]
    assert gidas == found[1]


def test_the_table_has_every_built_in_scheme():
    varying = {(name, "varying") for name, scheme in BUILT_IN.items() if scheme.varying_orders}
    assert set(TABLE) == varying | {(name, "identity") for name in BUILT_IN}


def test_modified_cancels_in_four_dimensions_and_the_record_says_where():
    record = json.loads(json.dumps(prove("modified", "constant", 50)))
    assert (record["alpha_order"], record["dimensions"]) == ("5/2", [1, 2, 3, 4])
    assert record["exactness"] == "proved"
    assert record["every_dimension"] and "every d" in record["scope"]


@pytest.mark.parametrize(
    ("name", "mobility", "order"),
    [
        ("midpoint", "identity", "1"),
        ("midpoint-weak2", "identity", "2"),
        ("euler", "varying", "1"),
        ("hmc", "varying", None),  # only the rule supplies div M
    ],
)
def test_weak_order_without_a_rule(name, mobility, order):
    assert prove(name, mobility, 1)["bias_orders"]["none"] == order


def test_rescaled_is_second_order_with_no_appeal_to_covariance(monkeypatch):
    monkeypatch.setattr(jets, "is_covariant", lambda program: False)
    findings = find_orders(trace_scheme(find_scheme("rescaled"), "varying"), 2, "rescaled")
    assert "B_21" in map(str, findings.expansion.jets.symbols)
    assert findings.order("barker") == 2


class CovarianceInOneRoot(GaussianScheme):
    varying_orders = Orders()

    def drift(self, f, q):
        return f.F(q)

    def factor(self, f, q):
        return cholesky(f.M(q) + f.dt * f.identity)


def test_a_scheme_that_is_not_covariant_is_expanded_for_a_generic_factor():
    program = trace_scheme(CovarianceInOneRoot(), "varying")
    assert not is_covariant(program)
    assert orders(program, 2) == ("1/2", "1/2", "1")


class OddDrift(GaussianScheme):
    def drift(self, f, q):
        return (1 + f.h) * f.F(q)


def test_odd_powers_are_examined_when_no_symmetry_removes_them():
    program = trace_scheme(OddDrift(), "identity")
    assert not is_even(program)
    assert orders(program, 2, ("alpha", "none")) == ("1", "1/2")


def test_a_random_walk_follows_the_dynamics_only_through_its_rule():
    class RandomWalk(GaussianScheme):
        def drift(self, f, q):
            return 0 * f.F(q)

    rows = genscheme.verify(None, RandomWalk, "metropolis,barker,none", dimension=2).rows
    assert [row["bias_order"] for row in rows] == ["1/2", "1", None]
