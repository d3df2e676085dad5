"""Which rows a fit used, what it removed, and what a refit changes."""

import warnings

import linearmodels as lm
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from linearmodels.iv.absorbing import Interaction

from panelcd import Cause, PanelDataError, PanelRegression, PanelWarning, from_results
from panelcd.adapters import agreement
from tests.panels import FORMULA, make


@pytest.fixture
def data():
    table = make(20, 12)
    return table.assign(Y=np.exp(table.y), z=table.x1 + np.sin(np.arange(len(table))))


def cd(fit, **labels):
    return from_results(fit, "id", "year", **labels).cd_test().statistic


@pytest.mark.parametrize("transform", [np.log, lambda values: -values / 1000, np.sqrt])
def test_transformed_values_confirm_a_table_and_contradict_a_sorted_one(data, transform):
    y, exog = transform(data.Y), sm.add_constant(transform(np.exp(data[["x1"]])))
    for fit in (sm.OLS(y, exog).fit(), lm.IV2SLS(y, exog.const, exog.x1, data.z).fit()):
        with warnings.catch_warnings():
            warnings.simplefilter("error", PanelWarning)
            found = from_results(fit, "id", "year", data=data)
        assert found.mean_corr == from_results(fit, data.id, data.year).mean_corr
        with pytest.raises(PanelDataError, match="cannot be aligned"):
            cd(fit, data=data.sort_values("x2", ignore_index=True))


def test_a_table_that_no_variable_ties_to_the_fit_is_refused(data):
    fit = sm.OLS(data.y, data[["x1"]]).fit()
    with pytest.raises(PanelDataError, match="no variable of data= ties"):
        from_results(fit, "id", "year", data=data[["id", "year"]])


def test_as_many_industries_as_years_are_no_contradiction():
    data = make(30, 10).assign(industry=lambda d: d.id % 10)
    fit = sm.OLS(data.y, pd.get_dummies(data.industry, dtype=float).assign(x=data.x1)).fit()
    assert from_results(fit, data.id.to_numpy(), data.year.to_numpy()).n_periods == 10


def test_a_part_of_a_split_fit_is_found_in_the_whole_table(data):
    pyfixest = pytest.importorskip("pyfixest")
    data = data.assign(half=data.id % 2)
    part = pyfixest.feols("log(Y) ~ x1 | id", data, split="half").fetch_model(1)
    alone = pyfixest.feols("y ~ x1 | id", data.query("half == 1"))
    assert cd(part, data=data) == pytest.approx(cd(alone))


@pytest.mark.filterwarnings("ignore:The design matrix is rank")
@pytest.mark.parametrize("unused", ["id < 5", "year < 2004"])
def test_rows_without_weight_are_no_part_of_the_residuals(data, unused):
    formula, kept = f"{FORMULA} + C(id)", ~data.eval(unused)
    res = from_results(smf.wls(formula, data, weights=1.0 * kept).fit(), "id", "year")
    assert res.cd_test().statistic == pytest.approx(cd(smf.ols(formula, data[kept]).fit()))
    assert "with a weight of zero" in res.notes[0]


def test_a_response_with_few_values_confirms_only_the_order_that_was_fitted(data):
    data["n"] = np.random.default_rng(0).poisson(2, len(data))
    named = sm.Poisson(data.n, np.ones(len(data))).fit(disp=0)
    fit = sm.Poisson(data.n.to_numpy(), np.ones(len(data))).fit(disp=0)
    assert cd(fit, data=data) == cd(named, data=data)
    with pytest.raises(PanelDataError, match="cannot be aligned"):
        cd(fit, data=data.sort_values("year", ignore_index=True))


def test_units_with_only_zeros_are_left_out_of_a_count_model(data):
    data["n"] = np.random.default_rng(0).poisson(3, len(data)) * (data.id > 3)
    whole, rest = (
        smf.glm("n ~ x1 + C(id)", table, family=sm.families.Poisson()).fit()
        for table in (data, data.query("id > 3"))
    )
    with pytest.warns(PanelWarning, match="predict perfectly, and so 4 units"):
        assert cd(whole) == pytest.approx(cd(rest))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_so_are_units_that_a_slower_solver_only_approaches(data):
    rng = np.random.default_rng(0)
    data["n"] = rng.negative_binomial(3, 0.5, len(data)) * (data.id > 2)
    data["event"] = np.where(data.id < 3, 1, rng.integers(0, 2, len(data)))
    for model in (
        smf.poisson("n ~ x1 + C(id)", data),
        smf.logit("event ~ x1 + C(id)", data),
    ):
        res = from_results(model.fit(method="bfgs", maxiter=500, disp=0), "id", "year")
        assert res.n_entities == 17 and res.intervals().bse["x1"] > 0


@pytest.mark.filterwarnings("ignore:Maximum Likelihood optimization failed")
def test_a_fit_that_has_not_converged_is_not_taken_for_a_penalised_one(data):
    data["n"] = np.random.default_rng(0).poisson(3, len(data))
    fit = smf.poisson("n ~ x1 + C(year)", data).fit(method="bfgs", maxiter=2, disp=0)
    with pytest.raises(PanelDataError, match="has not converged"):
        from_results(fit, "id", "year").intervals()


def test_a_solvers_error_is_not_tested_as_data(data):
    data["cell"] = np.where(data.id < 4, np.arange(len(data)) + 3000, data.year)
    absorb = data[["id", "cell"]].astype("category")
    fit = lm.AbsorbingLS(data.y, data[["x1"]], absorb=absorb).fit()
    with pytest.warns(PanelWarning, match="4 units"):
        assert from_results(fit, "id", "year", data=data).n_entities == 16


def test_what_a_fit_removed_is_confirmed_by_its_residuals(data):
    def has_time_effects(fit, **labels):
        concerns = from_results(fit, "id", "year", **labels).cd_test().concerns
        return Cause.TIME_EFFECTS in [concern.cause for concern in concerns]

    model = smf.glm(f"{FORMULA} + C(year)", data)
    held = ", ".join(f"{name} = 0" for name in model.exog_names if "year" in name)
    assert has_time_effects(model.fit()) and not has_time_effects(model.fit_constrained(held))
    years = Interaction(data[["year"]].astype("category"))
    fit = lm.AbsorbingLS(data.y, data[["x1"]], interactions=years).fit()
    assert has_time_effects(fit, data=data)


def test_a_dict_of_penalised_fits_is_refused_as_one_is(data):
    fits = {
        unit: smf.ols(FORMULA, rows).fit_regularized(alpha=0.3, refit=True)
        for unit, rows in data.groupby("id")
    }
    with pytest.raises(PanelDataError, match="penalty"):
        from_results(fits, time="year").intervals()


@pytest.mark.parametrize("by_formula", [False, True])
def test_a_refit_keeps_the_intercepts_that_the_effects_held(data, by_formula):
    data = data.assign(x1=data.x1 + 5, y=data.y + 10)
    model = PanelRegression(data.y, data[["x1"]], data.id, data.year)
    if by_formula:
        model = PanelRegression.from_formula("y ~ 0 + x1", data, "id", "year")
    expected = PanelRegression.from_formula("y ~ x1", data, "id", "year").fit().params
    assert model.fit("within").refit("heterogeneous").params.equals(expected)
    assert list(model.fit("pooled").refit("heterogeneous").params.index) == ["x1"]


def test_a_refit_says_what_it_changed(data):
    table = data.set_index(["id", "year"])
    two_way = lm.PanelOLS(table.y, table[["x1"]], entity_effects=True, time_effects=True).fit()
    fits = {
        "covariance of the errors": smf.gls(FORMULA, data, sigma=np.eye(len(data)) + 0.2).fit(),
        "random slopes": smf.mixedlm(FORMULA, data, groups="id", re_formula="~x2").fit(),
        "robust loss": smf.rlm(FORMULA, data).fit(),
        "time effects": two_way,
        "first differences": lm.FirstDifferenceOLS(table.y, table[["x1"]]).fit(),
    }
    for change, fit in fits.items():
        again = from_results(fit, "id", "year").refit("within")
        assert change in " ".join(again.notes)
    assert list(again.params.index) == ["diff(x1)"]
    assert not from_results(two_way).refit("twoways").notes
    assert "unit effects and time effects" in from_results(two_way).refit("pooled").notes[-1]


@pytest.mark.parametrize(
    "wrong", [lambda d: [d.z], lambda d: d.z, lambda d: d[["z"]], lambda d: True]
)
def test_averages_takes_names(data, wrong):
    with pytest.raises(PanelDataError, match="names of variables"):
        PanelRegression.from_formula(FORMULA, data, "id", "year").fit("cce", averages=wrong(data))


def test_a_series_must_agree_with_the_column_whose_name_it_has(data):
    data = data.assign(region=data.id % 4)
    res = PanelRegression.from_formula(FORMULA, data, "id", "year").fit("within")
    by_name = res.intervals(cov_type="clustered", groups="region").bse
    assert res.intervals(cov_type="clustered", groups=data.region).bse.equals(by_name)
    shuffled = data.region.sample(frac=1, random_state=0, ignore_index=True)
    with pytest.raises(PanelDataError, match="disagrees with that column"):
        res.intervals(cov_type="clustered", groups=shuffled)


def test_sorted_values_confirm_the_rows_only_without_ties():
    assert agreement._tell_rows_apart([np.arange(4.0)])
    assert not agreement._tell_rows_apart([np.repeat([1.0, 2.0], 2)])
