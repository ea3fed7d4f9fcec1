"""The monitor against its definition, its promised rate, and the command `monitor`."""

import copy
import gzip
import json
import pickle
import select
import signal
import subprocess
import sys
from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import runstables as rt
from runstables._reading import streams as reading

from .. import streams
from ..streams import OPTIONS, RATE
from ..support import autoregression


@pytest.mark.parametrize("case", range(len(OPTIONS)))
def test_the_alarms_are_those_of_the_definition(case):
    options, y, truth = streams.cases()[case]
    streams.assert_same(list(map(astuple, rt.Monitor(RATE, **options).push(y))), truth, 1e-9)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.sampled_from(OPTIONS), st.integers(0, 999), st.lists(st.integers(0, 2500), max_size=30))
def test_however_a_stream_is_cut_its_alarms_are_the_same(options, seed, cuts):
    y = streams.stream_for(options, seed)
    singly = rt.Monitor(RATE, **options)
    monitor, found = rt.Monitor(RATE, **options), []
    for i, part in enumerate(np.split(np.array(y), sorted(cuts))):
        found += monitor.push(part) if i % 3 < 2 else [a for x in part for a in monitor.push(x)]
        monitor = pickle.loads(pickle.dumps(monitor))
    assert found == [alarm for value in y for alarm in singly.push(value)]


def test_the_thresholds_are_those_of_the_sum_over_lengths():
    assert rt.Monitor(1e-6, scales=[1, 4, 16]).thresholds == pytest.approx(
        {1: 33.9121, 4: 32.0638, 16: 28.3674}, abs=1e-4
    )
    for rate in (0.1, 1e-3, 1e-12, 1e-25):
        assert rt.Monitor(rate).thresholds[1] == pytest.approx(streams.threshold(rate))
    assert list(rt.Monitor(1e-6, scales="auto", memory=64).thresholds) == [1, 4, 16]
    assert list(rt.Monitor(1e-2, scales="auto").thresholds) == [1, 4, 16]


@pytest.mark.parametrize("alternative", ["greater", "two-sided"])
def test_known_noise_raises_alarms_at_the_rate_asked_for(alternative):
    noise = np.random.default_rng(0).standard_normal(4 * 10**6)
    found = rt.Monitor(1e-3, alternative=alternative).push(noise)
    assert len(found) == pytest.approx(4000, rel=0.06)


@pytest.mark.parametrize("mean", [0.02, 1.2, 4, 300])
@pytest.mark.parametrize("memory", [None, 32])
def test_counts_raise_no_more(mean, memory):
    counts = np.random.default_rng(1).poisson(mean, 10**6)
    for alternative in ("greater", "less"):
        options = {"expected": 0 if memory else mean, "memory": memory, "alternative": alternative}
        assert len(rt.Monitor(1e-4, counts=True, scales=[1, 4], **options).push(counts)) < 120


@pytest.mark.parametrize("options", [{"expected": 4}, {"memory": 128}])
def test_a_detector_that_dies_is_noticed_within_16_samples(options):
    for seed in range(20):
        alive = np.random.default_rng(seed).poisson(4, 700 + seed)
        monitor = rt.Monitor(1e-6, counts=True, scales=[1, 4, 16], alternative="less", **options)
        assert monitor.push(alive) == [] and monitor.push(np.zeros(16))


@pytest.mark.parametrize("before", [0, 2000])
def test_a_stuck_sensor_recovers_without_a_flood_and_is_not_deaf(before):
    rng = np.random.default_rng(2)
    monitor = rt.Monitor(1e-6, memory=64, sigma=None, scales="auto")
    monitor.push(np.append(rng.normal(50, 1, before), np.full(20_000, 50.0)))
    assert len(monitor.push(rng.normal(50, 1, 3000))) <= 1
    assert monitor.push(rng.normal(54, 1, 8))


def test_each_sample_may_bring_its_expectation_and_sigma():
    _, y, truth = streams.cases()[0]
    sigma = 2.0 ** np.random.default_rng(3).integers(-3, 3, len(y))
    found = rt.Monitor(RATE).push(np.array(y) * sigma, 5 * sigma, sigma / 2)
    streams.assert_same(list(map(astuple, found)), truth, 1e-9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([30, 2, np.inf],), r"observed\[2\] is inf"),
        (([30, 1.5],), "whole number"),
        ((-1,), "not negative"),
        (([[1, 2]],), "one stream"),
        (([30, 30], [1, 0]), r"expected\[1\]"),
        ((3, 1, 2), "no sigma"),
        (("3",), "real numbers"),
    ],
)
def test_bad_input_leaves_the_state_as_it_was(arguments, message):
    monitor = rt.Monitor(1e-6, counts=True, expected=2, scales=[1, 4])
    monitor.push([5, 6])
    before, twin = pickle.dumps(monitor), copy.copy(monitor)
    twin.push(9)
    with pytest.raises((ValueError, TypeError), match=message):
        monitor.push(*arguments)
    assert pickle.dumps(monitor) == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"false_alarm_rate": 0}, "false_alarm_rate"),
        ({"sigma": None}, "needs a memory"),
        ({"sigma": -1}, "positive"),
        ({"memory": 3}, "memory"),
        ({"memory": 64, "expected": 3}, "not both"),
        ({"scales": [1, 1000]}, "every tenth group"),
        ({"alternative": "up"}, "alternative"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        rt.Monitor(**{"false_alarm_rate": 1e-3} | options)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_command_gives_the_same_alarms_in_pieces(cli, write, monkeypatch, pack):
    monkeypatch.setattr(reading, "_PIECE", 900)
    _, y, truth = streams.cases()[3]
    rows = "".join(f"{i / 2},{'' if np.isnan(value) else value}\n" for i, value in enumerate(y))
    flags = [
        "--memory",
        "50",
        "--estimate-sigma",
        "--scales",
        "1,4,8",
        "--alternative",
        "two-sided",
        "--json",
    ]
    outcome = cli(
        "monitor", write(pack(f"x,y\n{rows}".encode())), "--false-alarm-rate", RATE, *flags
    )
    found = [list(json.loads(line).values()) for line in outcome.out.splitlines()]
    streams.assert_same(found, truth, 1e-9)
    assert found[-1][5] == truth[-1][0] / 2 and outcome.err.count("warning") == 1


@pytest.mark.parametrize("end", ["interrupt", "pipe"])
def test_an_alarm_is_printed_at_once_and_the_end_is_quiet(end):
    command = [sys.executable, "-m", "runstables", "monitor", "-", "--false-alarm-rate", "1e-6"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    default = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(command, bufsize=0, preexec_fn=default, **pipes) as process:
        process.stdin.write(b"0.5\n-0.2\n7.5\n")
        assert select.select([process.stdout], [], [], 60)[0]
        assert process.stdout.readline().startswith(b"alarm at sample 2:")
        if end == "interrupt":
            process.send_signal(signal.SIGINT)
        else:
            process.stdout.close()
            process.stdin.write(b"-1\n9\n")
        assert (process.wait(60), process.stderr.read()) == (0, b"")


@pytest.mark.parametrize("memory", [32, 64, 128])
def test_two_bursts_of_fermi(cli, public_data, memory):
    flags = f"--counts --observed counts --memory {memory} --scales 1,4,16 --false-alarm-rate 1e-6"
    found = [
        cli("monitor", public_data / f"fermi_{name}.csv", *flags.split(), "--json").out
        for name in ("081122614", "081101167")
    ]
    assert json.loads(found[0])["at"] == 145 and found[1] == ""


def test_the_record_rule_is_deaf_for_as_long_as_it_says():
    """After a run 16 times larger, that is four half-lives."""
    for wait, alarms in ((390, 1), (410, 2)):
        stream = np.full(500, -0.1)
        stream[[5, 5 + wait]] = 40, 10
        assert len(rt.Monitor(1e-6, record_half_life=100).push(stream)) == alarms
    with pytest.raises(ValueError, match="record_half_life"):
        rt.Monitor(1e-6, record_half_life=0)


@pytest.mark.parametrize("seed", range(6))
def test_the_record_rule_only_withholds(seed):
    """Each alarm without the rule gives at most one with it, before the next."""
    stream = np.random.default_rng(seed).standard_t(2, 20_000) + 0.3
    options = {"scales": (1, 4, 16), "alternative": "two-sided"}
    plain = [alarm.at for alarm in rt.Monitor(1e-4, **options).push(stream)]
    ruled = rt.Monitor(1e-4, **options, record_half_life=20).push(stream)
    events = np.searchsorted(plain, [alarm.at for alarm in ruled], side="right")
    assert len(events) > 50 and events.min() > 0 and (np.diff(events) > 0).all()
    singly = rt.Monitor(1e-4, **options, record_half_life=20)
    assert [alarm for value in stream.tolist() for alarm in singly.push(value)] == ruled


def test_too_many_faint_runs_show_skewed_or_slowly_correlated_noise():
    rng = np.random.default_rng(0)
    white = rng.standard_normal(300_000)
    slow = white + 0.2 * autoregression(rng, len(white), 0.98)
    white[::3000] += 9  # true bumps are not counted
    for stream, word in ((rng.gamma(10, 1, len(white)), "skewed"), (slow, "correl"), (white, "")):
        monitor = rt.Monitor(1e-6, sigma=None, scales="auto", memory=2000)
        monitor.push(stream)
        assert [word in text for text in monitor.cautions] == [True] * bool(word)


NOISE = np.random.default_rng(29)


@pytest.mark.parametrize(
    ("stream", "options", "words"),
    [
        (NOISE.standard_normal(5000) + 6 * (np.arange(5000) // 4 == 500), {}, []),
        (NOISE.poisson(0.3, 5000), {"counts": True, "memory": 32}, []),
        (NOISE.normal(0, 1.3, 5000), {}, ["the given sigma"]),
        (NOISE.normal(0, 0.5, 5000), {"memory": 50}, ["bumps are missed"]),
        (NOISE.standard_t(4, 5000), {"memory": 200, "sigma": None}, ["heavy tails"]),
        (autoregression(NOISE, 5000, 0.3), {"memory": 200, "sigma": None}, ["correlate by 0."]),
        (NOISE.gamma(8, 8**-0.5, 40_000) - 8**0.5, {"scales": (1, 4)}, ["Faint runs"]),
        (NOISE.negative_binomial(9, 0.5, 5000), {"counts": True, "expected": 9}, ["Poisson"]),
    ],
)
def test_cautions_name_what_the_stream_contradicts(stream, options, words):
    whole, singly = rt.Monitor(1e-6, **options), rt.Monitor(1e-6, **options)
    whole.push(stream)
    for value in stream.tolist():
        singly.push(value)
    assert whole.cautions == singly.cautions and len(whole.cautions) == len(words)
    assert all(word in text for word, text in zip(words, whole.cautions, strict=True))


def test_the_command_says_each_caution_once(cli, write):
    path = write("".join(f"{x:.4f}\n" for x in np.random.default_rng(0).normal(0, 1.5, 300_000)))
    outcome = cli("monitor", path, "--false-alarm-rate", 1e-9, "--record-half-life", 1e5)
    assert outcome.err.count("caution: The scatter") == 1 and "caution" not in outcome.out
