"""A formula means what it means in statsmodels, or is refused."""

import io
import pickle
import warnings

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from panelcd import PanelDataError
from tests.panels import fit, make

FACTORS = (
    "x1", "x2", "gappy", "size", "post", "high", "kind", "C(size)", "C(kind, Sum)",
    "C(kind, Treatment('b'))", "I(x1 > 0)", "Q('post')", "center(x1)", "standardize(x2)",
    "bs(x1, df=4)", "cr(x2, df=3)", "np.exp(center(x2) / 3)", "I(x1 - x1.mean())",
    "I((x1 > 0) | high)", "pd.qcut(x2, 3, labels=False)",
)  # fmt: skip
NAMES = patsy.EvalEnvironment([{"pd": pd}])


def table(seed=0):
    data, rng = make(20, 30, seed=seed), np.random.default_rng(seed)
    return data.assign(
        post=data.year > 2020,
        high=rng.random(600) < 0.5,
        size=rng.integers(0, 4, 600),
        kind=rng.choice(list("abc"), 600),
        gappy=np.where(rng.random(600) < 0.05, np.nan, rng.standard_normal(600)),
    )


def random_formula(rng):
    terms = [
        str(rng.choice([":", "*", "/"])).join(
            rng.choice(FACTORS, rng.integers(1, 3), replace=False)
        )
        for _ in range(rng.integers(1, 4))
    ]
    return f"{rng.choice(['y', 'center(y)'])} ~ {rng.choice(['', '0 + '])}{' + '.join(terms)}"


@pytest.mark.parametrize("seed", range(80))
def test_generated_formulas_give_the_fit_of_statsmodels(seed):
    rng, data = np.random.default_rng(seed), table(seed)
    formula, subset = random_formula(rng), data.year > 2008 if seed % 2 else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # some are rank deficient
        expected = smf.ols(formula, data, subset=subset).fit()
    res = pickle.loads(pickle.dumps(fit(data, "pooled", formula, subset=subset, eval_env=NAMES)))
    assert_allclose(res.resid, expected.resid, atol=1e-7)
    assert (len(res.params), res.df_resid) == (len(expected.params), expected.df_resid)
    known = res.params.dropna()
    theirs = expected.params.rename(
        lambda name: name if name in known else name.replace("[T.True]", "")
    )
    # Without an intercept a boolean stays one column, and a category takes the constant's place.
    shared = known.index.intersection(theirs.index)
    assert "0 + " in formula or len(shared) == len(known)
    assert_allclose(known[shared], theirs[shared], atol=1e-6)


@pytest.mark.parametrize("dtype", [bool, "boolean", object])
def test_booleans_keep_their_plain_names_where_the_model_is_the_same(dtype):
    data = table().astype({"post": dtype})
    if dtype is not bool:
        data.loc[0, "post"] = None
    assert list(fit(data, "pooled", "y ~ x1 * post").params.index) == [
        "Intercept",
        "x1",
        "post",
        "x1:post",
    ]
    res = fit(data, "pooled", "y ~ x1:post")
    assert list(res.params.index) == ["Intercept", "x1:post[False]", "x1:post[True]"]
    assert_allclose(res.predict(data[25:28]), res.fittedvalues.loc[25:27])


def test_transforms_learn_from_the_subset_and_survive_a_pickle():
    data = table()
    data.loc[data.year == 2001, "x2"] = np.nan
    keep = data.year > 2010
    res = fit(
        data,
        "pooled",
        "y ~ standardize(lag(x1)) + center(x2) + C(kind, Treatment('b'))",
        subset=keep,
    )
    made = data.assign(before=data.groupby("id").x1.shift())[keep]
    expected = smf.ols("y ~ C(kind, Treatment('b')) + standardize(before) + center(x2)", made).fit()
    assert_allclose(res.params, expected.params)
    assert_allclose(pickle.loads(pickle.dumps(res)).predict(data)[keep], expected.fittedvalues)


@pytest.mark.parametrize(
    ("right_side", "message"),
    [
        ("y.shift(1)", r"Use lag\(x\)"),
        ("np.log(size + 1).diff()", r"Use diff\(x\)"),
        ("np.roll(y, 1)", r"Use lag\(x\)"),
        ("x1.pct_change()", r"diff\(x\) / lag\(x\)"),
        ("x1.rolling(3).mean()", "groupby"),
        ("np.cumsum(x1)", "groupby"),
        ("x1 + size | year", 'estimator="twoways"'),
        ("x1 | kind + year", 'estimator="within"'),
        ("1 | id", 'estimator="within"'),
        ("I(size^2)", r"I\(size \*\* 2\)"),
        ("x1 + x1^2", r"I\(x1 \*\* 2\)"),
        ("I(size & year)", "Compare first"),
        ("I(~size)", "Compare first"),
        ("x1 + c.x1#c.x2", "a:b"),
        ("L2.y", r"Write lag\(y, 2\)"),
        ("D.x1", r"Write diff\(x1\)"),
        ("i.year", r"Write C\(year\)"),
        ("factor(year)", r"Write C\("),
        ("NY.GDP", "backticks"),
    ],
)
def test_habits_from_other_languages_are_refused(right_side, message):
    with pytest.raises(PanelDataError, match=message):
        fit(table().assign(**{"NY.GDP": 1.0}), "within", f"y ~ {right_side}")


@pytest.mark.parametrize(
    "term", ["x1**2", "(x1)**2", "np.abs(x1) ** 2", "x1:x1", "x1 * x1", "`x1`**2"]
)
def test_a_power_that_patsy_ignores_is_refused(term):
    with pytest.raises(PanelDataError, match=r"Write I\(.*x1.* \*\* 2\)"):
        fit(table(), formula=f"y ~ x1 + {term}")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit(table(), "pooled", "y ~ I(x1**2) + (x1 + x2)**2 + np.log(1 + x2**2)")


def test_a_shift_within_groups_needs_sorted_rows():
    data, formula = table(), "y ~ y.groupby(id).shift(1)"
    assert_allclose(fit(data, formula=formula).params, fit(data, formula="y ~ lag(y)").params)
    with pytest.raises(PanelDataError, match="not sorted by time"):
        fit(data[::-1], formula=formula)
    with pytest.raises(PanelDataError, match="across gaps"):
        fit(data.drop(index=5), formula=formula)


def test_numbers_with_value_labels():
    file = io.BytesIO()
    table()[["id", "year", "y", "size"]].to_stata(file, value_labels={"size": {0: "none"}})
    file.seek(0)
    data = pd.read_stata(file)
    with pytest.raises(PanelDataError, match=r"mixes numbers with labels, such as 'none'"):
        fit(data, formula="y ~ size")
    assert len(fit(data, "pooled", "y ~ C(size)").params) == 4
