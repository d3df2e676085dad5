import numpy as np
import pytest
from numpy.testing import assert_allclose

from panelcd import Concern, PanelDataError, PanelRegression, PanelWarning, simulation
from tests.panels import ESTIMATORS, FORMULA, conventional, fit, make, simulated

ARDL = "y ~ lag(y) + lag(y, 2) + x + lag(x)"


def model(formula, data):
    return PanelRegression.from_formula(formula, data, "entity", "time")


@pytest.mark.parametrize("estimator", [name for name in ESTIMATORS if name != "interactive"])
def test_the_jackknife_equals_its_formula(estimator):
    data = make(t=40)
    plain = fit(data, estimator)
    halves = [fit(half, estimator).params for _, half in data.groupby(data.year > 2020)]
    corrected = plain.model.fit(estimator, bias_correction="jackknife")
    assert_allclose(corrected.params, 2 * plain.params - sum(halves) / 2)
    assert corrected.resid.equals(plain.resid)
    assert corrected.cd_test() == plain.cd_test()
    assert corrected.predict(data).equals(plain.predict(data))


def test_each_unit_is_halved_on_its_own_periods():
    data = make(t=40, missing=0.2).query("year > 2000 + id")
    early = data.groupby("id").cumcount() < data.groupby("id").y.transform("size") // 2
    halves = [fit(half).unit_params for _, half in data.groupby(early)]
    corrected = PanelRegression.from_formula(FORMULA, data, "id", "year").fit(
        bias_correction="jackknife", cov_type="mean_group"
    )
    expected = 2 * fit(data).unit_params - sum(halves) / 2
    assert_allclose(corrected.unit_params, expected)
    assert_allclose(corrected.bse, expected.sem())


@pytest.mark.parametrize("estimator", ["heterogeneous", "within"])
def test_the_jackknife_removes_most_of_the_bias(estimator):
    dynamic = model("y ~ lag(y) + x", simulation.error_panel(4000, 24, lagged=0.5, rng=0))
    plain, corrected = (
        dynamic.fit(estimator, bias_correction=j).params["lag(y)"] - 0.5
        for j in (None, "jackknife")
    )
    assert plain < -0.015 and abs(corrected) < abs(plain) / 3


def test_a_short_panel_is_told_what_the_jackknife_needs():
    with pytest.raises(PanelDataError, match="at least 8 periods"):
        PanelRegression.from_formula(FORMULA, make(t=7), "id", "year").fit(
            bias_correction="jackknife"
        )


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_the_long_run_equals_its_formula(estimator):
    res = conventional(simulated(20, 80, estimator, ARDL, lagged=0.5, missing=0.05))

    def effect(b):
        return (b["x"] + b["lag(x)"]) / (1 - b["lag(y)"] - b["lag(y, 2)"])

    if estimator in ("heterogeneous", "cce"):
        expected = effect(res.unit_params).agg(["mean", "sem"])
    else:
        steps = [res.params + 1e-7 * row for row in np.eye(len(res.params))]
        gradient = (np.array([effect(b) for b in steps]) - effect(res.params)) / 1e-7
        expected = effect(res.params), np.sqrt(gradient @ res.cov_params() @ gradient)
    table = res.long_run()
    assert list(table.index) == ["x"]
    assert_allclose(table.loc["x", ["params", "bse"]], expected, 1e-5)


@pytest.mark.parametrize(
    "formula",
    [
        "diff(y) ~ lag(y) + diff(lag(y)) + x + diff(x)",
        "y ~ lag(y) + lag(diff(y)) + lag(x) + diff(x)",
        "y ~ y1 + lag(lag(y)) + x + x1",
        "dy ~ y1 + lag(dy) + x + dx",
        "diff(y) ~ y1 + lag(y, k=2) + x + I(x - lag(x))",
        "dy ~ lag(y, 2) + lag(dy) + lag(x) + dx",
        "np.log(big) ~ np.log(lag(big)) + lag(np.log(big), 2) + x + lag(x)",
    ],
)
def test_other_spellings_of_the_same_model(formula):
    data = simulation.error_panel(20, 60, lagged=0.5, rng=0)
    data = data.assign(
        big=np.exp(data.y), y1=data.groupby("entity").y.shift(), x1=data.groupby("entity").x.shift()
    )
    data = data.assign(dy=data.y - data.y1, dx=data.x - data.x1)
    found, expected = (model(f, data).fit("within").long_run() for f in (formula, ARDL))
    assert list(found.index) == ["x"]
    assert_allclose(found, expected, 1e-7)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x", "no lags"),
        ("y ~ lag(y)", "no variable"),
        ("y ~ x + lag(y):x", "not simply a lag"),
        ("y ~ lag(y) * x", "'lag.y.:x' holds"),
        ("y ~ lag(y) + I(lag(y) ** 2) + x", "not simply a lag"),
        ("y ~ lag(y) + x + I(diff(x) ** 2)", "neither a level"),
        ("y ~ lag(y) + x + x:diff(x)", "neither a level"),
        ("y ~ x + diff(y)", "not simply a lag"),
    ],
)
def test_no_long_run(formula, message):
    with pytest.raises(PanelDataError, match=message):
        simulated(10, 30, "within", formula, lagged=0.5).long_run()


def test_a_distributed_lag_in_changes_and_the_speed_of_adjustment():
    data = simulation.error_panel(20, 60, lagged=0.5, rng=0)
    levels, changes = (
        model(f, data).fit("ccep")
        for f in ("y ~ x + lag(x) + lag(x, 2)", "y ~ x + diff(x) + lag(diff(x))")
    )
    assert_allclose(levels.long_run(), changes.long_run())
    assert levels.long_run().loc["x", "params"] == pytest.approx(changes.params["x"])
    for estimator in ("within", "heterogeneous"):
        res = model("diff(y) ~ lag(y) + x", data).fit(estimator)
        speed = res.long_run().loc["x", ["speed", "speed_bse"]]
        assert_allclose(speed, [-res.params["lag(y)"], res.bse["lag(y)"]])


def test_columns_are_known_from_a_rounded_file():
    data = simulation.error_panel(20, 60, lagged=0.5, rng=0)
    by_unit = data.groupby("entity")
    data = data.assign(y1=by_unit.y.shift(), dy=by_unit.y.diff(), dx=by_unit.x.diff())
    data = data.assign(half=data.y1 * (data.entity > 10)).round(3)
    found = model("dy ~ y1 + x + dx", data).fit().long_run()
    assert_allclose(
        found, model("y ~ lag(y) + x + lag(x)", data).fit().long_run(), rtol=0.02, atol=1e-9
    )
    with pytest.raises(PanelDataError, match="'half' holds"):
        model("dy ~ y1 + x + half", data).fit("within").long_run()


def test_explosive_units_are_left_out():
    data = simulation.error_panel(10, 60, lagged=0.5, rng=0)
    data.loc[data.entity == 3, "y"] += 1.2**data.time
    with pytest.warns(PanelWarning, match="leaves out 1 unit.*: 3"):
        table = model("y ~ lag(y) + x", data).fit().long_run()
    assert table.loc["x", "params"] == pytest.approx(2, abs=0.3)


@pytest.mark.parametrize(
    ("n", "t", "missing", "level"), [(12, 15, 0.3, 0), (150, 40, 0, 0), (9, 20, 0, 20)]
)
@pytest.mark.scorecard
def test_units_of_very_different_size_make_no_column_pass_for_a_lag(n, t, missing, level):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        data = simulation.error_panel(n, t, missing=missing, ar=0.5, rng=rng)
        data["z"] = rng.standard_normal(len(data))
        sizes = rng.lognormal(0, 3, n + 1)[data.entity, None]
        data[["y", "x", "z"]] = (data[["y", "x", "z"]] + level) * sizes
        static, dynamic = (model(f, data) for f in ("y ~ x + z", "y ~ lag(y) + x + z"))
        assert static.fit("within")._fit.residuals.specification.lagged_response is None
        assert [term.variable for term in dynamic._sample.terms] == [0, 0, 2, 3]


def test_a_small_column_does_not_pass_for_a_dummy_that_has_stopped_changing():
    data = simulation.error_panel(20, 14, rng=0)
    data = data.assign(rate=data.x / 1e4, treated=1.0 * (data.time > 2 + data.entity % 8))
    terms = model("y ~ rate + treated", data)._sample.terms
    assert [term.variable for term in terms] == [0, 1, 2]


@pytest.mark.parametrize(
    "controls",
    [
        "C(time % 4)",
        "age + I(time > 3)",
        "I(time > 6) + I(time > 12)",
        "I(time > 6) + I(time == 9)",
    ],
)
def test_dates_and_seasons_are_no_lags_of_each_other(controls):
    data = simulation.error_panel(20, 24, rng=0).assign(age=lambda d: d.time + d.entity)
    variables = [term.variable for term in model(f"y ~ x + {controls}", data)._sample.terms]
    assert variables == list(range(len(variables)))


@pytest.mark.parametrize("when", ["time > 9 and entity > 8", "time > 3 + entity", "time % 7 > 3"])
def test_the_ready_made_lags_of_a_dummy_are_summed(when):
    data = simulation.error_panel(20, 24, lagged=0.5, rng=0)
    data["d"] = 1.0 * data.eval(when)
    data = data.assign(d1=data.groupby("entity").d.shift(), d2=data.groupby("entity").d.shift(2))
    found, expected = (
        model(f"y ~ lag(y) + d + {lags}", data).fit("within").long_run()
        for lags in ("d1 + d2", "lag(d) + lag(d, 2)")
    )
    assert_allclose(found, expected)


@pytest.fixture(scope="module")
def ready_made():
    data = simulation.error_panel(30, 40, lagged=0.5, rng=0).eval("x = x + 5")
    by_unit = data.groupby("entity")
    y1, x1 = by_unit.y.shift(), by_unit.x.shift()
    return data.assign(
        y1=y1, x1=x1, yc=y1 - y1.mean(), xc=x1 - 5, ect=y1 - x1, level=np.exp(data.y)
    )


@pytest.mark.parametrize("estimator", ["within", "heterogeneous"])
@pytest.mark.parametrize(
    ("formula", "lags"),
    [
        ("y ~ yc + x + xc", {"y": ["yc"], "x": "xc"}),
        ("y ~ y1 + x + x1", {"y": ["y1"], "x": ["x1"]}),
        ("diff(y) ~ yc + diff(x) + xc", {"y": ["yc"], "x": ["xc"]}),
        ("np.log(level) ~ yc + x + lag(x)", {"level": ["yc"]}),
    ],
)
def test_declared_lags_are_summed_without_a_note(ready_made, estimator, formula, lags):
    expected = conventional(model("y ~ lag(y) + x + lag(x)", ready_made).fit(estimator)).long_run()
    found = conventional(model(formula, ready_made).fit(estimator)).long_run(lags=lags)
    assert_allclose(found, expected[found.columns])
    assert ("corrected" in found) != ("No correction" in found.attrs["key"])
    assert all(isinstance(note, Concern) for note in found.attrs["notes"])
    assert "Terms summed for x: x + lag(x); for y: lag(y)." in str(expected)
    assert "Terms summed" in expected._repr_html_()


def test_what_was_not_declared_is_named(ready_made):
    def notes(formula):
        return " ".join(model(formula, ready_made).fit("within").long_run().attrs["notes"])

    assert "read as lags or changes: 'y1', 'x1'" in notes("y ~ y1 + x + x1")
    res = model("y ~ lag(y) + x + xc", ready_made).fit("within")
    with pytest.raises(PanelDataError, match=r"'xc' looks like.*lags=\{'x': \['xc'\]\}"):
        res.long_run()
    assert list(res.long_run(lags={"xc": []}).index) == ["x", "xc"]
    assert "only the sum of its slopes" in notes("diff(y) ~ ect + diff(x) + lag(x)")
    with pytest.raises(PanelDataError, match=r"'xc' looks like"):
        notes("y ~ x + xc")


@pytest.mark.parametrize(
    ("lags", "message"),
    [
        (["y1"], "must map"),
        ({"y": ["y2"]}, "'y2' is none"),
        ({"Y": ["y1"]}, "neither a term nor a column"),
        ({"y": ["y1"], "x": ["y1"]}, "twice"),
        ({"x": ["y1"]}, "'y1' is a lag or change of 'y'"),
    ],
)
def test_wrong_lags_are_refused(ready_made, lags, message):
    with pytest.raises(PanelDataError, match=message):
        model("y ~ y1 + x", ready_made).fit("within").long_run(lags=lags)
