"""Panels on which a p-value is wrong get a concern, and their sound cousins get none."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from panelcd import Cause, categorical_test, from_residuals, from_results
from panelcd.categorical import canonical
from tests.panels import causes, fit, make, refusal, simulated

pytestmark = pytest.mark.filterwarnings("ignore::panelcd.PanelWarning")


def noise(n, t, seed=0):
    return make(n, t, factor=0, seed=seed).assign(
        y=np.random.default_rng(seed + 99).normal(size=n * t)
    )


@pytest.mark.parametrize("spread", [0, 0.6])
@pytest.mark.parametrize("estimator", ["heterogeneous", "cce"])
def test_serial_test_after_slopes_that_differ(estimator, spread):
    data = noise(40, 25)
    data["x1"] = data.groupby("id").x1.cumsum().groupby(data.id).cumsum() / 3
    data["y"] += np.random.default_rng(0).normal(1, spread, 40)[data.id] * data.x1
    result = fit(data, estimator, "y ~ x1").serial_test()
    assert result.pvalue > 0.05 and Cause.UNEQUAL_SLOPES not in causes(result)


def test_serial_correlation_is_not_put_down_to_the_slopes():
    data = noise(40, 25)
    data["y"] = data.groupby("id").y.transform(lambda e: e.ewm(alpha=0.5).mean())
    test = fit(data).serial_test()
    assert test.pvalue < 0.001 and Cause.UNEQUAL_SLOPES not in causes(test)


@pytest.mark.parametrize("growth", [-0.2, 0, 0.5])
def test_serial_test_when_the_variance_drifts(growth):
    data = noise(1000, 5)
    data["y"] *= 1 + growth * (data.year - 2001)
    assert (Cause.VOLATILITY in causes(fit(data, "within").serial_test())) == bool(growth)


@pytest.mark.parametrize("spread", [0, 1.5])
def test_serial_test_after_weights(spread):
    data = noise(60, 10)
    size = np.random.default_rng(0).lognormal(0, spread, 60)[data.id]
    results = smf.wls("y ~ x1 + C(id)", data.assign(y=data.y * size), weights=size**-2).fit()
    test = from_results(results, "id", "year").serial_test()
    assert (Cause.UNEQUAL_SCALES in causes(test)) == bool(spread)


@pytest.mark.parametrize("bare", [False, True])
@pytest.mark.parametrize("effects", ["C(year)", "C(region):C(year)"])
def test_neighbours_after_group_by_period_effects(effects, bare):
    data = noise(40, 12).assign(region=lambda d: d.id // 8, other=lambda d: d.id % 5)
    results = smf.ols(f"y ~ x1 + C(id) + {effects}", data).fit()
    res = from_results(results, "id", "year")
    if bare:
        res = from_residuals(results.resid, "id", "year", data=data)
    expected = Cause.GROUP_EFFECTS.short if "region" in effects else None
    assert refusal(res.neighbor_test, groups="region", reps=99, rng=0) == expected
    if not bare:  # neighbours along the line are mostly in one region
        assert refusal(res.neighbor_test, order=1, reps=99, rng=0) == expected


@pytest.mark.parametrize("correction", ["analytic", "jackknife"])
@pytest.mark.parametrize("root", [0.5, 1.05])
def test_a_correction_that_gives_an_explosive_root(root, correction):
    data = noise(40, 20)
    data["y"] = data.groupby("id").y.transform(lambda e: np.convolve(e, root ** np.arange(20))[:20])
    model = fit(data, "within", "y ~ lag(y) + x1").model
    res = model.fit("within", bias_correction=correction)
    found = {getattr(note, "cause", None) for note in res.intervals().concerns}
    assert bool(found & {Cause.UNIT_ROOT, Cause.NOT_CONVERGED}) == (root > 1)


def test_friedman_holds_with_five_periods():
    assert not fit(noise(40, 5), "within", "y ~ x1").rank_test("friedman").concerns


def test_shares_of_a_total_are_not_said_to_have_time_effects():
    data = noise(12, 30).assign(y=lambda d: np.exp(d.y / 3))
    data["y"] *= 100 / data.groupby("year").y.transform("sum")
    res = fit(data, "within", "y ~ 1")
    for text in map(
        str, (res.cd_test(), res.lm_test(), res.diagnose(0, reps=39), res.cips_test(0))
    ):
        assert "ime effects were removed" not in " ".join(text.split())
    assert res.cd_test().concerns[0].heading == "Period means are near zero"


@pytest.mark.parametrize("kind", [str, object])
def test_footers_are_not_periods(kind):
    data = noise(12, 20)
    footer = pd.DataFrame({"year": [np.nan, "Source: a statistics office"]})
    messy = pd.concat([data.astype({"year": kind}), footer], ignore_index=True)
    tests = (fit(one, "within", "y ~ lag(y) + x1").cd_test() for one in (data, messy))
    assert np.ptp([test.statistic for test in tests]) < 1e-10


def test_no_interval_has_more_degrees_of_freedom_than_the_fit():
    res = fit(noise(50, 11), "within")
    assert res.intervals(cov_type="dka", bandwidth=0).to_frame()["df"].max() <= res.df_resid


def test_labels_of_empty_cells_are_written_plainly():
    data = noise(12, 20).assign(g=lambda d: d.id // 4)
    data = data[(data.g == 2) | ((data.g == 0) == (data.year < 2011))]
    assert "are NaN: (0, 1)" in str(fit(data).cd_table("g"))


@pytest.mark.parametrize("method", ["frees", "friedman"])
@pytest.mark.parametrize("decimals", [0, 8])
def test_ties_in_ranks(decimals, method):
    res = from_residuals("y", "id", "year", data=noise(12, 30).round(decimals))
    assert (Cause.TIES in causes(res.rank_test(method))) == (decimals == 0)


@pytest.mark.parametrize("ma", [0, 0.8])
def test_equal_slopes_on_a_lag_with_serial_correlation(ma):
    res = simulated(30, 40, "within", "y ~ lag(y) + x", lagged=0.4, ma=ma)
    assert refusal(res.slope_test, reps=19, rng=0) == ("serial correlation" if ma else None)


@pytest.mark.parametrize("formula", ["y ~ lag(y) + x", "diff(y) ~ lag(diff(y)) + lag(y, 2):x"])
def test_interactive_effects_with_a_lagged_response(formula):
    res = simulated(30, 30, "interactive", formula, lagged=0.4, loadings=(0, 2))
    (concern,) = (one for one in res.concerns if one.cause is Cause.LAGGED_RESPONSE)
    assert not concern.advice and " ".join(res.notes).count("No correction") == 1


@pytest.mark.parametrize("settles", [False, True])
def test_an_iteration_that_does_not_settle(settles, monkeypatch):
    y, x = np.random.default_rng(0).integers(0, 3, (2, 200))
    if not settles:
        monkeypatch.setattr(canonical, "_MAX_ITERATIONS", 1)
    found = causes(categorical_test(y, x, method="iterated"))
    assert (Cause.NOT_CONVERGED in found) != settles


@pytest.mark.parametrize("n", [12, 30])
def test_interactive_effects_from_few_units(n):
    res = simulated(n, 40, "interactive", loadings=(0, 2))
    assert (Cause.FEW_UNITS in causes(res)) == (n == 12)
