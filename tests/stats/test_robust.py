"""Where a published test has a concern, `robust` is the test of the same question that holds."""

import copy
import json
import pickle
from unittest import mock

import numpy as np
import pytest

import panelcd
from panelcd import simulation
from panelcd.stats import costs, dependence
from tests.panels import simulated

LINE = {unit: [unit + 1] for unit in range(1, 20)}


@pytest.fixture(scope="module")
def res():
    return simulated(20, 25, ar=0.6)


@pytest.mark.parametrize(
    ("asked", "holds"),
    [
        ("cd_test()", "cd_test('serial')"),
        ("cd_test(alternative='less')", "cd_test('serial', alternative='less')"),
        ("cd_test(units=range(1, 15))", "cd_test('serial', units=range(1, 15))"),
        ("rank_test('friedman')", "cd_test('serial')"),
        ("lm_test()", "dependence_test(rng=0)"),
        ("rank_test()", "dependence_test(rng=0)"),
        ("bootstrap_lm(39)", "dependence_test(rng=0)"),
        ("lm_test(units=range(1, 15))", "cd_test('signflip', units=range(1, 15), rng=0)"),
        ("spacings_test(3, trim=0.2)", "spacings_test(3, trim=0.2, null='simulated', rng=0)"),
        ("spacings_test().small", "spacings_test(null='simulated', rng=0).small"),
        ("cd_test(order=2)", "neighbor_test(order=2, alternative='two-sided', rng=0)"),
        ("cd_test(weights=LINE, alternative='greater')", "neighbor_test(LINE, rng=0)"),
        ("cd_test('defactored', n_factors=1)", "defactor(1).dependence_test(rng=0)"),
    ],
)
def test_it_equals_the_call_that_holds(res, asked, holds):
    published, expected = eval(f"res.{asked}"), eval(f"res.{holds}")
    assert published.concerns and not published.robust.concerns
    assert published.robust == expected
    assert published.robust.n_entities == published.n_entities
    for text in (str(published), published._repr_html_(), published.to_latex()):
        assert published.name in text and expected.name in text


@pytest.mark.parametrize(
    "selection",
    [
        {"order": 1, "units": range(1, 15)},
        {"between": (range(1, 9), range(12, 21))},
        {"min_overlap": 13},
    ],
)
def test_it_has_the_same_units_and_pairs(selection):
    published = simulated(20, 25, ar=0.6, missing=0.25).lm_test(**selection)
    assert published.n_pairs < 190
    assert (published.robust.n_entities, published.robust.n_pairs) == (
        published.n_entities,
        published.n_pairs,
    )


def test_a_result_without_a_concern_is_its_own_and_too_few_draws_get_more():
    res = simulated(12, 80)
    assert (cd := res.cd_test()).robust is cd and "robust" not in str(cd)
    assert res.bootstrap_lm(9, rng=1).robust == res.bootstrap_lm(rng=0)


def test_where_no_test_holds_it_is_none_and_the_summary_says_so():
    published = simulated(4, 6, "twoways").cd_test()
    assert published.robust is None and published.to_dict()["robust"] is None
    assert "No test of this question holds" in str(published) and "Use " not in str(published)


def test_the_serial_test_takes_errors_that_allow_for_shared_shocks():
    res = simulated(40, 30, "within", loadings=(0, 2))
    assert res.serial_test().robust == res.serial_test(cov_type="dka")
    assert "DKA errors" in str(res.serial_test())


@pytest.mark.parametrize(("n_rows", "cut"), [(300, 0.0), (80, 2.2)])
def test_a_named_categorical_test_has_the_dynamic_one(n_rows, cut):
    y, x = simulation.parts.arma(np.random.default_rng(0).standard_normal((2, n_rows)), 0.9) > cut
    expected = panelcd.categorical_test(y, x)
    assert panelcd.categorical_test(y, x, method="static").robust == expected
    assert panelcd.pt_test(y, x).robust == panelcd.binary_regression_test(y, x).robust == expected


def test_it_is_run_when_first_asked_for_and_once_for_a_fit():
    res = simulated(20, 25, "twoways", ar=0.6)
    with mock.patch.object(dependence, "with_draws", wraps=dependence.with_draws) as runs:
        tests = [res.cd_test(), res.lm_test(), res.bootstrap_lm(39)]
        repr(tests), [test.to_dict() for test in tests], pickle.dumps(tests)
        assert runs.call_count == 0
        assert all("Dependence test" in str(test) for test in tests)
        assert runs.call_count == 1 and tests[0].robust is tests[1].robust


def test_a_summary_names_a_long_call_and_does_not_make_it(monkeypatch):
    published = simulated(20, 25, ar=0.6).lm_test()
    monkeypatch.setattr(costs, "_PER_CELL_SIMULATED", 1.0)
    for shown in (published, panelcd.summary_table([published])):
        assert "dependence_test(rng=0)" in str(shown) and "Dependence test" not in str(shown)
    assert published.robust.name == "Dependence test" and "Dependence test" in str(published)


def test_a_stored_result_holds_it_if_it_was_computed_and_never_the_residuals():
    published = simulated(300, 40, ar=0.6).cd_test()
    before, kept = pickle.dumps(published), copy.deepcopy(published)
    assert published.robust is kept.robust is not None
    after = pickle.dumps(published)
    assert len(before) < len(after) < 5000
    assert pickle.loads(after).robust == published.robust
    assert str(pickle.loads(after)) == str(published)
    assert pickle.loads(before) == published and pickle.loads(before).robust is None
    assert 'Call cd_test("serial")' in str(pickle.loads(before))
    assert json.loads(json.dumps(published.to_dict()))["robust"] == published.robust.to_dict()
