"""Is it a bump, or does my noise wander?"""

import numpy as np
from scipy import signal

import runstables as rt

# Simulated noise with no bump, in which each point keeps 70% of the one before.
volts = signal.lfilter([1], [1, -0.7], np.random.default_rng(4).standard_normal(300))

naive = rt.fitted_runs_test(volts, sigma=None, degree=1, rng=0)
print(naive, end="\n\n")
print(rt.fitted_runs_test(volts, sigma=None, degree=1, ar_order=1, rng=0))
naive.plot(ylabel="volts").savefig("wandering.png")
