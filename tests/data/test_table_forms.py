"""Tables as people have them give the result of the clean table."""

import unicodedata

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from tests.panels import ESTIMATORS, fit, make, mostly_long


def with_blank_rows(data):
    return pd.concat([data[:50], data[:3] * np.nan, data[50:]], ignore_index=True)


FORMS = {
    "nullable": lambda d: d.convert_dtypes(),
    "Arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda d: d.astype(object),
    "narrow labels": lambda d: d.astype({"id": "int8", "year": "uint16"}),
    "text labels": lambda d: d.assign(id="firm " + d.id.astype(str)),
    "Arrow text labels": lambda d: d.assign(id=d.id.astype(str).astype("string[pyarrow]")),
    "unused categories": lambda d: d.assign(id=pd.Categorical(d.id, range(40, -5, -1))),
    "repeated index": lambda d: d.set_axis(np.arange(len(d)) % 7),
    "blank rows": with_blank_rows,
    "polars": pl.from_pandas,
    "lazy polars": lambda d: pl.from_pandas(d).lazy(),
    "scales 1e12 apart": lambda d: d.assign(x1=d.x1 * 1e-6, x2=d.x2 * 1e6),
}


@pytest.mark.parametrize("estimator", mostly_long(ESTIMATORS, "heterogeneous", "twoways", "ccep"))
@pytest.mark.parametrize("form", FORMS)
def test_same_fit_as_the_clean_table(form, estimator):
    clean = make(t=30, missing=0.1)
    clean.loc[[4, 90], "x1"] = np.nan
    formula = "y ~ lag(x1) + x2"
    res, expected = fit(FORMS[form](clean), estimator, formula), fit(clean, estimator, formula)
    assert_allclose(res.resid, expected.resid, atol=1e-9)
    assert_allclose(res.tvalues, expected.tvalues, rtol=1e-7)
    assert_allclose(res.cd_test().statistic, expected.cd_test().statistic)


def test_blank_rows_are_counted():
    assert fit(with_blank_rows(make())).notes == ("Dropped 3 blank rows.",)


@pytest.mark.parametrize("dtype", [bool, "boolean", "bool[pyarrow]", object])
def test_booleans_are_zero_and_one(dtype):
    data = make().assign(x1=lambda d: (d.x1 > 0) * 1.0, y=lambda d: (d.y > 0) * 1.0)
    flags = data.assign(x1=(data.x1 > 0).astype(dtype), y=(data.y > 0).astype(dtype))
    assert_allclose(fit(flags, "within").params, fit(data, "within").params)


@pytest.mark.parametrize("form", ["NFC", "NFD"])
def test_names_with_spaces_and_accents(form):
    names = {"y": "GDP (current US$)", "x1": unicodedata.normalize(form, "chômage"), "x2": "x 2"}
    res = fit(make().rename(columns=names), formula="Q('GDP (current US$)') ~ chômage + `x 2`")
    assert_allclose(res.params, fit(make()).params)


def test_a_text_category_and_its_unused_levels():
    data = make().assign(kind=lambda d: np.where(d.x2 > 0, "high", "low"), low=lambda d: d.x2 <= 0)
    expected = fit(data, "within", "y ~ x1 + low").params
    assert_allclose(fit(data, "within", "y ~ x1 + kind").params[["x1", "kind[T.low]"]], expected)
    data["kind"] = pd.Categorical(data.kind, ["absent", "high", "low"])
    assert_allclose(fit(data, "within", "y ~ x1 + kind").params[["x1", "kind[T.low]"]], expected)


def test_lookups_use_the_users_labels():
    data = make().assign(id=lambda d: 100 - 7 * d.id)
    res = fit(data)
    own = fit(data[data.id.isin([100, 23])])
    assert_allclose(res.unit_params.loc[23], own.unit_params.loc[23])
    assert res.corr().loc[100, 23] == pytest.approx(own.mean_corr)
    assert res.cd_test(units=[100, 23]).statistic == pytest.approx(own.cd_test().statistic)


def test_names_and_values_are_never_run(tmp_path):
    marker = tmp_path / "ran"
    code = f"open({marker.as_posix()!r}, 'w')"
    data = make().assign(kind=lambda d: np.where(d.x2 > 0, code, "plain"))
    res = fit(data.rename(columns={"x1": code}), "within", f"y ~ `{code}` + kind")
    assert code in res.summary().as_text()
    assert not marker.exists()
