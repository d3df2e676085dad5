"""Pesaran's CD test, and the versions that differ in the variance of its sum."""

from __future__ import annotations

import numpy as np

from panelcd.correlation import closed_form
from panelcd.correlation.moments import ResidualMakers
from panelcd.correlation.sums import PairSums
from panelcd.errors import PanelDataError
from panelcd.stats.result import TestResult, normal
from panelcd.stats.scope import Scope

MEAN_CORRELATION = {
    "two-sided": "The mean correlation between units is not zero (two-sided).",
    "greater": "The mean correlation between units is greater than zero.",
    "less": "The mean correlation between units is less than zero.",
}


def pesaran(scope: Scope, alternative: str) -> TestResult:
    """Compute Pesaran's (2004) CD over the selected pairs."""
    described = scope.describe("pesaran", "Pesaran CD test", MEAN_CORRELATION[alternative])
    return TestResult(**normal(scope.sums.cd, alternative), **described)


def _zero_filled(scope: Scope, call: str) -> tuple[PairSums, list[str]]:
    """Sum the inner products of whole series, with zeros in the missing periods."""
    pairs, layout = scope.pairs, scope.features.layout
    if layout.is_balanced:
        return scope.sums, []
    if pairs.min_overlap != 2:
        raise PanelDataError(
            f"On an unbalanced panel {call} uses every pair, so it cannot honour min_overlap. "
            'Leave it out, or use cd_test("signflip").'
        )
    present = layout.matrix(np.ones(layout.n_rows))
    overlap = closed_form.product_sum(present, pairs.selection)
    if overlap < 2:
        pairs.linear()  # raises the error for pairs without overlap
    r = closed_form.product_sum(pairs.series.matrix, pairs.selection)
    note = (
        "The panel is unbalanced: each unit is centred over its own periods and set to zero in "
        "the others, which extends the published test."
    )
    return PairSums(pairs.selection.size, overlap=overlap, r=r), [note]


def self_normalized(scope: Scope, alternative: str) -> TestResult:
    """Compute the CD whose variance is estimated period by period (Pesaran 2004, section 4)."""
    sums, notes = _zero_filled(scope, 'cd_test("self_normalized")')
    series = scope.pairs.series
    variance = closed_form.product_sum(
        series.layout.matrix(series.values**2), scope.pairs.selection
    )
    if variance <= 1e-14:
        raise PanelDataError(
            "The units never vary in the same period, so there is nothing to test."
        )
    described = scope.describe(
        "self_normalized", "Self-normalised CD test", MEAN_CORRELATION[alternative], sums, notes
    )
    return TestResult(**normal(sums.r / variance**0.5, alternative), **described)


def residual_makers(scope: Scope, call: str, instead: str) -> tuple[ResidualMakers, list[str]]:
    """Get the units' residual-makers for a test with exact moments, or say why there are none."""
    scope.require_balanced(call, instead)
    makers = scope.features.residual_makers
    if makers is None:
        raise PanelDataError(
            f"{call} needs one regression with an intercept per unit, as "
            f'estimator="heterogeneous" fits. Use that, or {instead}.'
        )
    if scope.features.data.slopes == "unit":
        return makers, []
    return makers, ["The regressors are not known, so the moments allow for an intercept only."]


def exact_variance(scope: Scope, alternative: str) -> TestResult:
    """Compute CD with its exact variance (Baltagi, Kao and Peng 2016, eq. 3.3)."""
    makers, notes = residual_makers(scope, 'cd_test("exact_variance")', 'cd_test("signflip")')
    variance = makers.expected_squares(scope.pairs, scope.workers)
    if variance <= 1e-12:
        raise PanelDataError("The regressors force every correlation to zero. Use fewer of them.")
    described = scope.describe(
        "exact_variance", "CD test with exact variance", MEAN_CORRELATION[alternative], notes=notes
    )
    return TestResult(**normal(scope.sums.r / variance**0.5, alternative), **described)


def serial(scope: Scope, alternative: str) -> TestResult:
    """Compute the CD that allows serial correlation (Baltagi, Kao and Peng 2016, theorem 3)."""
    call = 'cd_test("serial")'
    scope.require_all_pairs(call)
    n = scope.n_units
    if n < 3:
        raise PanelDataError(f"{call} needs at least three units. Use cd_test().")
    sums, notes = _zero_filled(scope, call)
    pairs, layout = scope.pairs, scope.features.layout
    if layout.is_balanced:
        squares = pairs.squares() / layout.n_periods
    else:
        squares = closed_form.squared_product_sum(pairs.series.matrix, pairs.selection)
    rows = closed_form.rows_of(pairs.series.matrix, pairs.selection.units)
    with_others = rows @ closed_form.column_sums(rows) - 1.0
    spread = float((with_others**2).sum())
    variance = (n - 1) ** 2 * squares - (n - 1) * spread + (4 * sums.r**2 - spread) / 2
    variance /= (n - 2) ** 2
    if variance <= 1e-10 * max(squares, 1e-4):
        raise PanelDataError(
            f"The variance estimate of {call} is not positive, which happens when there are few "
            'units or all correlations are alike. Use cd_test("signflip"), which needs none.'
        )
    few = (
        f"Few units: the variance is estimated from only {n} units, so this test rejects too "
        'often. Use cd_test("signflip").'
    )
    described = scope.describe(
        "serial",
        "CD test robust to serial correlation",
        MEAN_CORRELATION[alternative],
        sums,
        notes,
        [few if n < 10 else None],
    )
    return TestResult(**normal(sums.r / variance**0.5, alternative), **described)
