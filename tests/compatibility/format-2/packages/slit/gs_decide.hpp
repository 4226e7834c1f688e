// Polynomial bounds on A(α) that settle "u < A" for nearly every lane with no exponential. The
// kernel evaluates the rule's own formula for the rest, so the bounds change no decision.
// tests/kernel/test_rules.py holds them to the formulas that are proved.
#pragma once

#include "gs_math.hpp"

namespace gs {

// u < A means α < −ln u. For u = 2ⁿm, the bits of u give n + m, and a cubic in m the rest of the
// logarithm, within 4.5e-4. None of that waits for α.
GS_INLINE void metropolis_bounds(const Real& alpha, const Real& u, Mask& accept, Mask& settled) {
    Real m = real_of((bits_of(u) & Bits(0x000FFFFFFFFFFFFF)) | BITS_OF_ONE);
    Real shifted = real_of((bits_of(u) >> 12) | bits_of(4096.0));  // 5118 + n + m
    Real threshold = fnma(shifted, LN_2, horner(m, 5119 * LN_2 + 0.79963179, -1.41949130,
                                                0.72910852, -0.10969061));
    Real gap = fabs(alpha - threshold);
    accept = lt(alpha, threshold);
    settled = lt(5e-4, gap) & lt(gap, INF);
}

// u < A means 2u − 1 + tanh(α/2) < 0, and tanh x is within 2|x|⁵/15 of x − x³/3.
GS_INLINE void barker_bounds(const Real& alpha, const Real& u, Mask& accept, Mask& settled) {
    Real square = alpha * alpha;
    Real excess = fma(alpha, fnma(square, 1.0 / 48, 0.25), u - 0.5);
    accept = lt(excess, 0.0);
    settled = lt(fabs(square * square * alpha) * (1.0 / 480), fabs(excess));
}

}  // namespace gs
