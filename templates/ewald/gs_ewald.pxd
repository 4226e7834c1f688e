# Cython's view of the Ewald sum.

from gs_core cimport Real
from gs_sweep cimport Sweep

cdef extern from "gs_ewald.hpp" namespace "gs" nogil:
    cdef cppclass Ewald:
        void load(Sweep* sweep)
        void begin_move()
        void add_energy(Real* q, double strength, Real* V)
        void add_gradient(Real* q, double strength, Real* gradient)
        void add_energy_and_gradient(Real* q, double strength, Real* V, Real* gradient)
        void add_hessian(Real* q, double strength, Real* hessian)
        void add_gradient_laplacian(Real* q, double strength, Real* result)
        double share(Real* q)

    Ewald* new_ewald(...)
    void delete_ewald(Ewald* ewald)
