"""The test of equal slopes of Pesaran and Yamagata (2008), with a simulated p-value."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from panelcd._typing import Array, Seed
from panelcd.arguments import check_integer
from panelcd.checks import model
from panelcd.checks.concern import Cause, Concern
from panelcd.checks.scope import Scope
from panelcd.checks.size import FEWEST_DEGREES_TO_SIMULATE
from panelcd.correlation.sums import PairSums
from panelcd.display import cells
from panelcd.display.wording import count, listing
from panelcd.errors import PanelDataError, warned
from panelcd.estimators.facts import Exposure
from panelcd.estimators.orthogonal import factorize, factorize_pooled
from panelcd.estimators.projections import CommonProjection, UnitProjection
from panelcd.estimators.regression import Regression
from panelcd.parallel import batch_seeds
from panelcd.stats.dependence.calibration import calibrate
from panelcd.stats.dependence.grid import Grid
from panelcd.stats.dependence.null_model import NullModel
from panelcd.stats.method import Method, described
from panelcd.stats.resampled import BootstrapResult, few_draws, from_draws

_CELLS_AT_ONCE = 1 << 17
# The change in persistence from which a derivative is taken, and on how many draws.
_NUDGE, _PILOT_DRAWS = 0.05, 24
_NEAR_UNIT_ROOT = 8.0
_IMPLAUSIBLY_LOW = 0.01


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SlopeResult(BootstrapResult):
    """
    The `TestResult` of the test of equal slopes. Its statistic is the adjusted delta.

    Attributes
    ----------
    normal_pvalue : float
        The upper tail of the normal distribution, which holds only for white noise.
    """

    normal_pvalue: float

    def _facts(self) -> list[tuple[str, Any]]:
        return [
            *super()._facts(),
            ("P-value for white noise", cells.probability(self.normal_pvalue)),
        ]


class _Dispersion:
    """The weighted spread of the units' slopes, for any response."""

    def __init__(self, regression: Regression, two_way: bool) -> None:
        layout, others = regression.panel.layout, regression.average_columns
        raw = np.array(regression.columns)
        self._effects = CommonProjection(raw[:0], [layout.unit, layout.period]) if two_way else None
        self._others = UnitProjection(layout, factorize(layout, others, True)[0])
        rest = self._rest(self._rest(raw))
        # Only the regressors' span matters. A basis of it drops those that effects absorb.
        columns, triangle = factorize_pooled(rest, np.linalg.norm(raw, axis=1) * 1e3)
        self.kept = triangle.kept[:, 0]
        columns = columns[self.kept]
        self.basis, own = factorize(layout, list(columns), False, np.full(len(columns), 1e6))
        self._r, self.ranks = own.r.transpose(2, 0, 1), own.kept.sum(axis=0)
        self.freedom = layout.counts - self._others.ranks
        self.own = UnitProjection(layout, np.vstack([self._others.basis, self.basis]))

    def _rest(self, values: Array) -> Array:
        return self._others.residuals(self._effects.residuals(values) if self._effects else values)

    def residuals(self, response: Array) -> Array:
        """Fit each unit's own slopes."""
        return self.own.residuals(self._rest(response))

    def __call__(self, responses: Array) -> Array:
        """Compute the adjusted delta for each response."""
        layout, r, rest = self.own.layout, self._r, self._rest(responses)
        coordinates = np.array([layout.dot(rest, row) for row in self.basis]).transpose(1, 2, 0)
        own_squares = np.maximum(layout.dot(rest, rest) - np.sum(coordinates**2, axis=2), 0.0)
        products, scores = r.transpose(0, 2, 1) @ r, np.einsum("njk,bnj->bnk", r, coordinates)

        def distances(weights: Array) -> Array:
            normal = np.einsum("bn,njk->bjk", weights, products)
            slopes = np.linalg.solve(normal, np.einsum("bn,bnk->bk", weights, scores)[..., None])
            return np.sum((coordinates - np.einsum("njk,bk->bnj", r, slopes[..., 0])) ** 2, axis=2)

        precision = self.freedom / (own_squares + distances(np.ones(own_squares.shape)))
        variances = 2 * self.ranks * (self.freedom - self.ranks) / (self.freedom + 2)
        excess = (distances(precision) * precision - self.ranks) / np.sqrt(variances)
        return excess.sum(axis=1) / layout.n_units**0.5


@dataclass(frozen=True, eq=False)
class _NullDraws:
    dispersion: _Dispersion
    null: NullModel
    spread: float = 0.0

    def __call__(self, task: tuple[np.random.SeedSequence, int]) -> Array:
        generator = np.random.default_rng(task[0])
        errors = self.null.grid.gather(self.null.draw(task[1], generator))
        return self.dispersion(errors) + self.spread * generator.standard_normal(task[1])

    def with_uncertain_persistence(self, batch: int) -> _NullDraws:
        """Widen the draws by what the error in the estimated persistence does to their mean."""
        memory, grid = self.null.memory, self.null.grid
        lower = replace(self.null, memory=replace(memory, rho=memory.rho - _NUDGE))
        task = np.random.SeedSequence(0), min(batch, _PILOT_DRAWS)
        slope = np.mean(self(task) - replace(self, null=lower)(task)) / _NUDGE
        # An AR coefficient's standard error, kept from vanishing at a unit root.
        variance = 1 - min(memory.rho, 1.0) ** 2 + _NEAR_UNIT_ROOT / np.median(grid.freedom)
        return replace(self, spread=float(abs(slope) * np.sqrt(variance / grid.freedom.sum())))


def _testable(regression: Regression, two_way: bool) -> tuple[Regression, _Dispersion]:
    """Keep the units whose own slopes can be fitted and leave a residual."""
    if not regression.columns:
        raise PanelDataError("The model has no slopes to compare. Add a regressor.")
    dispersion, panel = _Dispersion(regression, two_way), regression.panel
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


@described(
    "slope_test",
    title="Test of equal slopes",
    reference="Pesaran and Yamagata (2008)",
    options=("regression", "reps", "rng"),
    checks=(model.unknown_order, model.lagged_response),
    reported=False,
    advises=False,
)
def slopes(
    method: Method, scope: Scope, regression: Regression, reps: int = 999, rng: Seed = None
) -> SlopeResult:
    """Compare the spread of the slopes with its values under the dependence test's null model."""
    reps, facts = check_integer("reps", reps, 1), scope.facts
    regression, dispersion = _testable(regression, facts.time_effects and facts.exposure is None)
    layout = regression.panel.layout
    statistic = float(dispersion(regression.response[None])[0])
    ones = np.ones(layout.n_units)
    grid = Grid(
        layout.in_sequence(),
        dispersion.residuals(regression.response),
        dispersion.own.basis,
        dispersion.basis[:0],
        ones if facts.time_effects else None,
        facts.exposure and Exposure(ones, 0 * ones),
    )
    batch = max(_CELLS_AT_ONCE // grid.present.size, 1)
    null = _NullDraws(dispersion, calibrate(grid)[0]).with_uncertain_persistence(batch)
    tasks = batch_seeds(rng, reps, batch)
    draws = np.concatenate(list(scope.workers.map(null, tasks, "Null draws")))

    notes = list(regression.panel.notes)
    if absorbed := [
        name for name, kept in zip(regression.names, dispersion.kept, strict=True) if not kept
    ]:
        notes.append(f"Left out {listing(absorbed)}, which the other terms explain.")
    if not facts.time_effects:
        notes.append("The p-value assumes independent units: a common factor calls for CCE.")
    if statistic < np.quantile(draws, _IMPLAUSIBLY_LOW):
        notes.append(
            "The slopes vary less than in nearly all draws: the errors' persistence is probably "
            "overstated, and the test has little power here."
        )
    concerns = [few_draws(reps)]
    if (left := float(np.median(grid.freedom))) < FEWEST_DEGREES_TO_SIMULATE:
        detail = (
            f"its own slopes leave a unit {left:g} of the "
            f"{FEWEST_DEGREES_TO_SIMULATE} degrees of freedom needed"
        )
        concerns.append(Concern(Cause.LITTLE_LEFT, detail))
    scope = replace(scope, counted=PairSums(scope.pairs.selection.size))
    fields = method.describe(scope, "The slopes differ between units.", notes, concerns)
    fields.update(null="All units have the same slopes.", n_entities=layout.n_units, n_pairs=0)
    return SlopeResult(
        **from_draws(statistic, draws, "greater"),
        **fields,
        distribution="simulated",
        normal_pvalue=float(special.ndtr(-statistic)),
    )
