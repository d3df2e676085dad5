import numpy as np
import pytest
from numpy.testing import assert_allclose

from panelcd.null_model.grid import Grid
from panelcd.null_model.prewhitening import Recentring
from tests import literal
from tests.panels import fit, make


@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.parametrize("kinds", ["one", "two", "the same twice"])
def test_it_is_weighted_least_squares_on_the_effects_and_the_units_unit_specific_terms(
    kinds, missing
):
    rng, n, t = np.random.default_rng(0), 7, 12
    residuals = fit(make(n, t, missing), "heterogeneous")._residuals
    layout, own = residuals.panel.layout, residuals.specification.own.basis
    grid = Grid(layout, residuals.values, own, own[:0])
    scales, (first, second) = rng.uniform(0.5, 2, n), rng.uniform(0.5, 2, (2, n))
    loadings = np.array(
        {"one": [first], "two": [first, second], "the same twice": [first, 3 * first]}[kinds]
    )

    units, periods = np.eye(n)[layout.unit], np.eye(t)[layout.period]
    design = np.hstack(
        [units]
        + [units * column[:, None] for column in own]
        + [periods * row[layout.unit, None] for row in loadings]
    )
    sizes = scales[layout.unit]
    expected = literal.residual_maker(design / sizes[:, None]) @ (residuals.values / sizes) * sizes

    series = Recentring(grid, loadings, scales, np.float64)(grid.spread(residuals.values[None]))
    found = literal.residual_maker(design[:, : n * (1 + len(own))]) @ grid.gather(series)[0]
    assert_allclose(found, expected, atol=1e-8)
