"""Whether the residuals are too persistent for a covariance, and the model in changes."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from panelcd._typing import Array, Freq
from panelcd.checks.concerns import Cause, Remedy
from panelcd.data.layout import Layout
from panelcd.data.panel import Panel
from panelcd.data.terms import read_term
from panelcd.estimators.factor_count import lag_one_slope
from panelcd.estimators.influence import Estimation, Influence
from panelcd.inference.covariance import TermConcern

# A root is near one above this, unless T (1 - root) is beyond what a random walk gives.
_NEAR_ONE, _FAR_FROM_ONE = 0.9, 15.0
# A regressor with a shorter memory is not spuriously related to anything.
_PERSISTENT = 0.5
_MOST_IN_A_DYNAMIC_MODEL = 0.2
# Fewer periods cannot tell a unit root from any other.
_SHORTEST = 10
_MOST_WRITTEN = 12
IN_WORDS = "put diff() around each variable in PanelRegression"
SHOCKS_LAST = "this standard error of {terms} is too small if the units share shocks"
# Code that calls only the functions which our formulas know.
_OURS = re.compile(r"(?:\b(?:np\.\w+|I|lag|diff)\(|[\w\s.,+*/()-](?<![\w.]\())+")
# The names that the libraries give to arrays.
_MADE_UP = re.compile(r"y|Dependent|x\d+|Exog[.\d]*")


def in_changes(panel: Panel, names: Sequence[Any], fit: str, freq: Freq) -> str:
    """Write the fit of the variables' first differences, or describe it if that might not run."""
    labels, table = (panel.entities.name, panel.periods.name), panel.table
    if len(names) > _MOST_WRITTEN or not all(isinstance(one, str) for one in (*names, *labels)):
        return IN_WORDS
    codes = [re.sub(r"(?<![\w.])(log|exp|sqrt)\(", r"np.\1(", name) for name in names]
    codes = [code.replace(":", " * ") for code in codes if "::" not in code]
    reads = [read_term(code).reads for code in codes if _OURS.fullmatch(code)]
    if len(reads) < len(names) or not all(reads):
        return IN_WORDS
    if table is None:
        is_known = not all(map(_MADE_UP.fullmatch, names))
    else:
        is_known = set(labels).union(*reads) <= {*table.columns, *table.index.names}
    response, *slopes = (f"diff({code})" for code in codes)
    arguments = f'"{response} ~ {" + ".join(slopes)}", data, "{labels[0]}", "{labels[1]}"'
    if freq is not None:
        arguments += f", freq={freq!r}"
    return f"PanelRegression.from_formula({arguments}).fit({fit})" if is_known else IN_WORDS


def _autocorrelation(layout: Layout, values: Array) -> float:
    """Regress values, less their units' means, on those of the period before."""
    layout, values = layout.collapsed[0], layout.cell_mean(values)
    values, follows = layout.demean(values), np.diff(layout.period) == 1
    return lag_one_slope(values, follows & (np.diff(layout.unit) == 0))


def _of_residuals(influence: Influence) -> tuple[float, float]:
    """Give their autocorrelation, and a unit's mean number of periods."""
    layout, own = influence.layout, influence.unit_resid
    rho = _autocorrelation(layout, influence.resid if own is None else own)
    n_periods = layout.collapsed[0].n_rows / layout.n_units
    return 0.0 if influence.panel.step.unordered else rho, n_periods


def has_overlapping_errors(influence: Influence) -> bool:
    """Tell whether a dynamic model's errors are serially correlated, as a projection's are."""
    rho, length = _of_residuals(influence)
    # Where one shock drives all units, T periods are all that the estimate rests on.
    return rho > max(_MOST_IN_A_DYNAMIC_MODEL, 2 / length**0.5)


def near_unit_root(influence: Influence, effect: str) -> TermConcern | None:
    """Check for persistent regressors beside residuals that are close to random walks."""
    if influence.is_lag is not None:
        return None
    rho, length = _of_residuals(influence)
    root = rho + (1 + rho) / max(length - 1, 1)  # demeaning takes about this much off
    if length < _SHORTEST or root < max(_NEAR_ONE, 1 - _FAR_FROM_ONE / length):
        return None
    found = f"the residuals' autocorrelation is {rho:.2f}, at which a regression may be spurious"
    advice = f"Test that with {Remedy.UNIT_ROOT_TEST}."
    if influence.in_changes:
        advice = f"{advice[:-1]}, and compare the short-run effect: {influence.in_changes}."
    terms = [_autocorrelation(influence.layout, row) > _PERSISTENT for row in influence.values]
    is_linear = influence.estimation is not Estimation.LIKELIHOOD
    return TermConcern(Cause.UNIT_ROOT, found, np.array(terms), advice if is_linear else "", effect)
