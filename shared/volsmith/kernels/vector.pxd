"""Run-time dispatch and vectorizable functions for every kernel. See vector.h.

A function declared `cdef vectorized name(...) noexcept nogil` is compiled for AVX-512, for AVX2 and
portably, with all that it calls inlined, and the loader picks one. Its loops vectorize if they
call only these functions, `sqrt` and `fabs`, and choose between values rather than between paths.
"""

cdef extern from "vector.h" nogil:
    ctypedef void vectorized "VS_VECTORIZED void"
    # Pointers that promise not to overlap an output, which spares the loop a run-time test.
    ctypedef const double* Inputs "const double* __restrict"
    ctypedef double* Outputs "double* __restrict"

    const char* PATH "VS_PATH"
    const double SQRT_2PI "VS_SQRT_2PI"
    const double MILLS_LOWEST "VS_MILLS_LOWEST"

    double at_least "vs_max"(double value, double lowest) noexcept
    double at_most "vs_min"(double value, double highest) noexcept
    double exp "vs_exp"(double x) noexcept
    double log "vs_log"(double x) noexcept
    double log1p "vs_log1p"(double x) noexcept
    double normal_pdf "vs_normal_pdf"(double x) noexcept
    double normal_cdf "vs_normal_cdf"(double x) noexcept
    double mills "vs_mills"(double z) noexcept
    double mills_pair "vs_mills_pair"(double u, double v, double gap, bint add) noexcept
