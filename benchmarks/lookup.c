/* Prints the seconds of one lookup at small n, of one at large n, and of expf plus logf. */
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "runstables.h"

enum { POINTS = 1 << 16, REPEATS = 4, ROUNDS = 200 };

static float t[POINTS];
static uint32_t n[2][POINTS];
static volatile float sink;

static double seconds(int work)
{
    const clock_t start = clock();
    for (int repeat = 0; repeat < REPEATS; ++repeat) {
        for (int i = 0; i < POINTS; ++i) {
            float p;
            if (work < 2) runstables_pvalue(t[i], n[work][i], &p);
            else p = expf(-t[i]) + logf(t[i]);
            sink = p;
        }
    }
    return (double)(clock() - start) / CLOCKS_PER_SEC / REPEATS / POINTS;
}

static double uniform(void) { return (double)rand() / RAND_MAX; }

int main(void)
{
    double best[3] = {1, 1, 1};
    for (int i = 0; i < POINTS; ++i) {
        t[i] = (float)(0.5 + 60 * uniform());
        n[0][i] = (uint32_t)(1 + 39 * uniform());
        n[1][i] = (uint32_t)pow(10, 2 + 7 * uniform());
    }
    for (int round = 0; round < ROUNDS; ++round)
        for (int work = 0; work < 3; ++work) best[work] = fmin(best[work], seconds(work));
    printf("%g %g %g\n", best[0], best[1], best[2]);
    return 0;
}
