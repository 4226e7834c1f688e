// One SFC64 stream for each chain, bit for bit NumPy's, and the noise that is made from it.
#pragma once

#include <algorithm>

#include "gs_math.hpp"

namespace gs {

struct Stream {
    Bits a, b, c;
    uint64_t counter;  // every chain has drawn equally often
};

GS_INLINE uint64_t rotate_3_bytes(uint64_t word) { return word << 24 | word >> 40; }

template <class Word>
GS_INLINE Word sfc64(Word& a, Word& b, Word& c, const Word& counter) {
    const Word word = a + b + counter;
    a = b ^ (b >> 11);
    b = c + (c << 3);
    c = rotate_3_bytes(c) + word;
    return word;
}

GS_INLINE Bits next_word(Stream& s) { return sfc64(s.a, s.b, s.c, Bits(s.counter++)); }

// The top 52 bits of a word, as a number in [1, 2), and as one in (0, 1].
GS_INLINE Real from_one_to_two(const Bits& word) { return real_of((word >> 12) | BITS_OF_ONE); }
GS_INLINE Real uniform_from(const Bits& word) { return 2.0 - from_one_to_two(word); }

GS_INLINE Real next_uniform(Stream& stream) { return uniform_from(next_word(stream)); }

// Box–Muller, in place: `first` holds uniforms in (0, 1] and `second` raw words.
void make_normal(int count, Real* first, Real* second);

// The noise of `pairs` pairs of steps. A pair draws two words for each dimension, which give one
// normal to the even step and one to the odd step, and then the two steps' uniforms in (0, 1].
void draw_noise(Stream& stream, int pairs, int dimension, int64_t chains, Real* even, Real* odd,
                Real* uniforms);

}  // namespace gs
