"""The derived fields against high-precision differences."""

from typing import Any

import mpmath
import sympy

from ..errors import VerificationError


def check_fields(model: Any, names: Any) -> dict[str, Any]:
    derived, parameters = model._derived, list(model.parameters.values())
    V = sympy.lambdify([*derived.symbols, *derived.parameter_symbols], derived.V, "mpmath")
    points, worst = derived.probe_points(2, parameters), 0.0
    with mpmath.workdps(40):
        for point in points:
            at = [mpmath.mpf(x) for x in point]
            for (k,), value in derived.precise({"gradient"}, at, parameters)["gradient"].items():
                order = [int(i == k) for i in range(len(at))]
                exact = mpmath.diff(lambda *x: V(*x, *parameters), at, order)
                worst = max(worst, float(abs(value - exact) / (1 + abs(exact))))
    if worst > 1e-12:
        raise VerificationError("the derived gradient differs from that of V")
    return {"fields": ["gradient"], "points": points.tolist(), "worst_error": worst}
