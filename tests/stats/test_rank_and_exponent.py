import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from panelcd import PanelDataError, PanelRegression, PanelWarning, from_residuals
from panelcd.stats.rank import frees_pvalue
from tests import literal
from tests.panels import MUNNELL, fit, make, real, refusal, wide


def test_munnell_against_scipy():
    data = real("munnell")
    res = PanelRegression.from_formula(MUNNELL, data, "STATE", "YR").fit("within")
    table = data.assign(e=res.resid).pivot(index="YR", columns="STATE", values="e").to_numpy()
    r = stats.spearmanr(table).statistic[np.triu_indices(48, 1)]
    assert_allclose(res.rank_test().statistic, 48 * (np.mean(r**2) - 1 / 16))
    assert_allclose(tuple(res.rank_test("friedman")), stats.friedmanchisquare(*table))


def test_the_critical_values_of_frees():
    found = list(fit(make(t=17)).rank_test().critical_values.values())
    a, b, d = 4 * 19 / (5 * 16**2 * 18), 2 * 91 / (5 * 17 * 16 * 18), 17 * 14 / 2
    tails = [
        stats.chi2(16).expect(lambda x, q=q: stats.chi2.sf((q - a * (x - 16)) / b + d, d))
        for q in found
    ]
    assert_allclose(tails, [0.1, 0.05, 0.01], rtol=1e-4)
    # The manual of cdTest, in Aptech's TSMT library for GAUSS, prints figures 0.2-0.4% higher.
    assert_allclose(found, [0.15205, 0.19963, 0.29284], rtol=5e-3)


def test_ranks_are_taken_over_the_common_periods():
    data = make(missing=0.03)
    res = fit(data)
    table = wide(data, res.resid).dropna()
    r, t = table.corr("spearman").to_numpy()[np.triu_indices(12, 1)], len(table)
    with pytest.warns(PanelWarning, match=f"only the {t} periods common"):
        assert_allclose(res.rank_test().statistic, 12 * (np.mean(r**2) - 1 / (t - 1)))
    assert_allclose(tuple(res.rank_test("friedman")), stats.friedmanchisquare(*table.to_numpy()))


@pytest.mark.parametrize("t", [4, 17, 200])
def test_the_p_value_of_frees_against_draws(t):
    rng, d = np.random.default_rng(0), t * (t - 3) / 2
    a = 4 * (t + 2) / (5 * (t - 1) ** 2 * (t + 1))
    b = 2 * (5 * t + 6) / (5 * t * (t - 1) * (t + 1))
    draws = a * (rng.chisquare(t - 1, 400_000) - t + 1) + b * (rng.chisquare(d, 400_000) - d)
    pvalues = [frees_pvalue(value, t) for value in np.quantile(draws, [0.5, 0.95, 0.99])]
    assert_allclose(pvalues, [0.5, 0.05, 0.01], rtol=0.05)


def test_too_few_common_periods():
    with pytest.raises(PanelDataError, match="periods common to all units"):
        fit(make(missing=0.3)).rank_test()


def test_the_exponent_equals_its_formula(panel):
    res = fit(panel)
    found = literal.pairs(wide(panel, res.resid))
    kept = found.r[found.r.abs() > stats.norm.isf(0.2 / (2 * 66**0.4)) / np.sqrt(found.t)]
    result = res.exponent(size=0.2, tuning=0.4, rng=0)
    assert result.n_significant == len(kept) > 0
    assert_allclose(result.alpha, np.log(12 + 2 * kept.sum()) / (2 * np.log(12)))
    shortfall = np.log((12 + 2 * len(kept)) / (12 + 2 * kept.sum())) / (2 * np.log(12))
    assert f"would add {shortfall:.2f}" in " ".join(result.notes)
    assert result.conf_int[0] <= result.alpha <= result.conf_int[1]


@pytest.mark.parametrize("alpha", [0.5, 0.75, 1.0])
def test_the_exponent_finds_the_reach_of_a_strong_factor(alpha):
    rng = np.random.default_rng(0)
    table = rng.standard_normal((200, 256))
    if alpha > 0.5:
        table[:, : round(256**alpha)] += 10 * rng.standard_normal((200, 1))
    assert from_residuals(table).exponent(reps=0).alpha == pytest.approx(alpha, abs=0.02)


def test_the_exponent_refuses_where_it_would_miss_the_dependence():
    rng = np.random.default_rng(0)
    table = rng.standard_normal((10, 100)) + 2.5 * rng.standard_normal((10, 1))
    assert refusal(from_residuals(table).exponent) == "short T"
    assert refusal(fit(make(), "twoways").exponent) == "time effects"


@pytest.mark.parametrize("alpha", [0.6, 0.8, 1.0])
def test_the_exponents_interval_covers(alpha):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        table = rng.standard_normal((100, 100))
        table[:, : round(100**alpha)] += rng.standard_normal((100, 1))
        lower, upper = from_residuals(table).exponent(reps=99, rng=seed).conf_int
        assert lower <= alpha <= upper
