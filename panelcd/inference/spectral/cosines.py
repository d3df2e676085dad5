"""A fit's residuals and regressors as cosine coefficients: units by frequencies."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import fft

from panelcd._typing import Array
from panelcd.data.layout import Layout
from panelcd.estimators.influence import Influence
from panelcd.estimators.orthogonal import factorize_pooled

# Frequencies are compared within bands of at most this many, which keeps the cost linear in T.
_BAND = 100
_NEARLY_ONE = 1 - 1e-6


def cosine_coefficients(table: Array) -> Array:
    """Transform units by periods. That leaves white noise and random walks uncorrelated."""
    length = table.shape[-1]
    if length <= _BAND:  # a product is faster, above all where the length is a prime
        return table @ fft.dct(np.eye(length), norm="ortho")
    return fft.dct(table, norm="ortho")


def autocorrelation(table: Array, both_seen: Array | None = None) -> float:
    """Pool the first autocorrelation of units by periods, and keep it between zero and one."""
    earlier, later = table[:, :-1], table[:, 1:]
    if both_seen is not None:
        earlier, later = earlier * both_seen, later * both_seen
    squares = np.einsum("it,it->", earlier, earlier) + np.einsum("it,it->", later, later)
    products = np.einsum("it,it->", earlier, later)
    return float(np.clip(2 * products / squares, 0.0, _NEARLY_ONE)) if squares else 0.0


def _bridged(layout: Layout, table: Array, seen: Array) -> tuple[Array, Array]:
    """Fill the gaps inside each unit as an AR(1) would; also say how far each cell is known."""
    norms = np.sqrt(np.einsum("it,it->i", table, table))[:, None]
    rho = autocorrelation(table / np.where(norms > 0, norms, 1.0), seen[:, 1:] * seen[:, :-1])
    steps = np.diff(layout.period)
    before = np.flatnonzero((steps > 1) & (np.diff(layout.unit) == 0))
    holes = steps[before] - 1
    row, span = np.repeat(before, holes), np.repeat(holes + 1, holes)
    since = np.arange(holes.sum()) - np.repeat(np.cumsum(holes) - holes, holes) + 1
    unit, start, power = layout.unit[row], layout.period[row], rho ** np.arange(2 * len(table.T))
    left, right = (
        power[near] * (1 - power[2 * (span - near)]) / (1 - power[2 * span])
        for near in (since, span - since)
    )
    filled, known = table.copy(), seen.copy()
    filled[unit, start + since] = left * table[unit, start] + right * table[unit, start + span]
    known[unit, start + since] = left + right
    return filled, known


def _gap_factors(seen: Array, known: Array) -> tuple[float, float]:
    """
    Find what gaps cost a unit's own products of coefficients, and those between units.

    Shared periods enter the true variance once, and a product of coefficients twice: through the
    influence and through the residuals.
    """
    n_units, length = seen.shape
    counts, by_period = seen.sum(axis=1, dtype=float), seen.sum(axis=0, dtype=float)
    own = counts @ np.einsum("it,it->i", known, known, dtype=float)
    if length <= n_units:
        everyone = np.sum((seen.T @ known) ** 2, dtype=float)
    else:
        everyone = np.sum((seen @ seen.T) * (known @ known.T), dtype=float)
    shared = by_period @ by_period - counts.sum()
    return length * counts.sum() / own, length * shared / max(everyone - own, 1.0)


@dataclass(frozen=True, eq=False)
class Cosines:
    """
    What every estimate of a fit shares.

    Attributes
    ----------
    layout : Layout
    table : ndarray
        Units by periods: the residuals less their units' means, with the gaps filled.
    resid : ndarray
        Their coefficients.
    own_gaps, shared_gaps : float
        The factors that make up for gaps, in a unit's own part and between units.
    regressors : ndarray
        An orthonormal basis, by rows, of the regressors that are not dummies.
    regressor_coefficients : ndarray
        Their coefficients in the lowest band.
    own_loss : ndarray or None
        Units by frequencies in that band: the share that unit-specific regressors took out.
    """

    layout: Layout
    table: Array
    resid: Array
    own_gaps: float
    shared_gaps: float
    regressors: Array
    regressor_coefficients: Array
    own_loss: Array | None

    @classmethod
    def of(cls, influence: Influence) -> Cosines:
        """Transform a fit."""
        layout = influence.layout
        table, gaps = layout.wide(layout.demean(influence.resid)), (1.0, 1.0)
        if not layout.is_balanced:
            seen = layout.wide(np.ones(layout.n_rows))
            table, known = _bridged(layout, table, seen)
            gaps = _gap_factors(seen, known)
        resid = cosine_coefficients(table)
        resid[:, 0] = 0.0
        lowest = frequency_bands(layout.n_periods)[0]
        # Dummies stay out, so that it makes no difference whether a library absorbed them.
        regressors = influence.values[~influence.indicators & influence.identified]
        regressors = factorize_pooled(regressors, np.linalg.norm(regressors, axis=1))[0]
        coefficients = np.empty((len(regressors), layout.n_units, lowest.stop))
        for position, series in enumerate(regressors):
            coefficients[position] = cosine_coefficients(layout.wide(series))[:, lowest]
        own_loss = None
        if influence.own is not None and len(influence.own):
            each = (cosine_coefficients(layout.wide(one))[:, lowest] for one in influence.own)
            own_loss = np.sum([one**2 for one in each], axis=0)
        return cls(layout, table, resid, *gaps, regressors, coefficients, own_loss)

    def left_by_fit(self, w: Array, coefficients: Array) -> Array:
        """
        Find the share of the errors' power at l that is left in the residuals, as seen from k.

        `coefficients` are those of the influence `w`, in the lowest band.
        """
        fitted = list(self.regressor_coefficients)
        rest = w - (self.regressors @ w) @ self.regressors
        if rest @ rest > 1e-12 * (w @ w):  # a dummy's own direction
            series = self.layout.wide(rest / np.sqrt(rest @ rest))
            fitted.append(cosine_coefficients(series)[:, : coefficients.shape[1]])
        squares, lost = coefficients**2, np.zeros((coefficients.shape[1],) * 2)
        if self.own_loss is not None:
            lost += squares.T @ self.own_loss
        for one in fitted:
            lost += (coefficients.T @ one) ** 2
        return 1 - lost / np.maximum(squares.sum(axis=0), 1e-300)[:, None]


def frequency_bands(n_periods: int) -> list[slice]:
    """Cut the frequencies into bands of about equal width."""
    edges = np.linspace(0, n_periods, -(-n_periods // _BAND) + 1).round().astype(int).tolist()
    return [slice(*ends) for ends in pairwise(edges)]
