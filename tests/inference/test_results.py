"""`Intervals` as a results object, and `compare_intervals`."""

import json
import pickle
from types import SimpleNamespace

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col

from panelcd import PanelDataError, from_results
from tests.inference.test_covariances import PLACE, fit, placed
from tests.panels import make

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


def test_maketables_shows_the_chosen_errors(weighted):
    maketables = pytest.importorskip("maketables")
    found = from_results(weighted, "id", "year").intervals(cov_type="twoway")
    # It reads whatever has `params` as statsmodels' own, and the hooks only otherwise.
    hooks = SimpleNamespace(**{k: getattr(found, k) for k in dir(found) if "maketables" in k})
    for table in (maketables.ETable([one]).df for one in (found, hooks)):
        assert f"({found.bse['x1']:.3f})" in table.to_string()
    assert "clustered by unit and period" in table.to_string()
    assert {"id", "year"} <= set(table.index.get_level_values(-1))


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
    found = fit(letters, "heterogeneous").compare_intervals(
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
