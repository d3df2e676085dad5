import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from panelcd import PanelDataError, PanelWarning, from_residuals
from tests import literal
from tests.panels import fit, make, wide

NEAREST = {unit: [(3 * unit + 1) % 12, (unit + 5) % 12] for unit in range(12)}
MATRIX = np.array([[j in NEAREST[i] for j in range(12)] for i in range(12)]) * 0.5
SHUFFLED = pd.DataFrame(MATRIX).sample(frac=1, random_state=0).iloc[:, ::-1]


def is_near(i, j):
    return j in NEAREST[i]


SELECTIONS = {
    "order": ({"order": 2}, lambda i, j: abs(i - j) <= 2),
    "units": ({"units": [9, 2, 4, 7]}, lambda i, j: {i, j} <= {2, 4, 7, 9}),
    "between": ({"between": ([3], range(12))}, lambda i, j: i == 3),
    "overlapping groups": ({"between": (range(5), range(3, 9))}, lambda i, j: i < 5 and 3 <= j < 9),
    "order among units": ({"order": 1, "units": [0, 4, 8]}, lambda i, j: j - i == 4 and i % 4 == 0),
    "dict": ({"weights": NEAREST}, is_near),
    "array": ({"weights": MATRIX}, is_near),
    "sparse": ({"weights": sparse.csr_matrix(MATRIX)}, is_near),
    "labelled": ({"weights": SHUFFLED}, is_near),
    "neighbours between": (
        {"weights": NEAREST, "between": (range(6), range(6, 12))},
        lambda i, j: is_near(i, j) and (i < 6) != (j < 6),
    ),
}


@pytest.mark.parametrize("name", SELECTIONS)
def test_selected_pairs_equal_the_loop(panel, name):
    options, keep = SELECTIONS[name]
    res = fit(panel)
    table = wide(panel, res.resid)
    assert_allclose(res.cd_test(**options).statistic, literal.cd(table, keep=keep))
    assert_allclose(res.lm_test(**options).statistic, literal.lm(table, keep=keep))


@pytest.mark.parametrize("name", SELECTIONS)
def test_sign_flips_honour_every_selection(panel, name):
    options, keep = SELECTIONS[name]
    res = fit(panel)
    found = literal.pairs(wide(panel, res.resid), keep=keep)
    signs = 1 - 2 * (np.arange(4096)[:, None] >> np.arange(12) & 1)
    draws = (signs[:, found.i] * signs[:, found.j]) @ (np.sqrt(found.t) * found.r).to_numpy()
    tails = np.mean(draws >= draws[0] - 1e-9), np.mean(draws <= draws[0] + 1e-9)
    result = res.cd_test("signflip", reps=2048, **options)
    assert result.pvalue == pytest.approx(min(1, 2 * min(tails)))
    assert result.mc_stderr == 0


def test_the_highest_order_is_cd(panel):
    res = fit(panel)
    assert res.cd_test(order=11).statistic == pytest.approx(res.cd_test().statistic)


def test_order_follows_categories():
    data, line = make(), [5, 0, 11, 3, 8, 1, 9, 2, 10, 4, 7, 6]
    by_category = fit(data.assign(id=pd.Categorical(data.id, line))).cd_test(order=1)
    by_place = fit(data.assign(id=data.id.map(line.index))).cd_test(order=1)
    assert by_category.statistic == pytest.approx(by_place.statistic)


def test_a_huge_sparse_matrix_is_never_made_dense():
    n = 200_000  # dense, it would take 320 GB
    res = from_residuals(np.random.default_rng(0).standard_normal((4, n)))
    result = res.cd_test(weights=sparse.eye(n, k=1))
    assert result.n_pairs == n - 1
    assert result.statistic == pytest.approx(res.cd_test(order=1).statistic)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": {0: [1, "Atlantis"]}}, "not in the panel: 'Atlantis'"),
        ({"weights": SHUFFLED.rename(index={3: 33})}, "not in the panel: 33"),
        ({"weights": SHUFFLED.drop(index=4, columns=4)}, "says nothing of 1 unit: 4"),
        ({"weights": np.eye(5)}, r"shape \(5, 5\)"),
        ({"weights": MATRIX, "order": 1}, "only one of them"),
        ({"units": [1]}, "no pair"),
        ({"method": "serial", "order": 1}, "cannot honour order"),
        ({"method": "defactored", "between": ([0], [1, 2])}, "cannot honour"),
        ({"reps": 99}, "reps applies to method 'signflip'"),
    ],
)
def test_bad_selections(options, message):
    with pytest.raises(PanelDataError, match=message):
        fit(make()).cd_test(**options)


def test_cd_table(panel):
    res, groups = fit(panel), {"west": range(5), "east": range(5, 11), "island": [11]}
    with pytest.warns(PanelWarning, match="no usable pair.*'island'"):
        table = res.cd_table(groups)
    residuals = wide(panel, res.resid)
    assert_allclose(table.loc["west", "west"], literal.cd(residuals[list(range(5))]))
    across = literal.cd(residuals, keep=lambda i, j: i < 5 <= j < 11)
    assert_allclose([table.loc["west", "east"], table.loc["east", "west"]], across)
    by_unit = pd.Series({unit: name for name, units in groups.items() for unit in units})
    assert_allclose(res.cd_table(by_unit).loc[table.index, table.columns], table)
