"""My noise is not Gaussian. Can my device still tell a bump?"""

import subprocess
import sys
from pathlib import Path

import numpy as np

import runstables as rt

# Simulated blanks, and one measurement with a bump: a drift, and noise with heavy tails.
rng = np.random.default_rng(0)
blanks = np.linspace(20, 22, 64) + rng.standard_t(5, (50_001, 64))
readings = (blanks[-1] + 5 * np.exp(-0.5 * ((np.arange(64) - 40) / 2.5) ** 2)).round(2)

gaussian = rt.fitted_runs_test(readings, sigma=1.3, degree=1)
table = gaussian.tabulate(noise=blanks[:-1])
table.save("sensor.h5")
table.test(readings).plot(ylabel="reading").savefig("blanks_to_c.png")
print(f"if the noise were Gaussian: p = {gaussian.pvalue:.3g}", flush=True)

np.savetxt("readings.dat", readings, "%.2f")
for command in ("test readings.dat --null sensor.h5", "export c --null sensor.h5 --out sensor.h"):
    subprocess.run([sys.executable, "-m", "runstables", *command.split()], check=True)

Path("device.c").write_text(
    """#include <stdio.h>
#include "sensor.h"
int main(void) {
    const float readings[RUNSTABLES_N] = {READINGS};
    runstables_result result;
    if (runstables_test(readings, &result) != RUNSTABLES_OK) return 1;
    printf("from C: p = %.3g\\n", result.pvalue);
}""".replace("READINGS", ", ".join(map(str, readings)))
)
subprocess.run(["cc", "device.c", "-lm", "-o", "device"], check=True)
subprocess.run(["./device"], check=True)
