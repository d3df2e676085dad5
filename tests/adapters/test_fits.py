import linearmodels as lm
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.tsa.ar_model import AutoReg
from statsmodels.tsa.arima.model import ARIMA

from panelcd import PanelDataError, from_results
from tests import literal
from tests.panels import FORMULA, fit, make, wide

BINARY = "up ~ x1 + x2"
STATSMODELS = {
    "OLS": (lambda d: smf.ols(FORMULA, d).fit(), "resid"),
    "WLS": (lambda d: smf.wls(FORMULA, d, weights=1 + d.id.to_numpy()).fit(), "resid"),
    "GLS": (lambda d: smf.gls(FORMULA, d).fit(), "resid"),
    "RLM": (lambda d: smf.rlm(FORMULA, d).fit(), "resid"),
    "GLM": (lambda d: smf.glm(BINARY, d, family=sm.families.Binomial()).fit(), "resid_pearson"),
    "GEE": (
        lambda d: smf.gee(BINARY, "id", d, family=sm.families.Binomial()).fit(),
        "resid_pearson",
    ),
    "MixedLM": (lambda d: smf.mixedlm(FORMULA, d, groups="id", missing="drop").fit(), "resid"),
    "Logit": (lambda d: smf.logit(BINARY, d).fit(disp=0), "resid_pearson"),
    "Probit": (lambda d: smf.probit(BINARY, d).fit(disp=0), "resid_pearson"),
}


@pytest.fixture(params=["patsy", "formulaic"])
def engine(request, monkeypatch):
    options = getattr(statsmodels.formula, "options", None)
    if options is not None:
        monkeypatch.setattr(options, "formula_engine", request.param)
    elif request.param == "formulaic":
        pytest.skip("this statsmodels only has patsy")
    return request.param


@pytest.fixture
def messy():
    data = make(missing=0.1).sample(frac=1, random_state=0).assign(up=lambda d: (d.y > 0) * 1.0)
    data.iloc[[3, 50, 51], data.columns.get_loc("x1")] = np.nan
    return data


def same_cd(residuals, expected):
    assert_allclose(residuals.cd_test().statistic, expected, rtol=1e-8)


@pytest.mark.parametrize("kind", STATSMODELS)
def test_statsmodels_fits_that_dropped_rows(messy, kind, engine):
    estimate, attribute = STATSMODELS[kind]
    results, used = estimate(messy), messy.dropna()
    expected = literal.cd(wide(used, np.asarray(getattr(results, attribute))))
    if kind == "MixedLM":
        with pytest.raises(PanelDataError, match="whole table as data="):
            from_results(results, "id", "year")
    residuals = from_results(results, "id", "year", data=messy if kind == "MixedLM" else None)
    same_cd(residuals, expected)
    assert ("Pearson" in " ".join(residuals.notes)) == (attribute == "resid_pearson")
    bootstrap = residuals.bootstrap_lm(19, rng=0)
    assert ("not quite this model" in " ".join(bootstrap.notes)) == (kind[-2:] != "LS")


@pytest.mark.parametrize("index", ["shuffled", "repeated", "text", "labels"])
def test_unit_dummies_equal_the_within_estimator(messy, index, engine):
    if (index, engine) == ("repeated", "formulaic"):
        messy = messy.dropna()  # formulaic itself cannot drop rows from a repeated index
    data = {
        "shuffled": messy,
        "repeated": messy.set_axis(np.arange(len(messy)) % 9),
        "text": messy.set_axis("row " + messy.index.astype(str)),
        "labels": messy.set_index(["id", "year"], drop=False),
    }[index]
    residuals = from_results(smf.ols(f"{FORMULA} + C(id)", data).fit(), "id", "year")
    within = fit(messy, "within")
    same_cd(residuals, within.cd_test().statistic)
    draws = [res.bootstrap_lm(19, rng=0).null_distribution for res in (residuals, within)]
    assert_allclose(*draws)


def test_a_random_intercept_without_variance():
    data = make()
    results = smf.mixedlm(FORMULA, data, groups="id").fit()
    results._results.cov_re[:] = 0.0
    errors = data.y - data[["x1", "x2"]] @ results.fe_params[["x1", "x2"]]
    same_cd(from_results(results, "id", "year"), literal.cd(wide(data, errors)))


def test_array_fits(messy):
    expected = fit(messy, "pooled").cd_test().statistic
    exog = sm.add_constant(messy[["x1", "x2"]])
    labelled = sm.OLS(messy.y, exog, missing="drop").fit()
    bare = sm.OLS(messy.y.to_numpy(), exog.to_numpy(), missing="drop").fit()
    same_cd(from_results(labelled, "id", "year", data=messy.sort_index()), expected)
    same_cd(from_results(labelled, messy.id.sort_index(), messy.year), expected)
    same_cd(from_results(bare, messy.id.to_numpy(), messy.year.to_numpy()), expected)
    same_cd(from_results(bare, "id", "year", data=messy), expected)
    with pytest.raises(PanelDataError, match="Pass it as data="):
        from_results(labelled, "id", "year")
    with pytest.raises(PanelDataError, match="cannot be aligned"):
        from_results(bare, "id", "year", data=messy.sort_index())


@pytest.mark.filterwarnings("ignore:The inplace keyword")
def test_a_subset_and_a_table_sorted_after_the_fit(messy, engine):
    results = smf.ols(FORMULA, messy, subset=messy.year > 2004).fit()
    whole = smf.ols(FORMULA, messy).fit()
    expected = fit(messy[messy.year > 2004], "pooled"), fit(messy, "pooled")
    messy.sort_values("x2", inplace=True)
    for ours, theirs in zip((results, whole), expected, strict=True):
        same_cd(from_results(ours, "id", "year"), theirs.cd_test().statistic)


@pytest.mark.parametrize("formula", [FORMULA, "np.exp(y) ~ np.exp(x2)"])
def test_a_table_whose_index_was_reset_is_refused(formula, engine):
    data = make()
    results = smf.ols(formula, data).fit()
    with pytest.raises(PanelDataError, match="cannot be aligned"):
        from_results(results, "id", "year", data=data.sort_values("x1", ignore_index=True))


def test_period_dummies_and_a_lagged_response_are_noticed(engine):
    data = make(30, 20, factor=0).assign(before=lambda d: d.groupby("id").y.shift())
    two_way = from_results(smf.ols(f"{FORMULA} + C(id) + C(year)", data).fit(), "id", "year")
    assert two_way.cd_test().concerns[0].startswith("Time effects were removed")
    dynamic = from_results(smf.ols(f"{FORMULA} + before + C(id)", data).fit(), "id", "year")
    assert "'before' is not strictly exogenous" in dynamic.bootstrap_lm(19, rng=0).concerns[0]


@pytest.mark.parametrize(
    ("model", "formula", "estimator"),
    [
        (lm.PanelOLS, f"{FORMULA} + EntityEffects", "within"),
        (lm.PanelOLS, f"{FORMULA} + 1 + EntityEffects + TimeEffects", "twoways"),
        (lm.PooledOLS, f"{FORMULA} + 1", "pooled"),
    ],
)
def test_linearmodels_fits_are_refitted(messy, model, formula, estimator):
    data = messy.dropna()
    residuals = from_results(model.from_formula(formula, data.set_index(["id", "year"])).fit())
    ours = fit(data, estimator)
    same_cd(residuals, ours.cd_test().statistic)
    draws = [res.bootstrap_lm(19, rng=0).null_distribution for res in (residuals, ours)]
    assert_allclose(*draws)


def test_weighted_fixed_effects_give_unweighted_residuals():
    data = make().assign(w=lambda d: np.exp(d.x2))
    indexed = data.set_index(["id", "year"])
    results = lm.PanelOLS(indexed.y, indexed[["x1"]], weights=indexed.w, entity_effects=True).fit()
    by_dummies = smf.wls("y ~ x1 + C(id)", data, weights=data.w).fit()
    same_cd(from_results(results), literal.cd(wide(data, by_dummies.resid)))


def test_random_effects_and_first_differences():
    data = make()
    indexed = data.set_index(["id", "year"])
    random = lm.RandomEffects.from_formula(f"{FORMULA} + 1", indexed).fit()
    errors = data.y - data[["x1", "x2"]] @ random.params[["x1", "x2"]]
    same_cd(from_results(random), literal.cd(wide(data, errors)))
    differenced = from_results(lm.FirstDifferenceOLS.from_formula(FORMULA, indexed).fit())
    ours = fit(data, "pooled", "diff(y) ~ 0 + diff(x1) + diff(x2)")
    same_cd(differenced, ours.cd_test().statistic)
    assert_allclose(*(r.bootstrap_lm(19, rng=0).null_distribution for r in (differenced, ours)))


def test_fits_without_a_residual_per_cell_are_refused():
    data = make().assign(kind=lambda d: d.index % 3)
    between = lm.BetweenOLS.from_formula(FORMULA, data.set_index(["id", "year"])).fit()
    for results, reason in (
        (between, "no residual per unit and period"),
        (smf.mnlogit("kind ~ x1", data).fit(disp=0), "cannot read one residual"),
        (smf.ols(FORMULA, data).fit_regularized(alpha=0.1), "penalised OLS"),
        (smf.ols(FORMULA, data), "not fitted yet"),
        (data, "use from_residuals"),
    ):
        with pytest.raises(PanelDataError, match=reason):
            from_results(results)


def test_a_dict_of_regressions(messy, engine):
    fits = {unit: smf.ols(FORMULA, rows).fit() for unit, rows in messy.groupby("id")}
    residuals, ours = from_results(fits, time="year"), fit(messy)
    same_cd(residuals, ours.cd_test().statistic)
    draws = [res.bootstrap_lm(19, rng=0).null_distribution for res in (residuals, ours)]
    assert_allclose(*draws)
    with pytest.raises(PanelDataError, match="row numbers rather than periods"):
        from_results(fits)


def test_a_dict_of_time_series_models():
    data = make(4, 40)
    data = data[data.year > 2000 + 2 * data.id]
    series = {
        unit: pd.Series(rows.y.to_numpy(), pd.PeriodIndex(rows.year.astype(str), freq="Y"))
        for unit, rows in data.groupby("id")
    }
    autoregressions = from_results({unit: AutoReg(y, 1).fit() for unit, y in series.items()})
    same_cd(autoregressions, fit(data, formula="y ~ lag(y)").cd_test().statistic)
    # The first residual of an integrated model is the level itself.
    walks = {unit: ARIMA(y + 1000, order=(0, 1, 0)).fit() for unit, y in series.items()}
    expected = fit(data, formula="diff(y) ~ 1").cd_test().statistic
    same_cd(from_results(walks), expected)
