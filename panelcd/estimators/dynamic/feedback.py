"""How a model's errors reach its own regressors, through the response's past."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import signal

from panelcd._typing import Array
from panelcd.data.dynamics import Dynamics
from panelcd.data.layout import Layout, even_places
from panelcd.data.terms import Term

# No innovation is still felt across a longer gap.
_LONGEST_GAP = 200
_LEAST_LEFT = 0.05


@dataclass(frozen=True, eq=False)
class Feedback:
    """
    The regressors that are lags and changes of the response's variable.

    Attributes
    ----------
    positions : ndarray
        Their places among the regressors.
    response : ndarray
        The response's weights on that variable, from lag zero back.
    past : ndarray
        The same for each of those regressors.
    """

    positions: Array
    response: Array
    past: Array

    @classmethod
    def of(cls, terms: Sequence[Term]) -> Feedback | None:
        """Read it from the terms of the response and the regressors."""
        own, *others = terms
        found = {
            j: t for j, t in enumerate(others) if t.variable == own.variable and t.lag > own.lag
        }
        if not found:
            return None
        table = np.zeros(
            (1 + len(found), max(t.longest_lag for t in (own, *found.values())) - own.lag + 1)
        )
        for row, term in zip(table, (own, *found.values()), strict=True):
            row[term.lag - own.lag :][: len(term.steps)] = term.steps
        return cls(np.array(list(found)), table[0], table[1:])

    def autoregression(self, slopes: Array) -> Array:
        """Give the lag polynomial of the response's variable, from those regressors' slopes."""
        return self.response - slopes @ self.past

    def largest_root(self, params: Array) -> float:
        """Give the largest modulus of the response's autoregressive roots, from all slopes."""
        slopes = np.nan_to_num(params[self.positions])
        # A root that the response's own differencing puts there is no finding.
        polynomial, rest = np.polydiv(self.autoregression(slopes), np.trim_zeros(self.response))
        roots = np.roots(polynomial if np.allclose(rest, 0) else self.autoregression(slopes))
        return float(np.abs(roots).max(initial=0.0))

    def leaks(self, slopes: Array, layout: Layout, basis: Sequence[Array]) -> Array:
        """
        Find how far each error enters each of those regressors' own row: regressors by rows.

        It moves their later values, which clearing a unit of the orthonormal `basis` carries back.
        """
        (cells, width), autoregression = own_grid(layout), self.autoregression(slopes)
        table, found = np.zeros(layout.n_units * width), np.zeros((len(self.past), layout.n_rows))
        for series in basis:
            table[cells] = series
            for row, weights in zip(found, self.past, strict=True):
                later = signal.lfilter(weights, autoregression, table.reshape(-1, width)[:, ::-1])
                row -= series * later[:, ::-1].ravel()[cells]
        return found


def error_variances(resid: Array, basis: Sequence[Array]) -> Array:
    """Estimate each row's, so that heteroskedasticity over time counts where it happens."""
    return resid**2 / np.maximum(1 - sum(series**2 for series in basis), _LEAST_LEFT)


def other_past(layout: Layout, terms: Sequence[Term], series: Sequence[Array]) -> Any | None:
    """Name a regressor that holds the response's values, but is no lag or change of it."""
    own = terms[0]
    spellings = [t.written.reads for t in terms if t.variable == own.variable and t.written.reads]
    for term, column in zip(terms[1:], series[1:], strict=True):
        if term.variable == own.variable:
            if term.lag <= own.lag:
                return term.name
        elif any(reads <= term.written.reads for reads in spellings):
            return term.name
        elif not np.isin(column, (0, 1)).all():
            # An interaction with a dummy follows the response's past wherever it is not zero.
            where_seen = np.where(column == 0, np.nan, column)
            if Dynamics(layout, series[0], [term.name], [where_seen]).position is not None:
                return term.name
    return None


def own_grid(layout: Layout) -> tuple[Array, int]:
    """Give each row its cell on a grid that starts at its unit's first period, and the width."""
    places = even_places(layout.clock, layout.step, _LONGEST_GAP)[layout.period]
    places = places - layout.spread(places[layout.bounds[:-1]])
    width = int(places.max()) + 1
    return layout.unit * width + places, width
