"""A model that is drawn at random gives one answer, whichever library fits it."""

import linearmodels as lm
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from panelcd import PanelRegression, from_results
from tests.panels import make, mostly_long

try:
    import pyfixest
except ImportError:
    pyfixest = None

SLOPES = ["x1", "x2"]
RESPONSES = {"y": lambda d: d.y, "np.log(level)": lambda d: np.log(d.level)}


def drawn(seed):
    rng = np.random.default_rng(seed)
    data = make(
        int(rng.integers(12, 25)), int(rng.integers(10, 18)), 0.1 * rng.integers(2), seed=seed
    )
    weights = [None, rng.uniform(1, 4, len(data)), rng.uniform(1, 4, 25)[data.id]][seed % 3]
    data = data.assign(level=np.exp(data.y), w=1.0 if weights is None else weights)
    data["x2"] = data.x2.mask(rng.random(len(data)) < 0.05 * rng.integers(2))
    data = data.assign(id="unit " + data.id.astype(str)).sample(frac=1, random_state=seed)
    effects = [[], ["id"], ["id", "year"], ["year"]][seed % 4]
    return data, str(rng.choice(list(RESPONSES))), effects, weights is not None


def every_fit(data, response, effects, weighted):
    formula, complete = f"{response} ~ x1 + x2", data.dropna()
    written = formula + "".join(f" + C({one})" for one in effects)
    yield from_results(smf.wls(written, data, weights=data.w).fit(), "id", "year")
    dummies = [pd.get_dummies(complete[one], drop_first=True, prefix=one) for one in effects]
    exog = pd.concat([complete[SLOPES], *dummies], axis=1).astype(float).assign(const=1.0)
    y, resorted = RESPONSES[response](complete), data.sort_values("x1")
    yield from_results(sm.WLS(y, exog, complete.w).fit(), "id", "year", data=resorted)
    yield from_results(
        lm.IV2SLS(y, exog, None, None, weights=complete.w).fit(), "id", "year", data=data
    )
    panel = complete.assign(Y=y, const=1.0).set_index(["id", "year"])
    absorbed = {"entity_effects": "id" in effects, "time_effects": "year" in effects}
    yield from_results(
        lm.PanelOLS(panel.Y, panel[[*SLOPES, "const"]], weights=panel.w, **absorbed).fit()
    )
    if effects:
        absorb = complete[effects].astype("category")
        fit = lm.AbsorbingLS(y, complete[SLOPES], absorb=absorb, weights=complete.w)
        yield from_results(
            fit.fit(absorb_options={"atol": 1e-12, "btol": 1e-12}, method="lsmr"),
            "id",
            "year",
            data=data,
        )
    if pyfixest is not None:
        text = " | ".join(filter(None, [formula.replace("np.", ""), " + ".join(effects)]))
        yield from_results(pyfixest.feols(text, data, weights="w"), "id", "year", data=data)
    if not weighted:
        yield PanelRegression.from_formula(written, data, "id", "year").fit("pooled")
        if "id" in effects:
            model = PanelRegression.from_formula(formula, data, "id", "year")
            yield model.fit("twoways" if "year" in effects else "within")


@pytest.mark.parametrize("seed", mostly_long(range(12), 0, 1, 2))
def test_every_library_gives_the_same_units_cd_and_intervals(seed):
    def answer(res):
        table = res.compare_intervals(SLOPES).to_frame()
        table = table.drop(["reported", "classical"], level="cov_type", errors="ignore")
        return np.r_[res.cd_test().statistic, table[["lower", "upper"]].to_numpy().ravel()]

    first, *others = every_fit(*drawn(seed))
    assert len(others) >= 3
    for res in others:
        assert list(res.entities) == list(first.entities)
        assert_allclose(answer(res), answer(first), rtol=1e-5)
