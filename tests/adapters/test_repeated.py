"""Several rows for a unit and period, as in a survey."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from panelcd import PanelDataError, PanelRegression, from_residuals, from_results

pytestmark = pytest.mark.filterwarnings("ignore")
DUMMIES = "y ~ x + C(state) + C(year)"


def survey(n=1500, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"state": rng.integers(0, 14, n), "year": rng.integers(2000, 2012, n)})
    shared = rng.standard_normal((2, 14, 12))[:, data.state, data.year - 2000]
    data["x"], data["y"] = rng.standard_normal((2, n)) + shared
    return data.assign(w=rng.uniform(0.5, 2, n), region=data.state // 2, sex=rng.integers(0, 2, n))


def read(results, **options):
    return from_results(results, "state", "year", repeated=True, **options)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize(
    ("clusters", "options"),
    [
        ("state", {"cov_type": "clustered"}),
        ("state+year", {"cov_type": "twoway"}),
        ("region", {"cov_type": "clustered", "groups": "region"}),
        ("sex", {"cov_type": "clustered", "groups": "sex"}),
    ],
)
def test_clustered_errors_equal_fixest(clusters, options, weights):
    data, feols = survey(), pytest.importorskip("pyfixest").feols
    results = feols("y ~ x | state + year", data, vcov={"CRV1": clusters}, weights=weights)
    assert_allclose(read(results, data=data).intervals(**options).bse, results.se(), 1e-6)


def test_driscoll_kraay_equals_statsmodels():
    data = survey().sort_values("year")
    options = {"time": data.year.to_numpy() - 2000, "maxlags": 2, "use_correction": False}
    results = smf.ols("y ~ x", data).fit()
    theirs = results.get_robustcov_results("hac-groupsum", **options).bse
    ours = read(results).intervals(cov_type="driscoll_kraay", bandwidth=2).bse
    assert_allclose(ours, theirs * (results.nobs / results.df_resid) ** 0.5)


def test_the_jackknife_leaves_out_whole_states():
    data = survey(500)
    results = smf.ols(DUMMIES, data).fit()
    left = [smf.ols(DUMMIES, data[data.state != one]).fit().params["x"] for one in range(14)]
    expected = np.sum((np.array(left) - results.params["x"]) ** 2) ** 0.5
    found = read(results).intervals(cov_type="jackknife").bse["x"]
    assert_allclose(found, expected * (13 / 14) ** 0.5)


@pytest.mark.parametrize("weighted", [False, True])
def test_the_tests_use_the_cells_means_in_any_order(weighted):
    data = survey(600).assign(w=lambda d: d.w**weighted)
    for rows in (data, data.sample(frac=1, random_state=0)):
        results = (
            smf.wls(DUMMIES, rows, weights=rows.w) if weighted else smf.ols(DUMMIES, rows)
        ).fit()
        sums = rows.assign(e=results.resid * rows.w).groupby(["year", "state"])[["e", "w"]].sum()
        cells, res = from_residuals((sums.e / sums.w).unstack()), read(results)
        assert_allclose(res.cd_test().statistic, cells.cd_test().statistic)
        assert "mean residual of each unit and period" in " ".join(res.cd_test().notes)


@pytest.mark.parametrize(
    "call",
    [
        lambda res: res.intervals(cov_type="pcse"),
        lambda res: res.intervals(cov_type="spectral"),
        lambda res: res.refit("cce"),
        lambda res: res.serial_test(),
    ],
)
def test_what_needs_one_row_a_period_is_refused(call):
    with pytest.raises(PanelDataError, match=r"several rows|one row"):
        call(read(smf.ols(DUMMIES, survey(600)).fit()))


def test_the_report_and_the_comparison_run():
    res = read(smf.ols(DUMMIES, survey()).fit())
    assert "dka" in res.compare_intervals("x").to_frame().loc["x"].index
    assert res.diagnose(0, reps=39).table["pvalue"].notna().any()


def test_duplicate_rows_name_the_option():
    data = survey(600)
    with pytest.raises(PanelDataError, match="repeated=True"):
        from_results(smf.ols("y ~ x", data).fit(), "state", "year")
    with pytest.raises(PanelDataError, match="repeated=True"):
        PanelRegression.from_formula("y ~ x", data, "state", "year")


def test_one_row_a_cell_changes_nothing():
    data = survey().drop_duplicates(["state", "year"])
    results = smf.ols(DUMMIES, data).fit()
    plain = from_results(results, "state", "year")
    assert read(results).intervals().bse.equals(plain.intervals().bse)


@pytest.mark.parametrize("cov_type", ["dka", "chs"])
def test_groups_take_the_place_of_units(cov_type):
    data = survey().drop_duplicates(["state", "year"])
    results, options = smf.ols("y ~ x", data).fit(), {"cov_type": cov_type, "bandwidth": 2}
    grouped = from_results(results, "state", "year").intervals(groups="region", **options)
    as_units = from_results(results, "region", "year", repeated=True).intervals(**options)
    assert_allclose(grouped.bse, as_units.bse)


@pytest.mark.parametrize("kind", ["var_weights", "freq_weights", "aweights"])
def test_weighted_counts_stand_for_as_many_rows(kind):
    rng = np.random.default_rng(0)
    unit, period = np.divmod(np.arange(600) // 3, 10)
    x, w, c = rng.standard_normal(600), rng.integers(1, 9, 600), rng.poisson(2, 600)
    table = pd.DataFrame({"unit": unit, "t": period, "x": x, "w": w, "c": c})
    poisson = sm.families.Poisson()
    copies = smf.glm("c ~ x", table.loc[table.index.repeat(w)], family=poisson).fit()
    if "_" in kind:
        weighted = smf.glm("c ~ x", table, family=poisson, **{kind: w}).fit()
    else:
        pyfixest = pytest.importorskip("pyfixest", "0.40")
        weighted = pyfixest.fepois("c ~ x", table, weights="w", weights_type=kind)
    found, expected = (from_results(one, "unit", "t", repeated=True) for one in (weighted, copies))
    assert found.mean_corr == pytest.approx(expected.mean_corr, abs=1e-6)
    assert any("Pearson" in note for note in found.notes)
