"""The ways to move. Each is a template around a scheme's `propose`, with its members of Job."""

from dataclasses import dataclass

from . import job
from .accumulators import Accumulator, Draws, Moments, Weights
from .correlator import Correlator


@dataclass(frozen=True)
class Loop:
    name: str  # its template is <name>.pxi.j2
    job: job.JobLayout
    accumulators: tuple[type[Accumulator], ...]
    takes_cell: bool = False  # whether a fragment from cells/ keeps its positions in the cell


# These four are in every kernel, since a generated package serves every study with no compiler.
# `pipeline.extend` compiles others in for the study that wants them.
CHAINS = Loop("chains", job.CHAINS, (Moments, Weights, Correlator, Draws), takes_cell=True)
