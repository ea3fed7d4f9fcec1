"""Can I watch a real sensor without a flood of alarms?"""

import numpy as np
from matplotlib.figure import Figure

import runstables as rt

# A simulated sensor with a drift, heavy tails, and one event at sample 14,000.
stream = np.sin(np.arange(20_000) / 3000) + np.random.default_rng(0).standard_t(4, 20_000)
stream[14_000:14_060] += 4

figure = Figure(figsize=(9, 4.5), layout="constrained")
for axes, half_life in zip(figure.subplots(2, sharex=True), (None, 3000), strict=True):
    monitor = rt.Monitor(1e-6, memory=256, sigma=None, scales="auto", record_half_life=half_life)
    alarms = [alarm.at for alarm in monitor.push(stream)]
    axes.plot(stream, color="grey", lw=0.3)
    axes.plot(alarms, [15] * len(alarms), "v", color="#d55e00")
    axes.set(title=f"record_half_life={half_life}: {len(alarms)} alarms", ylabel="reading")
axes.set_xlabel("sample")
figure.savefig("stream.png")
print(*monitor.cautions, sep="\n")
