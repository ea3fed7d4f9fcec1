/* Uses all of the header, so its size and stack are those that a device pays. */
#include "runstables.h"

int device_pvalue(float t, uint32_t n, float *p) { return runstables_pvalue(t, n, p); }

int device_critical_value(float alpha, uint32_t n, float *t)
{
    return runstables_critical_value(alpha, n, t);
}

void device_reset(runstables_accumulator *a) { runstables_reset(a); }

int device_push(runstables_accumulator *a, float z) { return runstables_push(a, z); }
