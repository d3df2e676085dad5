import numpy as np
import pytest

from panelcd.correlation.listed import overlaps
from panelcd.data.layout import Layout


@pytest.mark.parametrize("share", [0.1, 0.5, 1.0])
def test_overlaps_are_the_rows_of_the_common_periods(share):
    rng = np.random.default_rng(0)
    present = (rng.random((12, 12)) < share) | np.eye(12, dtype=bool)
    layout = Layout(present.sum(axis=1), np.nonzero(present)[1], np.arange(12))
    rows = np.cumsum(present).reshape(12, 12) - 1
    first, second = np.indices((12, 12)).reshape(2, -1)
    ((_, found),) = overlaps(layout, first, second)
    pair, period = np.nonzero(present[first] & present[second])
    np.testing.assert_array_equal(found.pair, pair)
    np.testing.assert_array_equal(found.counts, np.bincount(pair, minlength=len(first)))
    np.testing.assert_array_equal(found.left_rows, rows[first[pair], period])
    np.testing.assert_array_equal(found.right_rows, rows[second[pair], period])


def test_a_sparse_matrixs_short_integers_do_not_overflow():
    n = 70_000
    period = (np.arange(n)[:, None] + np.arange(3)).ravel()
    layout = Layout(np.full(n, 3), period, np.arange(n + 2))
    first = np.array([n - 2], np.int32)
    ((_, found),) = overlaps(layout, first, first + 1)
    assert period[found.left_rows].tolist() == period[found.right_rows].tolist() == [n - 1, n]
