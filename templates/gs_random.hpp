// One SFC64 stream for each chain, bit for bit NumPy's, and the noise that is made from it.
#pragma once

#include <algorithm>

#include "gs_math.hpp"

namespace gs {

struct Stream {
    Bits a, b, c;
    uint64_t counter;  // every chain has drawn equally often
};

// The top 52 bits of a word, as a number in [1, 2).
GS_INLINE Real from_one_to_two(const Bits& word) { return real_of((word >> 12) | BITS_OF_ONE); }

GS_INLINE Bits next_word(Stream& stream) {
    Bits word = stream.a + stream.b + stream.counter++;
    stream.a = stream.b ^ (stream.b >> 11);
    stream.b = stream.c + (stream.c << 3);
    stream.c = rotate_left<24>(stream.c) + word;
    return word;
}

// A uniform number in (0, 1].
GS_INLINE Real next_uniform(Stream& stream) { return 2.0 - from_one_to_two(next_word(stream)); }

// Box–Muller, in place: `first` holds uniforms in (0, 1] and `second` raw words. Each loop is
// short, so that the processor overlaps many of its iterations.
GS_OUTLINE void make_normal(int count, Real* first, Real* second) {
    for (int i = 0; i < count; ++i) first[i] = fabs(log_regular(first[i]));
    for (int i = 0; i < count; ++i) {
        // An angle of x quarter turns, |x| ≤ 1/2. The word's two lowest bits pick its quadrant.
        Bits word = bits_of(second[i]);
        Real x = from_one_to_two(word) - 1.5, u = x * x;
        Real radius = with_sign(sqrt(first[i]), word << 63);
        // Both polynomials hold the radius's factor √2.
        Real sine = x * horner(u, 2.221441469079183, -0.9135311874994271, 0.11270239285828411,
                               -0.00662100018965289, 0.00022689805134235258,
                               -5.0892502359313726e-06, 7.967585563362772e-08);
        Real cosine = horner(u, 1.4142135623730951, -1.7447160499096939, 0.35874285843249776,
                             -0.02950541741367123, 0.001300029888695331, -3.563837306438806e-05,
                             6.583583005207542e-07);
        Mask swap = has_bit(word, 2);
        first[i] = radius * select(swap, sine, cosine);
        second[i] = radius * select(swap, cosine, sine);
    }
}

// A lone chain fills the lanes with successive draws instead, which gives the same numbers.
GS_INLINE void make_normal_for_one(int count, Real* first, Real* second) {
    for (int start = 0; start < count; start += LANES) {
        double packed[2][LANES];
        Real pair[2];
        for (int k = 0; k < LANES; ++k) {
            packed[0][k] = first_lane(first[std::min(start + k, count - 1)]);
            packed[1][k] = first_lane(second[std::min(start + k, count - 1)]);
        }
        __builtin_memcpy(static_cast<void*>(pair), packed, sizeof pair);
        make_normal(1, pair, pair + 1);
        __builtin_memcpy(packed, static_cast<void*>(pair), sizeof pair);
        for (int k = 0; k < LANES && start + k < count; ++k) {
            first[start + k] = packed[0][k];
            second[start + k] = packed[1][k];
        }
    }
}

// The noise of `pairs` pairs of steps. A pair draws two words for each dimension, which give one
// normal to the even step and one to the odd step, and then the two steps' uniforms in (0, 1].
GS_OUTLINE void draw_noise(Stream& saved, int pairs, int dimension, int64_t chains, Real* even,
                           Real* odd, Real* uniforms) {
    Stream stream = saved;
    for (int pair = 0; pair < pairs; ++pair) {
        for (int i = pair * dimension; i < (pair + 1) * dimension; ++i) {
            even[i] = next_uniform(stream);
            odd[i] = real_of(next_word(stream));
        }
        uniforms[2 * pair] = next_uniform(stream);
        uniforms[2 * pair + 1] = next_uniform(stream);
    }
    saved = stream;
    (chains == 1 ? make_normal_for_one : make_normal)(pairs * dimension, even, odd);
}

}  // namespace gs
