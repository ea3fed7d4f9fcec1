/* Tests each series of series.h with the header of a saved table. */
#include <stdio.h>

#include "null.h"
#include "series.h"

int main(void)
{
    size_t i;
    for (i = 0; i < sizeof series / sizeof series[0]; ++i) {
        runstables_result found = {0.0f, 0.0f, 0u, 0u, 0u};
        const int status = runstables_test(series[i], &found);
        printf("%d %.9g %.9g %lu %lu %lu\n", status, (double)found.statistic, (double)found.pvalue,
               (unsigned long)found.start, (unsigned long)found.stop, (unsigned long)found.scale);
    }
    return 0;
}
