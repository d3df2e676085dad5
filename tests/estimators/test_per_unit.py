import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from panelcd import PanelDataError, PanelWarning
from tests.panels import FORMULA, conventional, fit, make


@pytest.mark.parametrize("formula", [FORMULA, "y ~ 0 + x1 + x2", "y ~ x1 * x2 + year", "y ~ 1"])
def test_each_unit_equals_statsmodels(panel, formula):
    res = fit(panel, formula=formula)
    for unit, rows in panel.groupby("id"):
        ols = smf.ols(formula, rows).fit()
        assert_allclose(res.unit_params.loc[unit, ols.params.index], ols.params, rtol=1e-8)
        assert_allclose(res.unit_bse.loc[unit, ols.params.index], ols.bse, rtol=1e-8)
        assert_allclose(res.unit_rsquared[unit], ols.rsquared, atol=1e-10)
        assert_allclose(res.resid[rows.index], ols.resid, atol=1e-9)
        assert res.unit_nobs[unit] == ols.nobs


def test_mean_group_estimates(panel):
    res = conventional(fit(panel))
    assert_allclose(res.params, res.unit_params.mean())
    assert_allclose(res.cov_params(), res.unit_params.cov() / 12)
    assert_allclose(res.conf_int()[1], res.params + 1.959963984540054 * res.bse)
    assert_allclose(res.fittedvalues + res.resid, panel.y)


@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e12])
def test_a_collinear_regressor_leaves_the_residuals_right(scale):
    data = make()
    data.loc[data.id == 3, "x2"] = 2 * data.x1
    data.loc[data.id == 5, "x2"] = 0.1
    res = fit(data.assign(x2=data.x2 * scale))
    assert res.unit_params.loc[3].isna().tolist() == [False, True, True]
    assert res.unit_params.loc[5].isna().tolist() == [True, False, True]
    assert_allclose(res.params, res.unit_params.mean())
    for unit in (3, 5):
        ols = smf.ols("y ~ x1", data[data.id == unit]).fit()
        assert_allclose(res.resid[data.id == unit], ols.resid, atol=1e-10)
    assert "collinear or constant within 2 units: 3, 5" in res.notes[0]


def test_short_and_perfectly_fitted_units_are_named():
    data = make()
    data.loc[data.id == 2, "y"] = 1 + 3 * data.x1
    with pytest.warns(PanelWarning) as caught:
        res = fit(data[(data.id != 7) | (data.year < 2004)])
    text = " ".join(str(warning.message) for warning in caught)
    assert "too short to fit 3 coefficients: 7" in text
    assert "fitted perfectly: 2" in text
    assert res.cd_test().statistic == pytest.approx(
        fit(data[~data.id.isin([2, 7])]).cd_test().statistic
    )


def test_too_few_fitted_units_suggest_within():
    with pytest.raises(PanelDataError, match='estimator="within"'):
        fit(make(t=3))


def test_a_large_level_costs_no_accuracy():
    data = make().round(3)
    shifted = fit(data.assign(y=data.y + 1e7, x1=data.x1 + 1e7))
    assert_allclose(shifted.resid, fit(data).resid, atol=1e-7)
    assert np.isfinite(shifted.params).all()
