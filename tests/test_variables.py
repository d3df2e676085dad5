import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from panelcd import PanelDataError, dependence_table, from_residuals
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
