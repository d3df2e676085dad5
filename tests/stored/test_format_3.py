"""What release 70c156e stored still opens, whole."""

import pickle
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import panelcd
from tests.stored.test_format_1 import assert_split_is_corrected
from tests.stored.test_format_2 import assert_keeps

SAMPLE = Path(__file__).with_name("format_3.pickle")


@pytest.fixture(scope="module")
def stored():
    return pickle.loads(SAMPLE.read_bytes())


def assert_has_columns(found, old):
    pd.testing.assert_frame_equal(
        found[old.columns], old, check_dtype=False, check_index_type=False, check_column_type=False
    )


def test_results_keep_their_fields_and_words(stored):
    for name, result in stored["results"].items():
        assert stored["dicts"][name].items() <= result.to_dict().items()
        assert result.name in str(result) and result.name in result.to_latex()
        assert pickle.loads(pickle.dumps(result)) == result
    assert_split_is_corrected(stored["results"]["spacings"], stored["second split"])
    assert f"{stored['exponent'].alpha:.4f}" in str(stored["exponent"])
    assert_has_columns(stored["table"].to_frame(), stored["table frame"])


def test_intervals_keep_their_fields_and_methods(stored):
    for name, found in stored["intervals"].items():
        assert_has_columns(found.to_frame(), stored["interval frames"][name])
        fields = (found.alpha, found.reported_errors, list(found.notes), list(found.widening))
        assert fields == stored["interval fields"][name]
        error = f"{found.to_frame().loc['x', 'std_err']:.4f}"
        assert error in str(found) and error in found.to_latex()
        assert found.plot().axes[0].has_data()
    assert stored["intervals"]["short"].concerns[0].cause is panelcd.Cause.FEW_PERIODS


def test_a_report_keeps_its_intervals(stored):
    report = stored["report"]
    assert_keeps(report, stored["report fields"])
    assert_has_columns(report.intervals.to_frame(), stored["report frame"])
    assert 0 < report.factors.chance_share < report.factors.share
    assert f"{stored['report frame']['std_err'].iloc[0]:.4f}" in str(report)


def test_concerns_keep_their_text_and_meaning(stored):
    for concerns in (stored["concerns"], pickle.loads(pickle.dumps(stored["concerns"]))):
        assert concerns == stored["concern texts"]
        assert {type(concern) for concern in concerns} == {panelcd.Concern}
        assert [concern.cause.name for concern in concerns] == [*stored["members"][panelcd.Cause]]
    for kind, members in stored["members"].items():
        assert all(member is kind[name] and member.name == name for name, member in members.items())


@pytest.mark.scorecard
def test_a_sample_opens_before_the_package_is_imported():
    code = f"import pickle; print(len(pickle.load(open({str(SAMPLE)!r}, 'rb'))['results']))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "11"
