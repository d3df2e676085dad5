"""Every route to the pair sums gives what a loop over the pairs gives."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from panelcd import from_residuals
from panelcd.correlation import patterns, walk
from tests import literal


def windows(rng, n, t, shortest, longest):
    lengths = rng.integers(shortest, longest + 1, n)
    first, time = rng.integers(0, t - lengths + 1), np.arange(t)[:, None]
    return (time >= first) & (time < first + lengths)


SHAPES = {
    "balanced and wide": lambda rng: np.ones((6, 40), bool),
    "balanced and long": lambda rng: np.ones((60, 20), bool),
    "missing at random": lambda rng: rng.random((12, 40)) < 0.55,
    "few patterns": lambda rng: windows(rng, 8, 10, 2, 10)[:, rng.integers(0, 8, 50)],
    "short runs": lambda rng: windows(rng, 60, 150, 4, 12),
    "scattered": lambda rng: rng.random((500, 40)) < 0.05,
}


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    for name in ("TILE_UNITS", "_BALANCED_TILE_UNITS", "_SPARSE_TILE_UNITS"):
        monkeypatch.setattr(walk, name, 16)
    monkeypatch.setattr(patterns, "_MIN_UNITS", 10)
    monkeypatch.setattr(patterns, "_CELLS_AT_ONCE", 100)


def draw(shape, values):
    rng = np.random.default_rng(0)
    present = SHAPES[shape](rng)
    table = rng.standard_normal(present.shape)
    if values == "tied":
        table = (table > 0.3) * 0.1
    elif values == "with a jump":  # a pair's variance is then tiny against the unit's
        table[: len(table) // 3, ::3] += 1e5
    return pd.DataFrame(np.where(present, table, np.nan))


@pytest.mark.parametrize("min_overlap", [2, 4])
@pytest.mark.parametrize("values", ["normal", "tied", "with a jump"])
@pytest.mark.parametrize("shape", SHAPES)
def test_sums_equal_the_loop(shape, values, min_overlap):
    table = draw(shape, values)
    res, expected = from_residuals(table), literal.pairs(table, min_overlap)
    cd, lm = res.cd_test(min_overlap=min_overlap), res.lm_test(min_overlap=min_overlap)
    assert cd.n_pairs == lm.df == len(expected)
    by_loop = (np.sqrt(expected.t) * expected.r).sum() / np.sqrt(len(expected))
    assert_allclose(cd.statistic, by_loop, rtol=1e-8)
    assert_allclose(lm.statistic, (expected.t * expected.r**2).sum(), rtol=1e-8)
    listed = res.pairs(min_overlap=min_overlap).sort_values(["first", "second"])
    assert_allclose(listed, expected[["i", "j", "r", "t"]], atol=1e-9)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_correlations_themselves(shape):
    table = draw(shape, "normal")
    res, expected = from_residuals(table), literal.pairs(table)
    assert_allclose(res.corr(), table.corr().loc[res.entities, res.entities], atol=1e-9)
    assert_allclose(
        [res.mean_corr, res.mean_abs_corr], [expected.r.mean(), expected.r.abs().mean()]
    )
    top = res.pairs(top=7, min_overlap=3)["corr"].abs()
    assert_allclose(top, expected.r[expected.t >= 3].abs().nlargest(7))


def test_short_and_lost_pairs_are_counted_in_notes():
    table = draw("missing at random", "normal")
    expected, notes = literal.pairs(table), " ".join(from_residuals(table).cd_test().notes)
    assert f"Left out {40 * 39 // 2 - len(expected)} pairs" in notes
    assert f"{(expected.t <= 3).sum()} of the {len(expected)} pairs used" in notes
