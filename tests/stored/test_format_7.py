"""What release 0.7.0 stored still opens, whole."""

import pickle
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_equal


@pytest.fixture(scope="module")
def stored():
    return pickle.loads(Path(__file__).with_name("format_7.pickle").read_bytes())


def test_results_keep_their_fields(stored):
    for name, result in stored["results"].items():
        expected = stored["dicts"][name]
        assert_equal({key: result.to_dict()[key] for key in expected}, expected)
        assert "tabular" in result.to_latex()
    assert list(stored["results"]["synchrony"].categories) == stored["categories"]


def test_a_robust_result_is_kept_if_it_was_computed(stored):
    robust = stored["results"]["with robust"].robust
    assert (robust.name, robust.statistic, robust.pvalue) == stored["robust"]
    assert 'spacings_test(null="simulated", rng=0)' in str(stored["results"]["without robust"])


def test_tables_keep_their_figures(stored):
    for name, table in stored["tables"].items():
        frame = table if isinstance(table, pd.DataFrame) else table.to_frame()
        expected = stored["figures"][name].select_dtypes("float")
        assert expected.size and "tabular" in table.to_latex()
        assert_allclose(frame[expected.columns].astype(float), expected)
