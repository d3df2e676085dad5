"""
Pesaran's CD test, and the versions that differ in the variance of its sum.

v_i is unit i's residuals, centred and of length one. r_ij is a pair's correlation over its T_ij
common periods, and sums run over the P pairs that count.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from panelcd.checks import (
    heteroskedasticity,
    model,
    scales,
    shape,
    shared_regressors,
    size,
    time_effects,
)
from panelcd.checks import serial as serial_checks
from panelcd.checks.concerns import Cause, Concern, Remedy
from panelcd.checks.pair_selection import PairSelection
from panelcd.correlation import closed_form
from panelcd.correlation.moments import ResidualMakers
from panelcd.correlation.walk import PairSums
from panelcd.errors import PanelDataError
from panelcd.estimators.specification import Refit
from panelcd.stats import costs
from panelcd.stats.method import Method, described
from panelcd.stats.result import TestResult, normal

MEAN_CORRELATION = {
    "two-sided": "The mean correlation between units is not zero (two-sided).",
    "greater": "The mean correlation between units is greater than zero.",
    "less": "The mean correlation between units is less than zero.",
}


# What every test on the sum of correlations needs, and what a normal p-value needs besides.
ON_THE_SUM = (
    time_effects.in_sum,
    scales.in_sum,
    shape.skew_in_sum,
    size.no_freedom,
    model.unknown_in_sum,
    model.lagged_in_sum,
)
WHITE_NOISE = (serial_checks.in_variance, heteroskedasticity.in_variance, model.unknown_order)
_FEWEST_UNITS_FOR_SERIAL = 10
_cd_test = partial(described, "cd_test", options=("alternative",), remedies=(Remedy.SERIAL_CD,))


def cd_statistic(selection: PairSelection) -> float:
    """
    Compute CD = sum_{i<j} sqrt(T_ij) r_ij / sqrt(P).

    In a balanced panel the sum is sqrt(T) (|sum_i v_i|^2 - N)/2, which `closed_form.product_sum`
    finds without visiting a pair. With gaps, `walk.block_sums` adds it up a block at a time.
    """
    sums = selection.pairs.linear(selection.workers)
    return sums.sqrt_t_times_r / sums.n_pairs**0.5


@_cd_test(
    "pesaran",
    title="Pesaran CD test",
    cost=costs.linear,
    reference="Pesaran (2004)",
    checks=(*ON_THE_SUM, *WHITE_NOISE, size.short_in_variance),
    elsewhere=("cd", "pcd"),
)
def pesaran(method: Method, selection: PairSelection, alternative: str = "two-sided") -> TestResult:
    """Compare CD with the standard normal distribution."""
    statistic = cd_statistic(selection)
    fields = method.describe(selection, MEAN_CORRELATION[alternative])
    return TestResult(**normal(statistic, alternative), **fields)


def _zero_filled(method: Method, selection: PairSelection) -> tuple[PairSelection, list[str]]:
    """Sum the inner products of whole series, with zeros in the missing periods."""
    pairs, layout = selection.pairs, selection.layout
    if layout.is_balanced:
        return selection, []
    if selection.limits_overlap:
        raise PanelDataError(
            f"On an unbalanced panel {method.call} uses every pair, so it cannot honour "
            "min_overlap. Leave it out."
        )
    present = layout.matrix(np.ones(layout.n_rows))
    overlap = closed_form.product_sum(present, pairs.chosen)
    if overlap < 2:
        pairs.linear()  # raises the error for pairs without overlap
    r = closed_form.product_sum(pairs.series.matrix, pairs.chosen)
    note = (
        "The panel is unbalanced: each unit is centred over its own periods and set to zero in "
        "the others, which extends the published test."
    )
    return replace(selection, counted=PairSums(pairs.chosen.size, overlap=overlap, r=r)), [note]


def _few_units(selection: PairSelection) -> Concern | None:
    if selection.n_units >= _FEWEST_UNITS_FOR_SERIAL:
        return None
    detail = f"the variance is estimated from only {selection.n_units} units"
    return Concern(Cause.FEW_UNITS, detail, effect="this test rejects too often")


def _serial_variance(selection: PairSelection) -> float:
    """
    Estimate the variance of sum r_ij; zero where the estimate is not positive.

    G = sum_{i<j} v_i'(v_j - w_ij) v_j'(v_i - w_ij), with w_ij the mean of the other N - 2 vectors.
    With a_i = sum_{j != i} r_ij and A = sum a_i^2, that is
    ((N - 1)^2 sum r_ij^2 - (N - 1) A + (4 (sum r_ij)^2 - A)/2) / (N - 2)^2.
    """
    pairs, layout, n = selection.pairs, selection.layout, selection.n_units
    if layout.is_balanced:
        squares = pairs.squares() / layout.n_periods
    else:
        squares = closed_form.squared_product_sum(pairs.series.matrix, pairs.chosen)
    rows = closed_form.rows_of(pairs.series.matrix, pairs.chosen.units)
    with_others = rows @ closed_form.column_sums(rows) - 1.0
    spread, twice_the_sum = float((with_others**2).sum()), float(with_others.sum())
    variance = (n - 1) ** 2 * squares - (n - 1) * spread + (twice_the_sum**2 - spread) / 2
    variance /= (n - 2) ** 2
    return variance if variance > 1e-10 * max(squares, 1e-4) else 0.0


@_cd_test(
    "serial",
    title="CD test robust to serial correlation",
    reference="Baltagi, Kao and Peng (2016), theorem 3",
    checks=(*ON_THE_SUM, _few_units),
    cost=costs.gram,
    elsewhere=("cdr", "robust"),
    applies=lambda selection: not selection.limits_overlap and _serial_variance(selection) > 0,
)
def serial(method: Method, selection: PairSelection, alternative: str = "two-sided") -> TestResult:
    """Compute sum r_ij / sqrt(G), which allows serial correlation."""
    method.require_all_pairs(selection)
    if selection.n_units < 3:
        raise PanelDataError(
            f"{method.call} needs at least three units.{method.instead(selection)}"
        )
    selection, notes = _zero_filled(method, selection)
    variance = _serial_variance(selection)
    if not variance:
        raise PanelDataError(
            f"The variance estimate of {method.call} is not positive, which happens when there "
            f"are few units or all correlations are alike.{method.instead(selection)}"
        )
    fields = method.describe(selection, MEAN_CORRELATION[alternative], notes)
    return TestResult(**normal(selection.sums.r / variance**0.5, alternative), **fields)


@_cd_test(
    "self_normalized",
    title="Self-normalised CD test",
    reference="Pesaran (2004), section 4",
    checks=(*ON_THE_SUM, serial_checks.in_variance, model.unknown_order, size.short_in_variance),
)
def self_normalized(
    method: Method, selection: PairSelection, alternative: str = "two-sided"
) -> TestResult:
    """Compute sum r_ij / sqrt(sum_{i<j} sum_t v_it^2 v_jt^2), which allows heteroskedasticity."""
    selection, notes = _zero_filled(method, selection)
    series = selection.pairs.series
    variance = closed_form.product_sum(
        series.layout.matrix(series.values**2), selection.pairs.chosen
    )
    if variance <= 1e-14:
        raise PanelDataError(
            "The units never vary in the same period, so there is nothing to test."
        )
    fields = method.describe(selection, MEAN_CORRELATION[alternative], notes)
    return TestResult(**normal(selection.sums.r / variance**0.5, alternative), **fields)


def residual_makers(method: Method, selection: PairSelection) -> tuple[ResidualMakers, list[str]]:
    """Get the units' residual-makers for a test with exact moments, or say why there are none."""
    method.require_balanced(selection)
    makers = shared_regressors.residual_makers(selection.residuals)
    if makers is None:
        raise PanelDataError(
            f"{method.call} needs one regression with an intercept per unit, as "
            f'estimator="heterogeneous" fits.{method.instead(selection)}'
        )
    if selection.specification.refit is not Refit.UNKNOWN:
        return makers, []
    return makers, ["The regressors are not known, so the moments may leave some out."]


@_cd_test(
    "exact_variance",
    title="CD test with exact variance",
    reference="Baltagi, Kao and Peng (2016), eq. 3.3",
    checks=(*ON_THE_SUM, *WHITE_NOISE),
)
def exact_variance(
    method: Method, selection: PairSelection, alternative: str = "two-sided"
) -> TestResult:
    """Compute sum r_ij / sqrt(sum E r_ij^2), with the exact moments of `ResidualMakers`."""
    makers, notes = residual_makers(method, selection)
    variance = makers.expected_squares(selection.pairs, selection.workers)
    if variance <= 1e-12:
        raise PanelDataError("The regressors force every correlation to zero. Use fewer of them.")
    fields = method.describe(selection, MEAN_CORRELATION[alternative], notes)
    return TestResult(**normal(selection.sums.r / variance**0.5, alternative), **fields)
