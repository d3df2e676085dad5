"""Cross-section averages of a model's variables, which stand in for factors (Pesaran 2006)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from panelcd._typing import Array
from panelcd.arguments import check_integer
from panelcd.data.all_rows import AllRows
from panelcd.data.layout import Layout
from panelcd.data.sample import Sample
from panelcd.data.terms import Term
from panelcd.display.wording import count, listing, show
from panelcd.errors import PanelDataError, Refusal, quiet, warned
from panelcd.estimators.orthogonal import factorize_pooled
from panelcd.estimators.regression import Regression

# What is left of a sum of squares below this share is rounding, even in single precision.
_ROUNDING = 1e-11
# The default lags leave a typical unit the degrees of freedom that the dependence test needs, and
# keep this share of the units that could be fitted without them.
_SPARE_PERIODS, _UNITS_KEPT = 5, 0.95


@dataclass(frozen=True, eq=False)
class _Variable:
    """
    What is averaged.

    Attributes
    ----------
    name : object
    lags : range
    sources : list
        Series in the order of the user's table, each with its first lag and its weights from there.
    name_lag : int
        The lag of the variable that `name` denotes, which is not zero for a ready-made lag.
    """

    name: Any
    lags: range
    sources: list[tuple[Array, int, Array]]
    name_lag: int = 0

    def label(self, lag: int) -> str:
        lag -= self.name_lag
        return f"lag(mean({self.name}), {lag})" if lag else f"mean({self.name})"

    def known_values(self) -> list[tuple[int, Array]]:
        """Solve the sources for the variable at each lag that they determine."""
        first = min(lag for _, lag, _ in self.sources)
        table = np.zeros((len(self.sources), max(k + len(w) for _, k, w in self.sources) - first))
        for row, (_, lag, steps) in zip(table, self.sources, strict=True):
            row[lag - first :][: len(steps)] = steps
        found = [(lag, values) for values, lag, steps in self.sources if len(steps) == 1]
        inverse, series = np.linalg.pinv(table), [values for values, _, _ in self.sources]
        for place in np.flatnonzero(np.diag(inverse @ table) > 1 - 1e-9).tolist():
            if place + first not in dict(found):
                parts = [
                    w * v for w, v in zip(inverse[place], series, strict=True) if abs(w) > 1e-9
                ]
                found.append((place + first, np.sum(parts, axis=0)))
        return found


def _of_model(sample: Sample, rows: AllRows, head: int, lags: int, exact: bool) -> _Variable:
    """Describe the variable for which a term stands."""
    fitted = [sample.response, *sample.design.columns]
    members = {j: term for j, term in enumerate(sample.terms) if term.variable == head}

    def written_lag(term: Term) -> int:
        return 0 if term.written.variable is None else term.written.lag

    sources = [
        (rows.of_term(term.name, fitted[j]), term.lag, term.steps) for j, term in members.items()
    ]
    first, name_lag = members[head], members[head].lag - written_lag(members[head])
    if written_lag(first):
        sources.insert(0, (rows.evaluate(first.unlagged), name_lag, first.steps))
    own = range(
        min(0, *(t.lag for t in members.values())),
        max(lags, *(t.longest_lag for t in members.values())) + 1,
    )
    return _Variable(first.unlagged, range(lags + 1) if exact else own, sources, name_lag)


def _require_periods(sample: Sample, lags: int) -> None:
    n_periods = AllRows(sample).panel.layout.n_periods
    if lags >= n_periods:
        raise PanelDataError(
            f"The averages cannot have {count(lags, 'lag')} in {count(n_periods, 'period')}. Use "
            "fewer cce_lags."
        )


def _listed(sample: Sample, rows: AllRows, averages: Any, lags: int) -> list[_Variable]:
    """Describe the variables that the user asked for."""
    exact = isinstance(averages, Mapping)
    if exact and lags:
        raise PanelDataError("averages gives each variable its lags, so leave out cce_lags.")
    is_list = pd.api.types.is_list_like(averages) and not isinstance(averages, pd.DataFrame)
    names = list(averages) if is_list else [averages]
    if not names or not all(isinstance(n, str | int) and not isinstance(n, bool) for n in names):
        raise PanelDataError(
            'averages takes the names of variables, not their values, as in ["y", "x"] or '
            '{"y": 2, "x": 0}. Give at least one.'
        )
    averages = averages if exact else dict.fromkeys(names, lags)
    terms, variables = sample.terms, []
    heads = {str(terms[t.variable].unlagged).replace(" ", ""): t.variable for t in terms}
    for name, given in averages.items():
        own_lags = check_integer(f"The lags of {show(name)} in averages", given, 0)
        _require_periods(sample, own_lags)
        head = heads.get(str(name).replace(" ", ""))
        if head is not None:
            variables.append(_of_model(sample, rows, head, own_lags, exact))
            continue
        named = [j for j, term in enumerate(terms[1:]) if term.name == name]
        values = (
            rows.of_term(name, sample.design.columns[named[0]]) if named else rows.evaluate(name)
        )
        if np.isinf(sample.panel.arrange(values)).any():
            raise PanelDataError(f"{show(name)} in averages has infinite values. Set them to NaN.")
        variables.append(_Variable(name, range(own_lags + 1), [(values, 0, np.ones(1))]))
    return variables


def _period_means(
    layout: Layout, usable: Array, known: list[tuple[int, Array]]
) -> tuple[pd.Series, float]:
    """Average by place on the clock, with each unit once; also give the values' size."""
    step, values = layout.step, np.concatenate([values for _, values in known])
    kept = np.isfinite(values) & np.tile(usable, len(known))
    clock = np.unique([layout.clock - lag * step for lag, _ in known])
    places = np.concatenate(
        [clock.searchsorted(layout.clock - lag * step)[layout.period] for lag, _ in known]
    )
    if len(known) > 1:
        cells = np.where(kept, np.tile(layout.unit, len(known)) * len(clock) + places, -1)
        kept &= ~pd.Index(cells).duplicated()
    if not kept.all():
        places, values = places[kept], values[kept]
    counts, sums = np.bincount(places, None, len(clock)), np.bincount(places, values, len(clock))
    size = float(np.sqrt(values @ values / max(len(values), 1)))
    return pd.Series(sums / np.where(counts > 0, counts, np.nan), clock), size


def _averages(
    sample: Sample, rows: AllRows, variables: list[_Variable]
) -> dict[str, tuple[Array, float]]:
    """Give each average in the sample's periods, with the size of its variable."""
    layout, panel, usable = sample.panel.layout, rows.panel, rows.in_subset()
    # Without lags the averages are those of the rows that are fitted, as in the published work.
    if all(one.lags == range(1) for one in variables):
        panel, usable = sample.panel, np.ones(layout.n_rows, dtype=bool)
    found = []
    for one in variables:
        known = [(lag, panel.arrange(values)) for lag, values in one.known_values()]
        means, size = _period_means(panel.layout, usable, known)
        for lag in one.lags:
            wanted = means.reindex(layout.clock - lag * layout.step).to_numpy()
            found.append((abs(lag), one.label(lag), (wanted, size)))
    return {label: mean for _, label, mean in sorted(found, key=lambda item: item[0])}


def _redundant(averages: dict[str, tuple[Array, float]], constant: bool) -> list[str]:
    """Name the averages that add nothing to those before them."""
    means = np.array([mean for mean, _ in averages.values()])
    means = means[:, ~np.isnan(means).any(axis=0)]
    length = means.shape[1]
    if length < 3:
        raise PanelDataError(
            f"Only {count(length, 'period')} can be used with these averages and their lags. Use "
            'fewer cce_lags, or estimator="within".'
        )
    sizes = np.array(([0.1] if constant else []) + [size for _, size in averages.values()])
    table = np.vstack([np.ones((int(constant), length)), means])
    kept = factorize_pooled(table, 10 * sizes * length**0.5)[1].kept[int(constant) :, 0]
    return [name for name, keep in zip(averages, kept, strict=True) if not keep]


def with_averages(regression: Regression, sample: Sample, lags: int, listed: Any) -> Regression:
    """Add the averages of the `listed` variables, or else of all of the model's."""
    _require_periods(sample, lags)
    layout, rows, terms = sample.panel.layout, AllRows(sample), sample.terms
    if listed is None:
        heads = dict.fromkeys(term.variable for term in terms)
        variables = [_of_model(sample, rows, head, lags, False) for head in heads]
    else:
        variables = _listed(sample, rows, listed, lags)
    if lags or (listed is not None and any(one.lags != range(1) for one in variables)):
        sample.panel.step.require_order("cce_lags")
    of_response = _of_model(sample, rows, terms[0].variable, 0, True).label(terms[0].lag)
    found = _averages(sample, rows, variables)
    # The response's goes first, where the estimators look for it.
    first = of_response if of_response in found else f"mean({sample.response_name})"
    found = dict(sorted(found.items(), key=lambda item: item[0] != first))

    constant, absorbed, unasked = regression.has_constant, [], []
    for j, (name, column) in enumerate(zip(regression.names, regression.columns, strict=True)):
        if follows_its_average(layout, column, constant):
            absorbed.append(j)
            unasked += [f"mean({terms[terms[j + 1].variable].unlagged})", f"mean({name})"]
            mean = layout.period_sum(column) / layout.period_counts
            found.setdefault(unasked[-1], (mean, float(np.sqrt(np.mean(column**2)))))
    redundant = _redundant(found, constant)
    regression = replace(
        without_absorbed(regression, absorbed),
        averages={name: mean for name, (mean, _) in found.items() if name not in redundant},
        response_average=first if first in found and first not in redundant else None,
        averages_response=first in found,
    )
    told = [name for name in redundant if not any(one in name for one in unasked)]
    if told:
        note = f"Left out averages that add nothing to the other terms: {listing(told)}."
        regression = regression.noting(note)
    unknown = np.isnan(sum(regression.averages.values(), np.zeros(layout.n_periods)))[layout.period]
    if unknown.any():
        note = f"Dropped {count(int(unknown.sum()), 'row')} whose lagged averages are not known."
        regression = regression.keep_rows(~unknown, note)
    return regression


def _spare_periods(regression: Regression) -> Array:
    """Count each unit's periods beyond the coefficients of its own regression."""
    n_terms = regression.has_constant + len(regression.columns) - len(regression.absorbed)
    return regression.panel.layout.counts - n_terms - len(regression.averages)


def with_default_lags(
    regression: Regression, sample: Sample, listed: Any, has_own_dynamics: bool
) -> tuple[Regression, int]:
    """
    Add the averages with the lags that the model needs, and give that number too.

    A lagged response needs about T^(1/3) of them (Chudik and Pesaran 2015). Fewer are taken where
    those would leave the units too few periods. Only units that share their dynamics can do
    with none.
    """
    is_dynamic = not sample.panel.step.unordered and sample.dynamics.name is not None
    lags = 0
    if is_dynamic and not isinstance(listed, Mapping):
        # The small addition keeps 1000 ** (1/3) from rounding down to 9.
        wanted = int(np.median(sample.panel.layout.counts) ** (1 / 3) + 1e-9)
        lags = _lags_allowed(regression, sample, listed, wanted)
        if has_own_dynamics and not lags:
            raise Refusal(
                "With a lagged response, CCE needs lags of the averages, or they miss the factors, "
                "and these units have too few periods for any. Use "
                'fit("ccep", bias_correction="analytic"), which has common slopes, or give '
                "cce_lags=0 for the static estimator as published.",
                "short T",
            )
    found = with_averages(regression, sample, lags, listed)
    if lags:
        why = "the cube root of T" if lags == wanted else "as many as the periods allow"
        found = found.noting(f"The averages have {count(lags, 'lag')}, {why}.")
    return found, lags


def _lags_allowed(regression: Regression, sample: Sample, listed: Any, wanted: int) -> int:
    """Find the most lags that leave a typical unit enough periods, and lose hardly any unit."""
    with quiet():
        n_fitted = np.sum(_spare_periods(with_averages(regression, sample, 0, listed)) > 0)
        for lags in range(wanted, 0, -1):
            try:
                spare = _spare_periods(with_averages(regression, sample, lags, listed))
            except PanelDataError:  # the lags leave hardly a period
                continue
            if np.median(spare) >= _SPARE_PERIODS and np.sum(spare > 0) >= _UNITS_KEPT * n_fitted:
                return lags
    return 0


def follows_its_average(layout: Layout, column: Array, constant: bool) -> bool:
    """Tell whether each unit's values are a multiple of the period mean, as a trend's are."""
    mean = (layout.period_sum(column) / layout.period_counts)[layout.period]
    own, mean = (layout.demean(v) if constant else v for v in (column, mean))
    variation, shared = layout.dot(own, own), layout.dot(mean, mean)
    if variation.sum() <= 1e-24 * (column @ column):  # the intercepts absorb it
        return False
    left = variation - layout.dot(own, mean) ** 2 / np.where(shared > 0, shared, np.inf)
    # A huge unit is its own average, so the typical unit must follow too.
    typical = np.median(left[variation > 0] / variation[variation > 0])
    return bool(left.sum() <= _ROUNDING * variation.sum() and typical <= _ROUNDING**0.5)


def without_absorbed(regression: Regression, absorbed: list[int]) -> Regression:
    """Blank those regressors. Their averages stay, so that each unit has its own slope on them."""
    if not absorbed:
        return regression
    names = tuple(regression.names[j] for j in absorbed)
    columns = [
        0 * column if j in absorbed else column for j, column in enumerate(regression.columns)
    ]
    note = (
        f"CCE does not identify the effect of {listing(names)}, which is NaN: a series that the "
        "units share cannot be told from a common factor. Each unit has its own slope on it."
    )
    # A trend is there to be controlled for, and nobody waits for its coefficient.
    note = note if all("trend()" in str(name) for name in names) else warned(note)
    return replace(regression, columns=columns, absorbed=names).noting(note)


def has_own_slopes(products: Array) -> Array:
    """Mark the units that identify every slope, from their shares of the pooled cross-products."""
    return np.asarray(np.linalg.eigvalsh(products)[:, 0] * len(products) > _ROUNDING)
