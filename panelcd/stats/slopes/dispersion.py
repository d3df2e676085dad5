"""The adjusted delta of Pesaran and Yamagata (2008), for the data and for draws."""

from __future__ import annotations

import numpy as np

from panelcd._typing import Array
from panelcd.estimators.influence import Influence, pooled_influence
from panelcd.estimators.orthogonal import factorize, factorize_pooled
from panelcd.estimators.projections import CommonProjection, UnitProjection
from panelcd.estimators.regression import Regression


class Dispersion:
    """The weighted spread of the units' slopes, for any response."""

    def __init__(self, regression: Regression, two_way: bool) -> None:
        layout, others = regression.panel.layout, regression.average_columns
        raw = np.reshape(regression.columns, (-1, layout.n_rows))
        self._panel, self.layout, self.two_way = regression.panel, layout, two_way
        self._effects = CommonProjection(raw[:0], [layout.unit, layout.period]) if two_way else None
        self._others = UnitProjection(layout, factorize(layout, others, True)[0])
        rest = self._rest(self._rest(raw)) if len(raw) else raw
        # Only the regressors' span matters. A basis of it drops those that effects absorb.
        self._pooled = factorize_pooled(rest, np.linalg.norm(raw, axis=1) * 1e3)
        self.kept = self._pooled[1].kept[:, 0]
        columns = self._pooled[0][self.kept]
        self.basis, own = factorize(layout, list(columns), False, np.full(len(columns), 1e6))
        self._r, self.ranks = own.r.transpose(2, 0, 1), own.kept.sum(axis=0)
        self.freedom = layout.counts - self._others.ranks
        self.own = UnitProjection(layout, np.vstack([self._others.basis, self.basis]))

    def _rest(self, values: Array) -> Array:
        return self._others.residuals(self._effects.residuals(values) if self._effects else values)

    def residuals(self, response: Array) -> Array:
        """Fit each unit's own slopes."""
        return self.own.residuals(self._rest(response))

    def pooled(self, response: Array) -> tuple[Array, Influence]:
        """Fit common slopes, which are zero where they are not identified."""
        basis, rest = self._pooled[0], self._rest(response)
        values, resid = pooled_influence(*self._pooled), rest - (basis @ rest) @ basis
        marks, freedom = np.zeros(len(values), dtype=bool), int(self.freedom.sum())
        return values @ rest, Influence(
            self._panel, values, resid, freedom, marks, self._others.basis
        )

    def unadjusted(self, response: Array) -> float:
        """Compute delta, which takes each distance's variance to be that of a chi-squared, 2k."""
        distances, ranks = self._distances(response[None], None)
        return float(np.sum((distances - ranks) / np.sqrt(2 * ranks)) / self.layout.n_units**0.5)

    def __call__(self, responses: Array, lags: Array | None = None) -> Array:
        """Compute it for each response. `lags` are further regressors, that differ between them."""
        distances, ranks = self._distances(responses, lags)
        variances = 2 * ranks * (self.freedom - ranks) / (self.freedom + 2)
        excess = (distances - ranks) / np.sqrt(variances)
        return excess.sum(axis=1) / self.layout.n_units**0.5

    def _distances(self, responses: Array, lags: Array | None) -> tuple[Array, Array]:
        """Give each unit's distance from the pooled slopes, and its number of slopes."""
        layout, rest, basis = self.layout, self._rest(responses), list(self.basis)
        r, ranks = self._r[None], self.ranks
        for column in () if lags is None else lags:
            left = self._rest(column) / column.std()
            r = np.pad(np.broadcast_to(r, (len(rest), *r.shape[1:])), [(0, 0)] * 2 + [(0, 1)] * 2)
            for place, earlier in enumerate(basis):
                r[..., place, -1] = layout.dot(left, earlier)
                left = left - layout.spread(r[..., place, -1]) * earlier
            r[..., -1, -1] = np.sqrt(layout.dot(left, left))
            basis.append(left / layout.spread(r[..., -1, -1] + 1e-300))
            ranks = np.minimum(ranks + 1, self.freedom - 1)
        coordinates = np.stack([layout.dot(rest, row) for row in basis], axis=-1)[..., None]
        own_squares = np.maximum(layout.dot(rest, rest) - np.sum(coordinates**2, axis=(2, 3)), 0.0)
        turned = r.swapaxes(-1, -2)
        products, scores = turned @ r, turned @ coordinates

        def distances(weights: Array) -> Array:
            normal, total = (
                np.einsum("...n,...njk->...jk", weights, v) for v in (products, scores)
            )
            return np.sum(
                (coordinates - r @ np.linalg.solve(normal, total)[:, None]) ** 2, axis=(2, 3)
            )

        precision = self.freedom / (own_squares + distances(np.ones(own_squares.shape)))
        return distances(precision) * precision, ranks
