"""The published covariances: their formulas in loops, their rules, properties and refusals."""

import re
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from panelcd import Cause, PanelDataError, PanelRegression, PanelWarning, simulation
from panelcd.data import distances
from panelcd.inference import catalogue, hac
from panelcd.inference.covariance import MatrixCovariance, covariance_type
from panelcd.inference.reference import FixedB
from panelcd.simulation.parts import arma, long_table
from tests.panels import ESTIMATORS, FORMULA, make, needed_by

PLACE = {"coords": ("lat", "lon"), "cutoff": 900}
ROBUST = {
    "clustered": {},
    "jackknife": {"groups": "region"},
    "twoway": {},
    "driscoll_kraay": {"fixed_b": True},
    "chs": {},
    "dka": {},
    "conley": {**PLACE, "kernel": "bartlett", "bandwidth": 2},
}


def placed(data):
    """Add regions and coordinates, some of them across the date line."""
    lat, lon = np.random.default_rng(5).uniform([30, 165], [55, 195], (data.id.max() + 1, 2)).T
    return data.assign(region=data.id % 5, lat=lat[data.id], lon=(lon[data.id] + 180) % 360 - 180)


def fit(data, estimator="within", formula=FORMULA, **options):
    return PanelRegression.from_formula(formula, data, "id", "year").fit(
        estimator, **needed_by(estimator) | options
    )


def clipped(matrix):
    sizes, axes = np.linalg.eigh(matrix)
    return axes * sizes.clip(0) @ axes.T


class Literal:
    """A within fit, with each covariance as a weight on every two rows' scores."""

    def __init__(self, data):
        self.data, columns = data, ["y", "x1", "x2"]
        y, *x = (data[columns] - data.groupby("id")[columns].transform("mean")).to_numpy().T
        self.x, self.y = np.transpose(x), y
        self.slopes = np.linalg.lstsq(self.x, y, rcond=None)[0]
        self.u, self.w = y - self.x @ self.slopes, np.linalg.pinv(self.x)
        self.n, self.units = len(y), data.id.nunique()
        self.df_resid, self.periods = self.n - self.units - 2, data.year.nunique()

    def same(self, name):
        return 1.0 * np.equal.outer(*[self.data[name].to_numpy()] * 2)

    def bartlett(self, lags):
        apart = np.abs(np.subtract.outer(*[self.data.year.to_numpy()] * 2))
        return np.maximum(1 - apart / (lags + 1), 0)

    def kilometres(self):
        lat, lon = np.radians(self.data[["lat", "lon"]].to_numpy().T)
        north, east = (np.sin(np.subtract.outer(one, one) / 2) ** 2 for one in (lat, lon))
        return 2 * 6371.0088 * np.arcsin(np.sqrt(north + np.outer(*[np.cos(lat)] * 2) * east))

    def sandwich(self, weights):
        return (self.w * self.u) @ weights @ (self.w * self.u).T

    def factor(self, clusters):
        return clusters / (clusters - 1) * (self.n - 1) / (self.n - 3)

    def jackknife(self, name):
        kept = [(self.data[name] != one).to_numpy() for one in self.data[name].unique()]
        moves = [np.linalg.pinv(self.x[rows]) @ self.y[rows] - self.slopes for rows in kept]
        return (1 - 1 / len(kept)) * np.transpose(moves) @ moves

    def pcse(self):
        table = self.data.assign(u=self.u).pivot(index="year", columns="id", values="u")
        sigma = pd.DataFrame(0.0, table.columns, table.columns)
        for i, j in product(table, repeat=2):
            sigma.loc[i, j] = np.nan_to_num((table[i] * table[j]).mean())
        pairs = sigma.loc[self.data.id, self.data.id].to_numpy()
        return self.w @ (pairs * self.same("year")) @ self.w.T

    def cases(self):
        unit, region, year = map(self.same, ("id", "region", "year"))
        kernel, km, b = self.bartlett(3), self.kilometres(), 4 / self.periods
        near, spatial = np.maximum(1 - km / 900, 0), (self.n - 1) / self.df_resid
        fewest, sandwich = min(self.units, self.periods), self.sandwich
        yield "clustered", {}, self.factor(self.units) * sandwich(unit), self.units - 1
        yield "clustered", {"groups": "region"}, self.factor(5) * sandwich(region), 4
        yield "clustered", {"small_sample": False}, sandwich(unit), self.units - 1
        yield "jackknife", {}, self.jackknife("id"), self.units - 1
        yield "jackknife", {"groups": "region"}, self.jackknife("region"), 4
        yield "twoway", {}, self.factor(fewest) * sandwich(np.maximum(unit, year)), fewest - 1
        yield "twoway", {"groups": "region"}, self.factor(5) * sandwich(np.maximum(region, year)), 4
        yield "pcse", {}, self.pcse(), np.inf
        over_time = sandwich(kernel)
        scaled = self.n / self.df_resid * over_time
        yield "driscoll_kraay", {"bandwidth": 3}, scaled, self.periods - 1
        yield "driscoll_kraay", {"bandwidth": 3, "fixed_b": True}, over_time, None
        yield "chs", {"bandwidth": 3}, sandwich(unit + kernel - unit * kernel), np.inf
        yield "dka", {"bandwidth": 3}, sandwich(unit) + over_time / (1 - b + b**2 / 3), None
        yield "conley", PLACE, spatial * sandwich(1.0 * (km <= 900)), self.df_resid
        in_both = spatial * sandwich(np.maximum(unit, near * kernel))
        yield "conley", {**PLACE, "kernel": "bartlett", "bandwidth": 3}, in_both, self.df_resid


@pytest.mark.parametrize(
    "data",
    [make(25, 12), make(9, 30), make(20, 16, missing=0.25).query("year != 2007")],
    ids=["wide", "long", "a year that nobody has"],
)
def test_each_equals_its_literal_formula(data, monkeypatch):
    monkeypatch.setattr(distances, "_BLOCK", 6)
    data = placed(data)
    for cov_type, options, matrix, df in Literal(data).cases():
        found = fit(data).intervals(cov_type=cov_type, **options)
        if np.diag(matrix).min() < 0:
            matrix = clipped(matrix)
        assert_allclose(found.cov_params(), matrix, rtol=1e-8, err_msg=f"{cov_type} {options}")
        assert df is None or (found.to_frame()["df"] == df).all()
        at_fit = fit(data, cov_type=cov_type, **options)
        assert_allclose(at_fit.conf_int(), found.conf_int(), rtol=1e-12)


def test_fama_macbeth_is_the_mean_of_the_periods_slopes():
    data = make(20, 16, missing=0.2)
    slopes = np.array(
        [
            np.linalg.pinv(np.c_[np.ones(len(rows)), rows.x1, rows.x2]) @ rows.y
            for _, rows in data.groupby("year")
        ]
    )
    res, apart = fit(data, "fama_macbeth"), np.abs(np.subtract.outer(range(16), range(16)))
    assert_allclose(res.params, slopes.mean(axis=0))
    assert_allclose(res.cov_params(), np.cov(slopes.T) / 16)
    assert_allclose(res.pvalues, stats.ttest_1samp(slopes, 0).pvalue)
    off = slopes - slopes.mean(axis=0)
    newey_west = off.T @ np.maximum(1 - apart / 3, 0) @ off / (16 * 15)
    assert_allclose(fit(data, "fama_macbeth", bandwidth=2).cov_params(), newey_west)
    with pytest.warns(PanelWarning, match="leave out 1 period .*2003"):
        thin = fit(data.query("year != 2003 or id < 2"), "fama_macbeth")
    assert_allclose(thin.params, np.delete(slopes, 2, axis=0).mean(axis=0))
    with pytest.raises(PanelDataError, match="the same for all units"):
        fit(data, "fama_macbeth", "y ~ x1 + year")


@pytest.mark.parametrize(("periods", "lags"), [(2, 1), (27, 2), (28, 3), (100, 4), (273, 5)])
def test_driscoll_kraays_default_lags(periods, lags):
    assert hac.newey_west_lags(periods) == lags
    assert f"({lags})" in fit(make(4, periods)).intervals(cov_type="driscoll_kraay").errors


@pytest.mark.parametrize(("ar", "periods"), [(0.0, 30), (0.7, 60), (0.95, 200)])
def test_the_default_lags_of_chs_and_dka(ar, periods):
    data = make(6, periods)
    data[["y", "x1", "x2"]] = data.groupby("id")[["y", "x1", "x2"]].transform(
        lambda values: values.ewm(alpha=1 - ar).mean()
    )
    literal = Literal(data)
    sums = pd.DataFrame(literal.x * literal.u[:, None]).groupby(data.year).sum().to_numpy()
    r = np.sum(sums[1:] * sums[:-1], axis=0) / np.sum(sums[:-1] ** 2, axis=0)
    ratio = np.sum(r**2 / (1 - r) ** 4) / np.sum((1 - r**2) ** 2 / (1 - r) ** 4)
    lags = int(1.8171 * (periods * ratio) ** (1 / 3))
    for cov_type in ("chs", "dka"):
        expected = fit(data, cov_type=cov_type, bandwidth=lags).bse
        assert fit(data, cov_type=cov_type).bse.equals(expected)


@pytest.mark.parametrize("b", [0.05, 0.2, 0.5, 1.0])
def test_fixed_b_critical_values_are_those_of_kiefer_and_vogelsang(b):
    published = 1.96 + 2.9694 * b + 0.4160 * b**2 - 0.5324 * b**3
    assert FixedB(b, np.zeros(1), np.ones(1)).critical(0.05) == pytest.approx(published, rel=0.02)


def test_dkas_pvalue_is_a_mean_of_normal_tails():
    data, b = make(25, 20).assign(y=lambda d: d.y - 0.9 * d.x1), 0.25
    literal, found = Literal(data), fit(data, cov_type="dka", bandwidth=4, small_sample=False)
    h = 1 - b + b**2 / 3
    a, d = (literal.sandwich(one)[0, 0] for one in (literal.same("id"), literal.bartlett(4) / h))
    noise = np.random.default_rng(0).standard_normal((20_000, 200))
    noise -= noise.mean(axis=1, keepdims=True)
    kernel = np.maximum(1 - np.abs(np.subtract.outer(range(200), range(200))) / (200 * b), 0)
    limit = np.sum(noise @ kernel * noise, axis=1) / 200
    tails = 2 * stats.norm.sf(abs(found.tvalues["x1"]) * np.sqrt((a + d * limit / h) / (a + d)))
    assert 0.01 < tails.mean() < 0.5
    assert found.pvalues["x1"] == pytest.approx(tails.mean(), rel=0.01)
    assert found.wald_test("x1").pvalue == pytest.approx(found.pvalues["x1"])


@pytest.mark.parametrize(
    ("cov_type", "options"),
    [("dka", {"small_sample": False}), ("driscoll_kraay", {"fixed_b": True})],
)
def test_a_fixed_b_joint_test_has_the_tail_of_its_simulated_limit(cov_type, options):
    data, b, length = make(25, 20), 0.25, 100
    data["y"] += 0.93 * (data.x2 - data.x1)
    literal, found = Literal(data), fit(data, cov_type=cov_type, bandwidth=4, **options)
    h = 1 - b + b**2 / 3 if cov_type == "dka" else 1
    a = literal.sandwich(literal.same("id")) * (cov_type == "dka")
    d = literal.sandwich(literal.bartlett(4)) / h
    wald = literal.slopes @ np.linalg.solve(a + d, literal.slopes)
    rng = np.random.default_rng(0)
    noise = np.linalg.cholesky(d) @ rng.standard_normal((40_000, 2, length))
    noise -= noise.mean(axis=2, keepdims=True)
    apart = np.abs(np.subtract.outer(range(length), range(length)))
    limit = a + noise @ np.maximum(1 - apart / (length * b), 0) @ noise.swapaxes(1, 2) / length / h
    z = np.linalg.cholesky(a + d) @ rng.standard_normal((40_000, 2, 1))
    tail = np.mean(np.sum(z * np.linalg.solve(limit, z), axis=(1, 2)) > wald)
    assert 0.02 < tail < 0.6
    assert found.wald_test("x1, x2").pvalue == pytest.approx(tail, abs=0.008)


def test_conley_over_many_periods_equals_its_formula(monkeypatch):
    data = placed(make(10, 30, missing=0.1)).query("year != 2010")
    literal, options = Literal(data), {**PLACE, "bandwidth": 3, "small_sample": False}
    weights = np.maximum(literal.same("id"), (literal.kilometres() <= 900) * literal.bartlett(3))
    monkeypatch.setattr(hac, "_MOST_PERIODS_IN_A_MATRIX", 5)
    found = fit(data).intervals(0.1, cov_type="conley", **options)
    assert_allclose(found.bse**2, np.diag(literal.sandwich(weights)))
    assert found.errors == "Conley (900 km, 3 lags)"
    assert re.search(r"\[0.05 +0.95\]", str(found))
    tapered = fit(data).intervals(cov_type="conley", kernel="bartlett", **PLACE)
    assert tapered.errors == "Conley (900 km, Bartlett)"


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [("cluster", "clustered"), ("kernel", "driscoll_kraay"), ("unadjusted", "classical")],
)
def test_the_spellings_of_other_libraries_are_taken(theirs, ours):
    assert fit(make(), cov_type=theirs).cov_type == ours


@pytest.mark.parametrize("lags", [1, 3, 8])
def test_driscoll_kraay_is_doubted_where_an_ar1_would_take_its_size_too_far(lags):
    outcomes = set()
    for rho in np.linspace(0, 0.9, 19):
        data = simulation.error_panel(6, 80, ar=rho, loadings=(1, 2), rng=1)
        data = data.rename(columns={"entity": "id", "time": "year"})
        found = fit(data, "pooled", "y ~ 1").intervals(cov_type="driscoll_kraay", bandwidth=lags)
        sums = (data.y - data.y.mean()).groupby(data.year).sum().to_numpy()
        r = sums[1:] @ sums[:-1] / (sums @ sums)
        r = np.clip(r + (1 + 3 * r) / 80, 0, hac._HIGHEST_PERSISTENCE)
        kept = sum((1 - abs(j) / (lags + 1)) * r ** abs(j) for j in range(-lags, lags + 1))
        share = kept / ((1 + r) / (1 - r)) * (1 - (lags + 1) / 80)
        size = 2 * stats.t.sf(1.959964 * share**0.5, 1.5 * 80 / (lags + 1))
        assert any("persistent" in one for one in found.concerns) == (size > hac._HIGHEST_SIZE)
        outcomes.add(size > hac._HIGHEST_SIZE)
    assert outcomes == {True, False}


def test_two_way_errors_do_not_take_a_units_own_persistence_for_a_lasting_shock():
    def shocks_last(shared):
        rng = np.random.default_rng(0)
        x, u = arma(
            rng.standard_normal((2, 1 if shared else 12, 300)).reshape(-1, 300), 0.8
        ).reshape(2, -1, 300)
        x, u = (one + 0.3 * rng.standard_normal((12, 300)) for one in (x, u))
        data = long_table(y=u, x=x).rename(columns={"entity": "id", "time": "year"})
        concerns = fit(data, formula="y ~ x").intervals(cov_type="twoway").concerns
        return any("lasts beyond a period" in one for one in concerns)

    assert (shocks_last(True), shocks_last(False)) == (True, False)


def test_each_slope_gets_one_word_on_an_indefinite_covariance():
    values = np.array([[1.0, 0, 0, 0], [0, 1, 2, 0], [0, 2, 1, 0], [0, 0, 0, 1]])
    found = MatrixCovariance.given(values, text="")
    found = replace(found, slopes=np.array([False, True, True, True])).fit_for(np.arange(4))
    notes = [found.notes({term: "x"}) for term in range(4)]
    assert [len(one) for one in notes] == [0, 1, 1, 1]
    assert "more than 5%" in notes[1][0] and "under 5%" in notes[3][0]


def test_a_joint_test_on_an_indefinite_covariance_says_that_it_was_mended():
    values = np.array([[1.0, 0, 0], [0, 1, 2], [0, 2, 1]])
    found = replace(MatrixCovariance.given(values, text=""), slopes=np.ones(3, bool))
    assert found.fit_for_test(np.eye(3)[:2]) is found
    with pytest.warns(PanelWarning, match="negative eigenvalues"):
        found.fit_for_test(np.eye(3)[1:])


def test_a_joint_test_has_hotellings_scaling():
    res = fit(make(8, 20), cov_type="clustered")
    wald = res.params @ np.linalg.solve(res.cov_params(), res.params)
    test = res.wald_test("x1, x2")
    assert (test.fvalue, test.df_denom) == (pytest.approx(wald * 6 / 14), 6)
    with pytest.raises(PanelDataError, match="singular"):
        fit(make(2, 20), cov_type="clustered").wald_test("x1, x2")


@pytest.mark.parametrize(("estimator", "cov_type"), list(product(ESTIMATORS, ROBUST)))
def test_order_labels_and_scale_play_no_part(estimator, cov_type):
    data = placed(make(20, 16, missing=0.1))
    options = {"cov_type": cov_type, **ROBUST[cov_type]}
    refusals = {"fama_macbeth": "no sense after a Fama-MacBeth fit", "interactive": "factors again"}
    if cov_type == "jackknife" and estimator in refusals:
        with pytest.raises(PanelDataError, match=refusals[estimator]):
            fit(data, estimator, **options)
        return
    other = data.sample(frac=1, random_state=0).assign(
        id=lambda d: -d.id,
        year=lambda d: 5 * d.year,
        y=lambda d: 1e6 * d.y,
        x1=lambda d: d.x1 / 1e3,
    )
    plain, moved = fit(data, estimator, **options), fit(other, estimator, "y ~ x2 + x1", **options)
    assert moved.bse["x1"] == pytest.approx(1e9 * plain.bse["x1"])
    assert moved.pvalues["x2"] == pytest.approx(plain.pvalues["x2"])


@pytest.mark.parametrize("estimator", ["heterogeneous", "cce"])
@pytest.mark.parametrize("cov_type", ["clustered", "jackknife"])
def test_a_mean_groups_own_errors_are_clustered_ones(estimator, cov_type):
    data = make(20, 16, missing=0.1)
    assert_allclose(
        fit(data, estimator, cov_type=cov_type).bse, fit(data, estimator, cov_type="mean_group").bse
    )


@pytest.mark.parametrize("cov_type", ROBUST)
def test_effects_may_be_absorbed_or_written_out(cov_type):
    data = placed(make(20, 12, missing=0.15).query("id != 3 or year == 2001"))
    options = {"cov_type": cov_type, "terms": ["x1", "x2"], **ROBUST[cov_type]}
    expected = fit(data, "twoways").intervals(**options).conf_int()
    for estimator, dummies in (("within", "C(year)"), ("pooled", "0 + C(year) + C(id)")):
        found = fit(data, estimator, f"{FORMULA} + {dummies}").intervals(**options)
        assert_allclose(found.conf_int(), expected, rtol=1e-7)


@pytest.mark.parametrize(
    ("n", "t", "estimator", "cov_type"),
    [(2, 40, "twoways", "clustered"), (50, 2, "within", "driscoll_kraay")],
)
def test_a_variance_that_is_zero_by_construction_is_nan(n, t, estimator, cov_type):
    with pytest.warns(PanelWarning, match="zero by construction"):
        res = fit(make(n, t), estimator, cov_type=cov_type)
    assert res.bse.isna().all() and res.pvalues.isna().all()
    with pytest.raises(PanelDataError, match="has no standard error"):
        res.t_test("x1")


def test_eigenvalues_are_clipped_only_for_a_result_that_needs_it():
    for seed in range(200):
        data = make(4, 4, factor=0, seed=seed)
        literal = Literal(data)
        raw = literal.sandwich(np.maximum(literal.same("id"), literal.same("year")))
        if raw[0, 0] < 0 < raw[1, 1]:
            break
    options = {"cov_type": "twoway", "small_sample": False}
    untouched, mended = fit(data).intervals(terms="x2", **options), fit(data).intervals(**options)
    assert untouched.bse["x2"] ** 2 == pytest.approx(raw[1, 1])
    assert_allclose(mended.cov_params(), clipped(raw))
    assert ["were set to zero" in one.notes[0] for one in (untouched, mended)] == [False, True]
    assert "fixest sets them to zero" in untouched.notes[-1]


def lasting(n, t, ar):
    data = simulation.error_panel(n, t, ar=ar, rng=0).rename(
        columns={"entity": "id", "time": "year"}
    )
    shocks = pd.DataFrame(np.random.default_rng(1).standard_normal((t + 1, 2)))
    shocks = shocks.ewm(alpha=1 - ar).mean().to_numpy()[data.year] * 5
    return placed(data.assign(x1=data.x + shocks[:, 0], y=data.y - data.x + shocks[:, 1]))


@pytest.mark.parametrize(
    ("panel", "options", "cause"),
    [
        ((6, 40, 0), {"cov_type": "clustered"}, Cause.FEW_UNITS),
        ((40, 40, 0), {"cov_type": "jackknife", "groups": "region"}, Cause.FEW_UNITS),
        ((40, 6, 0), {"cov_type": "twoway"}, Cause.FEW_PERIODS),
        ((40, 200, 0.8), {"cov_type": "twoway"}, Cause.SERIAL_CORRELATION),
        ((40, 40, 0.8), {"cov_type": "pcse"}, Cause.SERIAL_CORRELATION),
        ((40, 8, 0), {"cov_type": "pcse"}, Cause.FEW_PERIODS),
        ((40, 12, 0), {"cov_type": "driscoll_kraay"}, Cause.FEW_PERIODS),
        ((40, 40, 0.9), {"cov_type": "driscoll_kraay"}, Cause.FEW_PERIODS),
        ((40, 12, 0), {"cov_type": "chs"}, Cause.FEW_PERIODS),
        ((40, 6, 0), {"cov_type": "dka"}, Cause.FEW_PERIODS),
        ((40, 40, 0), {"cov_type": "conley", **PLACE, "cutoff": 5000}, Cause.CUTOFF),
        ((40, 40, 0), {"cov_type": "conley", **PLACE, "cutoff": 1}, Cause.CUTOFF),
        ((8, 40, 0), {"estimator": "heterogeneous", "cov_type": "mean_group"}, Cause.FEW_UNITS),
    ],
)
def test_a_panel_that_breaks_the_assumptions_gets_a_concern(panel, options, cause):
    assert cause in {
        one.cause for one in fit(lasting(*panel), formula="y ~ x1", **options).concerns
    }


@pytest.mark.parametrize("cov_type", [*ROBUST, "pcse"])
def test_a_sound_panel_gets_none(cov_type):
    options = {**PLACE, "cutoff": 400} if cov_type == "conley" else {}
    assert not fit(placed(make(60, 80, factor=0)), cov_type=cov_type, **options).concerns


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cov_type": "twoway", "groups": "year"}, "no second way"),
        ({"cov_type": "jackknife", "groups": "id + year"}, "one clustering"),
        ({"cov_type": "clustered", "groups": ["id", "year"]}, r"groups='id \+ year'"),
        ({"cov_type": "clustered", "groups": "region^year"}, "groups='region:year'"),
        ({"cov_type": "clustered", "groups": "year + gap"}, "'gap' is missing for 1 unit"),
        ({"cov_type": "clustered", "groups": [1, 2, 3]}, "has length 3"),
        ({"cov_type": "clustered", "groups": "nowhere"}, "nowhere"),
        ({"cov_type": "clustered", "groups": {0: "a", 1: "b"}}, "missing for 10 units"),
        ({"cov_type": "clustered", "groups": dict.fromkeys(range(12), "a")}, "two clusters"),
        ({"cov_type": "clustered", "bandwidth": 2}, "bandwidth applies only"),
        ({"cov_type": "jackknife", "small_sample": False}, "small_sample applies only"),
        ({"cov_type": "twoway", "small_sample": "no"}, "True or False"),
        ({"cov_type": "driscoll_kraay", "fixed_b": True, "small_sample": True}, "no factor"),
        ({"cov_type": "dka", "bandwidth": 20}, "below the number of periods"),
        ({"groups": "region"}, "groups applies only"),
        ({"cov_type": "conley", "coords": ("lat", "lon")}, "cutoff="),
        ({"cov_type": "conley", **PLACE, "cutoff": -1}, "cutoff"),
        ({"cov_type": "conley", **PLACE, "kernel": "gaussian"}, "'uniform'"),
        ({"cov_type": "conley", **PLACE, "coords": ("lon", "lat")}, "atitude"),
        ({"cov_type": "conley", **PLACE, "coords": ("x1", "lon")}, "within"),
        ({"cov_type": "conley", **PLACE, "coords": "lat"}, "coords"),
        ({"cov_type": "conley", **PLACE, "coords": ("gap", "lon")}, "3"),
        ({"cov_type": "fama_macbeth"}, "no sense after least squares"),
        ({"cov_type": "xtscc"}, "'driscoll_kraay'"),
    ],
)
def test_refusals(options, message):
    res = fit(placed(make()).assign(gap=lambda d: d.lat.where(d.id != 3)))
    with pytest.raises(PanelDataError, match=message):
        res.intervals(**options)


def test_a_covariance_is_one_function_and_one_line(monkeypatch):
    @covariance_type("white", allows="heteroskedasticity", assumes="independent rows")
    def white(influence):
        return MatrixCovariance.of(influence, influence.scores @ influence.scores.T, text="White")

    monkeypatch.setitem(catalogue.COVARIANCES, "white", white)
    data = make()
    assert_allclose(fit(data, cov_type="white").cov_params(), Literal(data).sandwich(np.eye(240)))
    assert "White" in str(fit(data).compare_intervals(cov_types="white"))


@pytest.mark.parametrize(
    ("cov_type", "n", "t"),
    [
        ("clustered", 5, 20),
        ("jackknife", 10, 10),
        ("twoway", 30, 30),
        ("pcse", 15, 40),
        ("driscoll_kraay", 10, 100),
        ("chs", 50, 80),
        ("dka", 30, 30),
        ("conley", 100, 5),
        ("fama_macbeth", 30, 15),
    ],
)
@pytest.mark.scorecard
def test_size_and_power_where_the_assumptions_hold(cov_type, n, t):
    options = {**PLACE, "cutoff": 300} if cov_type == "conley" else ROBUST.get(cov_type, {})
    options = {name: value for name, value in options.items() if name != "groups"}
    estimator, found = "fama_macbeth" if cov_type == "fama_macbeth" else "within", []
    for seed in range(500):
        res = fit(placed(make(n, t, factor=0, seed=seed)), estimator, cov_type=cov_type, **options)
        far = 1 + 5 / np.sqrt(n * t)
        found.append(res.t_test(f"x1 = 1, x1 = {far}").pvalue < 0.05)
    size, power = np.mean(found, axis=0)
    assert size < 0.085 and power > 0.8


def test_a_lasting_shock_is_found_among_units_that_are_never_seen_twice_running():
    x, u = arma(np.random.default_rng(0).standard_normal((2, 400)), 0.98)
    data = pd.DataFrame({"id": np.arange(400) % 2, "year": np.arange(400), "x": x, "y": u})
    concerns = fit(data, "pooled", "y ~ x").intervals(cov_type="twoway").concerns
    assert any("lasts beyond a period" in one for one in concerns)


@pytest.mark.parametrize(
    ("cov_type", "name"), [("driscoll_kraay", "Driscoll-Kraay"), ("chs", "CHS"), ("dka", "DKA")]
)
def test_a_concern_names_its_covariance(cov_type, name):
    concern = fit(make(20, 6)).intervals(cov_type=cov_type).concerns[0]
    assert concern.endswith(f"so the {name} standard errors can be too small.")
