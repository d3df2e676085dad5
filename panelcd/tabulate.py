"""The calls that take variables or fits of any kind: a unit-root test, and the tables."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from panelcd._typing import Data, Freq, RowLabel, Seed, Terms, Values
from panelcd.adapters import from_results
from panelcd.adapters.bare import differenced, from_residuals
from panelcd.arguments import check_choice, check_draws, check_flag, naming_our_keywords
from panelcd.data.tables import is_table
from panelcd.display.wording import show
from panelcd.errors import PanelDataError, quiet
from panelcd.inference.intervals import Intervals
from panelcd.residuals import PanelResiduals
from panelcd.stats.unit_root import SHARED_DRAWS, CipsResult
from panelcd.tables import column
from panelcd.tables.base import attempt
from panelcd.tables.dependence import TESTS, DependenceTable, row_of
from panelcd.tables.regression import RegressionTable
from panelcd.tables.unit_roots import UnitRootTable

# Names of columns, variables or fits of any library; or a table, for all of its columns.
Items: TypeAlias = Sequence[Any] | Mapping[Any, Any] | pd.DataFrame | str


def _residuals(
    item: Any, entity: RowLabel, time: RowLabel, data: Data | None, freq: Freq
) -> PanelResiduals:
    """Read a variable or a fit of any supported kind."""
    if isinstance(item, PanelResiduals):
        return item
    if isinstance(item, str | int | list | tuple | np.ndarray | pd.Series) or is_table(item):
        return from_residuals(item, entity, time, data=data, freq=freq)
    return from_results(item, entity, time, data=data, freq=freq)


@naming_our_keywords
def cips_test(
    values: Values,
    entity: RowLabel = None,
    time: RowLabel = None,
    *,
    data: Data | None = None,
    lags: int | str = "aic",
    trend: str = "c",
    truncated: bool = False,
    reps: int = 1999,
    rng: Seed = None,
    freq: Freq = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> CipsResult:
    """
    Test whether a variable has a unit root in every unit, allowing for a common factor.

    Parameters
    ----------
    values, entity, time, data, freq
        As in `from_residuals`. For a fit's residuals, use `PanelResiduals.cips_test`.
    lags : int or "aic"
        Lags of the differences. ``"aic"`` chooses one number for all units, and gives the null
        the variable's common path, correlations, short-run dynamics and tails. A number keeps the
        paper's null of normal random walks, unless rare jumps put a unit's t-ratio beyond what
        those give.
    trend : {"c", "ct", "n"}
        A constant, a constant and a trend, or neither.
    truncated : bool
        Whether to bound each unit's t-ratio, which helps when T is below about 15.
    reps : int
        Draws of the null, at this panel's own N, T and gaps.
    rng : int or numpy.random.Generator, optional
        The source of the draws. By default they are the same in every call.
    n_jobs, progress
        As in `PanelResiduals.dependence_test`.

    Returns
    -------
    CipsResult

    References
    ----------
    [Pesaran2007]_

    Examples
    --------
    >>> import panelcd, statsmodels.api as sm
    >>> df = sm.datasets.grunfeld.load_pandas().data
    >>> panelcd.cips_test("invest", "firm", "year", data=df, lags=1).unit_statistics.shape
    (11,)
    """
    return _residuals(values, entity, time, data, freq).cips_test(
        lags, trend=trend, truncated=truncated, reps=reps, rng=rng, n_jobs=n_jobs, progress=progress
    )


def _name_of(item: Any) -> Hashable:
    if isinstance(item, str | int):
        return item
    if isinstance(item, Intervals):
        return item.cov_type
    name = item.name if isinstance(item, pd.Series) else getattr(item, "estimator", None)
    return name or type(getattr(item, "model", item)).__name__


def _named(items: Any, argument: str) -> dict[Hashable, Any]:
    """Give each item the name of its row or column."""
    named: dict[Hashable, Any] = {}
    if isinstance(items, Mapping):
        named = dict(items)
    elif is_table(items):
        named = {name: items[name] for name in items.columns}
    else:
        for item in items if isinstance(items, list | tuple | pd.Index | np.ndarray) else [items]:
            name = _name_of(item)
            named[f"{name} ({len(named) + 1})" if name in named else name] = item
    if not named:
        raise PanelDataError(f"{argument} is empty. Give a list or a dict with at least one entry.")
    return named


@contextmanager
def _naming(place: str, name: Hashable) -> Iterator[None]:
    """Say in which row or column an error arose."""
    try:
        yield
    except PanelDataError as error:
        raise PanelDataError(f"In the {place} {show(name)}: {error}") from error


@naming_our_keywords
def dependence_table(
    items: Items,
    entity: RowLabel = None,
    time: RowLabel = None,
    *,
    data: Data | None = None,
    tests: str | Sequence[str] = ("cd",),
    reps: int = 999,
    rng: Seed = None,
    freq: Freq = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> DependenceTable:
    """
    Tabulate the dependence in several variables, or in the residuals of several fits.

    Parameters
    ----------
    items : list or dict
        Columns of `data`, expressions such as ``"diff(y)"``, or fits of any kind that
        `from_results` takes. A dict names the rows. Each variable uses its own complete rows.
    entity, time, data, freq
        As in `from_residuals` and `from_results`.
    tests : list of str
        The published tests to show beside the dependence test: ``"cd"``, ``"cdw"``, ``"cdw_plus"``
        and ``"cd_star"``, as in xtcd2, and ``"lm"``, ``"scaled_lm"`` and ``"bfk"``, as in EViews.
    reps, rng, n_jobs, progress
        As in `PanelResiduals.dependence_test`. With a seed, each row has that call's p-value.

    Returns
    -------
    DependenceTable

    References
    ----------
    [Pesaran2004]_, [Bailey2019]_

    Examples
    --------
    >>> import panelcd, statsmodels.api as sm
    >>> df = sm.datasets.grunfeld.load_pandas().data
    >>> table = panelcd.dependence_table(["invest", "capital"], "firm", "year", data=df, rng=0)
    >>> table.to_frame()["cd_trusted"].to_dict()
    {'invest': False, 'capital': False}
    """
    chosen = tuple(dict.fromkeys([tests] if isinstance(tests, str) else tests))
    for test in chosen or [""]:
        check_choice("test", test, TESTS)
    rows, how = {}, {"reps": reps, "rng": rng, "n_jobs": n_jobs, "progress": progress}
    for name, item in _named(items, "items").items():
        with _naming("row", name):
            residuals = _residuals(item, entity, time, data, freq)
            with quiet():  # the table marks what the warnings would say
                rows[name] = row_of(residuals, chosen, **how)
    return DependenceTable(rows, chosen)


@naming_our_keywords
def unit_root_table(
    columns: Items,
    entity: RowLabel = None,
    time: RowLabel = None,
    *,
    data: Data | None = None,
    lags: int | str = "aic",
    trend: str = "c",
    rng: Seed = None,
    freq: Freq = None,
) -> UnitRootTable:
    """
    Tabulate the CIPS test of several variables, in levels and in first differences.

    Parameters
    ----------
    columns : list or dict
        Variables or fits, as the ``items`` of `dependence_table`. Differences never span a gap.
    entity, time, data, lags, rng, freq
        As in `cips_test`. With a seed, each cell has that call's p-value. Given `lags` are
        quicker, since variables with the same gaps then share their null draws.
    trend : {"c", "ct", "n"}
        The deterministic terms in levels. Differencing turns a trend into a constant, so with
        ``"ct"`` the differences have a constant alone.

    Returns
    -------
    UnitRootTable

    References
    ----------
    [Pesaran2007]_

    Examples
    --------
    >>> import panelcd, statsmodels.api as sm
    >>> df = sm.datasets.grunfeld.load_pandas().data
    >>> table = panelcd.unit_root_table(["invest", "value"], "firm", "year", data=df, lags=1)
    >>> table.to_frame()["n_periods"].to_dict()
    {'invest': 20, 'value': 20}
    """
    levels, differences, notes, refusals = {}, {}, {}, {}
    shared: dict[Hashable, np.ndarray] = {}
    for name, item in _named(columns, "columns").items():
        with _naming("row", name):
            variable = _residuals(item, entity, time, data, freq)
            changes = differenced(variable)
            for one in (variable, changes):
                one._residuals.measured[SHARED_DRAWS] = shared
            levels[name], why = attempt(partial(variable.cips_test, lags, trend=trend, rng=rng))
            test = partial(changes.cips_test, lags, trend=trend[0], rng=rng)
            differences[name], why_in_changes = attempt(test)
            refusals[name] = why, why_in_changes
            notes[name] = variable.notes
    return UnitRootTable(levels, differences, notes, lags == "aic", trend, refusals)


@naming_our_keywords
def regression_table(
    fits: Items,
    entity: RowLabel = None,
    time: RowLabel = None,
    *,
    data: Data | None = None,
    terms: Terms = None,
    long_run: bool = False,
    reps: int = 999,
    rng: Seed = None,
    freq: Freq = None,
) -> RegressionTable:
    """
    Set several fits side by side, with the dependence that is left under each.

    Each column has a fit's estimates over its own standard errors. Below them come its estimator,
    effects, covariance and size, CD, and the p-value of the dependence test. Each concern is one
    footnote, on the columns that have it.

    Parameters
    ----------
    fits : list or dict
        Our fits, those of other libraries that have `PanelResiduals.intervals`, or `Intervals`,
        which have no residuals to test. A dict names the columns.
    entity, time, data, freq
        For other libraries' fits, as in `from_results`.
    terms : str or list, optional
        The terms to show, in that order. By default all, but for the effects.
    long_run : bool
        Whether to add the long-run effects and the speed of adjustment of our dynamic fits.
    reps, rng
        As in `PanelResiduals.dependence_test`. With a seed, each column has that call's p-value.

    Returns
    -------
    RegressionTable

    See Also
    --------
    PanelResiduals.compare_estimators : Fits the columns itself.

    References
    ----------
    [Pesaran2004]_

    Examples
    --------
    >>> import panelcd, statsmodels.api as sm
    >>> df = sm.datasets.grunfeld.load_pandas().data
    >>> model = panelcd.PanelRegression.from_formula("invest ~ value", df, "firm", "year")
    >>> table = panelcd.regression_table({"FE": model.fit("within"), "MG": model.fit()}, rng=0)
    >>> table.to_frame()["coef"].round(3).to_dict()
    {('FE', 'estimate', 'value'): 0.19, ('MG', 'estimate', 'value'): 0.117}
    """
    long_run, reps, columns = check_flag("long_run", long_run), check_draws("reps", reps), {}
    for name, item in _named(fits, "fits").items():
        with _naming("column", name):
            if isinstance(item, Intervals):
                columns[name] = column.of_intervals(item, long_run)
            else:
                fit = from_results(item, entity, time, data=data, freq=freq)
                with quiet():  # the table marks what the warnings would say
                    columns[name] = column.of_fit(fit, long_run, reps, rng)
    return RegressionTable.of(columns, terms, is_numbered=not isinstance(fits, Mapping))
