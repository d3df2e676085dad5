"""What a fit did to its errors is measured, however it was written."""

import linearmodels as lm
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.tsa.arima.model import ARIMA

from panelcd import Cause, PanelDataError, from_residuals, from_results
from tests.panels import FORMULA, fit, make, wide


def causes(result):
    return {concern.cause for concern in result.concerns}


def same_refit(found, expected):
    assert_allclose(
        *(res.bootstrap_lm(9, rng=0).null_distribution for res in (found, expected)), 1e-6
    )


@pytest.mark.parametrize("kind", [int, bool, np.int8])
@pytest.mark.parametrize("model", [sm.Logit, sm.OLS, sm.GLM, sm.RLM])
def test_an_integer_response(model, kind):
    data = make()
    found, expected = (
        from_results(
            model((data.y > 0).astype(dtype), sm.add_constant(data.x1)).fit(), data.id, data.year
        )
        for dtype in (kind, float)
    )
    assert_allclose(found.lm_test("bfk").statistic, expected.lm_test("bfk").statistic)


def test_weighted_time_effects_in_any_spelling():
    data = make(40, 15, factor=0).assign(
        w=lambda d: np.exp(2 * np.sin(d.id**2)), t=lambda d: d.year
    )
    table = data.set_index(["id", "t"])
    options = {"entity_effects": True, "weights": table.w}
    plain = from_results(lm.PanelOLS(table.y, table[["x1"]], time_effects=True, **options).fit())
    for res in (
        from_results(
            lm.PanelOLS(table.y, table[["x1"]], other_effects=table.year, **options).fit()
        ),
        from_results(
            lm.PanelOLS.from_formula(
                "y ~ 1 + x1 + C(year) + EntityEffects", table, weights=table.w
            ).fit()
        ),
        from_results(
            smf.wls("y ~ x1 + C(id, Sum) + C(year, Helmert)", data, weights=data.w).fit(),
            "id",
            "year",
        ),
    ):
        assert Cause.TIME_EFFECTS in causes(res.cd_test())
        same_refit(res, plain)
        assert res.dependence_test(99, rng=0).pvalue == plain.dependence_test(99, rng=0).pvalue
        assert_allclose(*(r.cd_test("defactored", n_factors=1).statistic for r in (res, plain)))


def test_concentrated_weights_spoil_the_bootstrap():
    data = make(60, 25, factor=0).assign(w=lambda d: np.where(d.id < 2, 100.0, 1.0))
    res = from_results(
        smf.wls("y ~ x1 + C(id) + C(year)", data, weights=data.w).fit(), "id", "year"
    )
    assert Cause.UNEQUAL_SCALES in causes(res.bootstrap_lm(19, rng=0))


def test_time_effects_that_span_some_periods():
    data = make(20, 80, factor=0).assign(block=lambda d: (d.year - 2001) // 4, t=lambda d: d.year)
    table = data.set_index(["id", "t"])
    for res in (
        fit(data, "within", f"{FORMULA} + C(block)"),
        from_results(smf.ols(f"{FORMULA} + C(id) + C(block)", data).fit(), "id", "year"),
        from_results(
            lm.PanelOLS(
                table.y, table[["x1", "x2"]], entity_effects=True, other_effects=table.block
            ).fit()
        ),
    ):
        (concern,) = res.cd_test().concerns
        assert "without 24% of the period means" in concern  # 19 of 79 dimensions


@pytest.mark.parametrize("coding", ["C(id)", "C(id, Sum)"])
def test_unit_trends_inside_one_regression(coding):
    data = make(30, 12, factor=0)
    res = from_results(smf.ols(f"y ~ {coding} * (x1 + year)", data).fit(), "id", "year")
    own = fit(data, formula="y ~ x1 + year")
    assert_allclose(res.lm_test("adjusted").statistic, own.lm_test("adjusted").statistic, 1e-5)
    assert Cause.SHARED_REGRESSORS in causes(res.lm_test("bfk"))
    assert Cause.TIME_EFFECTS not in causes(res.cd_test())


def test_a_constant_may_be_implied():
    data = make().assign(odd=lambda d: d.year % 2)
    implied, explicit = (fit(data, formula=f"y ~ {c} + x1 + C(odd)") for c in (0, 1))
    assert_allclose(implied.lm_test("adjusted").statistic, explicit.lm_test("adjusted").statistic)


def test_dicts_keep_their_regressors():
    data = make(20, 20)
    units = dict(list(data.groupby("id")))
    expected = fit(data)
    weighted = {
        unit: smf.wls(FORMULA, rows, weights=1.0 + unit).fit() for unit, rows in units.items()
    }
    assert from_results(weighted, time="year").lm_test("adjusted").statistic == pytest.approx(
        expected.lm_test("adjusted").statistic
    )
    uneven = {
        unit: smf.ols(FORMULA if unit else "y ~ x1", rows).fit() for unit, rows in units.items()
    }
    assert from_results(uneven, time="year")._residuals.freedom.tolist() == [18] + [17] * 19
    robust = {unit: smf.rlm("y ~ year", rows).fit() for unit, rows in units.items()}
    assert Cause.UNKNOWN_MODEL in causes(from_results(robust, time="year").lm_test("adjusted"))


def test_what_cannot_be_known_is_a_concern():
    data = make(40, 12, factor=0, missing=0.1)
    assert Cause.UNKNOWN_MODEL in causes(
        from_residuals("y", "id", "year", data=data).bootstrap_lm(19, rng=0)
    )


PAST = {
    "lag 12": lambda y: y.shift(12),
    "standardised": lambda y: (y.shift() - 3) / 7,
    "rounded": lambda y: y.shift().round(1),
    "less the unit's mean": lambda y: y.shift() - y.transform("mean"),
    "its exponential": lambda y: np.exp(y.shift()),
    "lagged change": lambda y: y.shift() - y.shift(2),
    "moving average": lambda y: (y.shift() + y.shift(2) + y.shift(3)) / 3,
}


@pytest.mark.parametrize("kind", [*PAST, "lead", "trend"])
def test_the_past_of_the_response_is_recognised(kind):
    data = make(15, 50)
    if kind == "trend":
        data = data.assign(y=data.year + 0.01 * data.y, z=data.year)
    else:
        data["z"] = PAST.get(kind, lambda y: y.shift(-1))(data.groupby("id").y)
    res = from_results(smf.ols("y ~ x1 + z + C(id)", data).fit(), "id", "year")
    assert (Cause.LAGGED_RESPONSE in causes(res.lm_test("bfk"))) == (kind in PAST)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("order", [1, 2])
def test_an_integrated_model_that_starts_late(order):
    data = make(4, 30)
    table = 100 + wide(data, data.y).cumsum().set_axis(
        pd.period_range("2001", periods=30, freq="Y")
    )
    table.iloc[:3, :2] = np.nan
    late, trimmed = (
        from_results(
            {unit: ARIMA(pick(y), order=(0, order, 0)).filter([1.0]) for unit, y in table.items()}
        )
        for pick in (pd.Series.copy, pd.Series.dropna)
    )
    assert_allclose(late.cd_test().statistic, trimmed.cd_test().statistic, 1e-6)


@pytest.mark.filterwarnings("ignore:The inplace keyword")
def test_labels_that_contradict_the_table_are_refused():
    data = make()
    results, resorted = (
        smf.ols(FORMULA, data).fit(),
        data.sort_values(["year", "id"], ignore_index=True),
    )
    with pytest.raises(PanelDataError, match="contradicts 'id'"):
        from_results(results, resorted.id, resorted.year)
    assert from_results(results, "unit " + data.id.astype(str), data.year - 2000).is_balanced
    data.sort_values(["year", "id"], ignore_index=True, inplace=True)
    with pytest.raises(PanelDataError, match="reordered"):
        from_results(results, data.id, data.year)
