"""Rows get their own labels or the fit is refused, and effects are measured."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from linearmodels.iv import IV2SLS, AbsorbingLS
from statsmodels.iolib.summary2 import summary_col

from panelcd import Cause, PanelDataError, from_residuals, from_results
from tests.panels import fit, make, refusal

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture
def by_year():
    """Its index is a permutation of the row numbers."""
    return make(20, 25, factor=1).sort_values(["year", "id"])


def from_arrays(kind, data, dummies=False):
    y, x = data.y.to_numpy(), np.c_[np.ones(len(data)), data.x1]
    if dummies:
        x = np.c_[x, pd.get_dummies(data.id, drop_first=True, dtype=float)]
    if kind == "AbsorbingLS":
        return AbsorbingLS(y, x[:, 1:2], absorb=data[["id"]].astype("category")).fit()
    return (sm.OLS(y, x) if kind == "OLS" else IV2SLS(y, x, None, None)).fit()


KINDS = ["OLS", "IV2SLS", "AbsorbingLS"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_made_up_index_is_not_believed(by_year, kind):
    results = from_arrays(kind, by_year)
    resid = np.asarray(results.resid if kind == "OLS" else results.resids)
    right = (
        from_residuals(resid, by_year.id.to_numpy(), by_year.year.to_numpy()).cd_test().statistic
    )
    for found in (
        from_results(results, "id", "year", data=by_year),
        from_results(results, by_year.id, by_year.year),
    ):
        assert found.cd_test().statistic == pytest.approx(right)


@pytest.mark.parametrize("kind", KINDS)
def test_labels_in_another_order_are_refused(by_year, kind):
    results, other = (
        from_arrays(kind, by_year, dummies=True),
        by_year.sample(frac=1, random_state=0),
    )
    for table in (other, other.reset_index(drop=True)):
        with pytest.raises(PanelDataError, match="cannot be aligned"):
            from_results(results, "id", "year", data=table)
        if kind == "AbsorbingLS":  # only its effects have a name
            with pytest.raises(PanelDataError, match=r"contradicts .*the fit's own"):
                from_results(results, table.id, table.year)
    assert from_results(results, by_year.id, by_year.year).mean_corr > 0.3


def test_an_index_that_was_reset_is_not_believed_either(by_year):
    reset = by_year.reset_index(drop=True).add_prefix("my_")
    results = sm.OLS(reset.my_y, reset[["my_x1"]]).fit()
    assert from_results(results, "id", "year", data=by_year).mean_corr > 0.2
    with pytest.raises(PanelDataError, match="cannot be aligned"):
        from_results(results, "id", "year", data=by_year.sample(frac=1, random_state=0))


@pytest.mark.parametrize(
    ("random", "removed"), [("~ 0 + x1", False), ("~ 1", True), ("~ x1", True)]
)
def test_time_effects_are_measured_from_the_residuals(by_year, random, removed):
    res = from_results(
        smf.mixedlm("y ~ x1 + x2", by_year, groups="year", re_formula=random).fit(), "id", "year"
    )
    result = res.dependence_test(99, rng=0)
    assert np.isnan(result.parts.loc["mean", "pvalue"]) == removed
    assert (result.pvalue <= 0.05) != removed


def test_pyfixest_messages_and_a_lag_without_its_data():
    pf = pytest.importorskip("pyfixest")
    data = (
        make()
        .assign(before=lambda d: d.groupby("id").y.shift(), g=lambda d: 2010 * (d.id < 6))
        .dropna()
    )
    bare = from_results(
        pf.feols("y ~ before + x1 | id + year", data, store_data=False), data.id, data.year
    )
    assert refusal(bare.cips_test) == Cause.LAGGED_RESPONSE.short
    with pytest.raises(PanelDataError, match="this one is 'twfe'"):
        from_results(pf.event_study(data, "y", "id", "year", "g", estimator="twfe"), "id", "year")
    indexed = data.set_index(["id", "year"])
    results = pf.feols("y ~ x1", indexed)
    for labels in (("id", "year"), ()):
        with pytest.raises(PanelDataError, match="pass the table as data="):
            from_results(results, *labels)
        assert from_results(results, *labels, data=indexed).n_entities == 12


def test_what_needs_our_own_fit_points_to_a_refit_that_runs(by_year):
    res = from_results(smf.ols("y ~ x1 + C(id) + C(year)", by_year).fit(), "id", "year")
    for name in ("slope_test", "long_run"):
        with pytest.raises(PanelDataError, match=r'refit\("twoways"\)'):
            getattr(res, name)
        assert not hasattr(res, name)
    assert res.refit("twoways").slope_test(19).n_entities == 20


def test_the_adjusted_rsquared_fills_its_row(by_year):
    for estimator, terms in (("pooled", "x1 + x2"), ("heterogeneous", "C(id) * (x1 + x2)")):
        assert fit(by_year, estimator).rsquared_adj == pytest.approx(
            smf.ols(f"y ~ {terms}", by_year).fit().rsquared_adj
        )
    within = fit(by_year, "within")
    assert 1 - within.rsquared_adj == pytest.approx((1 - within.rsquared) * 480 / 478)
    assert "nan" not in str(summary_col([within, fit(by_year, "cce")]))


def test_messages_on_a_footnote_mark_and_the_pooled_mean_group():
    data = make().assign(
        id=lambda d: ("unit " + d.id.astype(str)).mask((d.id == 0) & (d.year < 2008), "unit 0*")
    )
    with pytest.raises(PanelDataError, match=r"'unit 0\*'.*footnote's mark"):
        fit(data, "within")
    with pytest.raises(PanelDataError, match="no pooled mean group"):
        fit(make(), "within").refit("pmg")
