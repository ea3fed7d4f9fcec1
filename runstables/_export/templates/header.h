/* The weighted-runs statistic T of Beaujean and Caldwell (2011): its p-values, and a monitor.
 *
 * The monitor, at the end of this file, watches a stream with no end and needs no table.
 * For a p-value, the residuals must be independent and standard normal, and n must be fixed
 * beforehand. Every translation unit that looks one up holds its own copy of the tables.
 * C99 or C++, single precision, no heap and no mutable globals. Names that end in _ are private.
 */
#ifndef RUNSTABLES_H_INCLUDED
#define RUNSTABLES_H_INCLUDED

#include <math.h>
#include <stdint.h>

#define RUNSTABLES_OK 0
#define RUNSTABLES_UPPER_LIMIT 1 /* the p-value is below RUNSTABLES_MIN_PVALUE */
#define RUNSTABLES_BAD_INPUT 2
#define RUNSTABLES_ALARM 3
#define RUNSTABLES_IMPRECISE 4 /* the baseline is too many sigmas for single precision */

#define RUNSTABLES_MIN_PVALUE 1e-12f

/* Lies below RUNSTABLES_MIN_PVALUE by the largest error, so that what is called a limit is one. */
#define RUNSTABLES_FLOOR_ 0.99995e-12f

#ifdef __cplusplus
#define RUNSTABLES_CAST_(type, value) static_cast<type>(value)
#else
#define RUNSTABLES_CAST_(type, value) ((type)(value))
#endif

/* With -ffast-math a compiler takes every float to be finite, so these work on the bits. */
#define RUNSTABLES_INFINITE_BITS_ 0x7F800000u

typedef union {
    float value;
    uint32_t bits;
} runstables_word_;

static inline uint32_t runstables_size_bits_(float x)
{
    volatile runstables_word_ word;
    word.value = x;
    return word.bits & 0x7FFFFFFFu;
}

static inline int runstables_is_nan_(float x)
{
    return runstables_size_bits_(x) > RUNSTABLES_INFINITE_BITS_;
}

static inline int runstables_is_finite_(float x)
{
    return runstables_size_bits_(x) < RUNSTABLES_INFINITE_BITS_;
}

/* Sets *result to NaN. */
static inline int runstables_refuse_(float *result)
{
    volatile runstables_word_ word;
    word.bits = 0x7FC00000u;
    *result = word.value;
    return RUNSTABLES_BAD_INPUT;
}

/* Coefficients of cubic B-splines in sqrt(t). Row n - 1 gives log p. For n beyond the rows,
 * p = 1 - exp(-slope * (n - rows + offset)); the line holds the offset and log slope. */
/* BEGIN NUMBERS: `runstables export c` defines these. Without that, nothing links. */
extern const int RUNSTABLES_ABOVE_, RUNSTABLES_BELOW_;
extern const uint32_t RUNSTABLES_ROWS_;
extern const float RUNSTABLES_ROW_CELLS_, RUNSTABLES_ROW_SCALE_;
extern const float RUNSTABLES_LINE_CELLS_, RUNSTABLES_LINE_SCALE_, RUNSTABLES_LINE_START_;
const float *runstables_rows_(uint32_t row), *runstables_line_(uint32_t row);
/* END NUMBERS */

/* The spline at x cells from its start. Working in differences keeps the rounding small. */
static inline float runstables_spline_(const float *curve, float x)
{
    const int cell = RUNSTABLES_CAST_(int, x);
    const float *c = curve + cell;
    const float left = c[1] - c[0], mid = c[2] - c[1], right = c[3] - c[2];
    const float bend = mid - left;
    x -= RUNSTABLES_CAST_(float, cell);
    return c[1] + (bend + x * (3.0f * (mid + left) + x * (3.0f * bend + x * (right - mid - bend))))
                      * (1.0f / 6.0f);
}

/* 1 - exp(-h), from its series at h / 32 and five doublings. Nothing cancels, and it is quicker
 * than expm1f. Beyond h = 20 it is 1 in single precision. */
static inline float runstables_one_minus_exp_(float h)
{
    const float x = (h < 20.0f ? h : 20.0f) * (1.0f / 32.0f);
    float q = x * ((1.0f - 0.5f * x) + x * x * (1.0f / 6.0f - x * (1.0f / 24.0f)));
    int step;
    for (step = 0; step < 5; ++step) q *= 2.0f - q;
    return q;
}

/* The p-value for t = root * root > 0, or 0 beyond the curves. */
static inline float runstables_tail_(float root, uint32_t n)
{
    float x, length;
    if (n <= RUNSTABLES_ROWS_) {
        x = root * RUNSTABLES_ROW_SCALE_;
        if (x >= RUNSTABLES_ROW_CELLS_) return 0.0f;
        return expf(runstables_spline_(runstables_rows_(n - 1u), x));
    }
    x = (root - RUNSTABLES_LINE_START_) * RUNSTABLES_LINE_SCALE_;
    if (x <= 0.0f) return 1.0f;
    if (x >= RUNSTABLES_LINE_CELLS_) return 0.0f;
    length = RUNSTABLES_CAST_(float, n - RUNSTABLES_ROWS_)
             + runstables_spline_(runstables_line_(0), x);
    return runstables_one_minus_exp_(length * expf(runstables_spline_(runstables_line_(1), x)));
}

/* Sets *p to P(T >= t) for n points; t <= 0 gives 1.
 * Returns RUNSTABLES_UPPER_LIMIT, with *p = RUNSTABLES_MIN_PVALUE, if the p-value is less.
 * Returns RUNSTABLES_BAD_INPUT, with *p = NaN, if t is NaN or n is 0. */
static inline int runstables_pvalue(float t, uint32_t n, float *p)
{
    float tail;
    if (!p) return RUNSTABLES_BAD_INPUT;
    if (n == 0u || runstables_is_nan_(t)) return runstables_refuse_(p);
    /* A quick square root fails at both ends of the floats, where p is constant anyway. */
    tail = t > 0.0f ? runstables_tail_(sqrtf(t > 1e4f ? 1e4f : t < 1e-30f ? 1e-30f : t), n) : 1.0f;
    *p = tail > 1.0f ? 1.0f : tail < RUNSTABLES_MIN_PVALUE ? RUNSTABLES_MIN_PVALUE : tail;
    return tail < RUNSTABLES_FLOOR_ ? RUNSTABLES_UPPER_LIMIT : RUNSTABLES_OK;
}

/* Sets *t to the threshold whose p-value is alpha. It costs 32 lookups, so do it once.
 * Returns RUNSTABLES_BAD_INPUT, with *t = NaN, if n is 0 or alpha is not in
 * [RUNSTABLES_MIN_PVALUE, 1]. */
static inline int runstables_critical_value(float alpha, uint32_t n, float *t)
{
    float low = 0.0f, high = 16.0f; /* in sqrt(t); the curves end before that */
    int step;
    if (!t) return RUNSTABLES_BAD_INPUT;
    if (n == 0u || !runstables_is_finite_(alpha) || alpha < RUNSTABLES_MIN_PVALUE || alpha > 1.0f)
        return runstables_refuse_(t);
    for (step = 0; step < 32; ++step) {
        const float middle = 0.5f * (low + high);
        if (runstables_tail_(middle, n) > alpha) low = middle;
        else high = middle;
    }
    *t = alpha < 1.0f ? high * high : 0.0f;
    return RUNSTABLES_OK;
}

/* T of a stream of residuals. Read the first four fields at any time. */
typedef struct {
    float statistic;      /* T so far; 0 while there has been no run */
    uint32_t start, stop; /* the heaviest run: residuals start to stop - 1, counted from 0 */
    uint32_t n;           /* the number of residuals so far */
    float weight_;        /* of the open run, which began at begin_ and lies on side_ */
    uint32_t begin_;
    int side_;
} runstables_accumulator;

/* Begins a window. An accumulator that is all zeros is in the same state. */
static inline void runstables_reset(runstables_accumulator *a)
{
    a->statistic = a->weight_ = 0.0f;
    a->start = a->stop = a->n = a->begin_ = 0u;
    a->side_ = 0;
}

/* Adds the residual z = (observed - expected) / sigma. Returns RUNSTABLES_BAD_INPUT, and changes
 * nothing, if z is NaN or infinite or if n can count no further. */
static inline int runstables_push(runstables_accumulator *a, float z)
{
    const int side = z > 0.0f ? RUNSTABLES_ABOVE_ : z < 0.0f ? -RUNSTABLES_BELOW_ : 0;
    if (!a || !runstables_is_finite_(z) || a->n == 0xFFFFFFFFu) return RUNSTABLES_BAD_INPUT;
    if (side != a->side_) {
        a->side_ = side;
        a->begin_ = a->n;
        a->weight_ = 0.0f;
    }
    a->n += 1u;
    if (side != 0) {
        a->weight_ += z * z;
        if (a->weight_ > a->statistic || (a->statistic > 0.0f && a->begin_ == a->start)) {
            a->statistic = a->weight_;
            a->start = a->begin_;
            a->stop = a->n;
        }
    }
    return RUNSTABLES_OK;
}

#include "monitor.h"

#endif
