"""Says how a run differs from the one in a checkpoint, in the user's terms.

A model and a scheme are recorded twice. Their hashes settle the question for the code that made
them. Another release may hash the same formulas differently, so it compares their values at the
points that the checkpoint holds.
"""

import dataclasses
import hashlib
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from genscheme.core.arrays import Floats
from genscheme.core.errors import warn
from genscheme.core.sources import code_digest
from genscheme.kernel.dynamics import Dynamics

_HASHES = ("model", "definition", "fingerprint")  # in settings; `formula_difference` judges them
_UNSHOWN = {
    "moves": "its particles move the other way (--moves)",
    "start": "it has another start",
    "purpose": "it is from another part of a command",
}
_WORDS = {"store": "storing draws (--output, --plot or store)"}
_TOLERANCE = 1e-9
_SPREADS = (0.03, 0.3, 1.0, 3.0, 10.0)  # of the probes about the start, along open axes


def dynamics_in(value: Any) -> Iterator[Dynamics]:
    if isinstance(value, Dynamics):
        yield value
    elif dataclasses.is_dataclass(value):
        for field in dataclasses.fields(value):
            yield from dynamics_in(getattr(value, field.name))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from dynamics_in(item)


def setting_differences(stored: Any, now: Any, name: str = "") -> list[str]:
    """Both are JSON values. A key that one side lacks equals None, False and 0."""
    if stored == now or name in _HASHES:
        return []
    if isinstance(stored, dict) and isinstance(now, dict):
        keys = [k for k in stored | now if (k in stored and k in now) or (stored | now)[k]]
        found = [setting_differences(stored.get(key), now.get(key), key) for key in keys]
    elif _are_records(stored) and _are_records(now) and len(stored) == len(now):
        found = [setting_differences(*pair, name) for pair in zip(stored, now, strict=True)]
    elif name in _UNSHOWN:
        return [_UNSHOWN[name]]
    else:
        return [f"{_WORDS.get(name, name)} is {_shown(stored)} there and {_shown(now)} here"]
    return list(dict.fromkeys(text for texts in found for text in texts))


def _are_records(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(item, dict) for item in value)


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return ",".join(map(_shown, value[:8])) + ",…" * (len(value) > 8) or "empty"
    if isinstance(value, bool):
        return "on" if value else "off"
    return "not set" if value is None else "set" if isinstance(value, dict) else str(value)


@cache
def _hasher() -> str:
    """Changes whenever the hash of an unchanged model or scheme could."""
    from importlib import metadata

    versions = [package.version for package in metadata.distributions(name="sympy")]
    return hashlib.sha256(
        repr([code_digest("expr", "models", "schemes"), *versions]).encode()
    ).hexdigest()


def formula_key(dynamics: Dynamics) -> tuple[str, ...]:
    design = dynamics.kernel.design
    return dynamics.model.fingerprint, design.scheme, design.record["definition"]


def describe_formulas(dynamics: Dynamics) -> dict[str, Any]:
    model, witness = dynamics.model, dynamics.kernel.design.witness
    random = np.random.default_rng(0)
    near = dynamics.telling_points
    spreads = np.resize(_SPREADS, max(2 if dynamics.moves == 1 else 1, 20 // model.dimension))
    widths = [[length or spread for length in model.period] for spread in spreads]
    points = np.vstack([near, model.start + widths * random.uniform(-1, 1, np.shape(widths))])
    probes = {
        "points": points.tolist(),
        "noise": random.standard_normal(near.shape).tolist(),
        "dt": witness["dt"],
    }
    fingerprint, scheme, definition = formula_key(dynamics)
    values = _model_values(dynamics, probes) | _scheme_values(dynamics, probes)
    return {
        "name": model.name,
        "hasher": _hasher(),
        "fingerprint": fingerprint,
        "scheme": scheme,
        "definition": definition,
        **probes,
        "values": {name: array.tolist() for name, array in values.items()},
    }


def _model_values(dynamics: Dynamics, probes: dict[str, Any]) -> dict[str, Floats]:
    points, noise = np.array(probes["points"]), np.array(probes["noise"][0])
    names = ["V", *["observables"] * bool(dynamics.model.observables)]
    values = dynamics.fields(points, *names)
    # M times one vector tells matrices apart, and takes d numbers in place of d².
    values["M"] = np.tile(noise, (len(points), 1))
    if dynamics.model.mobility != "identity" and dynamics.model.species:
        values["M"] *= dynamics.stored_fields(points[:1])["M"][:, 0]  # a diagonal, as it is stored
    elif dynamics.model.mobility != "identity":
        with np.errstate(all="ignore"):
            values["M"] = np.array([dynamics.fields(q[None], "M")["M"][0] @ noise for q in points])
    return {"observables": np.empty((len(points), 0))} | values


def _scheme_values(dynamics: Dynamics, probes: dict[str, Any]) -> dict[str, Floats]:
    noise = np.array(probes["noise"])
    points = np.array(probes["points"])[: len(noise)]
    return {"proposal": dataclasses.replace(dynamics, dt=probes["dt"]).propose(points, noise)[0]}


def _agree(stored: Any, now: Floats) -> bool:
    stored = np.array(stored, dtype=float)
    if stored.shape != now.shape:
        return False
    sizes = np.abs(stored[np.isfinite(stored)])
    floor = _TOLERANCE * float(np.median(sizes)) if sizes.size else 0.0
    return np.allclose(now, stored, rtol=_TOLERANCE, atol=floor, equal_nan=True)


def formula_difference(stored: dict[str, Any], dynamics: Dynamics) -> str | None:
    """Call it once β, the parameters and the scheme's name are known to be the same."""
    fingerprint, scheme, definition = formula_key(dynamics)
    if (stored["fingerprint"], stored["definition"]) == (fingerprint, definition):
        return None
    other = f"it is from another model ({stored['name']})"
    if (dimension := len(stored["points"][0])) != dynamics.model.dimension:
        return f"{other}: the dimension is {dimension} there and {dynamics.model.dimension} here"
    values = _model_values(dynamics, stored)
    if changed := [name for name in values if not _agree(stored["values"][name], values[name])]:
        return f"{other}, which differs in {' and '.join(changed)}"
    hashes_decide = stored["hasher"] == _hasher()
    if hashes_decide and stored["fingerprint"] != fingerprint:
        return f"{other}: the formula of V, M or an observable was edited"
    proposal = _scheme_values(dynamics, stored)["proposal"]
    if hashes_decide or not _agree(stored["values"]["proposal"], proposal):
        return f"the scheme {scheme} was defined differently"
    warn(
        "the checkpoint is from another release of gen-scheme or SymPy, so its model and scheme "
        f"were compared by their values at {len(stored['points'])} points, where they agree. "
        "If you have edited either since, start a new checkpoint"
    )
    return None
