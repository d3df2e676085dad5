"""
Panels with equal slopes, for the slope test's p-value.

Persistence is the errors' in a static model, and the model's own in a dynamic one. Residuals
cannot tell the two apart, so each has its own draws.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import signal

from panelcd._typing import Array
from panelcd.estimators.dynamic.analytic import Moments
from panelcd.estimators.dynamic.feedback import Feedback, own_grid
from panelcd.estimators.regression import Regression
from panelcd.estimators.specification import CceLoadings, Specification
from panelcd.null_model.calibration import calibrate
from panelcd.null_model.grid import Grid
from panelcd.null_model.model import NullModel
from panelcd.stats.slopes.dispersion import Dispersion

# The change in persistence from which a derivative is taken, and on how many draws.
_NUDGE, _PILOT_DRAWS = 0.05, 24
_NEAR_UNIT_ROOT = 8.0
# After time effects, unequal slopes leave the regressors' period mean in the residuals. That
# persistent factor would throw the tuning toward a unit root, whose wide draws cost power.
_LONGEST_STEP = 0.5


@dataclass(frozen=True, eq=False)
class StaticDraws:
    """Errors from the dependence test's null model, with their persistence in some doubt."""

    dispersion: Dispersion
    null: NullModel
    own_squares: Array
    spread: float = 0.0

    @classmethod
    def of(
        cls,
        regression: Regression,
        dispersion: Dispersion,
        specification: Specification,
        batch: int,
    ) -> StaticDraws:
        """Fit the null model to the residuals of the units' own slopes."""
        layout, resid = dispersion.layout, dispersion.residuals(regression.response)
        ones = np.ones(layout.n_units)
        grid = Grid(
            layout.in_sequence(),
            resid,
            dispersion.own.basis,
            dispersion.basis[:0],
            ones[None] if specification.time_effects else None,
            specification.cce_loadings and CceLoadings(ones, 0 * ones),
        )
        null = calibrate(grid, longest_step=_LONGEST_STEP)[0]
        draws = cls(dispersion, null, layout.dot(resid, resid))
        return draws._with_uncertain_persistence(batch)

    def __call__(
        self, generator: np.random.Generator, size: int, departures: Array | None = None
    ) -> Array:
        """Draw the statistic. `departures` are what unequal slopes add to the responses."""
        layout = self.dispersion.layout
        errors = self.null.grid.gather(self.null.draw(size, generator))
        if departures is not None:  # the errors' scale matters only beside those
            resid = self.dispersion.residuals(errors)
            scales = np.sqrt(self.own_squares / layout.dot(resid, resid).mean(axis=0))
            errors = errors * layout.spread(scales) + departures
        return self.dispersion(errors) + self.spread * generator.standard_normal(size)

    def _with_uncertain_persistence(self, batch: int) -> StaticDraws:
        """Widen the draws by what the error in the estimated persistence does to their mean."""
        serial, grid = self.null.serial, self.null.grid
        lower = replace(self.null, serial=replace(serial, rho=serial.rho - _NUDGE))
        now, nudged = (
            one(np.random.default_rng(0), min(batch, _PILOT_DRAWS))
            for one in (self, replace(self, null=lower))
        )
        slope = np.mean(now - nudged) / _NUDGE
        # An AR coefficient's standard error, kept from vanishing at a unit root.
        variance = 1 - min(serial.rho, 1.0) ** 2 + _NEAR_UNIT_ROOT / np.median(grid.freedom)
        return replace(self, spread=float(abs(slope) * np.sqrt(variance / grid.freedom.sum())))


@dataclass(frozen=True, eq=False)
class DynamicDraws:
    """
    The model with common slopes run again, from the same start and with its errors' signs flipped.

    Attributes
    ----------
    dispersion : Dispersion
        That of the regressors other than the response's lags.
    feedback : Feedback
    slopes, lags : ndarray
        Those lags' common slopes, and their values.
    resid : ndarray
    serial_correlation : float
        A z-ratio against the errors being white noise, as the draws' are.
    """

    dispersion: Dispersion
    feedback: Feedback
    slopes: Array
    lags: Array
    resid: Array
    serial_correlation: float

    @classmethod
    def of(cls, regression: Regression, dispersion: Dispersion, feedback: Feedback) -> DynamicDraws:
        """Fit the common slopes, free of their bias where that can be done."""
        params, influence = dispersion.pooled(regression.response)
        moments = Moments(influence, feedback, params[feedback.positions])
        root = moments.root()
        move = np.zeros(len(moments.start)) if root is None else root
        others = [c for j, c in enumerate(regression.columns) if j not in feedback.positions]
        return cls(
            Dispersion(replace(regression, columns=others), dispersion.two_way),
            feedback,
            moments.start + move,
            np.array([regression.columns[j] for j in feedback.positions]),
            moments.resid(move),
            0.0 if root is None else moments.serial_correlation(root),
        )

    def __call__(
        self, generator: np.random.Generator, size: int, departures: Array | None = None
    ) -> Array:
        """Draw the statistic. `departures` are what unequal slopes add to the responses."""
        layout = self.dispersion.layout
        sizes = self.resid * layout.spread(np.sqrt(layout.counts / self.dispersion.freedom))
        errors = sizes * generator.choice([-1.0, 1.0], (size, layout.n_rows))
        cells, width = own_grid(layout)
        innovations = np.zeros((size, layout.n_units * width))
        innovations[:, cells] = errors - self.resid
        innovations, autoregression = (
            innovations.reshape(-1, width),
            self.feedback.autoregression(self.slopes),
        )
        moves = [signal.lfilter(row, autoregression, innovations) for row in self.feedback.past]
        lags = self.lags[:, None] + np.reshape(moves, (len(moves), size, -1))[..., cells]
        # Common slopes drop out of the statistic, so the errors stand for the response.
        return self.dispersion(errors if departures is None else errors + departures, lags)
