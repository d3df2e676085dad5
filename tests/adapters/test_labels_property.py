"""Whatever the order of the rows and the form of a label: the same number, or a refusal."""

from collections import Counter

import linearmodels as lm
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from panelcd import PanelDataError, PanelRegression, from_residuals, from_results
from tests.panels import mostly_long

pytestmark = pytest.mark.filterwarnings("ignore")
N, T = 24, 6


def panel(text_ids):
    rng = np.random.default_rng(7)
    unit, period = np.divmod(np.arange(N * T), T)
    state, (lat, lon) = rng.integers(0, 8, N), rng.uniform(30, 40, (2, N))
    x, noise = rng.standard_normal((2, N * T))
    y = x + noise + rng.standard_normal(T)[period] + rng.standard_normal(8)[state[unit]]
    y[rng.choice(N * T, 5)] = np.nan
    ids = np.array([f"u{k:02}" for k in unit]) if text_ids else unit + 1
    places = {"state": state[unit], "lat": lat[unit], "lon": lon[unit]}
    sector = rng.integers(0, 11, N * T)
    columns = {"id": ids, "year": 2000 + period, "y": y, "x": x, "sector": sector, **places}
    return pd.DataFrame({"row": np.arange(N * T), **columns})


def indexed(rows):
    return rows.set_index(["id", "year"])


def complete(rows):
    return rows.dropna()


def feols(rows):
    return pytest.importorskip("pyfixest").feols("y ~ x", rows)


# Each makes a pooled fit from a table, and says whether that fit can do without data=.
FITS = {
    "formula": (lambda d: smf.ols("y ~ x", d).fit(), True),
    "frames": (lambda d: sm.OLS(d.y, sm.add_constant(d.x), missing="drop").fit(), False),
    "arrays": (lambda d: sm.OLS(d.y.values, sm.add_constant(d.x.values), "drop").fit(), False),
    "panel": (lambda d: lm.PooledOLS.from_formula("y ~ 1 + x", indexed(d)).fit(), False),
    "iv": (lambda d: lm.IV2SLS(d.y, sm.add_constant(d.x), None, None).fit(), False),
    "pyfixest": (feols, True),
    "ours": (lambda d: PanelRegression.from_formula("y ~ x", d, "id", "year").fit("pooled"), True),
}


def sorted_tables(data):
    for number, name in enumerate(data.columns):
        yield data.sort_values(name, kind="stable", ignore_index=bool(number % 2))


def outcome(call, right):
    try:
        found = call()
    except PanelDataError:
        return "refused"
    assert found == pytest.approx(right)
    return "same"


@pytest.mark.parametrize("text_ids", [False, True])
@pytest.mark.parametrize("library", mostly_long(FITS, "formula", "arrays"))
def test_a_table_in_any_order(library, text_ids):
    data, make_fit = panel(text_ids), FITS[library][0]
    right = FITS["ours"][0](data).mean_corr
    for rows in sorted_tables(data):
        results = make_fit(rows)

        def given(table, results=results):
            return outcome(lambda: from_results(results, "id", "year", data=table).mean_corr, right)

        assert given(rows) == "same"
        for other in (data, rows.sort_values("x", ignore_index=True), data[["row", "id", "year"]]):
            given(other)


def forms(rows, names):
    """Give some columns as a name, a column, an array and, if they can be, a mapping."""
    table = rows[names]
    by_unit = table.set_axis(rows.id).groupby(level=0).first()
    yield "name", names
    yield "column", table
    yield "array", table.to_numpy()
    yield "cells", indexed(rows)[names]
    if names != ["sector"]:
        yield "by unit", by_unit
        yield (
            "mapping",
            {
                unit: np.squeeze(row)[()]
                for unit, row in zip(by_unit.index, by_unit.to_numpy(), strict=True)
            },
        )


def one_column(given):
    if isinstance(given, dict):
        return given
    return given[0] if isinstance(given, list) else given.squeeze()


USES = {
    "state": lambda res, given: res.intervals(
        cov_type="clustered", groups=one_column(given)
    ).bse.iloc[-1],
    "sector": lambda res, given: res.intervals(
        cov_type="clustered", groups=one_column(given)
    ).bse.iloc[-1],
    "lat lon": lambda res, given: res.intervals(
        cov_type="conley", coords=given, cutoff=200
    ).bse.iloc[-1],
}


@pytest.mark.parametrize("text_ids", [False, True])
@pytest.mark.parametrize("library", mostly_long(FITS, "formula", "panel"))
def test_labels_in_any_form(library, text_ids):
    data, (make_fit, keeps_table) = panel(text_ids), FITS[library]
    ours, seen = FITS["ours"][0](data), Counter()
    right = {names: use(ours, names.split()) for names, use in USES.items()}
    for rows in list(sorted_tables(data))[text_ids::2]:
        res = from_results(make_fit(rows), "id", "year", data=None if keeps_table else rows)
        for names, use in USES.items():
            for form, given in forms(rows, names.split()):
                found = outcome(lambda: use(res, given), right[names])  # noqa: B023
                assert found == "same", (names, form)
            # These come from another version of the table than the one that was fitted.
            for other in (data, complete(rows)):
                given = other[names.split()]
                seen[outcome(lambda: use(res, given), right[names])] += 1  # noqa: B023
    assert seen["same"]


IDS = {
    "from zero": lambda unit: unit,
    "from one": lambda unit: unit + 1,
    "text": lambda unit: np.array([f"f{k + 1}" for k in unit]),  # f10 sorts before f2
}


@pytest.mark.parametrize("n_missing", mostly_long([0, 1, 25], 1))
@pytest.mark.parametrize("ids", IDS)
def test_values_by_unit_without_labels(ids, n_missing):
    data, rng, seen = panel(False).fillna(0), np.random.default_rng(3), Counter()
    for order in (np.arange(N), rng.permutation(N)):
        rows = data.assign(id=IDS[ids](order[data.id - 1]))
        rows = rows.drop(index=rng.choice(len(rows), n_missing, replace=False))
        in_file = rows.drop_duplicates("id")
        tables = [in_file, in_file.sort_values("id"), in_file.sample(frac=1, random_state=0)]
        for names in ("state", "lat lon"):
            use, columns = USES[names], names.split()
            right = use(FITS["ours"][0](rows), columns)
            for kept in (rows, rows.drop(columns=columns)):
                res = FITS["ours"][0](kept)
                for number, units in enumerate(tables):
                    reset = units[columns].reset_index(drop=True)
                    for given in (reset, reset.to_numpy()):
                        # Only a column of the same name can show a third order.
                        if number < 2 or (kept is rows and given is reset):
                            seen[outcome(lambda: use(res, given), right)] += 1  # noqa: B023
                    labelled = units.set_index("id")[columns]
                    assert outcome(lambda: use(res, labelled), right) == "same"  # noqa: B023
    assert seen["refused"] and (seen["same"] or ids == "text")


def test_a_matrix_of_neighbours_without_labels():
    data = panel(False).fillna(0)
    line = np.eye(N, k=1) + np.eye(N, k=-1)
    in_order = FITS["ours"][0](data)
    assert in_order.cd_test(weights=line).statistic == in_order.cd_test(order=1).statistic
    res = FITS["ours"][0](data.assign(id=IDS["text"](data.id - 1)))
    for call in (res.cd_test, res.neighbor_test):
        with pytest.raises(PanelDataError, match="weights names no units"):
            call(weights=line)


def test_residuals_with_a_reset_index():
    data = panel(False).fillna(0).sample(frac=1, random_state=0)
    right = from_residuals("y", "id", "year", data=data).mean_corr

    def given(values, table):
        return outcome(lambda: from_residuals(values, "id", "year", data=table).mean_corr, right)

    reset = data.y.reset_index(drop=True)
    assert given(data.y.sort_index(), data) == given(reset.to_numpy(), data) == "same"
    assert given(reset, data) == given(reset, data.drop(columns="y")) == "refused"
    assert given(data.y, data.drop(columns="y")) == "same"
    assert given(data.y.sort_values(ignore_index=True), data.assign(y=data.y)) == "refused"


@pytest.mark.parametrize("label", [int, str, lambda year: pd.Timestamp(year, 1, 1)])
def test_a_wide_table_with_years_for_columns(label):
    table = pd.DataFrame(np.random.default_rng(0).standard_normal((30, 8)))
    table.columns = [label(year) for year in range(2001, 2009)]
    assert outcome(lambda: from_residuals(table.T).n_periods, 8) == "same"
    with pytest.raises(PanelDataError, match="transpose"):
        from_residuals(table)
    assert from_residuals(table.rename_axis(columns="entity")).n_entities == 8


def test_a_column_added_after_the_fit():
    data = panel(False)
    res, data["region"] = FITS["ours"][0](data), data.state // 2
    with pytest.raises(PanelDataError, match="keeps a copy"):
        res.intervals(cov_type="clustered", groups="region")


def test_the_tables_index_means_rows_unless_it_is_named_for_the_units():
    data = panel(False)
    res, values = FITS["ours"][0](data), pd.Series(np.arange(len(data)) % 11)

    def errors(groups):
        return res.intervals(cov_type="clustered", groups=groups).bse

    assert errors(values).equals(errors(data.row % 11))
    assert errors(values.rename_axis("id")).equals(errors(data.id % 11))


def test_a_misspelt_unit_is_refused_and_a_spare_one_is_not():
    res = FITS["ours"][0](panel(True))
    groups = {f"u{k:02}": k % 3 for k in range(N)}
    expected = res.cd_table(groups)
    assert res.cd_table(groups | {"elsewhere": 0}).equals(expected)
    groups[" u00"] = groups.pop("u00")
    assert res.cd_table(groups).equals(expected)
    groups["U00"] = groups.pop(" u00")
    with pytest.raises(PanelDataError, match="does not have: 'U00'"):
        res.cd_table(groups)


def test_groups_of_units_take_the_same_reader():
    data = panel(False)
    res = from_results(FITS["formula"][0](data), "id", "year")
    assert res.cd_table(data.state).equals(res.cd_table("state"))
    found = (res.neighbor_test(groups=given, reps=19).statistic for given in (data.state, "state"))
    assert len(set(found)) == 1
    fits = {unit: smf.ols("y ~ x", rows).fit() for unit, rows in data.groupby("id")}
    with pytest.raises(PanelDataError, match="another index"):
        from_results(fits, time="year").cd_table(data.state)


def test_an_array_is_matched_by_position():
    data = panel(False).dropna().sort_values("x")
    found = from_results(FITS["panel"][0](data)).intervals(
        cov_type="clustered", groups=data.sector.to_numpy()
    )
    expected = FITS["ours"][0](data).intervals(cov_type="clustered", groups="sector")
    assert found.bse["x"] == pytest.approx(expected.bse["x"])


def test_one_contradiction_refuses_a_table_that_the_response_confirms():
    data = panel(True).dropna()
    results = sm.OLS(data.y, data[["x"]]).fit()
    with pytest.raises(PanelDataError, match="the table's 'x' is not the fit's"):
        from_results(results, "id", "year", data=data.assign(x=data.x.to_numpy()[::-1]))


def test_ties_in_a_sorted_response_confirm_nothing():
    data = panel(True).dropna().round({"y": 2})
    one, other = (data.sort_values(["y", name], ignore_index=True) for name in ("x", "lat"))
    results = sm.OLS(one.y, one.x.to_numpy()).fit()
    with pytest.raises(PanelDataError, match="no variable of data= ties"):
        from_results(results, "id", "year", data=other[["id", "year", "y"]])


def test_several_rows_for_a_period_name_the_way_through():
    data = panel(False).assign(id=lambda d: d.state)
    with pytest.raises(PanelDataError, match=r"finer unit.*groups="):
        FITS["ours"][0](data)
