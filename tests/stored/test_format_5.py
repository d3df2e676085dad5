"""What release 0.5.0 stored still opens, whole."""

import pickle
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose


@pytest.fixture(scope="module")
def stored():
    return pickle.loads(Path(__file__).with_name("format_5.pickle").read_bytes())


def test_results_keep_their_fields(stored):
    for name, result in stored["results"].items():
        assert stored["dicts"][name].items() <= result.to_dict().items()
        assert result.name in result.to_latex()
    assert len(stored["results"]["spacings"].pairs) == 66


def test_tables_keep_their_figures(stored):
    for name, table in stored["tables"].items():
        frame = table if isinstance(table, pd.DataFrame) else table.to_frame()
        expected = stored["figures"][name].select_dtypes("float")
        assert_allclose(frame[expected.columns].astype(float), expected)
        assert "tabular" in table.to_latex()
    view = stored["tables"]["intervals"].to_maketables()
    assert view.__maketables_stat__("r2_within") == stored["r2"]
