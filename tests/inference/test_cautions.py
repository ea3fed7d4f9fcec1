"""Cautions: present where the assumptions fail, absent where they hold, and never in the way."""

import pickle

import hist
import numpy as np
import pytest

import runstables as rt

from ..support import CASES, autoregression

NOISE = np.random.default_rng(1).standard_normal(300)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("correlated.txt",), "--ar"),
        (("sigma_too_small.csv",), "--estimate-sigma"),
        (("noisy_background.csv", "--counts"), "--expected-sigma"),
        (
            ("sentinel.txt", "--fit-degree", 0, "--estimate-sigma", "--alternative", "less"),
            "-99.99",
        ),
    ],
)
def test_each_fault_gets_its_caution(cli, arguments, words):
    command = ("test", CASES / arguments[0], *arguments[1:])
    (caution,) = cli(*command, "--json").json["cautions"]
    assert words in caution and "model" in caution
    assert caution in cli(*command).out


@pytest.mark.parametrize(
    "arguments",
    [
        "planck_tt_binned.txt --observed Dl --expected BestFit --sigma +dDl",
        "planck_tt_unbinned.txt --observed Dl --expected theory --sigma dDl",
        "cms_omega.csv --counts --observed first_1000 --fit-degree 1 --rtol 0.3",
        "cms_omega.csv --counts --observed all --fit-degree 1 --rtol 0.3",
    ],
)
def test_sound_public_data_gets_none(cli, public_data, arguments):
    name, *flags = arguments.split()
    assert cli("test", public_data / name, *flags, "--json").json["cautions"] == []


@pytest.mark.parametrize(("coefficient", "scatter"), [(0.5, 1), (0, 1.5)])
def test_false_discoveries_carry_a_caution(coefficient, scatter):
    y = scatter * autoregression(np.random.default_rng(2), (4000, 100), coefficient)
    false = y[rt.runs_test(y).significance >= 3]
    assert len(false) > 300
    assert np.mean([bool(rt.runs_test(row).cautions) for row in false]) >= 0.95


@pytest.mark.parametrize("height", [0, 1, 2])
@pytest.mark.slow
def test_sound_noise_seldom_gets_one(height):
    y = np.random.default_rng(3).standard_normal((400, 200)) + height * (np.arange(200) // 20 == 3)
    assert np.mean([bool(rt.runs_test(row).cautions) for row in y]) <= 0.03
    assert np.mean([bool(rt.fitted_runs_test(row, degree=1).cautions) for row in y]) <= 0.03


def test_a_strong_peak_is_left_out_of_the_refit():
    y = NOISE + 200 * np.exp(-0.5 * ((np.arange(300) - 60) / 6) ** 2)
    assert rt.fitted_runs_test(y, degree=2, alternative="two-sided", rng=0).cautions == ()


@pytest.mark.parametrize("y", [0.3 * NOISE, autoregression(np.random.default_rng(4), 300, -0.6)])
def test_what_makes_p_too_large_earns_none(y):
    assert rt.runs_test(y).cautions == ()


def test_heavy_tails_and_repeated_values():
    heavy = np.random.default_rng(5).laplace(0, 0.5**0.5, 1000)
    assert "heavy tails" in rt.runs_test(heavy).cautions[-1]
    coded = np.where(np.arange(300) // 3 == 9, -99.99, NOISE)
    (caution,) = rt.runs_test(coded, alternative="two-sided").cautions
    assert "-99.99, repeated 3 times" in caution


def test_an_expectation_with_variances_of_its_own():
    observed = np.random.default_rng(6).poisson(50, 20)
    model = hist.Hist.new.Reg(20, 0, 1).Weight()
    model[...] = np.full((20, 2), [50.0, 25.0])
    assert "50% of the data's" in rt.counts_runs_test(observed, model).cautions[-1]
    assert rt.counts_runs_test(observed, model, expected_sigma=5).cautions == ()
    model[...] = np.full((20, 2), [50.0, 0.5])
    assert rt.counts_runs_test(observed, model).cautions == ()


def test_cautions_are_printed_drawn_and_pickled():
    result = rt.runs_test(2 * NOISE)
    caution = pickle.loads(pickle.dumps(result)).cautions[-1]
    assert f"caution: {caution}" in str(result)
    assert any(caution[:60] in text.get_text() for text in result.plot().texts)


def test_a_batch_names_the_series():
    result = rt.runs_test([NOISE, 2 * NOISE])
    caution = result.cautions[-1]
    assert caution.startswith("Series [1]: The scatter") and caution in str(result)


@pytest.mark.parametrize(
    "change",
    [list.clear, list.pop, lambda y: y.append("a"), lambda y: y.insert(0, np.nan), list.sort],
)
def test_a_result_prints_the_same_after_its_data_have_changed(change):
    y = (2 * NOISE).tolist()
    result, unchanged = rt.runs_test(y), str(rt.runs_test(y))
    change(y)
    assert str(result) == unchanged and "The scatter" in unchanged


def test_a_common_factor_needs_evidence_that_chance_would_not_give():
    assert rt.counts_runs_test([1009], [900]).cautions == ()
    assert rt.counts_runs_test([1009, 0, 1009], [1000, 0.1, 1000]).cautions == ()


@pytest.mark.parametrize("outbreak", [{61: 300}, {20: 200, 70: 300}, {60: 140, 61: 290}])
def test_an_outbreak_that_hides_itself_in_the_dispersion_is_named(outbreak):
    counts = np.random.default_rng(0).poisson(0.5, 104)
    counts[list(outbreak)] = list(outbreak.values())
    result = rt.counts_runs_test(counts, degree=0, dispersion="estimate", rng=0, rtol=0.3)
    (caution,) = result.cautions
    assert "too large" in caution and "--dispersion" in caution
