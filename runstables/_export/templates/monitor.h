/* A monitor for a stream with no end. The manual's page on the method defines it. */

#define RUNSTABLES_GREATER 0
#define RUNSTABLES_LESS 1
#define RUNSTABLES_TWO_SIDED 2

#define RUNSTABLES_MAX_SCALES 5

/* Beyond a baseline of this many sigmas, rounding is no longer small beside the noise. */
#define RUNSTABLES_MAX_BASELINE 1e5f

/* No number may be larger than this, nor a sigma smaller than its inverse, or squares overflow. */
#define RUNSTABLES_LARGEST_ 1e15f

/* Zeros are the defaults, but for the rate and sigma. */
typedef struct {
    float false_alarm_rate; /* for each sample of noise, from 1e-12 to 0.1 */
    float expected;         /* the baseline; 0 with a memory */
    float sigma;            /* the noise; 0 learns it, and needs a memory. Counts ignore it. */
    uint32_t memory;        /* learn the baseline from about so many samples, 16 to 1e6; or 0 */
    int counts;             /* whether the samples are Poisson counts */
    int alternative;        /* RUNSTABLES_GREATER, RUNSTABLES_LESS or RUNSTABLES_TWO_SIDED */
    uint16_t scales[RUNSTABLES_MAX_SCALES]; /* rising sizes of groups, then zeros; none means 1 */
    float record_half_life; /* a run must beat a record that halves in so many samples, 1 to 1e6; or 0 */
} runstables_monitor_options;

/* Samples count from 0, missing ones included. */
typedef struct {
    uint64_t at, start; /* the sample that raised the alarm, and the first of its run */
    uint32_t scale;
    int side; /* 1 above the baseline, -1 below it */
    float weight;
} runstables_alarm;

/* At one scale: the group that is being filled, and the open run. */
typedef struct {
    uint16_t size, filled;
    uint32_t first, start; /* the low bits of the samples that began the group and the run */
    float excess;          /* the sum of the residuals; for counts, of count - upper */
    float upper, lift;     /* excesses of counts are judged against upper, deficits less lift; for
                            * other samples, upper is the sum of the errors */
    float weight;          /* negative below the baseline */
    float threshold;
    float run_size, record; /* the former has the sign of its side */
} runstables_scale_;

/* The whole state. It holds no pointer, so it may be copied or stored. */
typedef struct {
    uint64_t samples; /* so far */
    runstables_scale_ scales_[RUNSTABLES_MAX_SCALES];
    float level_, residue_; /* the baseline is their sum, which keeps small steps from being lost */
    float slope_;
    float noise_; /* sigma, or the variance if that is learnt */
    float last_;
    float fading_; /* of a record's logarithm, for each sample; 0 without the rule */
    uint32_t memory_, seen_;
    unsigned count_ : 3, counts_ : 1, above_ : 1, below_ : 1, learns_sigma_ : 1, raised_ : 1;
    unsigned repeats_ : 2; /* raised_ lasts for as long as any run is at its threshold */
} runstables_monitor;

static inline float runstables_max_(float a, float b) { return a > b ? a : b; }

static inline float runstables_clip_(float x, float limit)
{
    return x > limit ? limit : x < -limit ? -limit : x;
}

static inline int runstables_is_within_(float x, float least)
{
    return runstables_is_finite_(x) && x >= least && x <= RUNSTABLES_LARGEST_;
}

/* The weight that runs on one side of Gaussian noise reach at this rate for each sample. */
static inline float runstables_threshold_(float rate)
{
    float low = 0.0f, high = 128.0f;
    int step;
    for (step = 0; step < 28; ++step) {
        const float t = 0.5f * (low + high), root = sqrtf(0.125f * t);
        if (expf(-0.375f * t) * (1.0f + erff(root)) + 2.0f * erfcf(2.0f * root) > 12.0f * rate)
            low = t;
        else high = t;
    }
    return high;
}

/* Returns RUNSTABLES_BAD_INPUT, and changes nothing, if an option is out of range or a scale would
 * raise an alarm in more than every tenth group. Returns RUNSTABLES_IMPRECISE, as each push will,
 * if the baseline is more than RUNSTABLES_MAX_BASELINE sigmas. */
static inline int runstables_monitor_init(runstables_monitor *m, const runstables_monitor_options *o)
{
    runstables_monitor made;
    unsigned char *byte = RUNSTABLES_CAST_(unsigned char *, RUNSTABLES_CAST_(void *, &made));
    unsigned i, count = 1u;
    float sigma;
    if (!m || !o || !runstables_is_within_(o->false_alarm_rate, 0.999e-12f) || o->alternative < 0
        || o->alternative > 2 || !runstables_is_within_(o->expected, o->counts ? 0.0f : -1e15f)
        || !runstables_is_within_(o->sigma, 0.0f))
        return RUNSTABLES_BAD_INPUT;
    if (!runstables_is_within_(o->record_half_life, 0.0f) || o->record_half_life > 1e6f
        || (o->record_half_life > 0.0f && o->record_half_life < 1.0f))
        return RUNSTABLES_BAD_INPUT;
    if (o->memory && (o->memory < 16u || o->memory > 1000000u || o->expected != 0.0f))
        return RUNSTABLES_BAD_INPUT;
    if (!o->counts && o->sigma < 1.0f / RUNSTABLES_LARGEST_ && (o->sigma > 0.0f || !o->memory))
        return RUNSTABLES_BAD_INPUT;
    for (i = 1u; i < RUNSTABLES_MAX_SCALES; ++i) {
        if (!o->scales[i]) continue;
        if (!o->scales[i - 1u] || o->scales[i] <= o->scales[i - 1u]) return RUNSTABLES_BAD_INPUT;
        count = i + 1u;
    }
    for (i = 0u; i < sizeof made; ++i) byte[i] = 0u;
    for (i = 0u; i < count; ++i) {
        /* The finest scale has half of the false alarms, and the others share the rest. */
        const unsigned parts = count == 1u ? 1u : i ? 2u * (count - 1u) : 2u;
        float rate;
        made.scales_[i].size = o->scales[i];
        if (!o->scales[i]) made.scales_[i].size = 1u;
        rate = o->false_alarm_rate * RUNSTABLES_CAST_(float, made.scales_[i].size)
               / RUNSTABLES_CAST_(float, parts);
        if (rate > 0.1000001f) return RUNSTABLES_BAD_INPUT;
        made.scales_[i].threshold =
            runstables_threshold_(o->alternative == RUNSTABLES_TWO_SIDED ? 0.5f * rate : rate);
    }
    made.count_ = count & 7u;
    made.counts_ = o->counts != 0;
    made.above_ = o->alternative != RUNSTABLES_LESS;
    made.below_ = o->alternative != RUNSTABLES_GREATER;
    made.learns_sigma_ = !o->counts && o->sigma == 0.0f;
    made.level_ = o->expected;
    made.noise_ = o->sigma;
    made.memory_ = o->memory;
    if (o->record_half_life > 0.0f) made.fading_ = 0.69314718f / o->record_half_life;
    *m = made;
    sigma = o->counts ? sqrtf(o->expected) : o->sigma;
    return fabsf(o->expected) > RUNSTABLES_MAX_BASELINE * sigma ? RUNSTABLES_IMPRECISE : RUNSTABLES_OK;
}

/* Brown's double exponential smoothing. An error beyond `limit` is clipped, unless that is 0. */
static inline void runstables_learn_(runstables_monitor *m, float observed, float error, float limit)
{
    const float step = 1.0f / RUNSTABLES_CAST_(float, m->memory_);
    volatile float level, taken; /* so that no compiler simplifies the residue away */
    float k, line, change;
    if (m->learns_sigma_) { /* a stuck sensor teaches nothing about its noise */
        if (!m->seen_ || observed != m->last_) m->repeats_ = 0u;
        else if (m->repeats_ < 3u) ++m->repeats_;
        m->last_ = observed;
        if (m->repeats_ == 3u) return;
    }
    if (m->seen_ < 4u * m->memory_ + 2u) ++m->seen_; /* from there on the gains are constant */
    if (m->seen_ == 1u) {
        m->level_ = observed;
        return;
    }
    if (m->seen_ > m->memory_ && limit > 0.0f) error = runstables_clip_(error, limit);
    /* At first the gains are those of a straight line through all samples so far. */
    k = RUNSTABLES_CAST_(float, m->seen_);
    line = 2.0f / (k * (k + 1.0f));
    change = m->residue_ + m->slope_
             + runstables_max_(step * (2.0f - step), line * (2.0f * k - 1.0f)) * error;
    level = m->level_ + change;
    taken = level - m->level_;
    m->residue_ = change - taken;
    m->level_ = level;
    m->slope_ += runstables_max_(step * step, 3.0f * line) * error;
    if (m->learns_sigma_ && m->seen_ > 2u) m->noise_ += (error * error - m->noise_) / (k - 2.0f);
}

/* Of the count mean + excess. */
static inline float runstables_deviance_(float excess, float mean)
{
    /* Rounding must not take the count to 0. */
    const float ratio = runstables_max_(excess / mean, -0.9999999f);
    return runstables_max_(2.0f * ((mean + excess) * log1pf(ratio) - excess), 0.0f);
}

/* The record fades, and takes the size of a run that ends. `weight` is that of the group. */
static inline void runstables_keep_record_(const runstables_monitor *m, runstables_scale_ *s,
                                           float weight)
{
    const float size = RUNSTABLES_CAST_(float, s->size);
    float side = weight, added = fabsf(weight);
    if (!m->counts_) { /* a group that is not judged has the side of its errors */
        side = s->excess != 0.0f ? s->excess : s->upper;
        if (!(side > 0.0f ? m->above_ : m->below_)) side = 0.0f;
        added = s->upper * s->upper / size;
    }
    s->record -= s->record * runstables_one_minus_exp_(m->fading_ * size);
    if (side == 0.0f || (side > 0.0f) != (s->run_size > 0.0f)) {
        s->record = runstables_max_(s->record, fabsf(s->run_size));
        s->run_size = 0.0f;
    }
    if (side != 0.0f) s->run_size = runstables_clip_(s->run_size + (side > 0.0f ? added : -added), 1e37f);
}

/* The group joins the run, ends it, or begins another. A sum that is within the rounding of its
 * `terms`, whose size is in sigmas, is zero. A learnt baseline is never met exactly. */
static inline void runstables_close_group_(const runstables_monitor *m, runstables_scale_ *s,
                                           float terms)
{
    float weight = 0.0f;
    if (!m->counts_) {
        const float rounding = 2.4e-7f * terms * RUNSTABLES_CAST_(float, s->size);
        if (!m->memory_ && fabsf(s->excess) <= rounding && fabsf(s->excess) <= 1e-2f)
            s->excess = s->upper = 0.0f;
        if (s->excess > 0.0f ? m->above_ : m->below_)
            weight = s->excess * fabsf(s->excess) / RUNSTABLES_CAST_(float, s->size);
    } else { /* Moved so, counts have fewer heavy runs than Gaussian noise. */
        const float above = s->excess - 0.05f, below = s->excess + s->lift + 1.0f / 3.0f;
        if (m->above_ && above > 0.0f) weight = runstables_deviance_(above, s->upper);
        else if (m->below_ && below < 0.0f) weight = -runstables_deviance_(below, s->upper - s->lift);
    }
    if (m->memory_ && !m->learns_sigma_) { /* for the noise of the forecast */
        const float shrink = 1.0f - 0.5f / RUNSTABLES_CAST_(float, m->memory_);
        weight *= shrink * shrink * shrink * shrink;
    }
    if (m->fading_ > 0.0f) runstables_keep_record_(m, s, weight);
    if (weight * s->weight <= 0.0f) {
        s->start = s->first;
        s->weight = 0.0f;
    }
    s->weight = runstables_clip_(s->weight + weight, 1e30f);
    s->filled = 0u;
    s->excess = s->upper = s->lift = 0.0f;
}

/* Adds one sample to every scale. Returns the finest whose run raises an alarm, if any does. */
static inline const runstables_scale_ *runstables_follow_(runstables_monitor *m, float excess,
                                                          float upper, float lift, float terms)
{
    const runstables_scale_ *heavy = 0;
    unsigned i = m->count_, goes_on = 0u;
    while (i--) {
        runstables_scale_ *s = &m->scales_[i];
        if (!s->filled) s->first = RUNSTABLES_CAST_(uint32_t, m->samples);
        s->excess += excess;
        s->upper += upper;
        s->lift += lift;
        if (++s->filled == s->size) runstables_close_group_(m, s, terms);
        if (fabsf(s->weight) < s->threshold) continue;
        goes_on = m->raised_;
        if (!goes_on && (m->fading_ <= 0.0f || fabsf(s->run_size) > s->record)) heavy = s;
    }
    m->raised_ = goes_on || heavy;
    return heavy;
}

/* As runstables_monitor_push, with an expectation and a sigma for this sample alone. What the
 * monitor learns is ignored, as is the sigma of counts. */
static inline int runstables_monitor_push_against(runstables_monitor *m, float observed,
                                                  float expected, float sigma, runstables_alarm *alarm)
{
    const runstables_scale_ *heavy;
    float error, upper, lift = 0.0f, known_error;
    int is_judged = 1, status = RUNSTABLES_OK;
    if (!m || !m->count_) return RUNSTABLES_BAD_INPUT;
    if (m->memory_) expected = 1.0f;
    if (m->counts_ || m->learns_sigma_) sigma = 1.0f;
    if (runstables_is_nan_(observed) || runstables_is_nan_(expected) || runstables_is_nan_(sigma)) {
        ++m->samples;
        return RUNSTABLES_OK;
    }
    if (!runstables_is_within_(observed, m->counts_ ? 0.0f : -RUNSTABLES_LARGEST_)
        || !runstables_is_within_(expected, m->counts_ ? 1e-15f : -RUNSTABLES_LARGEST_)
        || !runstables_is_within_(sigma, 1.0f / RUNSTABLES_LARGEST_)
        || (m->counts_ && observed != floorf(observed)))
        return RUNSTABLES_BAD_INPUT;

    error = observed - expected;
    upper = expected;
    if (m->memory_) {
        volatile float beyond = observed - m->level_; /* exact, and not to be reordered */
        error = beyond - (m->residue_ + m->slope_);
        expected = m->level_ + m->slope_;
        upper = runstables_max_(expected, 5.0f / RUNSTABLES_CAST_(float, m->memory_));
        lift = upper - runstables_max_(expected, 0.0f);
        if (m->learns_sigma_) sigma = sqrtf(m->noise_);
        is_judged = m->seen_ >= m->memory_ && sigma > 0.0f;
    }
    known_error = m->counts_ || (m->memory_ && m->seen_ < 2u) ? 0.0f : error; /* a line needs two */
    if (m->counts_) sigma = sqrtf(upper);
    if (m->memory_) runstables_learn_(m, observed, error, 4.0f * sigma + (m->counts_ ? 2.0f : 0.0f));
    if (is_judged && fabsf(expected) > RUNSTABLES_MAX_BASELINE * sigma) {
        status = RUNSTABLES_IMPRECISE;
        is_judged = 0;
    }
    if (!is_judged) heavy = runstables_follow_(m, 0.0f, known_error, 0.0f, 0.0f);
    else if (m->counts_) heavy = runstables_follow_(m, observed - upper, upper, lift, 0.0f);
    else
        heavy = runstables_follow_(m, runstables_clip_(error / sigma, 1e9f), known_error, 0.0f,
                                   4.0f + fabsf(expected) / sigma);

    if (heavy) {
        status = RUNSTABLES_ALARM;
        if (alarm) {
            alarm->at = m->samples;
            alarm->start = m->samples - RUNSTABLES_CAST_(uint32_t, m->samples - heavy->start);
            alarm->scale = heavy->size;
            alarm->side = heavy->weight > 0.0f ? 1 : -1;
            alarm->weight = fabsf(heavy->weight);
        }
    }
    ++m->samples;
    return status;
}

/* Takes in one sample; NaN is a missing one. Returns RUNSTABLES_ALARM, and fills in *alarm unless
 * that is null, when some scale's run reaches its threshold while none was there.
 * Returns RUNSTABLES_IMPRECISE if the baseline is more than RUNSTABLES_MAX_BASELINE sigmas: the
 * sample was then not judged, so subtract an offset before it becomes a float.
 * Returns RUNSTABLES_BAD_INPUT, and changes nothing, for infinity or a count that is none. */
static inline int runstables_monitor_push(runstables_monitor *m, float observed, runstables_alarm *alarm)
{
    if (!m) return RUNSTABLES_BAD_INPUT;
    return runstables_monitor_push_against(m, observed, m->level_, m->noise_, alarm);
}
