"""The CIPS test for unit roots of Pesaran (2007), with its null simulated on the panel's cells."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from panelcd._typing import Array, Seed
from panelcd.arguments import check_choice, check_draws, check_integer
from panelcd.checks import model
from panelcd.checks.concerns import Cause, Concern
from panelcd.checks.pair_selection import PairSelection
from panelcd.checks.time_effects import has_time_effects, period_means_vanish
from panelcd.correlation.walk import PairSums
from panelcd.display import cells
from panelcd.display.wording import advised, count, listing, show
from panelcd.errors import PanelDataError, warned
from panelcd.estimators.averages import follows_its_average
from panelcd.estimators.projections import CommonProjection, Projection
from panelcd.estimators.specification import Refit
from panelcd.null_model.grid import Grid
from panelcd.stats import costs
from panelcd.stats.method import LEVEL, LOOSEST_LEVEL, Method, described
from panelcd.stats.result import POWER_DRAWS, BootstrapResult, from_draws, low_power, on_few_draws
from panelcd.stats.runner import Batches, run_draws
from panelcd.stats.unit_root.draws import NullDraws
from panelcd.stats.unit_root.dynamics import with_own_dynamics
from panelcd.stats.unit_root.regressions import FEWEST_DEGREES, Regressions, choose_lags

# For each trend: its terms, its name, and the paper's bounds for the truncated t-ratios.
TRENDS = {
    "n": (0, "no constant or trend", (-6.12, 4.16)),
    "c": (1, "constant, no trend", (-6.19, 2.61)),
    "ct": (2, "constant and trend", (-6.42, 1.70)),
}
_TRENDS_ELSEWHERE = {"none": "'n'", "nc": "'n'", "drift": "'c'", "trend": "'ct'"}
# The root against which the test's power is judged: a half-life of about four periods.
_CLEARLY_STATIONARY = 0.85
_CELLS_AT_ONCE = 1 << 17
_BATCHES_PER_TASK = 4
# Under this key, the variables of one table hold the same store of draws.
SHARED_DRAWS = "draws of CIPS"
# Where units differ in their noise, the draws' mean t-ratio was often off by this much.
_ERROR_OF_UNEQUAL_NOISE = 0.5
# From here on, a random walk under noise looks stationary to the eye.
_MUCH_NOISE = 0.5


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
    has_little_power : bool
        Whether it does not reject, and would miss a root of 0.85 more often than not.
    """

    unit_statistics: pd.Series
    lags: int
    trend: str
    truncated: bool
    has_little_power: bool = False  # older stored results lack it

    def _facts(self) -> list[tuple[str, str]]:
        own = [("Lags", cells.whole(self.lags)), ("Deterministic", TRENDS[self.trend][1])]
        return [*own, *super()._facts()]

    def _setting(self) -> str:
        terms = f"{count(self.lags, 'lag')}; {TRENDS[self.trend][1]}; critical values "
        return cells.phrase(terms, self._critical_values())


def _null_for(selection: PairSelection) -> tuple[Projection | None, bool, list[str]]:
    """Choose the refit for the draws, and whether the averages exist; also return notes."""
    residuals, layout = selection.residuals, selection.layout
    # The means of CCE's residuals vanish only if it is pooled, and the panel balanced.
    after_cce = selection.specification.cce_loadings is not None
    averages = not (period_means_vanish(residuals) if after_cce else has_time_effects(residuals))
    notes = (
        ["The period means are gone, so the regressions have no averages."] if not averages else []
    )
    if selection.specification.refit is not Refit.UNKNOWN:
        note = "The null is that of residuals: each draw goes through the model's fit."
        return residuals.projection, averages, [note, *notes]
    note = advised(
        "The null is that of a variable, not of a regression's residuals.",
        "For residuals, call cips_test() on the fit.",
    )
    two_way = CommonProjection(np.empty((0, layout.n_rows)), [layout.unit, layout.period])
    return None if averages else two_way, averages, [note, *notes]


def _too_narrow(null: NullDraws, statistic: float, draws: Array) -> Concern | None:
    """Check that a rejection is beyond the error of a null whose units differ in their noise."""
    if np.ndim(null.undone) == 0:  # all units have the same noise
        return None
    loosest, critical = np.quantile(draws, [LOOSEST_LEVEL, LEVEL])
    if not critical - _ERROR_OF_UNEQUAL_NOISE < statistic < loosest:
        return None
    detail = (
        "the units differ in how much of each change is soon undone, and the test rejects so "
        "narrowly that random walks under unequal noise could be the cause"
    )
    advice = "Test the units one by one, with statsmodels' adfuller."
    if null.projection is None:
        advice = "Give lags=2 or more, for Pesaran's test as published."
    return Concern(Cause.AMBIGUOUS, detail, advice=advice)


def _on_noise(null: NullDraws) -> list[str]:
    """Explain why a statistic far below the paper's critical values may not reject."""
    undone = float(np.mean(null.undone))
    if undone < _MUCH_NOISE:
        return []
    return [
        "The changes look like those of random walks under noise, with a moving average of "
        f"{-undone:.2f}. The null draws have that noise, which lowers the critical values."
    ]


def _draws(selection: PairSelection, null: NullDraws, reps: int, rng: Seed) -> Array:
    """Draw the statistic. Variables with the same plain null and seed share their draws."""
    seed = 0 if rng is None else rng
    shared = selection.residuals.measured.get(SHARED_DRAWS, {})
    design = null.plain_design if isinstance(seed, int) else None
    if (design, seed, reps) in shared:
        return shared[design, seed, reps]
    batches = run_draws(
        null,
        selection.workers,
        seed,
        reps,
        seconds=costs.cells_drawn(null.regressions.grid.present.size, reps),
        batch=null.batch,
        per_seed=null.batch * _BATCHES_PER_TASK,
    )
    draws = np.concatenate(list(batches))
    if design is not None:
        shared[design, seed, reps] = draws
    return draws


def _static_instead(selection: PairSelection) -> str:
    if selection.specification.lagged_response is None:
        return ""
    return "It takes a variable, or the residuals of a static model."


@described(
    "cips_test",
    title="CIPS unit-root test",
    reference="Pesaran (2007)",
    options=("lags", "trend", "truncated", "reps", "rng"),
    checks=(model.lagged_response,),
    refusal=_static_instead,
)
def cips(
    method: Method,
    selection: PairSelection,
    lags: int | str = "aic",
    trend: str = "c",
    truncated: bool = False,
    reps: int = 1999,
    rng: Seed = None,
) -> CipsResult:
    """Average the units' t-ratios on their lagged level."""
    check_choice("trend", trend, TRENDS, _TRENDS_ELSEWHERE)
    reps, panel, layout = (
        check_draws("reps", reps),
        selection.residuals.panel,
        selection.layout,
    )
    if isinstance(lags, str) and lags != "aic":
        raise PanelDataError(f"lags must be 'aic' or a whole number, not {show(lags)}.")
    panel.step.require_order("cips_test")
    # Over two periods, any two series that move are perfectly correlated.
    if layout.counts.max() > 2 and follows_its_average(layout, selection.residuals.values, True):
        raise PanelDataError(
            "The units share this variable, so it is one time series and CIPS has nothing to "
            "average. Test one unit's values with statsmodels' adfuller."
        )
    projection, averages, notes = _null_for(selection)
    values, nothing = selection.residuals.values, np.empty((0, layout.n_rows))
    grid = Grid(layout, values, nothing, nothing, projection=projection)
    n_trends, _, bounds = TRENDS[trend]
    levels = (layout.demean(values) if n_trends else values)[None]
    chosen = 0 if lags == "aic" else check_integer("lags", lags, 0)
    regressions = Regressions(grid, n_trends, averages, chosen)
    needed = regressions.n_terms(chosen) + FEWEST_DEGREES + chosen + 1
    ratios = np.full(grid.n_units, np.nan)
    if layout.counts.max() >= needed:
        if lags == "aic":
            regressions = replace(regressions, lags=choose_lags(regressions, levels))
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
    has_outlier = not truncated and any(ratios[usable] != ratios[usable].clip(*bounds))
    bounds = bounds if truncated else (-np.inf, np.inf)
    ratios = np.clip(ratios[usable], *bounds)
    batch = max(_CELLS_AT_ONCE // grid.present.size, 1)
    null = NullDraws(regressions, projection, usable, bounds, batch)
    # A variable with given lags keeps the paper's null, so that its tables can be reproduced.
    if projection is not None or lags == "aic":
        null = with_own_dynamics(null.with_common_path(levels), levels).with_own_tails(levels)
        if projection is None:
            notes.append(
                advised(
                    "With lags chosen by AIC, the null draws have this variable's own common "
                    "path, correlations, short-run dynamics and tails.",
                    "Given lags keep Pesaran's null of plain random walks, so the same statistic "
                    "can have another p-value.",
                )
            )
    elif has_outlier:
        with_tails = null.with_common_path(levels).with_own_tails(levels)
        if with_tails.has_jumps:
            null = with_tails
            notes.append(
                "Rare jumps put some t-ratios beyond what normal random walks give, so the null "
                "draws have this variable's own common path, correlations and tails."
            )
    draws, on_power = _draws(selection, null, reps, rng), []
    method.refuse_if(selection, _too_narrow(null, float(ratios.mean()), draws))
    critical = np.quantile(draws, LEVEL)
    if ratios.mean() >= critical:
        stationary = replace(null, root=_CLEARLY_STATIONARY)(Batches.fixed(POWER_DRAWS, batch))
        against = f"a root of {_CLEARLY_STATIONARY} in every unit"
        on_power = low_power(float(np.mean(stationary < critical)), against)
        notes += _on_noise(null) + on_power
    notes += on_few_draws(reps)
    selection = replace(selection, counted=PairSums(selection.pairs.chosen.size))
    fields = method.describe(selection, "Some of the units are stationary.", notes)
    fields.update(null="Every unit has a unit root.", n_entities=int(usable.sum()), n_pairs=0)
    return CipsResult(
        **from_draws(float(ratios.mean()), draws, "less"),
        **{**fields, "name": f"Truncated {method.title}" if truncated else method.title},
        distribution="simulated",
        unit_statistics=pd.Series(ratios, panel.entities[usable], name="t"),
        lags=regressions.lags,
        trend=trend,
        truncated=bool(truncated),
        has_little_power=bool(on_power),
    )
