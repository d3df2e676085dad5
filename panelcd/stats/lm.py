"""Lagrange multiplier tests, which sum squared correlations."""

from __future__ import annotations

from functools import partial

import numpy as np

from panelcd.correlation.moments import ResidualMakers
from panelcd.correlation.walk import PairBlock
from panelcd.errors import PanelDataError
from panelcd.stats.assumptions import uneven_overlap
from panelcd.stats.cd import residual_makers
from panelcd.stats.result import TestResult, chi_squared, normal
from panelcd.stats.scope import SOME_CORRELATION, Scope


def breusch_pagan(scope: Scope) -> TestResult:
    """Compute the LM test of Breusch and Pagan (1980)."""
    statistic = scope.pairs.squares(scope.workers)
    described = scope.describe("breusch_pagan", "Breusch-Pagan LM test", SOME_CORRELATION)
    return TestResult(**chi_squared(statistic, scope.sums.n_pairs), **described)


def _scaled(scope: Scope) -> float:
    n_pairs = scope.sums.n_pairs
    return (scope.pairs.squares(scope.workers) - n_pairs) / (2 * n_pairs) ** 0.5


def scaled(scope: Scope) -> TestResult:
    """Compute the scaled LM test of Pesaran (2004)."""
    described = scope.describe("scaled", "Scaled LM test", SOME_CORRELATION)
    return TestResult(**normal(_scaled(scope), "greater"), **described)


def bfk(scope: Scope) -> TestResult:
    """Compute the bias-corrected scaled LM test of Baltagi, Feng and Kao (2012)."""
    sums = scope.sums
    n_units: float = scope.n_units
    notes = []
    if not scope.pairs.selection.is_complete:
        n_units = (1 + (1 + 8 * sums.n_pairs) ** 0.5) / 2
        notes.append("The bias correction is that of a full panel with as many pairs as these.")
    if scope.features.data.slopes == "unit":
        notes.append('This correction is derived for fixed effects; lm_test("adjusted") is exact.')
    statistic = _scaled(scope) - n_units / (2 * (sums.longest - 1))
    doubts = [uneven_overlap(scope.setting(), sums.longest)]
    name = "Bias-corrected scaled LM test"
    described = scope.describe("bfk", name, SOME_CORRELATION, None, notes, doubts)
    return TestResult(**normal(statistic, "greater"), **described)


def _standardised_squares(makers: ResidualMakers, block: PairBlock) -> float:
    mean, variance = makers.moments(block)
    used = block.overlap > 0
    if (variance[used] <= 1e-14).any():
        raise PanelDataError(
            'lm_test("adjusted") needs more periods: with these regressors some squared '
            'correlations cannot vary. Use fewer regressors, or cd_test("signflip").'
        )
    return float(((block.r[used] ** 2 - mean[used]) / np.sqrt(variance[used])).sum())


def adjusted(scope: Scope) -> TestResult:
    """Compute the bias-adjusted LM test of Pesaran, Ullah and Yamagata (2008)."""
    makers, notes = residual_makers(scope, 'lm_test("adjusted")', "bootstrap_lm()")
    n_pairs = scope.sums.n_pairs
    total = scope.pairs.walk().fold(partial(_standardised_squares, makers), workers=scope.workers)
    described = scope.describe("adjusted", "Bias-adjusted LM test", SOME_CORRELATION, notes=notes)
    return TestResult(**normal(total / n_pairs**0.5, "greater"), **described)
