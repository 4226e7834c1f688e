"""Running a study's stages so that an interrupted or resumed run makes the same choices."""

import zlib

from genscheme.execution.plans import Stopped as Stopped
from genscheme.execution.plans import settle as settle
from genscheme.kernel.dynamics import Dynamics
from genscheme.models.info.model import ModelInfo


def label_of(dynamics: Dynamics) -> str:
    return f"{dynamics.scheme} with {dynamics.rule.name}{tilt_of(dynamics)}, dt = {dynamics.dt:g}"


def tilt_of(dynamics: Dynamics) -> str:
    """What tells apart the stages of one command, whose tilts differ along the first axis."""
    return f", tilt = {tilt[0]:.15g}" if (tilt := dynamics.model.tilt) else ""


def purpose_of(*names: object) -> int:
    """Random streams of their own for a stage, which do not change with the other stages."""
    return 2**32 + zlib.crc32(repr(names).encode())


def default_chains(model: ModelInfo, most: int) -> int:
    """`most` for a small model, and fewer as a step grows dearer. Always a power of two."""
    return model.defaults.chains or max(16, most >> max(0, model.dimension.bit_length() - 3))


def step_cost(model: ModelInfo) -> float:
    """A step's cost relative to d = 1. No clock may decide a default."""
    return model.defaults.step_cost or model.dimension * (15 + model.dimension) / 16
