"""The commands that run on request still work."""

import json
import runpy
from pathlib import Path

import pandas as pd
import pytest
from linearmodels.panel.results import PanelResults

from panelcd import PanelResiduals
from tests.benchmarks import finance, work
from tests.scorecard import __main__ as scorecard
from tests.scorecard import cells


def test_the_quickstart_runs_the_four_tests_and_then_the_report(capsys):
    runpy.run_path(str(Path(__file__).parents[1] / "docs/examples/quickstart.py"))
    printed = capsys.readouterr().out
    parts = ("Pesaran CD", "Breusch-Pagan", "Ng spacings", "Wild-bootstrap", "dependence_test()  ")
    places = [printed.index(part) for part in parts]
    assert places == sorted(places)


@pytest.mark.scorecard
def test_what_the_notebook_says_is_what_it_finds():
    notebook = json.loads(
        (Path(__file__).parents[1] / "docs/examples/state_output.ipynb").read_text()
    )
    found = {}
    for cell in notebook["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), found)
    fits, slopes = found["fits"], found["slopes"]
    assert found["unit_roots"].to_frame()["pvalue"].min() > 0.05
    assert found["report"].trusted and found["report"].recommended.pvalue < 0.01
    twoways, cce, ccep = found["table"].to_frame()["pvalue"]
    assert twoways < 0.025 < ccep < 0.1 < cce
    assert not any(fit.dependence_test(rng=0).concerns for fit in fits.values())
    assert slopes.pvalue > 0.05 > slopes.normal_pvalue
    assert (
        fits["twoways"].intervals(cov_type="classical").pvalues["P_CAP"]
        < 0.05
        < found["cointegration"].pvalue
    )
    row = fits["ccep"].intervals().to_frame().loc["P_CAP"]
    sentence = (
        f"{row['coef']:.2f}, with a 95% interval from {row['lower']:.2f} to {row['upper']:.2f}"
    )
    assert sentence in "".join(notebook["cells"][-1]["source"])


def test_the_refit_loop_gives_our_lm():
    data = work.make_panel(15, 12)
    assert work.refit_loop(data, 2)[0] == pytest.approx(work.fit(data).lm_test().statistic)


@pytest.mark.skipif(not hasattr(PanelResults, "pesaran_cd"), reason="needs a newer linearmodels")
def test_linearmodels_gives_our_cd():
    data = work.make_panel(15, 12, missing=0.1)
    assert work.linearmodels_cd(data) == pytest.approx(work.cd(data, "within"))


@pytest.mark.scorecard
@pytest.mark.parametrize("study", cells.DRAWS)
def test_the_scorecard_writes_its_tables(study, tmp_path, monkeypatch):
    some = dict(list(cells.cells(study).items())[: 5 if study == "power" else 2])
    monkeypatch.setattr(scorecard, "cells", lambda study: some)
    folders = ["--output", str(tmp_path), "--progress", str(tmp_path / "cells")]
    scorecard.main(["--only", study, "--draws", "2", "--jobs", "1", *folders])
    written = list(tmp_path.glob("*.csv"))
    assert written
    for path in written:
        published = Path(__file__).parents[1] / "docs/results" / path.name
        assert list(pd.read_csv(path)) == list(pd.read_csv(published))


def test_the_finance_benchmark_names_every_public_call():
    timed = " ".join(finance.calls())
    methods = [n for n, one in vars(PanelResiduals).items() if callable(one) and n[0] != "_"]
    # These refuse that panel: no period has all of its units, and most pairs share few periods.
    assert {name for name in methods if f".{name}(" not in timed} == {"rank_test", "exponent"}
