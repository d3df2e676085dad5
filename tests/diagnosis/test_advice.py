"""A refit is advised only if it works, and the advice comes to an end."""

import numpy as np
import pandas as pd
import pytest

from panelcd import Cause, PanelRegression, Remedy
from tests.panels import mostly_long
from tests.scorecard.interactive import model_of, two_factors
from tests.scorecard.real_fits import MODELS, data_of


def refits_advised(res, most=4):
    """List the refits that reports advise in turn."""
    made = []
    while len(made) < most:
        steps = res.diagnose(0, reps=199).next_steps
        refit = next((step for step in steps if step.value.method == "refit"), None)
        if refit is None:
            break
        made.append(refit)
        res = refit.value.on(res)
    return made


def start(panel, form, estimator):
    _, unit, period, response, regressors = MODELS[panel]
    terms = [f"lag({response})", *regressors] if form == "dynamic" else regressors
    formula = f"{response} ~ {' + '.join(terms)}"
    return PanelRegression.from_formula(formula, data_of(panel), unit, period).fit(estimator)


@pytest.mark.parametrize("panel", mostly_long(MODELS, "Gasoline"))
@pytest.mark.parametrize("form", ["levels", "dynamic"])
@pytest.mark.parametrize("estimator", mostly_long(["within", "ccep"], "ccep"))
def test_the_advice_ends_within_two_refits(panel, form, estimator):
    assert len(refits_advised(start(panel, form, estimator))) <= 2


def test_cce_is_not_advised_for_a_slope_that_it_cannot_estimate():
    rng = np.random.default_rng(0)
    unit, period = np.indices((30, 24))
    common = np.outer(rng.normal(1, 1, 30), rng.standard_normal(24))
    d, x = 1.0 * (unit < 6) * (period >= 16), common + rng.standard_normal(common.shape)
    columns = {"y": 5 * d + x + common + rng.standard_normal(common.shape), "d": d, "x": x}
    data = pd.DataFrame({k: v.ravel() for k, v in {**columns, "u": unit, "t": period}.items()})
    res = PanelRegression.from_formula("y ~ d + x", data, "u", "t").fit("twoways")
    report = res.diagnose(0, reps=39)
    assert np.isnan(res.refit("cce").params["d"])
    assert report.next_steps[0] is Remedy.ESTIMATORS and "refit(" not in report.conclusion
    slopes = res.compare_estimators(terms="x", reps=19).to_frame()["coef"]
    assert f"from {slopes.min():.3g} " in report.conclusion
    assert f" to {slopes.max():.3g} " in report.conclusion


def test_the_headline_has_the_nickell_bias():
    report = start("SumHes", "dynamic", "ccep").diagnose(0, reps=39)
    estimate, advice = report._answers[1:]
    assert "Nickell bias" in estimate and str(Remedy.POOLED_CCE_CORRECTED) in advice


def test_a_response_in_changes_is_not_told_to_take_them():
    formula = "diff(np.log(gdp)) ~ lag(np.log(gdp)) + sr + diff(np.log(pop))"
    model = PanelRegression.from_formula(formula, data_of("SumHes"), "country", "year")
    concerns = model.fit("ccep", bias_correction="analytic").concerns
    assert concerns and not any("diff()" in concern for concern in concerns)


def test_every_volatile_period_is_listed():
    data = two_factors(50, 40, "rank 1", np.random.default_rng(0))
    data["y"] += 6 * (data.time <= 6) * np.random.default_rng(1).standard_normal(len(data))
    concerns = model_of(data).fit("interactive", n_factors=2).concerns
    assert "(1, 2, 3, 4, 5, 6)" in next(c for c in concerns if c.cause is Cause.VOLATILITY)
