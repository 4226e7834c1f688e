// The partners of the particles that are about to move, gathered once for all of a move's fields.
//
// With lists, each lane holds another particle and adds up its partners in rising order. Those out
// of reach add an exact zero, so a sum's bits do not depend on what else a list holds. Without
// lists, the lanes share out the partners of one particle, as found from the positions alone.
#pragma once

#include "gs_lists.hpp"

namespace gs {

// One partner in each lane: the particle's position less the partner's, and its Point's pad.
struct Row {
    Real gap[3], pad;
};

// Loads the point `point(lane)` into each lane.
template <class Points>
GS_INLINE Row transposed(Points point) {
    Row row;
    _Pragma("GCC unroll 4") for (int k = 0; k < GS_INTERLEAVE; ++k) {
        _Pragma("GCC unroll 2") for (int a = 0; a < 4; a += 2) {
            const auto two = [&](int lane) { return &point(k * WIDTH + lane).x[0] + a; };
#if defined(__AVX2__)
            const auto four = [&](int lane) { return _mm256_loadu2_m128d(two(lane + 2), two(lane)); };
#endif
#if defined(__AVX512F__)
            const auto eight = [&](int lane) {
                return _mm512_insertf64x4(_mm512_castpd256_pd512(four(lane)), four(lane + 4), 1);
            };
            const Batch even = eight(0), odd = eight(1);
            const Batch low = _mm512_unpacklo_pd(even, odd), high = _mm512_unpackhi_pd(even, odd);
#elif defined(__AVX2__)
            const Batch even = four(0), odd = four(1);
            const Batch low = _mm256_unpacklo_pd(even, odd), high = _mm256_unpackhi_pd(even, odd);
#else
            const Batch even = Batch::load_aligned(two(0)), odd = Batch::load_aligned(two(1));
            const Batch low = xsimd::zip_lo(even, odd), high = xsimd::zip_hi(even, odd);
#endif
            row.gap[a].part[k] = low, (a ? row.pad : row.gap[1]).part[k] = high;
        }
    }
    return row;
}

GS_INLINE Real load_lanes(const double* values) {
    Real lanes;
    for (int k = 0; k < GS_INTERLEAVE; ++k) lanes.part[k] = Batch::load_unaligned(values + k * WIDTH);
    return lanes;
}

GS_INLINE void store_lanes(double* values, const Real& lanes) {
    for (int k = 0; k < GS_INTERLEAVE; ++k) lanes.part[k].store_unaligned(values + k * WIDTH);
}

GS_INLINE unsigned lane_bits(const Mask& mask) {
    unsigned bits = 0;
    for (int k = 0; k < GS_INTERLEAVE; ++k) bits |= mask.part[k].mask() << (k * WIDTH);
    return bits;
}

// In the same order on every processor.
GS_INLINE double sum_of_lanes(const Real& lanes) {
    double x[8] = {};
    store_lanes(x, lanes);
    return ((x[0] + x[4]) + (x[2] + x[6])) + ((x[1] + x[5]) + (x[3] + x[7]));
}

GS_INLINE Real norm_squared(const Real* x) { return fma(x[0], x[0], fma(x[1], x[1], x[2] * x[2])); }

// The rows first … end − 1 hold the partners of one link.
struct Group {
    int link, formula, row, first, end;
    double reach;
    bool wraps;  // whether a partner's nearest image can change during the move
};

class Neighbourhood {
public:
    int species, group_count;
    int direction;  // of the pass: 1 or −1
    Group* groups;
    Row* rows;
    Real origin[3];  // where the particles are
    Real shift[3];  // from there to the point of the last look_from()
    unsigned strayed;  // the lanes that looked from where their lists do not reach

    Neighbourhood(System& system, Lists& lists)
        : system(system), lists(lists), box(system.box), group_storage(system.links.size()) {
        groups = group_storage.data();
    }

    GS_INLINE void look_from(const Real* point, int axes) {
        Real from_centre[3] = {0.0, 0.0, 0.0};
        _Pragma("GCC unroll 3") for (int a = 0; a < axes; ++a) {
            shift[a] = point[a] - origin[a];
            from_centre[a] = point[a] - centre[a];
        }
        excursion = norm_squared(from_centre);
        const unsigned outside = lane_bits(~le(excursion, cover * cover));
        if (__builtin_expect(outside && alone >= 0, 0)) return search_again(point, axes);
        strayed |= outside;
    }

    // Fills `gap`, from the partner to that point, and returns its square.
    GS_INLINE Real separation(const Group* group, int row, Real* gap, int axes) const {
        _Pragma("GCC unroll 3") for (int a = 0; a < axes; ++a) gap[a] = rows[row].gap[a] + shift[a];
        if (__builtin_expect(group->wraps, 0))
            _Pragma("GCC unroll 3") for (int a = 0; a < axes; ++a) gap[a] = box.nearest_image(gap[a], a);
        Real square = rows[row].pad;
        _Pragma("GCC unroll 3") for (int a = 0; a < axes; ++a) square = fma(gap[a], gap[a], square);
        return square;
    }

    // The partners that have had their turn in this pass, and so stay where they are to its end.
    GS_INLINE Mask settled(int row) const {
        return direction > 0 ? lt(rows[row].pad, place) : lt(place, rows[row].pad);
    }

    // 0, or NaN at a point that is not finite, where no partner would be in reach.
    GS_INLINE Real nothing() const { return excursion - excursion; }

    // Completes a sum over rows.
    GS_INLINE Real total(const Real& sum) const { return lists.leash ? sum : sum_of_lanes(sum); }

    // Lane k takes the particle `particles[k]`. Their anchors are `centre`.
    GS_INLINE void locate(int kind, const int* particles) {
        const Row own = transposed([&](int k) -> Point& { return system.points[particles[k]]; });
        const Row anchor = transposed([&](int k) -> Point& { return lists.anchors[particles[k]]; });
        for (int a = 0; a < 3; ++a) origin[a] = own.gap[a], centre[a] = anchor.gap[a];
        place = own.pad, species = kind, cover = lists.leash, alone = -1, strayed = 0;
    }

    // The lanes that this step would take further than `radius` from their anchors.
    GS_INLINE unsigned leaving(const Real* step, double radius) const {
        Real end[3];
        for (int a = 0; a < 3; ++a) end[a] = origin[a] + step[a] - centre[a];
        return lane_bits(lt(radius * radius, norm_squared(end)));
    }

    // Gathers from the lists. Returns how many leading lanes list no particle of an earlier lane.
    GS_INLINE int gather(const int* particles) {
        unsigned dependent = 1u << LANES;
        begin_groups(2 * cover);
        for (int k = 0, used = 0; k < group_count; ++k) {
            Table& table = system.links[groups[k].link].table;
            const int32_t* list[LANES];
            int longest = 0;
            _Pragma("GCC unroll 8") for (int lane = 0; lane < LANES; ++lane) {
                list[lane] = table.row(particles[lane]);
                longest = std::max(longest, table.size(particles[lane]));
            }
            _Pragma("GCC unroll 8") for (int lane = 1; lane < LANES; ++lane) {
                // The earlier lanes hold the `lane` particles from `lowest` on.
                const int lowest = std::min(particles[0], particles[lane - 1]);
                xsimd::batch<uint32_t> nearest(LANES);
                for (int at = 0; at < longest; at += INTS) {
                    const Ints above = Ints::load_aligned(list[lane] + at) - Ints(lowest);
                    nearest = xsimd::min(nearest, xsimd::bitwise_cast<uint32_t>(above));
                }
                dependent |= xsimd::any(xsimd::bitwise_cast<int32_t>(nearest) < Ints(lane)) << lane;
            }
            used = fill(groups[k], used, longest, [&](int row, int lane) { return list[lane][row]; });
        }
        return __builtin_ctz(dependent);
    }

    // Every lane takes this particle, with all partners that it has within `radius` of `middle`.
    GS_INLINE void search(int kind, int particle, const Point& middle, double radius) {
        for (int a = 0; a < 3; ++a) origin[a] = system.points[particle].x[a];
        place = system.points[particle].pad, species = kind, alone = particle, strayed = 0, cover = radius;
        search_around(middle);
    }

private:
    System& system;
    Lists& lists;
    const Box box;
    std::vector<Group> group_storage;
    Aligned<Row> row_storage;
    Real centre[3];  // the rows are complete for every point within `cover` of it
    double cover;
    Real excursion;  // the squared distance from there to the point of the last look_from()
    Real place;  // the particles' own pads
    int alone;  // the particle that every lane holds, or −1

    GS_INLINE void begin_groups(double longest_shift) {
        const int first = system.link_starts[species];
        const bool wraps = !(system.cutoff + longest_shift < 0.499 * box.shortest);
        group_count = system.link_starts[species + 1] - first;
        for (int k = 0; k < group_count; ++k) {
            const Link& link = system.links[first + k];
            groups[k] = {first + k, link.formula, link.row, 0, 0, link.reach,
                         wraps || link.partners == Link::BONDED};
        }
    }

    template <class Partner>
    GS_INLINE int fill(Group& group, int first, int count, Partner partner) {
        group.first = first, group.end = first + count;
        if (group.end > row_storage.size()) row_storage.resize(2 * group.end), rows = &row_storage[0];
        const Point* points = system.points.data();
        Row* __restrict to = rows + first;
        for (int k = 0; k < count; ++k) {
            const Row other = transposed([&](int lane) -> const Point& { return points[partner(k, lane)]; });
            _Pragma("GCC unroll 3") for (int a = 0; a < 3; ++a)
                to[k].gap[a] = box.nearest_image(origin[a] - other.gap[a], a);
            to[k].pad = other.pad;
        }
        return group.end;
    }

    GS_OUTLINE void search_again(const Real* point, int axes) {
        Point middle = {};
        for (int a = 0; a < axes; ++a) middle.x[a] = first_lane(point[a]);
        search_around(middle);
    }

    GS_OUTLINE void search_around(const Point& middle) {
        double square = 0;
        for (int a = 0; a < 3; ++a) {
            const double gap = middle.x[a] - system.points[alone].x[a];
            centre[a] = middle.x[a], square += gap * gap;
        }
        begin_groups(std::sqrt(square) + cover);
        // A point that is not finite has no partners, and its move is rejected for its α.
        int count = 0;
        const double radius = system.cutoff + cover + lists.leash;
        const int32_t* near = square < INF ? lists.around(alone, middle, radius, count) : nullptr;
        for (int k = 0, used = 0; k < group_count; ++k) {
            Link& link = system.links[groups[k].link];
            const int32_t *first = near, *end = near + count;
            if (link.partners == Link::BONDED)
                first = link.table.row(alone), end = first + link.table.size(alone);
            else
                system.narrow(link, first, end);
            const int size = end - first, nobody = system.count;
            if (lists.leash) {
                used = fill(groups[k], used, size, [&](int row, int) { return first[row]; });
                continue;
            }
            const int whole = size / LANES, start = used;
            int32_t rest[LANES];
            for (int lane = 0; lane < LANES; ++lane)
                rest[lane] = whole * LANES + lane < size ? first[whole * LANES + lane] : nobody;
            used = fill(groups[k], start, (size + LANES - 1) / LANES, [&](int row, int lane) {
                return (row < whole ? first + row * LANES : rest)[lane];
            });
        }
    }
};

}  // namespace gs
