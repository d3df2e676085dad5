"""The hit-rate test of Pesaran and Timmermann (1992)."""

from __future__ import annotations

import numpy as np

from panelcd._typing import Vector
from panelcd.arguments import check_choice
from panelcd.categorical.dependence import CanonicalTest
from panelcd.categorical.inputs import read_pair
from panelcd.categorical.result import (
    CategoricalResult,
    describe,
    persistence_concern,
    sparse_concern,
)
from panelcd.display.wording import listing
from panelcd.errors import PanelDataError
from panelcd.stats.result import ALTERNATIVES, normal


def pt_test(y: Vector, x: Vector, *, alternative: str = "two-sided") -> CategoricalResult:
    """
    Test whether two series fall in the same category more or less often than by chance.

    Parameters
    ----------
    y, x : array_like
        Outcomes and forecasts, with the same labels for the same categories. Two Series
        are aligned on their index.
    alternative : {"two-sided", "greater", "less"}
        ``"greater"`` tests for forecasting skill alone.

    Returns
    -------
    CategoricalResult

    Notes
    -----
    It assumes independent draws, and rejects too often if both series are persistent.
    The variance is taken under the null. With two categories the statistic is the square root of T
    times their correlation.

    References
    ----------
    [Pesaran2006b]_
    """
    check_choice("alternative", alternative, ALTERNATIVES)
    pair = read_pair(y, x)
    position = {
        label: place for place, label in enumerate(dict.fromkeys([*pair.y_labels, *pair.x_labels]))
    }
    if len(position) > len(pair.y_labels) + len(pair.x_labels) - 2:
        raise PanelDataError(
            f"A hit needs the same label on both sides, but y has {listing(pair.y_labels)} and x "
            f"has {listing(pair.x_labels)}. Relabel one of them, or use categorical_test."
        )
    n_rows, size = len(pair.y), len(position)
    x_codes = np.array([position[label] for label in pair.x_labels])[pair.x]
    cells = np.bincount(pair.y * size + x_codes, minlength=size**2).reshape(size, size) / n_rows
    rows, columns = cells.sum(axis=1), cells.sum(axis=0)
    hit_rate, chance = np.trace(cells), rows @ columns
    gradient = np.eye(size) - columns[:, None] - rows[None, :]
    shares = np.outer(rows, columns)  # the variance is that under the null
    variance = np.sum(shares * gradient**2) - np.sum(shares * gradient) ** 2
    fields = normal((hit_rate - chance) * np.sqrt(n_rows / variance), alternative)
    note = f"The hit rate is {hit_rate:.3f}, against {chance:.3f} by chance."
    described = describe(
        pair,
        "Pesaran-Timmermann hit-rate test",
        n_rows,
        [note],
        [persistence_concern(pair), sparse_concern(pair)],
    )
    relation = {"two-sided": "differs from", "greater": "is above", "less": "is below"}[alternative]
    described["null"] = "The hit rate is what independent series would give."
    described["alternative"] = f"The hit rate {relation} that."
    result = CategoricalResult(**fields, **described)
    return result._with_substitutes(CanonicalTest().as_substitutes(pair))
