"""Is this bump a discovery?"""

import numpy as np

import runstables as rt

# The masses of 1000 muon pairs: CMS Open Data, as selected by cms-opendata-education (CC BY 4.0).
counts = [16, 21, 16, 19, 23, 21, 17, 22, 22, 12, 24, 14, 13, 15, 20, 20, 9]
counts += [14, 16, 16, 24, 18, 34, 27, 27, 31, 34, 41, 26, 27, 19, 14, 25, 24]
counts += [13, 23, 16, 17, 14, 13, 21, 14, 27, 17, 18, 11, 9, 18, 24, 24]
mass = np.linspace(0.6525, 0.8975, 50)

result = rt.counts_runs_test(counts, degree=1, x=mass, rng=0)
print(result)
result.plot(xlabel="mass (GeV)", ylabel="muon pairs").savefig("discovery.png")
