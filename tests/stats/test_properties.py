"""No result depends on the order of the rows, the labels or the scale."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from panelcd import from_residuals
from panelcd.stats.catalogue import METHODS
from tests.panels import ESTIMATORS, fit, make, mostly_long, wide

GROUPS = {"neighbor_test": {"groups": "side"}}
# These draw random signs by a unit's position, or are in single precision.
BY_POSITION = {"weighted", "weighted_plus", "dependence_test", "simulated", "correlated_pairs"}
NEEDS_BALANCE = {"exact_variance", "adjusted"}
NEEDS_OWN_REGRESSIONS = {"exact_variance", "adjusted"}


def applicable(res):
    """List the catalogue's tests that must run on a fit. An error in any of them is a failure."""
    common = getattr(res, "estimator", None) in (
        "within",
        "twoways",
        "pooled",
        "fama_macbeth",
        "interactive",
    )
    return [
        method
        for method in METHODS
        if hasattr(res, method.family)
        and (res.is_balanced or method.name not in NEEDS_BALANCE)
        and not (method.family == "cips_test" and res._residuals.specification.n_removed)
        and not (common and method.name in NEEDS_OWN_REGRESSIONS)
    ]


def run(method, res, rng=0):
    options = {
        name: value for name, value in (("reps", 19), ("rng", rng)) if name in method.options
    }
    return method.call.on(res, **options, **GROUPS.get(method.family, {}))


def statistics(res, without=()):
    methods = [m for m in applicable(res) if (m.name or m.family) not in without]
    found = [res.mean_abs_corr, *(run(method, res).statistic for method in methods)]
    assert len(found) > 10 and np.isfinite(found).all()
    return found


def sided(data):
    return data.assign(side=data.id % 3)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("seed", mostly_long(range(2), 0))
def test_order_labels_and_scale(seed, estimator):
    rng = np.random.default_rng(seed)
    data = sided(make(10, 25, missing=0.05 * (seed % 2), seed=seed))
    names = rng.permutation([f"unit {letter}" for letter in "abcdefghij"])
    changed = data.sample(frac=1, random_state=seed).assign(
        id=lambda d: names[d.id],
        year=lambda d: 5 * d.year - 10_000,
        y=lambda d: (d.y + 7) * 10.0 ** rng.integers(-30, 30),
        x1=lambda d: d.x1 * -(10.0 ** rng.integers(-30, 30)),
    )
    found, expected = (statistics(fit(d, estimator), BY_POSITION) for d in (changed, data))
    assert_allclose(found, expected, 1e-7)


@pytest.mark.parametrize("estimator", ["heterogeneous", "twoways"])
def test_the_simulated_spacings_do_not_depend_on_labels_or_scale(estimator):
    data = make(10, 25, missing=0.05)
    changed = data.sample(frac=1, random_state=0).assign(id=lambda d: -d.id, y=lambda d: 1e9 * d.y)
    first, second = (
        fit(d, estimator).spacings_test(null="simulated", rng=0) for d in (data, changed)
    )
    assert_allclose([*first, first.share], [*second, second.share], 1e-4)
    assert_allclose(first.pairs["first"], -second.pairs["second"])


def test_each_unit_may_have_its_own_scale_and_level(panel):
    table = wide(panel, panel.y)
    changed = (table + np.arange(12)) * 10.0 ** np.linspace(-4, 4, 12)
    # These average or decompose the units as they are, need groups, or are in single precision.
    without = {
        "defactored",
        "cips_test",
        "neighbor_test",
        *BY_POSITION - {"weighted", "weighted_plus"},
    }
    if len(table.dropna()) < 4:
        without |= {"frees", "friedman"}
    assert_allclose(*(statistics(from_residuals(t), without) for t in (changed, table)), 1e-7)


@pytest.mark.parametrize(
    "method", [m for m in METHODS if "rng" in m.options], ids=lambda m: str(m.call)
)
def test_random_tests_repeat_and_leave_the_global_state_alone(panel, method):
    def draws(data, rng):
        result = run(method, fit(sided(data)), rng)
        return result.to_dict(), list(getattr(result, "null_distribution", ()))

    if method.family == "cips_test":  # on its null, where it hardly ever refuses
        panel = panel.assign(y=panel.groupby("id").y.cumsum())
    before = np.random.get_state()[1:3]  # noqa: NPY002
    assert draws(panel, 1) == draws(panel.sample(frac=1, random_state=0), 1)
    assert draws(panel, 1) != draws(panel, 2)
    draws(panel, None)
    np.testing.assert_equal(np.random.get_state()[1:3], before)  # noqa: NPY002


def test_no_two_tests_share_a_call_or_a_title():
    assert len({str(m.call) for m in METHODS}) == len({m.title for m in METHODS}) == len(METHODS)
