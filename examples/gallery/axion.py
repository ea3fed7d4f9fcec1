"""Is there an axion's line in my power spectrum?"""

import numpy as np
from scipy import stats

import runstables as rt

# A simulated haloscope: the mean of a million spectra, on a baseline of no known form.
khz = 0.5 * np.arange(3000)
baseline = 1 + 0.02 * np.sin(khz / 170) - 0.03 / (1 + ((khz - 700) / 200) ** 2)
axion = 0.018 * stats.gamma(1.5, scale=2.8).pdf(khz - 820)
power = np.random.default_rng(1).gamma(1e6, baseline * (1 + axion) / 1e6)

result = rt.fitted_runs_test(power, x=khz, background=rt.Savgol(301), averages=1e6, scales="auto")
print(result)
result.plot(xlabel="frequency offset (kHz)", ylabel="power").savefig("axion.png")
