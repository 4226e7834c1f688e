// What the loops over pairs of particles share: the nearest image, and the packing of the pairs
// that lie within the cut-off.
#pragma once

#include "gs_simd.hpp"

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

// A particle that is within the cut-off in at least one lane.
struct Partner {
    int index;
    unsigned lanes[GS_INTERLEAVE];
};

// Chains disagree on which pairs are near, so a costly pair function would mostly run on idle
// lanes. This packs the near ones side by side. The function then works on each number alone, so
// a chain's bits still depend on that chain alone.
struct Packer {
    double* squares;
    Partner* partners;
    int64_t place, count;

    // `to` has room for one Real more than will be added.
    GS_INLINE void begin(Real* to, Partner* list) {
        squares = reinterpret_cast<double*>(to), partners = list, place = count = 0;
    }

    GS_INLINE void add(int index, const Real& square, const Mask& near) {
        unsigned any = 0;
        for (int k = 0; k < GS_INTERLEAVE; ++k) {
            const unsigned bits = near.part[k].mask();
            squeeze(square.part[k], bits).store_unaligned(squares + place);
            place += packed_width(bits);
            any |= partners[count].lanes[k] = bits;
        }
        partners[count].index = index;
        count += any != 0;
    }

    // Pads the last Real, returns how many there are, and goes back to the first partner.
    GS_INLINE int finish(double padding) {
        for (int k = 0; k < LANES; k += WIDTH) Batch(padding).store_unaligned(squares + place + k);
        const int filled = (place + LANES - 1) / LANES;
        place = 0;
        return filled;
    }

    // This partner's share of values that were computed from the packed squares.
    GS_INLINE Real unpack(const Real* values, const Partner& partner) const {
        const double* from = reinterpret_cast<const double*>(values) + place;
        Real lanes;
        for (int k = 0; k < GS_INTERLEAVE; from += packed_width(partner.lanes[k++]))
            lanes.part[k] = spread(Batch::load_unaligned(from), partner.lanes[k]);
        return lanes;
    }

    GS_INLINE void skip(const Partner& partner) {
        for (unsigned bits : partner.lanes) place += packed_width(bits);
    }
};

}  // namespace gs
