"""Matches the stages of a command with those in its checkpoint, and decides when to save.

A resumed command runs again from its top. It finds the choices that it has made, and each stage
at every number of steps that it asked for, so it decides as it did before.
"""

import itertools
import os
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from time import monotonic
from typing import Any

from genscheme.core.errors import InputError, RunError, warn
from genscheme.core.files import lock_beside, writable
from genscheme.core.locks import locked
from genscheme.kernel.dynamics import Dynamics

from . import identity
from .checkpoint_format import (
    Contents,
    History,
    as_stored,
    damaged,
    read_checkpoint,
    write_checkpoint,
)
from .task import Stage, Task

_SHORTEST_GAP, _LONGEST_GAP = 1.0, 60.0  # seconds
_WORK_PER_SAVE = 20  # so that saving takes at most 5% of the time


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str], every: float | None) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"checkpoint must be a file's path, not {path!r}")
        self.path, self._every = writable(path), every
        with ExitStack() as stack:
            if not stack.enter_context(locked(lock_beside(self.path))):
                raise InputError(
                    f"another run is using {self.path}; wait for it to end, or name another file"
                )
            self.contents = read_checkpoint(self.path) if self.path.exists() else Contents()
            self._lock = stack.pop_all()
        self._expected = 0
        self._claimed: set[History] = set()
        self._requests: set[tuple[str, History, int]] = set()  # scope, stage and steps
        self._places: dict[tuple[str, ...], int] = {}  # of the formulas known to be this run's
        self._opened, self._saved, self._cost = monotonic(), 0.0, 0.0
        self._has_saved = False
        self.unsaved = False

    def close(self) -> None:
        self._lock.close()

    def refuse(self, differences: Iterable[str]) -> None:
        if listed := list(differences):
            raise InputError(
                f"the checkpoint {self.path} belongs to another run: {'; '.join(listed[:6])}. "
                "It is left as it is; repeat that run's settings, or name another checkpoint"
            )

    def expect(self, command: str, dynamics: list[Dynamics], settings: dict[str, Any]) -> None:
        settings = as_stored(settings)
        if self._expected < len(self.contents.expectations):
            stored = self.contents.expectations[self._expected]
            self.refuse(identity.setting_differences(stored["command"], command, "the command"))
            self._compare(stored["settings"], settings, stored["formulas"], dynamics)
        else:
            record = {"command": command, "settings": settings, "formulas": self._place(dynamics)}
            self.contents.expectations.append(record)
        self._expected += 1

    def resume(
        self, scope: str, label: str, task: Task, steps: int
    ) -> tuple[History, Stage | None]:
        """The record of a stage, and its furthest state within `steps` steps."""
        history = self._history(scope, label, task)
        furthest = max(history.states, default=0)
        is_first = history not in self._claimed and history.scope == scope
        if is_first and steps < furthest and steps not in history.states:
            warmup = getattr(task, "warmup", 0)
            raise InputError(
                f"the checkpoint {self.path} already holds {furthest - warmup:,} steps, and this "
                f"run asks for {steps - warmup:,}. It is left as it is; ask for at least as many, "
                "or name another checkpoint"
            )
        self._claimed.add(history)
        self._requests.add((scope, history, steps))
        done = max((done for done in history.states if done <= steps), default=None)
        return history, None if done is None else Stage(history.states[done], done)

    def _history(self, scope: str, label: str, task: Task) -> History:
        settings, dynamics = as_stored(task.settings()), list(identity.dynamics_in(task))
        stages = self.contents.stages
        same = (h for h in stages if not identity.setting_differences(h.settings, settings))
        # A replay meets the stages in their order, so one that is passed over must differ.
        passed_over = (h for h in stages if h.scope == scope and h not in self._claimed)
        if history := next(itertools.chain(same, passed_over), None):
            self._compare(history.settings, settings, history.formulas, dynamics)
            self._check_shapes(history, task)
            return history
        stages.append(History(label, scope, settings, self._place(dynamics)))
        return stages[-1]

    def record(self, history: History, stage: Stage, draws: dict[str, int] | None) -> None:
        """Keep a state that nothing will change, and drop those that no replay will ask for."""
        if stage.done and stage.done not in history.states:
            asked = {
                steps
                for scope, owner, steps in self._requests
                if owner is history and scope not in self.contents.choices
            }
            kept = {n: s for n, s in history.states.items() if n in asked or n > stage.done}
            # In one step, so that a second interrupt cannot part the draws from their state.
            vars(history).update(states=kept | {stage.done: stage.state}, draws=draws)
            self.unsaved = True

    def draws_path(self, history: History) -> Path:
        number = self.contents.stages.index(history)
        return self.path.with_name(f"{self.path.name}.draws{number or ''}.npy")

    def owns(self, path: Path) -> bool:
        draws = self.path.with_name(f"{self.path.name}.draws.npy")
        return path.resolve() in (self.path.resolve(), draws.resolve())

    def due(self, finished: bool = False) -> bool:
        """The first save comes at once, so that a disk that is full shows before work is lost."""
        if not self._saved:
            return True
        age = 0.0 if finished else self._saved - self._opened
        gap = max(min(max(age, _SHORTEST_GAP), _LONGEST_GAP), _WORK_PER_SAVE * self._cost)
        if self._every is not None:
            gap = min(gap, self._every) if finished else self._every
        return monotonic() - self._saved >= gap

    def save(self) -> None:
        if self.unsaved:
            began = monotonic()
            try:
                write_checkpoint(self.path, self.contents)
                self.unsaved, self._has_saved = False, True
            finally:
                self._saved = monotonic()
                self._cost = self._saved - began

    def save_or_go_on(self) -> None:
        """A disk that fills up during a run may have room again before the run ends."""
        try:
            self.save()
        except RunError as error:
            if not self._has_saved:
                raise
            warn(f"{error}. The run goes on, and will try again")

    def _place(self, dynamics: list[Dynamics]) -> list[int]:
        for one in dynamics:
            if identity.formula_key(one) not in self._places:
                self._places[identity.formula_key(one)] = len(self.contents.formulas)
                self.contents.formulas.append(identity.describe_formulas(one))
        return [self._places[identity.formula_key(one)] for one in dynamics]

    def _compare(
        self,
        stored: dict[str, Any],
        now: dict[str, Any],
        places: list[int],
        dynamics: list[Dynamics],
    ) -> None:
        differences = identity.setting_differences(stored, now)
        if differences and places and dynamics:
            name, model = self.contents.formulas[places[0]], dynamics[0].model
            if name["fingerprint"] != model.fingerprint and name["name"] != model.name:
                differences.insert(0, f"the model is {name['name']} there and {model.name} here")
        self.refuse(differences)
        for place, one in zip(places, dynamics, strict=False):
            if self._places.get(identity.formula_key(one)) != place:
                difference = identity.formula_difference(self.contents.formulas[place], one)
                self.refuse([difference] if difference else [])
                self._places[identity.formula_key(one)] = place

    def _check_shapes(self, history: History, task: Task) -> None:
        """A kernel trusts the shapes of its arrays."""
        expected = {
            name: (array.dtype, (*array.shape[:-1], task.chains))
            for name, array in task.start(0, 1).items()
        }
        for state in history.states.values():
            found = {name: (array.dtype, array.shape) for name, array in state.items()}
            if wrong := [
                name for name in found | expected if found.get(name) != expected.get(name)
            ]:
                raise damaged(self.path, f"its array {wrong[0]!r} does not fit this run")
