"""Pesaran's CD test, and the versions that differ in the variance of its sum."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from panelcd.checks import advice, model, shared_regressors, size, volatility
from panelcd.checks import serial as serial_checks
from panelcd.checks.concern import Cause, Concern
from panelcd.checks.scope import Scope
from panelcd.correlation import closed_form
from panelcd.correlation.moments import ResidualMakers
from panelcd.correlation.sums import PairSums
from panelcd.errors import PanelDataError
from panelcd.estimators.facts import Refit
from panelcd.stats import costs
from panelcd.stats.method import Method, described
from panelcd.stats.result import TestResult, normal

MEAN_CORRELATION = {
    "two-sided": "The mean correlation between units is not zero (two-sided).",
    "greater": "The mean correlation between units is greater than zero.",
    "less": "The mean correlation between units is less than zero.",
}


# What every test on the sum of correlations needs, and what a normal p-value needs besides.
ON_THE_SUM = advice.FOR_SIGN_FLIPS
WHITE_NOISE = (serial_checks.in_variance, volatility.in_variance, model.unknown_order)
_FEWEST_UNITS_FOR_SERIAL = 10
_cd_test = partial(described, "cd_test", options=("alternative",))


@_cd_test(
    "pesaran",
    title="Pesaran CD test",
    reference="Pesaran (2004)",
    checks=(*ON_THE_SUM, *WHITE_NOISE, size.short_in_variance),
    elsewhere=("cd", "pcd"),
)
def pesaran(method: Method, scope: Scope, alternative: str = "two-sided") -> TestResult:
    """Compute CD over the selected pairs."""
    fields = method.describe(scope, MEAN_CORRELATION[alternative])
    return TestResult(**normal(scope.sums.cd, alternative), **fields)


def _zero_filled(method: Method, scope: Scope) -> tuple[Scope, list[str]]:
    """Sum the inner products of whole series, with zeros in the missing periods."""
    pairs, layout = scope.pairs, scope.layout
    if layout.is_balanced:
        return scope, []
    if pairs.min_overlap != 2:
        raise PanelDataError(
            f"On an unbalanced panel {method.call} uses every pair, so it cannot honour "
            "min_overlap. Leave it out."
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
    return replace(scope, counted=PairSums(pairs.selection.size, overlap=overlap, r=r)), [note]


def _few_units(scope: Scope) -> Concern | None:
    if scope.n_units >= _FEWEST_UNITS_FOR_SERIAL:
        return None
    detail = f"the variance is estimated from only {scope.n_units}, so this test rejects too often"
    return Concern(Cause.FEW_UNITS, detail)


@_cd_test(
    "serial",
    title="CD test robust to serial correlation",
    reference="Baltagi, Kao and Peng (2016), theorem 3",
    checks=(*ON_THE_SUM, _few_units),
    cost=costs.gram,
    shared=(),
    elsewhere=("cdr", "robust"),
)
def serial(method: Method, scope: Scope, alternative: str = "two-sided") -> TestResult:
    """Compute the CD that allows serial correlation."""
    method.require_all_pairs(scope)
    n = scope.n_units
    if n < 3:
        raise PanelDataError(f"{method.call} needs at least three units.{advice.instead(scope)}")
    scope, notes = _zero_filled(method, scope)
    sums = scope.sums
    pairs, layout = scope.pairs, scope.layout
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
            f"The variance estimate of {method.call} is not positive, which happens when there "
            f"are few units or all correlations are alike.{advice.instead(scope)}"
        )
    fields = method.describe(scope, MEAN_CORRELATION[alternative], notes)
    return TestResult(**normal(sums.r / variance**0.5, alternative), **fields)


@_cd_test(
    "self_normalized",
    title="Self-normalised CD test",
    reference="Pesaran (2004), section 4",
    checks=(*ON_THE_SUM, serial_checks.in_variance, model.unknown_order, size.short_in_variance),
    shared=(),
)
def self_normalized(method: Method, scope: Scope, alternative: str = "two-sided") -> TestResult:
    """Compute the CD whose variance is estimated period by period."""
    scope, notes = _zero_filled(method, scope)
    series = scope.pairs.series
    variance = closed_form.product_sum(
        series.layout.matrix(series.values**2), scope.pairs.selection
    )
    if variance <= 1e-14:
        raise PanelDataError(
            "The units never vary in the same period, so there is nothing to test."
        )
    fields = method.describe(scope, MEAN_CORRELATION[alternative], notes)
    return TestResult(**normal(scope.sums.r / variance**0.5, alternative), **fields)


def residual_makers(method: Method, scope: Scope) -> tuple[ResidualMakers, list[str]]:
    """Get the units' residual-makers for a test with exact moments, or say why there are none."""
    method.require_balanced(scope)
    makers = shared_regressors.residual_makers(scope.subject)
    if makers is None:
        raise PanelDataError(
            f"{method.call} needs one regression with an intercept per unit, as "
            f'estimator="heterogeneous" fits.{advice.instead(scope)}'
        )
    if scope.facts.refit is not Refit.UNKNOWN:
        return makers, []
    return makers, ["The regressors are not known, so the moments may leave some out."]


@_cd_test(
    "exact_variance",
    title="CD test with exact variance",
    reference="Baltagi, Kao and Peng (2016), eq. 3.3",
    checks=(*ON_THE_SUM, *WHITE_NOISE),
    cost=costs.exact_variance,
)
def exact_variance(method: Method, scope: Scope, alternative: str = "two-sided") -> TestResult:
    """Compute CD with its exact variance."""
    makers, notes = residual_makers(method, scope)
    variance = makers.expected_squares(scope.pairs, scope.workers)
    if variance <= 1e-12:
        raise PanelDataError("The regressors force every correlation to zero. Use fewer of them.")
    fields = method.describe(scope, MEAN_CORRELATION[alternative], notes)
    return TestResult(**normal(scope.sums.r / variance**0.5, alternative), **fields)
