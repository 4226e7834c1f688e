// Polynomial bounds on A(α) that settle "u < A" for nearly every lane with no exponential. The
// kernel evaluates the rule's own formula for the rest, so the bounds change no decision.
// tests/kernel/test_rules.py holds them to the formulas that are proved.
#pragma once

#include "gs_simd.hpp"

namespace gs {

// With p the cubic Taylor polynomial of exp, p(−α) ≤ exp(−α) ≤ 1/p(α) for α ≥ 0.
GS_INLINE void metropolis_bounds(const Real& alpha, const Real& u, Mask& accept, Mask& settled) {
    Real square = alpha * alpha;
    Real even = fma(square, 0.5, 1.0), odd = fma(square, 1.0 / 6, 1.0);
    accept = lt(u, fnma(alpha, odd, even));
    settled = (accept | le(1.0, u * fma(alpha, odd, even))) & lt(square, INF);
}

// u < A means 2u − 1 + tanh(α/2) < 0, and tanh x is within 2|x|⁵/15 of x − x³/3.
GS_INLINE void barker_bounds(const Real& alpha, const Real& u, Mask& accept, Mask& settled) {
    Real square = alpha * alpha;
    Real excess = fma(alpha, fnma(square, 1.0 / 48, 0.25), u - 0.5);
    accept = lt(excess, 0.0);
    settled = lt(fabs(square * square * alpha) * (1.0 / 480), fabs(excess));
}

}  // namespace gs
