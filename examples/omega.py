"""The omega meson in CMS's open data: a discovery on a fitted background.

Usage: python examples/omega.py PICTURE

The counts are the masses of 1000 muon pairs of 2011, in bins of 5 MeV. Credit: CMS Open Data, as
selected by cms-opendata-education (CC BY 4.0).
"""

import sys

import numpy as np

import runstables as rt

# fmt: off
COUNTS = [
    16, 21, 16, 19, 23, 21, 17, 22, 22, 12, 24, 14, 13, 15, 20, 20, 9,
    14, 16, 16, 24, 18, 34, 27, 27, 31, 34, 41, 26, 27, 19, 14, 25, 24,
    13, 23, 16, 17, 14, 13, 21, 14, 27, 17, 18, 11, 9, 18, 24, 24,
]
# fmt: on
MASS = np.linspace(0.6525, 0.8975, 50)

if __name__ == "__main__":
    result = rt.counts_runs_test(COUNTS, degree=1, x=MASS, rng=0)
    print(result)
    title = "The omega meson in CMS Open Data (CC BY 4.0)"
    result.plot(xlabel="mass (GeV)", ylabel="muon pairs", title=title).savefig(sys.argv[1])
    print(f"The picture is in {sys.argv[1]}")
