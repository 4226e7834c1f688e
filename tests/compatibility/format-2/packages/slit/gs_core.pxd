# Cython's view of the C++ headers. A function declared with `...` takes a Real or a double for
# each argument.

from libc.stdint cimport int64_t, uint64_t

cdef extern from *:
    bint likely(bint) nogil
    bint unlikely(bint) nogil

cdef extern from "gs_math.hpp" namespace "gs" nogil:
    enum: LANES
    const double INF
    const double NOT_A_NUMBER

    cdef cppclass Real:
        Real()
        Real(double)
        Real operator=(Real)
        Real operator=(double)
        Real operator-()
        Real operator+(Real)
        Real operator-(Real)
        Real operator*(Real)
        Real operator/(Real)
        Real operator+(double)
        Real operator-(double)
        Real operator*(double)
        Real operator/(double)

    Real operator+(double, Real)
    Real operator-(double, Real)
    Real operator*(double, Real)
    Real operator/(double, Real)

    cdef cppclass Mask:
        Mask()
        Mask(bint)
        Mask operator&(Mask)
        Mask operator|(Mask)
        Mask operator~()

    Mask lt(...)
    Mask le(...)
    Mask eq(...)
    Mask is_finite(Real)
    bint any_lane(Mask)
    bint every_lane(Mask)
    double first_lane(...)
    void fill(Real* values, int64_t count, double value)

    Real select(...)
    Real add_where(...)
    Real fma(...)
    Real fms(...)
    Real fnma(...)
    Real fabs(...)
    Real floor(...)
    Real nearest(...)
    Real fmin(...)
    Real fmax(...)
    Real sqrt(...)
    Real cbrt(...)
    Real power(...)
    Real exp(...)
    Real expm1(...)
    Real log(...)
    Real log1p(...)
    Real sin(...)
    Real cos(...)
    void sincos(...)
    Real sin_turns(...)
    Real cos_turns(...)
    void sincos_turns(...)
    Real asin(...)
    Real acos(...)
    Real atan(...)
    Real atan2(...)
    Real sinh(...)
    Real cosh(...)
    Real tanh(...)
    Real asinh(...)
    Real acosh(...)
    Real atanh(...)
    Real erf(...)
    Real erfc(...)

cdef extern from "gs_random.hpp" namespace "gs" nogil:
    cdef cppclass Stream:
        uint64_t counter

    Real next_uniform(Stream& stream)
    void draw_noise(Stream& stream, int pairs, int dimension, int64_t chains,
                    Real* even, Real* odd, Real* uniforms)

cdef extern from "gs_linear.hpp" namespace "gs" nogil:
    cdef cppclass Band:
        Band()
        Band(Real* values, int n, int lower, int upper)

    Mask cholesky(Band L, Band A)
    Mask cholesky_or_identity(Band L, Band A)
    void lu(Band packed, Band A)
    void solve(Band A, Real* x, int stride)
    Real log_det(Band A)
    Mask det_not_positive(Band A)
    void rank_one_factor(int n, Real* y, Real* a, Real* b, Real* g, Real* x, bint invert)
    void expm(Band result, Band A, Real* scratch)
    bint solver_step(int n, int iteration, Real* x, Real* update, Real* history,
                     Real tolerance_squared, Mask& failed)
    Mask returns(int n, Real* here, Real* there, Real* shift, Real reach_squared)

cdef extern from "gs_frame.hpp" namespace "gs" nogil:
    cdef cppclass Frame:
        const double* rows
        int width
        void displace(int n, Real* shift, Real* origin)
        void pull_back(int n, Real* gradient)

cdef extern from "gs_pairs.hpp" namespace "gs" nogil:
    enum: PACKED

    cdef cppclass PairWalk:
        Real* squares
        int count
        void begin(Real* q, const double* box, const int* span, double reach)
        bint next()
        Real total(Real* values)
        void push(Real* sizes, Real* field)
        Real total_and_push(Real* values, Real* sizes, Real* field)
        void bend(Real* stiffnesses, Real* curvatures, Band hessian)

    ctypedef PairWalk PairsInSquare
    ctypedef PairWalk PairsInRectangle
    ctypedef PairWalk PairsInCube
    ctypedef PairWalk PairsInBrick

cdef extern from "gs_table.hpp" namespace "gs" nogil:
    cdef cppclass Curve:
        void find(...)
        Real derivative(int order)

    cdef cppclass Surface:
        void find(...)
        Real derivative(int along_x, int along_y)

cdef extern from "gs_special.hpp" namespace "gs" nogil:
    Real from_scipy(...)
    Real lambert_w(...)
    Real polygamma(...)

cdef extern from "gs_decide.hpp" namespace "gs" nogil:
    void metropolis_bounds(Real alpha, Real u, Mask& accept, Mask& settled)
    void barker_bounds(Real alpha, Real u, Mask& accept, Mask& settled)

cdef extern from "gs_columns.hpp" namespace "gs" nogil:
    int64_t claim_pack(int64_t* unclaimed)

    cdef cppclass Columns:
        int64_t total, first, count
        Columns()
        Columns(int64_t total, int64_t first)
        void load(void* pack, const void* array, int64_t rows)
        void store(void* array, const void* pack, int64_t rows)
        void add_counts(uint64_t* array, Real* pack, int rows)

cdef extern from "gs_correlator.hpp" namespace "gs" nogil:
    cdef cppclass Correlator:
        Real* pending
        Real* mobility
        void place(...)
        void push(...)
