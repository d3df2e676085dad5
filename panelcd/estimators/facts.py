"""What an estimator hands on to the tests: residuals, a refit, and facts about the model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import Enum, auto

from panelcd._typing import Array
from panelcd.data.layout import Layout
from panelcd.data.panel import Panel
from panelcd.estimators.dynamics import Dynamics
from panelcd.estimators.projections import Projection, UnitProjection


class Slopes(Enum):
    """Whose slopes a model has."""

    OWN = auto()
    COMMON = auto()
    UNKNOWN = auto()


class Refit(Enum):
    """How close the projection comes to fitting the model again."""

    EXACT = auto()
    LINEARISED = auto()
    UNKNOWN = auto()


@dataclass(frozen=True, eq=False)
class Exposure:
    """How much of the errors' period mean each unit's fit removes, and the standard errors."""

    values: Array
    errors: Array


@dataclass(frozen=True, eq=False)
class Facts:
    """
    What a model does to its errors.

    Attributes
    ----------
    slopes : Slopes
    refit : Refit
    own : UnitProjection or None
        The units' own regressions, where there are such.
    common : ndarray or None
        An orthonormal basis, by rows, of the regressors with common slopes, once `own`, the
        units' means and any `time_effects` are removed.
    other_terms : bool
        Whether the model has more effects or regressors than these facts list.
    weights : ndarray or None
    time_effects : bool
        Whether the period means are removed in full, by effects or by averages.
    period_dimensions : float
        How many of the period means' T - 1 dimensions are removed.
    exposure : Exposure or None
        Where cross-section averages stand in for the time effects.
    n_regressors : int or None
        The regressors other than the constant and the effects of units and periods.
    effect_dummies : bool
        Whether those effects are among the model's columns.
    dynamics : Dynamics or None
        Whether a regressor holds the response's past.
    """

    slopes: Slopes = Slopes.UNKNOWN
    refit: Refit = Refit.UNKNOWN
    own: UnitProjection | None = None
    common: Array | None = None
    other_terms: bool = False
    weights: Array | None = None
    time_effects: bool = False
    period_dimensions: float = 0.0
    exposure: Exposure | None = None
    n_regressors: int | None = None
    effect_dummies: bool = False
    dynamics: Dynamics | None = None

    @property
    def lagged_response(self) -> str | None:
        """The name of a regressor that holds past values of the response."""
        return None if self.dynamics is None else self.dynamics.name

    def of_units(self, units: Array, rows: Array, layout: Layout) -> Facts:
        """Keep the units and rows in two masks, which leaves `layout`."""
        own, exposure = self.own, self.exposure
        return replace(
            self,
            own=own and UnitProjection(layout, own.basis[:, rows], own.centred),
            common=None if self.common is None else self.common[:, rows],
            weights=None if self.weights is None else self.weights[rows],
            exposure=exposure and Exposure(exposure.values[units], exposure.errors[units]),
            dynamics=self.dynamics and self.dynamics.of_rows(rows, layout),
        )


@dataclass(frozen=True, eq=False)
class ResidualData:
    """
    Residuals, and what is known of the model behind them.

    Attributes
    ----------
    panel : Panel
    values : ndarray
        The residuals, sorted as the panel is.
    noise : ndarray
        For each unit, the norm below which its residuals are rounding error.
    projection : Projection
        How to refit.
    facts : Facts
    with_factors : ndarray or None
        The response less the regressors' part, where time effects were removed.
    filter_order : int
        The lags with which the residuals were prewhitened.
    hidden_inflation : float
        The factor by which shared regressors that the refit lacks raise E r^2.
    """

    panel: Panel
    values: Array
    noise: Array
    projection: Projection
    facts: Facts
    with_factors: Array | None = None
    filter_order: int = 0
    hidden_inflation: float = 1.0
