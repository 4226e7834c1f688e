// The periodic 1/r energy of one moving charge among the others. `models/info/ewald.py` describes
// the tables. All lanes hold the same point, and share out its partners and the wave vectors.
#pragma once

#include "gs_sweep.hpp"
#include "gs_waves.hpp"

namespace gs {

class Ewald {
public:
    template <class Job>
    explicit Ewald(const Job* job)
        : box(3, job->box), cutoff(job->ewald_cutoff), cells(box),
          waves(box, job->ewald_lines, job->ewald_line_count, job->ewald_weights) {
        for (int kind = 0; kind < job->species; ++kind)
            for (int64_t k = 0; k < job->sizes[kind]; ++k) {
                const double charge = job->charges ? job->charges[kind] : 0;
                ion_of.push_back(charge ? int(ions.size()) : NONE);
                if (charge) ions.push_back({{}, charge}), total_charge += std::fabs(charge);
                self_energy -= 0.5641895835477563 * job->ewald_splitting * charge * charge;
            }
        count = ions.size();
        ions.emplace_back();  // nobody, who fills the last row
        found.resize(count + 2 * INTS + LANES), rows.resize(count / LANES + 1);
        smooth[0].assign(job->ewald_polynomial, job->ewald_polynomial + job->ewald_terms);
        for (int order = 1; order < 4; ++order)
            for (size_t k = 1; k < smooth[order - 1].size(); ++k)
                smooth[order].push_back(smooth[order - 1][k] * k * 4 / (cutoff * cutoff));
        for (auto& terms : smooth) terms.resize(std::max<size_t>(2, (terms.size() + 1) / 2 * 2));
    }

    void load(const Sweep* chain) {
        sweep = chain, moving = NONE;
        if (!count || sweep->lost) return;
        waves.clear(total_charge);
        for (size_t particle = 0; particle < ion_of.size(); ++particle)
            if (const int ion = ion_of[particle]; ion != NONE)
                std::copy_n(sweep->system.points[particle].x, 3, ions[ion].x), waves.exchange(ions[ion], {});
        // A scan of all ions needs no sorting, which makes it the faster way for a long time.
        cells.fill(ions.data(), count, count < 30000 ? INF : cutoff);
    }

    // The sweep has set up its next move.
    GS_OUTLINE void begin_move() {
        const int ion = ion_of[sweep->particle()];
        charge = ion == NONE ? 0 : ions[ion].pad;
        if (ion == NONE) return;
        if (ion != moving) put_back(ions[ion]);
        moving = ion, particle = sweep->particle();
        std::copy_n(sweep->system.points[particle].x, 3, ions[ion].x);
        // The partners cover the free step, with some room for the force.
        Point middle = ions[ion];
        const double spread = std::min(sweep->spread(), cutoff / 8);
        double square = 0;
        for (int a = 0; a < 3; ++a) {
            const double half = spread / 2 * first_lane(sweep->noise[a]);
            middle.x[a] += half, square += half * half;
        }
        gather(middle, 1.0001 * std::sqrt(square) + spread / 2);
    }

    // Each `add` adds `strength` times a field of the moving charge at q.
    template <bool ENERGY, bool GRADIENT>
    GS_OUTLINE void add_fields(const Real* q, double strength, Real* energy, Real* gradient) {
        if (!charge) return;
        const Point point = look_from(q);
        Real potential = 0.0, field[3] = {0.0, 0.0, 0.0};
        for (int row = 0; row < row_count; ++row) {
            const Partners other = partners(point, row);
            if (ENERGY) potential = fma(other.charge, radial<0>(other), potential);
            if (!GRADIENT) continue;
            const Real slope = other.charge * radial<1>(other);
            _Pragma("GCC unroll 3") for (int a = 0; a < 3; ++a) field[a] = fma(slope, other.gap[a], field[a]);
        }
        waves.add_field<ENERGY, GRADIENT>(point, potential, field);
        if (ENERGY) add(*energy, strength, potential);
        _Pragma("GCC unroll 3") for (int a = 0; a < 3 * GRADIENT; ++a) add(gradient[a], strength, field[a]);
    }

    void add_energy(const Real* q, double strength, Real* energy) {
        add_fields<true, false>(q, strength, energy, nullptr);
    }
    void add_gradient(const Real* q, double strength, Real* gradient) {
        add_fields<false, true>(q, strength, nullptr, gradient);
    }
    void add_energy_and_gradient(const Real* q, double strength, Real* energy, Real* gradient) {
        add_fields<true, true>(q, strength, energy, gradient);
    }

    GS_OUTLINE void add_hessian(const Real* q, double strength, Real* hessian) {
        if (!charge) return;
        const Point point = look_from(q);
        Real sums[3][3];
        for (int i = 0; i < 3; ++i)
            for (int j = 0; j <= i; ++j) sums[i][j] = waves.derivative(point, {i, j});
        for (int row = 0; row < row_count; ++row) {
            const Partners other = partners(point, row);
            const Real slope = other.charge * radial<1>(other), bend = other.charge * radial<2>(other);
            for (int i = 0; i < 3; ++i) {
                for (int j = 0; j <= i; ++j) sums[i][j] = fma(bend * other.gap[i], other.gap[j], sums[i][j]);
                sums[i][i] = sums[i][i] + slope;
            }
        }
        for (int k = 0; k < 9; ++k) add(hessian[k], strength, sums[std::max(k / 3, k % 3)][std::min(k / 3, k % 3)]);
    }

    GS_OUTLINE void add_gradient_laplacian(const Real* q, double strength, Real* result) {
        if (!charge) return;
        const Point point = look_from(q);
        Real sums[3] = {0.0, 0.0, 0.0};
        for (int k = 0; k < 9; ++k) sums[k / 3] = sums[k / 3] + waves.derivative(point, {k / 3, k % 3, k % 3});
        for (int row = 0; row < row_count; ++row) {
            const Partners other = partners(point, row);
            const Real third = other.charge * fma(other.square, radial<3>(other), radial<2>(other) * 5.0);
            for (int a = 0; a < 3; ++a) sums[a] = fma(third, other.gap[a], sums[a]);
        }
        for (int a = 0; a < 3; ++a) add(result[a], strength, sums[a]);
    }

    // What the moving charge at q adds to the energy at the end of the pass: its pairs with those
    // that have had their turn. The last move of the pass adds all that is no sum over pairs.
    GS_OUTLINE double share(const Real* q) {
        double total = 0;
        if (charge) {
            const Point point = look_from(q);
            const int split = std::lower_bound(&found[0], &found[partner_count], moving) - &found[0];
            const bool forwards = sweep->near.direction > 0;
            const int end = forwards ? (split + LANES - 1) / LANES : row_count;
            static constexpr double PLACES[] = {0, 1, 2, 3, 4, 5, 6, 7};
            Real sum = 0.0;
            for (int row = forwards ? 0 : split / LANES; row < end; ++row) {
                const Partners other = partners(point, row);
                const Mask before = lt(load_lanes(PLACES), double(split - row * LANES));
                sum = add_where(forwards ? before : ~before, sum, other.charge * radial<0>(other));
            }
            total = charge * sum_of_lanes(sum);
        }
        if (count && sweep->particle() == sweep->stored(sweep->count - 1)) {
            put_back({}, charge ? q : nullptr);
            total += waves.energy() + self_energy;
        }
        return total;
    }

private:
    static constexpr int NONE = -1;

    struct Partners {
        Real gap[3], square, inverse, t;
        Real charge;  // 0 beyond the cut-off
    };

    const Box box;
    const double cutoff;
    Cells cells;
    Waves waves;
    // erf(αr)/r as a polynomial in t = 2r²/cutoff² − 1, and its derivatives under D = 2 d/d(r²).
    std::vector<double> smooth[4];
    std::vector<int> ion_of;  // each stored particle
    Aligned<Point> ions;  // `pad` is the charge
    int count;
    double total_charge = 0, self_energy = 0;

    const Sweep* sweep;
    int moving, particle;  // the ion that the waves lack, and its particle
    double charge;  // of the sweep's current move
    Aligned<int32_t> found;
    Aligned<Row> rows;  // the partners' positions in turns of the box, and their charges
    int partner_count, row_count;
    Point centre;  // they are complete for every point within `cover` of it
    double cover;

    static GS_INLINE Point point_of(const Real* q) { return {{first_lane(q[0]), first_lane(q[1]), first_lane(q[2])}}; }

    GS_INLINE void add(Real& field, double strength, const Real& parts) const {
        field = field + strength * charge * sum_of_lanes(parts);
    }

    // Returns the last ion to the waves, at q or where the sweep has it, and takes out `next`.
    GS_INLINE void put_back(const Point& next, const Real* q = nullptr) {
        if (moving == NONE) return waves.exchange({}, next);
        Point& ion = ions[moving];
        std::copy_n((q ? point_of(q) : sweep->system.points[particle]).x, 3, ion.x);
        if (std::fabs(ion.x[0]) + std::fabs(ion.x[1]) + std::fabs(ion.x[2]) < INF) cells.move(moving, ion);
        waves.exchange(ion, next), moving = NONE;
    }

    GS_INLINE Point look_from(const Real* q) {
        const Point point = point_of(q);
        double square = 0;
        for (int a = 0; a < 3; ++a) square += (point.x[a] - centre.x[a]) * (point.x[a] - centre.x[a]);
        // At a point that is not finite the phases are NaN, and that rejects the move.
        if (__builtin_expect(square > cover * cover && square < INF, 0)) gather(point, cover);
        return point;
    }

    GS_OUTLINE void gather(const Point& middle, double radius) {
        centre = middle, cover = radius;
        partner_count = cells.within(middle, cutoff + radius, moving, found.data());
        row_count = (partner_count + LANES - 1) / LANES;
        std::fill_n(&found[partner_count], LANES, count);
        for (int a = 0; a < 3; ++a) ions[count].x[a] = middle.x[a] + box.side[a] / 2;
        const Point* points = ions.data();
        const int32_t* index = found.data();
        Row* __restrict to = rows.data();
        for (int row = 0; row < row_count; ++row, index += LANES) {
            const Row other = transposed([&](int lane) -> const Point& { return points[index[lane]]; });
            _Pragma("GCC unroll 3") for (int a = 0; a < 3; ++a) to[row].gap[a] = other.gap[a] * box.per_side[a];
            to[row].pad = other.pad;
        }
    }

    GS_INLINE Partners partners(const Point& point, int row) const {
        Partners other;
        _Pragma("GCC unroll 3") for (int a = 0; a < 3; ++a) {
            const Real turns = point.x[a] * box.per_side[a] - rows[row].gap[a];
            other.gap[a] = (turns - nearest(turns)) * box.side[a];
        }
        other.square = norm_squared(other.gap);
        other.inverse = 1.0 / sqrt(other.square);
        other.t = fms(other.square, 2 / (cutoff * cutoff), 1.0);
        other.charge = select(lt(other.t, 1.0), rows[row].pad, 0.0);
        return other;
    }

    // D^ORDER of erfc(αr)/r.
    template <int ORDER>
    GS_INLINE Real radial(const Partners& other) const {
        const double *first = smooth[ORDER].data(), *term = first + smooth[ORDER].size() - 2;
        const Real t2 = other.t * other.t, per_square = other.inverse * other.inverse;
        Real even = term[0], odd = term[1], bare = other.inverse;
        while (term != first) term -= 2, even = fma(even, t2, term[0]), odd = fma(odd, t2, term[1]);
        for (int k = 0; k < ORDER; ++k) bare = bare * per_square;
        constexpr double FACTORS[] = {1, -1, 3, -15};
        return fms(bare, FACTORS[ORDER], fma(odd, other.t, even));
    }
};

template <class Job>
Ewald* new_ewald(const Job* job) { return new Ewald(job); }
inline void delete_ewald(Ewald* ewald) { delete ewald; }

}  // namespace gs
