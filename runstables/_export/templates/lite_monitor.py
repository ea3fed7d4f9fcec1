"""The monitor of the exported file. The export replaces the import by the file that it names."""

from runstables._numerics.streams.one_by_one import StreamMonitor, _each, _real


class Alarm:
    """An alarm: at the sample `at`, the run from the sample `start` on reached its threshold."""

    def __init__(self, at: int, start: int, scale: int, side: str, weight: float) -> None:
        self.at = at
        self.start = start
        self.scale = scale
        self.side = side
        self.weight = weight

    def __repr__(self) -> str:
        place = f"at={self.at}, start={self.start}, scale={self.scale}"
        return f"Alarm({place}, side={self.side!r}, weight={self.weight})"


class Monitor(StreamMonitor):
    """Raises alarms at bumps in an endless stream, and `false_alarm_rate` for each sample of noise.

    With `memory` it learns the baseline, and with `sigma=None` the noise too. NaN is a missing
    sample. Bad input raises ValueError and changes nothing.
    """

    def push(
        self, observed: object, expected: object = None, sigma: object = None
    ) -> "list[Alarm]":
        """Take in a number or an iterable of them, and return the new alarms."""
        self._check_given(expected, sigma)
        values = _each(observed, 1)
        means = _each(self._expected if expected is None else expected, len(values))
        sigmas = _each(self._sigma if sigma is None else sigma, len(values))
        if not len(values) == len(means) == len(sigmas):
            raise ValueError("expected and sigma must be numbers, or as many as observed has")
        samples = [
            (_real("observed", values[i]), _real("expected", means[i]), _real("sigma", sigmas[i]))
            for i in range(len(values))
        ]
        for sample in samples:
            self._check(*sample)
        alarms = []
        for sample in samples:
            run = self._advance(*sample)
            if run is not None:
                side = "above" if run.side > 0 else "below"
                alarms.append(Alarm(self._samples - 1, run.start, run.size, side, run.weight))
        return alarms
