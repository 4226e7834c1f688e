"""The result of sampling."""

import os
from dataclasses import dataclass, field
from typing import Any

from .._version import __version__
from .dynamics import Dynamics, Floats
from .statistics import Estimate
from .summary import Trouble


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """Means over every step after the warm-up, and the draws that were stored."""

    positions: Floats | None  # (chains, draws, d), or None with store=False
    final_positions: Floats  # (chains, d), not wrapped
    rejection_rate: Estimate
    means: dict[str, Estimate]  # of "V", of each coordinate and of each observable
    trouble: dict[str, Trouble]  # "not_finite", "failed_solves" and "fallbacks"
    warnings: tuple[str, ...]
    settings: dict[str, Any]
    interrupted: bool = False  # if so, settings["steps"] is the number that were taken
    _dynamics: Dynamics = field(kw_only=True)

    @property
    def dt(self) -> float:
        return self._dynamics.dt

    @property
    def seed(self) -> int:
        return int(self.settings["seed"])

    @property
    def coordinates(self) -> tuple[str, ...]:
        return self._dynamics.model.coordinates

    def rows(self) -> list[dict[str, Any]]:
        """One dictionary for each quantity, as `--json` lists them."""
        common = {key: self.settings[key] for key in ("scheme", "rule", "dt")}
        quantities = [("rejection", self.rejection_rate), *self.means.items()]
        return [{**common, "quantity": name, **vars(estimate)} for name, estimate in quantities]

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "version": __version__,
            "seed": self.seed,
            "settings": self.settings,
            "results": self.rows(),
            "interrupted": self.interrupted,
            "trouble": {kind: vars(trouble) for kind, trouble in self.trouble.items()},
            "warnings": list(self.warnings),
        }

    def save(self, path: str | os.PathLike[str], layout: str | None = None) -> None:
        """Write the draws and the results, as .npz, .npy, .csv, .nc or, for particles, .xyz.

        The `layout` of a .nc file is "array", the default for particles, or "variables".
        """
        from .saving import save_run

        save_run(self, path, layout)

    def to_arviz(self, layout: str = "variables") -> Any:
        """The draws as ArviZ's `posterior` group: a variable per coordinate, or one "array"."""
        from .inference_data import Layout, to_arviz
        from .saving import run_record, stored_positions

        positions, chosen = stored_positions(self, "ArviZ"), Layout.of(self, layout)
        return to_arviz(self, positions, run_record(self, chosen.format), chosen)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw traces and marginals, save them if `path` is given, and return the figure."""
        from .plotting import plot_run

        return plot_run(self, path)

    def __repr__(self) -> str:
        from .text import run_text

        return run_text(self)
