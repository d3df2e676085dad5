"""Whatever the labels, every table escapes them, and pdflatex sets it."""

import re
import shutil
import subprocess

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import panelcd
from panelcd import PanelDataError, PanelRegression, PanelWarning
from tests.panels import fit, make, real

pytestmark = pytest.mark.filterwarnings("ignore::panelcd.PanelWarning")
PIECES = [*"&%$#_{}~^\\<>|[]*\"'-. ", "US$", "$m", "ab", "10", "x_1"]
PIECES += [
    *"\u0394\u03b2\u03c9\u2265\u2264\u2212\xb2\xe9\xdf\u20ac\xa3\xb5\xd7\u0142\u0119\u2013\u2082"
]


def words(rng, n):
    return [f"{k}{''.join(rng.choice(PIECES, rng.integers(1, 7)))}" for k in range(n)]


def exports(seed):
    """Labels stand for units, groups, terms, rows and captions."""
    rng = np.random.default_rng(seed)
    units, (group, other, term, row, caption) = np.array(words(rng, 8)), words(rng, 5)
    data = make(8, 24, factor=1, seed=seed)
    data = data.assign(g=np.where(data.id < 4, group, other), id=units[data.id])
    res = PanelRegression(
        data.y, data[["x1", "x2"]].rename(columns={"x1": term}), data.id, data.year
    )
    res, groups = res.fit(), dict(zip(data.id, data.g, strict=True))
    factors, pairs = res.factors(n_factors=1), res.correlated_pairs(reps=19, rng=0)
    tables = [
        *(res, res.pairs(), res.corr(), res.unit_params, res.cd_table(groups), res.intervals()),
        *(res.spacings_test().pairs, pairs, pairs.pairs, factors, factors.loadings),
        *(res.exponent(reps=0), res.wald_test(np.eye(len(res.params))[-1:]), res.cd_test()),
        panelcd.summary_table({row: res.cd_test()}),
        panelcd.unit_root_table({row: "y"}, "id", "year", data=data, lags=0, rng=0),
    ]
    for table in tables:
        assert isinstance(table, pd.DataFrame) or isinstance(table.to_frame(), pd.DataFrame)
        yield table.to_latex(caption=caption, labels={"x2": row}, booktabs=bool(seed % 2))
    yield res.compare_intervals().to_latex(wide=True, caption=caption, booktabs=bool(seed % 2))


def compiled(tables, folder):
    start = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    text = "\n\\clearpage\n".join([start, *tables, r"\end{document}"])
    (folder / "paper.tex").write_text(text, encoding="utf-8")
    command = ["pdflatex", "-interaction=batchmode", "-halt-on-error", "-draftmode", "paper.tex"]
    failed = subprocess.run(command, cwd=folder, capture_output=True).returncode
    log = (folder / "paper.log").read_text(errors="replace")
    assert not failed, log[-1500:]
    return log


needs_pdflatex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")


@pytest.mark.parametrize("seed", range(2))
def test_no_label_breaks_a_table(seed):
    for latex in exports(seed):
        bare = re.sub(r"\\[\\&%$#_{}]", "", latex)
        assert bare.count("{") == bare.count("}") and bare.count("$") % 2 == 0
        assert not re.search("#|%.|[\u0370-\u03ff\u2200-\u22ff]", bare)
        assert (r"\toprule" in latex) == bool(seed % 2) != (r"\hline" in latex)


@needs_pdflatex
def test_pdflatex_sets_every_table(tmp_path):
    rng, table = np.random.default_rng(0), fit(make()).intervals()
    captioned = [table.to_latex(caption=one, labels={"x1": one}) for one in words(rng, 150)]
    compiled([*exports(2), *exports(3), *captioned], tmp_path)


@pytest.mark.parametrize(
    ("label", "written"),
    [
        ("R&D ($m) & sales (US$)", r"R\&D (\$m) \& sales (US\$)"),
        ("$5 to $10", r"\$5 to \$10"),
        (r"$\beta_1$ in %", r"$\beta_1$ in \%"),
        ("\u0394 GDP \u2265 0", r"\ensuremath{\Delta} GDP \ensuremath{\geq} 0"),
    ],
)
def test_mathematics_is_told_from_money(label, written):
    assert written in fit(make()).intervals().to_latex(labels={"x1": label})


def test_another_script_is_kept_with_a_warning():
    table = fit(make()).intervals()
    with pytest.warns(PanelWarning, match="XeLaTeX") as caught:
        assert "\u4e2d\u56fd" in table.to_latex(labels={"x1": "\u4e2d\u56fd"})
    assert len(caught) == 1


def test_a_fit_exports_its_own_intervals():
    res = fit(make(), "within")
    assert_allclose(res.to_frame(0.1)[["lower", "upper"]], res.conf_int(0.1))
    assert fit(make(), "within", "y ~ 1").to_frame().empty


def nine_terms():
    data = make(20, 12)
    names = [f"z{k}" for k in range(9)]
    data[names] = np.random.default_rng(0).standard_normal((len(data), 9))
    return fit(data, "within", "y ~ " + " + ".join(names)).compare_intervals()


def test_a_wide_comparison_has_a_row_for_each_term():
    comparison = nine_terms()
    rows = [line for line in comparison.to_latex(wide=True).splitlines() if line.startswith("z")]
    assert len(rows) == 9 and len(comparison.to_latex(wide=True).splitlines()) < 45


@needs_pdflatex
def test_a_wide_comparison_fits_a_page(tmp_path):
    log = compiled([nine_terms().to_latex(wide=True, caption="Errors")], tmp_path)
    assert "Overfull" not in log and "too large" not in log


@pytest.mark.parametrize("trend", ["c", "ct"])
def test_the_table_of_unit_roots_holds_each_test(trend):
    data, where = real("grunfeld").drop(index=5), ("firm", "year")
    options = {"data": data, "lags": 1, "rng": 0}
    table = panelcd.unit_root_table(["value", "np.log(invest)"], *where, trend=trend, **options)
    for name, row in table.to_frame().iterrows():
        level = panelcd.cips_test(name, *where, trend=trend, **options)
        change = panelcd.cips_test(f"diff({name})", *where, **options)
        found = row[["statistic", "pvalue", "diff_statistic", "diff_pvalue"]].astype(float)
        assert_allclose(found, [level.statistic, level.pvalue, change.statistic, change.pvalue])
        assert f"{change.statistic:.2f}" in str(table)
    with pytest.raises(PanelDataError, match="In the row 'sales'"):
        panelcd.unit_root_table(["sales"], *where, data=data)


def test_the_table_of_unit_roots_says_where_it_has_no_power():
    data = real("munnell")
    by_aic, given = (
        panelcd.unit_root_table(["np.log(GSP)"], "STATE", "YR", data=data, lags=lags, rng=0)
        for lags in ("aic", 0)
    )
    assert by_aic.differences["np.log(GSP)"].has_little_power and "so little power" in str(by_aic)
    assert not given.differences["np.log(GSP)"].has_little_power
    assert "AIC" in by_aic.to_latex() and "AIC" not in given.to_latex()


def test_a_table_of_timing_tests_shows_the_hit_rate():
    actual, forecast = np.random.default_rng(0).integers(0, 2, (2, 200))
    test = panelcd.categorical_test(actual, forecast, lags=0)
    text = str(panelcd.summary_table({"rule": test}))
    assert test.hit_rate == np.mean(actual == forecast)
    assert "hit rate" in text and "N = 2" not in text


def test_two_event_studies_are_set_apart():
    data = make(30, 6).assign(treated=lambda d: 1.0 * (d.id < 15))
    names = [f"k{year}" for year in range(2002, 2007)]
    data = data.assign(**{name: data.treated * (data.year == int(name[1:])) for name in names})
    res, ax = fit(data, "twoways", "y ~ " + " + ".join(names)), plt.subplots()[1]
    for cov_type in ("clustered", "jackknife"):
        res.intervals(cov_type=cov_type).plot(ax=ax, at=dict(zip(names, range(1, 6), strict=True)))
    first, second = (one.lines[0].get_xydata() for one in ax.containers)
    assert_allclose(np.abs(first - second).max(axis=0).min(), 0)
    assert 0 < np.abs(first - second).max() < 0.5
    assert len(ax.get_legend().get_texts()) == 3  # with the reference period
    plt.close()
