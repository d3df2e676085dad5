"""What release 33e1501 stored still opens, whole."""

import pickle
from pathlib import Path

import numpy as np
import pytest

from tests.stored.test_format_2 import assert_keeps
from tests.stored.test_format_3 import assert_has_columns


@pytest.fixture(scope="module")
def stored():
    return pickle.loads(Path(__file__).with_name("format_4.pickle").read_bytes())


def test_results_keep_their_fields_and_words(stored):
    for name, result in stored["results"].items():
        assert stored["dicts"][name].items() <= result.to_dict().items()
        assert result.name in str(result) and result.name in result.to_latex()
    pairs = stored["results"]["spacings"].pairs
    assert_has_columns(pairs.astype({"group": object}), stored["pairs"].astype({"group": object}))
    assert pairs["pvalue_adjusted"].notna().all()
    assert stored["results"]["spacings"].plot().axes[0].has_data()


def test_intervals_keep_their_covariance(stored):
    for name, found in stored["intervals"].items():
        assert stored["interval dicts"][name].items() <= found.to_dict().items()
        np.testing.assert_allclose(found.cov_params(), stored["covariances"][name])
        assert found.wald_test("x, z").pvalue == pytest.approx(stored["joint tests"][name])
        assert f"{found.bse['x']:.4f}" in str(found) and "tabular" in found.to_latex()


def test_tables_keep_their_figures(stored):
    for name, table in stored["tables"].items():
        assert_has_columns(table.to_frame(), stored["frames"][name])
        assert "tabular" in table.to_latex() and "=====" in str(table)
    assert stored["tables"]["comparison"].plot().axes[0].has_data()
    assert "Terms summed for x" in repr(stored["long run"])


def test_a_report_and_the_concerns_keep_their_meaning(stored):
    assert_keeps(stored["report"], stored["report fields"])
    assert "Dependence" in str(stored["report"])
    assert stored["concerns"] == stored["concern texts"]
    for kind, members in stored["members"].items():
        assert all(member is kind[name] and member.name == name for name, member in members.items())
