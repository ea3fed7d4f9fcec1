/* Uses only the monitor, so its size is what a device pays for that. */
#include "runstables.h"

int device_monitor_init(runstables_monitor *m, const runstables_monitor_options *options)
{
    return runstables_monitor_init(m, options);
}

int device_monitor_push(runstables_monitor *m, float observed, runstables_alarm *alarm)
{
    return runstables_monitor_push(m, observed, alarm);
}
