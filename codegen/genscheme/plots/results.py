"""The figure of each kind of study."""

import os
from collections.abc import Callable
from typing import Any

from matplotlib.figure import Figure

from genscheme.studies.common.results import Scaling, Study
from genscheme.studies.conductivity.result import Conductivity
from genscheme.studies.correlation.result import Correlation
from genscheme.studies.diffusion.result import Diffusion
from genscheme.studies.drift.result import Drift
from genscheme.studies.passage.result import Passage
from genscheme.studies.rdf import RadialDistribution

from .conductivity import conductivity_figure
from .correlation import correlation_figure
from .diffusion import diffusion_figure
from .figures import finish
from .kinetics import drift_figure, passage_figure
from .particles import rdf_figure
from .studies import scaling_figure

_FIGURES: dict[type[Study], Callable[[Any], Figure]] = {
    Conductivity: conductivity_figure,
    Correlation: correlation_figure,
    Diffusion: diffusion_figure,
    Drift: drift_figure,
    Passage: passage_figure,
    RadialDistribution: rdf_figure,
    Scaling: scaling_figure,
}


def plot_study(result: Study, path: str | os.PathLike[str] | None) -> Figure:
    return finish(_FIGURES[type(result)](result), path)
