// A constant M = BBᵀ that is given at run time. The scheme for M = Id then moves x = B⁻¹q.
#pragma once

#include <algorithm>

#include "gs_simd.hpp"

namespace gs {

// Row i of `rows` holds B[i, i − width], …, B[i, i]. Null rows stand for the identity.
struct Frame {
    const double* rows;
    int width;

    // Small loops get constant bounds, so that they unroll and the vectors stay in registers.
    GS_INLINE int reach(int n) const { return n <= 4 ? n : width; }
    GS_INLINE double operator()(int i, int j) const { return rows[(i + 1) * width + j]; }

    // shift ← origin + B·shift
    GS_INLINE void displace(int n, Real* shift, const Real* origin) const {
        for (int i = n - 1; i >= 0; --i) {
            Real total = 0.0;
            for (int j = std::max(0, i - reach(n)); j <= i; ++j)
                if (n > 4 || i - j <= width) total = fma((*this)(i, j), shift[j], total);
            shift[i] = origin[i] + total;
        }
    }

    // gradient ← Bᵀ·gradient
    GS_INLINE void pull_back(int n, Real* gradient) const {
        for (int j = 0; j < n; ++j) {
            Real total = 0.0;
            for (int i = j; i < std::min(n, j + reach(n) + 1); ++i)
                if (n > 4 || i - j <= width) total = fma((*this)(i, j), gradient[i], total);
            gradient[j] = total;
        }
    }
};

}  // namespace gs
