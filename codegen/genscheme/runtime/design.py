"""Plain descriptions of a model and of a verified kernel, which need no SymPy to be read."""

from dataclasses import asdict, dataclass, field
from typing import Any, Self


@dataclass(frozen=True)
class ModelInfo:
    name: str
    fingerprint: str
    coordinates: tuple[str, ...]
    period: tuple[float | None, ...]
    beta: float
    parameters: dict[str, float]
    start: tuple[float, ...]
    observables: tuple[str, ...]
    mobility: str
    roughness: tuple[str, ...] = ()
    hessian_bound: float | None = None  # of ‖Bᵀ∇²V B‖ at these parameters, if one is known
    particles: dict[str, Any] | None = None  # see Mixture in particles.py
    start_given: bool = True  # if not, chains may start apart

    @property
    def dimension(self) -> int:
        return len(self.coordinates)

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> Self:
        values: dict[str, Any] = {
            key: tuple(value) if isinstance(value, list) else value
            for key, value in content.items()
        }
        return cls(**values)

    def to_json(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True)
class Design:
    """Everything needed to compile one scheme's kernel on any machine, and to check the result."""

    scheme: str
    stem: str  # the scheme's name as an identifier
    sources: dict[str, str]
    interleave: int
    fields: list[dict[str, Any]]  # name, size and layout of the rows that `fields` returns
    # For each implicit equation, terms (c, i, j, k) of its Lipschitz bound Σ c·hⁱ·βʲ·‖∇²V‖ᵏ.
    contraction: list[list[list[float]] | None]
    job: dict[str, str]  # the C type of each member of its Job, in order
    job_version: int
    record: dict[str, Any] = field(default_factory=dict)  # the proof and the check of the fields
    witness: dict[str, Any] = field(default_factory=dict)  # what a correct kernel computes
