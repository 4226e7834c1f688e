// A table's spline: a quintic in each cell, found in a time that does not grow with the table.
// emit/printing/tables.py packs the buffer. Beyond an open table's range every value is NaN.
#pragma once

#include <cstring>

#include "gs_simd.hpp"

namespace gs {

struct TableAxis {
    double origin, period, per_period;  // an open axis has 0 for both
    double low, high;                   // the range, from the origin
    double step, per_step, last;        // of even buckets
    double cells;
    double guide;  // 0 if the buckets are the cells; else where the breaks and their index begin
    double unused[2];
};

// Turns each lane's bucket into its cell, and finds where that begins.
GS_OUTLINE void search_cells(const double* breaks, int cells, Real u, Real& cell, Real& left) {
    double at[LANES], found[LANES], lefts[LANES];
    std::memcpy(at, static_cast<const void*>(&u), sizeof at);
    std::memcpy(found, static_cast<const void*>(&cell), sizeof found);
    for (int lane = 0; lane < LANES; ++lane) {
        const double* bucket = breaks + cells + 1 + int(found[lane]);
        int first = int(bucket[0]), last = int(bucket[1]);
        while (last - first > 1) {
            const int middle = (first + last) / 2;
            (breaks[middle] <= at[lane] ? first : last) = middle;
        }
        first += (last - first) & (breaks[last] <= at[lane]);
        found[lane] = first, lefts[lane] = breaks[first];
    }
    std::memcpy(static_cast<void*>(&cell), found, sizeof found);
    std::memcpy(static_cast<void*>(&left), lefts, sizeof lefts);
}

// Returns the cell, which is a valid one whatever x is, and sets the distance from its start.
GS_INLINE Real locate(const double* table, int k, const Real& x, Real& offset) {
    const TableAxis& axis = reinterpret_cast<const TableAxis*>(table)[k];
    Real u = x - axis.origin;
    u = fnma(floor(u * axis.per_period), axis.period, u);
    Real cell = floor(u * axis.per_step);
    cell = select(lt(0.0, cell), select(lt(cell, axis.last), cell, axis.last), 0.0);
    offset = fnma(cell, axis.step, u);
    if (__builtin_expect(axis.guide != 0, 0)) {
        Real found = cell, left;
        search_cells(table + int64_t(axis.guide), int(axis.cells), u, found, left);
        cell = found, offset = u - left;
    }
    offset = select(le(axis.low, u) & le(u, axis.high), offset, NOT_A_NUMBER);
    return cell;
}

// Where each lane's numbers begin.
struct Places {
    alignas(64) int64_t of[LANES];

    Places() = default;
    GS_INLINE Places(const Real& whole) {
        const Bits bits = bits_of(whole + 0x1p52) ^ bits_of(0x1p52);
        for (int k = 0; k < GS_INTERLEAVE; ++k)
            bits.part[k].store_aligned(reinterpret_cast<uint64_t*>(of) + WIDTH * k);
    }
};

struct Quintic {
    Real c[6];

    GS_INLINE void load(const double* from, const Places& places) {
#pragma GCC unroll 4
        for (int k = 0; k < GS_INTERLEAVE; ++k) {
            const int64_t* at = places.of + WIDTH * k;
#pragma GCC unroll 3
            for (int i = 0; i < 6; i += 2) load_two(from + i, at, c[i].part[k], c[i + 1].part[k]);
        }
    }

    // By synthetic division, so that all the derivatives at one point share their work.
    GS_INLINE Real at(const Real& s, int order) const {
        if (order == 5) return fma(s, 0.0, c[5] * 120.0);  // s carries a NaN
        Real b[6] = {c[0], c[1], c[2], c[3], c[4], c[5]};
#pragma GCC unroll 5
        for (int n = 0; n <= order; ++n)
#pragma GCC unroll 5
            for (int i = 4; i >= n; --i) b[i] = fma(b[i + 1], s, b[i]);
        return order < 2 ? b[order] : b[order] * (order == 2 ? 2.0 : order == 3 ? 6.0 : 24.0);
    }

   private:
    // Whole pairs and a transposition beat the gather instruction, which is slow before AVX-512.
    static GS_INLINE void load_two(const double* from, const int64_t* at, Batch& a, Batch& b) {
#if defined(__AVX2__) && !defined(__AVX512F__)
        const auto both = [&](int low, int high) {
            const __m256d lower = _mm256_castpd128_pd256(_mm_loadu_pd(from + at[low]));
            return _mm256_insertf128_pd(lower, _mm_loadu_pd(from + at[high]), 1);
        };
        const __m256d even = both(0, 2), odd = both(1, 3);
        a = _mm256_unpacklo_pd(even, odd), b = _mm256_unpackhi_pd(even, odd);
#else
        const auto index = xsimd::batch<int64_t>::load_unaligned(at);
        a = Batch::gather(from, index), b = Batch::gather(from + 1, index);
#endif
    }
};

// A table of one variable, about one point.
struct Curve {
    Quintic piece;
    Real s;

    GS_INLINE void find(const double* table, const Real& x) {
        piece.load(table + sizeof(TableAxis) / 8, Places(locate(table, 0, x, s) * 6.0));
    }
    GS_INLINE Real derivative(int order) const { return piece.at(s, order); }
};

// A table of two variables, about one point.
struct Surface {
    Quintic rows[6];  // in y, one for each power of x
    Real s, t;

    GS_INLINE void find(const double* table, const Real& x, const Real& y) {
        const double columns = reinterpret_cast<const TableAxis*>(table)[1].cells;
        const Places places(fma(locate(table, 0, x, s), columns, locate(table, 1, y, t)) * 36.0);
#pragma GCC unroll 6
        for (int i = 0; i < 6; ++i) rows[i].load(table + 2 * sizeof(TableAxis) / 8 + 6 * i, places);
    }
    GS_INLINE Real derivative(int along_x, int along_y) const {
        Quintic section;
#pragma GCC unroll 6
        for (int i = 0; i < 6; ++i) section.c[i] = rows[i].at(t, along_y);
        return section.at(s, along_x);
    }
};

}  // namespace gs
