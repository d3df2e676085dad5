import dataclasses
import json
import pickle
from html import escape

import pytest
from statsmodels.iolib.summary import Summary

import panelcd
from panelcd import PanelDataError, TestResult
from tests.panels import fit, make

HOSTILE = r"<b>R&D</b> 50% $x_1$ #{\input}~^"


@pytest.fixture(params=["cd_test", "lm_test", "bootstrap_lm", "spacings_test", "categorical"])
def result(request):
    data = make()
    if request.param == "categorical":
        return panelcd.categorical_test(data.y > 0, data.x1 > 0)
    return getattr(fit(data), request.param)()


def test_it_unpacks_exports_and_pickles(result):
    statistic, pvalue = result
    assert isinstance(result, TestResult)
    assert json.loads(json.dumps(result.to_dict()))["statistic"] == statistic
    assert result.to_frame().loc[result.name, "pvalue"] == pvalue
    assert pickle.loads(pickle.dumps(result)) == result
    assert list(result.critical_values) == ["10%", "5%", "1%"]


def test_it_is_immutable_and_never_nan(result):
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.pvalue = 0.04
    with pytest.raises(TypeError):
        result.critical_values["5%"] = 0
    with pytest.raises(PanelDataError, match="not defined"):
        dataclasses.replace(result, statistic=float("nan"))


def test_it_shows_itself(result):
    summary = result.summary()
    assert isinstance(summary, Summary)
    for text in (str(result), result._repr_html_(), summary.as_latex()):
        assert result.null in text
        assert f"{result.statistic:.4f}" in text


def test_labels_stay_text():
    data = make(factor=0).assign(id=lambda d: HOSTILE + d.id.astype(str))
    res = fit(
        data[3:].assign(x1=lambda d: d.x1.mask(d.index < 20)).rename(columns={"x2": HOSTILE}),
        formula=f"y ~ x1 + `{HOSTILE}`",
    )
    for summary in (res.summary(), res.cd_test().summary(), res.diagnose(0, reps=39).summary()):
        assert escape("<b>R&D</b>") in summary.as_html()
        assert "<b>" not in summary.as_html()
        assert r"R\&D\textless{}/b\textgreater{} 50\% \$x\_1\$ \#\{" in summary.as_latex()
        assert r"\input" not in summary.as_latex()
