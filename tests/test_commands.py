"""The commands that run on request still work."""

import runpy
from pathlib import Path

import pandas as pd
import pytest
from linearmodels.panel.results import PanelResults

from tests.benchmarks import work
from tests.scorecard.__main__ import write_reports
from tests.scorecard.designs import run_cell


def test_the_quickstart_runs_all_four_tests(capsys):
    runpy.run_path(str(Path(__file__).parents[1] / "docs/examples/quickstart.py"))
    printed = capsys.readouterr().out
    for name in ("Pesaran CD", "Breusch-Pagan LM", "Ng spacings", "Wild-bootstrap LM"):
        assert f"{name} test" in printed


def test_the_refit_loop_gives_our_lm():
    data = work.make_panel(15, 12)
    assert work.refit_loop(data, 2)[0] == pytest.approx(work.fit(data).lm_test().statistic)


@pytest.mark.skipif(not hasattr(PanelResults, "pesaran_cd"), reason="needs a newer linearmodels")
def test_linearmodels_gives_our_cd():
    data = work.make_panel(15, 12, missing=0.1)
    assert work.linearmodels_cd(data) == pytest.approx(work.cd(data, "within"))


def test_the_scorecard_writes_its_tables(tmp_path):
    rows = run_cell("AR(1)", "none", (10, 50), 3) + run_cell("AR(1)", "spatial", (10, 50), 3)
    write_reports(pd.DataFrame(rows), tmp_path)
    usually = pd.read_csv(tmp_path / "scorecard_size.csv")["usually"]
    assert usually.tolist() == ['``cd_test("signflip")``']
