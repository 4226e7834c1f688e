// Moves a block of chains between Python's arrays, whose last axis counts chains, and the lanes.
#pragma once

#include <algorithm>
#include <cstring>

#include "gs_simd.hpp"

namespace gs {

// The first chain of a block that no other thread will take.
inline int64_t claim_block(int64_t* unclaimed) {
    return __atomic_fetch_add(unclaimed, LANES, __ATOMIC_RELAXED);
}

// The chains first … first + count − 1, which fill one block.
struct Columns {
    int64_t total, first, count;

    Columns() {}
    Columns(int64_t total, int64_t first)
        : total(total), first(first), count(std::min<int64_t>(LANES, total - first)) {}

    // A constant size makes the usual case a few vector moves.
    void copy_row(char* to, const char* from) const {
        count == LANES ? std::memcpy(to, from, 8 * LANES) : std::memcpy(to, from, 8 * count);
    }

    // A null array is skipped. Spare lanes repeat the last chain, so they take no slow path.
    __attribute__((noinline)) void load(void* block, const void* array, int64_t rows) const {
        for (int64_t row = 0; array && row < rows; ++row) {
            char* to = static_cast<char*>(block) + 8 * LANES * row;
            copy_row(to, static_cast<const char*>(array) + 8 * (total * row + first));
            for (int64_t lane = count; lane < LANES; ++lane)
                std::memcpy(to + 8 * lane, to + 8 * (count - 1), 8);
        }
    }

    __attribute__((noinline)) void store(void* array, const void* block, int64_t rows) const {
        for (int64_t row = 0; array && row < rows; ++row)
            copy_row(static_cast<char*>(array) + 8 * (total * row + first),
                     static_cast<const char*>(block) + 8 * LANES * row);
    }

    // One call counts in doubles, which is exact; the totals are 64-bit integers.
    __attribute__((noinline)) void add_counts(uint64_t* array, const Real* block, int rows) const {
        for (int row = 0; row < rows; ++row) {
            double lanes[LANES];
            std::memcpy(lanes, static_cast<const void*>(block + row), sizeof lanes);
            for (int64_t lane = 0; lane < count; ++lane)
                array[total * row + first + lane] += static_cast<uint64_t>(lanes[lane]);
        }
    }
};

}  // namespace gs
