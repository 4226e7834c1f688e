// Who acts on whom: the particles, and for each the sorted lists of its possible partners.
#pragma once

#include "gs_cells.hpp"

namespace gs {

// A rising list for each particle of a species. The rest of a row holds `nobody`, which is larger
// than any particle's number, and a row that fills makes all rows wider.
class Table {
public:
    int width = 0;

    void clear(int first_particle, int particles, int32_t absent) {
        first = first_particle, nobody = absent, width = std::max(width, INTS);
        sizes.assign(particles, 0);
        entries.assign(size_t(particles) * width + INTS, nobody);
    }

    GS_INLINE int size(int particle) const { return sizes[particle - first]; }
    GS_INLINE int32_t* row(int particle) { return &entries[size_t(particle - first) * width]; }

    void assign(int particle, const int32_t* partners, int count) {
        if (count >= width) widen(count);
        int32_t* list = row(particle);
        int& size = sizes[particle - first];
        const Ints places = places_from(0);
        for (int k = 0; k < std::max(count, size); k += INTS) {
            const Ints next = k < count ? Ints::load_unaligned(partners + k) : Ints(nobody);
            xsimd::select(places < Ints(count - k), next, Ints(nobody)).store_aligned(list + k);
        }
        size = count;
    }

    void insert(int particle, int32_t partner) {
        if (size(particle) + 1 >= width) widen(size(particle) + 1);
        int32_t* list = row(particle);
        int k = sizes[particle - first]++ / INTS * INTS;
        const auto shift = [&](const Ints& before) {
            const Ints entry = xsimd::max(before, Ints(partner));
            xsimd::min(Ints::load_aligned(list + k), entry).store_aligned(list + k);
        };
        for (; k; k -= INTS) shift(Ints::load_unaligned(list + k - 1));
        shift(xsimd::slide_left<4>(Ints::load_aligned(list)));
    }

    void remove(int particle, int32_t partner) {
        int32_t* list = row(particle);
        const int size = sizes[particle - first]--;
        for (int k = 0; k < size; k += INTS) {
            const Ints here = Ints::load_aligned(list + k), next = Ints::load_unaligned(list + k + 1);
            const auto stays = (here < Ints(partner)) | (here == Ints(nobody));
            xsimd::select(stays, here, next).store_aligned(list + k);
        }
    }

private:
    int first;
    int32_t nobody;
    std::vector<int> sizes;
    Aligned<int32_t> entries;

    static GS_INLINE Ints places_from(int start) {
        static constexpr int32_t PLACES[] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
        return Ints::load_unaligned(PLACES) + Ints(start);
    }

    __attribute__((noinline)) void widen(int count) {
        const int wider = (count + count / 8) / INTS * INTS + INTS;
        Aligned<int32_t> copy(sizes.size() * wider + INTS, nobody);
        for (size_t k = 0; k < sizes.size(); ++k)
            std::copy_n(&entries[k * width], sizes[k], &copy[k * wider]);
        entries.swap(copy), width = wider;
    }
};

// One formula, as the particles of `species` feel it: from those of `partners`, or from bonds.
struct Link {
    static constexpr int BONDED = -1;

    int species, partners, formula, row;  // `row` is that of the formula's data
    int mirror;  // the same pairs, seen from the partners
    double reach;  // the square of the cut-off
    Table table;
};

// Particles are stored in the order of a forward pass. `models/info/sweep.py` describes the tables.
struct System {
    Box box;
    int count = 0;
    double cutoff = 0;  // the longest
    std::vector<int> species_starts{0}, link_starts;
    std::vector<int32_t> number;  // the user's number for each stored particle
    std::vector<Link> links;
    Aligned<Point> points;  // never wrapped; the last is nobody, out of everyone's reach

    template <class Job>
    System(const Job* job, int axes) : box(axes, job->box), link_starts(job->species + 1) {
        for (int kind = 0; kind < job->species; ++kind)
            species_starts.push_back(count += job->sizes[kind]);
        number.assign(job->order, job->order + count);
        points.resize(count + 1);
        for (int k = 0; k < count; ++k) points[k].pad = k * 0x1p-900;
        points[count].pad = box.beyond;
        for (int k = 0; k < job->link_count; ++k) {
            const int64_t* row = job->links + 5 * k;
            const bool bonded = row[1] == Link::BONDED;
            const double length = job->cutoffs[k];
            links.push_back({int(row[0]), int(row[1]), int(row[2]), int(row[3]), int(row[4]),
                             bonded ? box.beyond : length * length});
            bonded ? clear(links[k]) : void(cutoff = std::max(cutoff, length));
            std::fill(link_starts.begin() + row[0] + 1, link_starts.end(), k + 1);
        }
        std::vector<int32_t> stored(job->bond_count ? count : 0);
        for (size_t k = 0; k < stored.size(); ++k) stored[number[k]] = k;
        for (const int64_t* bond = job->bonds; bond != job->bonds + 3 * job->bond_count; bond += 3)
            links[bond[0]].table.insert(stored[bond[1]], stored[bond[2]]);
    }

    int species_count() const { return species_starts.size() - 1; }

    void clear(Link& link) {
        const int first = species_starts[link.species];
        link.table.clear(first, species_starts[link.species + 1] - first, count);
    }

    // Narrows a rising list to the link's partners.
    GS_INLINE void narrow(const Link& link, const int32_t*& first, const int32_t*& end) const {
        if (species_count() == 1) return;
        first = std::lower_bound(first, end, species_starts[link.partners]);
        end = std::lower_bound(first, end, species_starts[link.partners + 1]);
    }
};

// Each particle stays within `leash` of its anchor, and two particles list each other when their
// anchors are within the cut-off and two leashes. So a list is complete anywhere on the leash.
// Without lists the leash is 0, and the cells hold the particles themselves.
class Lists {
public:
    Aligned<Point> anchors;
    Cells cells;
    double leash = NOT_A_NUMBER;

    explicit Lists(System& system)
        : cells(system.box), system(system), found(system.count + 2 * INTS),
          changes(system.count + 1), marks(system.count + 1) {}

    // Makes the lists fit the system's points, and keeps them if they nearly do.
    void refresh(double new_leash) {
        if (new_leash != leash || !leash) return build(new_leash);
        std::vector<int> loose;
        for (int k = 0; k < system.count; ++k)
            if (!on_leash(k)) loose.push_back(k);
        if (8 * loose.size() > system.count) return build(new_leash);
        for (int particle : loose) follow(particle);
    }

    // After a move that may have left the leash.
    void follow(int particle) {
        if (!leash) return cells.move(particle, system.points[particle]);
        if (!on_leash(particle)) anchor(particle, system.points[particle]);
    }

    // Remakes the particle's lists, and its entries in those of the others.
    __attribute__((noinline)) void anchor(int particle, const Point& point) {
        cells.move(particle, anchors[particle] = point);
        each_list(particle, [&](Link& link, const int32_t* partners, int count) {
            Table &own = link.table, &theirs = system.links[link.mirror].table;
            const int32_t* old = own.row(particle);
            const int size = own.size(particle);
            const int left = missing(old, size, partners, count);
            for (int k = 0; k < left; ++k) theirs.remove(changes[k], particle);
            const int joined = missing(partners, count, old, size);
            for (int k = 0; k < joined; ++k) theirs.insert(changes[k], particle);
            own.assign(particle, partners, count);
        });
    }

    // The others whose anchors are within `radius`, in rising order, until the next call.
    GS_INLINE int32_t* around(int particle, const Point& point, double radius, int& count) {
        count = system.cutoff ? cells.within(point, radius, particle, found.data()) : 0;
        return found.data();
    }

private:
    System& system;
    Aligned<int32_t> found;
    std::vector<int32_t> changes;
    std::vector<uint8_t> marks;

    bool on_leash(int particle) const {
        double square = 0;
        for (int a = 0; a < 3; ++a) {
            const double gap = system.points[particle].x[a] - anchors[particle].x[a];
            square += gap * gap;
        }
        return square <= leash * leash;
    }

    void build(double new_leash) {
        leash = new_leash;
        cells.fill(system.points.data(), system.count, system.cutoff + 2 * leash);
        if (!leash) return;
        anchors = system.points;
        for (Link& link : system.links)
            if (link.partners != Link::BONDED) system.clear(link);
        for (int particle = 0; particle < system.count; ++particle)
            each_list(particle, [&](Link& link, const int32_t* partners, int count) {
                link.table.assign(particle, partners, count);
            });
    }

    template <class Use>
    GS_INLINE void each_list(int particle, Use use) {
        int count, species = 0;
        const int32_t* near = around(particle, anchors[particle], system.cutoff + 2 * leash, count);
        while (particle >= system.species_starts[species + 1]) ++species;
        for (int k = system.link_starts[species]; k < system.link_starts[species + 1]; ++k) {
            if (system.links[k].partners == Link::BONDED) continue;
            const int32_t *first = near, *end = near + count;
            system.narrow(system.links[k], first, end);
            use(system.links[k], first, end - first);
        }
    }

    // Puts the entries of `these` that `those` lacks into `changes`, and returns how many.
    int missing(const int32_t* these, int count, const int32_t* those, int other_count) {
        uint8_t* __restrict marked = marks.data();
        int32_t* __restrict to = changes.data();
        for (int k = 0; k < other_count; ++k) marked[those[k]] = 1;
        for (int k = 0; k < count; ++k) *to = these[k], to += !marked[these[k]];
        for (int k = 0; k < other_count; ++k) marked[those[k]] = 0;
        return to - changes.data();
    }
};

}  // namespace gs
