// Moves a pack of chains between Python's arrays, whose last axis counts chains, and the lanes.
#pragma once

#include <algorithm>
#include <cstring>

#include "gs_simd.hpp"

namespace gs {

// The first chain of a pack that no other thread will take.
inline int64_t claim_pack(int64_t* unclaimed) {
    return __atomic_fetch_add(unclaimed, LANES, __ATOMIC_RELAXED);
}

// The chains first … first + count − 1, which fill one pack.
struct Columns {
    int64_t total, first, count;

    Columns() {}
    Columns(int64_t total, int64_t first)
        : total(total), first(first), count(std::min<int64_t>(LANES, total - first)) {}

    // A null array is skipped. Spare lanes repeat the last chain, so they take no slow path.
    void load(void* pack, const void* array, int64_t rows) const;
    void store(void* array, const void* pack, int64_t rows) const;
    // One call counts in doubles, which is exact; the totals are 64-bit integers.
    void add_counts(uint64_t* array, const Real* pack, int rows) const;
};

}  // namespace gs
