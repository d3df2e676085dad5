from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from panelcd import PanelDataError, PanelWarning, from_residuals, simulation

PANELS = [
    simulation.error_panel,
    simulation.pesaran_2004,
    simulation.godfrey_yamagata_2010,
    simulation.baltagi_kao_peng_2016,
    simulation.ng_2006,
]


@pytest.mark.parametrize("design", PANELS)
def test_designs_are_seeded_long_tables(design):
    data = design(7, 9, rng=1)
    pd.testing.assert_frame_equal(data, design(7, 9, rng=1))
    assert not data.equals(design(7, 9, rng=2))
    assert data.groupby("entity")["time"].max().to_dict() == dict.fromkeys(range(1, 8), 9)
    with pytest.raises(PanelDataError, match="Valid choices"):
        design(7, 9, errors="cauchy")


def test_the_error_panel_has_the_features_asked_for():
    data = simulation.error_panel(50, 2000, ar=0.6, volatility=2, rng=0)
    errors = (data.y - data.x).to_numpy().reshape(50, 2000)
    early, late = np.hsplit(errors - errors.mean(axis=1, keepdims=True), 2)
    assert_allclose(late.std() / early.std(), 2, rtol=0.03)
    assert_allclose(np.mean(late[:, 1:] * late[:, :-1]) / late.var(), 0.6, atol=0.02)
    assert len(simulation.error_panel(2000, 20, missing=0.2, rng=0)) == pytest.approx(32_000, 0.02)


def test_ngs_sixth_design_correlates_two_fifths_of_the_units():
    data = simulation.ng_2006(10, 5000, design=6, rng=0)
    corr = from_residuals("y", "entity", "time", data=data).pairs()["corr"]
    assert_allclose(corr, [0.5] * 6 + [0.0] * 39, atol=0.06)


def uniform(rng):
    return rng.random()


def test_rates_come_with_their_error():
    run = partial(simulation.rejection_rates, uniform, lambda p, rng: {"p": p}, 4000, level=0.2)
    rate, error, reps = run(rng=0).loc["p"]
    assert_allclose(error, np.sqrt(rate * (1 - rate) / 4000))
    assert abs(rate - 0.2) < 3.5 * error
    assert reps == 4000
    assert run(rng=0).equals(run(rng=0))


def test_failed_draws_are_reported():
    def analyse(value, rng):
        if value < 0.5:
            raise PanelDataError("too small")
        return value

    with pytest.warns(PanelWarning, match=r"failed in \d+ of 100 draws.*too small"):
        assert 30 < simulation.rejection_rates(uniform, analyse, 100, rng=0)["reps"].iloc[0] < 70
