/* Prints what the exported header makes of the cases; floats are printed as their bits. */
#include <stdio.h>
#include <string.h>

#include "runstables.h"

struct pair {
    float x;
    uint32_t n;
};

#include "cases.h"

#define COUNT(array) (sizeof(array) / sizeof *(array))

/* From another translation unit. */
int device_pvalue(float t, uint32_t n, float *p);
int device_critical_value(float alpha, uint32_t n, float *t);
int device_push(runstables_accumulator *a, float z);

static unsigned long bits(float value)
{
    uint32_t word;
    memcpy(&word, &value, sizeof word);
    return word;
}

static void report(char letter, int (*function)(float, uint32_t, float *), float x, uint32_t n)
{
    float value = 0.0f;
    const int status = function(x, n, &value);
    printf("%c %lu %d\n", letter, bits(value), status);
}

static float largest_rise(uint32_t n)
{
    float root, p, least = 1.0f, rise = 0.0f;
    for (root = 0.0f; root < 13.0f; root += 0.0007f) {
        runstables_pvalue(root * root, n, &p);
        rise = p / least > rise ? p / least : rise;
        least = p < least ? p : least;
    }
    return rise;
}

int main(void)
{
    runstables_accumulator a, full;
    size_t i;
    for (i = 0; i < COUNT(points); ++i) report('p', device_pvalue, points[i].x, points[i].n);
    for (i = 0; i < COUNT(levels); ++i) report('c', device_critical_value, levels[i].x, levels[i].n);
    for (i = 0; i < 100; ++i) printf("m %lu\n", bits(largest_rise(points[i].n)));

    runstables_reset(&a);
    printf("b %lu %d\n", bits(NAN), device_push(&a, NAN));
    printf("b %lu %d\n", bits(NAN), device_push(&a, -INFINITY));
    for (i = 0; i < COUNT(stream); ++i) {
        device_push(&a, stream[i].x);
        printf("s %lu %lu %lu %lu\n", bits(a.statistic), 0ul + a.start, 0ul + a.stop, 0ul + a.n);
    }
    full = a;
    full.n = 0xFFFFFFFFu;
    printf("b %lu %d\n", bits(NAN), device_push(&full, 1.0f));

    printf("b %lu %d\n", bits(NAN), runstables_pvalue(1.0f, 1u, NULL));
    report('b', runstables_pvalue, NAN, 5u);
    report('b', runstables_pvalue, 5.0f, 0u);
    report('b', runstables_critical_value, 0.5f, 0u);
    report('b', runstables_critical_value, 1.5f, 5u);
    report('b', runstables_critical_value, 1e-13f, 5u);
    return 0;
}
