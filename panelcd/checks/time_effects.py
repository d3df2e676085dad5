"""Period means that were removed, in full or in part."""

from __future__ import annotations

import numpy as np
from scipy import special

from panelcd.checks.concerns import Cause, Concern
from panelcd.checks.pair_selection import FALSE_ALARM, MAX_INFLATION, MAX_SHIFT, PairSelection
from panelcd.checks.serial import autocorrelation
from panelcd.estimators.residuals import Residuals, once_per_fit
from panelcd.estimators.specification import Refit

# Under independence the period sums' squares equal the residuals' squares, on average.
_NOTHING_LEFT = 1e-6
_LITTLE_LEFT = 0.3
_FEWEST_UNITS_TO_JUDGE = 5


def period_means_vanish(residuals: Residuals) -> bool:
    """Tell whether the period means are zero but for rounding."""
    sums = residuals.layout.period_sum(residuals.values)
    total = np.einsum("n,n->", residuals.norms, residuals.norms)
    return bool(sums @ sums < _NOTHING_LEFT * total and residuals.layout.n_periods > 2)


@once_per_fit
def has_time_effects(residuals: Residuals) -> bool:
    """Tell whether period means were removed in full, by the model or before it."""
    if residuals.specification.removed is not None:  # a factor takes most of the means too
        return has_time_effects(residuals.undefactored)
    if residuals.specification.time_effects or period_means_vanish(residuals):
        return True
    layout, norms = residuals.layout, residuals.norms
    total = float(np.einsum("n,n->", norms, norms))
    if layout.n_units < _FEWEST_UNITS_TO_JUDGE:
        return False
    if layout.is_balanced:
        sums = np.einsum("n,nt->t", norms, residuals.series.matrix)
    else:
        sums = layout.period_sum(residuals.series.values * layout.spread(norms))
    left = max(layout.n_periods - 1 - residuals.specification.period_dimensions, 1.0)
    ratio = float(sums @ sums) / total * (layout.n_periods - 1) / left
    if ratio >= _LITTLE_LEFT:
        return False
    df = left / autocorrelation(residuals).inflation
    return bool(ratio < special.chdtri(df, 1 - FALSE_ALARM / 10) / df)


def removed_share(residuals: Residuals) -> float:
    """Find the share of the period means that is gone."""
    if has_time_effects(residuals):
        return 1.0
    return residuals.specification.period_dimensions / max(residuals.layout.n_periods - 1, 1)


def means_removed(residuals: Residuals, detail: str) -> Concern:
    """Name what took the period means out, or say what was seen if the model does not tell."""
    specification = residuals.specification
    if specification.cce_loadings is not None:
        return Concern(Cause.TIME_EFFECTS, detail, heading="Averages were removed")
    if specification.time_effects:
        return Concern(Cause.TIME_EFFECTS, detail)
    if not has_time_effects(residuals):
        return Concern(Cause.TIME_EFFECTS, detail, heading="Period means were partly removed")
    seen = "the residuals cancel within periods, as after time effects or with shares of a total"
    return Concern(
        Cause.TIME_EFFECTS, f"{seen}, and {detail}", heading="Period means are near zero"
    )


def in_sum(selection: PairSelection) -> Concern | None:
    """Check for a test on the sum of correlations, which removed means push below zero."""
    share = removed_share(selection.residuals)
    shift = (
        share * (selection.overlap * selection.sums.n_pairs) ** 0.5 / (selection.layout.n_units - 1)
    )
    if shift <= 2 * MAX_SHIFT:
        return None
    gone = "the period means" if share == 1 else f"{share:.0%} of the period means"
    detail = f"without {gone}, CD is centred near {-shift:.1f} even for independent errors"
    return means_removed(selection.residuals, detail)


def _induced_inflation(selection: PairSelection) -> float:
    return (
        1
        + selection.overlap
        * (removed_share(selection.residuals) / (selection.layout.n_units - 1)) ** 2
    )


def in_squares(selection: PairSelection) -> Concern | None:
    """Check for a test on squared correlations, to each of which they add 1/(N-1)^2."""
    if selection.lm_shift(_induced_inflation(selection)) <= MAX_SHIFT:
        return None
    detail = (
        "without the period means, the residuals of so few units are correlated, so this test "
        "rejects too often"
    )
    return means_removed(selection.residuals, detail)


def in_variance(selection: PairSelection) -> Concern | None:
    """Check the same, for a test whose variance that raises."""
    return in_squares(selection) if _induced_inflation(selection) > MAX_INFLATION else None


def not_refitted(selection: PairSelection) -> Concern | None:
    """Check for removed means that a bootstrap's refit does not remove again."""
    repeated = selection.specification.refit is Refit.EXACT and (
        selection.specification.time_effects or not has_time_effects(selection.residuals)
    )
    return None if repeated else in_squares(selection)
