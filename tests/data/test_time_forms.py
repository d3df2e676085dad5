"""Every way of writing time gives the fit that consecutive integers give."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from panelcd import PanelDataError
from tests.panels import fit, make

T = 26
DYNAMIC = "y ~ lag(y) + x1 + trend()"
YEARS = range(1990, 1990 + T)
MONTHS = pd.period_range("2001-01", periods=T, freq="M")
QUARTERS = pd.period_range("2001Q1", periods=T, freq="Q")
DAYS = pd.date_range("2021-03-10", periods=T)
WORDS = [f"wave {letter}" for letter in "zaybxcwdveuftgshriqjpkolnm"]

FORMS = {
    "integers": (range(T), "1"),
    "whole floats": (np.array(YEARS, float), "1 year"),
    "digits in text": ([str(t) for t in range(1, T + 1)], "1"),
    "years in text": ([f" {year}" for year in YEARS], "1 year"),
    "five-yearly": (range(1900, 1900 + 5 * T, 5), "5 years"),
    "YR2001": ([f"YR{year}" for year in YEARS], "1 year"),
    "2001 [YR2001]": ([f"{year} [YR{year}]" for year in YEARS], "1 year"),
    "2001/02": ([f"{year}/{(year + 1) % 100:02d}" for year in YEARS], "1 year"),
    "2001Q1": ([f"{p.year}Q{p.quarter}" for p in QUARTERS], "1 quarter"),
    "2001-Q1": ([f"{p.year}-Q{p.quarter}" for p in QUARTERS], "1 quarter"),
    "2001.25": ([p.year + (p.quarter - 1) / 4 for p in QUARTERS], "0.25"),
    "2001M1": ([f"{p.year}M{p.month}" for p in MONTHS], "1 month"),
    "2001m12": ([f"{p.year}m{p.month}" for p in MONTHS], "1 month"),
    "2001-01": ([str(p) for p in MONTHS], "1 month"),
    "Jan 2001": (MONTHS.strftime("%b %Y"), "1 month"),
    "200112": ([100 * p.year + p.month for p in MONTHS], "1 month"),
    "20011231": ([int(d) for d in MONTHS.strftime("%Y%m%d")], "1 month"),
    "31/01/2001": (MONTHS.strftime("%d/%m/%Y"), "1 month"),
    "31jan2001": (MONTHS.strftime("%d%b%Y").str.lower(), "1 month"),
    "1/1/2001": (MONTHS.to_timestamp().strftime("%m/%d/%Y"), "1 month"),
    "01/02/2001": (MONTHS.to_timestamp().strftime("%d/%m/%Y"), "1 month"),
    "Jan-01": (MONTHS.strftime("%b-%y"), "1 month"),
    "Jan-68, Jan-69": ((MONTHS - 390).strftime("%b-%y"), "1 month"),
    "01-Jan-01": (MONTHS.to_timestamp().strftime("%d-%b-%y"), "1 month"),
    "2020w52, 2021w1": (
        [f"{2020 + (k + 47) // 52}w{(k + 47) % 52 + 1}" for k in range(T)],
        "1 week",
    ),
    "third Fridays": (pd.date_range("2001", periods=T, freq="WOM-3FRI"), "1 month"),
    "any day of the month": (
        MONTHS.to_timestamp() + pd.to_timedelta(np.arange(T) ** 2 % 27, "D"),
        "1 month",
    ),
    "any day of the year": ([pd.Timestamp(y, 1 + y**2 % 11, 5) for y in YEARS], "1 year"),
    "five-weekly": (pd.date_range("2001", periods=T, freq="35D"), "5 weeks"),
    "offsets that change": (
        MONTHS.to_timestamp().tz_localize("Europe/Berlin").astype(str),
        "1 month",
    ),
    "ISO dates": (DAYS.strftime("%Y-%m-%d"), "1 day"),
    "month ends": (MONTHS.to_timestamp(how="end").normalize(), "1 month"),
    "quarter ends": (QUARTERS.to_timestamp(how="end").normalize(), "1 quarter"),
    "year starts": (pd.to_datetime([f"{year}-01-01" for year in YEARS]), "1 year"),
    "date objects": (MONTHS.to_timestamp().date, "1 month"),
    "zoned months": (MONTHS.to_timestamp().tz_localize("Europe/Berlin"), "1 month"),
    "days over summer time": (DAYS.tz_localize("America/New_York"), "1 day"),
    "business days": (pd.bdate_range("2021-03-10", periods=T), "1 business day"),
    "weeks": (pd.date_range("2020-11-01", periods=T, freq="W"), "1 week"),
    "monthly Periods": (MONTHS, "1 month"),
    "quarterly Periods": (QUARTERS, "1 quarter"),
    "ordered Categorical": (pd.Categorical(WORDS, WORDS, ordered=True), "1 in category order"),
    "unordered Categorical": (pd.Categorical(MONTHS.strftime("%b %Y")), "1 month"),
    "nullable integers": (pd.array(YEARS, "Int64"), "1 year"),
    "Arrow dates": (pd.array(MONTHS.to_timestamp().date, "date32[pyarrow]"), "1 month"),
    "Arrow timestamps": (pd.array(DAYS.to_pydatetime(), "timestamp[us][pyarrow]"), "1 day"),
}


@pytest.fixture(scope="module")
def clean():
    data = make(6, T, missing=0.1).sample(frac=1, random_state=0).reset_index(drop=True)
    return data[data.year != 2012]  # a period that no unit has is a gap too


def relabelled(data, labels):
    return data.assign(year=pd.Series(labels).iloc[data.year - 2001].set_axis(data.index))


@pytest.mark.parametrize("form", FORMS)
def test_same_fit_as_the_clean_table(clean, form):
    labels, step = FORMS[form]
    res, expected = fit(relabelled(clean, labels), formula=DYNAMIC), fit(clean, formula=DYNAMIC)
    assert res.resid.index.equals(expected.resid.index)
    assert_allclose(res.params, expected.params)
    assert_allclose(res.cd_test().statistic, expected.cd_test().statistic)
    assert ["Time step:", step] in [row[:2] for row in res.summary().tables[0].data]


def test_freq_overrides_the_step():
    data = make()
    by_two = fit(data, formula="y ~ lag(x1)", freq=2)
    assert_allclose(by_two.params, fit(data, formula="y ~ lag(x1, 2)").params)
    uneven = relabelled(data, [1950, 1951, 1955, *range(1960, 1994, 2)])
    observed = fit(uneven, formula="y ~ lag(x1)", freq="observed")
    assert_allclose(observed.params, fit(data, formula="y ~ lag(x1)").params)


def test_calendar_days_make_weekends_gaps():
    data = relabelled(make(), pd.bdate_range("2021-03-01", periods=20))
    assert fit(data, formula="y ~ lag(x1)").nobs == 12 * 19
    assert fit(data, formula="y ~ lag(x1)", freq="D").nobs == 12 * 16


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        ([f"{1 + k % 5}/{1 + k // 5}/2001" for k in range(T)], "day-first or month-first"),
        (WORDS, "ordered Categorical"),
    ],
)
def test_an_unknown_order_stops_only_what_needs_it(clean, labels, cause):
    data = relabelled(clean, labels)
    with pytest.raises(PanelDataError, match=cause):
        fit(data, formula=DYNAMIC)
    result = fit(data).cd_test()
    assert result.statistic == pytest.approx(fit(clean).cd_test().statistic)
    assert cause in " ".join(result.notes)
