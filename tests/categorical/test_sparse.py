from collections import Counter
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import panelcd
from panelcd import PanelDataError, Remedy, categorical_pairs, categorical_test, simulation
from tests.panels import mostly_long


def events(n=6, t=69, cuts=(1.2,), seed=0):
    rng = np.random.default_rng(seed)
    series = simulation.parts.arma(rng.standard_normal((n, t)) + rng.standard_normal(t) / 2, 0.5)
    unit, period = np.divmod(np.arange(n * t), t)
    return pd.DataFrame({"state": np.digitize(series.ravel(), cuts), "i": unit, "t": period})


def pair(data):
    return (data.state[data.i == unit].to_numpy() for unit in (0, 1))


@pytest.mark.parametrize("seed", range(3))
def test_without_lags_it_is_fishers_exact_test(seed):
    y, x = pair(events(seed=seed))
    result = categorical_test(y, x, method="static", pvalue="conditional")
    assert_allclose(result.pvalue, stats.fisher_exact(pd.crosstab(y, x))[1])


@pytest.mark.parametrize(("lags", "seed"), [(1, 0), (1, 1), (2, 2)])
def test_equals_an_enumeration(lags, seed):
    y, x = pair(events(t=50, cuts=(0.6,), seed=seed))
    strata = {}
    for t in range(lags, 50):
        strata.setdefault((*y[t - lags : t], *x[t - lags : t]), []).append(t)
    laws = [stats.hypergeom(len(rows), y[rows].sum(), x[rows].sum()) for rows in strata.values()]
    cases = [[(k, law.pmf(k)) for k in range(int(law.support()[1]) + 1)] for law in laws]
    chances = Counter()
    for case in product(*cases):
        chances[sum(k for k, _ in case)] += np.prod([p for _, p in case])
    observed = chances[y[lags:] @ x[lags:]] * (1 + 1e-9)
    expected = sum(p for p in chances.values() if p <= observed)
    for one in ((y, x), (x, y), (1 - y, x)):
        assert_allclose(categorical_test(*one, lags=lags, pvalue="conditional").pvalue, expected)


@pytest.mark.parametrize(
    "test", [categorical_test, panelcd.pt_test, panelcd.binary_regression_test]
)
@pytest.mark.parametrize(("n_events", "sparse"), [(9, True), (11, False)])
def test_sparseness_goes_by_the_smallest_expected_count(test, n_events, sparse):
    y, x = np.arange(200) % 17 * (np.arange(200) < 17 * n_events) == 1, np.arange(200) % 2 == 0
    x = np.random.default_rng(0).permutation(x)
    named = {"pvalue": "asymptotic"} if test is categorical_test else {}
    remedies = [concern.remedy for concern in test(y, x, **named).concerns]
    assert remedies == [Remedy.CONDITIONAL_CATEGORICAL] * sparse


def test_a_sparse_table_of_two_categories_gets_the_conditional_pvalue():
    y, x = pair(events(3))
    found = categorical_test(y, x)
    assert found.pvalue == categorical_test(y, x, pvalue="conditional").pvalue
    assert not found.concerns and "The p-value is conditional" in found.notes[-1]


@pytest.mark.scorecard
def test_more_categories_are_simulated_or_refused():
    data = events(3, cuts=(0, 1.5))
    found = categorical_test(*pair(data))
    assert found == categorical_test(*pair(data)) and not found.concerns
    assert found.pvalue == categorical_test(*pair(data), pvalue="simulated", rng=0).pvalue
    (concern,) = categorical_test(*pair(data), pvalue="asymptotic").concerns
    assert concern.remedy is Remedy.SIMULATED_CATEGORICAL
    with pytest.raises(PanelDataError, match="needs two categories"):
        categorical_test(*pair(data), pvalue="conditional")
    with pytest.raises(PanelDataError, match="pvalue='simulated'"):
        categorical_pairs(data, "state", "i", "t")
    advised = categorical_pairs(
        data, "state", "i", "t", method="dynamic", pvalue="simulated", reps=39
    )
    assert (advised["note"] == "").all()


@pytest.mark.filterwarnings("error::panelcd.PanelWarning")
def test_sparse_pairs_are_conditional_unless_told_otherwise():
    data = events()
    table = categorical_pairs(data, "state", "i", "t")
    assert table["note"].str.contains("conditional").all() and "15 pairs" in table.attrs["notes"][0]
    single = categorical_test(*pair(data), lags=int(table["lags"][0]), pvalue="conditional")
    assert_allclose(table["pvalue"][0], single.pvalue)
    with pytest.warns(panelcd.PanelWarning, match="Sparse table"):
        told = categorical_pairs(data, "state", "i", "t", pvalue="asymptotic")
    assert_allclose(told["pvalue"], stats.chi2.sf(table["statistic"], 1))


@pytest.mark.parametrize(
    "options", [{}, {"method": "iterated"}, {"pvalue": "simulated", "reps": 19, "rng": 0}]
)
@pytest.mark.parametrize("cuts", mostly_long([(0,), (-0.5, 0.5)], (0,)))
def test_a_pairs_result_does_not_depend_on_the_names(options, cuts):
    data = events(4, cuts=cuts)
    first = categorical_pairs(data, "state", "i", "t", **options)
    second = categorical_pairs(data.assign(i=3 - data.i), "state", "i", "t", **options)
    second = second.sort_values(["second", "first"], ascending=False)
    columns = ["statistic", "pvalue", "lags", "canonical_corr"]
    assert_allclose(first[columns].astype(float), second[columns].astype(float))


def test_each_pair_has_its_canonical_correlation():
    data = events(2, cuts=(0,))
    data.loc[data.i == 1, "state"] = 1 - data.state
    table = categorical_pairs(data, "state", "i", "t", method="static")
    assert_allclose(table["canonical_corr"], np.corrcoef(*pair(data))[0, 1])
    assert table["canonical_corr"][0] < 0
    data = events(2, cuts=(-0.5, 0.5))
    expected = categorical_test(*pair(data), lags=1).canonical_correlations[0]
    assert_allclose(categorical_pairs(data, "state", "i", "t", lags=1)["canonical_corr"], expected)


def test_the_hit_rate_holds_with_one_rare_category():
    rng = np.random.default_rng(0)
    outcomes, forecasts = (np.where(rng.random((300, 120)) < p, 1, -1) for p in (0.85, 0.9))
    outcomes[:, 60] = 0
    assert np.mean([r.pvalue <= 0.05 for r in map(panelcd.pt_test, outcomes, forecasts)]) < 0.09
