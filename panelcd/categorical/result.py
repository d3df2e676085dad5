"""The result of a categorical test, and the checks of assumptions that the tests share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from panelcd._typing import Array
from panelcd.categorical.inputs import SeriesPair
from panelcd.checks.concerns import Cause, Concern, Remedy, as_warning, distinct
from panelcd.display import cells
from panelcd.errors import warn
from panelcd.stats.result import TestResult

# Cochran's rule for a chi-squared test.
FEWEST_EXPECTED = 5


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CategoricalResult(TestResult):
    """
    The `TestResult` of a test on two categorical series.

    Attributes
    ----------
    nobs : int
        The rows used, after any lags.
    lags : int
        The lags of both series that were partialled out, whether given or chosen.
    bandwidth : float or None
        The lags in the HAC kernel, where there is one.
    canonical_correlations : ndarray or None
        Largest first. The iterated method rescales them, so they can exceed one.
    y_weights, x_weights : pandas.Series or None
        The scores of the categories that give the first canonical correlation. The last
        category scores zero, and the scored series has variance one.
    converged : bool or None
        Whether the iterated method converged.
    hit_rate : float or None
        The share of the rows in which both series have the same label, if they share two labels.
    """

    nobs: int
    lags: int = 0
    bandwidth: float | None = None
    canonical_correlations: Array | None = None
    y_weights: pd.Series | None = None
    x_weights: pd.Series | None = None
    converged: bool | None = None
    hit_rate: float | None = None

    def _own_dict(self) -> dict[str, Any]:
        return {k: v for k, v in super()._own_dict().items() if k != "hit_rate" or v is not None}

    def _in_table(self) -> dict[str, cells.Cell]:
        hits = {} if self.hit_rate is None else {"hit rate": cells.fixed(self.hit_rate)}
        return {**hits, "T": cells.whole(self.nobs)}

    def _sizes(self) -> list[tuple[str, str]]:
        return [("Observations", cells.whole(self.nobs)), ("Lags", cells.whole(self.lags))]

    def _facts(self) -> list[tuple[str, str]]:
        facts: list[tuple[str, str]] = []
        if self.canonical_correlations is not None:
            facts.append(("First canonical corr.", cells.fixed(self.canonical_correlations[0], 4)))
        if self.bandwidth is not None:
            facts.append(("Bandwidth", f"{self.bandwidth:.4g}"))
        if self.converged is not None:
            facts.append(("Converged", "yes" if self.converged else "no"))
        return facts


def _for_sparse(pair: SeriesPair) -> Remedy:
    return Remedy.CONDITIONAL_CATEGORICAL if pair.is_binary else Remedy.SIMULATED_CATEGORICAL


def sparse_concern(pair: SeriesPair, lags: int = 0) -> Concern | None:
    """Warn an asymptotic test when some combination of categories is rare."""
    smallest = pair.smallest_expected(lags)
    if smallest >= FEWEST_EXPECTED:
        return None
    detail = (
        f"the smallest expected count is {np.floor(100 * smallest) / 100:g}, under "
        f"{FEWEST_EXPECTED}, so the asymptotic p-value is unreliable"
    )
    return Concern(Cause.FEW_ROWS, detail, _for_sparse(pair), "Sparse table")


def dynamic_remedy(pair: SeriesPair) -> Remedy:
    """Advise the dynamic test, with a p-value that suits the table."""
    return _for_sparse(pair) if sparse_concern(pair) else Remedy.DYNAMIC_CATEGORICAL


def persistence_concern(pair: SeriesPair) -> Concern | None:
    """Warn a test that assumes independent draws when both series are persistent."""
    if pair.step.unordered:
        return None
    now, before = pair.history(1)
    for codes in (pair.y, pair.x):
        chance = float(np.sum((np.bincount(codes) / len(codes)) ** 2))
        repeats = np.count_nonzero(codes[now] == codes[before])
        if repeats - chance * len(now) <= -special.ndtri(0.025) * np.sqrt(
            len(now) * chance * (1 - chance)
        ):
            return None
    detail = "both series are persistent, so this test rejects too often"
    return Concern(Cause.SERIAL_CORRELATION, detail, dynamic_remedy(pair))


def _hit_rate(pair: SeriesPair) -> float | None:
    places = {label: place for place, label in enumerate(pair.y_labels)}
    in_y = np.array([places.get(label, -1) for label in pair.x_labels])
    return float(np.mean(pair.y == in_y[pair.x])) if np.sum(in_y >= 0) > 1 else None


def describe(
    pair: SeriesPair,
    name: str,
    n_rows: int,
    notes: Sequence[str] = (),
    concerns: Sequence[Concern | None] = (),
) -> dict[str, Any]:
    """Fill in the fields that the categorical tests share, and warn of any concerns."""
    found = distinct(concerns)
    if found:
        warn(as_warning(found))
    return {
        "name": name,
        "null": "The two series are independent.",
        "alternative": "The two series are dependent.",
        "n_entities": 2,
        "n_periods": n_rows,
        "n_pairs": 1,
        "nobs": n_rows,
        "hit_rate": _hit_rate(pair),
        "notes": (*notes, *pair.notes),
        "concerns": found,
    }
