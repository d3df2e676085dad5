import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from panelcd import PanelRegression
from tests.panels import FORMULA, fit, make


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


def test_the_average_of_a_trend_is_left_out():
    res = fit(make(), "cce", "y ~ x1 + trend()")
    assert res.params.notna().all()
    assert "mean(trend())" in res.notes[0]
