# Cython's view of the C++ headers of a sweep.

from libc.stdint cimport int64_t, uint64_t

from gs_core cimport Mask, Real

cdef extern from "gs_sweep.hpp" namespace "gs" nogil:
    cdef cppclass Group:
        int formula, row, first, end
        double reach

    cdef cppclass Neighbourhood:
        int group_count
        Group* groups
        Real* origin
        void look_from(Real* point, int axes)
        Real separation(Group* group, int row, Real* gap, int axes)
        Mask settled(int row)
        Real nothing()
        Real total(Real sum)

    cdef cppclass Sweep:
        Neighbourhood near
        Real* noise
        Real uniform
        int count, size, species
        bint lost
        void load(const double* q, int64_t gap, double leash)
        void store(double* q, int64_t gap, bint wrapped)
        void set_spread(int species, double spread)
        void begin(int64_t step)
        void draw(uint64_t* stream, int64_t gap, uint64_t counter)
        double* drawn(int row)
        bint next()
        void drop_strays()
        int tally(Mask lanes)
        void example(Mask lanes, double* q, int64_t gap)
        void commit(Real* q, int axes)
        double* notes(int row)
        void note(int row, Real values)
        double total(int row)
        int64_t mover(int move)

    Sweep* new_sweep(...)
    void delete_sweep(Sweep* sweep)
    bint within_memory(...)
    int64_t claim_chain(int64_t* unclaimed)

cdef extern from "gs_tracks.hpp" namespace "gs" nogil:
    cdef cppclass Tracks:
        double* observables
        void place(...)
        void begin_chunk()
        void add_forces(int first)
        void push(...)
