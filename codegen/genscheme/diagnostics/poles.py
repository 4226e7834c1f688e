"""Notices chains that jump a pole of V."""

from collections.abc import Iterator

import numpy as np

from genscheme.core.text import point_text

from .finished import Finished
from .landscape import LARGEST_PROBED, pole_parting, poles_between

_PROPOSALS, _CHAINS = 1024, 128


def pole_warnings(run: Finished) -> Iterator[str]:
    """New steps show frequent jumps, and chains that ended beyond a pole show rare ones."""
    dynamics, model = run.dynamics, run.dynamics.model
    if not model.telling_coordinates or model.dimension > LARGEST_PROBED:
        return
    ends, random = run.ends, run.random("poles")
    q = ends[np.arange(_PROPOSALS // max(1, model.dimension // 8)) % len(ends)]
    proposals, alpha = dynamics.propose(q, random.standard_normal(q.shape))
    taken = dynamics.decisions(alpha, random.random(len(q)))[0]
    chains = np.arange(min(len(ends), _CHAINS // max(1, model.dimension // 8)))
    poles = pole_parting(dynamics, run.starts[chains % len(run.starts)], ends[chains])
    if taken.any():
        poles = np.vstack([poles_between(dynamics, q[taken], proposals[taken])[:, 0], poles])
    if len(poles := poles[np.isfinite(poles[:, 0])]):
        pole = min(poles, key=lambda point: float(np.abs(point - run.starts[0]).sum()))
        pole = np.where(np.abs(pole) < 1e-6 * ends.std(axis=0), 0, pole)
        yield (
            f"at dt = {dynamics.dt:g}, accepted steps cross a pole of V (one at q = "
            f"{point_text(pole)}), which the dynamics cannot do, so the means take in its other "
            "side. To stay on one side, put a wall there with bounds, or lower dt"
        )
