"""How much of the response a fit explains."""

from __future__ import annotations

import numpy as np

from panelcd.estimators.orthogonal import factorize
from panelcd.estimators.regression import Estimator, Fit
from panelcd.estimators.specification import implies_constant


def has_constant(fit: Fit) -> bool:
    """Tell whether the model has an intercept, or terms that add up to one."""
    regression = fit.regression
    return regression.has_constant or implies_constant(
        fit.residuals.projection, len(regression.response)
    )


def goodness_of_fit(fit: Fit, estimator: Estimator) -> dict[str, float]:
    """
    Give 1 - SSR / TSS for each total sum of squares that suits the estimator.

    ``r2`` takes TSS about the mean, ``r2_within`` after the effects or each unit's intercept, and
    ``r2_net`` after each unit's regression on the cross-section averages too. ``r2_periods`` is
    the mean over Fama-MacBeth's regressions.
    """
    regression, resid, centred = fit.regression, fit.residuals.values, has_constant(fit)
    response, layout = regression.response, regression.panel.layout
    totals = {"r2": np.sum((response - response.mean() * centred) ** 2)}
    if fit.total_squares is not None:
        totals["r2_within"] = fit.total_squares
    elif estimator.averages:
        columns = [*regression.average_columns, response]
        totals["r2_net"] = np.sum(factorize(layout, columns, centred)[1].r[-1, -1] ** 2)
    elif estimator.by_unit and centred:
        totals["r2_within"] = np.sum(layout.demean(response) ** 2)
    found = {key: float(1 - resid @ resid / total) for key, total in totals.items()}
    if fit.by_period is not None:
        found["r2_periods"] = float(np.nanmean(fit.by_period()[1]))
    return found
