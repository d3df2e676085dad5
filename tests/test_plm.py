"""Numbers from R's plm 2.6.2: pcdtest, and pmg with model="cmg"."""

import pytest
from numpy.testing import assert_allclose

from panelcd import PanelRegression
from tests.panels import MUNNELL, real

LABELS = {
    "grunfeld": ("firm", "year"),
    "munnell": ("STATE", "YR"),
    "wage_panel": ("nr", "year"),
    "fertility": ("country", "year"),
}
# data, formula, estimator; then CD, LM, pairs, scaled LM, mean r, mean |r|, bias-corrected LM
PCDTEST = [
    ("grunfeld", "invest ~ value + capital", "heterogeneous",
     5.24862719888555, 103.174813466867, 55, 4.59328823845428,
     0.15825206439234, 0.248796101806548, None),
    ("grunfeld", "invest ~ value + capital", "within",
     5.82282246977699, 274.852151936167, 55, 20.9620802036273,
     0.175564703210008, 0.42037130514181, 20.6726065194168),
    ("grunfeld", "invest ~ value + capital", "twoways",
     0.30141676931964, 247.27932888384, 55, 18.3331146775991,
     0.00908805753958502, 0.403269831601852, None),
    ("grunfeld", "invest ~ value + capital", "pooled",
     2.75460243206534, 237.919507445861, 55, 17.4406907192859,
     0.08305438830692, 0.404208353518947, None),
    ("grunfeld", "invest ~ lag(invest) + value", "heterogeneous",
     5.86886332685029, 97.6380476463307, 55, 4.06537833092474,
     0.181549831690477, 0.227277627787469, None),
    ("munnell", MUNNELL, "heterogeneous",
     40.1976564796225, 4218.29195133555, 1128, 65.0623825868409,
     0.290283081023294, 0.403911096786255, None),
    ("munnell", MUNNELL, "within",
     30.3685013092792, 5079.29016540445, 1128, 83.189665087165,
     0.219302887236382, 0.441798915455184, 81.689665087165),
    ("munnell", MUNNELL, "twoways",
     -1.55785255838735, 4326.04994696436, 1128, 67.3310976625678,
     -0.0112498657890154, 0.394711182470828, None),
    ("munnell", MUNNELL, "pooled",
     30.6366736501438, 5072.12203457323, 1128, 83.0387487084159,
     0.22123946514089, 0.439471892023261, None),
    ("wage_panel", "lwage ~ expersq + hours", "heterogeneous",
     20.3451327737518, 206948.087725608, 148240, 107.820224936146,
     0.01868240711803, 0.347306742064606, None),
    ("wage_panel", "lwage ~ expersq + hours", "within",
     15.5132179246442, 257892.071819663, 148240, 201.38130036815,
     0.0142453851838627, 0.392689639744963, 162.452728939578),
    ("fertility", "rate ~ year", "within",
     15.5097143099107, 445534.696778391, 21915, 2023.44036659063,
     0.0264499491593391, 0.613652057597317, 2021.38154306122),
]  # fmt: skip


@pytest.mark.parametrize("row", PCDTEST, ids=lambda row: f"{row[0]}-{row[2]}")
def test_pcdtest(row):
    name, formula, estimator, *expected, bfk = row
    res = PanelRegression.from_formula(formula, real(name), *LABELS[name]).fit(estimator)
    cd, lm, scaled = res.cd_test(), res.lm_test(), res.lm_test("scaled")
    ours = [cd.statistic, lm.statistic, lm.df, scaled.statistic, res.mean_corr, res.mean_abs_corr]
    assert_allclose(ours, expected, rtol=1e-8)
    if bfk is not None:
        assert_allclose(res.lm_test("bfk").statistic, bfk, rtol=1e-8)


def test_pmg_common_correlated_effects():
    res = PanelRegression.from_formula(MUNNELL, real("munnell"), "STATE", "YR").fit("cce")
    coefficients_and_errors = [
        (-0.67417541801009540, 1.0445517901740462),
        (0.08998503726439600, 0.1176039516675152),
        (0.03357839939014652, 0.0423361854522174),
        (0.62586587066923649, 0.1071719264576443),
        (-0.00311779372594501, 0.0014388812079219),
    ]
    of_averages = [
        (1.00380053899641508, 0.1078874355131961),
        (-0.04919189170304290, 0.2396184839914699),
        (-0.00331984397905933, 0.1576546800356839),
        (-0.69783586826219657, 0.2432887425285261),
        (0.00255444932152227, 0.0031847671849106),
    ]
    assert_allclose(list(zip(res.params, res.bse, strict=True)), coefficients_and_errors, rtol=1e-6)
    assert_allclose(res.average_params, of_averages, rtol=1e-6)
    assert_allclose(res.cd_test().statistic, 0.904223150780691, rtol=1e-6)
