import numpy as np
import pytest

from panelcd.diagnosis import factor_bias
from tests.panels import simulated


@pytest.mark.parametrize("own_factor", [0, 0.5])
def test_the_loading_on_random_factors_is_a_z_ratio(own_factor):
    layout, rng = simulated(40, 30)._residuals.layout, np.random.default_rng(0)
    table = rng.standard_normal((40, 30)) + own_factor * rng.standard_normal(30)
    ratios = [
        factor_bias._loading(layout, table.ravel(), rng.standard_normal((30, 2)), False)
        for _ in range(1000)
    ]
    assert np.mean(ratios) == pytest.approx(0, abs=0.1)
    assert np.std(ratios) == pytest.approx(1, abs=0.1)
