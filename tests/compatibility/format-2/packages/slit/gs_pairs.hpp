// The walk over pairs of particles. The generated code supplies the pair functions.
#pragma once

#include <algorithm>

#include "gs_linear.hpp"

namespace gs {

// A length in box sides, less the nearest whole number. within_half() is for finite lengths only.
GS_INLINE Real in_cell(const Real& turns) { return turns - nearest(turns); }
#ifdef __AVX512DQ__
GS_LIFT(Real, within_half(const Real& turns), Batch(_mm512_reduce_pd(turns.part[k], 0)))
#else
GS_INLINE Real within_half(const Real& turns) { return in_cell(turns); }
#endif

// squeeze() moves the lanes whose bits are set to the front, and spread() moves them back, with
// zeros between. packed_width() is the number of places that they take meanwhile.
#if defined(__AVX512F__)
GS_INLINE int packed_width(unsigned bits) { return __builtin_popcount(bits); }
// Merging into x, not zeroing, avoids a false dependency on AMD processors.
GS_INLINE Batch squeeze(const Batch& x, unsigned bits) { return _mm512_mask_compress_pd(x, bits, x); }
GS_INLINE Batch spread(const Batch& x, unsigned bits) { return _mm512_maskz_expand_pd(bits, x); }
#elif defined(__AVX2__)
struct Shuffles {
    alignas(32) int32_t squeeze[16][8] = {}, spread[16][8] = {}, keep[16][8] = {};

    constexpr Shuffles() {
        for (int bits = 0; bits < 16; ++bits) {
            for (int half = 0, place = 0; half < 8; ++half) {
                if (!(bits >> (half / 2) & 1)) continue;
                squeeze[bits][place] = half;
                spread[bits][half] = place++;
                keep[bits][half] = -1;
            }
        }
    }
};
constexpr Shuffles SHUFFLES;

GS_INLINE __m256i row_of(const int32_t* row) { return _mm256_load_si256((const __m256i*)row); }
GS_INLINE __m256i shuffled(const Batch& x, const int32_t* row) {
    return _mm256_permutevar8x32_epi32(_mm256_castpd_si256(x), row_of(row));
}
GS_INLINE int packed_width(unsigned bits) { return __builtin_popcount(bits); }
GS_INLINE Batch squeeze(const Batch& x, unsigned bits) {
    return _mm256_castsi256_pd(shuffled(x, SHUFFLES.squeeze[bits]));
}
GS_INLINE Batch spread(const Batch& x, unsigned bits) {
    return _mm256_castsi256_pd(shuffled(x, SHUFFLES.spread[bits]) & row_of(SHUFFLES.keep[bits]));
}
#else  // with two lanes, a vector is kept or dropped whole
GS_INLINE int packed_width(unsigned bits) { return bits ? WIDTH : 0; }
GS_INLINE Batch squeeze(const Batch& x, unsigned) { return x; }
GS_INLINE Batch spread(const Batch& x, unsigned bits) {
    return xsimd::select(Batch::batch_bool_type::from_mask(bits), x, Batch(0.0));
}
#endif

constexpr int GROUP = 3;  // particles i that meet each j together, from registers
constexpr int TILE = 56;  // particles j whose positions and forces stay in the first-level cache
constexpr int PACKED = GROUP * TILE + 1;

#define GS_UNROLLED _Pragma("GCC unroll 4")

// Walks over the pairs i < j of two species, a group of i and a tile of j at a time.
//
// Chains disagree on which pairs are near, so a pair function would mostly run on idle lanes.
// next() therefore packs the squared distances of the near pairs side by side. The caller turns
// these into values, one number at a time, and the other members hand them back to their lanes and
// add them up in the order of the particles. So a chain's bits still depend on that chain alone.
template <int AXES, bool CUBIC>
struct PairWalk {
    Real squares[PACKED];
    int count;  // of squares

    // `span` is the first i, the end of i, the first j and the end of j. Lengths are in units of
    // the box's first side, and `reach` is the square of the cut-off.
    GS_OUTLINE void begin(const Real* positions, const double* box, const int* span, double reach) {
        q = positions, limit = reach, first_i = span[0], end_i = span[1], end_j = span[3];
        for (int a = 0; a < AXES; ++a) per_side[a] = 1 / box[a], stretch[a] = box[a] / box[0];
        const int tiles = (end_j - span[2] + TILE - 1) / TILE;
        width = (end_j - span[2] + tiles - 1) / tiles;
        last = span[2], i = end_i;
    }

    GS_OUTLINE bool next() {
        for (i += GROUP; i >= std::min(end_i, last - 1); i = first_i) {
            if (last == end_j) return false;
            first = last, last = std::min(first + width, end_j);
            for (int j = first; j < last; ++j) load(j, tile[j - first]);
        }
        Real own[GROUP][AXES], gap[AXES];
        load_group(own);
        double* packed = reinterpret_cast<double*>(squares);
        int64_t place = 0;
        const Real reach = limit;
        int partners_after[GROUP];
        GS_UNROLLED for (int g = 0; g < GROUP; ++g) partners_after[g] = i + g < end_i ? i + g : last;
        for (int j = std::max(first, i + 1), base = first, end = last; j < end; ++j) {
            GS_UNROLLED for (int g = 0; g < GROUP; ++g) {
                separate(own[g], tile[j - base], gap);
                Real square = gap[0] * gap[0];
                GS_UNROLLED for (int a = 1; a < AXES; ++a) square = fma(gap[a], gap[a], square);
                // A NaN counts as near, so that it reaches V and rejects the step.
                const Mask near = ~le(reach, square);
                GS_UNROLLED for (int k = 0; k < GS_INTERLEAVE; ++k) {
                    const unsigned bits = j > partners_after[g] ? near.part[k].mask() : 0;
                    squeeze(square.part[k], bits).store_unaligned(packed + place);
                    place += packed_width(bits);
                    lanes[j - base][g][k] = bits;
                }
            }
        }
        for (int k = 0; k < LANES; k += WIDTH) Batch(limit).store_unaligned(packed + place + k);
        count = (place + LANES - 1) / LANES;
        return true;
    }

    // The sum of the values.
    GS_INLINE Real total(const Real* values) const { return gather<true, false>(values, 0, 0); }

    // Adds size × separation to particle i of the field, and takes it from j.
    GS_INLINE void push(const Real* sizes, Real* field) const { gather<false, true>(0, sizes, field); }

    // Both in one pass.
    GS_INLINE Real total_and_push(const Real* values, const Real* sizes, Real* field) const {
        return gather<true, true>(values, sizes, field);
    }

    // Adds stiffness·Id + curvature·δδᵀ to the blocks ii and jj, and takes it from ij and ji.
    GS_OUTLINE void bend(const Real* stiffnesses, const Real* curvatures, Band hessian) const {
        Real own[GROUP][AXES], gap[AXES];
        load_group(own);
        int64_t place = 0;
        for (int j = std::max(first, i + 1); j < last; ++j) {
            for (int g = 0; g < GROUP && i + g < std::min(j, end_i); ++g) {
                const Real stiffness = unpack(stiffnesses, place, lanes[j - first][g]);
                const Real curvature = unpack(curvatures, place, lanes[j - first][g]);
                place += width_of(lanes[j - first][g]);
                separate(own[g], tile[j - first], gap);
                for (int entry = 0; entry < AXES * AXES; ++entry) {
                    const int a = entry / AXES, b = entry % AXES, I = AXES * (i + g), J = AXES * j;
                    const Real value = fma(curvature, gap[a] * gap[b], a == b ? stiffness : 0.0);
                    hessian(I + a, I + b) = hessian(I + a, I + b) + value;
                    hessian(J + a, J + b) = hessian(J + a, J + b) + value;
                    hessian(I + a, J + b) = hessian(J + b, I + a) = hessian(I + a, J + b) - value;
                }
            }
        }
    }

private:
    using LaneBits = uint32_t[GS_INTERLEAVE];

    Real tile[TILE][AXES];
    LaneBits lanes[TILE][GROUP];
    const Real* q;
    double limit, per_side[AXES], stretch[AXES];
    int first_i, end_i, end_j, width, i, first, last;

    GS_INLINE void load(int particle, Real* to) const {
        GS_UNROLLED for (int a = 0; a < AXES; ++a)
            to[a] = in_cell(q[AXES * particle + a] * per_side[a]);
    }

    // Past the end of the species the last particle repeats, and is near to none.
    GS_INLINE void load_group(Real (*own)[AXES]) const {
        GS_UNROLLED for (int g = 0; g < GROUP; ++g) load(std::min(i + g, end_i - 1), own[g]);
    }

    GS_INLINE void separate(const Real* one, const Real* other, Real* gap) const {
        GS_UNROLLED for (int a = 0; a < AXES; ++a) {
            gap[a] = within_half(one[a] - other[a]);
            if (!CUBIC && a) gap[a] = gap[a] * stretch[a];
        }
    }

    static GS_INLINE int width_of(const LaneBits& bits) {
        int places = 0;
        GS_UNROLLED for (int k = 0; k < GS_INTERLEAVE; ++k) places += packed_width(bits[k]);
        return places;
    }

    static GS_INLINE Real unpack(const Real* values, int64_t place, const LaneBits& bits) {
        Real spread_out;
        GS_UNROLLED for (int k = 0; k < GS_INTERLEAVE; ++k) {
            const double* from = reinterpret_cast<const double*>(values) + place;
            spread_out.part[k] = spread(Batch::load_unaligned(from), bits[k]);
            place += packed_width(bits[k]);
        }
        return spread_out;
    }

    template <bool SUM, bool PUSH>
    GS_OUTLINE Real gather(const Real* values, const Real* sizes, Real* field) const {
        Real own[GROUP][AXES], pushes[GROUP][AXES], gap[AXES], other[AXES], sums[GROUP];
        if (PUSH) load_group(own);
        GS_UNROLLED for (int g = 0; g < GROUP; ++g) {
            sums[g] = 0.0;
            GS_UNROLLED for (int a = 0; a < AXES; ++a) pushes[g][a] = 0.0;
        }
        int64_t place = 0;
        for (int64_t j = std::max(first, i + 1), base = first, end = last; j < end; ++j) {
            int64_t places[GROUP + 1] = {};
            GS_UNROLLED for (int g = 0; g < GROUP; ++g)
                places[g + 1] = places[g] + width_of(lanes[j - base][g]);
            if (!places[GROUP]) continue;
            Real* entries = field + AXES * j * PUSH;
            GS_UNROLLED for (int a = 0; a < AXES * PUSH; ++a) other[a] = entries[a];
            GS_UNROLLED for (int g = 0; g < GROUP; ++g) {
                if (SUM) sums[g] = sums[g] + unpack(values, place + places[g], lanes[j - base][g]);
                if (!PUSH) continue;
                const Real size = unpack(sizes, place + places[g], lanes[j - base][g]);
                separate(own[g], tile[j - base], gap);
                GS_UNROLLED for (int a = 0; a < AXES; ++a) {
                    pushes[g][a] = fma(size, gap[a], pushes[g][a]);
                    other[a] = fnma(size, gap[a], other[a]);
                }
            }
            GS_UNROLLED for (int a = 0; a < AXES * PUSH; ++a) entries[a] = other[a];
            place += places[GROUP];
        }
        Real sum = 0.0;
        GS_UNROLLED for (int g = 0; g < GROUP; ++g) {
            sum = sum + sums[g];
            if (!PUSH || i + g >= end_i) continue;
            Real* entries = field + AXES * (i + g);
            GS_UNROLLED for (int a = 0; a < AXES; ++a) entries[a] = entries[a] + pushes[g][a];
        }
        return sum;
    }
};

using PairsInSquare = PairWalk<2, true>;
using PairsInRectangle = PairWalk<2, false>;
using PairsInCube = PairWalk<3, true>;
using PairsInBrick = PairWalk<3, false>;

}  // namespace gs
