import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from panelcd import PanelDataError, from_residuals
from panelcd.stats.spacings import statistic as spacings
from tests import literal
from tests.panels import fit, make, wide

# The correlations in Table 6 of Ng (2006), as the upper triangle of a 12 by 12 matrix.
NG_TABLE_6 = [
    0.293, 0.117, 0.036, -0.044, 0.012, 0.125, 0.032, 0.185, -0.027, 0.094, 0.097,
    0.175, 0.003, 0.148, 0.144, 0.130, 0.160, 0.004, -0.013, 0.037, -0.008,
    0.116, 0.051, -0.013, -0.018, 0.089, -0.038, 0.094, 0.036, 0.173,
    0.372, 0.021, 0.103, 0.145, 0.169, 0.135, 0.364, 0.250,
    0.178, 0.078, 0.118, 0.147, -0.003, 0.166, 0.043,
    0.205, 0.051, 0.071, 0.067, 0.180, 0.124,
    0.299, 0.191, 0.177, 0.226, 0.233,
    0.038, 0.123, 0.182, 0.149,
    0.091, 0.205, 0.039,
    0.186, 0.068,
    0.170,
]  # fmt: skip


def test_ngs_table_6():
    upper = np.zeros((12, 12))
    upper[np.triu_indices(12, 1)] = NG_TABLE_6
    noise = np.random.default_rng(0).standard_normal((186, 12))
    basis = np.linalg.qr(noise - noise.mean(axis=0))[0]
    table = basis @ np.linalg.cholesky(np.eye(12) + upper + upper.T).T
    result = from_residuals(table).spacings_test(center="sample")
    assert (result.n_small, result.n_large) == (31, 35)
    assert_allclose([result.small.statistic, result.statistic], [-0.118, 2.866], atol=1e-3)
    assert_allclose(from_residuals(table).spacings_test().statistic, 5.374, atol=1e-3)


def split_by_loop(phi, trim):
    gaps, n = np.diff(phi), len(phi)
    margin = int(trim * n)
    sizes = range(margin, n - margin + 1)
    return min(sizes, key=lambda m: m * gaps[:m].var() + (n - 1 - m) * gaps[m:].var())


def variance_ratio(phi, n, q, on_null, unbiased=True):
    h, one, many = len(phi), n * np.diff(phi), n * (phi[q:] - phi[:-q])
    if on_null:
        ratio = np.mean((many - 0.5 * q) ** 2) / (q * np.mean((one - 0.5) ** 2))
    else:
        one, many = one - one.mean(), many - many.mean()
        ratio = (many @ many / (q * (h - q) * (1 - q / h if unbiased else 1))) / (one @ one / h)
    return np.sqrt(h) * (ratio - 1) / np.sqrt(2 * (2 * q - 1) * (q - 1) / (3 * q))


SCORES = {
    ("pearson", False): lambda r, t: r * np.sqrt(t),
    ("pearson", True): lambda r, t: np.arctanh(r) * np.sqrt(t - 3),
    ("spearman", False): lambda r, t: r * np.sqrt(t - 1),
    ("kendall", False): lambda r, t: r / np.sqrt(2 * (2 * t + 5) / (9 * t * (t - 1))),
}


@pytest.mark.parametrize(("q", "center"), [(2, "auto"), (3, "sample"), (4, "null")])
@pytest.mark.parametrize(("correlation", "fisher"), SCORES)
@pytest.mark.parametrize("missing", [0, 0.2])
def test_equals_the_formulas(missing, correlation, fisher, q, center):
    data = make(14, 60, missing, factor=0.3)
    table = wide(data, data.y)
    found = literal.pairs(table)
    r = table.corr(correlation).to_numpy()[found.i, found.j]
    phi = np.sort(stats.norm.cdf(SCORES[correlation, fisher](np.abs(r), found.t)))
    m, n = split_by_loop(phi, 0.15), len(phi)
    result = from_residuals(table).spacings_test(
        q, trim=0.15, correlation=correlation, fisher=fisher, center=center
    )
    assert result.theta == m / n
    expected = [
        variance_ratio(phi[:m], n, q, center == "null"),
        variance_ratio(phi[m:], n, q, center != "sample"),
        variance_ratio(phi, n, q, center != "sample"),
    ]
    assert_allclose([result.small.statistic, result.statistic, result.full.statistic], expected)


def test_the_table_of_pairs_and_the_second_split():
    res = fit(make(20, 100, factor=0.3))
    result = res.spacings_test()
    assert result.pairs["group"].value_counts()["small"] == result.n_small
    assert_allclose(result.pairs["corr"], res.pairs()["corr"][::-1])
    phi = stats.norm.cdf(10 * result.pairs["corr"].abs())[result.n_small :]
    again, m = result.split("large"), split_by_loop(phi, 0.1)
    assert (again.n_small, again.n_pairs) == (m, result.n_large)
    assert_allclose(again.statistic, variance_ratio(phi[m:], 190, 2, on_null=False, unbiased=False))
    assert again.share == result.share
    columns = ["pvalue", "pvalue_adjusted"]
    assert_allclose(again.pairs[columns], result.pairs[columns][result.n_small :])
    twice = again.split("large").pairs[columns]
    assert_allclose(twice, result.pairs[columns][result.n_small + m :])


def test_the_share_and_the_pairs_pvalues():
    result = fit(make(20, 60, factor=0.4)).spacings_test()
    pvalues = 2 * stats.norm.sf(60**0.5 * result.pairs["corr"].abs())
    assert_allclose(result.pairs["pvalue"], pvalues)
    steps = pvalues * 190 / np.arange(190, 0, -1)
    assert_allclose(result.pairs["pvalue_adjusted"], np.minimum.accumulate(steps))
    assert 0 < result.share == result.to_dict()["share"] == 1 - 2 * np.mean(pvalues > 0.5)
    assert "Share" not in str(result) and "use correlated_pairs()" in str(result)


@pytest.mark.parametrize("factor", [0, 1])
def test_the_summary_says_when_theta_means_nothing(factor):
    result = fit(make(20, 100, factor=factor)).spacings_test()
    assert ("theta means nothing" in str(result)) == (result.pvalue > 0.05) == (factor == 0)


def test_the_plot_names_its_transform():
    res = fit(make(12, 40))
    options = [{}, {"fisher": True}, {"correlation": "kendall"}, {"null": "simulated", "reps": 19}]
    for one, word in zip(options, ["sqrt{T}", "atanh", "tau", "simulated"], strict=True):
        result = res.spacings_test(**one)
        ax = result.plot().axes[0]
        assert word in ax.get_ylabel()
        shown = np.concatenate([line.get_ydata() for line in ax.lines[:2]])
        assert_allclose(shown, 1 - result._ordered.tails)
        assert "null" in one or np.allclose(shown, 1 - result.pairs["pvalue"] / 2)


@pytest.mark.parametrize("center", ["auto", "sample"])
def test_overwhelming_correlations_give_a_number(center):
    result = fit(make(15, 2000, factor=20)).spacings_test(center=center)
    assert np.isfinite(result.small.statistic)
    assert center == "sample" or result.pvalue < 1e-6


def test_too_few_pairs():
    with pytest.raises(PanelDataError, match="at least 8 pairs"):
        fit(make(n=4)).spacings_test()


def test_a_group_is_small_with_under_25_pairs():
    sizes, rng = set(), np.random.default_rng(0)
    while not {24, 25} <= sizes:  # the break falls anywhere, so both come up
        result = from_residuals(rng.normal(size=(60, 16))).spacings_test(trim=0.2)
        doubted = any(one.short == "small groups" for one in result.small.concerns)
        assert doubted == (result.n_small < 25)
        sizes.add(result.n_small)


@pytest.mark.parametrize("center", ["auto", "null"])
def test_pieces_give_the_same_break_and_ratios(center, monkeypatch):
    tails = np.sort(np.random.default_rng(0).beta(0.7, 1, 500) / 2)[::-1]
    whole = spacings.group_ratios(tails, 500, 3, 0.1, center)
    monkeypatch.setattr(spacings, "_AT_ONCE", 37)
    pieces = spacings.group_ratios(tails, 500, 3, 0.1, center)
    assert whole[0] == pieces[0]
    assert_allclose(pieces[1], whole[1])
