"""The result of sampling."""

import math
import os
from dataclasses import dataclass, field
from typing import Any

from genscheme._version import __version__
from genscheme.core.arrays import Floats
from genscheme.core.conveniences import attached
from genscheme.core.estimates import Estimate
from genscheme.core.text import conditions_text, printable, table
from genscheme.diagnostics.summary import Trouble
from genscheme.kernel.dynamics import Dynamics

_MOST_COORDINATES = 12
_LARGEST_SHOWN_M = 3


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
        attached("save_run")(self, path, layout)

    def to_arviz(self, layout: str = "variables") -> Any:
        """The draws as ArviZ's `posterior` group: a variable per coordinate, or one "array"."""
        return attached("run_to_arviz")(self, layout)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw traces and marginals, save them if `path` is given, and return the figure."""
        return attached("plot_run")(self, path)

    def __repr__(self) -> str:
        return _text(self)


def dynamics_of(run: Run) -> Dynamics:
    """What made the run, for the layers that draw and store it."""
    return run._dynamics


def _optional(value: float | None, form: str) -> str:
    return "" if value is None or math.isnan(value) else format(value, form)


def _learned_text(M: list[Any]) -> str:
    if len(M) > _LARGEST_SHOWN_M:
        kind = "a full" if isinstance(M[0], list) else "a diagonal"
        return f"{kind} M was learned in warm-up, and then fixed; it is learned_M in the JSON"
    rows = ", ".join("[" + ", ".join(f"{entry:.6g}" for entry in row) + "]" for row in M)
    return f"M = [{rows}] was learned in warm-up, and then fixed"


def _text(run: Run) -> str:
    s = run.settings
    heading = (
        f"{printable(s['model'])}: {printable(s['scheme'])} with {s['rule']}, dt = {s['dt']:g}"
        f"{' (tuned)' if s['tuned'] else ''}, {conditions_text(s)}\n"
        f"{s['chains']:,} chain{'s' if s['chains'] > 1 else ''} of {s['steps']:,} steps after "
        f"{s['warmup']:,} of warm-up, seed {s['seed']}"
        + ", started apart in the wells of V"
        * s.get("started_apart", False)
    )
    if "learned_M" in s:
        heading += f"\n{_learned_text(s['learned_M'])}"
    if description := run._dynamics.model.description:
        heading += f"\n{printable(description)}"
    hidden = set(run.coordinates[_MOST_COORDINATES:]) & set(run.means)
    rows = [
        [name, str(mean), _optional(mean.r_hat, ".3f"), _optional(mean.ess, ",.0f")]
        for name, mean in [("rejection", run.rejection_rate), *run.means.items()]
        if name not in hidden
    ]
    text = f"{heading}\n\n{table(['quantity', 'mean ± standard error', 'R-hat', 'ESS'], rows)}"
    if "tol" in s:
        verdict = "Every 95% error is within" if s["within_tol"] else "NOT within"
        text += f"\n{verdict} tol = {s['tol']:g}" + ", but see the warnings" * (
            s["within_tol"] and bool(run.warnings)
        )
    return text + (f"\n({len(hidden)} more coordinates are in the JSON)" if hidden else "")
