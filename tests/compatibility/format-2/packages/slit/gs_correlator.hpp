// Correlations of chunk sums, on a ladder of chunk lengths stride·2^level. Every pair of times
// within a level's reach enters one product, at constant cost per step and in constant memory.
// `kernel/correlator.py` describes the rows.
#pragma once

#include "gs_simd.hpp"

namespace gs {

struct Correlator {
    Real *pending, *totals, *instant, *ladder, *mobility;
    int64_t channels;

    template <class Job>
    void place(const Job* job, Real* rows, int64_t channel_count) {
        channels = channel_count;
        pending = rows;
        totals = pending + channels;
        instant = totals + channels;
        ladder = instant + job->targets;
        mobility = ladder + job->levels * job->lags * (channels + job->targets);
    }

    // Takes chunk number `index` of every channel, and the channels' values at its last step.
    template <class Job>
    __attribute__((noinline)) void push(const Job* job, int64_t index, Real* chunk,
                                        const Real* now) const {
        const int64_t lags = job->lags, ring = lags - 1;  // lags is a power of two
        const int64_t *first_pair = job->pairs, *last_pair = job->pairs + 3 * job->pair_count;
        for (int64_t i = 0; i < channels; ++i) totals[i] = totals[i] + chunk[i];
        for (const int64_t* pair = first_pair; pair != last_pair; pair += 3)
            instant[pair[2]] = fma(now[pair[0]], now[pair[1]], instant[pair[2]]);

        for (int64_t level = 0; level < job->levels; ++level, index >>= 1) {
            Real* history = ladder + level * lags * (channels + job->targets);
            Real* products = history + lags * channels;
            for (int64_t i = 0; i < channels; ++i) history[i * lags + (index & ring)] = chunk[i];
            for (const int64_t* pair = first_pair; pair != last_pair; pair += 3) {
                const Real latest = chunk[pair[0]];
                const Real* earlier = history + pair[1] * lags;
                Real* sums = products + pair[2] * lags;
                for (int64_t lag = 0; lag < lags; ++lag)
                    sums[lag] = fma(latest, earlier[(index - lag) & ring], sums[lag]);
            }
            if (index % 2 == 0) break;
            for (int64_t i = 0; i < channels; ++i)
                chunk[i] = chunk[i] + history[i * lags + ((index - 1) & ring)];
        }
    }
};

}  // namespace gs
