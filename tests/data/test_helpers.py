import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.panels import fit, make


def earlier(data, values, k):
    known = dict(zip(zip(data.id, data.year, strict=True), values, strict=True))
    cells = zip(data.id, data.year - k, strict=True)
    return np.array([known.get(cell, np.nan) for cell in cells])


@pytest.mark.parametrize(
    ("term", "by_hand"),
    [
        ("lag(x1)", lambda d: earlier(d, d.x1, 1)),
        ("lag(x1, -1)", lambda d: earlier(d, d.x1, -1)),
        ("lag(np.exp(x1), 2)", lambda d: earlier(d, np.exp(d.x1), 2)),
        ("diff(x1, k=2)", lambda d: d.x1 - earlier(d, d.x1, 2)),
        ("lag(diff(x1))", lambda d: earlier(d, d.x1, 1) - earlier(d, d.x1, 2)),
        ("trend()", lambda d: d.year - 2000),
    ],
)
def test_helpers_follow_the_time_axis(term, by_hand):
    data = make(t=30, missing=0.15).sample(frac=1, random_state=1)
    data = data[data.year != 2010]
    # A row without y still lends its x1 to the next period.
    data.loc[data.index[:20], "y"] = np.nan
    res = fit(data, "pooled", f"y ~ {term}")
    expected = fit(data.assign(z=by_hand(data)), "pooled", "y ~ z")
    assert res.resid.index.equals(expected.resid.index)
    assert_allclose(res.params, expected.params)


def test_a_column_named_like_a_helper_does_not_hide_it():
    data = make().assign(trend=lambda d: d.x1)
    res = fit(data, formula="y ~ trend + trend()")
    assert_allclose(res.resid, fit(data, formula="y ~ x1 + year").resid, atol=1e-9)
