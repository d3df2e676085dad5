import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from panelcd import PanelDataError
from panelcd.stats import neighbors
from tests import literal
from tests.panels import fit, make, refusal, simulated, wide


def test_the_statistic_is_the_weighted_mean_correlation(panel, monkeypatch):
    rng, res = np.random.default_rng(0), fit(panel)
    weights = rng.random((12, 12)) * (rng.random((12, 12)) < 0.3)
    pairs = literal.pairs(wide(panel, res.resid))
    expected = np.average(pairs.r, weights=(weights + weights.T)[pairs.i, pairs.j])
    listed = pd.DataFrame(np.argwhere(weights), columns=["unit", "neighbour"]).assign(
        size=weights[weights > 0]
    )
    forms = [
        weights,
        sparse.csr_matrix(weights),
        pd.DataFrame(weights).iloc[::-1],
        {i: dict(enumerate(row)) for i, row in enumerate(weights)},
        listed,
    ]
    results = [res.neighbor_test(form, reps=19, rng=0) for form in forms]
    monkeypatch.setattr(neighbors, "_COST_ALONE", 0)
    results.append(res.neighbor_test(weights, reps=19, rng=0))
    for result in results:
        assert_allclose(result.statistic, expected)
        assert_allclose(result.null_distribution, results[0].null_distribution)


@pytest.mark.parametrize("size", [(12, 20, 0), (12, 20, 0.2), (60, 6, 0)])
def test_groups_in_any_form_equal_their_matrix(size):
    data = make(*size).assign(region=lambda d: d.id % 3)
    data = data.sample(frac=1, random_state=0).sort_values("id", kind="stable")
    res, regions = fit(data, "within"), np.arange(size[0]) % 3
    expected = res.neighbor_test(regions[:, None] == regions, reps=19, rng=0)
    for groups in (
        "region",
        data.region,
        data.region.to_numpy(),
        list(regions),
        dict(enumerate(regions)),
    ):
        result = res.neighbor_test(groups=groups, reps=19, rng=0)
        assert_allclose(
            [*result, *result.null_distribution], [*expected, *expected.null_distribution]
        )
        assert result.n_pairs == expected.n_pairs


@pytest.mark.parametrize("estimator", ["twoways", "cce"])
@pytest.mark.scorecard
def test_size_and_power_after_time_effects(estimator):
    def rate(draws, **options):
        fits = (simulated(30, 20, estimator, rng=seed, ar=0.8, **options) for seed in range(draws))
        return np.mean(
            [
                res.neighbor_test(order=1, reps=39, rng=n).pvalue <= 0.05
                for n, res in enumerate(fits)
            ]
        )

    assert rate(300, loadings=(-0.6, 0.6)) == pytest.approx(0.05, abs=0.038)
    assert rate(20, spatial=0.5) >= 0.9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "exactly one"),
        ({"order": 1, "groups": "id"}, "exactly one"),
        ({"order": 11}, "Every pair is chosen"),
        ({"groups": "id"}, "no pair"),
        ({"groups": "year"}, "more than one group"),
        ({"groups": "regoin"}, "no column"),
        ({"weights": -np.ones((12, 12))}, "negative"),
        ({"weights": {0: ["x"]}}, "not in the panel: 'x'"),
    ],
)
def test_bad_selections(options, message):
    with pytest.raises(PanelDataError, match=message):
        fit(make()).neighbor_test(**options)


def test_pairs_unlike_the_others_are_refused():
    data = make(40, 30, factor=0)
    short = fit(data[(data.id >= 8) | (data.year > 2024)], "within")
    small = fit(
        data.assign(y=(data.y - data.x1 + data.x2) * np.where(data.id < 8, 0.05, 1)), "twoways"
    )
    for res in (short, small):
        assert refusal(res.neighbor_test, {i: range(8) for i in range(8)}, rng=0) == "unlike pairs"


def test_few_units_cannot_reject():
    result = fit(make(4, factor=3)).neighbor_test(order=1, rng=0)
    assert result.pvalue > 0.05 and "5%" in " ".join(result.notes)


def test_coordinates_choose_the_pairs_within_the_cutoff():
    data = make(12, 20).assign(lat=lambda d: 1.0 * d.id, lon=0.0)  # a degree is 111 km
    res = fit(data)
    near = res.neighbor_test(coords=("lat", "lon"), cutoff=230, rng=0)
    in_line = res.neighbor_test(order=2, rng=0)
    assert near.n_pairs == 21 and near.name.endswith("(within 230 km)")
    assert_allclose(near, in_line)
    for options, message in (
        ({"cutoff": 100}, "holds no pair"),
        ({}, "go together"),
        ({"cutoff": 200, "order": 1}, "exactly one"),
    ):
        with pytest.raises(PanelDataError, match=message):
            res.neighbor_test(coords=("lat", "lon"), **options)
