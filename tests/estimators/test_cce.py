import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from panelcd import PanelDataError, PanelRegression
from tests import literal
from tests.panels import FORMULA, MUNNELL, fit, make, real


@pytest.mark.parametrize("lags", [0, 1])
def test_equals_regressions_on_the_averages(lags):
    data = make(t=40, missing=0.1)
    means = data.groupby("year")[["y", "x1", "x2"]].mean()
    for lag in range(lags + 1):
        data = data.join(means.shift(lag).add_suffix(f"_mean{lag}"), on="year")
    formula = " + ".join([FORMULA, *data.filter(like="_mean")])
    res = PanelRegression.from_formula(FORMULA, data, "id", "year").fit("cce", cce_lags=lags)
    assert res.nobs == len(data.dropna())
    for unit, rows in data.dropna().groupby("id"):
        ols = smf.ols(formula, rows).fit()
        assert_allclose(res.unit_params.loc[unit], ols.params.iloc[:3], rtol=1e-8)
        assert_allclose(res.resid[rows.index], ols.resid, atol=1e-10)


def unit_designs(data):
    """For each unit: its rows, its regressors, and its constant and averages."""
    means = data.groupby("year")[["y", "x1", "x2"]].transform("mean")
    for _, rows in data.groupby("id"):
        yield rows, rows[["x1", "x2"]].to_numpy(), np.c_[np.ones(len(rows)), means.loc[rows.index]]


def literal_pooled(data, y):
    """Pesaran's equations 65 and 69, with each unit's own number of periods."""
    parts = [
        (literal.residual_maker(h) @ x, literal.residual_maker(h) @ y[rows.index])
        for rows, x, h in unit_designs(data)
    ]
    inverse, n = np.linalg.inv(sum(x.T @ x for x, _ in parts)), len(parts)
    slopes = inverse @ sum(x.T @ z for x, z in parts)
    own = np.array([np.linalg.lstsq(x, z, rcond=None)[0] for x, z in parts])
    spread = np.array(
        [x.T @ x @ b for (x, _), b in zip(parts, own - own.mean(axis=0), strict=True)]
    )
    resid = np.concatenate([z - x @ slopes for x, z in parts])
    return slopes, inverse @ spread.T @ spread @ inverse * n / (n - 1), resid


@pytest.mark.parametrize("estimator", ["cce", "ccep"])
def test_the_refit_equals_its_formula(panel, estimator):
    data = fit(panel, estimator)._residuals
    errors = pd.Series(np.random.default_rng(0).standard_normal(len(panel)))
    rest = errors - data.specification.cce_loadings.values[panel.id] * errors.groupby(
        panel.year
    ).transform("mean")
    expected = literal_pooled(panel, rest)[2]
    if estimator == "cce":
        makers = ((rows, literal.residual_maker(np.c_[x, h])) for rows, x, h in unit_designs(panel))
        expected = np.concatenate([maker @ rest[rows.index] for rows, maker in makers])
    assert_allclose(data.projection.residuals(errors.to_numpy()[None])[0], expected, atol=1e-10)


def test_the_refit_reproduces_a_true_second_fit():
    """With a strong factor, the loadings are the loadings over their mean."""
    rng, data = np.random.default_rng(1), make(20, 200, factor=0, seed=0)
    errors = rng.standard_normal(len(data))
    data["y"] = 30 * rng.uniform(0, 2, 20)[data.id] * rng.standard_normal(200)[data.year - 2001]
    first, second = (
        fit(data.assign(y=data.y + e), "cce") for e in (rng.permutation(errors), errors)
    )
    gap = first._residuals.projection.residuals(errors) - second.resid
    ignored = first._residuals.specification.own.residuals(errors) - second.resid
    assert gap.std() < 0.15 * ignored.std()


def test_pooled_cce_equals_its_formula(panel):
    res = fit(panel, "ccep")
    slopes, cov, resid = literal_pooled(panel, panel.y)
    assert_allclose(res.params, slopes)
    assert_allclose(res.cov_params(), cov)
    assert_allclose(res.resid, resid, atol=1e-10)
    assert res.df_resid == len(panel) - 2 - 12 * 4


@pytest.mark.parametrize("lags", [0, 1])
def test_pooled_cce_predicts_its_fitted_values(panel, lags):
    res = PanelRegression.from_formula(FORMULA, panel, "id", "year").fit("ccep", cce_lags=lags)
    assert_allclose(res.predict(panel.loc[res.resid.index]), res.fittedvalues)
    assert len(res.average_params) == 3 * (1 + lags)


def test_pooled_cce_equals_plm():
    """The figures are those of pcce(model="p") and pcdtest in plm 2.6.2."""
    res = PanelRegression.from_formula(MUNNELL, real("munnell"), "STATE", "YR").fit("ccep")
    theirs = [0.0432375171963, 0.0363921942416, 0.820963134076, -0.00209254366418]
    # The same formula in 60-digit arithmetic, which shows that plm rounds in the eighth decimal.
    exact = [0.04323759771906, 0.03639219156363, 0.82096317308119, -0.00209254341389]
    assert_allclose(res.params, exact, rtol=1e-9)
    assert_allclose(res.params, theirs, rtol=0, atol=1e-7)
    assert_allclose(
        res.bse, [0.104112531992, 0.0368431895669, 0.139020201953, 0.00149729002973], 1e-6
    )
    assert_allclose(res.cd_test().statistic, 2.65134149336, 1e-6)


@pytest.mark.parametrize(("estimator", "needed"), [("cce", 7), ("ccep", 6)])
def test_a_short_panel_is_told_what_it_needs(estimator, needed):
    with pytest.raises(PanelDataError, match=f"at least {needed} periods"):
        fit(make(t=5), estimator)
