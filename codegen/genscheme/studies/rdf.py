"""The radial distribution function of a system of particles."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Unpack

import numpy as np

from genscheme.core import arguments
from genscheme.core.arrays import Arrays, Floats
from genscheme.core.errors import InputError, RunError
from genscheme.core.estimates import Estimate
from genscheme.core.text import printable, table
from genscheme.diagnostics.summary import blow_up, trouble_warnings
from genscheme.execution.chains import ChainTask
from genscheme.execution.session import Running, open_session
from genscheme.models.info.mixture import Mixture
from genscheme.sampling.sampling import check_memory
from genscheme.sampling.shells import Shells

from .common.pilot import run_pilot
from .common.results import Row, Study, announced
from .common.stages import Stopped, default_chains, label_of, purpose_of
from .common.subjects import Choice, Source, optional_count

_STEPS, _THIN = 10_000, 50
_MOST_BINS = 100_000
_SHOWN_ROWS, _SHOWN_COLUMNS = 25, 6


@dataclass(frozen=True, eq=False)
class ShellTask(ChainTask):
    """Counts each draw into the state's `shells`, and puts out nothing."""

    shells: Shells = field(kw_only=True)

    @property
    def bytes_per_chain(self) -> int:
        return super().bytes_per_chain + 8 * self.shells.bins * len(self.shells.pairs)

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"bins": self.shells.bins, "r_max": self.shells.reach}

    def start(self, first: int, count: int) -> Arrays:
        counts = np.zeros((len(self.shells.pairs), self.shells.bins, count))
        return super().start(first, count) | {"shells": counts}

    def advance(self, state: Arrays, done: int, steps: int, threads: int) -> Arrays:
        if output := super().advance(state, done, steps, threads):
            for chain, frames in enumerate(output["draws"].transpose(2, 0, 1)):
                state["shells"][..., chain] += self.shells.count(frames)
        return {}


@dataclass(frozen=True, eq=False, repr=False)
class RadialDistribution(Study):
    """g at the middle `r` of each shell, and its standard error, for each two species."""

    r: Floats
    g: dict[tuple[str, str], Floats]
    stderr: dict[tuple[str, str], Floats]
    _title: str

    def __repr__(self) -> str:
        shown = list(self.g)[:_SHOWN_COLUMNS]
        every = -(-len(self.r) // _SHOWN_ROWS)
        lines = [
            [f"{self.r[k]:.4g}", *(str(Estimate(self.g[s][k], self.stderr[s][k])) for s in shown)]
            for k in range(every // 2, len(self.r), every)
        ]
        header = ["r", *(f"g {'–'.join(species)}" for species in shown)]
        tops = {"–".join(s): (self.g[s].max(), self.r[self.g[s].argmax()]) for s in shown}
        peaks = [f"{printable(name)} {g:.3g} at r = {r:.4g}" for name, (g, r) in tops.items()]
        parts = [self._heading(self._title), table(header, lines), f"Peaks: {'; '.join(peaks)}"]
        if every > 1 or len(shown) < len(self.g):
            parts[-1] += "\n(--output and --json hold every shell)"
        return "\n\n".join(parts)


def rdf(
    model: Source,
    scheme: Any = None,
    rule: str | None = None,
    dt: float | None = None,
    *,
    steps: int | None = None,
    chains: int | None = None,
    warmup: int | None = None,
    thin: int | None = None,
    bins: int = 100,
    r_max: float | None = None,
    seed: int | None = None,
    beta: float | None = None,
    parameters: Mapping[Any, float] | None = None,
    moves: str | None = None,
    **running: Unpack[Running],
) -> RadialDistribution:
    """The radial distribution function of each two species, which is 1 for an ideal gas.

    Args:
        model: Particles, the path of their file, or a Sampler of them.
        scheme: By default `euler`.
        rule: By default `metropolis`.
        dt: By default one at which about a quarter of the steps are rejected.
        steps: Measured steps of each chain.
        chains: Independent chains, whose spread gives the errors.
        warmup: Steps before those, on top of the automatic equilibration.
        thin: Steps between two configurations whose pairs are counted.
        bins: Shells of equal width.
        r_max: Where the shells end; at most, and by default, half the box.
        moves: For particles: `single`, which is the default, or `all`.
    """
    dt = None if dt is None else arguments.positive("dt", dt)
    steps = optional_count("steps", steps) or _STEPS
    thin = optional_count("thin", thin) or min(_THIN, steps)
    if thin > steps:
        raise InputError(f"thin is {thin} and steps is {steps}, so nothing is counted; lower thin")
    chains, warmup = optional_count("chains", chains, 2), optional_count("warmup", warmup, 0) or 0
    choice = Choice(model, scheme, rule, beta, parameters, moves, running.get("checkpoint"))
    if len(choice.schemes) > 1 or len(choice.rules) > 1:
        raise InputError("g(r) is the same for every exact scheme; give one scheme and one rule")
    shells = _shells(choice.info.mixture("g(r)"), bins, r_max)
    chains = chains or default_chains(choice.info, 256)
    (dynamics,) = choice.build(running.get("progress"))
    with open_session(**running) as session:
        settings = choice.info.settings() | {"scheme": dynamics.scheme, "rule": dynamics.rule.name}
        settings |= {"chains": chains, "warmup": warmup, "thin": thin}
        settings |= {"bins": shells.bins, "r_max": shells.reach}
        session.expect("rdf", [dynamics], **settings, dt=dt)
        seed = session.seed(optional_count("seed", seed, 0))
        pilot = run_pilot(session, dynamics, chains, seed)
        dynamics = replace(dynamics, dt=dt or pilot.step(resolution=2, loss=0.25))
        purpose = purpose_of("rdf")
        task = ShellTask(
            dynamics, chains, seed, pilot.points, warmup, purpose, thin=thin, shells=shells
        )
        check_memory(
            chains * task.bytes_per_chain, f"{chains:,} chains", "use fewer, or fewer bins"
        )
        stage = session.run(f"Counting pairs, {label_of(dynamics)}", task, warmup + steps)
        if (measured := stage.done - warmup) < thin:
            raise Stopped
        if message := blow_up(dynamics, stage.state):
            raise RunError(message)
        messages = trouble_warnings(dynamics, stage.state, measured)
        messages += pilot.warnings(warmup * dynamics.dt)
        settings |= {"dt": dynamics.dt, "steps": measured, "seed": seed}
        of_chains = stage.state["shells"] / shells.ideal()[:, :, None] / (measured // thin)
        return session.result(_result(shells, of_chains, settings, announced(messages)))


def _shells(mixture: Mixture, bins: Any, r_max: Any) -> Shells:
    half = min(mixture.box) / 2
    reach = half if r_max is None else arguments.positive("r_max", r_max)
    if reach > half:
        raise InputError(
            f"r_max is {reach:g}, which is over half the box, {half:g}, where shells meet their "
            "images; lower it"
        )
    shells = Shells(mixture, arguments.whole("bins", bins, 1, _MOST_BINS), reach)
    if not shells.pairs:
        raise InputError("g(r) needs at least two particles; raise the count")
    return shells


def _result(
    shells: Shells, of_chains: Floats, settings: dict[str, Any], warnings: tuple[str, ...]
) -> RadialDistribution:
    r = (shells.edges[1:] + shells.edges[:-1]) / 2
    errors = of_chains.std(axis=2, ddof=1) / np.sqrt(of_chains.shape[2])
    g = dict(zip(shells.pairs, of_chains.mean(axis=2), strict=True))
    stderr = dict(zip(shells.pairs, errors, strict=True))
    common = {key: settings[key] for key in ("scheme", "rule", "dt")} | {"quantity": "g"}
    rows: list[Row] = [
        common | {"species": list(species), "r": middle, "value": value, "stderr": error}
        for species in g
        for middle, value, error in np.column_stack([r, g[species], stderr[species]]).tolist()
    ]
    title = (
        f"g(r) over {settings['chains']:,} chains of {settings['steps']:,} steps of "
        f"{printable(settings['scheme'])} with {settings['rule']}, dt = {settings['dt']:g}"
    )
    return RadialDistribution(settings, warnings, rows, r, g, stderr, title)
