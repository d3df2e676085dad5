from unittest import mock

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import panelcd
from panelcd import PanelDataError, dependence_table, from_residuals
from panelcd.stats import unit_root
from tests.panels import FORMULA, fit, make, real


def test_each_variable_uses_its_own_rows():
    data = make()
    data.loc[data.year < 2005, "x1"] = np.nan
    table = dependence_table(["y", "x1"], "id", "year", data=data, reps=39, rng=0).to_frame()
    for name, row in table.iterrows():
        res = from_residuals(name, "id", "year", data=data)
        assert (row.cd, row.cd_pvalue) == tuple(res.cd_test())
        assert (row.mean_corr, row.mean_abs_corr) == (res.mean_corr, res.mean_abs_corr)
        assert (row.exponent, row.pvalue) == (
            res.exponent().alpha,
            res.dependence_test(39, rng=0).pvalue,
        )
    assert table["n_periods"].tolist() == [20, 16]


def test_a_variable_equals_plm():
    """The figure is that of pcdtest in plm 2.6.2."""
    data = real("munnell").assign(y=lambda d: np.log(d.GSP))
    table = dependence_table(["y"], "STATE", "YR", data=data, reps=39)
    assert_allclose(table.to_frame()["cd"], 123.883589773, 1e-6)
    assert "<0.001 (a)" in str(table) and "(a) Serial correlation" in " ".join(str(table).split())


def test_fits_of_any_kind():
    data = make()
    fits = [
        fit(data, "within"),
        fit(data, "twoways"),
        fit(data, "twoways"),
        smf.ols(FORMULA, data).fit(),
    ]
    table = dependence_table(fits, "id", "year", reps=39, rng=0).to_frame()
    assert list(table.index) == ["within", "twoways", "twoways (3)", "OLS"]
    assert table["cd_trusted"].tolist() == [True, False, False, True]
    assert list(dependence_table({"FE": fits[0]}, reps=39).to_frame().index) == ["FE"]


def test_errors_name_the_row_and_the_right_call():
    with pytest.raises(PanelDataError, match=r"In the row 'z'.*no column"):
        dependence_table(["y", "z"], "id", "year", data=make(), reps=39)
    with pytest.raises(PanelDataError, match=r"dependence_table\(\['y', 'x1'\]"):
        from_residuals(["y", "x1"], "id", "year", data=make())


@pytest.mark.parametrize("value", ["mean_corr", "mean_abs_corr"])
def test_mean_correlations_within_and_between_groups(panel, value):
    res = fit(panel.assign(side=panel.id // 6))
    corr = res.corr().to_numpy() if value == "mean_corr" else res.corr().abs().to_numpy()
    table = res.cd_table("side", value=value)
    assert_allclose(table.loc[0, 1], corr[:6, 6:].mean())
    assert_allclose(table.loc[1, 1], corr[6:, 6:][np.triu_indices(6, 1)].mean())


def test_the_published_tests_stand_beside_the_one_that_holds():
    res = fit(make(), "within")
    expected = {
        "cd": res.cd_test(),
        "cdw": res.cd_test("weighted", rng=0),
        "cdw_plus": res.cd_test("weighted_plus", rng=0),
        "cd_star": res.cd_test("defactored"),
        "lm": res.lm_test(),
        "scaled_lm": res.lm_test("scaled"),
        "bfk": res.lm_test("bfk"),
    }
    table = dependence_table([res], tests=list(expected), reps=39, rng=0)
    row = table.to_frame().iloc[0]
    for name, test in expected.items():
        assert (row[name], row[f"{name}_pvalue"]) == tuple(test)
        assert f"{test.statistic:.2f}" in str(table)
    with pytest.raises(PanelDataError, match="Did you mean 'cd_star'"):
        dependence_table([res], tests=["cdstar"])


def test_a_published_test_that_cannot_be_run_is_a_dash():
    data = make()
    data["y"] -= data.groupby("year").y.transform("mean")
    table = dependence_table("y", "id", "year", data=data, tests="cd_star", reps=39)
    assert table.to_frame()["cd_star"].isna().all() and "No number is given" in str(table)


def test_the_table_of_unit_roots_takes_the_same_inputs():
    data = make()
    items = {"name": "y", "series": data.y, "array": data.y.to_numpy(), "fit": fit(data, "within")}
    table = panelcd.unit_root_table(items, "id", "year", data=data, lags=0)
    frame, test = table.to_frame(), panelcd.cips_test("y", "id", "year", data=data, lags=0)
    assert (frame["critical_value"].iloc[:3] == test.critical_values["5%"]).all()
    assert frame.loc["fit", "pvalue"] == items["fit"].cips_test(0).pvalue
    assert f"{test.critical_values['5%']:.2f}" in str(table)


def test_variables_share_their_plain_null_and_keep_their_own_pvalues(monkeypatch):
    data = panelcd.simulation.error_panel(8, 20, ar=1.0, rng=0)
    data["gappy"] = data["y"].where(data.index != 30)
    names, call = ["y", "x", "gappy"], {"entity": "entity", "time": "time", "data": data, "lags": 1}
    alone = [panelcd.cips_test(name, **call, rng=3).pvalue for name in names]
    run_draws = mock.Mock(wraps=unit_root.run_draws)
    monkeypatch.setattr(unit_root, "run_draws", run_draws)
    table = panelcd.unit_root_table(names, **call, rng=3)
    assert list(table.to_frame()["pvalue"]) == alone
    assert run_draws.call_count == 4  # two patterns of gaps, in levels and in differences
