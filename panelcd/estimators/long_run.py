"""Long-run effects in a model with lags."""

from __future__ import annotations

import ast
from typing import Any

import numpy as np
import pandas as pd

from panelcd._typing import Array
from panelcd.display.wording import count, listing, show
from panelcd.errors import PanelDataError, warned
from panelcd.estimators.coefficients import Coefficients, mean_group
from panelcd.estimators.regression import Estimator, Fit, Regression

_LAGS_COMPARED = 13
_FEWEST_ROWS = 8
# In the manual's scorecard, coverage falls below 80% beyond this.
_MAX_BIAS_RATIO = 1.0


def _helper_argument(node: ast.AST, helper: str) -> ast.expr | None:
    if isinstance(node, ast.Call) and getattr(node.func, "id", None) == helper and node.args:
        return node.args[0]
    return None


class _WithoutLags(ast.NodeTransformer):
    def visit_Call(self, node: ast.Call) -> ast.AST:
        inner = _helper_argument(node, "lag")
        return self.generic_visit(node) if inner is None else self.visit(inner)


def _variable(name: Any) -> tuple[str, str | None]:
    """Name the variable that a term is a lag of, and the one that it is a change of, if any."""
    try:
        parsed = ast.parse(str(name).replace(":", " @ "), mode="eval").body
    except SyntaxError:
        return str(name), None
    written, node = ast.dump(parsed), _WithoutLags().visit(parsed)
    text = ast.unparse(node).replace(" @ ", ":")
    level = _helper_argument(node, "diff")
    if level is None and ast.dump(node) == written and "'" not in text:
        text = str(name)
    return text, None if level is None else ast.unparse(level)


def _variables(regression: Regression, response_name: Any) -> list[tuple[str, str | None]]:
    """Do that for the response and each regressor. Ready-made lags are known by their values."""
    layout, series = regression.panel.layout, [regression.response, *regression.columns]
    variables = [_variable(name) for name in (response_name, *regression.names)]
    for lag in range(1, min(_LAGS_COMPARED, int(layout.counts.max()))):
        earlier = layout.earlier_rows(lag)
        rows = np.flatnonzero(earlier >= 0)[:2000]
        for j, column in enumerate(series[1:] if len(rows) >= _FEWEST_ROWS else (), 1):
            # Dummies of consecutive periods are lags of each other too, and stay apart.
            if np.count_nonzero(column[rows]) <= len(np.unique(layout.unit[rows])):
                continue
            for k, source in enumerate(series):
                # Files often hold single precision.
                if k != j and np.allclose(column[rows], source[earlier[rows]], 1e-5, 0):
                    variables = [variables[k] if v == variables[j] else v for v in variables]
    return variables


def _weights(fit: Fit, response_name: Any) -> tuple[list[str], Array, Array, float]:
    """Write the effects as A b / (c - d'b): return their names, A, d and c."""
    (own, own_level), *terms = _variables(fit.regression, response_name)
    corrects_errors = own_level in [name for name, _ in terms]
    response = own_level if corrects_errors else own
    # A change adds nothing to the long run of a level, unless the response is a change too.
    in_levels = corrects_errors or own_level is None
    levels = [name for name, _ in terms]
    lasting = [
        None if in_levels and level is not None and (level in levels or level == response) else name
        for name, level in terms
    ]
    dynamics = fit.residuals.facts.dynamics
    position = None if dynamics is None else dynamics.position
    past = None if dynamics is None else dynamics.name
    if past and (
        response not in lasting if position is None else lasting[position] not in (response, None)
    ):
        raise PanelDataError(
            f"{show(past)} holds the response's past, but is not simply a lag of it, so "
            f"there is no single long run. Write it as lag({response_name})."
        )
    names = [name for name in dict.fromkeys(lasting) if name not in (response, None)]
    if response not in lasting and len(names) == len(lasting):
        raise PanelDataError(
            "The model has no lags, so its long-run effects are its "
            f"params. Add lag({response_name})."
        )
    if not names:
        raise PanelDataError("The model has no variable besides the response's lags. Add one.")
    sums = np.array([[one == name for one in lasting] for name in (*names, response)], dtype=float)
    return [str(name) for name in names], sums[:-1], sums[-1], float(not corrects_errors)


def _summed(params: Array, weights: Array) -> Array:
    """Add up coefficients, so that an unidentified one spoils only the sums that it is in."""
    return np.where(np.isnan(params) @ weights.T > 0, np.nan, np.nan_to_num(params) @ weights.T)


def _bias_note(fit: Fit) -> str | None:
    """Compare the lag's bias, of order (own terms)/T, with a standard error of order 1/sqrt(N)."""
    layout = fit.regression.panel.layout
    fitted_share = 1 - fit.df_resid / layout.n_rows
    if fitted_share * layout.n_units**0.5 <= _MAX_BIAS_RATIO:
        return None
    return (
        f"T is short: with {layout.n_units:,} units and {fitted_share:.0%} of the rows spent on "
        "parameters, the bias in the response's lags is large against the standard errors, so the "
        "long-run intervals cover too rarely, with or without the jackknife."
    )


def long_run_effects(
    estimator: Estimator, fit: Fit, found: Coefficients, response_name: Any
) -> pd.DataFrame:
    """Estimate the effects and their standard errors."""
    fit.regression.panel.step.require_order("long_run()")
    names, sums, own, level = _weights(fit, response_name)
    slopes = slice(int(fit.has_intercept), fit.has_intercept + len(own))
    params = found.unit_params[:, slopes] if estimator.mean_group else found.params[None, slopes]
    speed = level - _summed(params, own[None])
    unstable = speed[:, 0] <= 0
    if np.sum(~unstable) < min(len(speed), 2):
        raise PanelDataError(
            "The response's lags sum to one or more, so it has no long run. Model its changes."
        )
    effects = _summed(params, sums) / np.where(speed > 0, speed, np.nan)
    notes = []
    if estimator.mean_group:
        estimates, cov = mean_group(effects)
        if unstable.any():
            cause = (
                f"{count(int(unstable.sum()), 'unit')} whose lags of the "
                "response sum to one or more"
            )
            units = fit.regression.panel.entities[unstable]
            notes.append(warned(f"The long run leaves out {cause}: {listing(units)}."))
    else:
        estimates = effects[0]
        gradient = (sums + np.outer(estimates, own)) / speed[0]
        cov = gradient @ np.nan_to_num(found.cov[slopes, slopes]) @ gradient.T
    if own.any() and (note := _bias_note(fit)):
        notes.append(warned(note))
    table = pd.DataFrame({"params": estimates, "bse": np.sqrt(np.diag(cov))}, index=names)
    table.attrs["notes"] = tuple(notes)
    return table
