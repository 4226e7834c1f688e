"""A plain description of a verified kernel, which needs no SymPy to be read."""

from dataclasses import dataclass, field
from typing import Any

from .buffers import Buffer


@dataclass(frozen=True)
class Design:
    """Everything needed to compile one scheme's kernel on any machine, and to check the result."""

    scheme: str
    stem: str  # the scheme's name as an identifier
    sources: dict[str, str]
    interleave: int  # vectors in a Real; 0 for as many as make eight lanes
    fields: list[dict[str, Any]]  # name, size and layout of the rows that `fields` returns
    # For each implicit equation, terms (c, i, j, k) of its Lipschitz bound Σ c·hⁱ·βʲ·‖∇²V‖ᵏ.
    contraction: list[list[list[float]] | None]
    job: dict[str, str]  # the C type of each member of its Job, in order
    job_version: int
    record: dict[str, Any] = field(default_factory=dict)  # the proof and the check of the fields
    witness: dict[str, Any] = field(default_factory=dict)  # what a correct kernel computes
    buffers: dict[str, Buffer] = field(default_factory=dict)  # in the order of Job's `buffers`
