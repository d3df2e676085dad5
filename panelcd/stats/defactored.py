"""CD*, the bias-corrected CD of Pesaran and Xie (2021), after removing principal components."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from panelcd._typing import Array
from panelcd.arguments import check_integer
from panelcd.checks import model, scales, size, smoothness, time_effects
from panelcd.checks.concerns import Cause, Concern, Remedy
from panelcd.checks.pair_selection import MAX_INFLATION, PairSelection
from panelcd.checks.time_effects import has_time_effects
from panelcd.correlation.pairs import Pairs
from panelcd.correlation.selection import ChosenPairs
from panelcd.data.layout import Layout
from panelcd.display import cells
from panelcd.display.wording import count
from panelcd.errors import PanelDataError
from panelcd.estimators.components import GapPattern, products
from panelcd.estimators.factor_count import FEWEST_DIMENSIONS, Dimensions, agreed, prewhitened
from panelcd.estimators.residuals import of_units, usable_residuals
from panelcd.stats.cd import MEAN_CORRELATION, WHITE_NOISE
from panelcd.stats.dependence import dependence_test
from panelcd.stats.factors import FactorModel
from panelcd.stats.method import Method, described
from panelcd.stats.result import TestResult, normal
from panelcd.stats.robust import SEED, Substitute

# The correction leaves an error of order sqrt(T)/N over the variance kept; this is its limit.
_MAX_LEFTOVER = 1.5
# A unit bends a component by its own excess variance over the component's; this is its limit.
_MAX_PULL = 0.1


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class DefactoredResult(TestResult):
    """
    The `TestResult` of ``cd_test("defactored")``.

    Attributes
    ----------
    n_factors : int
        The number of principal components removed, whether given or chosen.
    """

    n_factors: int

    def _facts(self) -> list[tuple[str, str]]:
        return [("Factors removed", cells.whole(self.n_factors))]


def _counted(selection: PairSelection, layout: Layout, values: Array) -> int:
    """Count the factors as `factors` does, in residuals that still have them."""
    residuals = selection.residuals
    if residuals.with_factors is None:
        if not selection.has_all_units:
            chosen = np.isin(np.arange(residuals.layout.n_units), selection.pairs.chosen.units)
            residuals = of_units(residuals, chosen)
        return FactorModel(residuals).n_factors
    size, is_ordered = Dimensions.of(layout, 0, 1), not residuals.panel.step.unordered
    if size.shorter < FEWEST_DIMENSIONS:
        return 1
    found = prewhitened(layout.in_sequence(), values, np.empty((0, len(values))), size, is_ordered)
    number = agreed(found.usual_counts(GapPattern.of(layout), size)[1])
    return max(number, int(selection.specification.time_effects))  # the model itself has one


def _corrected_cd(layout: Layout, rest: Array, vectors: Array, sigma: Array) -> tuple[float, float]:
    """
    Compute (CD + h sqrt(T/2)) / (1 - h), and 1 - h, the share of the variance that is kept.

    With gaps, each period has its own h, from the units that it has. CD then sums the products of
    the standardised residuals over each period's pairs, and its mean and variance do likewise.
    """
    present, counts = layout.wide(np.ones(layout.n_rows)).T, layout.period_counts
    each = present[:1] if layout.is_balanced else present
    sums = each @ (vectors / sigma[:, None])
    slopes = np.linalg.solve(products(each, vectors), sums[..., None])[..., 0]
    kept = np.sum(each * (1 - sigma * (slopes @ vectors.T)) ** 2, axis=1) / each.sum(axis=1)
    scaled, pairs = rest / sigma[:, None], counts * (counts - 1.0)
    total = np.sum(scaled.sum(axis=0) ** 2) - layout.n_rows + np.sum((1 - kept) * np.sqrt(pairs))
    variance = 2 * np.sum(kept**2 * pairs)
    return total / np.sqrt(variance + 1e-300), float(np.sqrt(variance / (2 * pairs.sum())))


def _bent_by_a_unit(loadings: Array, vectors: Array, norms: Array) -> Concern | None:
    """Check whether a unit's own errors rival the weakest factor that was removed."""
    weakest = np.sum(loadings**2, axis=0).min(initial=np.inf)
    # The components absorb part of a unit's own errors, as a regression does by leverage.
    own = (norms / (1 - np.sum(vectors**2, axis=1))) ** 2
    if own.max() - own.mean() <= _MAX_PULL * weakest:
        return None
    detail = (
        "the errors of the largest units bend the principal components, which leaves part of "
        "the factors in, so this test rejects too often"
    )
    return Concern(Cause.UNEQUAL_SCALES, detail)


def _partial_time_effects(selection: PairSelection) -> Concern | None:
    return None if selection.residuals.with_factors is not None else time_effects.in_sum(selection)


def _dependence_left(selection: PairSelection, n_factors: int) -> Substitute[TestResult]:
    """Prepare the dependence test of what so many further factors leave."""
    whole = dependence_test.as_substitute(selection, {})
    if n_factors <= 0:
        return whole

    def run() -> TestResult:
        rest = usable_residuals(FactorModel(selection.residuals, n_factors).defactored())
        pairs = Pairs(rest.series, ChosenPairs.everything(rest.layout.n_units))
        left = PairSelection(rest, pairs, rest.panel.notes, selection.workers)
        return dependence_test(left, rng=SEED)

    variant = f"after removing {count(n_factors, 'factor')}"
    return Substitute(f"defactor({n_factors}).{whole.call}", run, whole.seconds, variant)


@described(
    "cd_test",
    "defactored",
    title="Defactored CD test",
    reference="Pesaran and Xie (2021)",
    options=("alternative", "n_factors"),
    checks=(
        *WHITE_NOISE,
        size.short_in_variance,
        size.no_freedom,
        scales.in_sum,
        _partial_time_effects,
        model.lagged_response,
        smoothness.mostly_one_value,
    ),
    elsewhere=("cdstar", "cd*"),
    after_factors=True,
)
def defactored(
    method: Method,
    selection: PairSelection,
    alternative: str = "two-sided",
    n_factors: int | None = None,
) -> DefactoredResult:
    """Standardise each unit, remove principal components, and correct the CD of the rest."""
    call = method.call
    method.require_all_pairs(selection)
    residuals, n_removed = selection.residuals.undefactored, selection.specification.n_removed
    if residuals.with_factors is None and has_time_effects(selection.residuals):
        raise PanelDataError(
            f"{call} needs residuals that still contain the factors, but time effects were "
            'removed from these. Fit without them, or with estimator="twoways" or "cce".'
        )
    source = residuals.values if residuals.with_factors is None else residuals.with_factors
    layout, rows = residuals.layout, np.arange(residuals.layout.n_rows)
    if not selection.has_all_units:
        layout, rows = layout.take(selection.pairs.chosen.units)
    observed, size = GapPattern.of(layout), Dimensions.of(layout)
    table, n, t = (
        layout.wide(layout.demean(source[rows])),
        round(size.n_units),
        round(size.n_periods),
    )
    flat = int(np.sum(np.ptp(table, axis=1) <= 1e-12 * np.abs(source).max()))
    if flat:
        raise PanelDataError(
            f"{call} needs every unit to vary once its regressors' part is removed, which "
            f"fails for {count(flat, 'unit')}. Leave out units whose response never changes."
        )
    table /= np.sqrt(np.sum(table**2, axis=1) / layout.counts)[:, None]
    notes = []
    if n_factors is None and n_removed:
        n_factors = n_removed
    elif n_factors is None:
        n_factors = _counted(selection, layout, layout.long(table))
        notes.append(f"The criteria chose {count(n_factors, 'factor')}, after prewhitening.")
    if check_integer("n_factors", n_factors, 0) > min(n - 2, t - 3):
        raise PanelDataError(
            f"n_factors={n_factors} is too many for {n} units and {t} periods, which allow "
            f"{max(min(n - 2, t - 3), 0)}. Give fewer."
        )
    found = observed.leading(table, n_factors)
    norms, vectors = np.linalg.norm(found.rest, axis=1), np.linalg.qr(found.loadings)[0]
    if (norms <= 1e-7 * np.linalg.norm(table, axis=1)).any():
        raise PanelDataError(
            f"{count(n_factors, 'factor')} explain some unit entirely. Give a smaller n_factors, "
            "or leave out very short units."
        )
    sigma = norms / np.sqrt(layout.counts)
    statistic, kept_variance = _corrected_cd(layout, found.rest, vectors, sigma)
    if kept_variance < 1e-12:
        raise PanelDataError(
            f"The bias correction of {call} is not defined here.{method.instead(selection)}"
        )
    concerns = [_bent_by_a_unit(found.loadings, vectors, sigma * t**0.5)]
    if n_factors and t / (t - 1 - n_factors) > MAX_INFLATION:
        detail = (
            f"removing {count(n_factors, 'factor')} from {t} periods makes "
            "this test reject too often"
        )
        concerns.append(Concern(Cause.SHORT_PANEL, detail))
    if n_factors and t**0.5 / n > _MAX_LEFTOVER * kept_variance:
        detail = (
            "the bias correction needs a larger N against T, the more so with loadings so alike"
        )
        concerns.append(Concern(Cause.FEW_UNITS, detail))
    fields = method.describe(selection, MEAN_CORRELATION[alternative], notes, concerns)
    removed = f"{count(n_factors, 'common factor')} {'is' if n_factors == 1 else 'are'} removed"
    fields["null"] = f"The errors are uncorrelated once {removed}."
    # Any other test of this question must remove the factors too.
    remedy = Remedy.DEFACTORED_TEST if n_factors > n_removed else Remedy.DEPENDENCE_TEST
    holds = dependence_test.holds(selection)
    fields["concerns"] = tuple(
        one.advising(remedy if holds else None) for one in fields["concerns"]
    )
    result = DefactoredResult(**normal(statistic, alternative), **fields, n_factors=int(n_factors))
    substitutes = [_dependence_left(selection, n_factors - n_removed)] if holds else []
    return result._with_substitutes(substitutes.copy)
