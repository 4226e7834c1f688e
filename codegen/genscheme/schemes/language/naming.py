"""Watches a scheme being traced, to learn what its author calls each value."""

import sys
from dataclasses import dataclass, field
from types import CodeType, FrameType
from typing import Any

from .algebra import Tensor
from .fields import Fields, Mobility
from .program import trace_scheme
from .scheme import Scheme


@dataclass
class Vocabulary:
    """Only the kernel's text depends on this: a name changes no number."""

    own: list[tuple[str, Tensor]] = field(default_factory=list)  # locals, and results of methods
    asked: list[tuple[str, Tensor]] = field(default_factory=list)  # results of f.B, f.F, …
    functions: dict[CodeType, None] = field(default_factory=dict)  # in the order of finishing

    def _enter(self, frame: FrameType, event: str, _: Any) -> Any:
        if frame.f_globals.get("__name__", "").startswith("sympy"):
            return None
        if frame.f_code.co_filename == trace_scheme.__code__.co_filename:
            return None
        if not any(isinstance(argument, Fields) for argument in frame.f_locals.values()):
            return None
        return self._in_fields if isinstance(frame.f_locals.get("self"), Fields) else self._in_own

    def _in_fields(self, frame: FrameType, event: str, result: Any) -> Any:
        self.asked += _tensors({frame.f_code.co_name: result})
        return self._in_fields

    def _in_own(self, frame: FrameType, event: str, result: Any) -> Any:
        self.own += _tensors({**frame.f_locals, frame.f_code.co_name: result})
        if event == "return" and frame.f_code.co_name.isidentifier():
            self.functions[frame.f_code] = None
        return self._in_own


def _tensors(values: dict[str, Any]) -> list[tuple[str, Tensor]]:
    return [(name, x) for name, x in values.items() if isinstance(x, Tensor) and name[0].isalpha()]


def vocabulary_of(scheme: Scheme, mobility: Mobility) -> Vocabulary:
    vocabulary, debugger = Vocabulary(), sys.gettrace()
    sys.settrace(vocabulary._enter)
    try:
        trace_scheme(scheme, mobility)
    finally:
        sys.settrace(debugger)
    return vocabulary
