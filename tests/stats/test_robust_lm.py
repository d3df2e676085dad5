from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from panelcd import Cause, PanelDataError, from_residuals
from panelcd.correlation import walk
from panelcd.stats import bootstrap
from tests import literal
from tests.panels import fit, make, simulated, wide


def robust_lm(table, min_overlap=2, keep=lambda i, j: True):
    centred, terms = (table - table.mean()).to_numpy(), []
    for i, j in combinations(range(table.shape[1]), 2):
        products = centred[:, i] * centred[:, j]
        products = products[~np.isnan(products)]
        if len(products) >= min_overlap and keep(i, j):
            terms.append(products.sum() ** 2 / (products**2).sum())
    return sum(terms), len(terms)


@pytest.mark.parametrize("missing", [0, 0.3])
@pytest.mark.parametrize(
    ("options", "keep"),
    [
        ({}, lambda i, j: True),
        ({"min_overlap": 10}, lambda i, j: True),
        ({"order": 2, "min_overlap": 10}, lambda i, j: j - i <= 2),
        ({"between": (range(4), range(4, 12))}, lambda i, j: i < 4 <= j),
    ],
)
def test_equals_the_formula(missing, options, keep, monkeypatch):
    for name in ("TILE_UNITS", "_BALANCED_TILE_UNITS"):
        monkeypatch.setattr(walk, name, 5)
    data = make(missing=missing)
    res = fit(data, "pooled")
    result = res.lm_test("heteroskedastic", **options)
    statistic, df = robust_lm(wide(data, res.resid), options.get("min_overlap", 2), keep)
    assert_allclose([*result, result.df], [statistic, stats.chi2.sf(statistic, df), df])


def test_a_nearly_empty_panel():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(np.nan, range(200), range(60))
    for unit in table:
        table.iloc[3 * unit : 3 * unit + 9, unit] = rng.standard_normal(9)
    res = from_residuals(table)
    assert res._panel.layout.is_sparse
    result = res.bootstrap_lm(19, statistic="heteroskedastic", rng=0)
    assert_allclose(result.statistic, robust_lm(table)[0])
    assert len(set(result.null_distribution)) == 19


@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.parametrize("estimator", ["heterogeneous", "twoways"])
def test_each_draw_is_a_refit(missing, estimator, monkeypatch):
    data = make(8, 15, missing)
    signs = np.random.default_rng(1).choice([-1.0, 1.0], (3, len(data)))
    monkeypatch.setattr(bootstrap, "draw_multipliers", lambda *_: signs)
    res = fit(data, estimator)
    refits = (literal.residuals(data, estimator, res.resid * row) for row in signs)
    expected = [robust_lm(wide(data, values))[0] for values in refits]
    assert_allclose(res.bootstrap_lm(3, statistic="heteroskedastic").null_distribution, expected)


@pytest.mark.parametrize(("n", "t", "doubted"), [(50, 25, False), (150, 10, True)])
def test_a_wide_heteroskedastic_panel_has_a_concern(n, t, doubted):
    options = {"reps": 19, "statistic": "heteroskedastic"}
    res = simulated(n, t, "within", volatility=3)
    assert [c.cause for c in res.bootstrap_lm(**options).concerns] == [Cause.WIDE_PANEL] * doubted
    assert (
        "heteroskedastic" in " ".join(c.split(". ")[-1] for c in res.lm_test().concerns)
    ) != doubted
    assert not simulated(n, t, "within").bootstrap_lm(**options).concerns


def test_shuffling_is_refused():
    with pytest.raises(PanelDataError, match="assumes a constant variance"):
        fit(make()).bootstrap_lm(statistic="heteroskedastic", multiplier="shuffle")


@pytest.mark.scorecard
def test_size_when_the_standard_deviation_triples():
    rng = np.random.default_rng(0)
    fits = [simulated(50, 25, volatility=3, rng=rng) for _ in range(300)]
    robust, plain = (
        np.mean([res.bootstrap_lm(39, rng=rng, statistic=name).pvalue <= 0.05 for res in fits])
        for name in ("heteroskedastic", "breusch_pagan")
    )
    assert 0.01 < robust < 0.09 < plain
