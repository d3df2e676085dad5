"""Lagrange multiplier tests, which sum squared correlations."""

from __future__ import annotations

from functools import partial

import numpy as np

from panelcd.checks import (
    heteroskedasticity,
    model,
    scales,
    serial,
    shared_regressors,
    size,
    time_effects,
)
from panelcd.checks.concerns import Remedy
from panelcd.checks.pair_selection import PairSelection
from panelcd.correlation.moments import ResidualMakers
from panelcd.correlation.walk import PairBlock
from panelcd.errors import PanelDataError
from panelcd.estimators.specification import Slopes
from panelcd.stats import costs
from panelcd.stats.cd import residual_makers
from panelcd.stats.method import Method, described
from panelcd.stats.result import TestResult, chi_squared, normal

SOME_CORRELATION = "Some pairs of units are correlated, with either sign."
# What every test on squared correlations needs, and what an asymptotic p-value needs besides.
ON_SQUARES = (
    serial.in_squares,
    scales.in_squares,
    size.no_freedom,
    model.unknown_order,
    model.unknown_in_squares,
)
ASYMPTOTIC = (*ON_SQUARES, heteroskedasticity.in_squares, time_effects.in_squares)
LM_REMEDIES = (
    Remedy.ADJUSTED_LM,
    Remedy.BOOTSTRAP_LM,
    Remedy.HETEROSKEDASTIC_LM,
    Remedy.HETEROSKEDASTIC_BOOTSTRAP,
)
_lm_test = partial(described, "lm_test", remedies=LM_REMEDIES)


@_lm_test(
    "breusch_pagan",
    title="Breusch-Pagan LM test",
    cost=costs.squares,
    reference="Breusch and Pagan (1980)",
    checks=(*ASYMPTOTIC, size.wide_uncorrected),
    elsewhere=("bp", "lm", "xttest2"),
)
def breusch_pagan(method: Method, selection: PairSelection) -> TestResult:
    """Compute LM = sum_{i<j} T_ij r_ij^2, which is chi-squared with P degrees of freedom."""
    statistic = selection.pairs.squares(selection.workers)
    fields = method.describe(selection, SOME_CORRELATION)
    return TestResult(**chi_squared(statistic, selection.sums.n_pairs), **fields)


def _scaled(selection: PairSelection) -> float:
    squares, n_pairs = selection.pairs.squares(selection.workers), selection.sums.n_pairs
    return (squares - n_pairs) / (2 * n_pairs) ** 0.5


@_lm_test(
    "scaled",
    title="Scaled LM test",
    reference="Pesaran (2004)",
    checks=(*ASYMPTOTIC, size.wide_uncorrected),
    elsewhere=("sclm", "cdlm"),
)
def scaled(method: Method, selection: PairSelection) -> TestResult:
    """Compute sum (T_ij r_ij^2 - 1) / sqrt(2P)."""
    statistic = _scaled(selection)
    return TestResult(
        **normal(statistic, "greater"), **method.describe(selection, SOME_CORRELATION)
    )


@_lm_test(
    "bfk",
    title="Bias-corrected scaled LM test",
    reference="Baltagi, Feng and Kao (2012)",
    checks=(*ASYMPTOTIC, shared_regressors.uncorrected, model.lagged_response, size.uneven_overlap),
    elsewhere=("bcsclm",),
)
def bfk(method: Method, selection: PairSelection) -> TestResult:
    """Compute the scaled statistic less N / (2 (T - 1)), with T the largest T_ij."""
    statistic, sums = _scaled(selection), selection.sums
    n_units: float = selection.n_units
    notes = []
    if not selection.pairs.chosen.is_complete:
        n_units = (1 + (1 + 8 * sums.n_pairs) ** 0.5) / 2
        notes.append("The bias correction is that of a full panel with as many pairs as these.")
    if selection.specification.slopes is Slopes.OWN:
        notes.append("This correction is derived for fixed effects with common slopes.")
    statistic -= n_units / (2 * (sums.longest - 1))
    fields = method.describe(selection, SOME_CORRELATION, notes)
    return TestResult(**normal(statistic, "greater"), **fields)


def _standardised_squares(makers: ResidualMakers, block: PairBlock) -> float:
    mean, variance = makers.moments(block)
    used = block.overlap > 0
    if (variance[used] <= 1e-14).any():
        raise PanelDataError(
            'lm_test("adjusted") needs more periods: with these regressors some squared '
            "correlations cannot vary. Use fewer regressors."
        )
    return float(((block.r[used] ** 2 - mean[used]) / np.sqrt(variance[used])).sum())


@_lm_test(
    "adjusted",
    title="Bias-adjusted LM test",
    reference="Pesaran, Ullah and Yamagata (2008)",
    checks=(*ASYMPTOTIC, model.lagged_response, size.wide_adjusted),
    cost=costs.exact_moments,
    elsewhere=("lmadj", "puy"),
    applies=lambda selection: shared_regressors.residual_makers(selection.residuals) is not None,
)
def adjusted(method: Method, selection: PairSelection) -> TestResult:
    """Compute sum (r_ij^2 - E r_ij^2) / sd(r_ij^2) / sqrt(P), with exact moments."""
    makers, notes = residual_makers(method, selection)
    n_pairs = selection.sums.n_pairs
    total = selection.pairs.walk().fold(
        partial(_standardised_squares, makers), workers=selection.workers
    )
    fields = method.describe(selection, SOME_CORRELATION, notes)
    return TestResult(**normal(total / n_pairs**0.5, "greater"), **fields)


def robust_statistic(selection: PairSelection) -> float:
    """Compute sum_{i<j} (sum_t e_it e_jt)^2 / sum_t e_it^2 e_jt^2."""
    pairs = selection.pairs
    return float(pairs.robust_squares(pairs.series.values[None], selection.workers)[0])


@_lm_test(
    "heteroskedastic",
    title="Heteroskedasticity-robust LM test",
    reference="Halunga, Orme and Yamagata (2017)",
    checks=(*ON_SQUARES, time_effects.in_squares, size.wide_uncorrected),
    cost=costs.robust_squares,
    elsewhere=("robust", "hoy", "rbp"),
)
def heteroskedastic(method: Method, selection: PairSelection) -> TestResult:
    """Compare `robust_statistic` with the chi-squared distribution of P degrees of freedom."""
    fields = method.describe(selection, SOME_CORRELATION)
    return TestResult(**chi_squared(robust_statistic(selection), selection.sums.n_pairs), **fields)
