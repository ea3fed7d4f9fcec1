"""Which peaks are in my spectrum?"""

import numpy as np

import runstables as rt

# A simulated Raman spectrum: five bands, one of them faint, on rising fluorescence.
shift = np.linspace(200, 1800, 1200)
bands = 1 / (1 + ((shift[:, None] - [465, 710, 1085, 1130, 1580]) / 9) ** 2)
intensity = np.random.default_rng(0).normal(shift / 80 + bands @ [30, 6, 55, 14, 20])

found = rt.find_peaks(intensity, x=shift)
print(found)
found.plot(xlabel="shift (1/cm)", ylabel="intensity").savefig("peaks.png")
