"""`Intervals` as a results object, and `compare_intervals`."""

import json
import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col

from panelcd import PanelDataError, PanelRegression, from_results
from tests.inference.test_covariances import PLACE, fit, placed
from tests.panels import make, real

USUAL = ["reported", "clustered", "jackknife", "twoway", "driscoll_kraay", "dka", "spectral"]


@pytest.fixture(scope="module")
def data():
    return placed(make(30, 14, missing=0.1)).assign(w=lambda d: 1.0 + d.id % 4)


@pytest.fixture(scope="module")
def weighted(data):
    return smf.wls("y ~ x1 + x2 + C(id) + C(year)", data, weights=data.w).fit()


def test_a_joint_test_is_on_the_weighted_fit(data, weighted):
    found = from_results(weighted, "id", "year").intervals(cov_type="clustered", small_sample=False)
    theirs = weighted.get_robustcov_results("cluster", groups=data.id, use_correction=False)
    wald = theirs.wald_test("x1 = 1, x2 = -1", scalar=True, use_f=False).statistic
    assert found.wald_test("x1 = 1, x2 = -1").fvalue == pytest.approx(wald * 28 / (29 * 2))
    assert_allclose(found.t_test("x1 + x2").sd, np.ravel(theirs.t_test("x1 + x2").sd))
    assert found.nobs == len(data)


@pytest.mark.parametrize("cov_type", ["twoway", "dka", "spectral"])
def test_it_is_stored_and_tabulated_with_its_own_errors(weighted, cov_type):
    found = from_results(weighted, "id", "year").intervals(cov_type=cov_type)
    assert f"({found.bse['x1']:.4f})" in str(summary_col([found, weighted], stars=True))
    again = pickle.loads(pickle.dumps(found))
    assert again.wald_test("x1, x2").pvalue == found.wald_test("x1, x2").pvalue
    assert json.loads(json.dumps(found.to_dict()))["std_err"] == found.bse.to_dict()
    assert_allclose(found.to_frame()[["lower", "upper"]], found.conf_int())


def etable(view, **options):
    table = pytest.importorskip("maketables").ETable([view], **options).df
    return table.iloc[:, 0].droplevel(0).to_dict()


def test_maketables_shows_the_chosen_errors_the_effects_and_the_fit(weighted):
    found = from_results(weighted, "id", "year").intervals(cov_type="twoway")
    shown = etable(found.to_maketables(), coef_fmt="b:.3f (se:.3f) [ci95l:.3f, ci95u:.3f]")
    row = found.to_frame().loc["x1"]
    assert shown["x1"] == "{coef:.3f} ({std_err:.3f}) [{lower:.3f}, {upper:.3f}]".format(**row)
    assert (shown["id"], shown["year"]) == ("x", "x")
    assert float(shown["R²"]) == round(weighted.rsquared, 3)
    assert "clustered by unit and period" in shown.values()


def test_maketables_has_both_measures_of_fit_after_absorbed_effects(data):
    theirs = pytest.importorskip("pyfixest").feols("y ~ x1 + x2 | id", data, weights="w")
    plain = pytest.importorskip("pyfixest").feols("y ~ x1 + x2 | id", data)
    views = {
        theirs: from_results(theirs, "id", "year", data=data).intervals(cov_type="clustered"),
        plain: fit(data, "within"),
    }
    for expected, found in views.items():
        stat = found.to_maketables().__maketables_stat__
        assert_allclose([stat("r2"), stat("r2_within")], [expected._r2, expected._r2_within])
        shown = etable(found.to_maketables())
        assert shown["id"] == "x"
        assert "year" not in shown


def test_a_comparison_says_each_thing_once():
    data = real("Produc")
    model = PanelRegression.from_formula(
        "np.log(gsp) ~ np.log(pcap) + unemp", data, "state", "year"
    )
    found = model.fit("within", cov_type="clustered").compare_intervals()
    text = " ".join(str(found).split())
    assert text.count("may be spurious") == text.count("cips_test()") == 1
    assert "reported" not in text
    assert ("unemp", "reported") in found.to_frame().index
    assert "reported: classical" in str(
        model.fit("within", cov_type="classical").compare_intervals()
    )


def test_statsmodels_habits_work_or_show_the_call(data):
    res, theirs = (
        fit(data, "within", cov_type="classical"),
        smf.ols("y ~ x1 + x2 + C(id)", data).fit(),
    )
    assert (res.cov_type, res.df_model) == ("classical", theirs.df_model)
    assert fit(data, "cce").cov_type == "mean-group"
    ours, expected = res.f_test("x1 = 1, x2 = -1"), theirs.f_test("x1 = 1, x2 = -1")
    assert_allclose(
        [res.ssr, ours.fvalue, ours.pvalue], [theirs.ssr, expected.fvalue, expected.pvalue]
    )
    with pytest.raises(PanelDataError, match=r'intervals\(cov_type="twoway"\)'):
        res.intervals("twoway")
    with pytest.raises(TypeError, match=r'fit\("within", cov_type="cluster", groups="id"\)'):
        res.model.fit("within", cov_type="cluster", cov_kwds={"groups": data.id})
    with pytest.raises(TypeError, match=r'intervals\(cov_type="dka", bandwidth=2\)'):
        res.intervals(cov_type="dka", cov_kwds={"maxlags": 2})
    cd = res.cd_test()
    assert (len(cd), cd[0], cd[-1], cd[:]) == (2, cd.statistic, cd.pvalue, tuple(cd))


def test_fama_macbeth_keeps_each_periods_regression():
    data = real("Grunfeld").query("year > 1935 or firm < 3")  # the first year is too short
    res = PanelRegression.from_formula("inv ~ value + capital", data, "firm", "year")
    res = res.fit("fama_macbeth")
    fits = [smf.ols("inv ~ value + capital", rows).fit() for _, rows in data.groupby("year")][1:]
    assert res.period_params.loc[1935].isna().all()
    assert_allclose(res.period_params[1:], [one.params for one in fits])
    assert_allclose(res.period_rsquared[1:], [one.rsquared for one in fits])
    whole = PanelRegression.from_formula("inv ~ value + capital", real("Grunfeld"), "firm", "year")
    assert "0.8369" in str(whole.fit("fama_macbeth").summary())
    assert not hasattr(whole.fit("within"), "period_params")


@pytest.mark.parametrize(
    ("estimator", "name", "removed"),
    [
        ("heterogeneous", "within", "1"),
        ("cce", "net of averages", "my + m1 + m2"),
        ("ccep", "net of averages", "my + m1 + m2"),
    ],
)
def test_the_summary_measures_fit_against_what_each_unit_is_given(estimator, name, removed):
    data = make(8, 20)
    data[["my", "m1", "m2"]] = data.groupby("year")[["y", "x1", "x2"]].transform("mean")
    res = fit(data, estimator)
    total = sum(smf.ols(f"y ~ {removed}", rows).fit().ssr for _, rows in data.groupby("id"))
    assert f"R-squared ({name}): {1 - res.ssr / total:.4f}" in " ".join(str(res.summary()).split())
    assert res.rsquared == pytest.approx(1 - res.ssr / (data.y.var(ddof=0) * len(data)))


def test_each_row_of_the_comparison_is_that_call_of_intervals(data):
    res = fit(data, "twoways", cov_type="pcse")
    assert list(res.compare_intervals("x2").to_frame().loc["x2"].index) == USUAL
    table = res.compare_intervals(groups="region", bandwidth=2, alpha=0.1, **PLACE).to_frame()
    calls = {
        "reported": {"cov_type": "pcse"},
        "clustered": {},
        "clustered_by_group": {"cov_type": "clustered", "groups": "region"},
        "jackknife": {},
        "jackknife_by_group": {"cov_type": "jackknife", "groups": "region"},
        "twoway": {},
        "twoway_by_group": {"cov_type": "twoway", "groups": "region"},
        "driscoll_kraay": {"bandwidth": 2},
        "dka": {"bandwidth": 2},
        "dka_by_group": {"cov_type": "dka", "bandwidth": 2, "groups": "region"},
        "conley": {"bandwidth": 2, **PLACE},
        "spectral": {},
    }
    assert list(table.loc["x1"].index) == list(calls)
    for label, options in calls.items():
        one, rows = res.intervals(0.1, **{"cov_type": label, **options}), table.xs(label, level=1)
        figures = ["coef", "std_err", "df", "pvalue", "lower", "upper"]
        assert_allclose(rows[figures], one.to_frame()[figures])
        assert rows["concerns"].astype(bool).any() == bool(one.concerns)
    asked = res.compare_intervals(
        cov_types=list(calls), groups="region", bandwidth=2, alpha=0.1, **PLACE
    )
    assert asked.to_frame().equals(table)
    alone = res.compare_intervals("x1", cov_types="clustered", groups="region").to_frame()
    assert alone["errors"].iloc[-1] == "clustered by region"
    with pytest.raises(PanelDataError, match="needs groups="):
        res.compare_intervals(cov_types="twoway_by_group")


def test_a_covariance_that_cannot_be_had_keeps_its_row(data):
    letters = data.assign(year=[chr(ord("a") + year - 2001) for year in data.year])
    found = fit(letters, "heterogeneous", cov_type="mean_group").compare_intervals(
        "x1", cov_types=["pcse", "dka", "twoway"]
    )
    table = found.to_frame().loc["x1"]
    assert table["std_err"].isna().tolist() == [False, True, True, False]
    assert "mean-group" in table["reason"]["pcse"] and "order of time" in table["reason"]["dka"]
    assert "Time has no known order" in found.to_latex()
    labels = [label.get_text() for label in found.plot().axes[0].get_yticklabels()]
    assert labels[1:] == list(table["errors"])


def test_each_concern_is_one_footnote(data):
    text = " ".join(str(fit(data).compare_intervals()).split())
    assert text.count("T = 14 is under 25") == 1 and text.count("(a)") == 3


def test_a_comparison_ignores_no_option(data):
    with pytest.raises(PanelDataError, match="bandwidth applies only"):
        fit(data).compare_intervals(cov_types=["clustered"], bandwidth=2)
    with pytest.raises(PanelDataError, match="cutoff="):
        fit(data).compare_intervals(coords=PLACE["coords"])
    with pytest.raises(PanelDataError, match="no term 'x3'"):
        fit(data).compare_intervals("x3")
    assert np.isfinite(fit(data).compare_intervals(cov_types="chs").to_frame()["std_err"]).all()
