"""The ways to move. Each is a template around a scheme's `propose`, with its members of Job."""

from dataclasses import dataclass, replace

from genscheme.models.info.model import ModelInfo

from . import job
from .accumulators import Accumulator, Draws, Moments, Weights
from .correlator import Correlator
from .dynamics import Dynamics
from .sweep.dynamics import SweepDynamics
from .sweep.tracks import Tracks


@dataclass(frozen=True)
class Loop:
    name: str
    template: str
    job: job.JobLayout
    accumulators: tuple[type[Accumulator], ...]
    takes_cell: bool = False  # whether a fragment from cells/ keeps its positions in the cell
    folder: str = ""  # under templates/: its own headers, and its own fragments for accumulators/
    terms: tuple[str, ...] = ()  # further fragments, each with the headers in its folder

    @property
    def folders(self) -> list[str]:
        """Those whose headers it needs."""
        return list(filter(None, [self.folder, *(term.rpartition("/")[0] for term in self.terms)]))


# These four are in every kernel, since a generated package serves every study with no compiler.
# `pipeline.extend` compiles others in for the study that wants them.
CHAINS = Loop(
    "chains", "chains.pxi.j2", job.CHAINS, (Moments, Weights, Correlator, Draws), takes_cell=True
)
WALLED_CHAINS = replace(CHAINS, job=job.WALLED_CHAINS, terms=("walls/walls.pxi.j2",))
SWEEPS = Loop(
    "sweeps", "sweep/loop.pxi.j2", job.SWEEPS, (Moments, Weights, Tracks, Draws), folder="sweep"
)
CHARGED_SWEEPS = replace(SWEEPS, job=job.CHARGED_SWEEPS, terms=("ewald/ewald.pxi.j2",))


def loop_of(model: ModelInfo) -> Loop:
    if model.sweep_tables is None:
        return WALLED_CHAINS if model.folding else CHAINS
    return CHARGED_SWEEPS if model.sweep_tables.ewald else SWEEPS


def dynamics_class(model: ModelInfo) -> type[Dynamics]:
    return Dynamics if model.sweep_tables is None else SweepDynamics
