"""No result depends on the order of the rows, the labels or the scale."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from panelcd import PanelDataError, from_residuals
from tests.panels import ESTIMATORS, fit, make, wide

CD = ("pesaran", "serial", "self_normalized", "exact_variance")
LM = ("breusch_pagan", "scaled", "adjusted", "bfk")


def statistics(res, with_defactored=True):
    calls = [(res.cd_test, name) for name in CD + ("defactored",) * with_defactored]
    calls += [(res.lm_test, name) for name in LM]
    calls += [(res.rank_test, "frees"), (res.rank_test, "friedman"), (res.spacings_test, 2)]
    found = [res.mean_abs_corr]
    for test, argument in calls:
        try:
            found.append(test(argument).statistic)
        except PanelDataError:
            found.append(np.nan)
    return found


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("seed", range(4))
def test_order_labels_and_scale(seed, estimator):
    rng = np.random.default_rng(seed)
    data = make(10, 25, missing=0.05 * (seed % 2), seed=seed)
    names = rng.permutation([f"unit {letter}" for letter in "abcdefghij"])
    changed = data.sample(frac=1, random_state=seed).assign(
        id=lambda d: names[d.id],
        year=lambda d: 5 * d.year - 10_000,
        y=lambda d: (d.y + 7) * 10.0 ** rng.integers(-30, 30),
        x1=lambda d: d.x1 * -(10.0 ** rng.integers(-30, 30)),
    )
    assert_allclose(statistics(fit(changed, estimator)), statistics(fit(data, estimator)), 1e-7)


def test_each_unit_may_have_its_own_scale_and_level(panel):
    table = wide(panel, panel.y)
    changed = (table + np.arange(12)) * 10.0 ** np.linspace(-4, 4, 12)
    assert_allclose(*(statistics(from_residuals(t), False) for t in (changed, table)), 1e-7)


def test_random_tests_repeat_and_leave_the_global_state_alone(panel):
    def draws(data, rng):
        res = fit(data)
        tests = [res.cd_test("weighted", rng=rng), res.cd_test("signflip", reps=99, rng=rng)]
        return [*tests, res.bootstrap_lm(99, rng=rng)]

    before = np.random.get_state()[1:3]  # noqa: NPY002
    assert draws(panel, 1) == draws(panel.sample(frac=1, random_state=0), 1)
    assert draws(panel, 1) != draws(panel, None)
    np.testing.assert_equal(np.random.get_state()[1:3], before)  # noqa: NPY002
