"""Each kind of fit's influence, against the clustered errors of the library that made it."""

import linearmodels as lm
import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from panelcd import PanelDataError, PanelRegression, from_results, simulation
from panelcd.inference import nickell_bias
from tests.panels import make

SLOPES, FAMILIES = ["x1", "x2"], sm.families
CLUSTERED = {"cov_type": "clustered", "small_sample": False, "terms": SLOPES}


@pytest.fixture(scope="module")
def data():
    data, rng = make(30, 10, missing=0.1), np.random.default_rng(1)
    mean = np.exp(0.3 * data.y + 0.5)
    z1, z2, z3 = data.x1.to_numpy() + rng.standard_normal((3, len(data)))
    return data.assign(
        count=rng.poisson(mean * rng.gamma(2, 0.5, len(data))),
        event=1.0 * (data.y + 2 * rng.standard_normal(len(data)) > 0),
        size=mean * rng.gamma(3, 1, len(data)),
        w=rng.uniform(1, 3, len(data)),
        const=1.0,
        z1=z1,
        z2=z2,
        z3=z3,
    )


MODELS = {
    "logit": lambda d: smf.logit("event ~ x1 + x2 + C(year)", d),
    "probit": lambda d: smf.probit("event ~ x1 + x2", d),
    "poisson": lambda d: smf.poisson("count ~ x1 + x2 + C(id)", d, exposure=d.w),
    "negative binomial": lambda d: smf.negativebinomial("count ~ x1 + x2", d),
    "gamma": lambda d: smf.glm("size ~ x1 + x2", d, family=FAMILIES.Gamma(FAMILIES.links.Log())),
    "cloglog": lambda d: smf.glm(
        "event ~ x1 + x2", d, family=FAMILIES.Binomial(FAMILIES.links.CLogLog())
    ),
    "log link": lambda d: smf.glm(
        "size ~ x1 + x2", d, family=FAMILIES.Gaussian(FAMILIES.links.Log())
    ),
    "weighted": lambda d: smf.glm("count ~ x1 + x2", d, family=FAMILIES.Poisson(), var_weights=d.w),
    "gaussian": lambda d: smf.glm("y ~ x1 + x2", d, offset=d.z1),
}


@pytest.mark.parametrize("name", MODELS)
def test_likelihood_fits_of_statsmodels(data, name):
    model = MODELS[name](data)
    fit = model.fit(disp=0, maxiter=200)
    scale = {"scale": 1} if isinstance(model, sm.GLM) else {}
    params = fit.params.to_numpy()
    bread = np.linalg.inv(model.hessian(params, **scale, **({"observed": True} if scale else {})))
    sums = np.array([model.score_obs(params, **scale)[data.id == i].sum(0) for i in range(30)])
    expected = np.linalg.norm(sums @ bread, axis=0)[fit.params.index.isin(SLOPES)]
    res = from_results(fit, "id", "year")
    assert_allclose(res.intervals(**CLUSTERED).bse, expected, rtol=1e-5)
    assert res.compare_intervals("x1").to_frame()["std_err"].notna().all()
    if name != "gaussian":
        with pytest.raises(PanelDataError, match="'pcse' makes no sense after a nonlinear model"):
            res.intervals(cov_type="pcse")


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("kind", ["RandomEffects", "FirstDifferenceOLS", "PooledOLS", "IVLIML"])
def test_fits_of_linearmodels(data, kind, weighted):
    if weighted and kind == "RandomEffects" and lm.__version__ < "7.1":
        pytest.skip("it left the units' means unweighted, so that its fit is refused")
    table = data.set_index(["id", "year"])
    weights, options = table.w if weighted else None, {"cov_type": "clustered", "debiased": False}
    if kind == "IVLIML":
        instruments = table[["z1", "z2", "z3"]]
        model = lm.IVLIML(table.y, table[["const", "x2"]], table.x1, instruments, weights=weights)
        fit = model.fit(clusters=data.id.to_numpy(), **options)
    else:
        exog = table[SLOPES + ["const"] * (kind != "FirstDifferenceOLS")]
        fit = getattr(lm, kind)(table.y, exog, weights=weights).fit(cluster_entity=True, **options)
    assert_allclose(from_results(fit).intervals(**CLUSTERED).bse, fit.std_errors[SLOPES], rtol=1e-7)


@pytest.mark.parametrize("cov_type", ["clustered", "jackknife", "twoway", "dka", "spectral"])
@pytest.mark.parametrize("family", ["poisson", "logit", "probit"])
@pytest.mark.scorecard
def test_absorbed_effects_and_dummies_agree_after_a_nonlinear_fit(data, family, cov_type):
    pyfixest = pytest.importorskip("pyfixest")
    response, close = "count" if family == "poisson" else "event", {"iwls_tol": 1e-12}
    data = data.assign(**{response: data[response] * (data.id != 4)})  # a unit with only zeros
    if family == "poisson":
        absorbed = pyfixest.fepois("count ~ x1 + x2 | id + year", data, **close)
    else:
        absorbed = pyfixest.feglm("event ~ x1 + x2 | id + year", data, family=family, **close)
    links = {"logit": FAMILIES.links.Logit(), "probit": FAMILIES.links.Probit()}
    kind = FAMILIES.Binomial(links[family]) if family in links else FAMILIES.Poisson()
    written = smf.glm(f"{response} ~ x1 + x2 + C(id) + C(year)", data, family=kind).fit(tol=1e-12)
    first, second = (
        from_results(fit, "id", "year").intervals(cov_type=cov_type) for fit in (absorbed, written)
    )
    assert_allclose(first.conf_int(), second.conf_int(), rtol=1e-4)
    assert first.nobs == second.nobs


def test_the_reported_interval_is_the_fits_own(data):
    pyfixest = pytest.importorskip("pyfixest")
    fit = pyfixest.feols("y ~ x1 + x2 | id", data, vcov={"CRV1": "id + year"})
    found = from_results(fit, "id", "year").intervals(cov_type="twoway")
    assert_allclose(found.to_frame()[["reported_lower", "reported_upper"]], fit.confint())
    assert_allclose(found.conf_int(), fit.confint(), rtol=1e-6)


def test_an_older_pyfixest_is_refused_for_that_reason(data, monkeypatch):
    pyfixest = pytest.importorskip("pyfixest")
    fit = pyfixest.feols("y ~ x1 | id", data)
    monkeypatch.setattr(pyfixest, "__version__", "0.28.0")
    with pytest.raises(PanelDataError, match=r"pyfixest 0\.28\.0, and the oldest"):
        from_results(fit, "id", "year")


@pytest.mark.filterwarnings("ignore:The design matrix is rank")
@pytest.mark.parametrize(
    "written", ["C(region):C(year)", "C(year):C(region)", "C(year) * C(region)"]
)
def test_the_dummies_of_an_interaction_count_as_the_effects_that_they_are(data, written):
    data = data.assign(region=data.id % 3, cell=data.id % 3 + 3 * data.year)
    first, second = (
        from_results(smf.ols(f"y ~ x1 + C(id) + {effects}", data).fit(), "id", "year")
        for effects in (written, "C(cell)")
    )
    for options in ({"cov_type": "twoway"}, {"cov_type": "clustered", "groups": "region"}):
        assert_allclose(*(res.intervals(terms="x1", **options).bse for res in (first, second)))


def test_a_fit_whose_scores_do_not_add_up_to_zero_is_refused(data):
    # The count is zero wherever the two dummies differ, so their coefficients run off together.
    data = data.assign(a=data.event, b=data.event + (data.w > 2.8))
    data["count"] *= data.a == data.b
    diverging = smf.glm("count ~ x1 + a + b", data, family=FAMILIES.Poisson()).fit()
    with pytest.raises(PanelDataError, match="design does not give its estimates"):
        from_results(diverging, "id", "year").intervals(cov_type="clustered")


def test_effects_that_are_not_rebuilt_still_count_as_parameters(data, monkeypatch):
    data = data.assign(third=np.random.default_rng(0).integers(8, size=len(data)))
    effects = data[["id", "year", "third"]].astype("category")
    dummies = smf.ols("y ~ x1 + x2 + C(id) + C(year) + C(third)", data).fit()
    absorbed = lm.AbsorbingLS(data.y, data[SLOPES], absorb=effects).fit()
    monkeypatch.setattr("panelcd.adapters.origin._MOST_DUMMIES", 2)
    found = from_results(absorbed, "id", "year", data=data).intervals(cov_type="classical")
    assert_allclose(found.bse, dummies.bse[SLOPES], rtol=1e-5)


def test_slopes_by_group_count_as_parameters(data):
    slopes = lm.iv.Interaction(data[["id"]].astype("category"), data[["z2"]])
    effects = data[["id"]].astype("category")
    absorbed = lm.AbsorbingLS(data.y, data[SLOPES], absorb=effects, interactions=slopes).fit()
    dummies = smf.ols("y ~ x1 + x2 + C(id) + C(id):z2", data).fit()
    found = from_results(absorbed, "id", "year", data=data).intervals(cov_type="classical")
    assert_allclose(found.bse, dummies.bse[SLOPES], rtol=1e-5)


@pytest.mark.parametrize("outcome", [0.0, 1.0])
def test_a_logit_leaves_out_a_unit_that_always_has_one_outcome(data, outcome):
    data = data.assign(event=data.event.where(data.id != 3, outcome))
    varying = data.groupby("id").event.transform("nunique") > 1
    formula, options = "event ~ x1 + x2 + C(id)", {"disp": 0, "maxiter": 200, "method": "bfgs"}
    found = from_results(smf.logit(formula, data).fit(gtol=1e-9, **options), "id", "year")
    assert found.n_entities == data[varying].id.nunique()


def test_fama_macbeth_is_named_as_linearmodels_made_it(data):
    model = lm.FamaMacBeth.from_formula("y ~ x1 + x2", data.set_index(["id", "year"]))
    names = [
        from_results(model.fit(cov_type=kind)).intervals(cov_type="clustered").reported_errors
        for kind in ("unadjusted", "kernel")
    ]
    assert names == ["Fama-MacBeth", "Fama-MacBeth, kernel"]


def test_only_time_effects_are_given_back_to_the_defactored_test():
    data = make(20, 25, factor=1.5)
    ours = PanelRegression.from_formula("y ~ x1 + x2", data, "id", "year").fit("within")
    theirs = from_results(smf.ols("y ~ x1 + x2 + C(id)", data).fit(), "id", "year")
    first, second = (one.cd_test("defactored") for one in (ours, theirs))
    assert (second.statistic, second.notes) == (pytest.approx(first.statistic), first.notes)
    trends = smf.ols("y ~ x1 + x2 + C(id) + C(year) + C(id):I(year - 2000)", data).fit()
    with pytest.raises(PanelDataError, match="still contain the factors"):
        from_results(trends, "id", "year").cd_test("defactored")


@pytest.mark.parametrize(("n", "t", "is_large"), [(100, 5, True), (4, 200, False)])
def test_a_bias_that_cannot_be_measured_is_judged_by_its_order(n, t, is_large):
    data = simulation.error_panel(n, t, lagged=0.5, rng=0)
    data = data.assign(past=data.groupby("entity").y.shift()).dropna()
    glm = smf.glm("y ~ past + x + C(entity)", data).fit(method="newton")
    influence = from_results(glm, "entity", "time")._estimates().influence
    assert bool(nickell_bias.unmeasured("past", influence)) == is_large


def test_fits_by_unit_take_their_periods_from_a_two_level_index(data):
    indexed = data.set_index(["id", "year"])
    fits = {unit: smf.ols("y ~ x1", rows).fit() for unit, rows in indexed.groupby("id")}
    ours = PanelRegression.from_formula("y ~ x1", indexed).fit()
    assert from_results(fits).cd_test().statistic == pytest.approx(ours.cd_test().statistic)


@pytest.mark.parametrize("formula", ["y ~ x1", "y ~ 0 + x1"])
def test_r_squared_is_centred_only_with_an_intercept(data, formula):
    ols = smf.ols(formula, data).fit()
    found = from_results(ols, "id", "year").intervals(cov_type="clustered")
    assert found.to_maketables().__maketables_stat__("r2") == pytest.approx(ols.rsquared)
    assert found in {found}
