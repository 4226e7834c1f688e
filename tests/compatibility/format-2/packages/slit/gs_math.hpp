// Elementary functions on Real. sin, cos, exp and log are written here, because they are the hot
// ones and because xsimd's sin and cos round differently with the values in the other lanes.
// Their polynomials are minimax fits on the reduced ranges. The rest come from xsimd.
// A change of their rounding changes the path of every stored checkpoint.
#pragma once

#include <cmath>

#include "gs_simd.hpp"

namespace gs {

// Adding this to a whole number leaves that number in the low bits of the sum.
constexpr double LOW_BITS = 0x1.8p52;
constexpr double LN_2 = 0.6931471805599453;
constexpr uint64_t BITS_OF_ONE = 0x3FF0000000000000;

GS_INLINE Real horner(const Real&, double last) { return last; }

template <class... Rest>
GS_INLINE Real horner(const Real& x, double first, Rest... rest) {
    return fma(horner(x, rest...), x, first);
}

// The same polynomial by Horner's rule in x², on pairs of terms: half the latency.
GS_INLINE Real by_pairs(const Real&, const Real&, double last) { return last; }
GS_INLINE Real by_pairs(const Real& x, const Real&, double first, double last) {
    return fma(x, last, first);
}

template <class... Rest>
GS_INLINE Real by_pairs(const Real& x, const Real& square, double first, double second,
                        double third, Rest... rest) {
    return fma(by_pairs(x, square, third, rest...), square, fma(x, second, first));
}

GS_INLINE Real with_sign(const Real& x, const Bits& sign) { return real_of(bits_of(x) ^ sign); }

// In turns the reduction is exact and needs no π.
GS_INLINE void sincos_turns(const Real& turns, Real& sine, Real& cosine) {
    Real shifted = turns + LOW_BITS / 2;  // rounds to a multiple of 1/2
    Real r = turns - (shifted - LOW_BITS / 2), u = r * r, square = u * u;
    Bits sign = bits_of(shifted) << 63;
    sine = with_sign(r, sign) *
           by_pairs(u, square, 6.283185307179586, -41.341702240399755, 81.60524927607341,
                    -76.7058597527985, 42.05869392378521, -15.094641620509348, 3.819927050468617,
                    -0.7177235800607737, 0.10085633040600922);
    cosine = by_pairs(u, square, 1.0, -19.73920880217871, 64.93939402266471, -85.45681720605852,
                      60.244641317372526, -26.426254195380313, 7.903464726056843,
                      -1.713238955663277, 0.27202356409941214);
    cosine = with_sign(cosine, sign);
}

// The rare lanes that a fast path does not cover go to the C library, one by one.
GS_OUTLINE Real by_lane(double (*function)(double), Real x) {
    double lanes[LANES];
    __builtin_memcpy(lanes, static_cast<void*>(&x), sizeof x);
    for (double& lane : lanes) lane = function(lane);
    __builtin_memcpy(static_cast<void*>(&x), lanes, sizeof x);
    return x;
}

GS_INLINE void sincos(const Real& x, Real& sine, Real& cosine) {
    Real shifted = fma(x, 0.3183098861837907, LOW_BITS), halves = shifted - LOW_BITS;
    Bits sign = bits_of(shifted) << 63;
    // π in three parts; the first two have products with `halves` that are exact.
    Real r = fnma(halves, 0x1.0b4611ap-33, fnma(halves, 0x1.921fb544p+1, x));
    r = fnma(halves, 0x1.898cc51701b84p-63, r);
    Real u = r * r;
    Real tail = horner(u, -0.16666666666666666, 0.008333333333333212, -0.00019841269841215336,
                       2.755731921214108e-06, -2.505210696104757e-08, 1.6058943974963453e-10,
                       -7.643098633821307e-13, 2.7222650099159935e-15);
    sine = with_sign(fma(r * u, tail, r), sign);
    cosine = horner(u, 1.0, -0.49999999999999983, 0.04166666666666437, -0.0013888888888785626,
                    2.4801587279144296e-05, -2.755731652477348e-07, 2.087656771720672e-09,
                    -1.1463038726013279e-11, 4.6102871558559e-14);
    cosine = with_sign(cosine, sign);
    Mask far = lt(1e6, fabs(x));
    if (__builtin_expect(any_lane(far), 0)) {
        sine = select(far, by_lane(std::sin, x), sine);
        cosine = select(far, by_lane(std::cos, x), cosine);
    }
}

#define GS_ONE_OF(name, pair, result)    \
    GS_INLINE Real name(const Real& x) { \
        Real sine, cosine;               \
        pair(x, sine, cosine);           \
        return result;                   \
    }
GS_ONE_OF(sin, sincos, sine)
GS_ONE_OF(cos, sincos, cosine)
GS_ONE_OF(sin_turns, sincos_turns, sine)
GS_ONE_OF(cos_turns, sincos_turns, cosine)

// clamp() lets a NaN through. scaled(x, n) is x·2ⁿ, rounded once, for |n| < 2000.
#ifdef __AVX512F__
GS_LIFT(Real, clamp(const Real& x, double low, double high),
        Batch(_mm512_min_pd(Batch(high), _mm512_max_pd(Batch(low), x.part[k]))))
GS_LIFT(Real, scaled(const Real& x, const Real& n), Batch(_mm512_scalef_pd(x.part[k], n.part[k])))
#else
#if defined(__AVX2__)
GS_LIFT(Real, clamp(const Real& x, double low, double high),
        Batch(_mm256_min_pd(Batch(high), _mm256_max_pd(Batch(low), x.part[k]))))
#elif defined(__SSE2__)
GS_LIFT(Real, clamp(const Real& x, double low, double high),
        Batch(_mm_min_pd(Batch(high), _mm_max_pd(Batch(low), x.part[k]))))
#else
GS_INLINE Real clamp(const Real& x, double low, double high) {
    return select(lt(high, x), high, select(lt(x, low), low, x));
}
#endif
GS_INLINE Real scaled(const Real& x, const Real& n) {
    Real half = fma(n, 0.5, LOW_BITS + 1023);
    Real rest = (n - half) + 2 * (LOW_BITS + 1023);
    return x * real_of(bits_of(half) << 52) * real_of(bits_of(rest) << 52);
}
#endif

GS_INLINE Real exp(const Real& argument) {
    Real x = clamp(argument, -750.0, 750.0);
    Real n = fma(x, 1.4426950408889634, LOW_BITS) - LOW_BITS;
    Real r = fnma(n, 0x1.a39ef35793c76p-33, fnma(n, 0x1.62e42feep-1, x));
    Real series = by_pairs(r, r * r, 1.0, 1.0, 0.5000000000000001, 0.16666666666666674,
                           0.04166666666662413, 0.008333333333322151, 0.0013888888917213806,
                           0.00019841269886788462, 2.480152129620845e-05, 2.7557242086490334e-06,
                           2.762008818981171e-07, 2.5110153960681492e-08);
    return scaled(series, n);
}

// A positive, finite, normal x is 2^power·(1 + f), with 1 + f within a factor √2 of 1.
struct Mantissa {
    Real power, f, ratio;  // ln(1 + f) = 2·atanh(ratio)
};

GS_INLINE Mantissa mantissa_of(const Real& x) {
    constexpr uint64_t ROOT_HALF = 0x3FE6A09E667F3BCD;
    Bits shifted = bits_of(x) + (BITS_OF_ONE - ROOT_HALF);
    Real n = real_of((shifted >> 52) | Bits(0x4330000000000000)) - (0x1p52 + 1023);
    Real f = real_of((shifted & Bits(0x000FFFFFFFFFFFFF)) + ROOT_HALF) - 1.0;
    return {n, f, f / (f + 2.0)};
}

GS_INLINE Real log_of(const Mantissa& x) {
    Real z = x.ratio * x.ratio;
    Real tail = by_pairs(z, z * z, 0.6666666666666735, 0.3999999999940701, 0.28571428744257593,
                         0.22222198365601498, 0.1818357588105184, 0.15313736329165595,
                         0.1479927121770578);
    return fma(x.power, LN_2, fnma(x.ratio, fnma(z, tail, x.f), x.f));
}

GS_INLINE Real log_regular(const Real& x) { return log_of(mantissa_of(x)); }
Real log_anywhere(Real x);

GS_INLINE Real log(const Real& x) {
    bool regular = every_lane(le(0x1p-1022, x) & lt(x, INF));
    return __builtin_expect(regular, 1) ? log_regular(x) : log_anywhere(x);
}

GS_INLINE Real log1p(const Real& x) {
    Real sum = x + 1.0;
    // The second term restores what rounding the sum lost; it matters only below 2.
    Real lost = x - (sum - 1.0);
    return log(sum) + select(lt(0.0, sum) & lt(sum, 2.0), fnma(lost, x * 0.5, lost), 0.0);
}

GS_OUTLINE Real power(Real base, Real exponent) {
    Real size = exp(exponent * log(fabs(base)));
    Real half = exponent * 0.5;
    Real of_negative = select(eq(floor(half), half), size,
                              select(eq(floor(exponent), exponent), -size, NOT_A_NUMBER));
    return select(eq(exponent, 0.0), 1.0, select(lt(base, 0.0), of_negative, size));
}

Real expm1(Real x);
Real tanh(Real x);

// Templates, so that only the functions that a model uses are compiled.
#define GS_FROM_XSIMD(name)                                                          \
    template <class Part = Batch>                                                    \
    GS_OUTLINE Real name(Real x) {                                                   \
        for (Part& part : x.part) part = xsimd::name(part);                          \
        return x;                                                                    \
    }
GS_FROM_XSIMD(cbrt)
GS_FROM_XSIMD(asin)
GS_FROM_XSIMD(acos)
GS_FROM_XSIMD(atan)
GS_FROM_XSIMD(sinh)
GS_FROM_XSIMD(cosh)
GS_FROM_XSIMD(asinh)
GS_FROM_XSIMD(acosh)
GS_FROM_XSIMD(atanh)
GS_FROM_XSIMD(erf)

// xsimd's erfc loses digits in the tail.
GS_INLINE Real erfc(const Real& x) { return by_lane(std::erfc, x); }

template <class Part = Batch>
GS_OUTLINE Real atan2(Real y, Real x) {
    constexpr double PI = 3.141592653589793;
    Real angle = select(eq(x, 0.0) & eq(y, 0.0), 0.0, atan<Part>(fabs(y / x)));
    angle = select(lt(x, 0.0), PI - angle, angle);
    return select(lt(y, 0.0), -angle, angle);
}

}  // namespace gs
