"""
Turn residuals into series that are nearly white and equally scaled.

The linear steps amount to fitting the model again by generalised least squares. They
cost no degree of freedom, and undo what least squares leaked between units and periods.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import linalg

from panelcd._typing import Array, Precision
from panelcd.null_model import constants as tuned
from panelcd.null_model.grid import (
    Grid,
    RepeatedBasis,
    orthonormal,
    phased_in,
    project_out,
    unit_dot,
)
from panelcd.null_model.serial import (
    SerialCorrelation,
    TimeFilter,
    whitening_filter,
)

# Below this share of the largest, an eigenvalue is rounding error.
_NOTHING = 1e-6


class Recentring:
    """
    A generalised least squares fit of the effects, given the units' loadings on each.

    Attributes
    ----------
    leverage : ndarray
        The share of each cell's variance that the effects take, as periods by units.
    """

    def __init__(self, grid: Grid, loadings: Array, scales: Array, dtype: Precision) -> None:
        whitened = loadings / scales
        whitened = linalg.orth(whitened.T / np.linalg.norm(whitened, axis=1), _NOTHING).T
        seen = grid.present * whitened
        precision = seen @ whitened.T
        self._by_period = np.linalg.pinv(precision, _NOTHING, hermitian=True)
        self.leverage = np.sum(seen * (self._by_period @ seen), axis=1)
        self._loadings = (seen * scales).astype(dtype)
        self._weights = (whitened / scales).astype(dtype)
        self._solver = None
        if grid.length <= tuned.LONG:
            size, periods = grid.length * len(whitened), np.arange(grid.length)
            own = (grid.own_basis[:, None] * whitened[:, None]).reshape(size, -1)
            normal = -(own @ own.T)
            normal.reshape(*precision.shape[:2] * 2)[periods, :, periods] += precision
            values, vectors = np.linalg.eigh(normal)
            # A direction that the units' own regressors nearly span is gone already.
            kept = values > _NOTHING * precision.max()
            self._solver = (vectors[:, kept] / values[kept]) @ vectors[:, kept].T

    def __call__(self, series: Array, exact: bool = True) -> Array:
        """Recentre in place. Without `exact`, the units' own regressors are ignored."""
        sums = np.stack([series @ weights for weights in self._weights], axis=1)
        if exact and self._solver is not None:
            effects = (self._solver @ sums.reshape(len(self._solver), -1)).reshape(sums.shape)
        else:
            effects = self._by_period @ sums
        effects = effects.astype(series.dtype).transpose(0, 2, 1)
        # One effect is the usual case, and BLAS is slow on it.
        series -= effects * self._loadings if len(self._weights) == 1 else effects @ self._loadings
        return series


class _CommonSlopes:
    """Removes regressors with common slopes, weighting each unit by its precision."""

    def __init__(self, columns: Array, sizes: Array, scales: Array, dtype: Precision) -> None:
        columns = columns / sizes[:, None]
        weighted = (columns / scales**2).transpose(0, 2, 1)
        values, vectors = np.linalg.eigh((columns @ weighted).sum(axis=0))
        rotation = vectors[:, values > 1e-9] / np.sqrt(values[values > 1e-9])
        self._basis = (rotation.T @ columns).astype(dtype)
        self._weighted = (weighted @ rotation).astype(dtype)

    def __call__(self, series: Array) -> Array:
        """Remove them in place."""
        slopes = (series @ self._weighted).sum(axis=0)
        # One column is the usual case, and BLAS is slow on it.
        series -= slopes * self._basis if slopes.shape[1] == 1 else slopes @ self._basis
        return series


class Prewhitening:
    """
    The steps that the residuals and every draw go through alike.

    Attributes
    ----------
    data : ndarray
        The residuals. The tuning replaces them once it has taken their outliers out.
    """

    def __init__(
        self,
        grid: Grid,
        serial: SerialCorrelation,
        volatility: Array,
        scales: Array,
        own_share: float,
        dtype: Precision,
        own_spread: float = 0.0,
    ) -> None:
        self.grid, self.own_share, self.dtype = grid, own_share, dtype
        self.data = grid.residuals
        self._rho = rho = min(serial.rho, tuned.HIGHEST_FILTER)
        self.serial, self.volatility = serial, volatility
        # Units can be persistent in opposite ways, although their shared filter is slight.
        typical = np.hypot(np.linalg.norm(serial.whole_cepstrum), own_spread)
        self.persistence = phased_in(typical, tuned.PERSISTENT_FROM)
        self.large_filter = phased_in(serial.cepstrum @ serial.cepstrum, tuned.LARGE_FILTER)
        carried, gain = grid.ar_weights(rho)
        rescale = 1 / volatility[:, None, None]
        self._filter = whitening_filter(serial, volatility) if serial.has_filter else None
        self._carried = -carried.astype(dtype)
        self._gain = (gain * rescale if self._filter is None else gain).astype(dtype)
        self._gain_after = (rescale if grid.is_full else rescale * grid.present).astype(dtype)
        self._recentre = self._own_basis = None
        if grid.loadings is not None:
            self._recentre = Recentring(grid, grid.loadings, scales, dtype)
            # Equal intercepts alone only add a constant to the effects, which the solver ignores.
            if not grid.is_full or len(grid.own_columns):
                self._own_basis = RepeatedBasis(grid.own_basis.astype(dtype))
        basis = orthonormal(self._whiten(grid.columns))
        self.basis = basis.astype(dtype)
        self._basis = RepeatedBasis(self.basis)
        self.leverage = np.einsum("tkn,tkn->tn", basis, basis)
        self.freedom = np.maximum(grid.layout.counts - np.rint(self.leverage.sum(axis=0)), 0)
        if self._recentre is not None:
            self.leverage += self._recentre.leverage * (1 - self.leverage)
            # A unit that sets the period means has little of its own left to test.
            self._weights = (1 - self._recentre.leverage.sum(axis=0) / grid.layout.counts).astype(
                dtype
            )
        self._past = TimeFilter(np.append(0.0, rho ** np.arange(grid.length)), grid.length)
        if self._past.matrix is not None:  # earlier innovations count at their own size
            self._past.matrix *= volatility / volatility[:, None]
        self._present = None if grid.is_full else grid.present.astype(dtype)
        self._freedom = self.freedom.astype(dtype)
        self._common = None
        if len(grid.common_columns):
            sizes = np.sqrt(unit_dot(grid.common, grid.common) @ scales**-2) + 1e-20
            self._common = _CommonSlopes(self.linear(grid.common.copy()), sizes, scales, dtype)

    def biased_directions(self) -> Array:
        """Span the mean that residuals have when the response's past is a regressor."""
        grid = self.grid
        if grid.lagged is None:
            return np.empty((grid.length, 0))
        columns = np.concatenate([grid.present, grid.spread(grid.lagged)], axis=1)
        past = orthonormal(columns)[:, -1:]
        persistence = np.clip(np.sum(past[1:] * past[:-1]) / grid.n_units + 2 / grid.length, 0, 0.9)
        earlier = TimeFilter(np.append(0.0, persistence ** np.arange(grid.length)), grid.length)
        both = self._whiten(np.concatenate([past, earlier(past) * grid.present], axis=1))
        both[:, 1:] = project_out(both[:, 1:].copy(), self.basis.astype(float))
        return np.linalg.qr(both.sum(axis=2))[0]

    def _whiten(self, series: Array) -> Array:
        result = self.grid.last_seen(series)
        result *= self._carried
        result += series
        result *= self._gain
        if self._filter is not None:
            result = self._filter(result)
            result *= self._gain_after
        return result

    def filter_matrix(self) -> Array:
        """Give the filter of a unit without gaps, as periods by periods."""
        matrix = np.eye(self.grid.length) - self._rho * np.eye(self.grid.length, k=-1)
        matrix[0] *= np.sqrt(1 - self._rho**2)
        return (matrix if self._filter is None else self._filter(matrix)) / self.volatility[:, None]

    def unit_by_unit(self, series: Array) -> Array:
        """Filter and project series, without the steps that join the units."""
        return self._basis.project_out(self._whiten(series))

    def linear(self, series: Array) -> Array:
        """Recentre, filter and project series, which are overwritten."""
        if self._recentre is not None:
            if self._present is not None:
                series *= self._present
            if self._own_basis is not None:
                self._own_basis.project_out(series)
            series = self._recentre(series)
        series = self._whiten(series)
        if self._recentre is not None and not self.grid.is_full:
            # Entries and exits make the mean of persistent levels jump.
            series = self._recentre(self._basis.project_out(series), exact=False)
        self._basis.project_out(series)
        return series if self._common is None else self._common(series)

    def standardise(self, series: Array) -> Array:
        """Give each unit a variance of one, in place."""
        series *= np.sqrt(self._freedom / (unit_dot(series, series) + 1e-20))
        return series

    def own_persistence(self, series: Array) -> tuple[Array, Array]:
        """Estimate how far each unit's AR coefficient lies above the shared one, and on what."""
        past = self._past(series)
        if self._present is not None:
            past *= self._present
        self._basis.project_out(past)
        return unit_dot(series, past) / (unit_dot(past, past) + 1e-20), past

    def refit(self, innovations: Array) -> Array:
        """Repeat the fit on series that are white already, in place."""
        if self._recentre is not None:
            innovations = self._recentre(self._basis.project_out(innovations), exact=False)
        self._basis.project_out(innovations)
        return innovations if self._common is None else self._common(innovations)

    def __call__(self, series: Array) -> Array:
        """Take every step but the winsorising. The series are overwritten."""
        return self.standardise(self.innovations(series))

    def innovations(self, series: Array) -> Array:
        """Take the steps before the standardising."""
        series = self.linear(series)
        if self.own_share:
            own, past = self.own_persistence(series)
            past *= self.own_share * (own - own.mean(axis=-1, keepdims=True))
            series -= past
        return series

    @cached_property
    def prewhitened_data(self) -> Array:
        """The data after those steps."""
        return self(self.data.astype(self.dtype))

    @cached_property
    def expected_squares(self) -> Array:
        """What the prewhitened series' squares add up to in each period, if the model is right."""
        return np.sum(self.grid.present[:, 0] * (1 - self.leverage), axis=1).clip(0) + 0.1

    def winsorise(self, series: Array) -> Array:
        """Winsorise the series, in place. The second round's scale is free of the outliers."""
        for _ in range(2):
            np.clip(series, -tuned.WINSORISE_AT, tuned.WINSORISE_AT, out=series)
            self.standardise(self._basis.project_out(series, 1))
        if self._recentre is not None:
            series *= self._weights
        return series
