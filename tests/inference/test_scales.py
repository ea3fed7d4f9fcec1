"""Several scales, and the list of significant runs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import runstables as rt

from ..support import ALTERNATIVES, heaviest, row_statistics

X = np.arange(600)
NOISE = np.random.default_rng(0).standard_normal(600)


def peak(centre, width, height):
    return height * np.exp(-0.5 * ((X - centre) / width) ** 2)


def merging(n, scale):
    """The matrix that sums groups."""
    return (np.arange(n) // scale == np.arange(-(-n // scale))[:, None]).astype(float)


def merged(z, scale):
    matrix = merging(z.shape[-1], scale)
    return z @ matrix.T / np.sqrt(matrix.sum(axis=1))


@given(
    st.integers(0, 2**32),
    st.sets(st.integers(1, 50), min_size=1, max_size=4),
    st.sampled_from(ALTERNATIVES),
)
def test_the_definition_with_masks_alone_and_in_a_batch(seed, scales, alternative):
    rng = np.random.default_rng(seed)
    y = np.ma.masked_where(rng.random((3, 45)) < 0.1, rng.normal(0.3, 1, (3, 45)))
    batch, sizes = rt.runs_test(y, scales=list(scales), alternative=alternative), sorted(scales)
    shares = [1] if len(sizes) == 1 else [0.5] + [0.5 / (len(sizes) - 1)] * (len(sizes) - 1)
    for i, row in enumerate(y):
        position, found = np.flatnonzero(~np.ma.getmaskarray(row)), []
        for scale, share in zip(sizes, shares, strict=True):
            z = merged(row.compressed(), scale)
            t, start, stop = heaviest(z, alternative)
            points = position[start * scale : stop * scale]
            run = rt.Run(points[0], points[-1] + 1) if t else rt.Run(0, 0)
            found.append((rt.pvalue(t, len(z), alternative=alternative) / share, scale, t, run))
        p, scale, t, run = min(found, key=lambda trial: trial[0])
        alone = rt.runs_test(row, scales=sizes, alternative=alternative)
        assert (alone.pvalue, batch.pvalue[i]) == pytest.approx((min(p, 1),) * 2)
        assert (alone.n, batch.n[i]) == (len(position),) * 2
        if p < 1:
            assert (alone.statistic, batch.statistic[i]) == pytest.approx((t, t))
            assert alone.run == run == rt.Run(batch.run.start[i], batch.run.stop[i])
            assert alone.scale == scale == batch.scale[i]


@pytest.mark.parametrize(("n", "tried"), [(24, "1, 4"), (95, "1, 4"), (96, "1, 4, 16")])
def test_auto(n, tried):
    assert f"covers all scales tried: {tried}\n" in f"{rt.runs_test(NOISE[:n], scales='auto')}\n"
    assert rt.runs_test(NOISE[:23], scales="auto") == rt.runs_test(NOISE[:23])


def test_a_wide_bump_needs_the_scales():
    y = NOISE + peak(300, 40, 0.8)
    result = rt.runs_test(y, scales="auto")
    assert result.scale > 1 and result.significance > 4 > rt.runs_test(y).significance
    assert f"groups of {result.scale}" in result.plot().axes[1].get_ylabel()
    assert -np.inf < rt.runs_test(100 * y, scales="auto").logpvalue < -1000


def test_an_overflow_on_the_other_side_hides_no_run():
    assert rt.runs_test([-1e200, 3, -1, -1], scales=[1, 2]).statistic == 9


def test_false_alarms_are_not_above_nominal():
    p = rt.runs_test(np.random.default_rng(1).standard_normal((20_000, 100)), scales="auto").pvalue
    assert 0.03 < np.mean(p <= 0.05) <= 0.05


@pytest.mark.parametrize("quantile", [0.5, 0.995])
@pytest.mark.parametrize(("n", "scale", "estimated"), [(30, 4, False), (30, 4, True), (7, 2, True)])
def test_a_scale_after_a_fit_has_the_null_of_what_was_done(n, scale, estimated, quantile):
    design, size = np.vander(np.arange(n) ** 1.5, 3), 100_000
    z = np.random.default_rng(2).standard_normal((size, n))
    z -= z @ design @ np.linalg.pinv(design)
    if estimated:
        z /= np.sqrt((z * z).sum(axis=1, keepdims=True) / (n - 3))
    t = row_statistics(merged(z, scale))
    chosen = np.argsort(t)[int(quantile * size)]
    result = rt.fitted_runs_test(
        z[chosen], 0, None if estimated else 1, design=design, scales=[scale], rng=0
    )
    assert result.statistic == pytest.approx(t[chosen])
    assert abs(result.pvalue - (1 - quantile)) < 4 * np.hypot(
        result.error, ((1 - quantile) / size) ** 0.5
    )


@pytest.mark.parametrize("option", [None, "trials", "expected_sigma"])
def test_counts_and_expectations_add(option):
    mean, matrix = np.linspace(9, 3, 22), merging(22, 4)
    y = np.random.default_rng(3).poisson(mean + 2)
    fine, coarse = {
        None: ({}, {}),
        "trials": ({"trials": 40}, {"trials": 40 * matrix.sum(axis=1)}),
        "expected_sigma": (
            {"expected_sigma": mean / 5},
            {"expected_sigma": (matrix @ mean**2) ** 0.5 / 5},
        ),
    }[option]
    truth = rt.counts_runs_test(matrix @ y, matrix @ mean, **coarse)
    assert tuple(rt.counts_runs_test(y, mean, scales=[4], **fine)) == pytest.approx(tuple(truth))


def test_a_normalisation_fitted_to_bins_is_that_fitted_to_groups():
    y = np.random.default_rng(4).poisson(np.where(np.arange(62) // 12 == 2, 13, 8))
    matrix = merging(62, 4)
    fine = rt.counts_runs_test(y, degree=0, scales=[4], rng=0)
    coarse = rt.counts_runs_test(matrix @ y, matrix.sum(axis=1), degree=0, rng=1)
    assert fine.statistic == pytest.approx(coarse.statistic) and fine.pvalue < 0.01
    assert abs(fine.pvalue - coarse.pvalue) < 4 * np.hypot(fine.error, coarse.error)


@pytest.mark.parametrize(
    ("scales", "message"),
    [
        ([0, 1], "whole number"),
        ([1.5], "whole number"),
        ([4, 4], "repeat"),
        ([], "at least one"),
        ("all", '"auto"'),
        ([1, 300], "too few groups"),
    ],
)
def test_bad_scales(scales, message):
    with pytest.raises(ValueError, match=message):
        rt.fitted_runs_test(NOISE, degree=1, scales=scales)


@pytest.mark.parametrize("alternative", ALTERNATIVES)
def test_runs_lists_what_masking_the_heaviest_in_turn_finds(alternative):
    z = np.random.default_rng(5).standard_normal(40_000)
    z[16_380:16_390] += 3
    z[100:104] -= 5
    z[20_000:37_000] = np.abs(z[20_000:37_000])  # longer than a block
    rest, truth = z.copy(), []
    while (
        p := rt.pvalue((found := heaviest(rest, alternative))[0], len(z), alternative=alternative)
    ) <= 0.5:
        truth.append((*found, p))
        rest[found[1] : found[2]] = 0
    listed = rt.runs_test(z, alternative=alternative).runs(0.5)
    assert np.array([(r.weight, r.start, r.stop, r.pvalue) for r in listed]) == pytest.approx(
        np.array(truth)
    )
    assert all(run.side == ("above" if z[run.start] > 0 else "below") for run in listed)


LINES = NOISE + peak(100, 1.5, 5) + peak(330, 30, 1) + peak(500, 3, 3.5)


@pytest.mark.parametrize(
    "test",
    [
        lambda: rt.runs_test(LINES, scales="auto"),
        lambda: rt.fitted_runs_test(LINES, degree=0, scales="auto", rng=0),
        lambda: rt.counts_runs_test(np.rint(900 + 30 * LINES), 900, scales="auto"),
    ],
)
@pytest.mark.slow
def test_each_bump_is_listed_once_and_the_first_is_the_result(test):
    result = test()
    listed = result.runs(0.01)
    assert sorted(c for run in listed for c in (100, 330, 500) if run.start <= c < run.stop) == [
        100,
        330,
        500,
    ]
    assert len(listed) == 3 and len({run.scale for run in listed}) > 1
    first = listed[0]
    assert (first.start, first.weight, first.pvalue) == (result.run.start, *result)


def test_every_run_of_known_counts_gets_bounds_that_cover_the_truth():
    counts = np.arange(38, 10, -1)
    observed = np.column_stack([counts, 0 * counts]).ravel()
    # Every run is one bin long, so p is that of the largest of the counts.
    listed = rt.counts_runs_test(observed, np.tile([10, 0], len(counts))).runs()
    truth = -np.expm1(len(counts) * np.log1p(-stats.poisson.sf(counts - 1, 10)))
    assert len(listed) == np.sum(truth <= 0.05) and not any(run.upper_limit for run in listed)
    for run, p in zip(listed, truth, strict=False):
        assert run.pvalue - run.error <= p <= run.pvalue < 1.05 * p


def test_runs_checks_its_arguments():
    assert rt.runs_test(NOISE).runs() == []
    with pytest.raises(ValueError, match="alpha"):
        rt.runs_test(NOISE).runs(5)
    with pytest.raises(ValueError, match="one series"):
        rt.runs_test([NOISE, NOISE]).runs()


def test_the_command_prints_a_screenful_and_the_plot_shades_all(cli, write):
    y = np.where(X % 40 == 0, 7 + X / 100, -1)
    command = ("test", write("\n".join(map(str, y))))
    out = cli(*command).out
    assert out.count("further run") == 10 and "and 4 more" in out
    assert [run["start"] for run in cli(*command, "--json").json["runs"]] == list(
        range(560, -1, -40)
    )
    assert len(rt.runs_test(y).plot().axes[0].patches) == 15
    assert "covers all scales tried: 1, 3" in cli(*command, "--scales", "1,3").out


@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
@pytest.mark.parametrize("gap", [False, True])
def test_a_plain_array_and_a_masked_one_agree(alternative, gap):
    y = np.random.default_rng(3).normal(0.2, 1.5, 301)
    y[7] = np.nan if gap else y[7]
    options = {"alternative": alternative, "nan_policy": "omit"}
    plain = rt.runs_test(y, 0.1, 1.4, scales=iter([1, 5, 20]), **options)
    masked = rt.runs_test(np.ma.masked_invalid(y), 0.1, 1.4, scales=[1, 5, 20], **options)
    assert (plain.pvalue, plain.run, plain.scale) == (masked.pvalue, masked.run, masked.scale)
