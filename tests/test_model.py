import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.iolib.summary import Summary

import panelcd
from panelcd import PanelDataError, PanelRegression, PanelWarning
from tests import literal
from tests.panels import ESTIMATORS, FORMULA, fit, make, needed_by, wide


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_every_way_in_gives_one_fit(panel, estimator):
    expected = fit(panel, estimator)
    exog, indexed = sm.add_constant(panel[["x1", "x2"]]), panel.set_index(["id", "year"])
    for model in (
        PanelRegression(panel.y, exog, panel.id, panel.year),
        PanelRegression(*(part.to_numpy() for part in (panel.y, exog, panel.id, panel.year))),
        PanelRegression(indexed.y, sm.add_constant(indexed[["x1", "x2"]])),
        PanelRegression.from_formula(FORMULA, indexed),
        PanelRegression.from_formula(FORMULA, indexed.swaplevel(), "id", "year"),
    ):
        res = model.fit(estimator, **needed_by(estimator))
        assert_allclose(res.params, expected.params)
        assert_allclose(res.resid, expected.resid, atol=1e-12)


def test_residuals_come_back_in_the_users_order():
    data = make().sample(frac=1, random_state=0).set_axis([f"r{i}" for i in range(240)])
    data.loc["r5", "x1"] = np.nan
    res = fit(data)
    assert res.resid.index.equals(data.index.drop("r5"))
    used = data.dropna()
    assert_allclose(res.resid, literal.residuals(used, "heterogeneous", used.y), atol=1e-10)
    assert res.notes == ("Dropped 1 row with missing values in 'x1'.",)


def test_the_data_is_neither_changed_nor_watched():
    data = make(missing=0.1)
    before, expected = data.copy(), fit(data).cd_test()
    model = PanelRegression.from_formula(FORMULA, data, "id", "year")
    model.fit().diagnose(0, reps=39)
    pd.testing.assert_frame_equal(data, before)
    data.loc[:, "y"] = 0.0
    assert model.fit().cd_test() == expected


def test_the_formula_sees_the_callers_variables():
    def twice(values):
        return 2 * values

    data, outside = make(), make().x2.to_numpy()  # noqa: F841
    res = PanelRegression.from_formula("y ~ twice(x1) + outside", data, "id", "year").fit()
    assert_allclose(res.params * [1, 2, 1], fit(data).params)


def test_lags_reach_outside_the_subset():
    data = make()
    res = fit(data, formula="y ~ lag(y)", subset=data.year >= 2006)
    assert res.nobs == 12 * 15
    assert_allclose(res.params, fit(data[data.year >= 2005], formula="y ~ lag(y)").params)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_predict_repeats_the_fitted_values(estimator):
    data = make(t=40, missing=0.1).assign(kind=lambda d: np.where(d.x2 > 0, "up", "down"))
    res = fit(data, estimator, "y ~ center(x1) + kind + lag(x2)")
    shuffled = data.sample(frac=1, random_state=0)
    assert_allclose(res.predict(shuffled)[res.resid.index], res.fittedvalues)


def test_predict_continues_the_trend_and_refuses_new_units():
    res = fit(make(), formula="y ~ trend()")
    future = pd.DataFrame({"id": [3], "year": [2025]})
    assert_allclose(res.predict(future), res.unit_params.loc[3] @ [1, 25])
    with pytest.raises(PanelDataError, match="no estimates for the units 99"):
        res.predict(future.assign(id=99))


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_results_summarise_and_pickle(panel, estimator):
    res = fit(panel, estimator, "y ~ np.exp(x1) + x2")
    summary, cd = res.summary(), res.cd_test()
    assert isinstance(summary, Summary)
    for text in (summary.as_text(), summary.as_html(), summary.as_latex()):
        assert (f"{cd.statistic:.4f}" in text) == (not cd.concerns)
    assert summary.as_text().count("CD") == 1
    assert summary.as_latex().count("CD") == (not cd.concerns)
    copy = pickle.loads(pickle.dumps(res))
    assert copy.bootstrap_lm(19, rng=0) == res.bootstrap_lm(19, rng=0)


def test_every_form_of_residuals(panel):
    expected = literal.cd(wide(panel, panel.y))
    for res in (
        panelcd.from_residuals("y", "id", "year", data=panel),
        panelcd.from_residuals(panel.set_index(["id", "year"]).y),
        panelcd.from_residuals(panel.y.to_numpy(), panel.id.to_numpy(), panel.year.to_numpy()),
        panelcd.from_residuals(panel.y[::-1], "id", "year", data=panel),
        panelcd.from_residuals(wide(panel, panel.y)),
        panelcd.from_residuals(wide(panel, panel.y).to_numpy()),
    ):
        assert res.cd_test().statistic == pytest.approx(expected)


def test_a_constant_series_is_left_out_by_name():
    table = wide(make(), make().y).assign(flat=0.1 * 3)
    with pytest.warns(PanelWarning, match="do not vary.*'flat'"):
        assert panelcd.from_residuals(table).n_entities == 12


def test_a_long_table_is_not_taken_for_a_wide_one():
    with pytest.raises(PanelDataError, match="'year' looks like time"):
        panelcd.from_residuals(make())
