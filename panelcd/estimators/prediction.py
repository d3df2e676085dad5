"""Predictions of a fitted model for new rows."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import linalg

from panelcd._typing import Array, Data, Freq, RowLabel
from panelcd.data.design import design_from_factors, take_rows
from panelcd.data.formula_functions import TimeHelpers
from panelcd.data.labels import label_columns, read_labels
from panelcd.data.layout import Layout
from panelcd.data.panel import sort_rows
from panelcd.data.sample import Sample, exog_columns, missing_rows
from panelcd.data.spelling import find_labels
from panelcd.data.tables import as_frame, is_name, is_table
from panelcd.display.wording import listing
from panelcd.errors import PanelDataError, quiet
from panelcd.estimators.regression import Estimator, Fit, Interaction

# A cell is not identified if its standard error is over twice the errors' standard deviation.
_MOST_VARIANCE = 4.0
_PRIOR_PRECISION, _DRAWS = 1e-6, 64


def _formula_columns(
    sample: Sample, frame: pd.DataFrame, entity: pd.Series, time: pd.Series, freq: Freq
) -> Array:
    """Evaluate the formula on new rows, on a time axis shared with the fitted ones."""
    formula, known = sample.formula, sample.time_labels
    assert formula is not None and known is not None
    n_rows = len(frame)
    extra = pd.Series(
        known, dtype=time.dtype if isinstance(time.dtype, pd.CategoricalDtype) else None
    )
    times = pd.concat([time, extra], ignore_index=True).rename(time.name)
    with quiet():  # the fit has warned of the labels
        joint = read_labels(entity.iloc[np.arange(len(times)) % n_rows], times, freq)
    labels = replace(joint, unit=joint.unit[:n_rows], period=joint.period[:n_rows])
    first = joint.period[n_rows]
    helpers = TimeHelpers(
        sort_rows(labels), frame.index, joint.clock[first] if first >= 0 else None
    )
    factors = {code: formula.evaluate(code, frame, helpers) for code in formula.factors}
    incomplete = np.any([np.zeros(n_rows, bool), *missing_rows(factors, labels).values()], axis=0)
    rows = np.flatnonzero(~incomplete)
    columns = np.full((len(sample.design.columns), n_rows), np.nan)
    if len(rows) and len(columns):
        complete = {code: take_rows(value, rows) for code, value in factors.items()}
        columns[:, rows] = design_from_factors(
            formula.terms, complete, sample.levels, formula.booleans
        ).columns
    return columns


def _array_columns(sample: Sample, data: Data, index: pd.Index) -> Array:
    design = sample.design
    if is_table(data):
        table = as_frame(data)
        absent = [name for name in design.slope_names if name not in table.columns]
        if absent:
            raise PanelDataError(f"The new data lacks the columns {listing(absent)}. Add them.")
        columns = list(exog_columns(table[design.slope_names], index).values())
    else:
        columns = list(exog_columns(data, index).values())
        if len(columns) != len(design.names):
            raise PanelDataError(
                f"The new data needs one column for each of {listing(design.names)}."
            )
        columns = [column for position, column in enumerate(columns) if position != design.constant]
    return np.reshape(columns, (len(columns), len(index)))


def _positions(known: pd.Index, labels: pd.Series, what: str) -> Array:
    positions = find_labels(known, labels)
    if (positions < 0).any():
        raise PanelDataError(
            f"The fit has no estimates for the {what} {listing(labels[positions < 0].unique())}. "
            "Leave those rows out."
        )
    return positions


def _cell_variances(layout: Layout, fit: Interaction, unit: Array, period: Array) -> Array:
    """
    Give the variance of some cells' effects and common part, as a multiple of an error's.

    To first order they are a regression on the factors by unit and on the loadings by period.
    The draws are from its posterior under a very wide prior, which shows in cells that the data
    leave free, such as those between two blocks of the panel that barely overlap.
    """
    found = fit.components
    loadings = found.loadings
    if fit.pattern.on_periods is not None:
        loadings = np.c_[loadings, fit.pattern.on_periods]
    factors = np.c_[found.factors, np.ones(layout.n_periods)]
    factors, loadings = (np.linalg.qr(one)[0] * len(one) ** 0.5 for one in (factors, loadings))

    def design(unit: Array, period: Array) -> sparse.csr_array:
        blocks = [
            _by_code(factors[period], unit, layout.n_units),
            _by_code(loadings[unit], period, layout.n_periods),
        ]
        # Eliminating the longer side first keeps the factorisation sparse.
        return sparse.hstack(blocks if layout.n_units > layout.n_periods else blocks[::-1]).tocsr()

    observed, generator = design(layout.unit, layout.period), np.random.default_rng(0)
    size = observed.shape[1]
    precision = (observed.T @ observed + _PRIOR_PRECISION * sparse.identity(size)).tocsc()
    solver = linalg.splu(precision, permc_spec="NATURAL", diag_pivot_thresh=0.0)
    wanted, squares = design(unit, period), np.zeros(len(unit))
    for _ in range(_DRAWS):
        prior = _PRIOR_PRECISION**0.5 * generator.standard_normal(size)
        score = observed.T @ generator.standard_normal(layout.n_rows) + prior
        squares += (wanted @ solver.solve(score)) ** 2
    return squares / _DRAWS


def _by_code(values: Array, codes: Array, n_codes: int) -> sparse.csr_array:
    """Interact some columns with the dummies of the codes."""
    n_rows, width = values.shape
    columns = codes[:, None] * width + np.arange(width)
    parts = values.ravel(), columns.ravel(), width * np.arange(n_rows + 1)
    return sparse.csr_array(parts, shape=(n_rows, n_codes * width))


def predict(
    sample: Sample,
    estimator: Estimator,
    fit: Fit,
    solution: Array,
    labels: tuple[Any, ...],
    data: Any,
    entity: RowLabel,
    time: Any,
) -> pd.Series:
    """Apply the coefficients, and any effects or averages, to new rows."""
    own_entity, own_time, freq = labels
    entity = own_entity if entity is None and is_name(own_entity) else entity
    time = own_time if time is None and is_name(own_time) else time
    tabular = sample.formula is not None or is_table(data)
    frame = as_frame(data) if tabular else pd.DataFrame(index=range(len(data)))
    if len(frame) == 0:
        return pd.Series([], index=frame.index, dtype=float, name="predicted")
    units, times = label_columns(frame, entity, time)
    if sample.formula is None:
        columns = _array_columns(sample, data, frame.index)
    else:
        columns = _formula_columns(sample, frame, units, times, freq)
    panel = fit.residuals.panel
    unit = np.zeros(len(frame), dtype=np.intp)
    if estimator.unit_terms:
        unit = _positions(panel.entities, units, "units")
    known = ~np.isnan(columns).any(axis=0)
    period = np.zeros(len(frame), dtype=np.intp)
    if estimator.period_terms:
        period[known] = _positions(panel.periods, times[known], "periods")
    averages = [mean[period] for mean in fit.regression.averages.values()]
    terms = np.reshape(
        [*([np.ones(len(frame))] if fit.has_intercept else []), *columns, *averages],
        (-1, len(frame)),
    )
    values = np.einsum("rk,kr->r", solution[unit], terms)
    if fit.effects is not None:
        for effects, codes in zip(fit.effects(), (unit, period), strict=False):
            values += effects[codes]
    if fit.interaction is not None:
        found = fit.interaction.components
        values += np.einsum("rk,rk->r", found.loadings[unit], found.factors[period])
        if not panel.layout.is_balanced:
            variances = _cell_variances(panel.layout, fit.interaction, unit, period)
            values[variances > _MOST_VARIANCE] = np.nan
    return pd.Series(values, index=frame.index, name="predicted")
