"""A fit's own table is accepted as data=, whatever the formula and whichever rows were used."""

import linearmodels as lm
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from panelcd import PanelDataError, from_results

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture
def df():
    rng = np.random.default_rng(0)
    firm, period = np.divmod(np.arange(200), 10)
    x, z, noise = rng.normal([[3], [5], [0]], 1, (3, 200))
    table = pd.DataFrame({"firm": firm, "year": 2000 + period, "x": x, "z": z, "y": x + z + noise})
    table["count"] = np.where(firm == 7, 0, rng.poisson(3, 200))
    table["event"] = np.where(firm == 7, 0, noise > 0)
    table["large"] = (table.firm % 2).where(firm != 3)
    table["size"] = table.large.map({0: "small", 1: "large"})
    table["w"] = pd.Series(rng.uniform(1, 2, 200)).mask(table.index % 31 == 0)
    table["holed"] = table.x.mask((table.index % 17 == 0) | ((firm == 12) & (period > 0)))
    table["region"] = firm // 4
    return table.sample(frac=1, random_state=0).set_axis(np.arange(200) * 3)


def assert_read(fit, df, expected):
    assert from_results(fit, "firm", "year", data=df).mean_corr == pytest.approx(expected)


def mean_corr(df, resid):
    corr = df.assign(e=resid).pivot(index="year", columns="firm", values="e").corr().to_numpy()
    return np.nanmean(corr[np.triu_indices(len(corr), 1)])


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ center(x) * center(z)",
        "y ~ scale(x) * scale(z)",
        "y ~ standardize(x) * z",
        "y ~ x + I(center(x) ** 2)",
        "y ~ np.abs(center(x)) + center(np.log(z)):C(region)",
        "I(center(y) ** 2) ~ bs(x, 4) + I(z - z.mean()):x",
        "np.roll(y, 1) ~ np.roll(x, 1) + z",
    ],
)
def test_a_term_that_cannot_be_recomputed_is_no_evidence(df, formula):
    fit = smf.ols(formula, df).fit()
    assert_read(fit, df, mean_corr(df, fit.resid))


def test_a_scaled_term_still_shows_that_rows_were_reordered(df):
    fit = smf.ols("scale(y) ~ center(x) * center(z)", df.reset_index(drop=True)).fit()
    with pytest.raises(PanelDataError, match="is not the fit's"):
        from_results(fit, "firm", "year", data=df.sort_values("z", ignore_index=True))


@pytest.mark.parametrize(
    "make",
    [
        lambda d: smf.ols("y ~ holed", d, subset=d.year > 2002).fit(),
        lambda d: smf.wls("y ~ holed", d, weights=d.w).fit(),
        lambda d: smf.ols("y ~ z + C(size)", d.query("firm > 4")).fit(),
        lambda d: sm.OLS(d.y, d[["holed", "w"]], missing="drop").fit(),
        lambda d: lm.IV2SLS(d.y, d[["w"]], d.holed, d.z).fit(),
    ],
)
def test_rows_that_the_fit_left_out(df, make):
    fit = make(df)
    resid = fit.resids if hasattr(fit, "resids") else fit.wresid
    used = df.loc[resid.index]
    assert_read(fit, df, from_results(fit, used.firm, used.year).mean_corr)


@pytest.mark.parametrize("store_data", [True, False])
@pytest.mark.parametrize(
    ("kind", "formula", "options"),
    [
        ("feols", "y ~ x | firm", {"fsplit": "large"}),
        ("feols", "y ~ holed | firm", {"fsplit": "size"}),
        ("feols", "y ~ holed | firm + year", {"split": "size", "weights": "w"}),
        ("feols", "y ~ sw(holed, z) | firm", {"fixef_rm": "singleton"}),
        ("feols", "y ~ center(x) * center(z) | firm", {}),
        ("fepois", "count ~ holed | firm", {"fsplit": "large"}),
    ],
)
def test_rows_that_pyfixest_left_out(df, kind, formula, options, store_data):
    estimate = getattr(pytest.importorskip("pyfixest"), kind)
    full, bare = (estimate(formula, df, store_data=one, **options) for one in (True, store_data))
    fits = (one.to_list() if hasattr(one, "to_list") else [one] for one in (full, bare))
    for with_table, fit in zip(*fits, strict=True):
        assert_read(fit, df, from_results(with_table, "firm", "year").mean_corr)


@pytest.mark.parametrize("effects", ["region + year", "year + region", "year^large + firm"])
def test_the_effects_of_a_nonlinear_fit_have_their_names(df, effects):
    pf, df = pytest.importorskip("pyfixest"), df.dropna(subset="large")
    fits = pf.fepois(f"count ~ x | {effects}", df), pf.feols(f"count ~ x | {effects}", df)
    found = (from_results(fit, "firm", "year").intervals(cov_type="clustered") for fit in fits)
    poisson, linear = (one.to_maketables().__maketables_fixef_string__ for one in found)
    assert set(poisson.split("+")) == set(linear.split("+")) and "0" not in poisson


def test_a_subset_of_a_table_whose_index_repeats(df):
    df = df.set_axis(df.firm.to_numpy())
    fit = smf.ols("y ~ x", df, subset=df.year > 2001).fit()
    assert_read(fit, df, from_results(fit, "firm", "year").mean_corr)
