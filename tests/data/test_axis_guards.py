"""A misread time axis is refused, with the value of freq that mends it."""

import re
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from panelcd import PanelDataError, PanelRegression, from_residuals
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
    "days since 1900": (labelled((STARTS - pd.Timestamp("1899-12-30")).days), "observed"),
    "trading days as counts": (labelled([45_000 + k + 2 * (k // 5) for k in range(T)]), "observed"),
    "mid-month and ends": (labelled(STARTS + pd.Timedelta(days=14), ENDS), "M"),
    "Mondays and Fridays": (
        labelled(
            *(pd.date_range(day, periods=T, freq="7D") for day in ("2021-01-04", "2021-01-08"))
        ),
        "W",
    ),
    "fiscal year ends": (labelled(DECEMBERS, DECEMBERS - pd.offsets.MonthEnd(6)), "Y"),
}


@pytest.mark.parametrize("case", MISREAD)
def test_the_error_names_the_freq_that_mends_it(case):
    data, freq = MISREAD[case]
    with pytest.raises(PanelDataError, match=f"freq={freq!r}"):
        fit(data)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        mended = fit(data, formula=DYNAMIC, freq=freq)
    assert_allclose(mended.cd_test().statistic, fit(CLEAN, formula=DYNAMIC).cd_test().statistic)


@pytest.mark.parametrize("freq", ["M", "Q", "Y"])
@pytest.mark.parametrize("end", [pd.Timedelta(0), pd.offsets.BDay(1)], ids=["last", "business"])
def test_starts_and_ends_are_one_period(freq, end):
    spans = pd.period_range("1990-07", periods=T, freq=freq)
    ends = spans.end_time.normalize() - end
    found = fit(labelled(spans.start_time, ends), formula=DYNAMIC)
    assert_allclose(found.mean_corr, fit(CLEAN, formula=DYNAMIC).mean_corr)


def test_gaps_between_years_are_real():
    res = fit(labelled([*range(1990, 2013), 2103]), formula=DYNAMIC)
    assert res.nobs == 6 * (T - 2) and "from 2012 to 2103" in res.notes[-2]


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
    with pytest.raises(PanelDataError, match="look swapped"):
        PanelRegression.from_formula("invest ~ value", grunfeld, "year", "firm")
    with pytest.raises(PanelDataError, match="look swapped"):
        PanelRegression.from_formula("y ~ x1", CLEAN, "year", "id")
    transposed = grunfeld.pivot(index="firm", columns="year", values="invest").rename_axis(
        index=None, columns=None
    )
    with pytest.raises(PanelDataError, match="transpose"):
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


def respelt(variant):
    name = np.where(CLEAN.year > 2010, variant, "C\u00f4te d'Or")
    return CLEAN.assign(id=np.where(CLEAN.id == 0, name, CLEAN.id.astype(str)))


@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize(
    "variant", ["Co\u0302te d'Or", "C\u00f4te\u00a0d'Or", " C\u00f4te d'Or\u200b"]
)
def test_spaces_and_unicode_forms_make_no_other_unit(variant, dtype):
    data, expected = respelt(variant).astype({"id": dtype}), fit(CLEAN, "within")
    assert_allclose(fit(data, "within").predict(data), expected.fittedvalues)
    assert_allclose(fit(data, "pooled", "y ~ x1 + x2 + C(id)").resid, expected.resid)


def test_look_alikes_are_refused_unless_they_share_a_period():
    with pytest.raises(PanelDataError, match="never share a period"):
        fit(respelt("C\u00f4te  d'or"))
    assert fit(CLEAN.assign(id=np.array(list("aAbBcC"))[CLEAN.id])).n_entities == 6


@pytest.mark.parametrize("name", ["R{}", "{}", "zone {} north"])
def test_an_order_of_names_with_numbers_is_refused(name):
    data = make(12, T)
    names = [name.format(k) for k in range(12)]
    named = data.assign(id=np.array(names)[data.id])
    with pytest.raises(PanelDataError, match="not the order of their numbers"):
        fit(named).cd_test(order=1)
    ordered = named.assign(id=pd.Categorical(named.id, names))
    assert_allclose(*(fit(one).cd_test(order=1).statistic for one in (ordered, data)))
