"""The findings of D that need no sampling: by quadrature at each Δt, and the exact one."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from genscheme.core.arrays import Floats
from genscheme.core.errors import InputError, RunError
from genscheme.core.estimates import Estimate
from genscheme.execution.session import Session
from genscheme.kernel.dynamics import Dynamics
from genscheme.studies.common.stages import label_of
from genscheme.studies.solvers import exact as exact_solver
from genscheme.studies.solvers.quadrature import quadrature
from genscheme.studies.transport.limits import Family, families_of
from genscheme.studies.transport.measurement import Finding
from genscheme.studies.transport.windows import Targets

from .meter import Request


def quadrature_families(
    session: Session,
    at_steps: list[Dynamics],
    request: Request,
    order: Fraction | None,
    messages: list[str],
) -> list[Family]:
    findings, loss = [], 0.0
    for dynamics in at_steps:
        if not session.interrupted:
            own, loss = _by_quadrature(dynamics, request, session.threads, messages)
            findings += [replace(r, order=request.order_of(r.method, order)) for r in own]
    return families_of(findings, loss)


def _solved(method: str, dt: float, targets: Targets, tensor: Floats, errors: Floats) -> Finding:
    parts, part_errors = targets.of(tensor), targets.of(errors)
    part_errors = np.maximum(part_errors, 1e-10 * abs(parts).max())  # rounding
    estimate = Estimate(float(targets.shares @ parts), float(targets.shares @ part_errors))
    finding = Finding(method, dt, estimate, {}, parts=parts, part_errors=part_errors)
    return replace(finding, quadrature=method != "exact")


def _by_quadrature(
    dynamics: Dynamics, request: Request, threads: int, messages: list[str]
) -> tuple[list[Finding], float]:
    """The findings, and the share of the motion that is lost at this Δt."""
    grids, d = quadrature(dynamics, threads), dynamics.model.dimension
    tensors = {
        "green-kubo": [limits.green_kubo(dynamics, request.plain) for limits in grids],
        "einstein": [limits.einstein for limits in grids],
    }
    findings = [
        _solved(method, dynamics.dt, request.targets, fine, abs(fine - coarse))
        for method, (fine, coarse) in tensors.items()
    ]
    if not all(r.estimate.stderr <= 1e-3 * abs(r.estimate.value) for r in findings):
        messages.append(
            f"for {label_of(dynamics)}, the finest grid does not resolve the model, so the "
            "quadrature is rough and its error may be too small; sample instead"
        )
    details = {"rejection": float(grids[0].rejection)}
    findings = [replace(finding, details=details) for finding in findings]
    mobility = float(np.trace(grids[0].mobility)) / d
    findings[0] = replace(findings[0], exposure=mobility - findings[0].estimate.value)
    fine, coarse = (limits.integrals(dynamics, request.plain).diagonal()[d:] for limits in grids)
    for k, name in enumerate(dynamics.model.observables):
        estimate = Estimate(float(fine[k]), float(abs(fine - coarse)[k]))
        time = {"time": estimate.value / (float(grids[0].instant[d + k, d + k]) or math.nan)}
        findings.append(
            Finding(
                "autocorrelation", dynamics.dt, estimate, time, observable=name, quadrature=True
            )
        )
    return findings, grids[0].loss


def exact_finding(
    dynamics: Dynamics, targets: Targets, asked: bool, session: Session, messages: list[str]
) -> Finding | None:
    """Unless it was asked for, it is left out where it is dear or rough."""
    model = dynamics.model
    largest = 1 if model.driven else exact_solver.LARGEST_DIMENSION
    if session.interrupted or model.dimension > largest:
        return None
    try:
        solution = exact_solver.exact_diffusion(dynamics, quick=not asked)
    except InputError:
        if asked:
            raise
        return None
    if not solution.error <= 1e-5 * solution.value:
        if not asked:
            return None
        if not math.isfinite(solution.error + solution.value):
            raise RunError("no grid resolves this model, so it has no exact D; sample instead")
        messages.append(
            "the finest grid does not resolve the model, so the exact D is rough and its error "
            "may be too small"
        )
    errors = np.full_like(solution.tensor, solution.error)
    return _solved("exact", 0.0, targets, solution.tensor, errors)
