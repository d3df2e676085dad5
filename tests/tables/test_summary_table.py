import pickle
from pathlib import Path

import pytest

from panelcd import PanelDataError, summary_table
from tests.panels import simulated


@pytest.fixture(scope="module")
def tests():
    res = simulated(30, 40, ar=0.6, loadings=(0, 2))
    return [res.cd_test(), res.lm_test(), res.spacings_test(), res.bootstrap_lm(99, rng=0)]


def test_one_row_a_test(tests):
    frame = summary_table(tests).to_frame()
    assert list(frame.index) == [test.name for test in tests]
    assert list(zip(frame["statistic"], frame["pvalue"], strict=True)) == list(map(tuple, tests))
    assert frame["df"].iloc[1] == 435


def test_each_row_has_both_pvalues_and_each_cause_is_one_short_footnote(tests):
    table = summary_table(tests)
    for text in (str(table), table._repr_html_(), table.to_latex()):
        assert " ".join(text.split()).count("(a) serial correlation") == 1
        assert all(test.name in text for test in tests)
    lines, words = str(table).splitlines(), " ".join(str(table).split())
    for line, test in zip(lines[3:7], tests, strict=True):
        *_, pvalue, number = line.split()
        assert float(pvalue.lstrip("<=")) == pytest.approx(test.robust.pvalue, abs=1e-3)
        assert f"{number} {test.robust.name}" in words
    assert list(table.to_frame()["robust_pvalue"]) == [test.robust.pvalue for test in tests]
    assert "<=0.010 (a)" in str(table) and table.to_latex().count("$^{a") == 4
    assert tests[1].robust.name in table.to_latex(notes=False)
    assert max(map(len, lines)) <= 78 and len(lines[9:]) <= 5


def test_a_dict_names_the_rows_and_unequal_sizes_get_columns(tests):
    clean = simulated(12, 50).cd_test()
    table = summary_table({"a_b": tests[0], ("x", 1): clean})
    assert list(table.to_frame().index) == ["a_b", ("x", 1)]
    assert str(table).splitlines()[4].split()[-4:] == [*[f"{clean.pvalue:.3f}"] * 2, "12", "50"]
    assert r"a\_b" in table.to_latex()
    assert "N = 12, T = 50." in str(summary_table(clean)) and "(a)" not in str(summary_table(clean))


def test_results_of_the_first_stored_format_have_their_footnotes():
    sample = Path(__file__).parents[1] / "stored/format_1.pickle"
    results = pickle.loads(sample.read_bytes())["results"]
    assert results["cd"].concerns[0] in " ".join(str(summary_table(results)).split())


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([], "empty"),
        ([(1.0, 0.5)], "given tuple"),
        ([simulated(5, 9).cd_test], "given the method cd_test"),
        (simulated(5, 9), "given PanelRegressionResults"),
    ],
)
def test_anything_else_is_refused(given, message):
    with pytest.raises(PanelDataError, match=message):
        summary_table(given)


def test_a_test_without_a_substitute_is_said_to_have_none():
    table = summary_table([simulated(4, 6, "twoways").cd_test()])
    assert "- [1]" in str(table) and "[1] no test holds" in str(table)
    assert table.to_frame()["robust_pvalue"].isna().all()
