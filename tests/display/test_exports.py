import csv
import itertools
import re
import shutil
import subprocess

import pytest

import panelcd
from panelcd import PanelRegression, simulation


def every_result():
    data = simulation.error_panel(50, 30, ar=0.7, loadings=(0, 2), missing=0.02, rng=0)
    data = data.assign(entity="=A&B_" + data.entity.astype(str), small=1e9 * data.x)
    res = PanelRegression.from_formula("y ~ small", data, "entity", "time").fit(
        "within", cov_type="driscoll_kraay"
    )
    options = {"reps": 99, "rng": 0}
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
        "neighbours": res.neighbor_test(order=1, **options),
        "slopes": res.slope_test(**options),
        "cips": panelcd.cips_test("y", "entity", "time", data=data, **options),
        "summary": panelcd.summary_table(
            {"=A&B_": res.cd_test("weighted_plus"), "LM": res.lm_test()}
        ),
        "exponent": res.exponent(**options),
        "diagnosis": res.diagnose(**options),
        "table": panelcd.dependence_table(["y", "x"], "entity", "time", data=data, **options),
        "categorical": panelcd.categorical_test(data.y > 0, data.x > 0, method="static"),
    }


@pytest.fixture(scope="module")
def results():
    return every_result()


def test_latex_is_fit_for_a_paper(results):
    for name, result in results.items():
        latex = result.to_latex()
        assert not re.search(r"\\_test|\(\)|\w=[\w\"']|\de-\d|Use |Pass ", latex), name
    assert r"${<}0.001$" in results["cd"].to_latex()
    assert r"${\leq}0.010$" in results["dependence"].to_latex()
    assert r"\chi^2(1225)" in results["lm"].to_latex()
    assert "Serial correlation: an autocorrelation" in results["cd"].to_latex()
    assert "Wild-bootstrap LM test" in results["diagnosis"].to_latex()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_latex_compiles_without_packages_and_fits_the_page(results, tmp_path):
    body = "\n\\clearpage\n".join(result.to_latex() for result in results.values())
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
        name: list(csv.reader(r.summary().as_csv().splitlines())) for name, r in results.items()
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
