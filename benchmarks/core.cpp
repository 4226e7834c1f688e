// Nanoseconds for each hardware vector: the core's throughput, and our maths beside xsimd's.
#include <chrono>
#include <cstdio>

#include "gs_math.hpp"

using gs::Batch;
using gs::Real;

template <class Work>
void report(const char* name, int vectors, Work work) {
    double best = gs::INF;
    for (int repeat = 0; repeat < 300; ++repeat) {
        auto began = std::chrono::steady_clock::now();
        for (int round = 0; round < 1000; ++round) work();
        std::chrono::duration<double, std::nano> took = std::chrono::steady_clock::now() - began;
        best = std::min(best, took.count() / (1000.0 * vectors));
    }
    std::printf("%s %.4f\n", name, best);
}

#ifdef __AVX512F__
#define MM "%%zmm"
#else
#define MM "%%ymm"
#endif

#define TWELVE(line) \
    ".irp r,0,1,2,3,4,5,6,7,8,9,10,11\n" line "\n.endr\n"
#define THROUGHPUT(name, count, lines) \
    report(name, 48 * count, [&] { asm volatile(".rept 4\n" lines ".endr" ::"r"(out) : "memory"); })

static Real in[32], out[32];

template <class Function>
void time_function(const char* name, Function function) {
    report(name, 32 * GS_INTERLEAVE, [&] {
        for (int i = 0; i < 32; ++i) out[i] = function(in[i]);
        asm volatile("" ::"r"(in), "r"(out) : "memory");
    });
}

#define COMPARE(name, ours, theirs)                          \
    time_function(name "/ours", [](Real x) { return ours; }); \
    time_function(name "/xsimd", [](Real all) {              \
        for (Batch& x : all.part) x = theirs;                \
        return all;                                          \
    })

GS_INLINE Real both(void (*pair)(const Real&, Real&, Real&), const Real& x) {
    Real sine, cosine;
    pair(x, sine, cosine);
    return sine + cosine;
}

GS_INLINE Batch both(const Batch& x) {
    auto pair = xsimd::sincos(x);
    return pair.first + pair.second;
}

int main() {
    double* arguments = reinterpret_cast<double*>(in);
    for (int i = 0; i < 32 * gs::LANES; ++i) arguments[i] = 0.01 + (i * 37 % 101) * 0.03;
    COMPARE("sincos", both(gs::sincos, x), both(x));
    COMPARE("sincos_turns", both(gs::sincos_turns, x), both(x * 6.283185307179586));
    COMPARE("exp", gs::exp(x), xsimd::exp(x));
    COMPARE("log", gs::log(x), xsimd::log(x));
    COMPARE("log1p", gs::log1p(x), xsimd::log1p(x));

    asm volatile(".irp r,0,1,2,3,4,5,6,7,8,9,10,11,14,15\nvmovapd (%0), " MM "\\r\n.endr" ::"r"(in));
    THROUGHPUT("divide", 1, TWELVE("vdivpd " MM "14, " MM "15, " MM "\\r"));
    THROUGHPUT("root", 1, TWELVE("vsqrtpd " MM "14, " MM "\\r"));
    THROUGHPUT("multiply", 1, TWELVE("vfmadd231pd " MM "14, " MM "15, " MM "\\r"));
    THROUGHPUT("any", 1, TWELVE("vpaddq " MM "14, " MM "15, " MM "\\r"));
    THROUGHPUT("store", 1, TWELVE("vmovapd " MM "14, 64*\\r(%0)"));
}
