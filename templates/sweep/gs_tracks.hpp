// The correlator of gs_correlator.hpp, for channels that have a copy in each particle of a species.
// Products are summed over the copies. `kernel/sweep/tracks.py` describes the arrays.
// For collective transport, each species' sum follows the particles, as a species of one.
#pragma once

#include <numeric>

#include "gs_sweep.hpp"

namespace gs {

class Tracks {
public:
    double* observables;  // their sums over the current chunk

    // `memory` is this chain's own; the rows of `sums` are `gap` apart.
    template <class Job>
    void place(const Job* job, Sweep* chain, void* memory, double* sums, int64_t gap, int scalars) {
        sweep = chain, this->sums = sums, this->gap = gap;
        axes = sweep->system.box.axes, count = sweep->count, with_force = job->with_force;
        species = sweep->system.species_count(), slots = count + species * job->collective;
        vectors = axes * species * (1 + job->collective), channels = 2 * vectors + scalars;
        width = axes * slots * (1 + with_force) + scalars;
        pending = static_cast<double*>(memory);
        observables = pending + width - scalars;
        history = reinterpret_cast<float*>(pending + width);
    }

    // Remembers where the particles are.
    void begin_chunk() {
        for (int a = 0; a < axes; ++a)
            for (int k = 0; k < count; ++k) pending[a * slots + k] = sweep->system.points[k].x[a];
    }

    // Adds the F that this pass has noted in the rows from `first` on.
    void add_forces(int first) {
        for (int a = 0; a < axes; ++a) {
            const double* noted = sweep->notes(first + a);
            double* sum = pending + (axes + a) * slots;
            for (int move = 0; move < count; ++move) sum[sweep->stored(move)] += noted[move];
        }
    }

    // Ends chunk number `index`. `now` holds the observables at its last step.
    template <class Job>
    __attribute__((noinline)) void push(const Job* job, int64_t index, int force_notes, const double* now) {
        const int64_t lags = job->lags, ring = lags - 1;
        const int64_t *first_pair = job->pairs, *last_pair = job->pairs + 3 * job->pair_count;
        const auto slot = [&](int64_t level, int64_t chunk) {
            return history + (level * lags + (chunk & ring)) * width;
        };
        for (int a = 0; a < axes; ++a)
            for (int k = 0; k < count; ++k)
                pending[a * slots + k] = sweep->system.points[k].x[a] - pending[a * slots + k];
        sum_species();
        std::copy_n(pending, width, slot(0, index));
        for (int channel = 0; channel < channels; ++channel) {
            const Span span = span_of(channel);
            for (int k = 0; k < span.size; ++k) sums[channel * gap] += pending[span.first + k];
        }

        // The instant values take the place of the chunk's sums for a moment.
        std::fill_n(pending, width, 0.0);
        if (with_force) add_forces(force_notes), sum_species();
        std::copy(now, now + channels - 2 * vectors, observables);
        for (const int64_t* pair = first_pair; pair != last_pair; pair += 3)
            if (pair[0] >= vectors) sums[(channels + pair[2]) * gap] += product(pair, pending, pending);
        std::fill_n(pending, width, 0.0);
        begin_chunk();

        for (int64_t level = 0; level < job->levels; ++level, index >>= 1) {
            const float* latest = slot(level, index);
            double* products = sums + (channels + job->targets * (1 + level * lags)) * gap;
            for (int64_t lag = 0; lag < lags && lag <= index; ++lag)
                for (const int64_t* pair = first_pair; pair != last_pair; pair += 3)
                    products[(pair[2] * lags + lag) * gap] += product(pair, latest, slot(level, index - lag));
            if (index % 2 == 0 || level + 1 == job->levels) break;
            const float* before = slot(level, index - 1);
            float* joined = slot(level + 1, index >> 1);
            for (int64_t k = 0; k < width; ++k) joined[k] = before[k] + latest[k];
        }
    }

private:
    struct Span {
        int64_t first, size;
    };

    Sweep* sweep;
    double *sums, *pending;  // the positions at the chunk's start, then the sums of F, by axis
    float* history;
    int64_t gap, axes, count, species, slots, vectors, channels, width;
    bool with_force;

    void sum_species() {
        const int* starts = sweep->system.species_starts.data();
        for (double* row = pending; row != observables; row += slots)
            for (int64_t k = 0; k < slots - count; ++k)
                row[count + k] = std::accumulate(row + starts[k], row + starts[k + 1], 0.0);
    }

    Span span_of(int64_t channel) const {
        if (channel >= 2 * vectors) return {width - (channels - channel), 1};
        const int64_t kind = channel / vectors, group = channel % vectors / axes;
        const int64_t row = (kind * axes + channel % axes) * slots;
        if (kind && !with_force) return {0, 0};
        if (group >= species) return {row + count + group - species, 1};
        const int* starts = &sweep->system.species_starts[group];
        return {row + starts[0], starts[1] - starts[0]};
    }

    template <class Number>
    double product(const int64_t* pair, const Number* later, const Number* earlier) const {
        const Span one = span_of(pair[0]), other = span_of(pair[1]);
        const Number *x = later + one.first, *y = earlier + other.first;
        const int64_t size = std::min(one.size, other.size), whole = size / LANES * LANES;
        Real lanes = 0.0;
        for (int64_t k = 0; k < whole; k += LANES) {
            double a[LANES], b[LANES];
            for (int lane = 0; lane < LANES; ++lane) a[lane] = x[k + lane], b[lane] = y[k + lane];
            lanes = fma(load_lanes(a), load_lanes(b), lanes);
        }
        double sum = sum_of_lanes(lanes);
        for (int64_t k = whole; k < size; ++k) sum += double{x[k]} * y[k];
        return sum;
    }
};

}  // namespace gs
