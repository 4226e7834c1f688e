// The reciprocal part of an Ewald sum, in the real basis {cos, sin}(kₓx)·{cos, sin}(k_y y)·{cos,
// sin}(k_z z). The eight products of one (nₓ, n_y, n_z) ≥ 0 fill the lanes, and stand for all its signs.
// With C their sums over the charges, the energy is ½ Σ weight·C².
#pragma once

#include "gs_neighbourhood.hpp"

namespace gs {

// The factors of one point along each axis, and their first derivatives.
class Phases {
public:
    Point at = {{NOT_A_NUMBER}};
    Aligned<Real> value[3], slope[3];

    void reserve(int axis, int count) { value[axis].resize(count + 1), slope[axis].resize(count + 1); }

    GS_INLINE bool is_at(const Point& point) const {
        return at.x[0] == point.x[0] && at.x[1] == point.x[1] && at.x[2] == point.x[2];
    }

    GS_INLINE void move_to(const Point& point, const Box& box) {
        if (is_at(point)) return;
        at = point, has_slopes = false;
        double turns[LANES] = {};
        for (int a = 0; a < 3; ++a) turns[a] = point.x[a] * box.per_side[a];
        Real sine, cosine;
        sincos_turns(load_lanes(turns), sine, cosine);
        store_lanes(sines, sine), store_lanes(cosines, cosine);
        _Pragma("GCC unroll 3") for (int a = 0; a < 3; ++a)
            multiples(a, 1, 0, cosines[a], sines[a], [&](int n, const Real& x) { value[a][n] = x; });
    }

    GS_INLINE void need_slopes(const Box& box) {
        if (has_slopes) return;
        has_slopes = true;
        _Pragma("GCC unroll 3") for (int a = 0; a < 3; ++a) {
            const double k = wave_number(box, a);
            multiples(a, 0, k, -k * sines[a], k * cosines[a],
                      [&](int n, const Real& x) { slope[a][n] = x * double(n); });
        }
    }

    GS_INLINE Real derivative(int a, int n, int order, const Box& box) const {
        const double k = n * wave_number(box, a);
        return (order % 2 ? slope : value)[a][n] * (order < 2 ? 1 : -k * k);
    }

private:
    double sines[LANES], cosines[LANES];
    bool has_slopes;

    static GS_INLINE double wave_number(const Box& box, int a) { return 6.283185307179586 * box.per_side[a]; }

    // Chebyshev's recurrence from n = 0 and 1, which cosines and sines both obey.
    template <class Store>
    GS_INLINE void multiples(int a, double cos_0, double sin_0, double cos_1, double sin_1, Store store) {
        static constexpr double IS_SINE[3][LANES] = {
            {0, 0, 0, 0, 1, 1, 1, 1}, {0, 0, 1, 1, 0, 0, 1, 1}, {0, 1, 0, 1, 0, 1, 0, 1}};
        const Mask sine = lt(0.0, load_lanes(IS_SINE[a]));
        const Real twice = 2 * cosines[a];
        Real before = select(sine, sin_0, cos_0), now = select(sine, sin_1, cos_1);
        store(0, before);
        for (int n = 1, count = value[a].size(); n < count; ++n) {
            store(n, now);
            const Real next = fms(twice, now, before);
            before = now, now = next;
        }
    }
};

// Each term of a sum C is rounded to one grid, on which addition is exact. So C depends on the
// positions alone, and not on the moves that led to them: rounding cannot build up.
class Waves {
public:
    // The wave vectors (x, y, 0), …, (x, y, count − 1).
    struct Line {
        int64_t x, y, count;
    };

    Waves(const Box& box, const int64_t* table, int64_t line_count, const double* weights)
        : box(box), lines(reinterpret_cast<const Line*>(table)), end(lines + line_count), weights(weights) {
        int64_t size = 0, top[3] = {};
        for (const Line* line = lines; line != end; ++line) {
            size += line->count, top[2] = std::max(top[2], line->count - 1);
            top[0] = std::max(top[0], line->x), top[1] = std::max(top[1], line->y);
        }
        sums.resize(size);
        for (int a = 0; a < 3; ++a) own.reserve(a, top[a]), other.reserve(a, top[a]);
    }

    // `total` is the sum of the sizes of all charges.
    void clear(double total) {
        std::fill(sums.begin(), sums.end(), Real(0.0));
        grid = std::ldexp(6, std::ilogb(total + 1e-300) + 1);
    }

    // Puts one charge in and takes another out. `pad` is the charge, and may be 0.
    GS_OUTLINE void exchange(const Point& in, const Point& out) {
        other.move_to(in, box), own.move_to(out, box);
        const Real *in_z = other.value[2].data(), *out_z = own.value[2].data(), offset = grid;
        Real* __restrict sum = sums.data();
        for (const Line* line = lines; line != end; sum += line++->count) {
            const Real added = other.value[0][line->x] * in.pad * other.value[1][line->y];
            const Real taken = own.value[0][line->x] * out.pad * own.value[1][line->y];
            for (int64_t n = 0, count = line->count; n < count; ++n)
                sum[n] = sum[n] + (fma(added, in_z[n], offset) - fma(taken, out_z[n], offset));
        }
    }

    double energy() const {
        Real total = 0.0;
        for (size_t k = 0; k < sums.size(); ++k) total = fma(sums[k] * weights[k], sums[k], total);
        return sum_of_lanes(total) / 2;
    }

    // Adds, spread over the lanes, the potential at a point and its gradient.
    template <bool POTENTIAL, bool GRADIENT>
    GS_INLINE void add_field(const Point& point, Real& potential, Real* gradient) {
        const Phases& at = phases(point, GRADIENT);
        const Real *x = at.value[0].data(), *y = at.value[1].data(), *z = at.value[2].data();
        const Real *dx = at.slope[0].data(), *dy = at.slope[1].data(), *dz = at.slope[2].data();
        const Real* sum = sums.data();
        const double* weight = weights;
        for (const Line* line = lines; line != end; sum += line->count, weight += line++->count) {
            Real along = sum[0] * weight[0] * z[0], along_slope = 0.0;
            for (int64_t n = 1, count = line->count; n < count; ++n) {
                const Real term = sum[n] * weight[n];
                along = fma(term, z[n], along);
                if (GRADIENT) along_slope = fma(term, dz[n], along_slope);
            }
            const Real with_x = along * x[line->x];
            if (POTENTIAL) potential = fma(with_x, y[line->y], potential);
            if (!GRADIENT) continue;
            gradient[0] = fma(along * dx[line->x], y[line->y], gradient[0]);
            gradient[1] = fma(with_x, dy[line->y], gradient[1]);
            gradient[2] = fma(along_slope * x[line->x], y[line->y], gradient[2]);
        }
    }

    // The potential's derivative along these axes, spread over the lanes.
    GS_OUTLINE Real derivative(const Point& point, std::initializer_list<int> axes) {
        const Phases& at = phases(point, true);
        int orders[3] = {}, k = 0;
        for (int a : axes) ++orders[a];
        Real total = 0.0;
        for (const Line* line = lines; line != end; ++line) {
            Real along = 0.0;
            for (int n = 0; n < line->count; ++n, ++k)
                along = fma(sums[k] * weights[k], at.derivative(2, n, orders[2], box), along);
            along = along * at.derivative(0, line->x, orders[0], box);
            total = fma(along, at.derivative(1, line->y, orders[1], box), total);
        }
        return total;
    }

private:
    const Box box;
    const Line *const lines, *const end;
    const double* const weights;
    Aligned<Real> sums;
    double grid;  // adding it rounds a term
    Phases own, other;  // where the moving charge was taken out, and the last point besides

    GS_INLINE const Phases& phases(const Point& point, bool with_slopes) {
        Phases& at = own.is_at(point) ? own : other;
        at.move_to(point, box);
        if (with_slopes) at.need_slopes(box);
        return at;
    }
};

}  // namespace gs
