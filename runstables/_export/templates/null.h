/* From the readings of one series to the weighted-runs statistic T, its run and its p-value.
 *
 * C99 or C++, single precision, no heap and no mutable globals. Names that end in _ are private.
 */
#ifndef RUNSTABLES_NULL_H_INCLUDED
#define RUNSTABLES_NULL_H_INCLUDED

#include <math.h>
#include <stdint.h>

#define RUNSTABLES_OK 0
#define RUNSTABLES_UPPER_LIMIT 1 /* T lies beyond the table, and the p-value is less */
#define RUNSTABLES_BAD_INPUT 2
#define RUNSTABLES_IMPRECISE 4 /* a reading is too many sigmas for single precision */

/* The readings are the points used, each with its place, its mean and the rest of it that a float
 * cannot hold, one over its sigma, and its row of the fit's orthonormal columns. The curve of a
 * scale is a line of log p through its knots. */
/* BEGIN NUMBERS: `runstables export c --null` defines these. Without that, nothing links. */
#define RUNSTABLES_N 1u
#define RUNSTABLES_USED_ 1u
#define RUNSTABLES_RANK_ 0u
#define RUNSTABLES_SCALES_ 1u
#define RUNSTABLES_COUNTS_ 0
#define RUNSTABLES_ESTIMATE_ 0
#define RUNSTABLES_ABOVE_ 1
#define RUNSTABLES_BELOW_ 0
#define RUNSTABLES_MOST_SIGMAS_ 1.0f
extern const uint32_t runstables_place_[], runstables_size_[], runstables_first_knot_[];
extern const float runstables_mean_[], runstables_rest_[], runstables_weight_[], runstables_columns_[];
extern const float runstables_t_[], runstables_logp_[], runstables_limit_[];
/* END NUMBERS */

#ifdef __cplusplus
#define RUNSTABLES_FLOAT_(value) static_cast<float>(value)
#else
#define RUNSTABLES_FLOAT_(value) ((float)(value))
#endif

/* The relative precision of a float. */
#define RUNSTABLES_EPSILON_ 1.1920929e-7f

typedef struct {
    float statistic;      /* T; 0 if there is no run */
    float pvalue;         /* over all scales */
    uint32_t start, stop; /* the heaviest run: readings start to stop - 1, counted from 0 */
    uint32_t scale;       /* the size of the groups that gave the p-value */
} runstables_result;

/* Whether x is finite. With -ffast-math a compiler takes every float to be, so this reads bits. */
static inline int runstables_is_sound_(float x)
{
    volatile union {
        float value;
        uint32_t bits;
    } word;
    word.value = x;
    if ((word.bits & 0x7FFFFFFFu) >= 0x7F800000u) return 0;
    return !RUNSTABLES_COUNTS_ || (x >= 0.0f && !(floorf(x) < x));
}

/* The i-th reading used, less its mean, in sigmas. */
static inline float runstables_excess_(const float *readings, uint32_t i)
{
    volatile float beyond = readings[runstables_place_[i]] - runstables_mean_[i]; /* not to be reordered */
    return (beyond - runstables_rest_[i]) * runstables_weight_[i];
}

/* The residual of the i-th point used. `fit` is the series' product with each column. */
static inline float runstables_residual_(const float *readings, const float *fit, uint32_t i)
{
    float z = runstables_excess_(readings, i);
    uint32_t j;
    for (j = 0u; j != RUNSTABLES_RANK_; ++j)
        z -= fit[j] * runstables_columns_[i * RUNSTABLES_RANK_ + j];
    return z;
}

/* The heaviest run among groups of `size` points. A group whose sum is within the `rounding` of
 * its terms is zero, and ends a run. */
static inline runstables_result runstables_heaviest_(const float *readings, const float *fit,
                                                     uint32_t size, float rounding)
{
    runstables_result found = {0.0f, 1.0f, 0u, 0u, 0u};
    float weight = 0.0f;
    uint32_t first, i, begin = 0u;
    int open_side = 0;
    for (first = 0u; first < RUNSTABLES_USED_; first = i) {
        float sum = 0.0f, mean = 0.0f, count = 0.0f, zero = 0.0f;
        int side;
        for (i = first; i < RUNSTABLES_USED_ && i - first < size; ++i) {
            sum += runstables_residual_(readings, fit, i);
            mean += runstables_mean_[i];
            count += readings[runstables_place_[i]];
            zero += RUNSTABLES_COUNTS_ ? RUNSTABLES_EPSILON_ * fabsf(sum) : rounding;
        }
        if (RUNSTABLES_COUNTS_) zero += RUNSTABLES_EPSILON_ * (mean < 1.0f ? mean : 1.0f);
        side = sum > zero ? RUNSTABLES_ABOVE_ : sum < -zero ? -RUNSTABLES_BELOW_ : 0;
        if (side != open_side) {
            open_side = side;
            begin = first;
            weight = 0.0f;
        }
        if (side == 0) continue;
        if (!RUNSTABLES_COUNTS_) weight += sum * sum / RUNSTABLES_FLOAT_(i - first);
        else weight += 2.0f * (count > 0.0f ? count * log1pf(sum / mean) - sum : mean);
        if (weight > found.statistic) {
            found.statistic = weight;
            found.start = runstables_place_[begin];
            found.stop = runstables_place_[i - 1u] + 1u;
        }
    }
    found.scale = size;
    return found;
}

/* log p over all scales, of a run of weight t at the k-th. Sets *status beyond the table. */
static inline float runstables_log_pvalue_(float t, uint32_t k, int *status)
{
    uint32_t low = runstables_first_knot_[k], high = runstables_first_knot_[k + 1u] - 1u;
    t *= 0.99999f; /* a tie but for rounding reaches t */
    *status = t > runstables_t_[high] ? RUNSTABLES_UPPER_LIMIT : RUNSTABLES_OK;
    if (*status != RUNSTABLES_OK) return runstables_limit_[k];
    if (t <= 0.0f) return runstables_logp_[low];
    while (high - low > 1u) {
        const uint32_t middle = (low + high) / 2u;
        if (runstables_t_[middle] < t) low = middle;
        else high = middle;
    }
    t = (t - runstables_t_[low]) / (runstables_t_[high] - runstables_t_[low]);
    return runstables_logp_[low] + t * (runstables_logp_[high] - runstables_logp_[low]);
}

/* Tests RUNSTABLES_N readings. Those that the table leaves out are not read.
 * Returns RUNSTABLES_BAD_INPUT, and leaves *result as it was, if a reading is NaN or infinite, is
 * no possible count, or leaves nothing to estimate sigma from. */
static inline int runstables_test(const float *readings, runstables_result *result)
{
    float fit[RUNSTABLES_RANK_ + 1u] = {0.0f}, largest = 0.0f, variance = 1.0f, least = 0.0f;
    float largest_excess = 0.0f, rounding;
    uint32_t i, j;
    int are_whole = 1, status = RUNSTABLES_OK;
    if (!readings || !result) return RUNSTABLES_BAD_INPUT;
    for (i = 0u; i < RUNSTABLES_USED_; ++i) {
        const float y = readings[runstables_place_[i]];
        const float z = runstables_excess_(readings, i);
        if (!runstables_is_sound_(y)) return RUNSTABLES_BAD_INPUT;
        if (floorf(y) < y) are_whole = 0;
        if (fabsf(z) > largest_excess) largest_excess = fabsf(z);
        if (RUNSTABLES_COUNTS_ && y > 0.0f && runstables_mean_[i] <= 0.0f)
            return RUNSTABLES_BAD_INPUT;
        if (fabsf(y * runstables_weight_[i]) > largest) largest = fabsf(y * runstables_weight_[i]);
        for (j = 0u; j != RUNSTABLES_RANK_; ++j)
            fit[j] += z * runstables_columns_[i * RUNSTABLES_RANK_ + j];
    }
    /* A fit's sums lose digits as they grow. Whole readings are exact, and others are rounded. */
    rounding = 2.0f + (RUNSTABLES_RANK_ ? 0.5f * sqrtf(RUNSTABLES_FLOAT_(RUNSTABLES_USED_)) : 0.0f);
    rounding = RUNSTABLES_EPSILON_ * (rounding * largest_excess + (are_whole ? 1e-6f : 1.0f) * largest);
    if (RUNSTABLES_ESTIMATE_) {
        variance = 0.0f;
        for (i = 0u; i < RUNSTABLES_USED_; ++i) {
            const float z = runstables_residual_(readings, fit, i);
            variance += z * z / RUNSTABLES_FLOAT_(RUNSTABLES_USED_ - RUNSTABLES_RANK_);
        }
        if (variance <= rounding * rounding) return RUNSTABLES_BAD_INPUT;
    }
    for (j = 0u; j < RUNSTABLES_SCALES_; ++j) {
        runstables_result found = runstables_heaviest_(readings, fit, runstables_size_[j], rounding);
        int own;
        float logp;
        found.statistic /= variance;
        logp = runstables_log_pvalue_(found.statistic, j, &own);
        if (own != RUNSTABLES_OK) status = own;
        if (j == 0u || logp < least) {
            least = logp;
            found.pvalue = logp < 0.0f ? expf(logp) : 1.0f;
            *result = found;
        }
    }
    if (RUNSTABLES_COUNTS_) largest = sqrtf(largest) * 10.0f; /* sums of counts lose digits sooner */
    return largest > RUNSTABLES_MOST_SIGMAS_ * sqrtf(variance) ? RUNSTABLES_IMPRECISE : status;
}

#endif
