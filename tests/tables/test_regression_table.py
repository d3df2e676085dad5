import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from linearmodels import PanelOLS
from numpy.testing import assert_allclose

from panelcd import PanelDataError, regression_table
from tests.panels import FORMULA, fit, make, simulated


def test_each_column_has_its_fits_own_figures():
    data = make(20, 15, factor=1)
    ours, ols = fit(data, "cce"), smf.ols(f"{FORMULA} + C(id)", data).fit()
    absorbing = PanelOLS.from_formula(f"{FORMULA} + EntityEffects", data.set_index(["id", "year"]))
    absorbing, clustered = absorbing.fit(), fit(data, "within").intervals(cov_type="clustered")
    fits = {"ours": ours, "ols": ols, "panel": absorbing, "intervals": clustered}
    table = regression_table(fits, "id", "year", reps=39, rng=0)
    frame = table.to_frame().xs("estimate", level="part")
    errors = (ours.bse, ols.bse, absorbing.std_errors, clustered.bse)
    for (name, one), std_err in zip(fits.items(), errors, strict=True):
        expected = pd.concat([one.params, std_err, one.pvalues], axis=1).loc[["x1", "x2"]]
        assert_allclose(
            frame.loc[name, ["coef", "std_err", "pvalue"]], expected, rtol=1e-6, atol=1e-15
        )
        assert f"({std_err['x1']:.4f})" in str(table)
    facts = frame.xs("x1", level="term")
    assert facts.loc["ours", "cd"] == ours.cd_test().statistic
    assert facts.loc["ours", "dependence_pvalue"] == ours.dependence_test(39, rng=0).pvalue
    assert np.isnan(facts.loc["intervals", "cd"])
    assert set(facts["effects"]) == {"id"} and set(facts["n_entities"]) == {20}
    assert list(facts["estimator"]) == ["CCE", "OLS", "PanelOLS", "Within"]
    assert str(pickle.loads(pickle.dumps(table))) == str(table)


def test_errors_that_ignore_the_dependence_get_those_that_allow_for_it():
    data = make(30, 20, factor=2)
    data["x1"] += data.groupby("year").x2.transform("mean") * 10
    res = fit(data, "within")
    table = regression_table([res, res.refit("within", cov_type="classical")], reps=39, rng=0)
    assert [bool(one) for one in table.to_frame()["concerns"].xs("x1", level="term")] == [0, 1]
    assert f"is {res.bse['x1']:.3g}, or" in " ".join(str(table).split())


def test_a_concern_stands_once_and_a_lost_slope_is_a_dash():
    res = fit(make(20, 8), "within")
    text = " ".join(str(regression_table([res, res], reps=39)).split())
    assert text.count(res.concerns[0].paper) == 1 and "(1) (a) (2) (a)" in text
    assert "does not identify" in str(
        regression_table(fit(make(), "cce", "y ~ x1 + year"), reps=19)
    )


def test_the_long_run_and_its_correction():
    res = simulated(60, 12, "within", formula="y ~ lag(y) + x", lagged=0.6)
    table = regression_table([res, simulated(20, 12, "within")], long_run=True, reps=19)
    frame, expected = table.to_frame().loc["within"], res.long_run().loc["x"]
    found = frame.loc[["long run", "corrected long run"], "coef"]
    assert_allclose(found, expected[["params", "speed", "corrected", "corrected_speed"]])
    assert frame.loc[("long run", "x"), "std_err"] == expected["bse"]
    corrected = res.refit("within", bias_correction="analytic")
    assert_allclose(frame.loc["corrected", "coef"], corrected.params)
    assert all(part in str(table) for part in ("Short run", "Long run", "Speed", "has no lags"))


def test_the_estimators_are_refits_and_a_refused_one_is_left_out():
    res = fit(make(20, 12))
    table = res.compare_estimators(terms="x2", reps=19, rng=0)
    found = table.to_frame()["coef"].droplevel(["part", "term"])
    assert list(found.index) == ["within", "twoways", "heterogeneous", "cce", "ccep"]
    assert_allclose(found, [res.refit(name).params["x2"] for name in found.index])
    assert table.left_out == {"interactive": "short T"} and "short T" in table.to_latex()
    by_count = res.compare_estimators("interactive", n_factors=[1, 2], terms="x2", reps=19)
    expected = [res.refit("interactive", n_factors=r).params["x2"] for r in (1, 2)]
    assert_allclose(by_count.to_frame()["coef"], expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimators": ["witin"]}, "Did you mean 'within'"),
        ({"estimators": []}, "cannot be empty"),
        ({"estimators": "within", "n_factors": 2}, "only if"),
        ({"estimators": "interactive"}, "cannot count the factors"),
        ({"estimators": "within", "terms": ["x3"]}, "No fit has the term 'x3'"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(PanelDataError, match=message):
        fit(make(20, 12)).compare_estimators(reps=19, **options)


@pytest.mark.parametrize("estimator", ["cce", "ccep", "heterogeneous"])
def test_own_intercepts_are_unit_effects(estimator):
    assert fit(make(), estimator).to_maketables().__maketables_fixef_string__ == "id"
