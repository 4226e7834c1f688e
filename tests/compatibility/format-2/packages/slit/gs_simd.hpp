// Real holds one double for each chain of a pack: GS_INTERLEAVE hardware vectors, whose
// independent instructions hide each other's latency. No operation mixes lanes, and products are
// fused only where fma() says so. A chain's bits therefore depend on that chain alone.
#pragma once

#include <cstdint>
#include <limits>
#include <xsimd/xsimd.hpp>

#define GS_INLINE inline __attribute__((always_inline))
#define GS_OUTLINE inline __attribute__((noinline))

#if GS_INTERLEAVE == 1
#define GS_EACH(F) F(0)
#elif GS_INTERLEAVE == 2
#define GS_EACH(F) F(0), F(1)
#elif GS_INTERLEAVE == 3
#define GS_EACH(F) F(0), F(1), F(2)
#elif GS_INTERLEAVE == 4
#define GS_EACH(F) F(0), F(1), F(2), F(3)
#else
#error "GS_INTERLEAVE must be 1, 2, 3 or 4"
#endif

namespace gs {

using Batch = xsimd::batch<double>;
using BitBatch = xsimd::batch<uint64_t>;

constexpr int WIDTH = Batch::size;
constexpr int LANES = WIDTH * GS_INTERLEAVE;
constexpr double INF = std::numeric_limits<double>::infinity();
constexpr double NOT_A_NUMBER = std::numeric_limits<double>::quiet_NaN();

struct Parts {};

#define GS_SAME(k) Part(value)
#define GS_COPY(k) other.part[k]
#define GS_ASSIGN(k) part[k] = other.part[k]
// Copying part by part keeps the parts in registers; a plain struct copy goes through memory.
template <class Part, class Value>
struct Pack {
    Part part[GS_INTERLEAVE];

    Pack() = default;
    GS_INLINE Pack(Value value) : part{GS_EACH(GS_SAME)} {}
    GS_INLINE Pack(const Pack& other) : part{GS_EACH(GS_COPY)} {}
    template <class... Each>
    GS_INLINE Pack(Parts, Each... each) : part{each...} {}
    GS_INLINE Pack& operator=(const Pack& other) { return GS_EACH(GS_ASSIGN), *this; }
};

using Real = Pack<Batch, double>;
using Bits = Pack<BitBatch, uint64_t>;
using Mask = Pack<Batch::batch_bool_type, bool>;

// GS_LIFT(Result, signature, expression in k) applies a hardware operation to every part.
#define GS_CALL(k) each(k)
#define GS_LIFT(Result, signature, ...)                                              \
    GS_INLINE Result signature {                                                     \
        auto each = [&](int k) __attribute__((always_inline)) { return __VA_ARGS__; }; \
        return Result(Parts{}, GS_EACH(GS_CALL));                                    \
    }

GS_LIFT(Real, operator+(const Real& a, const Real& b), a.part[k] + b.part[k])
GS_LIFT(Real, operator-(const Real& a, const Real& b), a.part[k] - b.part[k])
GS_LIFT(Real, operator*(const Real& a, const Real& b), a.part[k] * b.part[k])
GS_LIFT(Real, operator/(const Real& a, const Real& b), a.part[k] / b.part[k])
GS_LIFT(Real, operator-(const Real& a), a.part[k] ^ Batch(-0.0))
// a·b + c, a·b − c and c − a·b
GS_LIFT(Real, fma(const Real& a, const Real& b, const Real& c),
        xsimd::fma(a.part[k], b.part[k], c.part[k]))
GS_LIFT(Real, fms(const Real& a, const Real& b, const Real& c),
        xsimd::fms(a.part[k], b.part[k], c.part[k]))
#ifdef __AVX512F__  // xsimd 13 does not fuse this one there
GS_LIFT(Real, fnma(const Real& a, const Real& b, const Real& c),
        Batch(_mm512_fnmadd_pd(a.part[k], b.part[k], c.part[k])))
#else
GS_LIFT(Real, fnma(const Real& a, const Real& b, const Real& c),
        xsimd::fnma(a.part[k], b.part[k], c.part[k]))
#endif
GS_LIFT(Real, sqrt(const Real& a), xsimd::sqrt(a.part[k]))
GS_LIFT(Real, fabs(const Real& a), xsimd::abs(a.part[k]))
GS_LIFT(Real, floor(const Real& a), xsimd::floor(a.part[k]))
GS_LIFT(Real, nearest(const Real& a), xsimd::nearbyint(a.part[k]))

// Each is false where an argument is NaN.
GS_LIFT(Mask, lt(const Real& a, const Real& b), a.part[k] < b.part[k])
GS_LIFT(Mask, le(const Real& a, const Real& b), a.part[k] <= b.part[k])
GS_LIFT(Mask, eq(const Real& a, const Real& b), a.part[k] == b.part[k])
GS_LIFT(Mask, operator&(const Mask& a, const Mask& b), a.part[k] & b.part[k])
GS_LIFT(Mask, operator|(const Mask& a, const Mask& b), a.part[k] | b.part[k])
GS_LIFT(Mask, operator~(const Mask& a), ~a.part[k])

#if defined(__AVX__) && !defined(__AVX512F__) && !defined(__clang__)
// Written out, since g++ tests the sign of each mask again before it blends.
GS_INLINE Batch blend(const Batch& top_bits, const Batch& a, const Batch& b) {
    Batch result;
    asm("vblendvpd %3, %2, %1, %0"
        : "=x"(result.data)
        : "x"(b.data), "xm"(a.data), "x"(top_bits.data));
    return result;
}
GS_LIFT(Real, select(const Mask& where, const Real& a, const Real& b),
        blend(where.part[k].data, a.part[k], b.part[k]))
#define GS_BLENDS
#else
GS_LIFT(Real, select(const Mask& where, const Real& a, const Real& b),
        xsimd::select(where.part[k], a.part[k], b.part[k]))
#endif

#ifdef __AVX512F__
GS_LIFT(Real, add_where(const Mask& where, const Real& a, const Real& b),
        Batch(_mm512_mask_add_pd(a.part[k], where.part[k], a.part[k], b.part[k])))
#elif defined(__SSE2__)
GS_LIFT(Real, add_where(const Mask& where, const Real& a, const Real& b),
        a.part[k] + (Batch(where.part[k].data) & b.part[k]))
#else
GS_INLINE Real add_where(const Mask& where, const Real& a, const Real& b) {
    return select(where, a + b, a);
}
#endif

GS_LIFT(Bits, operator+(const Bits& a, const Bits& b), a.part[k] + b.part[k])
GS_LIFT(Bits, operator&(const Bits& a, const Bits& b), a.part[k] & b.part[k])
GS_LIFT(Bits, operator|(const Bits& a, const Bits& b), a.part[k] | b.part[k])
GS_LIFT(Bits, operator^(const Bits& a, const Bits& b), a.part[k] ^ b.part[k])
GS_LIFT(Bits, operator<<(const Bits& a, int count), a.part[k] << count)
GS_LIFT(Bits, operator>>(const Bits& a, int count), a.part[k] >> count)
GS_LIFT(Bits, bits_of(const Real& a), xsimd::bitwise_cast<uint64_t>(a.part[k]))
GS_LIFT(Real, real_of(const Bits& a), xsimd::bitwise_cast<double>(a.part[k]))

#if defined(__AVX512F__)
GS_LIFT(Bits, rotate_3_bytes(const Bits& a), BitBatch(_mm512_rol_epi64(a.part[k], 24)))
#elif defined(__AVX2__)  // a shuffle of bytes, since few units shift
GS_LIFT(Bits, rotate_3_bytes(const Bits& a),
        BitBatch(_mm256_shuffle_epi8(
            a.part[k], _mm256_set_epi64x(0x0C0B0A09080F0E0D, 0x0403020100070605,
                                         0x0C0B0A09080F0E0D, 0x0403020100070605))))
#else
GS_INLINE Bits rotate_3_bytes(const Bits& a) { return (a << 24) | (a >> 40); }
#endif

#ifdef GS_BLENDS
GS_LIFT(Real, select_by_top_bit(const Bits& where, const Real& a, const Real& b),
        blend(xsimd::bitwise_cast<double>(where.part[k]), a.part[k], b.part[k]))
#else
GS_INLINE Real select_by_top_bit(const Bits& where, const Real& a, const Real& b) {
    return select(lt(real_of((where & bits_of(-0.0)) | bits_of(1.0)), 0.0), a, b);
}
#endif

GS_INLINE bool any_lane(const Mask& mask) {
    auto merged = mask.part[0];
    for (int k = 1; k < GS_INTERLEAVE; ++k) merged = merged | mask.part[k];
    return xsimd::any(merged);
}

GS_INLINE bool every_lane(const Mask& mask) {
    auto merged = mask.part[0];
    for (int k = 1; k < GS_INTERLEAVE; ++k) merged = merged & mask.part[k];
    return xsimd::all(merged);
}

GS_INLINE Mask is_finite(const Real& a) { return lt(fabs(a), INF); }
// A NaN in either argument comes out, so that it rejects the step.
GS_INLINE Real fmax(const Real& a, const Real& b) { return select(lt(a, b) | ~eq(b, b), b, a); }
GS_INLINE Real fmin(const Real& a, const Real& b) { return select(lt(b, a) | ~eq(b, b), b, a); }
// Half the work when one side is a constant.
GS_INLINE Real fmax(double a, const Real& b) { return a == a ? select(lt(b, a), a, b) : Real(a); }
GS_INLINE Real fmin(double a, const Real& b) { return a == a ? select(lt(a, b), a, b) : Real(a); }
GS_INLINE Real fmax(const Real& a, double b) { return fmax(b, a); }
GS_INLINE Real fmin(const Real& a, double b) { return fmin(b, a); }
GS_INLINE Real fmax(double a, double b) { return fmax(a, Real(b)); }
GS_INLINE Real fmin(double a, double b) { return fmin(a, Real(b)); }

// Number k of an array's doubles.
GS_INLINE double lane(const Real* values, int64_t k) {
    double value;
    __builtin_memcpy(&value, reinterpret_cast<const char*>(values) + 8 * k, sizeof value);
    return value;
}

GS_INLINE double first_lane(const Real& a) { return lane(&a, 0); }

GS_INLINE void fill(Real* values, int64_t count, double value) {
    for (int64_t i = 0; i < count; ++i) values[i] = value;
}

}  // namespace gs
