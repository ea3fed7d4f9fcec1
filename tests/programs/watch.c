/* Prints the alarms of the exported monitor on the streams, and what it makes of awkward input. */
#include <stdio.h>
#include <string.h>

#include "runstables.h"

struct stream {
    runstables_monitor_options options;
    const uint32_t *values; /* the bits of floats */
    size_t length;
};

#include "streams.h"

/* From another translation unit. */
int device_monitor_init(runstables_monitor *m, const runstables_monitor_options *options);
int device_monitor_push(runstables_monitor *m, float observed, runstables_alarm *alarm);

static float from_bits(uint32_t bits)
{
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

/* The count of samples begins at `first`, and is printed less that. */
static void watch(size_t index, uint64_t first)
{
    runstables_monitor m;
    runstables_alarm alarm;
    size_t i;
    if (device_monitor_init(&m, &streams[index].options) != RUNSTABLES_OK) return;
    m.samples = first;
    for (i = 0; i < streams[index].length; ++i)
        if (device_monitor_push(&m, from_bits(streams[index].values[i]), &alarm) == RUNSTABLES_ALARM)
            printf("%s%u %lu %lu %u %d %ld\n", first ? "late" : "early", (unsigned)index,
                   (unsigned long)(alarm.at - first), (unsigned long)(alarm.start - first),
                   (unsigned)alarm.scale, alarm.side, (long)(alarm.weight * 1e4f));
}

static void awkward(void)
{
    runstables_monitor_options o = streams[0].options;
    runstables_monitor m, before;
    float value;
    int i, status = 0;
    for (o.false_alarm_rate = 1e-2f, i = 0; i < 11; ++i, o.false_alarm_rate *= 0.1f) {
        device_monitor_init(&m, &o);
        printf("threshold %ld\n", (long)(m.scales_[0].threshold * 1e4f));
    }
    before = m;
    printf("infinity %d\n", device_monitor_push(&m, from_bits(0x7F800000u), NULL));
    printf("changed %d\n", memcmp(&m, &before, sizeof m) != 0);
    o.false_alarm_rate = from_bits(0x7FC00000u);
    printf("nan %d\n", device_monitor_init(&m, &o));
    o.false_alarm_rate = 1e-6f;
    o.expected = 1e6f * o.sigma;
    printf("large %d\n", device_monitor_init(&m, &o));
    printf("large %d\n", device_monitor_push(&m, o.expected, NULL));
    o.expected = 0.0f;
    o.memory = 16u;
    device_monitor_init(&m, &o);
    for (i = 0; i < 20; ++i) status = device_monitor_push(&m, 5e5f, NULL);
    printf("large %d\n", status);

    /* A drift of less than a rounding step for each sample is still followed. */
    o.memory = 2000u;
    device_monitor_init(&m, &o);
    for (status = i = 0; i < 200000; ++i) {
        value = 4e4f + (i < 50000 ? 0.0f : 2e-5f * (float)(i - 50000)) + (i % 2 ? 0.4f : -0.4f);
        status |= device_monitor_push(&m, value, NULL);
    }
    printf("drift %d\n", status);
    printf("state %u\n", (unsigned)sizeof m);
}

int main(void)
{
    size_t i;
    for (i = 0; i < sizeof streams / sizeof *streams; ++i) {
        watch(i, 0u);
        watch(i, 0xFFFFFC00u);
    }
    awkward();
    return 0;
}
