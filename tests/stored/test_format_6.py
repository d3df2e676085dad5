"""What release 0.6.0 stored still opens, whole."""

import pickle
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_equal


@pytest.fixture(scope="module")
def stored():
    return pickle.loads(Path(__file__).with_name("format_6.pickle").read_bytes())


def test_results_keep_their_fields(stored):
    for name, result in stored["results"].items():
        assert_equal(
            {key: result.to_dict()[key] for key in stored["dicts"][name]}, stored["dicts"][name]
        )
        assert "tabular" in result.to_latex()
    pairs = stored["results"]["pairs"]
    assert len(pairs.pairs) == 120 and len(pairs.named) == pairs.n_named > 0


def test_tables_keep_their_figures(stored):
    for name, table in stored["tables"].items():
        frame = table if isinstance(table, pd.DataFrame) else table.to_frame()
        expected = stored["figures"][name].select_dtypes("float")
        assert expected.size and "tabular" in table.to_latex()
        assert_allclose(frame[expected.columns].astype(float), expected)
    assert stored["tables"]["factors"].loadings.to_dict() == stored["loadings"]


def test_concerns_keep_their_parts(stored):
    assert any(one.effect for one, *_ in stored["concerns"])
    for one, *parts in stored["concerns"]:
        assert [one.heading, one.finding, one.effect, one.advice] == parts
