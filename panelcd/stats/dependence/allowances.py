"""How much of each observed part the null model's own errors may explain: none for white noise."""

from __future__ import annotations

import numpy as np

from panelcd._typing import Array
from panelcd.null_model import constants as tuned
from panelcd.stats.dependence.draws import Draws


def allowances(draws: Draws, spread: Array) -> Array:
    """Give one for each part, given the parts' standard deviations in the draws."""
    shapes, cepstrum, layout = draws.model.shapes, draws.model.serial.cepstrum, draws.grid.layout
    pairs = (layout.n_rows / layout.n_periods) ** 2
    skewness, size = abs(np.mean(shapes**2 * shapes)), cepstrum @ cepstrum
    # The filter's error carries a crisis into the calm periods after it.
    jump = np.abs(np.diff(np.log(draws.cleaning.volatility))).max(initial=0.0)
    reach = min(layout.n_rows / tuned.FULL_FROM, 1.0)
    in_full = tuned.FOR_ANY_FILTER * reach * size**0.5 * spread + np.array(
        [
            max(tuned.PER_SKEWNESS * skewness * pairs - tuned.HARMLESS * spread[0], 0.0),
            tuned.PER_FILTER_TERM * size * (size + np.expm1(jump) ** 2) * pairs,
            0.0,
        ]
    )
    return draws.cleaning.persistence * in_full
