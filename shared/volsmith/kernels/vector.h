/* Run-time dispatch, and elementary functions that a compiler can vectorize.
 *
 * The functions have no branch, table or library call, so a loop over them turns into vector code,
 * and results do not depend on the C library. Each is good to a few units in the last place and
 * passes NaN through. The AVX paths fuse multiplies and adds and the portable one may not, so the
 * paths agree to rounding rather than to the bit.
 */
#ifndef VOLSMITH_VECTOR_H
#define VOLSMITH_VECTOR_H

#include <float.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(__GNUC__)
#define VS_INLINE static inline __attribute__((always_inline))
#define VS_UNROLL _Pragma("GCC unroll 16")
#else
#define VS_INLINE static __inline
#define VS_UNROLL
#endif

/* Clones need the loader's indirect functions, which glibc has and musl does not. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 6 \
    && !defined(VOLSMITH_BUILD_PORTABLE)
#if __GNUC__ >= 12 /* The named levels bring fused multiply-add with them. */
#define VS_AVX512 "arch=x86-64-v4"
#define VS_AVX2 "arch=x86-64-v3"
#define VS_HAS_AVX512 __builtin_cpu_supports("x86-64-v4")
#define VS_HAS_AVX2 __builtin_cpu_supports("x86-64-v3")
#else
#define VS_AVX512 "avx512f"
#define VS_AVX2 "avx2"
#define VS_HAS_AVX512 __builtin_cpu_supports("avx512f")
#define VS_HAS_AVX2 __builtin_cpu_supports("avx2")
#endif
#if defined(VOLSMITH_BUILD_AVX2)
#define VS_VECTORIZED __attribute__((flatten, target_clones(VS_AVX2, "default")))
#define VS_PATH (VS_HAS_AVX2 ? "avx2" : "portable")
#else
#define VS_VECTORIZED __attribute__((flatten, target_clones(VS_AVX512, VS_AVX2, "default")))
#define VS_PATH (VS_HAS_AVX512 ? "avx512" : VS_HAS_AVX2 ? "avx2" : "portable")
#endif
#elif defined(__GNUC__)
#define VS_VECTORIZED __attribute__((flatten))
#define VS_PATH "portable"
#else
#define VS_VECTORIZED
#define VS_PATH "portable"
#endif

#define VS_SQRT_2PI 2.5066282746310007
#define VS_LN2_HIGH 0.6931471803691238 /* 32 bits of ln 2, so that its multiples are exact. */
#define VS_LN2_LOW 1.9082149292705877e-10
#define VS_ROUNDER 6755399441055744.0 /* Adding 1.5 * 2^52 leaves an integer in the low bits. */
#define VS_EXP_LOWEST -708.0
#define VS_EXP_HIGHEST 709.78

VS_INLINE double vs_max(double value, double lowest) { return value < lowest ? lowest : value; }
VS_INLINE double vs_min(double value, double highest) { return value > highest ? highest : value; }

VS_INLINE uint64_t vs_bits(double x) {
    uint64_t bits;
    memcpy(&bits, &x, sizeof bits);
    return bits;
}

VS_INLINE double vs_from_bits(uint64_t bits) {
    double x;
    memcpy(&x, &bits, sizeof x);
    return x;
}

/* Coefficients run from the highest power down. */
VS_INLINE double vs_horner(const double *coefficients, int count, double x) {
    double sum = coefficients[0];
    VS_UNROLL
    for (int i = 1; i < count; i++) sum = sum * x + coefficients[i];
    return sum;
}

/* Zero below VS_EXP_LOWEST: subnormal results are slow, and no price needs them. */
VS_INLINE double vs_exp(double x) {
    static const double taylor[] = {
        1.0 / 6227020800, 1.0 / 479001600, 1.0 / 39916800, 1.0 / 3628800, 1.0 / 362880,
        1.0 / 40320, 1.0 / 5040, 1.0 / 720, 1.0 / 120, 1.0 / 24, 1.0 / 6, 0.5, 1.0, 1.0};
    double rounded = x * 1.4426950408889634 + VS_ROUNDER, twos = rounded - VS_ROUNDER;
    double rest = (x - twos * VS_LN2_HIGH) - twos * VS_LN2_LOW;
    /* Half the power of two, because 2^1024 itself is not a double. */
    double half_power = vs_from_bits((vs_bits(rounded) + 1022) << 52);
    double value = 2.0 * vs_horner(taylor, 14, rest) * half_power;
    value = x < VS_EXP_LOWEST ? 0.0 : value;
    return x > VS_EXP_HIGHEST ? INFINITY : value;
}

/* Subnormal arguments count as zero. */
VS_INLINE double vs_log(double x) {
    static const double atanh_series[] = {
        2.0 / 21, 2.0 / 19, 2.0 / 17, 2.0 / 15, 2.0 / 13, 2.0 / 11, 2.0 / 9, 2.0 / 7, 2.0 / 5, 2.0 / 3};
    /* x = 2^twos * (1 + f), with 1 + f within a factor sqrt(2) of one. */
    const uint64_t root_half = vs_bits(0.7071067811865476);
    uint64_t shifted = vs_bits(x) + (vs_bits(1.0) - root_half);
    double twos = vs_from_bits((shifted >> 52) | vs_bits(VS_ROUNDER)) - (VS_ROUNDER + 1023);
    double f = vs_from_bits((shifted & 0x000fffffffffffffULL) + root_half) - 1.0;
    double s = f / (2.0 + f), square = s * s;
    double fraction = f - s * (f - square * vs_horner(atanh_series, 10, square));
    double value = twos * VS_LN2_HIGH + (fraction + twos * VS_LN2_LOW);
    value = x < DBL_MIN ? -INFINITY : value;
    value = x < INFINITY ? value : x;
    return x < 0.0 ? NAN : value;
}

/* ln(1 + x) for finite x > -1. */
VS_INLINE double vs_log1p(double x) {
    double sum = 1.0 + x;
    return vs_log(sum) + (x - (sum - 1.0)) / sum;
}

/* The Mills ratio R(z) = N(-z)/n(z) is 1/(z + P/Q) in y = z - VS_MILLS_LOWEST, for y >= 0.
 * tools/fit_mills_ratio.py gives the coefficients. All are positive, so no sum cancels. */
#define VS_MILLS_LOWEST -0.75
#define VS_MILLS_FAR 1e9 /* From here on P/Q is lost in rounding beside z. */
#define VS_MILLS_DEGREE 12
static const double vs_mills_p[] = {
    0.9999999999998901, 32.981797241484955, 551.2003105536771, 6065.953464749278,
    48453.553772701714, 293888.87353565695, 1380648.8879042144, 5037573.202141104,
    14079079.580510855, 29030122.10141119, 40516971.844281666, 30215298.044684313};
static const double vs_mills_q[] = {
    1.0, 32.23179724143492, 528.4639626316696, 5720.016825406937, 45051.08704884236,
    270333.9705615692, 1263156.2067338093, 4626865.8884124765, 13206709.746245507,
    28774840.961328782, 45803690.57115392, 48509364.1850073, 26519022.18931228};

VS_INLINE double vs_mills(double z) {
    double y = vs_min(z - VS_MILLS_LOWEST, VS_MILLS_FAR);
    double p = vs_horner(vs_mills_p, VS_MILLS_DEGREE, y);
    double q = vs_horner(vs_mills_q, VS_MILLS_DEGREE + 1, y);
    return q / (z * q + p);
}

/* A polynomial at u and at v, and the slope of the chord between them, with no subtraction. */
typedef struct { double at_u, at_v, chord; } vs_chord;

VS_INLINE vs_chord vs_horner_chord(const double *coefficients, int count, double u, double v) {
    vs_chord sums = {coefficients[0], coefficients[0], 0.0};
    VS_UNROLL
    for (int i = 1; i < count; i++) {
        sums.chord = sums.chord * v + sums.at_u;
        sums.at_u = sums.at_u * u + coefficients[i];
        sums.at_v = sums.at_v * v + coefficients[i];
    }
    return sums;
}

/* R(u) + R(v) if `add`, and otherwise R(u) - R(v), given gap = v - u. The difference is taken
 * along the chord of P/Q, so it keeps its relative accuracy however small the gap is. */
VS_INLINE double vs_mills_pair(double u, double v, double gap, int add) {
    double low = vs_min(u - VS_MILLS_LOWEST, VS_MILLS_FAR);
    double high = vs_min(v - VS_MILLS_LOWEST, VS_MILLS_FAR);
    vs_chord p = vs_horner_chord(vs_mills_p, VS_MILLS_DEGREE, low, high);
    vs_chord q = vs_horner_chord(vs_mills_q, VS_MILLS_DEGREE + 1, low, high);
    double below_u = u * q.at_u + p.at_u, below_v = v * q.at_v + p.at_v;
    double sum = q.at_u * below_v + q.at_v * below_u;
    double difference = gap * (q.at_u * (q.at_v + p.chord) - p.at_u * q.chord);
    return (add ? sum : difference) / (below_u * below_v);
}

VS_INLINE double vs_normal_pdf(double x) { return vs_exp(-0.5 * x * x) * (1.0 / VS_SQRT_2PI); }

/* Relative accuracy holds in the left tail, but for the x^2/2 roundings that x itself carries. */
VS_INLINE double vs_normal_cdf(double x) {
    double tail = vs_normal_pdf(x) * vs_mills(fabs(x));
    return x > 0.0 ? 1.0 - tail : tail;
}

#endif
