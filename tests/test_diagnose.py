import pickle

import numpy as np
import pytest

from panelcd import PanelRegression, PanelWarning, from_residuals, recommend, simulation
from tests.panels import ESTIMATORS, fit, make


def report(n=30, t=30, estimator="heterogeneous", **options):
    data = simulation.error_panel(n, t, rng=0, **options)
    res = PanelRegression.from_formula("y ~ x", data, "entity", "time").fit(estimator)
    return res.diagnose(0, reps=99)


@pytest.mark.parametrize(
    ("options", "call"),
    [
        ({}, recommend.CD),
        ({"ar": 0.6}, recommend.SIGNFLIP),
        ({"volatility": 3}, recommend.SIGNFLIP),
        ({"estimator": "twoways"}, recommend.SHUFFLE),
        ({"estimator": "twoways", "ar": 0.6}, recommend.WHITENED),
    ],
)
def test_features_decide_whatever_the_p_values(options, call):
    null, dependent = report(**options), report(**options, loadings=(0, 2))
    assert null.recommended_call == dependent.recommended_call == call
    assert dependent.trusted
    assert dependent.recommended.pvalue <= 0.05
    assert 'Next, fit with estimator="cce"' in dependent.conclusion


def test_each_row_is_the_call_that_it_names(panel):
    res = fit(panel)
    found = res.diagnose(0, reps=39)
    assert (found.table["trusted"] == (found.table["reason"] == "")).all()
    assert found.table["pvalue"].notna().sum() == len(found.results) >= 10
    for call, result in found.results.items():
        if "weighted" not in call:
            assert eval(f"res.{call}").statistic == result.statistic
    assert (found.mean_corr, found.mean_abs_corr) == (res.mean_corr, res.mean_abs_corr)
    assert found.theta == res.spacings_test().theta
    assert found.exponent.alpha == res.exponent(reps=0).alpha
    assert found.strongest_pairs.equals(res.pairs(5))
    assert pickle.loads(pickle.dumps(found)).table.equals(res.diagnose(0, reps=39).table)


def test_correlations_that_cancel():
    rng = np.random.default_rng(0)
    table = np.outer(rng.standard_normal(40), [0.5, -0.5] * 15) + rng.standard_normal((40, 30))
    conclusion = from_residuals(table).diagnose(0, reps=99).conclusion
    assert "CD misses what LM sees" in conclusion


def test_it_does_not_claim_a_check_that_it_could_not_make():
    data = make().assign(year=lambda d: [chr(ord("a") + year - 2001) for year in d.year])
    conclusion = fit(data).diagnose(0, reps=39).conclusion
    assert "serial correlation could not be checked" in conclusion
    assert "No serial correlation" not in conclusion


def test_it_says_when_no_test_holds():
    with pytest.warns(PanelWarning, match="No test can be trusted"):
        found = report(200, 10, "twoways", volatility=4)
    assert not found.trusted
    assert "No test can be trusted" in found.conclusion


@pytest.mark.parametrize("estimator", ESTIMATORS[:4])
@pytest.mark.parametrize("shape", [(2, 30, 0), (3, 6, 0), (40, 5, 0), (40, 12, 0.5)])
def test_awkward_panels_give_rows_and_no_exception(shape, estimator):
    found = fit(make(*shape), estimator).diagnose(0, reps=39)
    skipped = found.table[found.table["pvalue"].isna()]
    assert skipped["reason"].str.startswith("Does not apply").all()
    for text in (str(found), found._repr_html_(), found.to_latex()):
        assert "recommended" in text


def test_a_large_panel_skips_what_is_too_large():
    found = from_residuals(np.random.default_rng(0).standard_normal((5, 60_000))).diagnose(
        0, reps=39
    )
    assert found.table.loc["spacings_test()", "reason"].startswith("Too large")
    assert found.theta is None
    assert found.trusted
