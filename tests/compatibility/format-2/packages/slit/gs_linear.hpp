// Linear algebra on banded matrices, and the solver of implicit schemes. Sizes and bandwidths are
// constants at every call, so small loops unroll.
#pragma once

#include <algorithm>

#include "gs_math.hpp"

namespace gs {

// An n×n matrix with `lower` and `upper` diagonals beside the main one. Narrow bands store only
// their diagonals, row by row; `emit/printing/layout.py` indexes them the same way.
struct Band {
    Real* values;
    int n, lower, upper;

    GS_INLINE Band() {}
    GS_INLINE Band(Real* values, int n, int lower, int upper)
        : values(values), n(n), lower(lower), upper(upper) {}
    GS_INLINE Real& operator()(int i, int j) const {
        return values[lower + upper + 1 < n ? i * (lower + upper) + j + lower : i * n + j];
    }
    GS_INLINE int first(int row) const { return row > lower ? row - lower : 0; }
    GS_INLINE int end(int row) const { return row + upper + 1 < n ? row + upper + 1 : n; }
};

// Returns where A is positive definite.
GS_INLINE Mask cholesky(Band L, Band A) {
    Mask positive = true;
    for (int i = 0; i < L.n; ++i) {
        for (int j = L.first(i); j <= i; ++j) {
            Real rest = A(i, j);
            for (int k = L.first(i); k < j; ++k) rest = fnma(L(i, k), L(j, k), rest);
            if (j == i) positive = positive & lt(0.0, rest);
            L(i, j) = j == i ? sqrt(rest) : rest / L(j, j);
        }
    }
    return positive;
}

// Returns where it fell back.
GS_INLINE Mask cholesky_or_identity(Band L, Band A) {
    Mask positive = cholesky(L, A);
    if (!every_lane(positive))
        for (int i = 0; i < L.n; ++i)
            for (int j = L.first(i); j <= i; ++j) L(i, j) = select(positive, L(i, j), i == j);
    return ~positive;
}

// A = LU without pivoting, packed in one matrix; L has a unit diagonal.
GS_INLINE void lu(Band packed, Band A) {
    for (int i = 0; i < A.n; ++i) {
        for (int j = A.first(i); j < A.end(i); ++j) {
            Real rest = A(i, j);
            for (int k = std::max(A.first(i), j - A.upper); k < std::min(i, j); ++k)
                rest = fnma(packed(i, k), packed(k, j), rest);
            packed(i, j) = j < i ? rest / packed(j, j) : rest;
        }
    }
}

// Solves in place, with A triangular or packed by lu(). Entry i of the vector is x[i·stride].
GS_INLINE void solve(Band A, Real* x, int stride) {
    for (int i = 0; i < A.n && A.lower; ++i) {
        Real rest = x[i * stride];
        for (int k = A.first(i); k < i; ++k) rest = fnma(A(i, k), x[k * stride], rest);
        x[i * stride] = A.upper ? rest : rest / A(i, i);
    }
    for (int i = A.n - 1; i >= 0 && (A.upper || !A.lower); --i) {
        Real rest = x[i * stride];
        for (int k = i + 1; k < A.end(i); ++k) rest = fnma(A(i, k), x[k * stride], rest);
        x[i * stride] = rest / A(i, i);
    }
}

// ln |det A| of a triangular or packed A. One logarithm serves four entries.
GS_INLINE Real log_det(Band A) {
    Real total = 0.0;
    for (int i = 0; i < A.n; i += 4) {
        Real product = A(i, i);
        for (int j = i + 1; j < std::min(i + 4, A.n); ++j) product = product * A(j, j);
        total = i ? total + log(fabs(product)) : log(fabs(product));
    }
    return total;
}

// For a triangular or packed A. A NaN is left to α.
GS_INLINE Mask det_not_positive(Band A) {
    Real last = A(0, 0);  // the latest pivot, with the sign of all so far
    for (int i = 1; i < A.n; ++i) last = select(lt(last, 0.0), -A(i, i), A(i, i));
    return le(last, 0.0);
}

// y = Lx, or L⁻¹x, for the Cholesky factor of a·Id + b·ggᵀ. Below its diagonal L is an outer
// product, so a running sum takes the place of the matrix.
GS_INLINE void rank_one_factor(int n, Real* y, const Real* a, const Real* b, const Real* g,
                               const Real* x, bool invert) {
    Real before = *a, sum = 0.0;
    for (int i = 0; i < n; ++i) {
        Real weight = *b * g[i], after = fma(weight, g[i], before);
        Real scale = sqrt(*a / (before * after)), diagonal = scale * after;
        y[i] = invert ? fnma(g[i], sum, x[i]) / diagonal : fma(g[i], sum, diagonal * x[i]);
        sum = fma(weight * scale, invert ? y[i] : x[i], sum);
        before = after;
    }
}

// exp(A) into a dense `result`, by scaling and squaring. Each lane has its own scaling.
GS_OUTLINE void expm(Band result, Band A, Real* scratch) {
    const int n = A.n;
    Band product(scratch, n, n - 1, n - 1);
    Real norm = 0.0, scale = 1.0;
    for (int i = 0; i < n; ++i)
        for (int j = A.first(i); j < A.end(i); ++j) norm = fma(A(i, j), A(i, j), norm);
    norm = select(lt(norm, 1e30), sqrt(norm), NOT_A_NUMBER);
    for (Mask large; any_lane(large = lt(0.25, norm * scale));)
        scale = select(large, scale * 0.5, scale);
    scale = select(eq(norm, norm), scale, NOT_A_NUMBER);

    for (int i = 0; i < n * n; ++i) result.values[i] = i % (n + 1) == 0;
    for (int order = 12; order > 0; --order) {
        for (int i = 0; i < n; ++i) {
            for (int j = 0; j < n; ++j) {
                Real sum = 0.0;
                for (int k = A.first(i); k < A.end(i); ++k) sum = fma(A(i, k), result(k, j), sum);
                product(i, j) = fma(sum, scale * (1.0 / order), i == j);
            }
        }
        std::copy_n(scratch, n * n, result.values);
    }
    for (Mask unfinished; any_lane(unfinished = lt(scale, 1.0)); scale = scale * 2.0) {
        for (int i = 0; i < n; ++i) {
            for (int j = 0; j < n; ++j) {
                Real sum = 0.0;
                for (int k = 0; k < n; ++k) sum = fma(result(i, k), result(k, j), sum);
                product(i, j) = select(unfinished, sum, result(i, j));
            }
        }
        std::copy_n(scratch, n * n, result.values);
    }
}

// One iteration on x = update(x). Returns true when every lane is done, with x left where `update`
// was evaluated. The first iterations use Anderson acceleration (the secant method if n = 1). The
// rest are plain, and enough for any update that contracts by 1/2. `history` holds 2n values.
GS_INLINE bool solver_step(int n, int iteration, Real* x, const Real* update, Real* history,
                           const Real& tolerance_squared, Mask& failed) {
    constexpr int ACCELERATED = 40, MOST = 130;
    Real *last_update = history, *last_residual = history + n;
    Real residual_squared = 0.0, size_squared = 0.0;
    for (int i = 0; i < n; ++i) {
        Real residual = update[i] - x[i];
        residual_squared = fma(residual, residual, residual_squared);
        size_squared = fma(x[i], x[i], size_squared);
    }
    Real allowed = fma(size_squared, 1e-26, tolerance_squared);
    Mask moving = lt(allowed, residual_squared);
    if (!any_lane(moving) || iteration == MOST) {
        failed = failed | ~le(residual_squared, allowed);
        return true;
    }

    const bool accelerate = iteration > 0 && iteration < ACCELERATED;
    Real weight = 0.0;
    if (accelerate) {
        Real overlap = 0.0, change_squared = 1e-300;
        for (int i = 0; i < n; ++i) {
            Real residual = update[i] - x[i], change = residual - last_residual[i];
            overlap = fma(residual, change, overlap);
            change_squared = fma(change, change, change_squared);
        }
        weight = clamp(overlap / change_squared, -2.0, 2.0);
    }
    for (int i = 0; i < n; ++i) {
        Real next = accelerate ? fnma(weight, update[i] - last_update[i], update[i]) : update[i];
        last_residual[i] = update[i] - x[i];
        last_update[i] = update[i];
        x[i] = select(moving, next, x[i]);
    }
    return false;
}

// Whether `shift` leads from `there` back to `here`. Another solution of the equation would miss by
// a fair part of a step, whose squared length is about `reach_squared`.
GS_INLINE Mask returns(int n, const Real* here, const Real* there, const Real* shift,
                       const Real& reach_squared) {
    Real miss_squared = 0.0, allowed = reach_squared * 1e-16;
    for (int i = 0; i < n; ++i) {
        Real miss = (there[i] - here[i]) + shift[i];
        miss_squared = fma(miss, miss, miss_squared);
        allowed = fma(shift[i] * 1e-16, shift[i], fma(here[i] * 1e-24, here[i], allowed));
    }
    return le(miss_squared, allowed);
}

}  // namespace gs
