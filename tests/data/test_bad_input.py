import io
import re

import numpy as np
import pandas as pd
import pytest

import panelcd
from panelcd import PanelDataError, PanelRegression
from tests.panels import FORMULA, fit, make


def test_a_duplicate_row_is_named():
    data = make()
    with pytest.raises(PanelDataError, match=r"id 1, year 2006.*drop_duplicates"):
        fit(pd.concat([data, data.loc[[25]]]))


@pytest.mark.parametrize(
    ("formula", "entity", "message"),
    [
        ("y ~ x11", "id", "no column.*'x11'. Did you mean 'x1'"),
        (FORMULA, "ID", "no column.*'ID'. Did you mean 'id'"),
        (FORMULA, None, "Pass entity="),
        ("y ~ log(x1)", "id", r"Write np.log"),
        ("y ~ x1 + EntityEffects", "id", "estimator='within'"),
        ("y ~ my column", "id", "backticks"),
        ("x1 + x2", "id", "left of '~'"),
    ],
)
def test_unknown_names(formula, entity, message):
    with pytest.raises(PanelDataError, match=message):
        PanelRegression.from_formula(formula, make(), entity, "year")


@pytest.mark.parametrize("term", ["np.log(size)", "lag(np.log(size))", "diff(np.log(size))"])
def test_the_log_of_zero(term):
    data = make().assign(size=lambda d: np.where(d.index == 44, 0.0, np.exp(d.x1)))
    with pytest.raises(PanelDataError, match=r"size.* is infinite.*id 2, year 200.*log of zero"):
        fit(data, formula=f"y ~ {term}")


def test_one_unit_is_no_panel():
    with pytest.raises(PanelDataError, match="at least two usable units"):
        fit(make(n=1))


def test_no_pair_overlaps():
    res = fit(make(n=3).assign(year=lambda d: d.year + 30 * d.id))
    for call in (res.cd_test, res.lm_test, res.bootstrap_lm, res.spacings_test):
        with pytest.raises(PanelDataError, match="enough overlap"):
            call()
    assert "enough overlap" in res.summary().as_text()


def test_missing_values_can_be_refused():
    with pytest.raises(PanelDataError, match=r"missing values in 'lag\(y\)'"):
        fit(make(), formula="y ~ lag(y)", missing="raise")


@pytest.mark.parametrize("formula", [FORMULA, "x1 ~ y", "y ~ np.log(x1)", "y ~ lag(x1)"])
@pytest.mark.parametrize(
    ("value", "fix"),
    [("..", "na_values"), ("n/a", "na_values"), ("1,5", "decimal=','"), ("1 234", "thousands=' '")],
)
def test_numbers_that_arrived_as_text(formula, value, fix):
    data = make().assign(x1=lambda d: d.x1.abs().round(3).astype(str))
    data.loc[17, "x1"] = value
    with pytest.raises(PanelDataError) as caught:
        fit(data, formula=formula)
    assert all(part in str(caught.value) for part in ("'x1'", repr(value), fix))


def test_numbers_half_of_which_are_written_strangely():
    data = make()
    data["x1"] = [f"{x:.3f}" if x > 0 else f"minus {-x:.3f}" for x in data.x1]
    with pytest.raises(PanelDataError, match=r"numbers as text, such as 'minus"):
        fit(data)


@pytest.mark.parametrize("variant", ["u 3", "U3"])
def test_labels_that_look_alike(variant):
    data = make().assign(id=lambda d: "u" + d.id.astype(str))
    data.loc[(data.id == "u3") & (data.year > 2010), "id"] = variant
    with pytest.raises(PanelDataError, match=f"{variant!r}.*differ only in case"):
        fit(data)


@pytest.mark.parametrize(("column", "gap"), [("id", None), ("id", " "), ("year", None)])
def test_values_without_a_label(column, gap):
    data = make().astype({"id": str}).astype({column: object})
    data.loc[30, column] = gap
    for formula in ("y ~ x1", "diff(y) ~ x1"):
        with pytest.raises(PanelDataError, match=f"1 row with values but no label in '{column}'"):
            fit(data, formula=formula)


@pytest.mark.parametrize(("column", "kind"), [("id", "unit"), ("year", "period")])
def test_dummies_in_a_per_unit_regression(column, kind):
    data = make()
    with pytest.raises(PanelDataError, match=f"{kind} dummies.*estimator="):
        fit(data, formula=f"y ~ x1 + C({column})")
    exog = data[["x1"]].join(pd.get_dummies(data[column], prefix="d"))
    with pytest.raises(PanelDataError, match=f"{kind} dummies"):
        PanelRegression(data.y, exog, data.id, data.year).fit()


def test_swapped_index_levels():
    with pytest.raises(PanelDataError, match="swaplevel"):
        PanelRegression.from_formula(FORMULA, make().set_index(["year", "id"]))


@pytest.mark.parametrize(
    ("test", "valid"), [("cd_test", "'serial'"), ("lm_test", "'scaled'"), ("rank_test", "'frees'")]
)
def test_an_unknown_method_lists_the_valid_ones(test, valid):
    with pytest.raises(PanelDataError, match=f"Valid choices.*{valid}"):
        getattr(fit(make()), test)("best")


@pytest.mark.parametrize("form", ["({:.2f})", "\u2212{:.2f}", "\u2013{:.2f}", "{:.2f}-"])
def test_the_advice_on_negative_numbers_keeps_their_signs(form):
    data = make()
    text = pd.Series([form.format(-v) if v < 0 else f"{v:.2f}" for v in data.y])
    with pytest.raises(PanelDataError, match="negative numbers") as caught:
        fit(data.assign(y=text))
    mended = eval("text" + re.search(r"as with (.*), and then", str(caught.value))[1])
    assert np.allclose(pd.to_numeric(mended), data.y, atol=0.006)


def test_a_title_row_is_named():
    table = pd.read_csv(io.StringIO("My report,,,,\n" + make().to_csv(index=False)))
    with pytest.raises(PanelDataError, match="skiprows="):
        fit(table)


def test_values_that_may_be_rounding_error_are_refused():
    table = pd.DataFrame(np.random.default_rng(0).standard_normal((20, 10)))
    for n_tiny in (1, 6):
        with pytest.raises(PanelDataError, match="rounding error"):
            panelcd.from_residuals(table * np.where(table.columns < n_tiny, 1e-12, 1))


@pytest.mark.parametrize(
    "call",
    [
        lambda res, n: res.prewhiten(n),
        lambda res, n: res.bootstrap_lm(n),
        lambda res, n: res.dependence_test(n),
        lambda res, n: res.correlated_pairs(reps=n),
        lambda res, n: res.cd_test("signflip", reps=n),
        lambda res, n: res.cd_test("weighted", draws=n),
        lambda res, n: res.neighbor_test(order=1, reps=n),
        lambda res, n: res.cips_test(n),
        lambda res, n: res.cips_test(reps=n),
        lambda res, n: res.slope_test(n),
        lambda res, n: res.exponent(reps=n),
        lambda res, n: res.diagnose(reps=n),
        lambda res, n: res.spacings_test(n),
        lambda res, n: res.refit("cce", cce_lags=n),
        lambda res, n: res.refit("cce", averages={"x1": n}),
        lambda res, n: res.intervals(cov_type="dka", bandwidth=n),
        lambda res, n: fit(make(), formula=f"y ~ lag(x1, {n})"),
        lambda res, n: panelcd.categorical_test(*(res.corr() > 0).to_numpy()[:2], lags=n),
        lambda res, n: panelcd.binary_regression_test(*(res.corr() > 0).to_numpy()[:2], lags=n),
    ],
)
def test_huge_numbers_are_refused_before_anything_is_allocated(call):
    with pytest.raises(PanelDataError):
        call(fit(make()), 10**12)


@pytest.mark.parametrize(
    "options", [{"rng": 0}, {"n_jobs": 2}, {"null": "simulated", "fisher": True}]
)
def test_the_spacings_test_ignores_no_argument(options):
    with pytest.raises(PanelDataError, match=list(options)[-1]):
        fit(make()).spacings_test(**options)
