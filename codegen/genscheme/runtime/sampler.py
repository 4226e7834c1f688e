"""The compiled sampler that users hold."""

import copy
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack

from numpy.typing import ArrayLike

from ..errors import InputError
from . import arguments, overrides
from .design import ModelInfo
from .dynamics import Arrays, Dynamics, Floats
from .kernel import Kernel
from .rules import parse_rule
from .run import Run
from .sampling import sample, save_output
from .saving import checked_output
from .session import Running, open_session


class Sampler:
    """One scheme and one rule for one model. `genscheme.build` makes it."""

    def __init__(self, kernel: Kernel, info: ModelInfo, rule: str, model: Any = None) -> None:
        # Each use sets its own Δt.
        self._dynamics = Dynamics(kernel, info, parse_rule(rule), dt=1.0)
        self._model = model  # None in a generated package, which runs without SymPy

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_model": None}

    def __repr__(self) -> str:
        return f"<Sampler of {self._dynamics.model.name!r}: {self.scheme} with {self.rule}>"

    @property
    def scheme(self) -> str:
        return self._dynamics.kernel.design.scheme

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
    def verification(self) -> dict[str, Any]:
        """What was proved of the scheme and checked of the fields before this was built."""
        return copy.deepcopy(self._dynamics.kernel.design.record)

    def with_values(
        self,
        *,
        beta: float | None = None,
        parameters: Mapping[Any, float] | None = None,
        rule: str | None = None,
    ) -> "Sampler":
        """The same kernel with other run-time values. Nothing is compiled."""
        model = self._model
        if model is not None and (beta is not None or parameters):
            model = model.with_values(beta=beta, parameters=parameters)
            beta, parameters = model.beta, model.parameters
        info = overrides.with_values(self._dynamics, beta, parameters)
        if model is not self._model:  # other parameters can move the start, and add a kink
            rough = model._derived.rough_places(model.parameters.values())
            info = replace(info, start=model.start, roughness=tuple(rough))
        return Sampler(self._dynamics.kernel, info, self.rule if rule is None else rule, model)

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
        **running: Unpack[Running],
    ) -> Run:
        """Run `chains` chains for `warmup` steps and then `steps` measured ones.

        There are 10,000 steps by default, and 40,000 for up to 256 particles.
        Every step is stored by default; for particles, 100 of each chain.
        Without `dt`, pilot chains tune one. The means use every measured step, whatever `thin`
        is. `start` is one point or one for each chain. Stored positions lie in [0, period) along
        periodic axes unless `unwrapped` is set. With `output`, they stream to that file,
        whose `layout` is as in `Run.save`.

        `running` is any of `threads`, `progress`, `checkpoint`, `checkpoint_every`, `client` and
        `workers`. None of them changes the result; docs/long-runs.md describes them.
        """
        chosen = self.with_values(beta=beta, parameters=parameters)
        path = None if output is None else checked_output(output, layout)
        with open_session(**running) as session:
            for run in sample(
                [chosen._dynamics],
                session,
                dts=[dt],
                steps=steps,
                chains=chains,
                warmup=warmup,
                thin=thin,
                seed=seed,
                start=start,
                store=store or path is not None,
                unwrapped=unwrapped,
                output=path,
                source=chosen._model,
            ):
                save_output(session.result(run), session, path, layout)
        return run

    def propose(self, q: ArrayLike, G: ArrayLike, dt: float) -> tuple[Floats, Floats]:
        """The proposals from q under the noise G, not wrapped, and their α: (n, d) and (n,).

        α is infinite where an implicit equation has no accepted solution.
        """
        points = arguments.points("q", q, self.dimension)
        noise = arguments.points("G", G, self.dimension)
        if points.shape != noise.shape:
            raise InputError(
                f"q has {len(points)} points and G has {len(noise)}; give as many of each"
            )
        return replace(self._dynamics, dt=arguments.positive("dt", dt)).propose(points, noise)

    def energy(self, q: ArrayLike) -> Floats:
        """V at the points q, from the compiled code: (n,)."""
        return self._fields(q, "V")["V"]

    def gradient(self, q: ArrayLike) -> Floats:
        """∇V at the points q, from the compiled code: (n, d)."""
        return self._fields(q, "gradient")["gradient"]

    def _fields(self, q: ArrayLike, *names: str) -> Arrays:
        return self._dynamics.fields(arguments.points("q", q, self.dimension), *names)
