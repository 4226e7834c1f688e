// What no model changes. It is compiled once, and linked into every kernel.
#include "gs_columns.hpp"
#include "gs_random.hpp"

namespace gs {

// ---- Noise

constexpr int TILE = 32;  // pairs of words that become normals while they are in the nearest cache

// Short loops, so that the processor overlaps their iterations while it divides and takes roots.
void make_normal(int count, Real* first, Real* second) {
    Mantissa mantissas[TILE];
    for (int start = 0; start < count; start += TILE) {
        const int length = std::min(TILE, count - start);
        for (int i = 0; i < length; ++i) mantissas[i] = mantissa_of(first[start + i]);
        for (int i = 0; i < length; ++i) first[start + i] = fabs(log_of(mantissas[i]));
    }
    Real root = sqrt(first[0]);
    for (int i = 0; i < count; ++i) {
        // An angle of x quarter turns, |x| ≤ 1/2. The word's two lowest bits pick its quadrant.
        const Bits word = bits_of(second[i]), swap = word << 62;
        const Real radius = with_sign(root, swap + swap);
        root = sqrt(first[std::min(i + 1, count - 1)]);
        const Real x = from_one_to_two(word) - 1.5, u = x * x;
        // Both polynomials hold the radius's factor √2.
        Real sine = x * horner(u, 2.221441469079183, -0.9135311874994271, 0.11270239285828411,
                               -0.00662100018965289, 0.00022689805134235258,
                               -5.0892502359313726e-06, 7.967585563362772e-08);
        Real cosine = horner(u, 1.4142135623730951, -1.7447160499096939, 0.35874285843249776,
                             -0.02950541741367123, 0.001300029888695331, -3.563837306438806e-05,
                             6.583583005207542e-07);
        first[i] = radius * select_by_top_bit(swap, sine, cosine);
        second[i] = radius * select_by_top_bit(swap, cosine, sine);
    }
}

namespace {

void draw_for_all(Stream& saved, int pairs, int dimension, Real* even, Real* odd, Real* uniforms) {
    Bits a = saved.a, b = saved.b, c = saved.c, counter = saved.counter;
    const auto word = [&]() __attribute__((always_inline)) {
        const Bits next = sfc64(a, b, c, counter);
        counter = counter + 1;
        return next;
    };
    for (int start = 0, count = pairs * dimension, left = dimension; start < count; start += TILE) {
        const int end = std::min(start + TILE, count);
        for (int i = start; i < end; ++i) {
            even[i] = uniform_from(word());
            odd[i] = real_of(word());
            if (--left) continue;
            *uniforms++ = uniform_from(word());
            *uniforms++ = uniform_from(word());
            left = dimension;
        }
        make_normal(end - start, even + start, odd + start);
    }
    saved.a = a, saved.b = b, saved.c = c;
}

// A lone chain fills the lanes with its successive draws, which gives the same numbers.
void draw_for_one(Stream& saved, int pairs, int dimension, Real* even, Real* odd, Real* uniforms) {
    uint64_t a = saved.a.part[0].get(0), b = saved.b.part[0].get(0), c = saved.c.part[0].get(0);
    uint64_t counter = saved.counter;
    Real packed[2][TILE];
    const auto put = [&](int row, int k, uint64_t word) {
        std::memcpy(reinterpret_cast<char*>(packed[row]) + 8 * k, &word, 8);
    };
    for (int start = 0, count = pairs * dimension, left = dimension; start < count;) {
        const int length = std::min(TILE * LANES, count - start), filled = (length - 1) / LANES + 1;
        packed[0][filled - 1] = packed[1][filled - 1] = 0.0;
        for (int k = 0; k < length; ++k) {
            put(0, k, sfc64(a, b, c, counter++));
            put(1, k, sfc64(a, b, c, counter++));
            if (--left) continue;
            *uniforms++ = uniform_from(sfc64(a, b, c, counter++));
            *uniforms++ = uniform_from(sfc64(a, b, c, counter++));
            left = dimension;
        }
        for (int k = 0; k < filled; ++k) packed[0][k] = uniform_from(bits_of(packed[0][k]));
        make_normal(filled, packed[0], packed[1]);
        for (int k = 0; k < length; ++k, ++start)
            even[start] = lane(packed[0], k), odd[start] = lane(packed[1], k);
    }
    saved.a = a, saved.b = b, saved.c = c;
}

}  // namespace

void draw_noise(Stream& stream, int pairs, int dimension, int64_t chains, Real* even, Real* odd,
                Real* uniforms) {
    (chains == 1 ? draw_for_one : draw_for_all)(stream, pairs, dimension, even, odd, uniforms);
    stream.counter += pairs * (2 * dimension + 2);
}

// ---- Functions that the rules call, and rare arguments

Real expm1(Real x) {
    for (Batch& part : x.part) part = xsimd::expm1(part);
    return x;
}

Real tanh(Real x) {
    for (Batch& part : x.part) part = xsimd::tanh(part);
    return x;
}

Real log_anywhere(Real x) {
    Mask tiny = lt(x, 0x1p-1022);
    Real result = log_regular(select(tiny, x * 0x1p60, x)) - select(tiny, 41.58883083359672, 0.0);
    result = select(eq(x, 0.0), -INF, select(eq(x, INF), INF, result));
    return select(le(0.0, x), result, NOT_A_NUMBER);
}

// ---- Columns

// A constant size makes the usual case a few vector moves.
static void copy_row(char* to, const char* from, int64_t count) {
    count == LANES ? std::memcpy(to, from, 8 * LANES) : std::memcpy(to, from, 8 * count);
}

void Columns::load(void* pack, const void* array, int64_t rows) const {
    for (int64_t row = 0; array && row < rows; ++row) {
        char* to = static_cast<char*>(pack) + 8 * LANES * row;
        copy_row(to, static_cast<const char*>(array) + 8 * (total * row + first), count);
        for (int64_t spare = count; spare < LANES; ++spare)
            std::memcpy(to + 8 * spare, to + 8 * (count - 1), 8);
    }
}

void Columns::store(void* array, const void* pack, int64_t rows) const {
    for (int64_t row = 0; array && row < rows; ++row)
        copy_row(static_cast<char*>(array) + 8 * (total * row + first),
                 static_cast<const char*>(pack) + 8 * LANES * row, count);
}

void Columns::add_counts(uint64_t* array, const Real* pack, int rows) const {
    for (int row = 0; row < rows; ++row)
        for (int64_t k = 0; k < count; ++k)
            array[total * row + first + k] += static_cast<uint64_t>(lane(pack + row, k));
}

}  // namespace gs
