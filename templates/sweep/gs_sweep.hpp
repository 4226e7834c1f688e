// A pass over the particles of one chain, in batches of moves that do not depend on each other.
// The result is that of moving the particles one by one: forwards in even passes, else backwards.
#pragma once

#include <new>

#include "gs_neighbourhood.hpp"
#include "gs_random.hpp"

namespace gs {

static_assert(LANES == 8, "a chain must draw the same noise on every processor");

class Sweep {
public:
    System system;
    Lists lists;
    Neighbourhood near;
    Real noise[3], uniform;
    int count;  // of all particles
    int size;  // the lanes of this batch that count
    int species;  // of this batch
    bool lost;  // a particle has flown off, which only the rule none allows

    template <class Job>
    Sweep(const Job* job, int axes)
        : system(job, axes), lists(system), near(system, lists), count(system.count), axes(axes),
          stride((count + LANES - 1) / LANES * LANES), spreads(system.species_count()),
          draws((axes + 1) * stride / LANES + 2) {}

    // `q` is in the user's order, with its rows `gap` apart.
    void load(const double* q, int64_t gap, double leash) {
        lost = false;
        for (int k = 0; k < count; ++k)
            for (int a = 0; a < axes; ++a)
                lost |= !(std::fabs(system.points[k].x[a] = q[coordinate(k, a) * gap]) < FAR);
        if (!lost) lists.refresh(leash);
    }

    // `wrapped` brings them into the box.
    void store(double* q, int64_t gap, bool wrapped) const {
        for (int k = 0; k < count; ++k)
            for (int a = 0; a < axes; ++a) {
                double x = system.points[k].x[a];
                if (const double side = system.box.side[a]; wrapped) {
                    x = std::fma(-std::floor(x / side), side, x);
                    x = x < 0 || x >= side ? 0 : x;  // rounding at the edge
                }
                q[coordinate(k, a) * gap] = x;
            }
    }

    // The standard deviation of a free step along one axis.
    void set_spread(int kind, double spread) { spreads[kind] = spread; }

    void begin(int64_t pass) {
        near.direction = pass % 2 ? -1 : 1, done = 0, careful = false;
        species = near.direction > 0 ? 0 : system.species_count() - 1;
    }

    // The chain's stream seeds one stream for each lane, and those draw the noise of the pass.
    GS_OUTLINE void draw(uint64_t* words, int64_t gap, uint64_t counter) {
        Stream chain = {words[0], words[gap], words[2 * gap], counter}, stream;
        uint64_t seeds[3 * LANES];
        const auto word = [](const Bits& bits) { return bits.part[0].get(0); };
        for (uint64_t& seed : seeds) seed = word(next_word(chain));
        words[0] = word(chain.a), words[gap] = word(chain.b), words[2 * gap] = word(chain.c);
        __builtin_memcpy(static_cast<void*>(&stream), seeds, sizeof seeds);
        stream.counter = 1;
        constexpr int CHUNK = 16;
        const int row = stride / LANES, pairs = (axes * row + 1) / 2;
        for (int start = 0; start < pairs; start += CHUNK) {
            const int length = std::min(CHUNK, pairs - start);
            Real *first = &draws[2 * start], *second = first + length;
            for (int k = 0; k < length; ++k)
                first[k] = next_uniform(stream), second[k] = real_of(next_word(stream));
            make_normal(length, first, second);
        }
        for (int k = 0; k < row; ++k) draws[axes * row + k] = next_uniform(stream);
    }

    // The noise of this pass: a row for each axis, and then the uniforms.
    GS_INLINE double* drawn(int row) { return reinterpret_cast<double*>(&draws[0]) + row * stride; }

    // Sets up the next batch, or returns false at the end of the pass.
    GS_INLINE bool next() {
        if (done == count || lost) return false;
        const int direction = near.direction, first = stored(done);
        const int* bounds = &system.species_starts[species];
        while (first < bounds[0] || first >= bounds[1]) species += direction, bounds += direction;
        searched = careful || !lists.leash;
        if (searched) return take_one(first), true;

        size = std::min(LANES, direction > 0 ? bounds[1] - first : first + 1 - bounds[0]);
        for (int lane = 0; lane < LANES; ++lane)
            particles[lane] = first + direction * std::min(lane, size - 1);
        Real step[3] = {0.0, 0.0, 0.0};
        for (int a = 0; a < axes; ++a)
            noise[a] = load_lanes(drawn(a) + done), step[a] = noise[a] * spreads[species];
        uniform = load_lanes(drawn(axes) + done);
        near.locate(species, particles);
        // A list that is remade before it is needed spares the batch a second start.
        const double safe = lists.leash - MARGIN * spreads[species];
        if (unsigned leaving = near.leaving(step, safe) & ((1u << size) - 1)) {
            for (; leaving; leaving &= leaving - 1) anchor_ahead(__builtin_ctz(leaving));
            near.locate(species, particles);
        }
        size = std::min(size, near.gather(particles));
        return true;
    }

    // Drops the lanes from the first that strayed. That move is then made again, alone.
    GS_INLINE void drop_strays() {
        const int sound = __builtin_ctz(near.strayed | 1u << size);
        careful = sound < size, size = sound;
    }

    // Of a batch of one: the stored particle, and the spread of its free step.
    GS_INLINE int particle() const { return particles[0]; }
    GS_INLINE double spread() const { return spreads[species]; }

    // The lanes that count, among these.
    GS_INLINE unsigned among(const Mask& lanes) const { return lane_bits(lanes) & ((1u << size) - 1); }
    GS_INLINE int tally(const Mask& lanes) const { return __builtin_popcount(among(lanes)); }

    // Where the last particle of these lanes is.
    void example(const Mask& lanes, double* q, int64_t gap) const {
        const Point& point = system.points[particles[31 - __builtin_clz(among(lanes))]];
        for (int a = 0; a < axes; ++a) q[a * gap] = point.x[a];
    }

    // Ends the batch, with its particles at `q`.
    GS_INLINE void commit(const Real* q, int axes) {
        double x[3][LANES];
        for (int a = 0; a < axes; ++a) store_lanes(x[a], q[a]);
        for (int lane = 0; lane < size; ++lane)
            for (int a = 0; a < axes; ++a) system.points[particles[lane]].x[a] = x[a][lane];
        if (searched) {
            for (int a = 0; a < axes; ++a) lost |= !(std::fabs(x[a][0]) < FAR);
            if (!lost) lists.follow(particles[0]);
        }
        done += size;
    }

    // ---- Notes hold one number for each move of the pass. Batches differ with the lists' history,
    // so sums are taken afterwards, in the order of the moves.

    GS_INLINE double* notes(int row) {
        if (row >= static_cast<int>(note_rows.size())) note_rows.resize(row + 1);
        if (note_rows[row].empty()) note_rows[row].resize(stride + LANES);
        return note_rows[row].data();
    }

    GS_INLINE void note(int row, const Real& values) { store_lanes(notes(row) + done, values); }

    double total(int row) {
        double* values = notes(row);
        std::fill(values + count, values + stride, 0.0);
        Real sum = 0.0;
        for (int k = 0; k < stride; k += LANES) sum = sum + load_lanes(values + k);
        return sum_of_lanes(sum);
    }

    // The stored particle that makes this move of the pass, and the user's number for it.
    GS_INLINE int stored(int move) const { return near.direction > 0 ? move : count - 1 - move; }
    GS_INLINE int64_t mover(int move) const { return system.number[stored(move)]; }

private:
    static constexpr double FAR = 1e15;
    // In units of a free step's spread: what a force may add to that step before it strays.
    static constexpr double MARGIN = 0.7, SLACK = 1.0;

    const int axes, stride;
    std::vector<double> spreads;
    Aligned<Real> draws;
    std::vector<std::vector<double>> note_rows;
    int done, particles[LANES];
    bool careful, searched;

    GS_INLINE int64_t coordinate(int particle, int a) const {
        return int64_t{axes} * system.number[particle] + a;
    }

    // Halfway along the lane's free step, or as near to that as `limit` allows.
    GS_INLINE Point halfway(int lane, double limit, double& distance) {
        Point middle = system.points[particles[lane]];
        double square = 1e-300;
        for (int a = 0; a < axes; ++a) square += drawn(a)[done + lane] * drawn(a)[done + lane];
        const double length = std::sqrt(square), part = std::min(spreads[species] / 2, limit / length);
        for (int a = 0; a < axes; ++a) middle.x[a] += part * drawn(a)[done + lane];
        distance = part * length;
        return middle;
    }

    GS_OUTLINE void anchor_ahead(int lane) {
        double distance;
        lists.anchor(particles[lane], halfway(lane, 0.9 * lists.leash, distance));
    }

    // A step that is long beside the cut-off has its points searched one by one.
    GS_OUTLINE void take_one(int particle) {
        size = 1, particles[0] = particle;
        for (int a = 0; a < axes; ++a) noise[a] = drawn(a)[done];
        uniform = drawn(axes)[done];
        double distance;
        const Point middle = halfway(0, system.cutoff / 2, distance);
        const double slack = std::min(SLACK * spreads[species], system.cutoff / 4);
        near.search(species, particle, middle, 1.0001 * distance + slack);
    }
};

// Runs `function`, and returns false if memory ran out.
template <class Function, class... Arguments>
bool within_memory(Function function, Arguments... arguments) {
    try {
        return function(arguments...), true;
    } catch (const std::bad_alloc&) {
        return false;
    }
}

template <class Job>
Sweep* new_sweep(const Job* job, int axes) { return new Sweep(job, axes); }
inline void delete_sweep(Sweep* sweep) { delete sweep; }
inline int64_t claim_chain(int64_t* unclaimed) { return __atomic_fetch_add(unclaimed, 1, __ATOMIC_RELAXED); }

}  // namespace gs
