"""The monitor, one sample at a time. docs/method.md defines it.

`runstables export python` copies this file, so it keeps to what MicroPython has.
"""

from math import exp, log, sqrt

# A count is lowered by the first where excesses are sought, and raised by the second for deficits.
# Heavy runs of counts then come less often than those of Gaussian noise.
EXCESS_MOVE = 1 / 20
DEFICIT_MOVE = 1 / 3

# An error is clipped at so many sigmas, plus so many counts, or a burst drags the baseline along.
CLIP_SIGMAS = 4.0
CLIP_COUNTS = 2.0

# Excesses are judged against at least this many counts in a memory. Less cannot be learnt.
FEWEST_COUNTS = 5.0

# A variance is learnt over this many memories.
VARIANCE_MEMORIES = 4

# A sensor that has repeated its value this often is stuck, and teaches nothing about its noise.
STUCK_REPEATS = 3

# With less memory than the first, the rate of false alarms does not hold.
LEAST_MEMORY = 16
MOST_MEMORY = 10**6

# No number may be larger than this, nor a sigma smaller than its inverse, or squares overflow.
LARGEST = 1e100

# Of the record rule, in samples.
MOST_HALF_LIFE = 10**12

# A scale's groups may raise alarms at this rate at most. Only every fourth begins a run at all.
_HIGHEST_RATE = 0.1

# A group's sum is zero if it is below the first fraction of its terms, and below the second number
# of sigmas. The terms are as large as the expectation, plus a few sigmas.
ROUNDING = 2.0**-48
NEGLIGIBLE = 1e-6
_FEW_SIGMAS = 4.0

# The monitor checks itself by counting the runs whose weight lies between these two. Noise makes
# one in a thousand groups, and a true bump mostly goes on beyond.
FAINT = 13.0
STRONG = 30.0

_AUTO_SCALES = (1, 4, 16, 64, 256)

_SIDES = {"greater": (True, False), "less": (False, True), "two-sided": (True, True)}


def rate_at(t: float) -> float:
    """How often, for each sample, runs on one side of Gaussian noise reach the weight t."""
    from math import erf, erfc

    # The sum over lengths l of 2**-(l + 2) P(chi2_l >= t), in closed form.
    return (exp(-0.375 * t) * (1 + erf(sqrt(t / 8))) + 2 * erfc(sqrt(t / 2))) / 12


def is_rounding(total: float, size: int, expected: float, sigma: float) -> bool:
    """Whether a sum of `size` residuals, which is below NEGLIGIBLE, is zero but for rounding."""
    return abs(total) <= ROUNDING * size * (_FEW_SIGMAS + abs(expected) / sigma)


def threshold_for(rate: float) -> float:
    """The weight that runs on one side of Gaussian noise reach at this rate for each sample."""
    low = 0.0
    high = 2000.0
    for _ in range(60):
        t = (low + high) / 2
        if rate_at(t) > rate:
            low = t
        else:
            high = t
    return high


def _real(name: str, value: object) -> float:
    try:
        if not isinstance(value, (str, bytes, bool)):
            return float(value)  # type: ignore[arg-type]
    except (TypeError, OverflowError):
        pass
    raise ValueError(f"{name} must be a number, not {value!r}")


def _whole(name: str, value: object, least: int, most: int) -> int:
    number = _real(name, value)
    if not least <= number <= most or number != int(number):
        raise ValueError(f"{name} must be a whole number from {least} to {most}, not {value!r}")
    return int(number)


def _group_rates(sizes: "list[int]", rate: float) -> "list[float]":
    """The false alarms allowed for each group, by scale. The finest scale has half of all."""
    shares = [1.0] if len(sizes) == 1 else [0.5] + [0.5 / (len(sizes) - 1)] * (len(sizes) - 1)
    return [sizes[i] * shares[i] * rate for i in range(len(sizes))]


def _sizes(scales: object, rate: float, memory: "int | None") -> "list[int]":
    if isinstance(scales, str):
        if scales != "auto":
            raise ValueError(f'scales must be "auto" or a list of group sizes, not {scales!r}')
        sizes = [size for size in _AUTO_SCALES if memory is None or 4 * size <= memory]
        while len(sizes) > 1 and _group_rates(sizes, rate)[-1] > _HIGHEST_RATE:
            sizes.pop()
    else:
        given = _each(1 if scales is None else scales, 1)
        sizes = sorted([_whole("each of scales", size, 1, 10**9) for size in given])
    if not sizes or len(set(sizes)) < len(sizes):
        raise ValueError("scales must hold at least one group size, and none twice")
    if max(_group_rates(sizes, rate)) > _HIGHEST_RATE:
        raise ValueError(
            f"false_alarm_rate = {rate} asks for an alarm in more than every tenth group of "
            f"{sizes[-1]}; lower it, or leave out that scale"
        )
    return sizes


def _each(values: object, count: int) -> "list[object]":
    """The items of an iterable, or `count` times anything else."""
    try:
        return [values] * count if isinstance(values, str) else list(values)  # type: ignore[call-overload]
    except TypeError:
        return [values] * count


def _deviance(count: float, mean: float) -> float:
    return max(2 * (count * log(count / mean) - (count - mean)), 0.0)


class ScaleState:
    """The state of one scale: the group being filled, and the run that the last one belongs to."""

    errors = 0.0  # under the record rule: the group's sum of them, in the units of the data
    faint_runs = 0  # so far, with a weight from FAINT to STRONG

    def __init__(
        self, size: int, threshold: float, alternative: str, counts: bool, damping: float
    ) -> None:
        self.size = size
        self.threshold = threshold
        self.seeks_above, self.seeks_below = _SIDES[alternative]
        self.counts = counts
        self.factor = damping if counts else damping / size  # of a group's weight
        self.filled = 0
        self.first = 0  # the sample that began the group
        self.total = 0.0  # of its residuals or counts
        self.upper = 0.0  # for counts, what an excess is judged against,
        self.lower = 0.0  # and what a deficit is
        self.side = 0  # of the run: 1, -1, or 0 if there is none
        self.start = 0
        self.weight = 0.0

    @property
    def least_weight(self) -> float:
        """The weight below which no run raises an alarm."""
        return self.threshold

    def skip(self, groups: int) -> None:
        """Pass over so many groups that matter to nothing. The first of them ends the run."""
        self.side = 0
        self.weight = 0.0

    def close_group(self) -> None:
        """Take in the completed group, which joins the run, ends it, or begins another."""
        total = self.total
        side = 0
        weight = 0.0
        if not self.counts:
            side = self.seeks_above if total > 0 else -self.seeks_below if total < 0 else 0
            weight = total * total
        elif self.seeks_above and total - EXCESS_MOVE > self.upper:
            side = 1
            weight = _deviance(total - EXCESS_MOVE, self.upper)
        elif self.seeks_below and total + DEFICIT_MOVE < self.lower:
            side = -1
            weight = _deviance(total + DEFICIT_MOVE, self.lower)
        if side != self.side:
            self.side = side
            self.start = self.first
            self.weight = 0.0
        if side:
            before = self.weight
            self.weight = after = before + weight * self.factor
            if after >= FAINT:
                self.faint_runs += (after < STRONG) - (FAINT <= before < STRONG)
        self.filled = 0
        self.total = self.upper = self.lower = 0.0


class RecordState(ScaleState):
    """A scale's state under the record rule.

    `threshold` is infinite while the run is below the record.

    The record fades by the number of groups since it was set, so that it need not be followed.
    """

    def __init__(self, plain: ScaleState, alternative: str, half_life: float) -> None:
        super().__init__(plain.size, plain.threshold, alternative, plain.counts, 1.0)
        self.factor = plain.factor
        self._least_weight = plain.threshold
        self.fading = log(2) * plain.size / half_life  # of the record's logarithm, for each group
        self.run_size = 0.0
        self._size_side = 0  # as `side`, but also while no sample is judged
        self._record = 0.0
        self._age = 0

    @property
    def least_weight(self) -> float:
        return self._least_weight

    def _faded(self) -> float:
        return self._record * exp(-self.fading * self._age)

    def _end_run(self) -> None:
        if self.run_size > self._faded():
            self._record = self.run_size
            self._age = 0
        self.run_size = 0.0

    def skip(self, groups: int) -> None:
        super().skip(groups)
        self._size_side = 0
        self._age += 1
        self._end_run()
        self._age += groups - 1

    def close_group(self) -> None:
        total = self.total or self.errors
        super().close_group()
        side = self.side
        if not self.counts:
            side = self.seeks_above if total > 0 else -self.seeks_below if total < 0 else 0
        self._age += 1
        if side != self._size_side:
            self._size_side = side
            self._end_run()
        if self.counts:
            self.run_size = self.weight
        elif side:
            self.run_size += self.errors * self.errors / self.size
        self.errors = 0.0
        self.threshold = self._least_weight if self.run_size > self._faded() else float("inf")


class Baseline:
    """Double exponential smoothing, and if `learns_sigma`, the variance about it.

    See R. G. Brown, Smoothing, Forecasting and Prediction of Discrete Time Series (1963).
    """

    def __init__(self, memory: int, counts: bool, learns_sigma: bool) -> None:
        self.memory = memory
        self.theta = 1 - 1 / memory
        self.counts = counts
        self.learns_sigma = learns_sigma
        self.floor = FEWEST_COUNTS / memory
        self.seen = 0
        self.level = 0.0
        self.forecast = 0.0  # of the next sample: the level plus the slope
        self.variance = 0.0
        self.last = 0.0
        self.repeats = 0

    def _clipped(self, error: float, sigma: float) -> float:
        if self.counts:
            limit = CLIP_SIGMAS * sqrt(max(self.forecast, self.floor)) + CLIP_COUNTS
        else:
            limit = CLIP_SIGMAS * sigma
        if -limit <= error <= limit or not limit or self.seen <= self.memory:
            return error
        return limit if error > 0 else -limit

    def learn(self, value: float, sigma: float) -> None:
        """Take in one sample, whose noise is `sigma`."""
        if self.learns_sigma:
            self.repeats = self.repeats + 1 if self.seen and value == self.last else 0
            self.last = value
            if self.repeats >= STUCK_REPEATS:
                return
        self.seen += 1
        k = self.seen
        if k == 1:
            self.level = self.forecast = value
            return
        theta = self.theta
        error = self._clipped(value - self.forecast, sigma)
        if k > 3 * self.memory and error == value - self.forecast:
            # The same as below, in the order of arithmetic that a filter of arrays has.
            self.forecast = -(self.level - 2 * value + 2 * theta * error)
            self.level = value - theta * theta * error
        else:
            # At first the gains are those of a straight line through all samples so far.
            slope = self.forecast - self.level
            slope += max((1 - theta) ** 2, 6 / (k * (k + 1))) * error
            gain = max(1 - theta * theta, 2 * (2 * k - 1) / (k * (k + 1)))
            self.level = self.forecast + gain * error
            self.forecast = self.level + slope
        if self.learns_sigma and k > 2:
            span = VARIANCE_MEMORIES * self.memory
            gain = 1 / (span if span < k - 2 else k - 2)
            self.variance = (1 - gain) * self.variance + gain * (error * error)


class StreamMonitor:
    """The state of a monitor, with its checks and its step for one sample."""

    def __init__(
        self,
        false_alarm_rate: float,
        *,
        expected: float = 0.0,
        sigma: "float | None" = 1.0,
        counts: bool = False,
        memory: "int | None" = None,
        scales: object = None,
        alternative: str = "greater",
        record_half_life: "float | None" = None,
    ) -> None:
        rate = _real("false_alarm_rate", false_alarm_rate)
        if not 1 / LARGEST <= rate <= _HIGHEST_RATE:
            raise ValueError(f"false_alarm_rate must lie between 1e-100 and 0.1, not {rate}")
        if not (isinstance(alternative, str) and alternative in _SIDES):
            raise ValueError(f"alternative must be greater, less or two-sided, not {alternative!r}")
        self._counts = bool(counts)
        self._expected = _real("expected", expected)
        self._sigma = 1.0 if sigma is None else _real("sigma", sigma)
        if counts and self._sigma != 1:
            raise ValueError("counts take no sigma: the spread of a count follows from its mean")
        learns_sigma = sigma is None and not counts
        self._baseline = None
        damping = 1.0
        if memory is not None:
            memory = _whole("memory", memory, LEAST_MEMORY, MOST_MEMORY)
            self._baseline = Baseline(memory, self._counts, learns_sigma)
            # The forecast has noise of its own, which a learnt variance includes already.
            damping = 1.0 if learns_sigma else ((1 + self._baseline.theta) / 2) ** 4
        elif learns_sigma:
            raise ValueError("sigma=None learns sigma, which needs a memory")
        self._check_given(self._expected or None, None)
        # Counts without a memory may get their expectation with each sample instead.
        first = self._expected or 1.0
        if first != first or self._sigma != self._sigma:
            raise ValueError("expected and sigma must be numbers, not NaN")
        self._check(0.0, first, self._sigma)

        sizes = _sizes(scales, rate, memory)
        sides = 2 if alternative == "two-sided" else 1
        rates = _group_rates(sizes, rate)
        self._runs = [
            ScaleState(
                sizes[i], threshold_for(rates[i] / sides), alternative, self._counts, damping
            )
            for i in range(len(sizes))
        ]
        if record_half_life is not None:
            half_life = _real("record_half_life", record_half_life)
            if not 1 <= half_life <= MOST_HALF_LIFE:
                raise ValueError(f"record_half_life must be 1 to 1e12 samples, not {half_life}")
            self._runs = [RecordState(run, alternative, half_life) for run in self._runs]
        self._is_raised = False
        self._samples = 0
        self._has_records = record_half_life is not None
        self._begin_examining()

    def _begin_examining(self) -> None:
        """Do not gather residuals for cautions. The package's monitor overrides this, and does."""
        self._unexamined: "list[object] | None" = None  # noqa: UP037

    @property
    def samples(self) -> int:
        """The number of samples so far, missing ones included."""
        return self._samples

    @property
    def thresholds(self) -> "dict[int, float]":
        """For each scale, the weight at which its run raises an alarm."""
        return {run.size: run.least_weight for run in self._runs}

    def _check_given(self, expected: object, sigma: object) -> None:
        if expected is not None and self._baseline is not None:
            raise ValueError("give expected or memory, not both: a memory learns the expectation")
        if sigma is not None and (self._counts or (self._baseline and self._baseline.learns_sigma)):
            raise ValueError(
                "this monitor takes no sigma: it follows from the counts, or is learnt"
            )

    def _check(self, observed: float, expected: float, sigma: float) -> None:
        """Refuse a sample that is no data. NaN passes, as a missing sample."""
        if abs(observed) > LARGEST or abs(expected) > LARGEST:
            raise ValueError(f"observed is {observed} and expected {expected}; they must be finite")
        if sigma < 1 / LARGEST or sigma > LARGEST:
            raise ValueError(f"sigma is {sigma}; it must be positive and finite")
        if self._counts and (observed < 0 or observed % 1 > 0):
            raise ValueError(f"observed is {observed}; a count is a whole number, and not negative")
        if self._counts and self._baseline is None and expected < 1 / LARGEST:
            raise ValueError(f"expected is {expected}; counts need a positive one, or a memory")

    def _advance(self, observed: float, expected: float, sigma: float) -> "ScaleState | None":
        """Take in one checked sample. Returns the run that raises an alarm, if any."""
        at = self._samples
        self._samples = at + 1
        if observed != observed or expected != expected or sigma != sigma:
            return None
        error = observed - expected
        upper = expected
        is_judged = True
        baseline = self._baseline
        if baseline is not None:
            expected = baseline.forecast
            error = observed - expected if baseline.seen >= 2 else 0.0  # a line needs two samples
            upper = expected if expected > baseline.floor else baseline.floor
            expected = expected if expected > 0 else 0.0
            sigma = sqrt(baseline.variance) if baseline.learns_sigma else sigma
            is_judged = baseline.seen >= baseline.memory and sigma > 0
            baseline.learn(observed, sigma)
        counts = self._counts
        if is_judged:
            value = observed if counts else error / sigma
            if self._unexamined is not None:
                self._unexamined.append((value, expected) if counts else value)
        else:
            value = expected = upper = 0.0
        if self._has_records and not counts:
            for run in self._runs:
                run.errors += error
        heavy = None
        for run in self._runs:
            filled = run.filled
            if not filled:
                run.first = at
            run.filled = filled = filled + 1
            run.total += value
            if counts:
                run.upper += upper
                run.lower += expected
            if filled == run.size:
                if -NEGLIGIBLE <= run.total <= NEGLIGIBLE:
                    self._clear_rounding(run, expected, sigma)
                run.close_group()
            if heavy is None and run.weight >= run.threshold:
                heavy = run
        if self._is_raised:  # until every run is below its threshold, whatever the records
            self._is_raised = any(run.weight >= run.least_weight for run in self._runs)
            return None
        self._is_raised = heavy is not None
        return heavy

    def _clear_rounding(self, run: ScaleState, expected: float, sigma: float) -> None:
        """Set a group's sum to 0 if it is only rounding, as it can be on a given expectation."""
        is_given = self._baseline is None and not self._counts
        if is_given and is_rounding(run.total, run.size, expected, sigma):
            run.total = run.errors = 0.0
