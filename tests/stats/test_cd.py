from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from panelcd import PanelDataError, PanelRegression, from_residuals, simulation
from panelcd.stats import weighted_cd
from tests import literal
from tests.panels import fit, make, wide


def test_the_three_alternatives(panel):
    res = fit(panel)
    z = literal.cd(wide(panel, res.resid))
    pvalues = [res.cd_test(alternative=side).pvalue for side in ("two-sided", "greater", "less")]
    assert_allclose(pvalues, [2 * stats.norm.sf(abs(z)), stats.norm.sf(z), stats.norm.cdf(z)])


@pytest.mark.parametrize("units", [None, [0, 2, 3, 7, 8, 11]])
def test_serial_equals_the_double_loop(panel, units):
    res = fit(panel)
    table = wide(panel, res.resid)
    expected = literal.serial_cd(table if units is None else table[units])
    assert_allclose(res.cd_test("serial", units=units).statistic, expected)


def test_serial_refuses_a_variance_that_is_not_positive():
    common = np.random.default_rng(0).standard_normal((30, 1))
    with pytest.raises(PanelDataError, match=r"not positive.*Use dependence_test"):
        from_residuals(common * np.arange(1, 6)).cd_test("serial")


def test_self_normalized(panel):
    res = fit(panel)
    products = [a * b for a, b in combinations(literal.unit_vectors(wide(panel, res.resid)), 2)]
    expected = np.sum(products) / np.sqrt(np.sum(np.square(products)))
    assert_allclose(res.cd_test("self_normalized").statistic, expected)


@pytest.mark.parametrize(
    ("options", "keep"),
    [
        ({}, None),
        ({"order": 1}, lambda i, j: j - i == 1),
        ({"between": ([0, 1], [2, 3, 4])}, lambda i, j: i < 2 <= j < 5),
    ],
)
def test_exact_moments(options, keep):
    data = make()
    data.loc[data.id == 1, "x2"] = 3.0  # one unit of lower rank
    res, makers = fit(data), literal.unit_makers(data)
    found = literal.pairs(wide(data, res.resid), keep=keep)
    mean, variance = np.transpose(
        [literal.squared_correlation_moments(makers[p.i], makers[p.j]) for p in found.itertuples()]
    )
    exact = found.r.sum() / np.sqrt(mean.sum())
    adjusted = ((found.r**2 - mean) / np.sqrt(variance)).sum() / np.sqrt(len(found))
    assert_allclose(res.cd_test("exact_variance", **options).statistic, exact)
    assert_allclose(res.lm_test("adjusted", **options).statistic, adjusted)


@pytest.mark.parametrize(
    ("missing", "estimator", "reason"),
    [(0.1, "heterogeneous", "balanced"), (0, "within", "one regression with an intercept")],
)
def test_exact_moments_say_what_they_need(missing, estimator, reason):
    with pytest.raises(PanelDataError, match=reason):
        fit(make(missing=missing), estimator).lm_test("adjusted")


@pytest.mark.parametrize("missing", [0, 0.2])
def test_weighted_tests_and_random_flips(missing, monkeypatch):
    panel = make(t=40, missing=missing)
    drawn = np.random.default_rng(0).choice(np.int8([-1, 1]), (12, 30))
    monkeypatch.setattr(weighted_cd, "random_signs", lambda generator, shape: drawn)
    panel.loc[panel.id == 1, "y"] += 50 * np.sin(panel.year)
    panel.loc[panel.id == 2, "y"] -= 50 * np.sin(panel.year)
    res = fit(panel)
    table = wide(panel, res.resid)
    flipped = np.array([literal.cd(table * column) for column in drawn.T])
    found = literal.pairs(table)
    strong = found.r.abs()[found.r.abs() > 2 * np.sqrt(np.log(12) / found.t)]
    assert len(strong) > 0
    assert_allclose(res.cd_test("signflip", reps=30).null_distribution, flipped)
    assert_allclose(res.cd_test("weighted").statistic, flipped.sum() / np.sqrt(30))
    plus = flipped.sum() / np.sqrt(30) + strong.sum()
    assert_allclose(res.cd_test("weighted_plus").statistic, plus)


def test_sign_flips_say_when_n_is_too_small():
    assert "cannot reject at 5%" in fit(make(n=6)).cd_test("signflip").concerns[0]
    assert not fit(make(n=7)).cd_test("signflip").concerns


@pytest.mark.parametrize("shape", [(30, 12), (12, 30)])
@pytest.mark.parametrize("estimator", ["heterogeneous", "twoways", "cce"])
def test_defactored(shape, estimator):
    data, (n, t) = make(*shape, factor=1), shape
    res = fit(data, estimator)
    slopes = res.unit_params.loc[data.id, ["x1", "x2"]].to_numpy()
    table = wide(data, data.y - (slopes * data[["x1", "x2"]]).sum(axis=1))
    e = ((table - table.mean()) / table.std(ddof=0)).to_numpy().T
    loadings = np.linalg.svd(e)[0][:, :2] * np.sqrt(n)
    u = e - loadings @ loadings.T @ e / n
    s = np.sqrt((u**2).mean(axis=1))
    f = (loadings / s[:, None]).mean(axis=0)
    h = 1 - np.mean((1 - s * (loadings @ f)) ** 2)
    expected = (literal.cd(table * 0 + u.T) + np.sqrt(t / 2) * h) / (1 - h)
    assert_allclose(res.cd_test("defactored", n_factors=2).statistic, expected)


@pytest.mark.parametrize("n_factors", [0, 1, 3])
def test_the_number_of_factors_is_chosen_and_reported(n_factors):
    rng = np.random.default_rng(0)
    common = rng.standard_normal((80, n_factors)) @ rng.standard_normal((n_factors, 100))
    result = from_residuals(common + rng.standard_normal((80, 100))).cd_test("defactored")
    assert result.n_factors == n_factors
    assert f"chose {n_factors} factor" in " ".join(result.notes)


@pytest.mark.parametrize("estimator", ["twoways", "cce"])
def test_defactored_holds_whatever_the_units_scales(estimator):
    pvalues = []
    for seed in range(20):
        data = simulation.error_panel(80, 50, scales=1.0, shared_factor=True, rng=seed)
        model = PanelRegression.from_formula("y ~ x", data, "entity", "time")
        pvalues.append(model.fit(estimator).cd_test("defactored").pvalue)
    assert np.sum(np.array(pvalues) <= 0.05) <= 3


def test_defactored_is_the_same_when_a_unit_is_rescaled():
    rng = np.random.default_rng(0)
    table = np.outer(rng.standard_normal(50), rng.random(40)) + rng.standard_normal((50, 40))
    plain, scaled = (from_residuals(one) for one in (table, table * rng.lognormal(0, 2, 40)))
    assert_allclose(*([*one.cd_test("defactored", n_factors=1)] for one in (plain, scaled)))


def test_defactored_refuses_residuals_without_the_factors():
    data = simulation.error_panel(30, 20, rng=0)
    demeaned = data.y - data.groupby("time").y.transform("mean")
    with pytest.raises(PanelDataError, match="still contain the factors"):
        from_residuals(demeaned, data.entity, data.time).cd_test("defactored")


def test_a_unit_that_never_changes_stops_the_defactored_test_but_not_the_report():
    data = simulation.error_panel(12, 15, rng=0)
    data.loc[data.entity == data.entity.iloc[0], ["y", "x"]] = 0.0
    res = PanelRegression.from_formula("y ~ x", data, "entity", "time").fit("twoways")
    with pytest.raises(PanelDataError, match="fails for 1 unit"):
        res.cd_test("defactored")
    assert 0 < res.diagnose(0, reps=39).recommended.pvalue <= 1


@pytest.mark.parametrize("method", ["weighted", "weighted_plus"])
def test_the_weighted_tests_are_two_sided_with_thirty_sets_of_signs_by_default(method):
    res = fit(make(), "twoways")
    assert res.cd_test(method, rng=0) == res.cd_test(method, draws=30, rng=0)
    assert res.cd_test(method, rng=0).critical_values["5%"] == pytest.approx(1.959964)


def test_sign_flips_of_five_units_name_their_smallest_pvalue():
    concern = fit(make(5, 20)).cd_test("signflip").concerns[0]
    assert "with 5 units the smallest possible p-value is 0.125" in concern
