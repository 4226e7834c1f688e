// One SFC64 stream for each chain, bit for bit NumPy's.
#pragma once

#include "gs_math.hpp"

namespace gs {

struct Stream {
    Bits a, b, c;
    uint64_t counter;  // every chain has drawn equally often
};

GS_INLINE Bits next_word(Stream& stream) {
    Bits word = stream.a + stream.b + stream.counter++;
    stream.a = stream.b ^ (stream.b >> 11);
    stream.b = stream.c + (stream.c << 3);
    stream.c = ((stream.c << 24) | (stream.c >> 40)) + word;
    return word;
}

// The top 52 bits of a word, as a number in [1, 2).
GS_INLINE Real from_one_to_two(const Bits& word) { return real_of((word >> 12) | BITS_OF_ONE); }

// The noise of two steps: 2·dimension normals by Box–Muller, then two uniforms in (0, 1].
GS_INLINE void draw_two_steps(Stream& saved, int dimension, Real* normals, Real* uniforms) {
    Stream stream = saved;
    for (int i = 0; i < dimension; ++i) {
        Real radius = sqrt(log_regular(2.0 - from_one_to_two(next_word(stream))) * -2.0);
        // An angle on the right half of the circle; the word's lowest bit picks the half.
        Bits word = next_word(stream);
        Real sine, cosine;
        sincos_quarter(fms(from_one_to_two(word), 0.5, 0.75), sine, cosine);
        radius = with_sign(radius, word << 63);
        normals[i] = radius * cosine;
        normals[dimension + i] = radius * sine;
    }
    uniforms[0] = 2.0 - from_one_to_two(next_word(stream));
    uniforms[1] = 2.0 - from_one_to_two(next_word(stream));
    saved = stream;
}

}  // namespace gs
