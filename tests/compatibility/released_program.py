"""A user's program, written against the release 44cddbb. It must run, unedited, for ever."""

import json
import pickle
import sys
from pathlib import Path

import numpy as np
from sympy import cos, pi, symbols

import genscheme
from genscheme.schemes import GaussianScheme, Move, Orders, Scheme, inverse, log_det

MODELS = Path(__file__).parent / "models"
HERE = {"threads": 1, "progress": False}


class Plain(GaussianScheme):
    name = "plain"
    orders = Orders(alpha="3/2", metropolis="1", barker="1")

    def drift(self, f, q):
        return f.F(q)

    def factor(self, f, q):
        return f.identity


class Leapfrog(Scheme):
    name = "leapfrog"
    orders = Orders(alpha="3/2")

    def move(self, f, q, G):
        p = f.B(q) @ G - f.h / 2 * f.beta * f.gradient(q)
        q_new = q + f.h * p
        p = p - f.h / 2 * f.beta * f.gradient(q_new)
        return Move(q_new, -(inverse(f.B(q_new)) @ p), log_det(f.B(q)) - log_det(f.B(q_new)))


def models():
    q = symbols("q")
    model = genscheme.Model(cos(2 * pi * q), q, None, 1, 1, None, None, None, name="cosine")
    assert (model.dimension, model.coordinates, model.period) == (1, ("q",), (1.0,))
    assert (model.beta, model.parameters, model.observables) == (1, {}, ())
    assert len(model.start) == 1 and model.with_values(beta=2).beta == 2
    gas = genscheme.Particles({"A": 3}, [4, 4], "exp(-r**2)", cutoff=2, truncation="smoothed")
    assert isinstance(gas, genscheme.Model) and gas.dimension == 6
    try:
        genscheme.Model(V="x + y + z", q="x")
    except genscheme.InputError as error:
        assert isinstance(error, genscheme.GenSchemeError | ValueError) and error.exit_status == 2
    else:
        raise AssertionError("a model with undeclared symbols was taken")
    return model


def proofs(model):
    report = genscheme.verify(model, "modified", rule="metropolis")
    assert report.verified and (report.alpha_order, report.bias_order) == ("5/2", "1")
    assert report.leading_term is not None and report.rejection is not None
    assert "5/2" in report.text(terms=True) and report.latex() and json.loads(report.json())
    own = genscheme.verify(None, [Plain, Leapfrog], "barker", dimension=1)
    assert [row["alpha_order"] for row in own.rows] == ["3/2", "3/2"]


def sampling(folder):
    sampler = genscheme.build(genscheme.load(MODELS / "surface.py"), "mala", rule="gidas:2")
    assert isinstance(sampler, genscheme.Sampler) and sampler.scheme == "euler"
    assert sampler.verification["proof"]["bias_orders"]["barker"] == "1"
    sampler = pickle.loads(pickle.dumps(sampler)).with_values(beta=1.1, rule="metropolis")
    points = np.array([[0.1, 0.2], [0.6, 0.3]])
    proposal, alpha = sampler.propose(points, points, 0.01)
    assert proposal.shape == sampler.gradient(points).shape == (2, 2)
    assert alpha.shape == sampler.energy(points).shape == (2,)
    run = sampler.sample(
        0.01, 400, 2, warmup=10, thin=4, seed=1, start=points, store=True, unwrapped=True,
        output=folder / "draws.npz", checkpoint=folder / "run.ckpt", checkpoint_every=5, **HERE,
    )  # fmt: skip
    assert isinstance(run, genscheme.Run) and isinstance(run.means["V"], genscheme.Estimate)
    assert run.positions.shape == (2, 100, 2) and run.final_positions.shape == (2, 2)
    assert (run.dt, run.seed, run.coordinates, run.interrupted) == (0.01, 1, ("x", "y"), False)
    assert run.trouble["not_finite"].count == 0 and run.trouble["fallbacks"].example is None
    assert run.settings["beta"] == 1.1 and run.to_dict()["warnings"] == list(run.warnings)
    run.save(folder / "draws.csv")
    assert run.plot().axes and run.to_arviz()["posterior"]["x"].shape == (2, 100)
    return [run.rejection_rate.value, run.means["V"].value, *run.final_positions.ravel(), *alpha]


def studies(model, folder):
    rates = genscheme.rejection(model, "euler", "metropolis", [2e-3, 1e-3], steps=400, seed=1)
    slope = rates.slopes[0]
    assert (slope.scheme, slope.rule, slope.quantity) == ("euler", "metropolis", "rejection")
    assert slope.order == 1.5 and slope.constant > 0 and abs(slope.slope.value - 1.5) < 0.2
    errors = genscheme.strong_error(model, dt=[2e-3, 1e-3], realizations=64, seed=1, **HERE)
    assert errors.rows()[0]["quantity"] == "strong_error"
    found = genscheme.diffusion(
        model, "hmc", "barker", 4e-3, method="einstein,green-kubo,quadrature", steps=20_000,
        chains=32, warmup=100, cutoff=0.5, window=(0.5, 1), plain_sum=False, full_tensor=False,
        exact=True, seed=1, beta=1, parameters=None, **HERE,
    )  # fmt: skip
    assert abs(found.exact - 0.62386) < 1e-5 and found.tensor.shape == (1, 1)
    assert abs(found.D.value - found.exact) < 0.03 and found.seed == 1
    assert found.to_dict()["answer"]["value"] == found.D.value and found.plot().axes
    found.save(folder / "D.json")
    shells = genscheme.rdf(MODELS / "salt.py", steps=500, chains=4, bins=4, r_max=2, seed=1)
    assert shells.r.shape == shells.g["Na", "Cl"].shape == shells.stderr["Na", "Na"].shape == (4,)


def packages(model, folder):
    package = genscheme.generate(model, ["euler"], out=folder)
    assert package.path == folder / "cosine" and not package.skipped
    assert package.records["euler"]["proof"]["alpha_order"] == "3/2"
    assert package.sampler("mala", "barker").rule == "barker"


def main(folder):
    model = models()
    proofs(model)
    numbers = sampling(folder)
    studies(model, folder)
    packages(model, folder)
    return [float(number) for number in numbers]


if __name__ == "__main__":
    print(json.dumps(main(Path(sys.argv[1]))))
