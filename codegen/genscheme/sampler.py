"""The compiled sampler that users hold."""

import copy
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, Unpack

from numpy.typing import ArrayLike

from genscheme.core.arrays import Arrays, Floats
from genscheme.models.info.model import ModelInfo

from .core import arguments
from .core.errors import InputError
from .core.files import PLOT_SUFFIXES, writable
from .core.rules import parse_rule
from .execution.checkpoint_format import recorded_moves
from .execution.session import Running, open_session
from .io.saving import checked_output
from .io.xyz import XYZ_SUFFIXES
from .kernel.dynamics import Dynamics
from .kernel.loops import dynamics_class
from .kernel.module import Kernel
from .sampling import overrides
from .sampling.run import Run
from .sampling.sampling import SampleOptions, sample

_PLOTTED_DRAWS = 2000


class Sampler:
    """One scheme and one rule for one model. `genscheme.build` makes it."""

    def __init__(
        self,
        kernel: Kernel,
        info: ModelInfo,
        rule: str,
        model: Any = None,
        build: "Callable[..., Sampler] | None" = None,
    ) -> None:
        precise = None if model is None else _definition(model).precise_values
        # Each use sets its own Δt.
        self._dynamics = dynamics_class(info)(kernel, info, parse_rule(rule), 1.0, precise=precise)
        self._model = model  # None in a generated package, which runs without SymPy
        self._build = build  # makes this scheme's sampler for another model

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_model": None, "_build": None}

    def __repr__(self) -> str:
        return f"<Sampler of {self._dynamics.model.name!r}: {self.scheme} with {self.rule}>"

    @property
    def scheme(self) -> str:
        return self._dynamics.scheme

    @property
    def rule(self) -> str:
        return self._dynamics.rule.name

    @property
    def dimension(self) -> int:
        return self._dynamics.model.dimension

    @property
    def coordinates(self) -> tuple[str, ...]:
        return self._dynamics.model.coordinates

    @property
    def beta(self) -> float:
        return self._dynamics.model.beta

    @property
    def parameters(self) -> dict[str, float]:
        return dict(self._dynamics.model.parameters)

    @property
    def tilt(self) -> tuple[float, ...] | None:
        return self._dynamics.model.tilt

    @property
    def verification(self) -> dict[str, Any]:
        """What was proved of the scheme and checked of the fields before this was built."""
        return copy.deepcopy(self._dynamics.kernel.design.record)

    def with_values(
        self,
        *,
        beta: float | None = None,
        parameters: Mapping[Any, float] | None = None,
        rule: str | None = None,
        tilt: ArrayLike | None = None,
    ) -> "Sampler":
        """The same kernel with other run-time values. Nothing is compiled."""
        model = self._model
        if model is not None and (beta is not None or parameters):
            model = model.with_values(beta=beta, parameters=parameters)
            beta, parameters = model.beta, model.parameters
        info = overrides.with_values(self._dynamics, beta, parameters)
        if model is not self._model:  # other parameters can move the start, and add a kink
            info = info.with_checks_of(_definition(model).info())
        if tilt is not None:
            info = info.with_tilt(tilt)
            model = model and model.with_values(tilt=info.tilt)
        return Sampler(
            self._dynamics.kernel, info, self.rule if rule is None else rule, model, self._build
        )

    def sample(
        self,
        dt: float | None = None,
        steps: int | None = None,
        chains: int | None = None,
        *,
        warmup: int | None = None,
        thin: int | None = None,
        seed: int | None = None,
        start: ArrayLike | None = None,
        store: bool = True,
        unwrapped: bool = False,
        beta: float | None = None,
        parameters: Mapping[Any, float] | None = None,
        output: str | os.PathLike[str] | None = None,
        layout: str | None = None,
        tol: float | None = None,
        precondition: bool = True,
        **running: Unpack[Running],
    ) -> Run:
        """Run `chains` chains for `warmup` steps and then `steps` measured ones.

        There are 10,000 steps by default, and 40,000 for up to 256 particles.
        Every step is stored by default; for particles, 100 of each chain.
        With `tol` in place of `steps`, it runs until every mean has that 95% error, or warns.
        Without `dt`, pilot chains tune one, and may lengthen the default run. Where M is Id they
        also learn a constant M, if that mixes much faster and `precondition` is set.
        The means use every measured step, whatever `thin` is. `start` is one point or one each.
        Stored positions lie in [0, period) along periodic axes unless `unwrapped` is set. With
        `output`, they stream to that file, whose `layout` is as in `Run.save`.

        `running` is any of `threads`, `progress`, `checkpoint`, `checkpoint_every`, `client` and
        `workers`. None of them changes the result; docs/long-runs.md describes them.
        """
        chosen = self.with_values(beta=beta, parameters=parameters)
        chosen = moving(chosen, None, running.get("checkpoint"))
        options = SampleOptions([dt], steps, chains, warmup, thin, seed, start, unwrapped, store)
        options = replace(options, tol=tol, precondition=bool(precondition))
        return sample_each(lambda: [chosen], options, Files(output, layout), running)[0]

    def propose(self, q: ArrayLike, G: ArrayLike, dt: float) -> tuple[Floats, Floats]:
        """The proposals from q under the noise G, not wrapped, and their α: (n, d) and (n,).

        α is infinite where an implicit equation has no accepted solution. For a sweep they are
        those of a forward pass in which every move is taken, and α is the sum over its moves.
        """
        points, noise = self._points("q", q), self._points("G", G)
        if points.shape != noise.shape:
            raise InputError(
                f"q has {len(points)} points and G has {len(noise)}; give as many of each"
            )
        return replace(self._dynamics, dt=arguments.positive("dt", dt)).propose(points, noise)

    def energy(self, q: ArrayLike) -> Floats:
        """V − tilt·q at the points q, from the compiled code: (n,)."""
        return self._fields(q, "V")["V"]

    def gradient(self, q: ArrayLike) -> Floats:
        """∇V − tilt at the points q, from the compiled code: (n, d)."""
        return self._fields(q, "gradient")["gradient"]

    def _fields(self, q: ArrayLike, *names: str) -> Arrays:
        return self._dynamics.fields(self._points("q", q), *names)

    def _points(self, name: str, value: ArrayLike) -> Floats:
        return arguments.points(name, self._dynamics.model.as_points(value), self.dimension)


def chosen_moves(model: Any, moves: str | None, checkpoint: Any) -> Any:
    """The Model with the user's way to move, or else with that of the checkpoint."""
    if moves is None and model.moves is None and checkpoint is not None:
        moves = "all" if recorded_moves(checkpoint) == "all" else None
    return model.with_moves(moves)


def moving(sampler: Sampler, moves: str | None, checkpoint: Any) -> Sampler:
    """The sampler, built again if `chosen_moves` asks for the other way to move."""
    model, own = sampler._model, "all" if sampler._dynamics.model.sweep_tables is None else "single"
    if model is None or sampler._build is None:
        if moves not in (None, own):
            raise InputError(f"this kernel was built for moves = {own}; run from the model's file")
        return sampler
    wanted = chosen_moves(model, moves, checkpoint)
    return sampler if wanted.moves in (None, own) else sampler._build(wanted, rule=sampler.rule)


def _definition(model: Any) -> Any:
    from .models.field.model import definition_of  # SymPy is loaded, as there is a model

    return definition_of(model)


def parts_of(sampler: Sampler) -> tuple[Dynamics, Any]:
    """For the layers above: its kernel with all values, and its Model or None."""
    return sampler._dynamics, sampler._model


@dataclass(frozen=True)
class Files:
    """Where one run goes."""

    output: str | os.PathLike[str] | None = None
    layout: str | None = None
    plot: str | os.PathLike[str] | None = None


class Listener(Protocol):
    """Hears results as they come, and so before a file is written or an interrupt is raised."""

    def ran(self, runs: list[Run]) -> None: ...

    def ended(self, runs: list[Run], seed: int, interrupted: bool) -> None: ...


def sample_each(
    build: Callable[[], Sequence[Sampler]],
    options: SampleOptions,
    files: Files,
    running: Running,
    listener: Listener | None = None,
) -> list[Run]:
    """Run each sampler at each Δt. Files and checkpoints are checked before `build` compiles."""
    output = None if files.output is None else checked_output(files.output, files.layout)
    plot = None if files.plot is None else writable(files.plot, PLOT_SUFFIXES)
    runs: list[Run] = []
    with open_session(**running) as session:
        seed = session.seed(options.seed)
        options = replace(
            options,
            seed=seed,
            store=bool(options.store or output or plot),
            draws=_PLOTTED_DRAWS if plot and not output else None,
            output=output,
        )
        variants = [parts_of(sampler)[0] for sampler in build()]
        if output and output.suffix.lower() in XYZ_SUFFIXES:
            variants[0].model.mixture("an XYZ file")
        for run in sample(variants, session, options):
            runs.append(run)
            if listener:
                listener.ran(runs)
            else:
                session.result(run)
        if listener:
            listener.ended(runs, seed, session.interrupted)
        # With a checkpoint, which holds the draws so far, an output file is always of a whole run.
        if runs and output and not (runs[0].interrupted and session.checkpoint):
            with session.finishing():
                runs[0].save(output, files.layout)
        if plot and not session.interrupted:
            runs[0].plot(plot)
    return runs
