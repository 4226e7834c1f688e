"""Runs the stages of one command in short slices, here or on a cluster.

Between slices the state is whole, so that is where progress shows, checkpoints are written and an
interrupt is heard.
"""

import json
import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, TypedDict, TypeVar

from genscheme.core import arguments
from genscheme.core.errors import ClusterError, InputError, Interrupted, RunError, warn
from genscheme.kernel.dynamics import Dynamics

from .checkpoint import Checkpoint
from .checkpoint_format import History, as_stored
from .cluster import Cluster
from .draws import Draws, DrawsFile
from .interrupts import Interrupts
from .progress import Meter, meter_kind
from .task import Runner, Slices, Stage, Task, next_size

__all__ = ["Running", "Session", "Stage", "Task", "open_session"]

_SLICE_SECONDS = 0.15

T = TypeVar("T")


class Running(TypedDict, total=False):
    """How to run a command. None of it changes the result."""

    threads: int | None
    progress: bool | None  # by default, shown in terminals and notebooks
    checkpoint: str | os.PathLike[str] | None
    checkpoint_every: float | None  # seconds
    client: Any  # a Dask client, or a scheduler's address
    workers: int | None  # starts a local cluster


class Session:
    """How the stages of one command are run."""

    def __init__(
        self,
        threads: int,
        interrupts: Interrupts,
        meter: type[Meter],
        checkpoint: Checkpoint | None,
        cluster: Cluster | None,
    ) -> None:
        self.threads, self.checkpoint = threads, checkpoint
        self._interrupts, self._meter, self._cluster = interrupts, meter, cluster
        self._choices: dict[str, Any] = checkpoint.contents.choices if checkpoint else {}
        self._scope = self._part = ""
        self._latest: dict[str, Stage] = {}
        self._result: Any = None
        self._stopped_at = ""

    @property
    def interrupted(self) -> bool:
        """Once it is true, `run` takes no more steps."""
        return self._interrupts.signal is not None

    def seed(self, seed: Any) -> int:
        """The user's seed; without one, the checkpoint's or else a random one."""
        given = arguments.seed_or_random(seed)
        kept: int = self._choices.setdefault("seed", given)
        if self.checkpoint and seed is not None and given != kept:
            self.checkpoint.refuse([f"seed is {kept} there and {given} here"])
        return kept if seed is None else given

    def expect(self, command: str, dynamics: Sequence[Dynamics], **settings: Any) -> None:
        """Refuse, before any work, a checkpoint of another command, model, scheme or settings."""
        if self.checkpoint:
            model = dynamics[0].model
            common = {key: getattr(model, key) for key in ("period", "beta", "parameters", "start")}
            common |= model.optional_settings
            common |= {"moves": "single"} if model.sweep_tables else {}
            common["scheme"] = [one.scheme for one in dynamics]
            common["rule"] = [one.rule.name for one in dynamics]
            self.checkpoint.expect(command, list(dynamics), common | settings)

    def remember(self, key: str, compute: Callable[[], T]) -> T:
        """A choice, as JSON values, that a resumed or extended run must repeat."""
        choice: T
        key = self._part + key
        if key in self._choices:
            choice = self._choices[key]
            return choice
        outer, self._scope = self._scope, key
        try:
            choice = as_stored(compute())
        finally:
            self._scope = outer
        if not self.interrupted:  # or it may rest on a stage that was cut short
            self._choices[key] = choice
        return choice

    @contextmanager
    def part(self, name: str) -> Iterator[None]:
        """Keeps the choices made within it apart from those with the same keys elsewhere."""
        outer, self._part = self._part, f"{self._part}{name}: "
        try:
            yield
        finally:
            self._part = outer

    def result(self, result: T) -> T:
        """Name the command's result: a dataclass with the field `interrupted`.

        An interrupt carries it to a caller in Python, with that field set.
        """
        self._result = result
        return result

    def finishing(self) -> AbstractContextManager[None]:
        """For work that is lost if it is cut short. Only a second interrupt stops it."""
        return self._interrupts.deferred()

    def run(self, label: str, task: Task, steps: int) -> Stage:
        """Take `steps` steps in all. The same label and settings again extend that stage.

        The arrays that come back are read-only, since the checkpoint holds them too.
        """
        history, stage = self._resume(label, task, steps)
        return self._advance(label, task, steps, history, stage, None)

    def run_storing(
        self, label: str, task: Task, steps: int, shape: tuple[int, int, int], folder: Path | None
    ) -> tuple[Stage, Draws]:
        """Keep the task's draws too: beside the checkpoint, or in `folder`, or in memory."""
        history, stage = self._resume(label, task, steps, reuse=False)
        draws: Draws
        if self.checkpoint and history:
            draws = DrawsFile.kept(shape, self.checkpoint.draws_path(history), history.draws)
        else:
            draws = DrawsFile.temporary(shape, folder) if folder else Draws(shape)
        return self._advance(label, task, steps, history, stage, draws), draws

    def _resume(
        self, label: str, task: Task, steps: int, reuse: bool = True
    ) -> tuple[History | None, Stage]:
        key, history = _key(label, task), None
        known = [self._latest[key]] if reuse and key in self._latest else []
        # After an interrupt, a task's settings may come from results that were cut short.
        if self.checkpoint and not self.interrupted:
            history, saved = self.checkpoint.resume(self._scope, label, task, steps)
            known += [saved] if saved else []
        known = [stage for stage in known if stage.done <= steps]
        stage = max(known, key=lambda stage: stage.done, default=None)
        return history, _copy(stage) if stage else Stage(task.start(0, task.chains), 0)

    def _advance(
        self,
        label: str,
        task: Task,
        steps: int,
        history: History | None,
        stage: Stage,
        draws: Draws | None,
    ) -> Stage:
        checkpoint = self.checkpoint if history else None

        def keep(stage: Stage) -> None:
            if checkpoint and history:
                committed = draws.commit() if isinstance(draws, DrawsFile) else None
                checkpoint.record(history, stage, committed)

        runner: Runner = self._run_here
        working = stage.done < steps and not self.interrupted
        if working and self._cluster:
            runner = self._cluster.connected().run
        slices, kept = runner(task, stage, steps), stage.done
        meter = self._meter(label, stage.done, steps)
        with self._interrupts.deferred(), closing(slices), closing(meter):
            try:
                while stage.done < steps and not self.interrupted:
                    stage, output = next(slices)
                    if draws is not None and output:
                        draws.append(output["draws"])
                    meter.update(stage.done)
                    if checkpoint and stage.done > kept and checkpoint.due():
                        keep(_copy(stage))
                        kept = stage.done
                        checkpoint.save_or_go_on()
            except ClusterError:
                keep(stage)
                raise
            keep(stage)
            if checkpoint and (self.interrupted or checkpoint.due(finished=True)):
                checkpoint.save_or_go_on()
        if stage.done < steps and not self._stopped_at:
            self._stopped_at = f" at {100 * stage.done // steps}% of “{label}”"
        for array in stage.state.values():
            array.flags.writeable = False
        self._latest[_key(label, task)] = stage
        return stage

    def _run_here(self, task: Task, stage: Stage, steps: int) -> Slices:
        state, done, size = stage.state, stage.done, 1
        while done < steps:
            size = min(size, steps - done, task.longest_slice)
            began = time.perf_counter()
            output = task.advance(state, done, size, self.threads)
            done += size
            size = next_size(size, time.perf_counter() - began, _SLICE_SECONDS)
            yield Stage(state, done), output

    def _save_at_last(self) -> None:
        try:
            if self.checkpoint:
                with self._interrupts.deferred():
                    self.checkpoint.save()
        except RunError as error:
            if self._result is None:
                raise
            warn(str(error))  # to raise would take the result from the caller

    def _stop(self) -> BaseException:
        message = f"interrupted{self._stopped_at}"
        if self.checkpoint and self.checkpoint.path.exists():
            message += f". The same command goes on from the checkpoint {self.checkpoint.path}"
        elif not self.checkpoint:
            message += ". With a checkpoint, a run can be resumed"
        stop = Interrupted(message, self._result and replace(self._result, interrupted=True))
        if not self._interrupts.fatal:
            return stop
        # A script that was told to end must not go on, even if it catches KeyboardInterrupt.
        print(stop, file=sys.stderr)
        return SystemExit(Interrupted.exit_status)


def _key(label: str, task: Task) -> str:
    return json.dumps([label, as_stored(task.settings())], sort_keys=True)


def _copy(stage: Stage) -> Stage:
    return Stage({name: array.copy() for name, array in stage.state.items()}, stage.done)


@contextmanager
def open_session(
    *,
    threads: int | None = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_every: float | None = None,
    client: Any = None,
    workers: int | None = None,
    **unknown: Any,
) -> Iterator[Session]:
    """A session for one command. After an interrupt, leaving the block raises `Interrupted`.

    So a command prints its results inside the block, and a function in Python ends the block
    with `return session.result(...)`. Both take the keywords as `**running: Unpack[Running]`.
    """
    if unknown:
        raise TypeError(f"got an unexpected keyword argument {next(iter(unknown))!r}")
    threads = arguments.thread_count(threads)
    if checkpoint_every is not None:
        checkpoint_every = arguments.positive("checkpoint_every", checkpoint_every)
        if checkpoint is None:
            raise InputError("a time between saves needs a checkpoint; name its file too")
    with ExitStack() as stack:
        interrupts = stack.enter_context(Interrupts())
        saver = cluster = None
        if checkpoint is not None:
            saver = stack.enter_context(closing(Checkpoint(checkpoint, checkpoint_every)))
        if client is not None or workers is not None:
            cluster = Cluster(client, workers, threads, checkpoint_every)
            stack.callback(cluster.close)
        session = Session(threads, interrupts, meter_kind(progress), saver, cluster)
        try:
            yield session
        except (KeyboardInterrupt, InputError, RunError) as error:
            # A checkpoint that was refused is left as it is.
            if not isinstance(error, InputError):
                session._save_at_last()
            if not (session.interrupted and isinstance(error, KeyboardInterrupt)):
                raise
        else:
            session._save_at_last()
        if session.interrupted:
            raise session._stop() from None
