// Special functions, lane by lane. They are SciPy's: `routine` holds the address of one in
// scipy.special.cython_special, which is looked up when the kernel is loaded. So no model pays for
// their headers, and as templates these are compiled only where they are used.
#pragma once

#include <cmath>
#include <cstring>

#include "gs_simd.hpp"

namespace gs {

template <class Function>
GS_INLINE Real each_lane(Function function, const Real& first, const Real& second) {
    double a[LANES], b[LANES];
    std::memcpy(a, static_cast<const void*>(&first), sizeof a);
    std::memcpy(b, static_cast<const void*>(&second), sizeof b);
    for (int lane = 0; lane < LANES; ++lane) a[lane] = function(a[lane], b[lane]);
    Real result;
    std::memcpy(static_cast<void*>(&result), a, sizeof a);
    return result;
}

// Cython gives each routine a last argument, which is not used.
template <class Result, class... Arguments>
GS_INLINE Result call_routine(const void* routine, Arguments... arguments) {
    Result (*function)(Arguments..., int);
    std::memcpy(&function, routine, sizeof function);
    return function(arguments..., 0);
}

template <class Value = double>
GS_OUTLINE Real from_scipy(const void* routine, Real x) {
    return each_lane([=](Value u, Value) { return call_routine<Value>(routine, u); }, x, x);
}

template <class Value = double>
GS_OUTLINE Real from_scipy(const void* routine, Real order, Real x) {
    return each_lane([=](Value n, Value u) { return call_routine<Value>(routine, n, u); }, order, x);
}

// From Wright's ω(z) = W(exp z). For x < 0 the branches lie just under Im z = π and Im z = −π.
template <class Value = double>
GS_OUTLINE Real lambert_w(const void* omega, Real branch, Real x) {
    struct Complex {
        Value real, imaginary;
    };
    auto one = [=](Value k, Value u) -> Value {
        if (u == 0) return k ? -INF : 0;
        if (u < -0.36787944117144233 || (k && u > 0)) return NOT_A_NUMBER;
        const Value angle = u > 0 ? 0 : k ? -3.1415926535897936 : 3.1415926535897927;
        return call_routine<Complex>(omega, Complex{std::log(std::fabs(u)), angle}).real;
    };
    return each_lane(one, branch, x);
}

// Σ (x + k)^−s over k ≥ 0, by Euler and Maclaurin. SciPy does not offer its own to compiled code.
template <class Value>
Value hurwitz_zeta(int s, Value x) {
    if (x < 0) {
        const Value part = x - std::floor(x);
        const Value between = hurwitz_zeta(s, 1 - part) - hurwitz_zeta(s, 1 - x);
        return hurwitz_zeta(s, part) + (s % 2 ? -between : between);
    }
    auto inverse_power = [s](Value u) {
        Value inverse = 1 / u, result = inverse;
        for (int k = 1; k < s; ++k) result *= inverse;
        return result;
    };
    Value sum = 0;
    for (; x < 8 + 2 * s; ++x) sum += inverse_power(x);
    // B₂ⱼ/(2j)!
    constexpr double BERNOULLI[] = {1 / 12.0,       -1 / 720.0,             1 / 30240.0,
                                    -1 / 1209600.0, 1 / 47900160.0,         -691 / 1307674368000.0,
                                    1 / 74724249600.0};
    Value tail = x / (s - 1) + 0.5, factor = s / x;
    for (int j = 0; j < 7; ++j) {
        tail += BERNOULLI[j] * factor;
        factor *= (s + 2 * j + 1) * (s + 2 * j + 2) / (x * x);
    }
    return x == INF ? 0 : sum + tail * inverse_power(x);
}

// For a whole order of at least 1.
template <class Value = double>
GS_OUTLINE Real polygamma(Real order, Real x) {
    auto one = [](Value n, Value u) {
        Value factor = -1;
        for (int k = 1; k <= n; ++k) factor *= -k;
        return factor * hurwitz_zeta(int(n) + 1, u);
    };
    return each_lane(one, order, x);
}

}  // namespace gs
