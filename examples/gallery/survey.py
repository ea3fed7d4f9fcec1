"""Which of my 2000 stars flared?"""

import subprocess
import sys

import numpy as np

# A simulated long table: each star has its own times and errors, and four of them flare.
rng = np.random.default_rng(0)
star = rng.integers(0, 2000, 80_000)
time = np.sort(rng.uniform(0, 100, len(star)))
error = rng.uniform(0.5, 2, len(star))
flare = 6 * (star % 500 == 7) * np.exp(-0.5 * ((time - star / 25 - 20) / 4) ** 2)
table = np.column_stack([star, time, rng.normal(50 + flare, error), error])
np.savetxt("stars.csv", table, "%.6g", ",", header="star,time,flux,flux_err", comments="")

command = "runstables survey stars.csv --by star --fit-degree 1 --plot survey.png"
subprocess.run([sys.executable, "-m", *command.split()], check=True)
