"""A fit's default errors allow for dependence, with the conventional ones beside them."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import panelcd
from panelcd import Cause, PanelDataError, PanelRegression, simulation
from panelcd.inference import spectral
from tests.panels import causes, conventional, simulated

FOUR = ["heterogeneous", "within", "twoways", "pooled"]


def model(data, formula="y ~ x"):
    return PanelRegression.from_formula(formula, data, "entity", "time")


@pytest.mark.parametrize("estimator", FOUR)
def test_they_are_those_of_intervals_beside_the_conventional_ones(estimator):
    res = simulated(20, 25, estimator, ar=0.5, loadings=(0, 2), missing=0.1)
    ours, usual = res.intervals(), conventional(res)
    assert res.cov_type == ours.cov_type == "spectral"
    for figures in (lambda r: r.bse, lambda r: r.pvalues, lambda r: r.conf_int()):
        assert_allclose(figures(res), figures(ours))
    row = next(line for line in str(res.summary()).splitlines() if line.startswith("x ")).split()
    assert [row[2], row[-1]] == [f"{one.bse['x']:.4f}" for one in (res, usual)]
    assert "The default errors" in res.to_latex() and "default" not in str(usual.summary())
    compared = res.compare_intervals("x").to_frame().loc["x", "std_err"]
    assert compared[usual.cov_type] == usual.bse["x"] == ours.to_frame().conventional_std_err["x"]


def test_they_are_not_computed_for_a_test():
    res = simulated(20, 25, "within", ar=0.5)
    res.cd_test()
    assert not {"covariance", "influence"} & vars(res._found).keys()


@pytest.mark.parametrize("estimator", FOUR)
@pytest.mark.parametrize(("n", "t"), [(2, 4), (3, 4), (40, 4), (2, 30)])
def test_the_smallest_panels_have_them(estimator, n, t):
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        res = simulated(n, t, estimator)
        assert res.bse["x"] > 0 and 0 <= res.pvalues["x"] <= 1 and res.summary()


@pytest.mark.parametrize("estimator", ["cce", "ccep"])
def test_cce_keeps_its_own_errors_with_students_t(estimator):
    res = simulated(8, 30, estimator)
    assert res.cov_type in ("mean-group", "nonparametric") and not res.concerns
    assert_allclose(res.pvalues, 2 * stats.t.sf(np.abs(res.tvalues), 7))


def test_mean_group_errors_need_a_mean_group_fit():
    with pytest.raises(PanelDataError, match="makes no sense after least squares"):
        simulated(8, 12, "within").intervals(cov_type="mean_group")


def test_without_an_order_of_time_they_are_two_way():
    data = simulation.error_panel(20, 15, rng=0)
    res = model(data.assign(time=[chr(ord("a") + t) for t in data.time])).fit("within")
    assert res.cov_type == res.intervals().cov_type == "twoway"
    assert_allclose(res.bse, model(data).fit("within", cov_type="twoway").bse)
    assert "two-way" in str(res.summary()) and res.diagnose(0, reps=39).intervals is not None
    with pytest.raises(PanelDataError, match="order"):
        res.intervals(cov_type="spectral")


def test_on_a_huge_empty_grid_and_in_a_survey_they_are_dka(monkeypatch):
    monkeypatch.setattr(spectral, "_MOST_EMPTY_CELLS", 100)
    data = simulation.error_panel(40, 12, rng=0)
    res = model(data.eval("time = time + 5 * entity")).fit("within")
    assert res.cov_type == res.intervals().cov_type == "dka" and "DKA" in str(res.summary())
    people = pd.concat([data, data.eval("y = y + x * x")], ignore_index=True)
    survey = panelcd.from_results(smf.ols("y ~ x", people).fit(), "entity", "time", repeated=True)
    assert survey.intervals().to_frame().equals(survey.intervals(cov_type="dka").to_frame())


def test_dka_counts_the_clusters():
    rng = np.random.default_rng(0)
    unit, time = np.indices((12, 40)).reshape(2, -1)
    x, y = rng.normal(size=(2, 12))[:, unit] + 0.3 * rng.normal(size=(2, 480))
    res = model(pd.DataFrame({"entity": unit, "time": time, "x": x, "y": y})).fit("pooled")
    counted, published = (res.intervals(cov_type="dka", small_sample=on) for on in (True, False))
    assert counted.bse.equals(published.bse) and published.to_frame().df["x"] > 100
    ratios = np.abs(counted.tvalues) * (11 / 12) ** 0.5
    assert_allclose(counted.pvalues, 2 * stats.t.sf(ratios, 11))
    wald = counted.wald_test("Intercept, x")
    assert wald.pvalue == pytest.approx(stats.f.sf(2 * wald.fvalue * 10 / 24, 2, 10))


@pytest.mark.parametrize("cov_type", ["classical", "clustered", "jackknife"])
@pytest.mark.parametrize(
    ("estimator", "event", "loadings", "too_small"),
    [
        ("within", "time == 20", (0.5, 0.5), True),
        ("within", "time == 20", (0, 0), False),
        ("twoways", "(time == 20) & (entity > 30)", (0.5, 0.5), False),
    ],
)
def test_at_one_date_the_errors_that_miss_its_shock_have_the_concern(
    cov_type, estimator, event, loadings, too_small
):
    data = simulation.error_panel(60, 40, loadings=loadings, rng=0).eval(f"event = {event}")
    res = model(data, "y ~ x + event").fit(estimator)
    assert (Cause.DEPENDENCE in causes(res.intervals(cov_type=cov_type))) == too_small
    assert not res.concerns
