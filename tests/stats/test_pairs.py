import pickle
import tracemalloc
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.stats.multitest import multipletests

from panelcd import PanelDataError, from_residuals, options, simulation, summary_table
from panelcd.checks.pair_selection import PairSelection
from panelcd.correlation import blocks
from panelcd.null_model.draws import Draws, on_grid, positions
from panelcd.parallel import IN_PROCESS
from panelcd.stats.pairs import flips
from tests.panels import ESTIMATORS, fit, make, refusal, simulated
from tests.scorecard.designs import random_design
from tests.scorecard.structure import volatile_groups


def with_blocks(n=30, t=60, seed=0):
    """Units 0, 2, ..., 14 share a factor, and so do 1, 3, ..., 9, the last with the other sign."""
    rng = np.random.default_rng(seed)
    shocks = rng.standard_normal((n, t))
    shocks[0:16:2] += 1.5 * rng.standard_normal(t)
    shocks[1:10:2] += np.outer([1.5, 1.5, 1.5, 1.5, -1.5], rng.standard_normal(t))
    return from_residuals(simulation.parts.arma(shocks, 0.7).T)


def by_labels(result):
    return result.pairs.set_index(["first", "second"]).sort_index()


@pytest.mark.parametrize("missing", [0, 0.15])
def test_equals_the_formula(missing):
    res = simulated(7, 60, ar=0.5, loadings=(0, 0.8), missing=missing)
    draws = Draws(on_grid(res._residuals), 999)
    order, prewhitening = np.argsort(positions(res._residuals, draws.grid)), draws.prewhitening
    z, basis = draws.observed[:, 0, order].astype(float), prewhitening.basis[..., order]
    present, pairs = draws.grid.present[:, 0, order], list(combinations(range(7), 2))

    def scores(z):
        return [abs(z[:, i] @ z[:, j]) / np.sqrt(z[:, i] ** 2 @ z[:, j] ** 2) for i, j in pairs]

    rng, pool, sizes = np.random.default_rng(1), [], z / np.sqrt(1 - (basis**2).sum(axis=1))
    for _ in range(600):
        flipped = sizes * rng.choice([-1, 1], z.shape)
        for i in range(7):
            flipped[:, i] -= basis[..., i] @ (basis[..., i].T @ flipped[:, i])
        pool += scores(flipped)
    result = res.correlated_pairs(reps=999, rng=0)
    table = by_labels(result)
    assert_allclose(table["pvalue"], [np.mean(pool >= g) for g in scores(z)], atol=0.02)
    assert_allclose(table["pvalue_adjusted"], multipletests(table["pvalue"], method="fdr_bh")[1])
    assert result.pvalue == table["pvalue_adjusted"].min()
    assert result.share == max(0, 1 - 2 * np.mean(table["pvalue"] > 0.5))
    squares = z.T**2 @ present
    cosines = z.T @ z / np.sqrt(squares * squares.T)
    assert_allclose(table["innovation_corr"], [cosines[pair] for pair in pairs], atol=1e-5)
    assert list(table["nobs"]) == [present[:, i] @ present[:, j] for i, j in pairs]


def test_it_names_two_blocks_with_their_signs():
    result = with_blocks().correlated_pairs(rng=0)
    true = {*combinations(range(0, 16, 2), 2), *combinations(range(1, 10, 2), 2)}
    named = set(zip(result.named["first"], result.named["second"], strict=True))
    assert true <= named and len(named) == result.n_named <= 1.2 * len(true)
    assert abs(result.share - 38 / 435) < 0.08 and result.at_floor
    assert result.units.loc[9, "negative"] == 4 and result.units.loc[0, "positive"] >= 7
    lines = str(result).splitlines()
    assert lines[2].startswith("Pairs named at 5% FDR") and lines[3].startswith("Share of")
    assert "errs low" in " ".join(str(result).split()) and "defactor" not in str(result)
    assert f"{result.n_named} of 435 pairs named" in str(summary_table([result]))
    assert pickle.loads(pickle.dumps(result)).to_latex() == result.to_latex()

    ax = result.plot().axes[0]
    shown = [int(label.get_text()) for label in ax.get_yticklabels()]
    for block in (range(0, 16, 2), range(1, 10, 2)):
        assert np.ptp([shown.index(unit) for unit in block]) == len(block) - 1
    assert ax.images[0].get_array()[shown.index(9), shown.index(1)] == -1


@pytest.mark.parametrize("alpha", [0.01, 0.05, 0.5])
@pytest.mark.parametrize("factor", [0, 0.4])
def test_it_rejects_exactly_when_it_names_a_pair(alpha, factor):
    result = fit(make(12, 50, factor=factor)).correlated_pairs(alpha, rng=0)
    assert (result.pvalue <= alpha) == (result.n_named > 0) == ("Share" in str(result))
    assert result.named.equals(result.pairs[result.pairs["pvalue_adjusted"] <= alpha])
    assert result.pairs["pvalue"].is_monotonic_increasing
    assert result.units.sum(axis=None).sum() == 2 * result.n_named


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_corr_is_always_the_residuals_correlation(estimator):
    res = fit(make(10, 30, missing=0.1), estimator)
    pairs, spaced = res.correlated_pairs(reps=39, rng=0), res.spacings_test
    simulated_null = spaced(null="simulated", trim=0.3, reps=39, rng=0)
    for result in (pairs, simulated_null, simulated_null.split(), spaced(correlation="spearman")):
        table = by_labels(result)
        assert_allclose(table["corr"], res.corr().stack()[table.index])
    columns = ["innovation_corr", "pvalue", "pvalue_adjusted"]
    assert_allclose(by_labels(simulated_null)[columns], by_labels(pairs)[columns])
    assert simulated_null.share == pairs.share


def test_blocks_and_thinned_ranks_change_little(monkeypatch):
    data = make(40, 40, factor=0.3).query("year > 2000 + id % 25 and year < 2017 + id")
    whole = fit(data).correlated_pairs(reps=39, rng=0)
    monkeypatch.setattr(blocks, "_UNITS", 7)
    assert_allclose(
        by_labels(fit(data).correlated_pairs(reps=39, rng=0)), by_labels(whole), 1e-3, 1e-4
    )
    monkeypatch.setattr(flips, "_RANKED", 100)
    thinned = fit(data).correlated_pairs(reps=39, rng=0, n_jobs=2).pairs["pvalue"]
    assert_allclose(thinned[:100], whole.pairs["pvalue"][:100], atol=1e-4)
    assert_allclose(thinned, whole.pairs["pvalue"], atol=0.005)


def test_labels_order_and_scale_do_not_matter():
    data = make(10, 25, missing=0.05)
    changed = data.sample(frac=1, random_state=0).assign(id=lambda d: -d.id, y=lambda d: 1e9 * d.y)
    first, second = (fit(d, "twoways").correlated_pairs(rng=0).pairs for d in (data, changed))
    assert_allclose(first["pvalue"], second["pvalue"], atol=1e-3)
    assert_allclose(first["first"], -second["second"])


def test_a_factor_that_links_most_pairs_is_named_and_its_advice_holds():
    res = simulated(30, 60, "within", loadings=(1, 2), linked_pairs=2)
    assert "use defactor().correlated_pairs()" in " ".join(res.correlated_pairs(rng=0).notes)
    behind = res.defactor().correlated_pairs(rng=0)
    assert set(map(tuple, behind.named[["first", "second"]][:2].to_numpy())) == {(1, 2), (3, 4)}
    assert behind.n_named <= 4 and not behind.concerns


def test_it_says_when_a_lone_pair_cannot_be_named():
    def says(t):
        return "lone pair" in " ".join(simulated(30, t).correlated_pairs(rng=0).notes)

    assert says(15) and not says(100)


def rate_of_false_pairs(design, n_draws):
    rng = np.random.default_rng(0)
    return np.mean(
        [design(rng).correlated_pairs(reps=39, rng=rng).n_named > 0 for _ in range(n_draws)]
    )


def test_pairs_are_centred_after_time_effects():
    res = simulated(6, 300, "twoways")
    result = res.correlated_pairs(rng=0)
    assert res.mean_corr < -0.19 and result.n_named == 0


def test_serial_correlation_that_gaps_leave_widens_the_scores():
    def inflation(**design):
        fits = (simulated(18, 90, ar=0.9, rng=seed, **design) for seed in range(3))
        pairs = (flips.InnovationPairs(res._select().with_rough_counts()) for res in fits)
        return np.mean([flips._Scores(one)._widening ** 2 for one in pairs])

    assert inflation() < 1.03 < 1.1 < inflation(ma=0.8, missing=0.25)


@pytest.mark.scorecard
@pytest.mark.parametrize(
    "design", [(40, 40, 2, "normal", "within"), (10, 100, 1, "normal", "twoways")], ids=str
)
def test_size(design):
    assert 0.005 < rate_of_false_pairs(lambda rng: volatile_groups(*design, rng), 200) < 0.10


@pytest.mark.scorecard
def test_memory_does_not_grow_with_the_draws():
    res, peaks = simulated(100, 30), []
    for reps in (99, 2999):
        tracemalloc.start()
        res.correlated_pairs(reps=reps, n_jobs=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_bad_input(monkeypatch):
    res = fit(make())
    with pytest.raises(PanelDataError, match="alpha must lie between"):
        res.correlated_pairs(199)
    assert "takes 1000 draws" in " ".join(res.correlated_pairs(0.001, rng=0).notes)
    assert "draws" not in " ".join(res.correlated_pairs(0.01, rng=0).notes)
    with pytest.raises(PanelDataError, match="Too few degrees of freedom"):
        from_residuals(pd.DataFrame(np.random.default_rng(0).random((3, 8)))).correlated_pairs()
    monkeypatch.setattr(options, "max_pairs", 10)
    with pytest.raises(PanelDataError, match="must hold all 66 pairs"):
        res.correlated_pairs()


def test_named_pairs_that_are_still_autocorrelated_are_refused():
    """In the second design, residuals without their fit defeat the filter in some units."""
    linked = simulated(30, 40, "within", ar=(0.3, 0.95), loadings=(0, 2))
    found = linked.correlated_pairs(reps=39, rng=0)
    assert found.n_named and not found.concerns
    design, rng = random_design(90_210), np.random.default_rng(0)
    reasons = [refusal(design(rng).correlated_pairs, reps=39, rng=rng) for _ in range(4)]
    assert "serial correlation" in reasons


def test_a_pair_beyond_all_draws_has_the_smallest_pvalue_and_not_zero():
    shocks = np.random.default_rng(0).standard_normal((6, 200))
    shocks[1] += 3 * shocks[0]
    result = from_residuals(shocks.T).correlated_pairs(reps=99, rng=0)
    assert result.pairs["pvalue"].min() == pytest.approx(1 / (1 + 99 * 15))


def test_flipped_innovations_are_refitted_to_their_own_size():
    # Each unit spends a quarter of its periods on its fit, which would shrink the draws again.
    res = fit(make(30, 16))
    scores = flips._Scores(flips.InnovationPairs(PairSelection.of(res._residuals, IN_PROCESS)))
    signs = np.random.default_rng(0).choice([-1, 1], (len(scores._data), 400, 30))
    drawn = scores._prewhitening.refit(scores._data * scores._restored * signs)
    assert np.sum(drawn**2) / 400 == pytest.approx(np.sum(scores._data**2), rel=0.02)
