"""The CIPS test for unit roots of Pesaran (2007), with its null simulated on the panel's cells."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from panelcd._typing import Array, Seed
from panelcd.arguments import check_choice, check_integer
from panelcd.checks import model
from panelcd.checks.concern import Cause, Concern
from panelcd.checks.scope import Scope
from panelcd.checks.time_effects import has_time_effects, period_means_vanish
from panelcd.correlation.sums import PairSums
from panelcd.display import cells
from panelcd.display.wording import advised, count, listing, show
from panelcd.errors import PanelDataError, warned
from panelcd.estimators.facts import Refit
from panelcd.estimators.projections import CommonProjection, Projection
from panelcd.parallel import batch_seeds
from panelcd.stats.dependence import dependence_test
from panelcd.stats.dependence.arrays import unit_dot
from panelcd.stats.dependence.grid import Grid
from panelcd.stats.method import Method, described
from panelcd.stats.resampled import BootstrapResult, few_draws, from_draws

# For each trend: its terms, its name, and the paper's bounds for the truncated t-ratios.
_TRENDS = {
    "n": (0, "none", (-6.12, 4.16)),
    "c": (1, "constant", (-6.19, 2.61)),
    "ct": (2, "constant, trend", (-6.42, 1.70)),
}
_TRENDS_ELSEWHERE = {"none": "'n'", "nc": "'n'", "drift": "'c'", "trend": "'ct'"}
# With fewer residual degrees of freedom, a t-ratio has no variance.
_FEWEST_DEGREES = 3
# AIC only tries lags that leave this many, as it overfits on fewer.
_DEGREES_FOR_AIC = 8
# The walks start this long before the sample. That matters only without a constant.
_BURN_IN = 50
_CELLS_AT_ONCE = 1 << 15
_BATCHES_PER_TASK = 8
# Only clear dependence shows in the size.
_CHECK_REPS, _CHECK_LEVEL = 99, 0.01


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CipsResult(BootstrapResult):
    """
    The `TestResult` of the CIPS test. It rejects in the lower tail.

    Attributes
    ----------
    unit_statistics : pandas.Series
        Each unit's t-ratio on its lagged level, truncated if the test is.
    lags : int
        The lags of the differences, whether given or chosen.
    trend : str
    truncated : bool
    """

    unit_statistics: pd.Series
    lags: int
    trend: str
    truncated: bool

    def _facts(self) -> list[tuple[str, Any]]:
        own = [("Lags", cells.whole(self.lags)), ("Deterministic", _TRENDS[self.trend][1])]
        return [*own, *super()._facts()]


@dataclass(frozen=True, eq=False)
class _Regressions:
    """Each unit's Dickey-Fuller regression with the cross-section averages."""

    grid: Grid
    n_trends: int
    averages: bool
    lags: int

    def rows(self, lags: int) -> Array:
        """Mark the cells that have a difference and `lags` lags of it."""
        present, length = self.grid.present, self.grid.length
        return np.prod([present[lags + 1 - k : length - k] for k in range(lags + 2)], axis=0)

    def n_terms(self, lags: int) -> int:
        return self.n_trends + 1 + lags + self.averages * (2 + lags)

    def _mean_path(self, levels: Array) -> Array:
        """Cumulate the mean difference, which entries and exits do not make jump."""
        grid = self.grid
        if grid.is_full:
            return levels.mean(axis=2, keepdims=True)
        steps = grid.previous[1] * grid.present
        # After a period that no unit has, the change across the gap must do.
        used = np.where((steps == 1).any(axis=2, keepdims=True), steps == 1, steps > 0) * 1.0
        used[0] = grid.present[0]
        changes = (levels - grid.last_seen(levels)) * used
        return np.cumsum(
            changes.sum(axis=2, keepdims=True) / used.sum(axis=2, keepdims=True).clip(1), axis=0
        )

    def fit(self, levels: Array, start: int) -> tuple[Array, Array, Array]:
        """Fit on the rows that `start` lags allow: t-ratios, sums of squares and freedom."""
        mask, length = self.rows(start), len(levels)

        def lagged(series: Array, k: int) -> Array:
            return series[start + 1 - k : length - k]

        def changes(series: Array, first: int) -> list[Array]:
            return [lagged(series, k) - lagged(series, k + 1) for k in range(first, self.lags + 1)]

        time = np.arange(len(mask), dtype=float)[:, None, None]
        columns = [time**power for power in range(self.n_trends)]
        if self.averages:
            mean = self._mean_path(levels)
            columns += [lagged(mean, 1), *changes(mean, 0)]
        response, *own = changes(levels, 0)
        # Columns that all units share stay one unit wide, unless the units' rows differ.
        weights = 1.0 if self.grid.is_full else mask
        basis: list[Array] = []
        for column in (*columns, *own, lagged(levels, 1), response):
            rest = column * weights
            size = unit_dot(rest, rest)
            for earlier in basis:
                along = np.einsum("t...,t...->...", rest, earlier)
                rest = rest - along * earlier
            left = unit_dot(rest, rest)
            basis.append(rest / np.sqrt(np.where(left > 1e-22 * size, left, np.inf)))
        freedom = mask.sum(axis=0) - sum(unit_dot(column, column) > 0.5 for column in basis[:-1])
        usable = (freedom >= _FEWEST_DEGREES) & (left > 1e-16 * size) & basis[-2].any(axis=0)
        variance = np.where(usable, left, np.nan) / np.maximum(freedom, 1)
        return along / np.sqrt(variance), left, freedom


def _choose_lags(regressions: _Regressions, levels: Array) -> int:
    """Minimise the sum of the units' corrected AICs, on the rows that the most lags allow."""
    grid = regressions.grid
    most = min(int(4 * (grid.layout.counts.max() / 100) ** 0.25), max(grid.length - 3, 0))
    while (
        most
        and np.median(regressions.rows(most).sum(axis=0))
        < regressions.n_terms(most) + _DEGREES_FOR_AIC
    ):
        most -= 1
    fits = [replace(regressions, lags=lags).fit(levels, most) for lags in range(most + 1)]
    usable = ~np.isnan(fits[-1][0])
    n_rows = regressions.rows(most).sum(axis=0)[usable]
    criteria = []
    for _, left, freedom in fits:
        n_terms, spare = n_rows - freedom[usable], freedom[usable] - 1
        # Uncorrected, AIC takes a lag too many often enough to show in the size.
        criteria.append(n_rows @ (np.log(left[usable]) + 2 * n_terms / spare))
    return int(np.argmin(criteria))


@dataclass(frozen=True, eq=False)
class _NullDraws:
    """Independent random walks, put through the model's refit if these are its residuals."""

    regressions: _Regressions
    projection: Projection | None
    usable: Array
    bounds: tuple[float, float]
    batch: int

    def _statistics(self, size: int, generator: np.random.Generator) -> Array:
        grid = self.regressions.grid
        steps = generator.standard_normal((grid.length, size, grid.n_units))
        steps[0] *= _BURN_IN**0.5
        walks = np.cumsum(steps, axis=0) * grid.present
        if self.projection is not None:
            walks = grid.spread(self.projection.residuals(grid.gather(walks * grid.roughness[0])))
        ratios = self.regressions.fit(walks, self.regressions.lags)[0][:, self.usable]
        return np.nanmean(np.clip(ratios, *self.bounds), axis=1)

    def __call__(self, task: tuple[np.random.SeedSequence, int]) -> Array:
        generator, size = np.random.default_rng(task[0]), task[1]
        sizes = [min(self.batch, size - start) for start in range(0, size, self.batch)]
        return np.concatenate([self._statistics(part, generator) for part in sizes])


def _null_for(scope: Scope) -> tuple[Projection | None, bool, list[str]]:
    """Choose the refit for the draws, and whether the averages exist; also return notes."""
    subject, layout = scope.subject, scope.layout
    # The means of CCE's residuals vanish only if it is pooled, and the panel balanced.
    after_cce = scope.facts.exposure is not None
    averages = not (period_means_vanish(subject) if after_cce else has_time_effects(subject))
    notes = ["The period means are gone, so the test allows for no further factor."] * (
        not averages
    )
    if scope.facts.refit is not Refit.UNKNOWN:
        note = "The null is that of residuals: each draw goes through the model's fit."
        return subject.data.projection, averages, [note, *notes]
    note = advised(
        "The null is that of a variable, not of a regression's residuals.",
        "For residuals, call cips_test() on the fit.",
    )
    two_way = CommonProjection(np.empty((0, layout.n_rows)), [layout.unit, layout.period])
    return None if averages else two_way, averages, [note, *notes]


def _factor_left(scope: Scope) -> Concern | None:
    """Check that the units are independent, as they must be where no averages allow for more."""
    if dependence_test(scope, reps=_CHECK_REPS, rng=0).pvalue > _CHECK_LEVEL:
        return None
    detail = (
        "the units are still correlated and no averages are left to allow for it, so this test "
        "rejects too often"
    )
    return Concern(Cause.TIME_EFFECTS, detail)


@described(
    "cips_test",
    title="CIPS unit-root test",
    reference="Pesaran (2007)",
    options=("lags", "trend", "truncated", "reps", "rng"),
    checks=(model.lagged_response,),
    reported=False,
    advises=False,
)
def cips(
    method: Method,
    scope: Scope,
    lags: int | str = "aic",
    trend: str = "c",
    truncated: bool = False,
    reps: int = 1999,
    rng: Seed = None,
) -> CipsResult:
    """Average the units' t-ratios on their lagged level."""
    check_choice("trend", trend, _TRENDS, _TRENDS_ELSEWHERE)
    reps, panel, layout = check_integer("reps", reps, 1), scope.subject.data.panel, scope.layout
    if isinstance(lags, str) and lags != "aic":
        raise PanelDataError(f"lags must be 'aic' or a whole number, not {show(lags)}.")
    panel.step.require_order("cips_test")
    projection, averages, notes = _null_for(scope)
    values, nothing = scope.subject.data.values, np.empty((0, layout.n_rows))
    grid = Grid(layout, values, nothing, nothing, projection=projection)
    n_trends, _, bounds = _TRENDS[trend]
    levels = grid.spread((layout.demean(values) if n_trends else values)[None])
    chosen = 0 if lags == "aic" else check_integer("lags", lags, 0)
    regressions = _Regressions(grid, n_trends, averages, chosen)
    needed = regressions.n_terms(chosen) + _FEWEST_DEGREES + chosen + 1
    ratios = np.full(grid.n_units, np.nan)
    if layout.counts.max() >= needed:
        if lags == "aic":
            regressions = replace(regressions, lags=_choose_lags(regressions, levels))
            notes.append(f"AIC chose {count(regressions.lags, 'lag')} for all units.")
        ratios = regressions.fit(levels, regressions.lags)[0][0]
    usable = ~np.isnan(ratios)
    if usable.sum() < 2:
        raise PanelDataError(
            f"cips_test with {count(chosen, 'lag')} and trend={trend!r} needs at least {needed} "
            f"consecutive periods in two units that differ from the mean. The longest unit has "
            f"{layout.counts.max()}. Use fewer lags or terms, or check freq."
        )
    if not usable.all():
        cause = (
            f"{count(int((~usable).sum()), 'unit')} too short for their "
            "regression, or fitted perfectly"
        )
        notes.append(warned(f"Left out {cause}: {listing(panel.entities[~usable])}."))
    bounds = bounds if truncated else (-np.inf, np.inf)
    ratios = np.clip(ratios[usable], *bounds)
    batch = max(_CELLS_AT_ONCE // grid.present.size, 1)
    null = _NullDraws(regressions, projection, usable, bounds, batch)
    tasks = batch_seeds(0 if rng is None else rng, reps, batch * _BATCHES_PER_TASK)
    draws = np.concatenate(list(scope.workers.map(null, tasks, "Null draws")))
    concerns = [few_draws(reps), None if averages else _factor_left(scope)]
    scope = replace(scope, counted=PairSums(scope.pairs.selection.size))
    fields = method.describe(scope, "Some of the units are stationary.", notes, concerns)
    fields.update(null="Every unit has a unit root.", n_entities=int(usable.sum()), n_pairs=0)
    return CipsResult(
        **from_draws(float(ratios.mean()), draws, "less"),
        **{**fields, "name": f"Truncated {method.title}" if truncated else method.title},
        distribution="simulated",
        unit_statistics=pd.Series(ratios, panel.entities[usable], name="t"),
        lags=regressions.lags,
        trend=trend,
        truncated=bool(truncated),
    )
