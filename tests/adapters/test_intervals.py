"""One model has the same intervals and refits, whichever library fitted it."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from linearmodels import IV2SLS, FirstDifferenceOLS, PanelOLS, PooledOLS, RandomEffects
from linearmodels.iv import AbsorbingLS
from numpy.testing import assert_allclose
from statsmodels.sandbox.regression import gmm

import panelcd
from panelcd import PanelDataError, PanelRegression, Remedy
from tests.scorecard.interval_designs import IntervalDesign

OURS = ["coef", "std_err", "df", "pvalue", "inflation"]
EFFECTS = "C(entity) + C(time)"


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    design = IntervalDesign(
        16, 18, "twoways", "regions", ar_u=(0.5, 0.8), missing=0.1, control=True
    )
    table = design.data(rng).sample(frac=1, random_state=0).reset_index(drop=True)
    return table.assign(
        d=1.0 * (table.time > 4 + table.entity),
        w=rng.uniform(0.2, 3, len(table)),
        iv=table.x + rng.standard_normal(len(table)),
        third=rng.integers(0, 4, len(table)),
    )


def read(fit, data):
    labels = (
        ()
        if isinstance(getattr(fit, "model", None), PanelOLS | PooledOLS | RandomEffects)
        else ("entity", "time")
    )
    return panelcd.from_results(fit, *labels, data=data if labels else None)


def table(fit, data, terms=("x", "d")):
    return read(fit, data).intervals().to_frame().loc[list(terms)]


def own(data, estimator, formula="y ~ x + d", **options):
    return PanelRegression.from_formula(formula, data, "entity", "time").fit(estimator, **options)


def feols(*arguments, **options):
    return pytest.importorskip("pyfixest").feols(*arguments, **options)


def two_way(library, data, weighted):
    indexed, weights = data.set_index(["entity", "time"]), data.w if weighted else None
    if library == "statsmodels":
        return smf.wls(f"y ~ x + d + {EFFECTS}", data, weights=data.w if weighted else 1.0).fit()
    if library == "sum coding":
        formula = "y ~ C(entity, Sum) + C(time, Sum) + x + d"
        return smf.wls(formula, data, weights=data.w if weighted else 1.0).fit()
    if library == "PanelOLS":
        formula = "y ~ 1 + x + d + EntityEffects + TimeEffects"
        return PanelOLS.from_formula(
            formula, indexed, weights=indexed.w if weighted else None
        ).fit()
    if library == "AbsorbingLS":
        absorbed = data[["entity", "time"]].astype("category")
        return AbsorbingLS(data.y, data[["x", "d"]], absorb=absorbed, weights=weights).fit()
    if library == "IV2SLS":
        return IV2SLS.from_formula(f"y ~ 1 + x + d + {EFFECTS}", data, weights=weights).fit()
    return feols("y ~ x + d | entity + time", data, weights="w" if weighted else None)


LIBRARIES = ["statsmodels", "sum coding", "PanelOLS", "AbsorbingLS", "IV2SLS", "pyfixest"]


@pytest.mark.parametrize("library", LIBRARIES)
def test_a_two_way_fit_is_the_same_everywhere(data, library):
    res = read(two_way(library, data, False), data)
    found = pickle.loads(pickle.dumps(res)).intervals().to_frame()
    assert list(found.index) == ["x", "d"]
    assert_allclose(found[OURS], own(data, "twoways").intervals().to_frame()[OURS], rtol=1e-4)
    for estimator in ("within", "pooled", "ccep"):
        again, expected = res.refit(estimator), own(data, estimator)
        assert_allclose(again.params[["x", "d"]], expected.params[["x", "d"]], rtol=1e-6)
        assert len(again.params) == len(expected.params)


@pytest.mark.parametrize("library", LIBRARIES[1:])
def test_a_weighted_fit_is_the_same_everywhere(data, library):
    fit = two_way(library, data, True)
    expected = table(two_way("statsmodels", data, True), data)
    assert_allclose(table(fit, data)[OURS], expected[OURS], rtol=1e-4)
    with pytest.raises(PanelDataError, match="take no weights"):
        read(fit, data).refit("within")


def test_weights_give_the_weighted_jackknife(data):
    def slope(rows):
        return smf.wls("y ~ x + C(entity)", rows, weights=rows.w).fit()

    fit = slope(data)
    moves = [slope(data[data.entity != i]).params["x"] - fit.params["x"] for i in range(1, 17)]
    row = table(fit, data, "x").iloc[0]
    assert row["std_err"] / row["inflation"] == pytest.approx(
        np.linalg.norm(moves) * (15 / 16) ** 0.5
    )


def test_the_fits_own_errors_stand_beside_ours(data):
    clustered = smf.ols(f"y ~ x + d + {EFFECTS}", data).fit(
        "pinv", "cluster", {"groups": data.entity}
    )
    for fit in (clustered, two_way("statsmodels", data, False), two_way("PanelOLS", data, False)):
        found = read(fit, data).intervals(0.2).to_frame()
        errors = fit.std_errors if hasattr(fit, "std_errors") else fit.bse
        bounds = fit.conf_int(0.8 if hasattr(fit, "std_errors") else 0.2).loc[["x", "d"]]
        assert_allclose(found["reported_std_err"], errors[["x", "d"]])
        assert_allclose(found[["reported_lower", "reported_upper"]], bounds, rtol=1e-6)
    assert read(clustered, data).intervals().reported_errors == "clustered"
    assert "Left out 32 terms" in read(clustered, data).intervals().notes[-1]


@pytest.mark.parametrize("library", ["statsmodels", "pyfixest"])
def test_instruments_are_the_same_everywhere(data, library):
    theirs = IV2SLS.from_formula(f"y ~ 1 + d + {EFFECTS} + [x ~ iv]", data).fit()
    if library == "pyfixest":
        fit = feols("y ~ d | entity + time | x ~ iv", data)
    else:
        exog = pd.get_dummies(data[["entity", "time"]].astype(str), drop_first=True, dtype=float)
        exog = exog.assign(const=1.0, d=data.d)
        fit = gmm.IV2SLS(data.y, exog.assign(x=data.x), exog.assign(iv=data.iv)).fit()
    found = table(fit, data)
    assert_allclose(found[OURS], table(theirs, data)[OURS], rtol=1e-4)
    assert_allclose(found["coef"], theirs.params[["x", "d"]], rtol=1e-5)
    clustered = theirs.model.fit(cov_type="clustered", clusters=data.entity).std_errors[["x", "d"]]
    assert_allclose(found["std_err"] / found["inflation"], clustered, rtol=0.1)
    with pytest.raises(PanelDataError, match="take no instruments"):
        read(fit, data).refit("cce")


@pytest.mark.parametrize("library", ["AbsorbingLS", "pyfixest"])
def test_a_third_set_of_effects(data, library):
    if library == "pyfixest":
        fit = feols("y ~ np.exp(x / 3) + d | entity + time + third", data)
    else:
        absorbed = data[["entity", "time", "third"]].astype("category")
        exog = data[["d"]].assign(**{"np.exp(x / 3)": np.exp(data.x / 3)})
        fit = AbsorbingLS(data.y, exog, absorb=absorbed).fit()
    terms = ("np.exp(x / 3)", "d")
    expected = table(
        smf.ols(f"y ~ np.exp(x / 3) + d + {EFFECTS} + C(third)", data).fit(), data, terms
    )
    assert_allclose(table(fit, data, terms)[OURS], expected[OURS], rtol=1e-3)
    with pytest.raises(PanelDataError, match=r"effects of .*would be dropped"):
        read(fit, data).refit("within")


def test_pyfixest_without_its_data(data):
    fit = feols("y ~ x + d | entity + time", data, store_data=False)
    assert_allclose(read(fit, data).refit("within").params, own(data, "within").params)
    bare = panelcd.from_results(fit, data.entity, data.time)
    assert_allclose(*(one.intervals(cov_type="twoway").bse for one in (bare, read(fit, data))))
    with pytest.raises(PanelDataError, match="as data="):
        bare.intervals()
    with pytest.raises(PanelDataError, match="needs data="):
        bare.refit("cce")


def test_pooled_fits_differences_and_one_fit_per_unit(data):
    indexed, pooled = data.set_index(["entity", "time"]), own(data, "pooled").intervals().to_frame()
    for fit in (
        smf.ols("y ~ x + d", data).fit(),
        PooledOLS.from_formula("y ~ 1 + x + d", indexed).fit(),
    ):
        assert_allclose(table(fit, data, pooled.index)[OURS], pooled[OURS])
    # Older linearmodels orders the periods as they first appear, so the first unit has them all.
    full = data.entity.value_counts().idxmax()
    ordered = indexed.rename({full: -1}, level="entity").sort_index()
    changes = panelcd.from_results(FirstDifferenceOLS.from_formula("y ~ x", ordered).fit())
    expected = own(data, "pooled", "diff(y) ~ diff(x) - 1").intervals().to_frame()
    assert_allclose(changes.intervals().to_frame()[OURS], expected[OURS])
    fits = {unit: smf.ols("y ~ x", rows).fit() for unit, rows in data.groupby("entity")}
    found = panelcd.from_results(fits, time="time").intervals().to_frame()
    assert_allclose(found, own(data, "heterogeneous", "y ~ x").intervals().to_frame())


def test_unit_trends_are_left_out_and_allowed_for(data):
    formula = "y ~ x + C(entity) + C(entity):time"
    theirs = read(smf.ols(formula, data).fit(), data)
    ours = own(data, "within", "y ~ x + C(entity):time").intervals().to_frame()
    assert_allclose(theirs.intervals().to_frame()[OURS], ours[OURS])
    with pytest.raises(PanelDataError, match="give each unit a slope"):
        theirs.refit("cce")
    with pytest.raises(PanelDataError, match="no identified slope that the units share"):
        read(smf.ols("y ~ C(entity) + C(entity):x", data).fit(), data).intervals()


def test_a_slope_that_the_effects_absorb_has_no_interval(data):
    fit = smf.ols("y ~ x + I(entity ** 2) + C(entity)", data).fit()
    found = read(fit, data).intervals()
    assert found.to_frame()["std_err"].isna().tolist() == [False, True]
    assert "does not identify" in str(found)


def test_other_fits_are_refused_by_name_with_a_way_that_runs(data):
    for name, fit in {
        "RLM": smf.rlm("y ~ x", data).fit(),
        "MixedLM": smf.mixedlm("y ~ x", data, groups="entity").fit(),
    }.items():
        res = read(fit, data)
        with pytest.raises(PanelDataError, match=name) as refusal:
            res.intervals()
        assert f"{Remedy.WITHIN}.intervals()" in str(refusal.value)
        assert (
            res.refit("within")
            .intervals()
            .to_frame()
            .equals(own(data, "within", "y ~ x").intervals().to_frame())
        )
    logit = read(smf.glm("d ~ x", data, family=sm.families.Binomial()).fit(), data)
    bare = panelcd.from_residuals("y", "entity", "time", data=data)
    with pytest.raises(PanelDataError, match="needs the regressors"):
        bare.intervals()
    for res, cause in ((logit, "GLM.*PanelRegression"), (bare, "needs the regressors")):
        with pytest.raises(PanelDataError, match=cause):
            res.refit("cce")
    report = logit.diagnose(0, reps=39)
    assert report.intervals.params["x"] == logit.intervals().params["x"]
    assert "refit" not in report.conclusion


def test_estimates_that_least_squares_does_not_give_are_refused(data):
    fit = smf.ols("y ~ x", data).fit()
    fit._results.params = fit._results.params + 0.1
    with pytest.raises(PanelDataError, match="no intervals for statsmodels' OLS"):
        read(fit, data).intervals()


def test_our_own_refit_leaves_out_dummies_and_still_predicts(data):
    def twice(values):
        return 2 * values

    model = PanelRegression.from_formula(f"y ~ 0 + {EFFECTS} + twice(x)", data, "entity", "time")
    again = model.fit("pooled").refit("cce", cov_type="spectral")
    assert_allclose(again.bse * [1, 2], own(data, "cce", "y ~ x", cov_type="spectral").bse)
    assert_allclose(again.predict(data), again.fittedvalues)
    assert "Left out the dummies" in again.notes[0]
    with pytest.raises(TypeError, match="cov_typ"):
        again.refit("cce", cov_typ="spectral")


@pytest.mark.parametrize("terms", ["i(time, treated, ref=3)", "i(time, treated, ref=3) + scale(x)"])
def test_an_event_study_with_a_reference_period(data, terms):
    data = data.assign(treated=1 * (data.entity <= 8))
    dummies = {f"d{t}": data.treated * (data.time == t) for t in np.unique(data.time) if t != 3}
    by_hand = terms.replace("i(time, treated, ref=3)", " + ".join(dummies))
    data = data.assign(**dummies)
    found, expected = (
        read(feols(f"y ~ {one} | entity + time", data), data).intervals().to_frame()
        for one in (terms, by_hand)
    )
    assert_allclose(np.sort(found["std_err"]), np.sort(expected["std_err"]), rtol=1e-4)


def test_a_compressed_fit_is_refused(data):
    with pytest.raises(PanelDataError, match="use_compression=False"):
        read(feols("y ~ d", data, vcov="iid", use_compression=True), data)
