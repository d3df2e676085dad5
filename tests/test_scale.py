"""Limits and memory at sizes where a matrix of all pairs, or of all periods, cannot be held."""

import tracemalloc

import numpy as np
import pytest

import panelcd
from panelcd import PanelDataError
from panelcd.correlation import walk
from tests.panels import fit, make


@pytest.mark.parametrize(
    ("n", "t"), [(40_000, 8), pytest.param(8, 40_000, marks=pytest.mark.scorecard)]
)
def test_no_square_matrix_on_the_long_side(n, t):
    data = make(n, t)
    tracemalloc.start()
    res = fit(data)
    results = [res.cd_test(name) for name in ("pesaran", "serial", "exact_variance", "defactored")]
    results += [res.lm_test(), res.bootstrap_lm(2, rng=0), res.rank_test()]
    results += [fit(data[1:], "twoways").cd_test("serial")]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert all(np.isfinite(result.statistic) for result in results)
    assert peak < 40_000**2  # an eighth of one such matrix


@pytest.mark.parametrize("call", ["corr", "pairs", "spacings_test", "plot_corr"])
def test_what_holds_every_pair_has_an_adjustable_limit(call, monkeypatch):
    res = fit(make())
    monkeypatch.setattr(panelcd.options, "max_pairs", 65)
    with pytest.raises(PanelDataError, match=r"66 pairs.*MB of memory.*Use .*options.max_pairs"):
        getattr(res, call)()
    assert len(res.pairs(top=3)) == 3
    monkeypatch.setattr(panelcd.options, "max_pairs", 66)
    assert getattr(res, call)() is not None


def test_summary_does_not_start_long_work():
    res = fit(make(60_000, 30, missing=0.5), "pooled")
    assert "call cd_test() to run it" in " ".join(res.summary().as_text().split())


def test_tests_on_one_result_share_their_sums(monkeypatch):
    calls, original = [], walk.tile_correlations
    monkeypatch.setattr(walk, "tile_correlations", lambda *a: calls.append(1) or original(*a))
    res = fit(make(missing=0.2))
    res.cd_test(), res.lm_test(), res.lm_test("bfk"), res.mean_abs_corr, res.summary()
    assert len(calls) == 1
