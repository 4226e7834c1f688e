// The periodic box, and a grid of cells that finds the particles near any point.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "gs_simd.hpp"

namespace gs {

using Ints = xsimd::batch<int32_t>;
using Singles = xsimd::batch<float>;
constexpr int INTS = Ints::size;

template <class T>
using Aligned = std::vector<T, xsimd::aligned_allocator<T, 64>>;

// In two dimensions x[2] is 0. `pad` is added to squared distances. That of a real particle is far
// too small to change them, and rises with its place in a forward pass.
struct Point {
    double x[3], pad;
};

struct Box {
    int axes;
    double side[3] = {}, per_side[3] = {}, shortest = INF, volume = 1;
    double beyond = 0;  // exceeds the square of any distance between nearest images

    Box(int axes, const double* sides) : axes(axes) {
        for (int a = 0; a < axes; ++a) {
            side[a] = sides[a], per_side[a] = 1 / sides[a];
            shortest = std::min(shortest, side[a]), volume *= side[a], beyond += side[a] * side[a];
        }
    }

    GS_INLINE Real nearest_image(const Real& gap, int a) const {
        return fnma(nearest(gap * per_side[a]), side[a], gap);
    }

    // The coordinate in 2³²ths of the side: differences then wrap to the nearest image for free.
    GS_INLINE uint32_t ticks(const Point& point, int a) const {
        const double turns = point.x[a] * per_side[a];
        return static_cast<uint32_t>(static_cast<int64_t>((turns - std::floor(turns)) * 0x1p32));
    }
};

// Stores the values whose bits are set side by side, and may overwrite INTS places in all.
#if defined(__AVX512F__)
GS_INLINE void store_chosen(int32_t* to, const Ints& values, unsigned bits) {
    Ints(_mm512_mask_compress_epi32(values, bits, values)).store_unaligned(to);
}
#elif defined(__AVX2__)
struct ChosenPlaces {
    uint64_t of[256] = {};

    constexpr ChosenPlaces() {
        for (int bits = 0; bits < 256; ++bits)
            for (int k = 7; k >= 0; --k)
                if (bits >> k & 1) of[bits] = of[bits] << 8 | k;
    }
};
constexpr ChosenPlaces CHOSEN_PLACES;

GS_INLINE void store_chosen(int32_t* to, const Ints& values, unsigned bits) {
    const __m128i places = _mm_loadl_epi64((const __m128i*)&CHOSEN_PLACES.of[bits]);
    Ints(_mm256_permutevar8x32_epi32(values, _mm256_cvtepu8_epi32(places))).store_unaligned(to);
}
#else
GS_INLINE void store_chosen(int32_t* to, const Ints& values, unsigned bits) {
    int32_t each[INTS];
    values.store_unaligned(each);
    for (int k = 0; k < INTS; ++k) *to = each[k], to += bits >> k & 1;
}
#endif

// Holds one point for each particle, in single precision. A cell grows as it fills.
class Cells {
public:
    explicit Cells(const Box& box) : box(box) {}

    // Cells are at least `width` wide, and hold a few particles each on average.
    void fill(const Point* points, int count, double width) {
        width = std::max(width, std::pow(2.5 * box.volume / count, 1.0 / box.axes));
        double total = 1;
        for (int a = 0; a < 3; ++a) {
            const double fitting = std::min(box.side[a] / width, count / total);
            total *= along[a] = fitting < 4 ? 1 : static_cast<int>(fitting);
        }
        cells.resize(total), homes.resize(count), unsorted.resize(count + 2 * INTS);
        for (Cell& cell : cells) cell.count = 0;
        for (int particle = 0; particle < count; ++particle) add(particle, points[particle]);
    }

    void move(int particle, const Point& point) {
        const Home home = homes[particle];
        if (home.cell == cell_of(point)) return write(home, particle, point);
        Cell& cell = cells[home.cell];
        const int last = --cell.count;
        for (int row = 0; row < 4; ++row) cell.at(home.place, row) = cell.at(last, row);
        homes[cell.at(last, PARTICLE)].place = home.place;
        add(particle, point);
    }

    // Lists, in rising order, all particles but `self` within `radius`, and perhaps some that are
    // barely beyond. Returns their number. `found` needs room for all particles and INTS more.
    int within(const Point& point, double radius, int self, int32_t* found) {
        // With one cell no particle ever changes its place.
        if (cells.size() == 1) return scan(point, radius, self, found);
        const int count = scan(point, radius, self, unsorted.data());
        sort(count, found);
        return count;
    }

    // The same in any order.
    GS_OUTLINE int scan(const Point& point, double radius, int self, int32_t* found) const {
        const double longest = std::sqrt(box.beyond);
        radius = std::min(radius, longest) * (1 + 1e-5) + 1e-8 * longest;
        Ints centre[3];
        Singles scale[3];
        int first[3], count[3];
        for (int a = 0; a < 3; ++a) {
            const int64_t at = box.ticks(point, a);
            const int64_t span = std::min(radius * box.per_side[a], 1.0) * 0x1p32;
            centre[a] = Ints(static_cast<int32_t>(at));
            scale[a] = Singles(static_cast<float>(box.side[a] * 0x1p-32 / radius));
            first[a] = (at - span) * along[a] >> 32;
            count[a] = std::min<int>(((at + span) * along[a] >> 32) - first[a] + 1, along[a]);
            first[a] += first[a] < 0 ? along[a] : 0;
        }
        const auto wrapped = [&](int a, int k) {
            return first[a] + k - (first[a] + k < along[a] ? 0 : along[a]);
        };
        int32_t* end = found;
        for (int i = 0; i < count[0]; ++i)
            for (int j = 0; j < count[1]; ++j) {
                const Cell* line = &cells[(wrapped(0, i) * along[1] + wrapped(1, j)) * along[2]];
                for (int k = 0; k < count[2]; ++k)
                    end = line[wrapped(2, k)].append_near(centre, scale, Ints(self), end);
            }
        return end - found;
    }

private:
    static constexpr int PARTICLE = 3;

    // The ticks of INTS particles along each axis, and their numbers.
    struct alignas(4 * INTS) Bucket {
        int32_t rows[4][INTS];
    };

    struct Cell {
        std::vector<Bucket> buckets{1};
        int count = 0;

        int32_t& at(int place, int row) { return buckets[place / INTS].rows[row][place % INTS]; }

        GS_INLINE int32_t* append_near(const Ints* centre, const Singles* scale, const Ints& self,
                                       int32_t* to) const {
            const Bucket* bucket = buckets.data();
            const auto append = [&](unsigned filled) __attribute__((always_inline)) {
                const auto gap = [&](int a) {
                    return xsimd::to_float(Ints::load_aligned(bucket->rows[a]) - centre[a]) * scale[a];
                };
                const Singles x = gap(0), y = gap(1), z = gap(2);
                const Singles square = xsimd::fma(x, x, xsimd::fma(y, y, z * z));
                const Ints particles = Ints::load_aligned(bucket->rows[PARTICLE]);
                const auto other = ~xsimd::batch_bool_cast<float>(particles == self);
                const unsigned bits = ((square <= Singles(1)) & other).mask() & filled;
                store_chosen(to, particles, bits);
                to += __builtin_popcount(bits);
            };
            int left = count;
            for (; left > INTS; left -= INTS, ++bucket) append(~0u);
            append((1u << left) - 1);
            return to;
        }
    };

    struct Home {
        int cell, place;
    };

    const Box& box;
    int along[3];
    std::vector<Cell> cells;
    std::vector<Home> homes;
    Aligned<int32_t> unsorted;

    int cell_of(const Point& point) const {
        int cell = 0;
        for (int a = 0; a < 3; ++a)
            cell = cell * along[a] + (uint64_t{box.ticks(point, a)} * along[a] >> 32);
        return cell;
    }

    void write(Home home, int particle, const Point& point) {
        Cell& cell = cells[home.cell];
        for (int a = 0; a < 3; ++a) cell.at(home.place, a) = box.ticks(point, a);
        cell.at(home.place, PARTICLE) = particle;
    }

    void add(int particle, const Point& point) {
        const int index = cell_of(point);
        Cell& cell = cells[index];
        if (cell.count == INTS * static_cast<int>(cell.buckets.size())) cell.buckets.emplace_back();
        write(homes[particle] = {index, cell.count++}, particle, point);
    }

    // A short list is sorted by counting the smaller entries, which takes no branch on the data.
    void sort(int count, int32_t* sorted) {
        if (count > 400) {
            std::copy_n(unsorted.data(), count, sorted);
            return std::sort(sorted, sorted + count);
        }
        for (int first = 0; first < count; first += 2 * INTS) {
            const int32_t* own = &unsorted[first];
            const Ints low = Ints::load_aligned(own), high = Ints::load_aligned(own + INTS);
            Ints low_ranks(0), high_ranks(0);
            for (int k = 0; k < count; ++k) {
                low_ranks = xsimd::incr_if(low_ranks, Ints(unsorted[k]) < low);
                high_ranks = xsimd::incr_if(high_ranks, Ints(unsorted[k]) < high);
            }
            int32_t ranks[2 * INTS];
            low_ranks.store_unaligned(ranks), high_ranks.store_unaligned(ranks + INTS);
            for (int k = 0; k < std::min(2 * INTS, count - first); ++k) sorted[ranks[k]] = own[k];
        }
    }
};

}  // namespace gs
