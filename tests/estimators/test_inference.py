import warnings

import numpy as np
import pytest
import statsmodels.formula.api as smf
from linearmodels import PanelOLS
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col

from panelcd import Cause, PanelDataError, PanelRegression, PanelWarning, simulation
from tests.panels import ESTIMATORS, FORMULA, conventional, fit, make

AS_ONE_OLS = {
    "pooled": FORMULA,
    "within": f"{FORMULA} + C(id)",
    "twoways": f"{FORMULA} + C(id) + C(year)",
    "heterogeneous": "y ~ C(id) * (x1 + x2)",
}


@pytest.mark.parametrize("estimator", AS_ONE_OLS)
def test_rsquared_and_df_resid(panel, estimator):
    res, expected = fit(panel, estimator), smf.ols(AS_ONE_OLS[estimator], panel).fit()
    if estimator in ("within", "twoways"):
        effects = " + EntityEffects" + " + TimeEffects" * (estimator == "twoways")
        expected = PanelOLS.from_formula(FORMULA + effects, panel.set_index(["id", "year"])).fit()
    assert_allclose([res.rsquared, res.df_resid], [expected.rsquared, expected.df_resid])


@pytest.mark.parametrize("formula", ["y ~ 0 + x1", "y ~ 0 + x1 + C(year % 2)"])
def test_rsquared_is_centred_if_a_constant_is_implied(panel, formula):
    assert_allclose(fit(panel, "pooled", formula).rsquared, smf.ols(formula, panel).fit().rsquared)
    first = smf.ols(formula, panel[panel.id == 0]).fit()
    assert_allclose(fit(panel, formula=formula).unit_rsquared[0], first.rsquared)


@pytest.mark.parametrize("estimator", ["pooled", "within", "twoways"])
def test_restrictions_equal_statsmodels(panel, estimator):
    res, ols = conventional(fit(panel, estimator)), smf.ols(AS_ONE_OLS[estimator], panel).fit()
    restriction = "x1 = 1, x1 + x2 = 0.1"
    assert_allclose(
        res.t_test(restriction).summary_frame(), ols.t_test(restriction).summary_frame()
    )
    for use_f in (None, False):
        found, expected = (r.wald_test(restriction, use_f=use_f, scalar=True) for r in (res, ols))
        assert_allclose([found.statistic, found.pvalue], [expected.statistic, expected.pvalue])
        assert str(found).split()[:2] == str(expected).split()[:2]


def test_mean_group_restrictions_use_the_normal():
    res = conventional(fit(make()))
    assert_allclose(res.t_test(np.eye(3)).pvalue, res.pvalues)
    assert_allclose(res.wald_test("Intercept").pvalue, res.pvalues["Intercept"])
    assert "P>|z|" in str(res.t_test("x1 = 1"))
    with pytest.raises(PanelDataError, match="The terms are 'Intercept'"):
        res.t_test("x3 = 0")
    with pytest.raises(PanelDataError, match="singular"):
        res.wald_test("x1 = 0, 2 * x1 = 0")


def test_summary_col_takes_every_estimator():
    model = PanelRegression.from_formula(FORMULA, make(), "id", "year")
    fits = [model.fit(one, n_factors=1 if one == "interactive" else None) for one in ESTIMATORS]
    row = summary_col(fits).tables[0].loc["x2"]
    assert list(row) == [f"{res.params['x2']:.4f}" for res in fits]
    assert repr(model).startswith("<PanelRegression: y ~ x1 + x2; 12 units (id), 20 periods (year)")


@pytest.mark.parametrize(
    ("n", "t", "term", "ar", "message"),
    [
        (500, 8, "x", 0.5, "T = 8 is under"),
        (100, 40, "I(time == 20)", 0.0, "lies in a few periods"),
        (30, 40, "trend()", 0.95, "this persistent"),
    ],
)
def test_driscoll_kraay_is_warned_of(n, t, term, ar, message):
    data = simulation.error_panel(n, t, ar=ar, rng=0)
    model = PanelRegression.from_formula(f"y ~ {term}", data, "entity", "time")
    with pytest.warns(PanelWarning, match=message):
        res = model.fit("within", cov_type="driscoll_kraay")
    assert res.notes[0].cause is Cause.FEW_PERIODS
    assert "Few periods" in str(res.summary())
    assert res.notes[0] not in res.cd_test().notes


def test_driscoll_kraay_is_quiet_on_a_long_panel():
    model = PanelRegression.from_formula(
        "y ~ x", simulation.error_panel(20, 100, rng=0), "entity", "time"
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert not model.fit("within", cov_type="driscoll_kraay").notes


@pytest.mark.parametrize(
    ("call", "ours"),
    [
        (lambda res: res.model.fit("fe"), "'within'"),
        (lambda res: res.model.fit("mg"), "'heterogeneous'"),
        (lambda res: res.model.fit(model="within"), "estimator="),
        (lambda res: res.cd_test("cdw"), r'cd_test\("weighted"\)'),
        (lambda res: res.cd_test("CDstar"), r'cd_test\("defactored"\)'),
        (lambda res: res.cd_test("bp"), r'lm_test\("breusch_pagan"\)'),
        (lambda res: res.lm_test("bp"), r'lm_test\("breusch_pagan"\)'),
        (lambda res: res.cips_test(trend="drift"), "'c'"),
        (lambda res: res.diagnose(seed=1), "rng="),
        (lambda res: res.dependence_test(random_state=1), "rng="),
        (lambda res: simulation.error_panel(5, 5, seed=1), "rng="),
    ],
)
def test_names_from_other_tools_are_answered_with_ours(call, ours):
    with pytest.raises(PanelDataError, match=f"(Here that is|Use) {ours}"):
        call(fit(make()))


def test_a_restriction_on_a_term_without_a_standard_error_is_refused():
    data = make()
    res = fit(data.assign(x2=data.x2 * (data.id == 0)))
    for test in (res.t_test, res.wald_test):
        with pytest.raises(PanelDataError, match="'x2' has no standard error"):
            test("x1, x2")
    assert_allclose(res.t_test("x1").pvalue, res.pvalues["x1"])
