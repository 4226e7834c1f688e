"""Finds slow hops within a periodic cell, whose tail is lost in the noise of both estimators.

The position in the cell predicts the displacement between the later times t and 2t. The mean square
of that prediction is t²C(3t) or a little more, where C is the correlation of F. It averages the
noise out before it squares, so it sees a far smaller C than the estimators do.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from genscheme.core.arrays import Floats
from genscheme.execution.chains import ChainTask
from genscheme.studies.common.stages import default_chains, label_of, purpose_of, step_cost
from genscheme.studies.transport.measurement import WORK, Meter

_SNAPSHOTS, _LAGS, _BINS = 128, (1, 2, 4, 8, 16), 16
_FIRST_SPACING = 2  # in units of the model's short time 1/κ
_CERTAIN = 30  # times the variance of the noisiest pattern of bins
_ALWAYS_AFFORDED = WORK / 16  # however short the run is
_LEAST_SHARE = 0.005  # added to a bin's, so that no single visit decides


@dataclass(frozen=True)
class Memory:
    """The correlation of F along each periodic axis, as far as it stands out from the noise."""

    curves: dict[int, dict[float, float]]

    def left_after(self, time: float, dimension: int) -> Floats:
        """For each axis, the integral from `time` on: the bias of a window that starts there."""
        left = np.zeros(dimension)
        for axis, curve in self.curves.items():
            if curve and time < max(curve):
                times = np.geomspace(time, max(curve), 256)
                logarithms = np.interp(times, list(curve), np.log(list(curve.values())))
                left[axis] = np.trapezoid(np.exp(logarithms), times)
        return left


def find_memory(meter: Meter, dt: float, duration: float) -> Memory:
    """For a run of this step and duration.

    Rejections trap chains too, so runs at small steps are judged by scouts at their own, where
    those reach far enough.
    """
    if dt < meter.default_step() and (found := _scouted(meter, dt, duration))[1]:
        return found[0]
    return _scouted(meter, 2 * meter.default_step(), duration)[0]


def _scouted(meter: Meter, dt: float, duration: float) -> tuple[Memory, bool]:
    """From runs that grow fourfold, and whether they went on for as long as they should."""
    model = meter.dynamics.model
    axes = [axis for axis, length in enumerate(model.period) if length]
    if not (axes and model.telling_coordinates):
        return Memory({}), True
    dynamics, complete = replace(meter.dynamics, dt=dt), False
    chains, tick = default_chains(model, 256), dynamics.rule.a * dynamics.dt
    thin = meter.steps_in(_FIRST_SPACING / meter.pilot.rate, dynamics.dt)
    found: list[dict[float, list[float]]] = [{} for _ in axes]
    cost = _SNAPSHOTS * chains * step_cost(model)
    while not complete and thin * cost <= WORK:
        name = f"memory of {label_of(dynamics)} at {thin}"
        task = ChainTask(dynamics, chains, meter.seed, meter.pilot.points, 0, purpose_of(name))
        task = replace(task, thin=thin, unwrapped=True)
        look = partial(_look, task, axes, meter.session.threads)
        spread, predictions = meter.session.remember(name, look)
        for own, pairs in zip(found, predictions, strict=True):
            own.update({lag * thin * tick: pair for lag, pair in zip(_LAGS, pairs, strict=True)})
        # On a line, no mode of a cell of length L outlasts L²/16D.
        forgotten = spread >= 1 / 4 and not any(_is_certain(*pairs[-1]) for pairs in predictions)
        thin *= 4
        is_cheap = thin * cost <= _ALWAYS_AFFORDED
        complete = forgotten or (_SNAPSHOTS * thin * tick > 2 * duration and not is_cheap)
    return Memory(dict(zip(axes, map(_curve, found), strict=True))), complete


def _is_certain(square: float, noise: float) -> bool:
    return square > _CERTAIN * noise > 0


def _curve(predictions: dict[float, list[float]]) -> dict[float, float]:
    """Up to the value after the last that is certain. A slow tail stands out only at late times."""
    known = sorted((time, pair) for time, pair in predictions.items() if pair[1] > 0)
    end = max((k + 2 for k, (_, pair) in enumerate(known) if _is_certain(*pair)), default=0)
    return {3 * time: max(pair) / time**2 for time, pair in known[:end]}


def _look(task: ChainTask, axes: list[int], threads: int) -> list[Any]:
    """The least mean square displacement at the longest lag, in cells, and each prediction."""
    paths = task.advance(task.start(0, task.chains), 0, _SNAPSHOTS * task.thin, threads)["draws"]
    paths = np.nan_to_num(paths, posinf=0, neginf=0).transpose(0, 2, 1)
    fractions, spreads, predictions = task.dynamics.model.domain.fractions(paths), [], []
    for axis in axes:
        length, path = task.dynamics.model.period[axis] or 1, paths[..., axis]
        bins = np.floor(fractions[..., axis] * _BINS).astype(int) % _BINS
        spreads.append(float(np.var(path[_LAGS[-1] :] - path[: -_LAGS[-1]])) / length**2)
        predictions.append([_prediction(path, bins, lag) for lag in _LAGS])
    return [min(spreads), predictions]


def _prediction(path: Floats, bins: Any, lag: int) -> list[float]:
    """The mean square of the displacement that the bin predicts, and the scale of its noise."""
    moves, bins = path[2 * lag :] - path[lag:-lag], bins[: -2 * lag]
    origins, chains = moves.shape
    cells = (bins + _BINS * np.arange(chains)).ravel()
    sums = np.bincount(cells, (moves - moves.mean()).ravel(), chains * _BINS).reshape(chains, -1)
    shares = np.bincount(bins.ravel(), minlength=_BINS) / bins.size + _LEAST_SHARE
    own = sums / origins / np.sqrt(shares)
    variances = np.linalg.eigvalsh(np.cov(own.T) / chains)
    return [float(np.sum(own.mean(axis=0) ** 2) - variances.sum()), float(variances[-1])]
