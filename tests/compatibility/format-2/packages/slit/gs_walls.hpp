// Reflecting walls. A scheme moves in a space where V and M are mirrored across them, and the end
// of its step is folded back. A wall with the normal n reflects along Mn if M is given, else along n.
#pragma once

#include <algorithm>

#include "gs_simd.hpp"

namespace gs {

struct Walls {
    const double* limits;  // the n lower walls and then the n upper ones, with ±∞ for none
    const Real* M;         // dense and constant, or null

    GS_INLINE bool has(int n, int k) const { return limits[k] > -INF || limits[n + k] < INF; }
    GS_INLINE double slant(int n, int k, int i) const {
        return first_lane(M[k * n + i]) / first_lane(M[k * n + k]);
    }
    GS_INLINE Mask beyond(int n, int k, const Real& x) const {
        return lt(x, limits[k]) | lt(limits[n + k], x);
    }

    GS_INLINE Mask crosses(int n, const Real* q) const {
        Mask crossed(false);
        for (int k = 0; k < n; ++k) crossed = crossed | beyond(n, k, q[k]);
        return crossed;
    }

    // The image of x between the walls of axis k is offset + sign·x.
    GS_INLINE Real image(int n, int k, const Real& x, Real& sign) const {
        const double low = limits[k], high = limits[n + k], width = high - low;
        const Mask out = beyond(n, k, x);
        sign = select(out, -1.0, 1.0);
        if (width == INF) return select(out, 2 * (low > -INF ? low : high) - x, x);
        const Real cell = floor((x - low) * (1 / width));
        const Mask odd = out & lt(2.0 * floor(0.5 * cell), cell);
        sign = select(odd, -1.0, 1.0);
        return select(odd, fma(cell + 1.0, width, 2 * low) - x, select(out, x - cell * width, x));
    }

    GS_INLINE void clamp(int n, const Real* q, Real* inside) const {
        for (int k = 0; k < n; ++k) inside[k] = fmin(limits[n + k], fmax(limits[k], q[k]));
    }

    // Writes the image of q, and −1 for each axis that is reflected. Returns whether any lane moved.
    GS_INLINE bool fold(int n, const Real* q, Real* inside, Real* signs) const {
        for (int k = 0; k < n; ++k) inside[k] = q[k];
        if (!any_lane(crosses(n, q))) return false;
        for (int k = 0; k < n; ++k) {
            signs[k] = 1.0;
            if (!has(n, k)) continue;
            const Real x = image(n, k, q[k], signs[k]);
            inside[k] = x + (inside[k] - q[k]);
            for (int i = 0; M && i < n; ++i)
                if (i != k) inside[i] = fma(x - q[k], slant(n, k, i), inside[i]);
        }
        clamp(n, inside, inside);
        return true;
    }

    // The mirror image of a vector whose entries lie `stride` apart. With M it is a gradient.
    GS_INLINE void mirror_vector(int n, Real* v, const Real* signs, int stride = 1) const {
        for (int k = 0; k < n; ++k) {
            if (!has(n, k)) continue;
            Real across = 0.0;
            for (int i = 0; M && i < n; ++i)
                if (i != k) across = fma(slant(n, k, i), v[i * stride], across);
            v[k * stride] = fma(signs[k] - 1.0, across, signs[k] * v[k * stride]);
        }
    }

    // A matrix with `width` entries on each side of its diagonal. Its rows are mirrored if `both`.
    GS_INLINE void mirror_matrix(int n, int width, bool both, Real* m, const Real* signs) const {
        if (M) {
            for (int i = 0; i < n; ++i) mirror_vector(n, m + i * n, signs);
            for (int j = 0; j < n; ++j) mirror_vector(n, m + j, signs, n);
            return;
        }
        const bool narrow = 2 * width + 1 < n;
        for (int i = 0; i < n; ++i)
            for (int j = std::max(0, i - width); j < std::min(n, i + width + 1); ++j) {
                Real& entry = m[narrow ? 2 * width * i + j + width : n * i + j];
                entry = both ? entry * signs[j] * signs[i] : entry * signs[j];
            }
    }

    GS_INLINE void mirror_cube(int n, Real* t, const Real* signs) const {
        for (int i = 0; i < n * n * n; ++i)
            t[i] = t[i] * (signs[i / (n * n)] * signs[i / n % n] * signs[i % n]);
    }

    // Near a corner the reverse step may meet a wall that this one does not. So a step that ends
    // beyond one wall is refused unless each of its points, and its mirror image, respects the others.
    GS_INLINE Mask strays(int n, const Real* end, const Real* point) const {
        Mask stray(false);
        for (int k = 0; k < n; ++k) {
            const Mask crossed = beyond(n, k, end[k]);
            if (!any_lane(crossed)) continue;
            Real sign;
            const Real x = image(n, k, end[k], sign);
            const Real shift = fma(sign, point[k] - end[k], x) - point[k];
            for (int i = 0; i < n; ++i)
                if (i != k) {
                    const Real mirrored = fma(shift, slant(n, k, i), point[i]);
                    stray = stray | (crossed & (beyond(n, i, point[i]) | beyond(n, i, mirrored)));
                }
        }
        return stray;
    }
};

}  // namespace gs
