"""The test of equal slopes of Pesaran and Yamagata (2008), with a simulated p-value."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np
from scipy import special

from panelcd._typing import Array, Seed
from panelcd.arguments import check_draws
from panelcd.checks import model
from panelcd.checks.concerns import Cause, Concern
from panelcd.checks.pair_selection import PairSelection
from panelcd.checks.size import FEWEST_DEGREES_TO_SIMULATE
from panelcd.correlation.walk import PairSums
from panelcd.display import cells
from panelcd.display.wording import advised, count, listing
from panelcd.errors import PanelDataError, warned
from panelcd.estimators.dynamic.analytic import SERIAL_LIMIT
from panelcd.estimators.dynamic.feedback import Feedback
from panelcd.estimators.regression import Regression
from panelcd.parallel import batch_seeds
from panelcd.stats import costs
from panelcd.stats.method import LEVEL, LOOSEST_LEVEL, Method, described
from panelcd.stats.result import POWER_DRAWS, BootstrapResult, from_draws, low_power, on_few_draws
from panelcd.stats.runner import Batches, run_draws
from panelcd.stats.slopes.dispersion import Dispersion
from panelcd.stats.slopes.draws import DynamicDraws, StaticDraws

_CELLS_AT_ONCE = 1 << 17
_IMPLAUSIBLY_LOW = 0.01


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SlopeResult(BootstrapResult):
    """
    The `TestResult` of the test of equal slopes. Its statistic is the adjusted delta.

    Attributes
    ----------
    normal_pvalue : float
        The upper tail of the normal distribution, which holds only for white noise.
    delta : float or None
        Pesaran and Yamagata's statistic without their adjustment for a short T.
    """

    _statistic_name: ClassVar[str] = "Adjusted delta"

    normal_pvalue: float
    delta: float | None = None  # older stored results lack it

    def _lead(self) -> list[tuple[str, str]]:
        return [] if self.delta is None else [("Delta", cells.number(self.delta))]

    def _setting(self) -> str:
        if self.delta is None:
            return ""
        return cells.phrase(
            "the statistic is the adjusted delta, and delta is ", cells.fixed(self.delta, 2)
        )

    def _facts(self) -> list[tuple[str, str]]:
        return [
            *super()._facts(),
            ("P-value for white noise", cells.probability(self.normal_pvalue)),
        ]


def _testable(regression: Regression, two_way: bool) -> tuple[Regression, Dispersion]:
    """Keep the units whose own slopes can be fitted and leave a residual."""
    if not regression.columns:
        raise PanelDataError("The model has no slopes to compare. Add a regressor.")
    dispersion, panel = Dispersion(regression, two_way), regression.panel
    layout, resid = panel.layout, dispersion.residuals(regression.response)
    varies = layout.dot(resid, resid) > 1e-24 * layout.dot(regression.response, regression.response)
    usable = (dispersion.ranks > 0) & (dispersion.freedom > dispersion.ranks) & varies
    if usable.all():
        return regression, dispersion
    if usable.sum() < 2:
        needed = 2 + len(regression.averages) + max(int(dispersion.kept.sum()), 1)
        raise PanelDataError(
            f"slope_test fits each unit's own slopes, so it needs two units with at least {needed} "
            f"periods, over which the regressors vary. The longest has {layout.counts.max()}. Use "
            "fewer regressors."
        )
    cause = f"{count(int((~usable).sum()), 'unit')} with no slopes of their own, or no residual"
    note = warned(f"The slope test leaves out {cause}: {listing(panel.entities[~usable])}.")
    return _testable(regression.keep_rows(layout.spread(usable), note), two_way)


def _too_few_left(dispersion: Dispersion) -> Concern | None:
    left = float(np.median(dispersion.freedom - dispersion.ranks))
    if left >= FEWEST_DEGREES_TO_SIMULATE:
        return None
    detail = (
        f"with slopes of its own, a unit has {left:g} of the {FEWEST_DEGREES_TO_SIMULATE} degrees "
        "of freedom needed"
    )
    return Concern(Cause.LITTLE_LEFT, detail, advice="Use fewer regressors.")


def _serial_correlation(null: DynamicDraws) -> Concern | None:
    """Check that a dynamic model's errors have no autocorrelation on average."""
    if null.serial_correlation <= SERIAL_LIMIT:
        return None
    detail = (
        "the residuals are autocorrelated. That may come from unequal slopes, or from the errors, "
        "and beside a lagged response the second passes for unequal slopes"
    )
    advice = "Test again with a further lag of each variable."
    return Concern(Cause.SERIAL_CORRELATION, detail, advice=advice)


def _own_serial_correlation(null: DynamicDraws, excess: float, n_slopes: int) -> Concern | None:
    """
    Check that the units' own slopes explain clearly more than their own autocorrelations would.

    `excess` is how far the statistic lies above its draws' mean.
    """
    layout, resid = null.dispersion.layout, null.resid
    earlier = layout.earlier_rows(1)
    rho = layout.dot(resid, resid[earlier] * (earlier >= 0)) / layout.dot(resid, resid)
    # Each is a chi-squared statistic less its mean under the null.
    of_errors = layout.counts @ (rho - rho.mean()) ** 2 - layout.n_units
    of_slopes = excess * (2 * n_slopes) ** 0.5
    # The margin is a standard deviation of the first.
    if of_slopes - of_errors > (2 * layout.n_units) ** 0.5:
        return None
    detail = (
        "the units differ, but perhaps only in the autocorrelation of their errors, which beside a "
        "lagged response passes for unequal slopes"
    )
    advice = 'fit("heterogeneous") with a further lag of each variable allows for both.'
    return Concern(Cause.SERIAL_CORRELATION, detail, advice=advice)


def _drawn(null: StaticDraws | DynamicDraws, batches: Batches) -> Array:
    return np.concatenate([null(*batch) for batch in batches])


def _power(null: StaticDraws | DynamicDraws, columns: Array, draws: Array, batch: int) -> float:
    """Find how often it rejects if slopes vary by half their size, which `columns` include."""
    layout, generator, found = null.dispersion.layout, np.random.default_rng(0), []
    for own, size in Batches(batch_seeds(0, POWER_DRAWS, batch), batch):
        shares = generator.normal(0, 0.5, (size, len(columns), layout.n_units))
        departures = sum(layout.spread(shares[:, j]) * column for j, column in enumerate(columns))
        found.append(null(own, size, np.asarray(departures)))
    return float(np.mean(np.concatenate(found) > np.quantile(draws, 1 - LEVEL)))


@described(
    "slope_test",
    title="Test of equal slopes",
    reference="Pesaran and Yamagata (2008)",
    options=("regression", "feedback", "reps", "rng"),
    checks=(model.unknown_order,),
    refusal=lambda selection: 'The units\' own slopes are in refit("heterogeneous").unit_params.',
    after_factors=True,
)
def slopes(
    method: Method,
    selection: PairSelection,
    regression: Regression,
    feedback: Feedback | None = None,
    reps: int = 999,
    rng: Seed = None,
) -> SlopeResult:
    """Compare the spread of the slopes with its values in panels whose slopes are equal."""
    reps, specification = check_draws("reps", reps), selection.specification
    regression, dispersion = _testable(
        regression, specification.time_effects and specification.cce_loadings is None
    )
    layout = regression.panel.layout
    statistic = float(dispersion(regression.response[None])[0])
    batch = max(_CELLS_AT_ONCE // (layout.n_units * layout.n_periods), 1)
    method.refuse_if(selection, _too_few_left(dispersion))
    common = dispersion.pooled(regression.response)[0]
    null: StaticDraws | DynamicDraws
    if feedback is not None and common[feedback.positions].all():
        null = DynamicDraws.of(regression, dispersion, feedback)
        method.refuse_if(selection, _serial_correlation(null))
    else:
        method.refuse_if(selection, model.lagged_response(selection))
        null = StaticDraws.of(regression, dispersion, specification, batch)
    seconds, draw = costs.cells_drawn(layout.n_rows, reps), partial(_drawn, null)
    drawn = run_draws(
        draw, selection.workers, rng, reps, seconds=seconds, batch=batch, per_seed=batch
    )
    draws = np.concatenate(list(drawn))
    if isinstance(null, DynamicDraws) and statistic > np.quantile(draws, 1 - LOOSEST_LEVEL):
        excess, n_slopes = statistic - draws.mean(), int(dispersion.ranks.sum())
        method.refuse_if(selection, _own_serial_correlation(null, excess, n_slopes))

    notes = [*on_few_draws(reps), *regression.panel.notes]
    absorbed = [
        name for name, kept in zip(regression.names, dispersion.kept, strict=True) if not kept
    ]
    if absorbed:
        notes.append(f"Left out {listing(absorbed)}, which the other terms explain.")
    if not (specification.time_effects or specification.n_removed):
        notes.append(
            advised(
                "These are the slopes of regressions without common factors.",
                "A factor in the regressors and the errors makes them differ, and CCE removes it.",
            )
        )
    if statistic < np.quantile(draws, _IMPLAUSIBLY_LOW) and isinstance(null, StaticDraws):
        notes.append(
            "The slopes vary less than in nearly all draws: the errors' persistence is probably "
            "overstated, and the test has little power here."
        )
    elif statistic <= np.quantile(draws, 1 - LEVEL):
        power = _power(null, common[:, None] * np.array(regression.columns), draws, batch)
        notes += low_power(power, "slopes with a standard deviation of half their size")
    selection = replace(selection, counted=PairSums(selection.pairs.chosen.size))
    fields = method.describe(selection, "The slopes differ between units.", notes)
    fields.update(null="All units have the same slopes.", n_entities=layout.n_units, n_pairs=0)
    return SlopeResult(
        **from_draws(statistic, draws, "greater"),
        **fields,
        distribution="simulated",
        delta=dispersion.unadjusted(regression.response),
        normal_pvalue=float(special.ndtr(-statistic)),
    )
