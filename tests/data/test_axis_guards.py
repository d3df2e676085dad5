"""A misread time axis is a warning that names the value of freq which mends it."""

import re
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from panelcd import PanelDataError, PanelRegression, PanelWarning, from_residuals
from tests.panels import fit, make

T, DYNAMIC = 24, "y ~ lag(y) + x1"
CLEAN = make(6, T)
MONTHS = pd.period_range("1990-07", periods=T, freq="M")
STARTS, ENDS = MONTHS.to_timestamp(), MONTHS.to_timestamp(how="end").normalize()
DECEMBERS = pd.to_datetime([f"{year}-12-31" for year in range(1990, 1990 + T)])


def labelled(labels, others=None):
    """Relabel time; with `others`, differently in every second unit."""
    both = pd.Series([*labels, *(labels if others is None else others)])
    return CLEAN.assign(year=both[CLEAN.year - 2001 + T * (CLEAN.id % 2)].to_numpy())


MISREAD = {
    "2001.1 to 2001.4": (
        labelled([2001 + k // 4 + (k % 4 + 1) / 10 for k in range(T)]),
        "observed",
    ),
    "2020-1 to 2020-4": (labelled([f"{2001 + k // 4}-{k % 4 + 1}" for k in range(T)]), "observed"),
    "half-years": (labelled([20051 + 10 * (k // 2) + k % 2 for k in range(T)]), "observed"),
    "yymm": (labelled([m.year % 100 * 100 + m.month for m in MONTHS]), "observed"),
    "a typing error": (labelled([*range(1990, 2013), 2103]), "observed"),
    "days since 1900": (labelled((STARTS - pd.Timestamp("1899-12-30")).days), "observed"),
    "starts and ends": (labelled(STARTS, ENDS), "M"),
    "ends and business ends": (
        labelled(ENDS, ENDS - pd.Timedelta(days=27) + pd.offsets.BMonthEnd()),
        "M",
    ),
    "fiscal year ends": (labelled(DECEMBERS, DECEMBERS - pd.offsets.MonthEnd(6)), "Y"),
}


@pytest.mark.parametrize("case", MISREAD)
def test_the_warning_names_the_freq_that_mends_it(case):
    data, freq = MISREAD[case]
    with pytest.warns(PanelWarning, match=f"freq={freq!r}") as caught:
        res = fit(data)
    assert [str(warning.message) for warning in caught] == list(res.notes[len(res.concerns) :])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        mended = fit(data, formula=DYNAMIC, freq=freq)
    assert_allclose(mended.cd_test().statistic, fit(CLEAN, formula=DYNAMIC).cd_test().statistic)


@pytest.mark.parametrize("case", ["days since 1900", "fiscal year ends"])
def test_so_does_the_error_when_no_lag_is_left(case):
    data, freq = MISREAD[case]
    with pytest.raises(PanelDataError, match=f"No complete row.*freq={freq!r}"):
        fit(data, formula=DYNAMIC)


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.query("year != 2010"),
        make(40, T, missing=0.6),
        CLEAN.assign(year=CLEAN.year + T * (CLEAN.id % 2)),
        CLEAN.assign(id=CLEAN.id + 2001, year=CLEAN.year - 2000),
    ],
    ids=["one missing year", "sparse", "two cohorts", "units numbered like years"],
)
def test_ordinary_axes_are_quiet(data):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert fit(data, "within").nobs == len(data)


def test_swapped_labels(grunfeld):
    with pytest.warns(PanelWarning, match="look swapped"):
        PanelRegression.from_formula("invest ~ value", grunfeld, "year", "firm")
    with pytest.warns(PanelWarning, match="look swapped"):
        PanelRegression.from_formula("y ~ x1", CLEAN, "year", "id")
    transposed = grunfeld.pivot(index="firm", columns="year", values="invest").rename_axis(
        index=None, columns=None
    )
    with pytest.warns(PanelWarning, match=r"transpose a wide table"):
        from_residuals(transposed)


@pytest.mark.parametrize("freq", ["Y-JUN", "YE-JUN", "YS-JUL"])
def test_fiscal_years_follow_their_anchor(freq):
    data = labelled(DECEMBERS - pd.offsets.MonthEnd(3), DECEMBERS + pd.offsets.MonthEnd(3))
    assert_allclose(fit(data, freq=freq).mean_corr, fit(CLEAN).mean_corr)


def test_weeks_and_quarters_follow_theirs():
    for freq, step, first, second in (
        ("W-WED", "7D", "2021-01-07", "2021-01-13"),
        ("Q-JAN", "3MS", "2001-02-01", "2001-04-01"),
    ):
        data = labelled(*(pd.date_range(start, periods=T, freq=step) for start in (first, second)))
        assert fit(data, freq=freq).is_balanced
    with pytest.raises(PanelDataError, match="no anchor JUN"):
        fit(labelled(STARTS), freq="M-JUN")


@pytest.mark.parametrize("as_text", [False, True])
@pytest.mark.parametrize("freq", [None, "M"])
def test_local_dates_stay_local(as_text, freq):
    zones = [STARTS.tz_localize(zone) for zone in ("Asia/Tokyo", "America/New_York")]
    data = labelled(*(dates.astype(str) if as_text else dates.astype(object) for dates in zones))
    assert_allclose(
        fit(data, formula=DYNAMIC, freq=freq).mean_corr, fit(CLEAN, formula=DYNAMIC).mean_corr
    )


def test_an_arrow_table():
    assert fit(pa.Table.from_pandas(CLEAN)).params.equals(fit(CLEAN).params)


def test_the_label_at_fault_is_quoted():
    with pytest.raises(PanelDataError, match="the labels '2013e' are not written as the others"):
        fit(labelled([*map(str, range(1990, 2013)), "2013e"]), formula=DYNAMIC)


def test_stacked_indicators_are_not_told_to_drop_rows():
    stacked = CLEAN.melt(["id", "year"], var_name="series")
    for data, advice in (
        (stacked, r"differ in 'series'.*pivot\(\)"),
        (stacked.drop(columns="series"), "differ in 'value'"),
    ):
        with pytest.raises(PanelDataError, match=advice) as caught:
            fit(data, formula="value ~ 1")
        assert "drop_duplicates" not in str(caught.value)


def test_the_hint_for_two_entity_columns_runs():
    df = CLEAN.assign(country=CLEAN.id // 2, sector=CLEAN.id % 2)
    with pytest.raises(PanelDataError, match="takes one column") as caught:
        PanelRegression.from_formula("y ~ x1", df, ["country", "sector"], "year")
    exec(re.search(r"first: (.*)\.$", str(caught.value))[1], {"df": df})
    assert df["entity"].nunique() == 6


def test_a_wide_table_gets_its_hint():
    table = CLEAN.pivot(index="id", columns="year", values="y").add_prefix("YR").reset_index()
    with pytest.raises(PanelDataError, match="melt"):
        fit(table)
    with pytest.raises(PanelDataError, match=r"set_index\('id'\).*\.T"):
        from_residuals(table.astype({"id": str}))


@pytest.mark.parametrize(
    "variant", ["Co\u0302te d'Or", "C\u00f4te\u00a0d'Or", "C\u00f4te  d'Or\u200b"]
)
def test_labels_that_only_look_alike_get_one_warning(variant):
    names = np.where(
        CLEAN.id == 0, np.where(CLEAN.year > 2010, variant, "C\u00f4te d'Or"), CLEAN.id.astype(str)
    )
    data = CLEAN.assign(id=names)
    with pytest.warns(PanelWarning, match="differ only in") as caught:
        fit(data).predict(data)
    assert len(caught) == 1
    assert ascii(variant) in str(caught[0].message)
