import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from panelcd import from_residuals
from panelcd.stats import bootstrap
from tests import literal
from tests.panels import fit, make, wide


def test_the_three_asymptotic_forms(panel):
    res = fit(panel, "within")
    found = literal.pairs(wide(panel, res.resid))
    squares = found.t * found.r**2
    scaled = (squares - 1).sum() / np.sqrt(2 * 66)
    corrected = scaled - 12 / (2 * (found.t.max() - 1))
    assert_allclose(tuple(res.lm_test()), (squares.sum(), stats.chi2.sf(squares.sum(), 66)))
    assert_allclose(tuple(res.lm_test("scaled")), (scaled, stats.norm.sf(scaled)))
    assert_allclose(tuple(res.lm_test("bfk")), (corrected, stats.norm.sf(corrected)))


@pytest.fixture
def multipliers(monkeypatch):
    """Record the multipliers that the bootstrap draws."""
    drawn, draw = [], bootstrap.draw_multipliers

    def recorded(*arguments):
        batch = draw(*arguments)
        drawn.extend(batch.copy())
        return batch

    monkeypatch.setattr(bootstrap, "draw_multipliers", recorded)
    return drawn


@pytest.mark.parametrize("multiplier", ["rademacher", "mammen"])
@pytest.mark.parametrize("estimator", ["heterogeneous", "within", "twoways", "pooled"])
def test_the_bootstrap_equals_a_refit_loop(panel, estimator, multiplier, multipliers):
    res = fit(panel, estimator)
    result = res.bootstrap_lm(9, rng=0, multiplier=multiplier)
    samples = [res.fittedvalues + res.resid * signs for signs in multipliers]
    draws = [literal.lm(wide(panel, literal.residuals(panel, estimator, y))) for y in samples]
    assert_allclose(result.null_distribution, draws)
    assert result.pvalue == (1 + np.sum(np.array(draws) >= result.statistic)) / 10


@pytest.mark.parametrize("share", [1.0, 0.7, 0.06])
def test_residuals_alone_are_only_demeaned(share, multipliers):
    data = make(25, 300 if share < 0.1 else 12, missing=1 - share)
    result = from_residuals("y", "id", "year", data=data).bootstrap_lm(3, rng=0)
    draws = [literal.lm(wide(data, data.y * signs)) for signs in multipliers]
    assert_allclose(result.null_distribution, draws)
    assert "only demeaned" in " ".join(result.notes)


@pytest.mark.parametrize("kind", ["rademacher", "mammen", "normal"])
def test_multipliers_have_the_right_moments(kind):
    values = bootstrap.draw_multipliers(kind, np.random.default_rng(0), (100, 4000)).astype(float)
    moments = [np.mean(values**power) for power in (1, 2, 3)]
    assert_allclose(moments, [0, 1, kind == "mammen"], atol=0.025)


def test_shuffling_keeps_each_units_values(panel):
    layout = fit(panel)._panel.layout
    draws = bootstrap._shuffled(layout, panel.y.to_numpy(), 2, np.random.default_rng(0))
    assert (draws[0] != draws[1]).mean() > 0.8
    assert_allclose(draws[0][np.lexsort((draws[0], panel.id))], panel.sort_values(["id", "y"]).y)


def test_the_p_value_is_never_zero():
    result = fit(make(factor=5)).bootstrap_lm(99, rng=0)
    assert (result.pvalue, result.reps) == (0.01, 99)
    assert result.mc_stderr == pytest.approx(0.01)


@pytest.mark.parametrize(("n", "t", "missing"), [(300, 30, 0.1), (100, 14, 0.7)])
@pytest.mark.parametrize("min_overlap", [2, 4])
def test_single_precision_draws_give_the_exact_p_value(n, t, missing, min_overlap, multipliers):
    data = make(n, t, missing=missing, factor=0)
    # Units whose few common periods are nearly, or wholly, constant and far from their mean.
    data.loc[(data.id < 20) & (data.year < 2008), "y"] = 50.0
    data.loc[data.id < 10, "y"] += 1e-3 * data.x1
    data = data[data.groupby("id").y.transform("nunique") > 1]
    res = from_residuals("y", "id", "year", data=data)
    result = res.bootstrap_lm(5, rng=0, min_overlap=min_overlap, n_jobs=1)
    refits = (from_residuals(data.y * signs, "id", "year", data=data) for signs in multipliers)
    draws = [one.lm_test(min_overlap=min_overlap).statistic for one in refits]
    assert result.statistic == res.lm_test(min_overlap=min_overlap).statistic
    assert_allclose(result.null_distribution, draws, rtol=1e-5)


@pytest.mark.parametrize("statistic", ["breusch_pagan", "heteroskedastic"])
@pytest.mark.parametrize("min_overlap", [2, 4])
@pytest.mark.parametrize("values", ["normal", "few", "far from the mean"])
def test_draws_of_units_that_enter_and_leave(values, min_overlap, statistic, multipliers):
    data, rng = make(300, 40, factor=0), np.random.default_rng(0)
    first, length = rng.integers(2001, 2038, 300)[data.id], rng.integers(3, 25, 300)[data.id]
    if values == "few":
        data["y"] = data.y.round()
    if values == "far from the mean":
        data["y"] += 1e3 * (data.year > 2020)
    data = data[(data.year >= first) & (data.year < first + length)]
    data = data[data.groupby("id").y.transform(lambda y: y.abs().nunique()) > 1]
    options = {"min_overlap": min_overlap}
    res = from_residuals("y", "id", "year", data=data)
    result = res.bootstrap_lm(3, rng=0, statistic=statistic, n_jobs=1, **options)
    refits = [from_residuals(data.y * signs, "id", "year", data=data) for signs in multipliers]
    if statistic == "breusch_pagan":
        draws = [one.lm_test(**options).statistic for one in refits]
    else:
        draws = [
            res._pairs(min_overlap).robust_squares(one._residuals.values[None])[0] for one in refits
        ]
    assert_allclose(result.null_distribution, draws, rtol=1e-5)


def test_rounding_does_not_decide_ties():
    data = make(200, 60, factor=0)
    data = data[(data.year - 2001) // 2 == data.id % 10]  # every correlation is 1 or -1
    result = from_residuals("y", "id", "year", data=data).bootstrap_lm(39, rng=0)
    assert result.pvalue == 1


@pytest.mark.parametrize("seed", range(3))
def test_a_draw_that_repeats_the_data_ties_with_it(seed, monkeypatch):
    monkeypatch.setattr(bootstrap, "draw_multipliers", lambda kind, rng, shape: np.ones(shape))
    result = fit(make(80, 20, missing=0.2, seed=seed)).bootstrap_lm(3, rng=0, n_jobs=1)
    assert_allclose(result.null_distribution, result.statistic, rtol=1e-12)
    assert result.pvalue == 1


def test_plms_name_leads_to_ours():
    with pytest.raises(ValueError, match=r"Here that is .*bfk"):
        fit(make()).lm_test("bcsclm")
