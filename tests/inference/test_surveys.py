"""Ragged surveys, the screen, and the command `survey`."""

import csv
import pickle
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import runstables as rt
from runstables._numerics.counts.dispersion import estimated_dispersion

from ..support import ALTERNATIVES

RNG = np.random.default_rng(28)
BY = RNG.permutation(np.repeat(np.arange(12), [20] * 9 + [7, 13, 31]))
X = np.cumsum(RNG.uniform(0.1, 1, len(BY)))
SIGMA = RNG.uniform(0.5, 2, len(BY))
Y = RNG.normal(10, SIGMA)
Y[np.flatnonzero(BY == 11)[9:13]] += 7
Y[[5, 50]] = np.nan
MEAN = RNG.uniform(5, 9, len(BY))
COUNTS = RNG.poisson(MEAN)
FIT = partial(rt.fitted_runs_test, rng=0, nan_policy="omit")


def same_statistics(survey, test, arrays, by=BY):
    """Holds a survey against a loop over its series, and returns the results of that loop."""
    assert survey.labels.tolist() == list(dict.fromkeys(by.tolist()))
    loop = [test(**{k: x[by == label] for k, x in arrays.items()}) for label in survey.labels]
    assert survey.statistic == pytest.approx([x.statistic for x in loop])
    assert [*zip(survey.run.start, survey.run.stop, survey.n, strict=True)] == [
        (x.run.start, x.run.stop, x.n) for x in loop
    ]
    return loop


@pytest.mark.parametrize(
    ("test", "arrays"),
    [
        (partial(rt.runs_test, expected=10, nan_policy="omit", ar=0.2), {"sigma": SIGMA}),
        (partial(FIT, degree=1), {"sigma": SIGMA, "x": X}),
        (partial(FIT, sigma=None), {"design": np.column_stack([X, X**0])}),
        (rt.counts_runs_test, {"observed": COUNTS, "expected": MEAN}),
    ],
)
def test_by_gives_what_a_loop_gives(test, arrays):
    arrays = {"observed": Y} | arrays
    survey = test(**arrays, by=BY)
    loop = same_statistics(survey, test, arrays)
    assert survey.pvalue == pytest.approx([x.pvalue for x in loop]) and not survey.skipped
    assert pickle.loads(pickle.dumps(survey)).series(3).statistic == loop[3].statistic
    if getattr(survey, "fitted", None) is not None:
        assert survey.fitted[survey.labels[3] == BY] == pytest.approx(loop[3].fitted, nan_ok=True)


@pytest.mark.parametrize(
    ("options", "arrays"),
    [
        ({"degree": 2}, {"sigma": SIGMA, "x": X}),
        ({"degree": 1, "sigma": None, "scales": [2]}, {"x": (X * 99).astype("M8[D]")}),
        ({"background": rt.Polynomial(1, log_x=True)}, {"sigma": SIGMA, "x": X}),
        ({"background": rt.Periodic(5), "alternative": "two-sided"}, {"sigma": SIGMA}),
    ],
)
def test_a_screen_keeps_t_and_those_that_pass_have_p_to_a_third(options, arrays):
    test = partial(FIT, **options)
    arrays = {"observed": Y} | arrays
    survey = test(**arrays, by=BY, screen=1e-2)
    loop = same_statistics(survey, test, arrays)
    best = survey.labels.tolist().index(11)
    full = loop[best]
    assert full.pvalue < 0.01
    if survey.upper_limit[best]:
        assert survey.pvalue[best] < 1e-6 and (
            full.upper_limit or full.pvalue <= survey.pvalue[best]
        )
    else:
        assert survey.error[best] <= 0.35 * survey.pvalue[best]
        assert survey.logpvalue[best] == pytest.approx(full.logpvalue, abs=1.0)
    assert np.median(survey.n_resamples) < 100
    assert survey.fitted[survey.labels[0] == BY] == pytest.approx(loop[0].fitted, nan_ok=True)


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize("sigma", [SIGMA, 1.5, None], ids=["each", "one", "estimated"])
def test_series_fitted_together_have_the_fit_of_each_alone(alternative, sigma):
    options = {"degree": 2, "alternative": alternative, "n_resamples": 200}
    arrays = {"observed": Y, "x": X}
    (arrays if np.ndim(sigma) else options)["sigma"] = sigma
    test = partial(FIT, **options)
    survey = test(**arrays, by=BY, screen=0.1)
    for label, alone in zip(survey.labels, same_statistics(survey, test, arrays), strict=True):
        assert survey.fitted[label == BY] == pytest.approx(alone.fitted, nan_ok=True)


@pytest.mark.parametrize("height", [3.0, 4.0])
def test_the_error_of_a_candidate_is_its_scatter(height):
    y = np.zeros((1, 30))
    y[0, 12:15] = height
    test = partial(rt.fitted_runs_test, sigma=np.linspace(0.8, 1.2, 30), degree=1)
    truth = test(y[0], rng=0).pvalue
    results = [test(y, screen=1e-2, rng=seed) for seed in range(60)]
    p = np.array([x.pvalue[0] for x in results])
    assert p.mean() == pytest.approx(truth, rel=0.15)
    assert np.std(p) == pytest.approx(np.mean([x.error[0] for x in results]), rel=0.35)


def test_the_limit_of_a_far_candidate_lies_above_the_full_answer():
    counts = np.full((1, 40), 9)
    limits = 0
    for height in (24, 26, 28, 30, 32):
        counts[0, 20:23] = height
        rough = rt.counts_runs_test(counts, degree=0, screen=1e-3, rng=0)
        full = rt.counts_runs_test(counts[0], degree=0, rng=0, n_resamples=8000)
        if rough.upper_limit[0] and not full.upper_limit:
            limits += 1
            assert full.pvalue <= rough.pvalue[0] < 1e-6
    assert limits


@pytest.mark.slow
def test_a_sample_that_comes_out_low_gives_no_limit_below_the_full_answer():
    """p is near 1e-9, and with these seeds the first 2,000 injected runs put it below half that."""
    counts = [11, 5, 11, 17, 13, 7, 6, 8, 5, 9, 10, 9, 7, 4, 11, 6, 15, 7, 8, 6,
              8, 18, 11, 11, 7, 7, 8, 11, 8, 25, 22, 28, 11, 5, 8, 8, 9, 12, 11, 16,
              10, 10, 13, 10, 4, 7, 16, 11, 9, 12, 13, 8, 9, 8, 9, 11, 8, 9, 11, 3]  # fmt: skip
    full = rt.counts_runs_test(counts, degree=1, rng=7, rtol=0.05)
    for seed in (1, 19):
        rough = rt.counts_runs_test([counts], degree=1, screen=1e-3, rng=seed)
        allowed = 0 if rough.upper_limit[0] else 3 * rough.error[0]
        assert rough.pvalue[0] + allowed >= full.pvalue - 2 * full.error


def test_a_dispersion_from_one_stray_count_is_simulated_plainly_and_gets_a_caution():
    """Injected runs put p ten thousand times too low for such a null."""
    phase = np.arange(208) * np.pi / 26
    design = np.column_stack([phase**0, np.sin(phase), np.cos(phase)])
    counts = np.random.default_rng(0).poisson(np.exp(11 * np.cos(phase) - 8))
    counts[26] = 1
    result = rt.counts_runs_test(counts, design=design, dispersion="estimate", n_resamples=2000)
    assert result.estimated_dispersion > 208 and result.pvalue > 1e-4
    assert "p says little" in result.cautions[0]


def test_a_count_at_a_vanishing_mean_leaves_the_dispersion_finite():
    means = np.array([[700.0, 1e-212, 3.0, 0.0]])
    assert np.isfinite(estimated_dispersion(np.array([[5981.0, 1, 3, 0]]), means, 2)).all()


@pytest.mark.parametrize("n", [3, 25])
def test_screened_p_values_are_calibrated(n):
    rng = np.random.default_rng(n)
    sigma = rng.uniform(0.5, 2, (6000, n))
    x = rng.random(sigma.shape)
    p = FIT(rng.normal(x, sigma), sigma=sigma, x=x, degree=1, screen=3e-4).pvalue
    for alpha in (0.5, 0.1, 0.01):
        assert np.mean(p <= alpha * 1.0001) == pytest.approx(alpha, abs=3.5 * (alpha / 6000) ** 0.5)


@pytest.mark.parametrize("conditional", [False, True])
def test_the_error_of_a_screened_p_value_is_its_scatter(conditional):
    test = partial(rt.counts_runs_test, [0, 2, 0], [0.3, 0.3, 0.3], conditional=conditional)
    truth = test().pvalue
    found = [test(screen=1e-3, rng=seed) for seed in range(400)]
    assert np.mean([x.n_resamples for x in found]) == pytest.approx(5 / truth, rel=0.07)
    scatter = np.std([x.pvalue for x in found])
    assert scatter == pytest.approx(np.mean([x.error for x in found]), rel=0.3)


def test_workers_change_no_result():
    test = partial(rt.counts_runs_test, COUNTS, degree=1, by=BY, screen=1e-3, rng=0)
    assert test(workers=2).pvalue.tolist() == test().pvalue.tolist()


def test_series_that_cannot_be_tested_are_skipped_with_their_reason():
    y = np.random.default_rng(0).normal(size=(12, 9))
    y[0] = 4.0
    y[1] = np.nan
    by = np.append(np.repeat(np.arange(12), 9), 12)
    survey = FIT(np.append(y, 1.0), sigma=None, degree=1, by=by)
    assert np.flatnonzero(np.isnan(survey.pvalue)).tolist() == list(survey.skipped) == [0, 1, 12]
    for label, word in {0: "exactly", 1: "empty", 12: "parameters"}.items():
        assert word in survey.skipped[label] and word in str(survey)
    frame = survey.to_pandas()
    assert frame.n.tolist() == [9, 0, *[9] * 10, 1] and frame.skipped[5] == ""
    nothing = rt.counts_runs_test([0, 0, 0, 5], degree=0, by=["a", "a", "a", "b"])
    assert np.isnan(nothing.qvalue).all() and "optimum" in nothing.skipped["a"]
    assert "2 series" in str(nothing)


@settings(max_examples=25)
@given(st.lists(st.tuples(st.floats(-5, 5), st.sampled_from("abc"), st.booleans()), min_size=1))
def test_several_labels_and_q_values(rows):
    z, letters, flags = zip(*rows, strict=True)
    survey = rt.runs_test(z, by=(letters, flags))
    assert survey.labels.tolist() == list(dict.fromkeys(zip(letters, flags, strict=True)))
    p = survey.pvalue
    ranks = (p <= p[:, None]).sum(axis=1)
    assert survey.qvalue == pytest.approx([min((p * len(p) / ranks)[p >= own]) for own in p])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": BY[1:]}, "a label for each"),
        ({"by": np.where(BY == 3, np.nan, BY)}, "every point needs a label"),
        ({"by": BY, "nan_policy": "raise"}, r"observed\[5\]"),
        ({"by": BY, "x": X[1:]}, "x has shape"),
        ({"by": BY, "covariance": np.eye(len(BY))}, "without by"),
        ({"screen": 2}, "screen"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        FIT(Y, degree=1, **options)


def test_a_huge_t_in_a_short_series_gets_a_limit_above_the_truth():
    found = FIT([30, -30], sigma=[1, 1.0001], degree=0)  # T is half of chi-squared with 1 degree
    assert found.upper_limit and -found.statistic < found.logpvalue < -found.statistic / 2


def rows_of(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def test_a_long_table_is_surveyed_and_its_labels_stay_text(cli, write, tmp_path):
    names = np.where(BY == 11, "=cmd()", np.char.add("s", BY.astype(str)))
    rows = zip(names, X, Y, SIGMA, strict=True)
    path = write("star,time,flux,flux_err\n" + "".join(f"{a},{b},{c},{d}\n" for a, b, c, d in rows))
    flags = ("--fit-degree", 1, "--nan-policy", "omit", "--out", tmp_path / "out.csv")
    outcome = cli("survey", path, "--by", "star", *flags, "--plot", tmp_path / "out.png")
    assert "12 of 12 series tested; 1 have q" in outcome.out
    truth = FIT(Y, sigma=SIGMA, x=X, degree=1, by=names, screen=1e-3)
    found = rows_of(tmp_path / "out.csv")
    assert [float(row["pvalue"]) for row in found] == truth.pvalue.tolist()
    best = found[truth.pvalue.argmin()]
    assert best["star"] == "'=cmd()" and names[int(best["first_row"]) - 1] == "=cmd()"
    assert (tmp_path / "out.png").stat().st_size > 10_000


def test_a_bad_file_among_many_is_a_skipped_row(cli, write):
    def file(name, header):
        return write(header + "".join(f"\n{i},{y},2" for i, y in enumerate(Y[6:26])), name)

    paths = [file("a.csv", "x,y,sigma"), write(b"\0\1", "b.csv"), file("c.csv", "x,y,sigma")]
    paths += [paths[0].with_name("gone.csv"), file("d.csv", "x,y,gain")]
    found = cli("survey", *paths, "--fit-degree", 0, "--json").json["series"]
    assert [row["file"] for row in found] == list(map(str, paths))
    assert [bool(row["skipped"]) for row in found] == [False, True, False, True, True]
    assert found[2]["pvalue"] == FIT(Y[6:26], sigma=2, degree=0).pvalue


@pytest.mark.parametrize(("each", "names"), [("all", "abc"), ("3-4", "bc"), ("c,a", "ca")])
def test_a_wide_table_has_a_series_in_each_column(each, names, cli, write):
    cells = COUNTS[:60].reshape(20, 3).astype(str)
    cells[4, 1] = ""
    path = write("week,a,b,c\n" + "".join(f"{i},{','.join(x)}\n" for i, x in enumerate(cells)))
    flags = ("--counts", "--expected-value", 7, "--screen", 0, "--json")
    found = {
        row["column"]: row for row in cli("survey", path, "--each", each, *flags).json["series"]
    }
    assert "".join(found) == names
    assert found["c"]["pvalue"] == rt.counts_runs_test(COUNTS[2:60:3], 7).pvalue
    assert "b" not in found or "line 6" in found["b"]["skipped"]


def test_the_codes_of_a_table_from_r_are_labels_and_its_row_numbers_no_series(cli, write):
    rows = "".join(f'"{i + 1}" {a} {b}\n' for i, (a, b) in enumerate(COUNTS[:40].reshape(20, 2)))
    path = write('"8336" "8337"\n' + rows, "districts.txt")
    found = cli("survey", path, "--each", "all", "--fit-degree", 0, "--json").json["series"]
    assert [row["column"] for row in found] == ["8336", "8337"]


@pytest.mark.parametrize("estimate", [False, True])
@pytest.mark.parametrize("alternative", ALTERNATIVES)
def test_the_experiments_of_a_screen_are_those_of_the_full_test(alternative, estimate):
    """One short series many times over, with an x of its own: each row draws its own noise."""
    y = np.array([0.1, -0.4, 0.3, 2.1, 1.9, 0.2, -2.6, 0.5])
    x = np.arange(8.0) ** 1.3
    options = {"degree": 1, "alternative": alternative, "sigma": None if estimate else 1.2}
    full = FIT(y, x=x, **options)
    many = FIT(np.tile(y, (2000, 1)), x=x + np.arange(2000)[:, None], screen=1e-3, **options)
    assert many.statistic == pytest.approx(full.statistic) and set(many.source) == {"montecarlo"}
    assert 5 / many.n_resamples.mean() == pytest.approx(full.pvalue, rel=0.05)


def test_candidates_go_by_q_and_skipped_series_do_not_count(cli, write):
    """Of 20 series one has p = 0.002 and one 0.03. The 20 skipped ones would spoil the first."""
    z = np.append(np.sqrt(rt.critical_value([0.002, 0.03], 1)), np.full(18, 0.1))
    rows = [f"{i},{value}" for i, value in enumerate([*z, *["inf"] * 20])]
    flags = ("--by", "id", "--expected-value", 0, "--sigma-value", 1)
    path = write("\n".join(["id,y", *rows]))
    assert "20 of 40 series tested; 1 have q" in cli("survey", path, *flags).out
    assert cli("survey", path, *flags, "--json").json["series"][0]["qvalue"] == pytest.approx(0.04)
    y = np.append(z, np.full(20, np.nan))
    assert rt.runs_test(y, by=np.arange(40), nan_policy="omit").qvalue[0] == pytest.approx(0.04)


@pytest.mark.parametrize(
    ("column", "cell"),
    [(2, "inf"), (2, "oops"), (2, ""), (3, "0"), (3, "-1"), (3, "inf"), (1, "inf"), (1, "soon")],
)
def test_one_bad_cell_skips_its_series_and_names_the_file(cli, write, column, cell):
    rows = [[i // 20, i % 20, y, 2] for i, y in enumerate(Y[60:120].round(2))]
    rows[25][column] = cell
    lines = [",".join(map(str, row)) for row in rows]
    long = write("\n".join(["id,time,y,sigma", *lines]), "long.csv")
    for k in range(3):
        write("\n".join(["id,time,y,sigma", *lines[20 * k : 20 * k + 20]]), f"part{k}.csv")
    for source, place in (
        ((long, "--by", "id"), "long.csv, line 27"),
        ((long.with_name("part*.csv"),), "part1.csv, line 7"),
    ):
        series = cli("survey", *source, "--fit-degree", 1, "--json").json["series"]
        assert [bool(row["skipped"]) for row in series] == [False, True, False]
        assert place in series[1]["skipped"]


def test_a_count_that_is_none_is_named_by_its_row(cli, write):
    path = write("id,y\n" + "".join(f"{i // 5},{2.5 if i == 7 else 3}\n" for i in range(15)))
    flags = ("--by", "id", "--counts", "--expected-value", 3, "--json")
    assert "data.csv, row 8" in cli("survey", path, *flags).json["series"][1]["skipped"]


def test_unsorted_series_get_a_caution_although_none_is_significant(cli, write):
    x = np.random.default_rng(0).permutation(X)
    y = np.nan_to_num(Y, nan=10)
    assert "12 of 12 series" in FIT(y * 0 + 0.1 * np.sin(x), x=x, degree=1, by=BY).cautions[0]
    assert not FIT(0.1 * np.sin(X), x=X, degree=1, by=BY).cautions
    path = write("id,x,y\n" + "".join(f"{a},{b},{c}\n" for a, b, c in zip(BY, x, y, strict=True)))
    flags = ("survey", path, "--by", "id", "--expected-value", 10, "--sigma-value", 50)
    assert "12 of all series" in cli(*flags).out and "--sort" not in cli(*flags, "--sort").out
