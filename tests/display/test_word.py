"""A Word file has the figures and footnotes of the LaTeX table, as a real table."""

import io
import re

import docx
import pytest

import panelcd
from panelcd import PanelDataError
from tests.display.test_exports import results  # noqa: F401
from tests.panels import fit, make


def written(result, **options):
    buffer = io.BytesIO()
    result.to_docx(buffer, **options)
    return docx.Document(buffer)


def texts(document):
    cells = [cell.text for table in document.tables for row in table.rows for cell in row.cells]
    return [*cells, *(paragraph.text for paragraph in document.paragraphs)]


def figures(text):
    return sorted(re.findall(r"\d+\.\d+", text))


def test_it_has_the_figures_of_the_latex_table(results):  # noqa: F811
    for name, result in results.items():
        latex = result.to_latex().replace(r"{\arraystretch}{1.2}", "")
        assert figures(" ".join(texts(written(result)))) == figures(latex), name


def test_the_options_and_the_users_text(tmp_path):
    table = fit(make(12, 8), "within").compare_estimators(["within", "pooled"], reps=19, rng=0)
    label = "<b>R&D</b> $m \u0394\uc11c\x00"
    table.to_docx(tmp_path / "t.docx", digits=2, labels={"x1": label}, caption="Table <1>")
    document = docx.Document(tmp_path / "t.docx")
    rows = [[cell.text for cell in row.cells] for row in document.tables[0].rows]
    coef = table.to_frame()["coef"].iloc[0]
    assert rows[1][0] == label.replace("\x00", " ") and rows[1][1].rstrip("*") == f"{coef:.2f}"
    assert document.paragraphs[0].text == "Table <1>" and rows[0][1] == "(1)a"
    assert any(paragraph.text.startswith("(a) ") for paragraph in document.paragraphs)
    bare = written(table, notes=False)
    assert bare.tables[0].cell(0, 1).text == "(1)" and len(bare.paragraphs) == 1


def test_it_has_a_papers_rules_and_aligned_figures():
    (table,) = written(fit(make()).intervals()).tables
    sides = [re.findall(r"<w:(top|bottom|left|right) ", row.cells[0]._tc.xml) for row in table.rows]
    assert sides == [["top", "bottom"], [], [], ["bottom"]]
    stops = {
        row.cells[1].paragraphs[0].paragraph_format.tab_stops[0].position for row in table.rows[1:]
    }
    assert len(stops) == 1


def test_a_table_too_wide_for_word_is_refused():
    with pytest.raises(PanelDataError, match="at most 63 columns"):
        written(fit(make(70, 10)).corr())


def test_whatever_has_latex_has_word():
    kinds = [getattr(panelcd, name) for name in panelcd.__all__]
    res = fit(make())
    for one in (*kinds, res.t_test("x1 = 0")):
        assert hasattr(one, "to_docx") == hasattr(one, "to_latex")
    assert "x1" in written(res.t_test("x1 = 0")).tables[0].cell(1, 0).text
