import csv
import itertools
import pickle
import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import panelcd
from panelcd import PanelDataError, PanelRegression, simulation
from tests.panels import fit, make, real


def every_result():
    data = simulation.error_panel(50, 30, ar=0.7, loadings=(0, 2), missing=0.02, rng=0)
    data = data.assign(entity="=A&B_" + data.entity.astype(str), small=1e9 * data.x)
    res = PanelRegression.from_formula("y ~ small", data, "entity", "time").fit(
        "within", cov_type="driscoll_kraay"
    )
    dynamic = PanelRegression.from_formula("y ~ lag(y) + x", data, "entity", "time").fit("within")
    few = data[data.entity.isin(data.entity.unique()[:11])]
    options = {"reps": 99, "rng": 0}
    cips = panelcd.cips_test("y", "entity", "time", data=data, lags=1, **options)
    return {
        "fit": res,
        "intervals": res.intervals(),
        "comparison": res.compare_intervals(),
        "cd": res.cd_test(),
        "weighted": res.cd_test("weighted"),
        "lm": res.lm_test(),
        "bootstrap": res.bootstrap_lm(**options),
        "spacings": res.spacings_test(),
        "dependence": res.dependence_test(**options),
        "neighbours": res.neighbor_test(
            groups={u: j % 3 for j, u in enumerate(res.entities)}, **options
        ),
        "slopes": res.slope_test(**options),
        "cips": cips,
        "summary": panelcd.summary_table(
            {"=A&B_": res.cd_test("weighted_plus"), "LM": res.lm_test()}
        ),
        "exponent": res.exponent(tuning=0.1, **options),
        "diagnosis": res.diagnose(**options),
        "table": panelcd.dependence_table(["y", "x"], "entity", "time", data=data, **options),
        "categorical": panelcd.categorical_test(data.y > 0, data.x > 0, method="static"),
        "serial": res.serial_test(),
        "long run": dynamic.long_run(),
        "groups": res.cd_table({name: name[-1] < "5" for name in res.entities}),
        "pairs": panelcd.categorical_pairs(few.assign(up=few.y > 1), "up", "entity", "time"),
        "with CIPS": panelcd.summary_table([res.cd_test(), cips]),
    }


@pytest.fixture(scope="module")
def results():
    return every_result()


def test_latex_is_fit_for_a_paper(results):
    for name, result in results.items():
        latex = result.to_latex()
        assert not re.search(r"\\_test|\(\)|\w=[\w\"']|\de-\d|Use |Pass ", latex), name
        assert not re.search(r"\bours|no valid test|& allows for", latex), name
    assert "spectral" not in results["fit"].to_latex()
    assert r"${<}0.001$" in results["cd"].to_latex()
    assert r"${\leq}0.010$" in results["dependence"].to_latex()
    assert r"\chi^2(1225)" in results["lm"].to_latex()
    assert "Serial correlation: an autocorrelation" in results["cd"].to_latex()
    assert "Wild-bootstrap LM test" in results["diagnosis"].to_latex()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_latex_compiles_without_packages_and_fits_the_page(results, tmp_path):
    words = {"labels": {"small": r"R&D, $\log x_t$ ($)"}, "caption": "50% more", "label": "t:a_b"}
    exports = (one.to_latex(**how) for one in results.values() for how in ({}, words))
    body = "\n\\clearpage\n".join(exports)
    (tmp_path / "all.tex").write_text(
        f"\\documentclass{{article}}\\begin{{document}}\n{body}\n\\end{{document}}"
    )
    run = subprocess.run(
        ["pdflatex", "-halt-on-error", "all.tex"], cwd=tmp_path, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stdout
    assert "Overfull" not in run.stdout


def test_csv_numbers_read_back_and_labels_stay_text(results):
    tables = {
        name: list(csv.reader(one.summary().as_csv().splitlines()))
        for name, one in results.items()
        if not isinstance(one, pd.DataFrame)
    }
    for rows in tables.values():
        for cell in (cell for row in rows for cell in row if cell.startswith(("=", "+", "-", "@"))):
            assert float(cell) < 0
    cells = [cell for row in tables["lm"] for cell in row]
    facts = dict(itertools.pairwise(cells))
    assert (float(facts["Statistic:"]), float(facts["P-value:"])) == tuple(results["lm"])
    assert (facts["Pairs:"], facts["Distribution:"]) == ("1225", "chi2(1225)")
    slope = next(row for row in tables["fit"] if row[0] == "small")
    assert float(slope[1]) == results["fit"].params["small"]
    assert any(row[0].startswith("'=A&B_") for row in tables["summary"])


def test_every_export_takes_the_same_options(results, monkeypatch):
    monkeypatch.setitem(sys.modules, "jinja2", None)
    for name, result in results.items():
        latex = result.to_latex(digits=5, caption="R&D", label="tab:x_1", notes=False)
        assert latex.startswith("\\begin{table}[htbp]\n\\caption{R\\&D}\n\\label{tab:x_1}\n"), name
        assert latex.endswith(r"\end{table}")
        assert {len(found) for found in re.findall(r"\.(\d\d+)\$", latex)} == {5}, name
        assert not re.search(r"\$\^\{[a-z]|noindent (\([a-z]\)|\{\[\}\d)", latex), name
        assert "{table}" not in result.to_latex()
    for wrong in ({"digits": -1}, {"labels": ["x"]}, {"notes": "Source"}, {"label": "a}"}):
        with pytest.raises(PanelDataError, match=next(iter(wrong))):
            results["cd"].to_latex(**wrong)


def test_labels_reach_rows_titles_headings_and_notes(results):
    for name in ("fit", "intervals", "comparison", "diagnosis"):
        latex = results[name].to_latex(labels={"small": r"R&D, $\log x_t$", "coef": "Estimate"})
        assert r"R\&D, $\log x_t$" in latex
        assert not re.search(r"(^|[`{])small|coef &", latex, re.MULTILINE), name
    assert "\nPrice & $" in results["long run"].to_latex(labels={"x": "Price"})
    assert "summed for Price: Price;" in results["long run"].to_latex(labels={"x": "Price"})
    assert "& Share " in results["pairs"].to_latex(labels={"canonical_corr": "Share"})


@pytest.mark.parametrize(
    ("scale", "pattern"), [(1, r"\d\.\d{4}"), (100, r"\d\.\d{6}"), (1e9, r"\d\.\d\d\{.times\}10.*")]
)
def test_one_format_serves_a_tables_estimates(scale, pattern):
    data = real("Produc").assign(unemp=lambda d: d.unemp * scale)
    model = PanelRegression.from_formula(
        "np.log(gsp) ~ np.log(pcap) + unemp", data, "state", "year"
    )
    latex = model.fit("within").intervals(cov_type="clustered").to_latex()
    rows = [line.split(" & ") for line in latex.splitlines() if line.startswith(("np.", "unemp"))]
    entries = [row[j].strip("$-\\ ") for row in rows for j in (1, 2, 5, 6, 7)]
    assert len(entries) == 10
    assert all(re.fullmatch(pattern, entry) for entry in entries), entries


def test_frames_stay_frames(results):
    for name in ("long run", "groups", "pairs"):
        frame = results[name]
        plain = pd.DataFrame(frame)
        assert frame.to_latex(float_format="%.1f") == plain.to_latex(
            float_format="%.1f", escape=True
        )
        assert pickle.loads(pickle.dumps(frame)).to_latex() == frame.to_latex()
        assert frame.head(1).to_latex(notes=False).count(r"\\") == 3  # title, headings, one row
    assert results["pairs"].to_latex().count(r"\begin{tabular}") == 2  # 55 rows need two pages
    speed = results["long run"]["speed"].iloc[0]
    assert f"Speed of adjustment: ${speed:.4f}$" in results["long run"].to_latex()


def test_a_table_names_its_tests_and_their_settings(results):
    assert "dep. test p" in str(results["table"])
    text = " ".join(str(results["with CIPS"]).split())
    five = results["with CIPS"]._tests[1].critical_values["5%"]
    assert "CIPS unit-root test: 1 lag; constant, no trend; critical values" in text
    assert f"{five:.3f} (5%)" in text


def test_a_summary_has_words_for_everything(results):
    res = results["fit"]
    balanced = panelcd.from_residuals(np.random.default_rng(0).standard_normal((30, 12)))
    exponent = res.exponent(tuning=0.1, reps=0)
    defactored = balanced.cd_test("defactored", n_factors=2)
    for result in (*results.values(), res.summary(), exponent, defactored):
        assert "None" not in str(result)
    assert "not computed" in str(exponent)
    assert "2 common factors are removed" in str(defactored)
    assert re.search(r"Observations: .* Lags: +0", str(results["categorical"]), re.DOTALL)


def test_a_narrow_interval_keeps_its_digits():
    res = fit(make().assign(x1=lambda d: d.x1 * 1e5), "within")
    assert f"{res.conf_int().loc['x1', 0]:.7f}" in res.conf_int().to_latex()


def test_joined_long_runs_keep_each_speed(monkeypatch):
    runs = {seed: fit(make(seed=seed), "within", "y ~ lag(y) + x1").long_run() for seed in (0, 1)}
    both = pd.concat(runs)
    assert all(f"{speed:.3f}" in both.to_latex(digits=3) for speed in both["speed"])
    with pd.option_context("display.width", 80):
        assert {"pvalues", "lower", "upper"} <= set(str(runs[0]).splitlines()[0].split())


def test_missing_text_is_blank_and_html_can_be_turned_off():
    table = fit(make()).corr().iloc[:2, :2].assign(remark=["outlier", None])
    assert "nan" not in table.to_latex().lower()
    with pd.option_context("display.notebook_repr_html", False):
        assert table._repr_html_() is None
