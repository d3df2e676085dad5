"""What the null model leaves out or cannot tell, for every test that rests on it."""

from __future__ import annotations

import numpy as np
from scipy import special

from panelcd.checks import model, size, smoothness
from panelcd.checks.pair_selection import PairSelection
from panelcd.checks.time_effects import has_time_effects
from panelcd.display.wording import advised, count, listing
from panelcd.estimators.residuals import Residuals, reciprocal
from panelcd.null_model.draws import has_errors
from panelcd.null_model.grid import too_empty

CHECKS = (size.too_few_to_simulate, model.unknown_order, smoothness.not_smooth)
# Two units' few events can coincide, which no draws make likely enough for a single pair.
PAIR_CHECKS = (*CHECKS, smoothness.mostly_one_value)
# Skew gives independent random walks a smaller mean correlation with time than this.
_LEAST_CORRELATION, _LEVEL = 0.3, 0.002


def applies(selection: PairSelection) -> bool:
    """Tell whether the null model can be built for a selection."""
    return selection.has_all_units and not too_empty(selection.layout)


def constant_units(residuals: Residuals) -> list[str]:
    """Name the units that the null model leaves out."""
    constant = residuals.panel.entities[~has_errors(residuals)]
    if not len(constant):
        return []
    number = count(len(constant), "unit")
    return [f"Left out {number} whose response never varies: {listing(constant)}."]


def shared_trend(residuals: Residuals) -> str:
    """Say if the units' residuals rise or fall together. Independent ones go either way."""
    layout, n_units = residuals.layout, residuals.layout.n_units
    if has_time_effects(residuals):
        return ""
    time = layout.demean(layout.clock[layout.period] - 1.0 * layout.clock[0])
    with_time = layout.dot(residuals.values, time) * reciprocal(np.sqrt(layout.dot(time, time)))
    with_time /= residuals.norms
    mean, error = with_time.mean(), with_time.std(ddof=1) / n_units**0.5
    if abs(mean) < max(_LEAST_CORRELATION, special.stdtrit(n_units - 1, 1 - _LEVEL / 2) * error):
        return ""
    fact = (
        f"The units {'rise' if mean > 0 else 'fall'} together, with a mean correlation of "
        f"{mean:.2f} with time. The test has little power against such a shared trend."
    )
    return advised(fact, "Model it with trend() or time effects, or test the changes.")
