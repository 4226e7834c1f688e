from gs_core cimport Mask, Real

cdef extern from "gs_walls.hpp" namespace "gs" nogil:
    cdef cppclass Walls:
        const double* limits
        const Real* M
        Mask crosses(int n, Real* q)
        Mask strays(int n, Real* end, Real* point)
        void clamp(int n, Real* q, Real* inside)
        bint fold(int n, Real* q, Real* inside, Real* signs)
        void mirror_vector(int n, Real* vector, Real* signs)
        void mirror_matrix(int n, int width, bint both, Real* matrix, Real* signs)
        void mirror_cube(int n, Real* cube, Real* signs)
