"""What release 425973c stored still opens, whole."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import panelcd
from tests.panels import simulated


@pytest.fixture(scope="module")
def stored():
    return pickle.loads(Path(__file__).with_name("format_1.pickle").read_bytes())


def assert_split_is_corrected(result, stored):
    """Earlier releases divided the second split's variance by a further 1 - q/h."""
    again = result.split()
    h = again.n_large
    scale = (h * 3 * 2 / (2 * 3)) ** 0.5
    np.testing.assert_allclose(again.statistic, ((stored / scale + 1) * (1 - 2 / h) - 1) * scale)


def test_results_keep_their_fields_and_methods(stored):
    for name, result in stored["results"].items():
        assert result.to_dict() == stored["dicts"][name]
        assert result.name in str(result) and result.name in result.to_latex()
        assert pickle.loads(pickle.dumps(result)) == result
    spacings = stored["results"]["spacings"]
    assert_split_is_corrected(spacings, stored["second split"])
    assert len(spacings.pairs) == 66
    assert stored["results"]["bootstrap"].plot().axes[0].has_data()
    assert f"{stored['exponent'].alpha:.4f}" in str(stored["exponent"])


def test_a_report_keeps_its_fields_and_methods(stored):
    report = stored["report"]
    assert isinstance(report, panelcd.Diagnosis)
    for name, value in stored["report fields"].items():
        assert getattr(report, name) is value or getattr(report, name) == value
    assert all(call in str(report) for call in report.table.index)
    assert report.to_frame().query("recommended").index.tolist() == ['cd_test("signflip")']
    assert "Sign-flip CD test" in report.to_latex()


def test_dicts_keep_their_keys_and_need_no_package(stored):
    res = simulated(12, 20, ar=0.6, loadings=(0, 1))
    for name, result in (("cd", res.cd_test()), ("bootstrap", res.bootstrap_lm(99, rng=0))):
        found, old = result.to_dict(), stored["dicts"][name]
        assert found.keys() == old.keys()
        assert (found["statistic"], found["pvalue"]) == pytest.approx(
            (old["statistic"], old["pvalue"])
        )
        assert json.loads(json.dumps(found)) == found
        assert b"panelcd" not in pickle.dumps(found)
