"""I found nothing. What is excluded?"""

import numpy as np
from scipy import stats

import runstables as rt

# A simulated spectrum of masses, with no resonance.
mass = np.arange(205.0, 1000, 10)
counts = np.random.default_rng(4).poisson(4000 * (mass / 200) ** -4.5)

result = rt.counts_runs_test(counts, x=mass, background=rt.Polynomial(1, log_x=True), rng=0)
found = rt.scan(result, lambda m: stats.norm(0, 0.03 * m), at=np.arange(230, 951, 4))
print(found)
found.plot(xlabel="mass (GeV)", ylabel="signal events").savefig("limits.png")
