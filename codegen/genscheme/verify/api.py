"""`genscheme.verify`: the symbolic checks, for a generic model or for the user's."""

import os
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import Any

from genscheme.core.errors import InputError, RunError, VerificationError
from genscheme.core.rules import parse_rule
from genscheme.models.field.model import Model, definition_of
from genscheme.models.files.loading import load
from genscheme.models.protocol import WrittenOut
from genscheme.schemes.language.fields import Mobility
from genscheme.schemes.language.program import trace_ansatz
from genscheme.schemes.language.scheme import Scheme
from genscheme.schemes.registry import ALIASES, BUILT_IN, PAPER_SCHEMES, SchemeLike, find_scheme

from .numbers.constants import (
    PROBES,
    SEAMS,
    leading_power,
    limiting_order,
    measure_law,
    require_rate,
    roughness,
)
from .numbers.gibbs import GibbsPoints, gibbs_points
from .proofs.derivations import derivations_of, describe
from .proofs.gate import Proof, dimensions_for, make_proof, reduced
from .proofs.orders import find_orders
from .proofs.unknowns import solve_unknowns, with_values
from .report.formula import leading_formula
from .report.report import Report
from .report.results import ModelResult, SchemeResult

_RULES = ("metropolis", "barker", "gidas:2", "none")
_HIGHEST_DIMENSION = {"identity": 6, "constant": 6, "varying": 4}
_LARGEST_FOR_FORMULAS = 3
_LARGEST_FOR_CONSTANTS = 100


def verify(
    model: Model | str | os.PathLike[str] | None = None,
    scheme: SchemeLike | Sequence[SchemeLike] | None = None,
    rule: str | Sequence[str] | None = None,
    *,
    mobility: bool = False,
    dimension: int | Sequence[int] | None = None,
    rate: float = 0.01,
    seed: int = 0,
) -> Report:
    """Proves that schemes keep the Gibbs measure, and finds their orders. Needs no compiler.

    Args:
        model: A model or its file. Without one the proofs are for a generic V.
        scheme: Names, files or classes. By default, every built-in scheme that applies, or
            the paper's four for a model of more than three coordinates with a constant M.
        rule: The acceptance rules to report on. By default, one of each kind.
        mobility: Without a model, take a generic position-dependent M too.
        dimension: The dimensions of the series. By default 1 to 4 (3 when M varies), or up to
            the model's and as far as settles every d.
        rate: The Metropolis rejection rate for which to suggest a Δt.
        seed: Of the points that average the rejection constant.

    Raises:
        VerificationError: A scheme is not exact or lacks an order that it claims, or a field
            derived from the model is wrong.
    """
    report = make_report(model, scheme, rule, mobility, dimension, rate, seed)
    report._require_verified()
    return report


def make_report(
    model: Model | str | os.PathLike[str] | None,
    scheme: SchemeLike | Sequence[SchemeLike] | None,
    rule: str | Sequence[str] | None,
    generic_mobility: bool,
    dimension: int | Sequence[int | str] | None,
    rate: float,
    seed: int,
    notify: Callable[[str], None] = lambda message: None,
) -> Report:
    """As `verify`, but a refused scheme is a row of the report."""
    require_rate(rate)
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"the seed must be a whole number, 0 or more; got {seed!r}")
    rules = [parse_rule(name) for name in _several(rule) or _RULES]
    mobility: Mobility = "varying" if generic_mobility else "identity"
    subject = "a generic V and M" if generic_mobility else "a generic V and any constant M"
    study = None
    if model is not None:
        if generic_mobility:
            raise InputError("a model has its own M: give either a model or mobility, not both")
        study = _ModelStudy(_as_model(model), seed)
        mobility, subject = study.definition.mobility, study.model.name
    dimensions = _dimensions(dimension, mobility, study.model.dimension if study else 4)
    names, skipped = _several(scheme), list[str]()
    if not names:
        names, skipped = _default_schemes(mobility, study.model.dimension if study else 1)
    schemes = [find_scheme(name) for name in names]
    results = []
    for found in schemes:
        if study is not None:  # a generic proof is too quick to announce
            notify(f"Verifying {found.name}")
        results.append(_examine(found, mobility, dimensions, study, widen=not _several(dimension)))
    return Report(subject, results, rules, rate, skipped)


def _default_schemes(mobility: Mobility, dimension: int) -> tuple[list[str], list[str]]:
    """The schemes to report on, and a sentence on those left out."""
    if mobility == "varying":
        names = [name for name, scheme in BUILT_IN.items() if scheme.varying_orders]
        reason = "These need a constant M"
    else:
        names = list(BUILT_IN if dimension <= _LARGEST_FOR_FORMULAS else PAPER_SCHEMES)
        reason = "On a model this large, these are verified only when named"
    left_out = ", ".join(name for name in BUILT_IN if name not in names)
    return names, [f"{reason}: {left_out}."] if left_out else []


def _several(value: Any) -> list[Any]:
    if isinstance(value, str) and not os.path.isfile(value):  # noqa: PTH113 (never raises)
        return [part.strip() for part in value.split(",")]
    if isinstance(value, Iterable) and not isinstance(value, str):
        return list(value)
    return [] if value is None else [value]


def _as_model(model: object) -> Model:
    if not isinstance(model, Model | str | os.PathLike):
        raise InputError(f"verify needs a Model, a model file or None, not {type(model).__name__}")
    return model if isinstance(model, Model) else load(model_file(model))


def model_file(location: str | os.PathLike[str]) -> Path:
    path = Path(location)
    if str(path) in (*BUILT_IN, *ALIASES) and not path.is_file():
        raise InputError(
            f"{path} is a scheme, not a model file; write --scheme {path}, "
            f"or scheme={str(path)!r} in Python"
        )
    return path


def _dimensions(wanted: Any, mobility: Mobility, model_dimension: int) -> list[int]:
    dimensions, highest = _several(wanted), _HIGHEST_DIMENSION[mobility]
    if not all(str(d).isdecimal() and 1 <= int(d) <= highest for d in dimensions):
        raise InputError(
            f"the dimensions of a series are whole numbers from 1 to {highest}, "
            f"not {', '.join(map(str, dimensions))}"
        )
    return [int(d) for d in dimensions or dimensions_for(mobility, model_dimension)]


def _examine(
    scheme: Scheme,
    mobility: Mobility,
    dimensions: list[int],
    study: "_ModelStudy | None",
    *,
    widen: bool,
) -> SchemeResult:
    program = trace_ansatz(scheme, reduced(mobility))
    values, derivations = {}, {}
    try:
        if program.unknown_coefficients:
            solution = solve_unknowns(scheme, program, max(dimensions))
            values, derivations = solution.values, {"solved": describe(solution)}
        proof = make_proof(scheme, program, dimensions, widen=widen, values=values)
        if study is None:
            derivations |= derivations_of(scheme, mobility)
            sweeps = mobility != "varying"
            return SchemeResult(scheme.name, proof, proof.scope(), "", derivations, sweeps=sweeps)
        scope = proof.scope(study.model.dimension)
        result = study.examine(proof, values)
        sweeps = study.definition.sweeps
        return SchemeResult(scheme.name, proof, scope, "", derivations, result, sweeps)
    except VerificationError as error:
        return SchemeResult(scheme.name, None, refusal=str(error))


class _ModelStudy:
    """What the generic proofs come to on one model. Its schemes share the costly parts."""

    def __init__(self, model: Model, seed: int) -> None:
        self.model, self.definition, self._seed = model, definition_of(model), seed
        self._checked: set[str] = set()

    @cached_property
    def _points(self) -> GibbsPoints | str:
        """The points for averages, or the reason that there are none."""
        if self.model.dimension > _LARGEST_FOR_CONSTANTS:
            return "the model is too large to find C here; `gen-scheme rejection` measures it"
        try:
            return gibbs_points(self.model, self._seed)
        except InputError as error:
            return str(error)

    def examine(self, proof: Proof, values: dict[Any, Any]) -> ModelResult:
        model, definition, name = self.model, self.definition, proof.scheme.name
        program = with_values(trace_ansatz(proof.scheme, definition.mobility), values)
        try:
            definition.blocks(program.field_names)
        except InputError as error:  # too large for this scheme, not for the others
            return ModelResult(False, None, notes=(str(error),))
        if unchecked := program.field_names - self._checked:
            definition.check_fields(unchecked)
            self._checked |= unchecked
        if rough := roughness(model):
            note = f"no order applies, though sampling stays exact: {rough}"
            return ModelResult(False, None, notes=(note,))
        if (written := definition.written_out()) is None:
            note = "these are the orders for any smooth V; `gen-scheme rejection` measures C"
            return ModelResult(True, proof.weakest("alpha").power, notes=(note,))
        power, generic = leading_power(model, program), proof.weakest("alpha").power
        if limit := limiting_order(model, power):
            return ModelResult(True, int(2 * limit), notes=(SEAMS.format(limit),))
        evidence = f"found in high precision at {PROBES} points, for these parameter values"
        if power is None:
            law = measure_law(model, program, None, None)
            return ModelResult(True, None, law=law, notes=(f"α vanishes ({evidence})",))
        if power < generic:
            raise VerificationError(
                f"α of {name} has a term in h^{power} on this model, in d = {model.dimension}, "
                f"though its series starts at h^{generic} in the dimensions that were expanded"
            )
        notes = [f"α starts later than for a generic model ({evidence})"] if power > generic else []
        formula, found_law = self._formula(written, proof, power), None
        if formula is None:
            notes.append("the leading term is too long to write out for this model")
        if isinstance(self._points, str):
            notes.append(self._points)
        else:
            try:
                found_law = measure_law(model, program, power, self._points)
            except RunError as error:
                notes.append(str(error))
        if found_law and found_law.caveat:
            notes.append(f"C is unreliable: {found_law.caveat}")
        return ModelResult(True, power, formula, found_law, tuple(notes))

    def _formula(self, written: WrittenOut, proof: Proof, power: int) -> Any:
        d = self.model.dimension
        if d > _LARGEST_FOR_FORMULAS or power > proof.weakest("alpha").power + 2:
            return None
        own = [findings for findings in proof.findings if findings.dimension == d]
        return leading_formula(
            written, own[0] if own else find_orders(proof.program, d, proof.scheme.name), power
        )
