"""How many counts are in each line?"""

import numpy as np

import runstables as rt

# A simulated gamma spectrum.
energy = np.arange(50.0, 1500.0)
shapes = np.exp(-0.5 * ((energy[:, None] - [186, 352, 609, 662, 1173]) / 2) ** 2)
mean = 400 * np.exp(-energy / 500) + 20 + shapes @ [900, 90, 2500, 70, 50]
counts = np.random.default_rng(0).poisson(mean)

found = rt.find_bumps(counts, rt.Spline(150), x=energy, counts=True)
print(found)
found.plot(xlabel="energy (keV)", ylabel="counts").savefig("lines.png")
