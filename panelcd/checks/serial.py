"""Serial correlation."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from panelcd._typing import Array
from panelcd.checks.concerns import Cause, Concern
from panelcd.checks.pair_selection import (
    FALSE_ALARM,
    FALSE_ALARM_FOR_SQUARES,
    MAX_SHIFT,
    PairSelection,
)
from panelcd.checks.period_pairs import MOST_LAGS, at_lag, by_lag, period_table
from panelcd.estimators.components import principal
from panelcd.estimators.orthogonal import factorize
from panelcd.estimators.projections import UnitProjection
from panelcd.estimators.residuals import Residuals, of_units, once_per_fit

_FIRST_LAGS = 4
# Estimates understate persistence, so the limit on the variance is lower than elsewhere.
_MAX_INFLATION = 1.04
# The scatter of the periods' products is pooled over so many lags, and needs so many degrees of
# freedom. With fewer, a common shock cannot be told from serial correlation.
_LAGS_FOR_SCATTER, _FEWEST_FOR_SCATTER = 12, 10
# A look behind the leading factor needs so many units, and takes at most so many.
_FEWEST_UNITS_FOR_A_FACTOR, _UNITS_LOOKED_AT = 10, 100


@dataclass(frozen=True)
class Autocorrelation:
    """
    The units' mean autocorrelation, beyond what fitting the model induces.

    Attributes
    ----------
    lag : int
        The lag at which it is strongest; zero if none is significant.
    value : float
        Its size there.
    inflation : float
        The factor by which it raises the variance of a correlation.
    """

    lag: int = 0
    value: float = 0.0
    inflation: float = 1.0


def _excess(residuals: Residuals, lag: int) -> tuple[Array, Array]:
    """Give each period's lagged products beyond those of white noise, and their numbers."""
    if lag >= residuals.layout.n_periods:
        return np.empty(0), np.empty(0)
    found = at_lag(residuals, lag)
    seen = found.counts > 0
    if seen.sum() < 2:
        return np.empty(0), np.empty(0)
    observed, removed, counts = found.observed[seen], found.removed[seen], found.counts[seen]
    excess = observed + removed
    if excess.sum() > _noise(residuals, counts) and residuals.specification.lagged_response:
        # A lagged response absorbs the bias in part: anything from none to all is normal.
        excess = observed + removed * np.clip(-observed.sum() / max(removed.sum(), 1e-300), 0, 1)
    return excess, counts


def _noise(residuals: Residuals, counts: Array) -> float:
    """Give the standard deviation of a sum of so many products, for independent white noise."""
    return residuals.layout.n_units / residuals.layout.n_rows * float(np.sqrt(counts.sum()))


def _with_ratios(residuals: Residuals, lags: list[int]) -> tuple[Array, Array, Array]:
    """
    Estimate some autocorrelations, with z-ratios for independent units and for dependent ones.

    Serial correlation raises every period's products at a lag alike. A common shock scatters them
    from period to period, at every lag, so the scatter gives the standard errors.
    """
    products = {lag: _excess(residuals, lag) for lag in lags}
    if period_table(residuals) is not None:  # further lags then cost little, and steady the scatter
        further = range(1, min(residuals.layout.n_periods, _LAGS_FOR_SCATTER + 1))
        products |= {lag: _excess(residuals, lag) for lag in further if lag not in products}
    values, ratios = dict.fromkeys(products, 0.0), dict.fromkeys(products, 0.0)
    scatter, by_chance, df = 0.0, 0.0, 0
    for lag, (excess, counts) in products.items():
        if not len(counts):
            continue
        noise = _noise(residuals, counts)
        ratios[lag] = abs(excess.sum()) / noise
        values[lag] = excess.sum() / (noise * np.sqrt(counts.sum()))
        scatter += np.sum((excess - excess.sum() * counts / counts.sum()) ** 2)
        by_chance += noise**2 * (1 - 1 / len(counts))
        df += len(counts) - 1
    white = np.array([ratios[lag] for lag in lags])
    robust = white
    if df >= _FEWEST_FOR_SCATTER and scatter > by_chance:
        tails = special.stdtr(df, -white * np.sqrt(by_chance / scatter))
        robust = np.minimum(-special.ndtri(tails), white)
    return np.array([values[lag] for lag in lags]), white, robust


@once_per_fit
def _less_leading_factor(residuals: Residuals) -> Residuals:
    """Give some of the units the first principal component as one more regressor of their own."""
    n_units = residuals.layout.n_units
    if n_units > _UNITS_LOOKED_AT:
        # They are picked by their size, so that their names and order play no part.
        picked = np.argsort(residuals.norms)[:: -(-n_units // _UNITS_LOOKED_AT)]
        residuals = of_units(residuals, np.isin(np.arange(n_units), picked))
    layout = residuals.layout
    factor = principal(layout.wide(residuals.series.values), 1).factors[layout.period, 0]
    own = UnitProjection(layout, factorize(layout, [*residuals.own_basis, factor], True)[0])
    specification = replace(residuals.specification, own=own)
    return replace(residuals, values=own.residuals(residuals.values), specification=specification)


def _estimate(residuals: Residuals, lags: list[int], limit: float) -> tuple[Array, Array]:
    """Estimate some autocorrelations and z-ratios, also behind a factor if one hides them."""
    values, white, ratios = _with_ratios(residuals, lags)
    is_hidden = ratios.max() < limit <= white.max()
    if not is_hidden or residuals.layout.n_units < _FEWEST_UNITS_FOR_A_FACTOR:
        return values, ratios
    behind, _, their_ratios = _with_ratios(_less_leading_factor(residuals), lags)
    if their_ratios.max() < limit:
        return values, ratios
    return behind, their_ratios


def _screen(residuals: Residuals, lags: list[int]) -> tuple[Array, Array] | None:
    """Give the autocorrelations and bounds on their z-ratios, for a fraction of the work."""
    found, layout = by_lag(residuals), residuals.layout
    if found is None or max(lags) >= len(found.counts):
        return None
    total, counts = (found.observed + found.removed)[lags], found.counts[lags].clip(1)
    values = total / (counts * layout.n_units / layout.n_rows)
    return values, np.abs(values) * np.sqrt(counts)


def _stands_out(squares: Array) -> bool:
    # The first lag, any single lag, and all lags together each get a third of the false alarms.
    level, n_lags = FALSE_ALARM_FOR_SQUARES / 3, len(squares)
    limits = special.chdtri([1, 1, n_lags], [level, level / n_lags, level])
    return bool((np.array([squares[0], squares.max(), squares.sum()]) > limits).any())


def significant_autocorrelations(
    residuals: Residuals, lags: list[int], false_alarm: float
) -> Array:
    """Estimate the autocorrelations at some lags, with zeros for those that are not significant."""
    limit = -special.ndtri(false_alarm / 2)
    rough = _screen(residuals, lags)
    if rough is not None and rough[1].max() < limit:
        return np.zeros(len(lags))
    values, ratios = _estimate(residuals, lags, limit)
    return np.where(ratios >= limit, values, 0.0)


def _strongest(lags: list[int], values: list[float], squares: float) -> Autocorrelation:
    if not squares > 0:
        return Autocorrelation()
    strongest = int(np.abs(values).argmax())
    return Autocorrelation(lags[strongest], values[strongest], 1 + 2 * squares)


@once_per_fit
def autocorrelation(residuals: Residuals) -> Autocorrelation:
    """Look for clear serial correlation, at the first lags and the seasonal one."""
    step, length = residuals.panel.step, int(residuals.layout.counts.max())
    if step.unordered or length < 4:
        return Autocorrelation()
    # A filter leaves nothing at its own lags, so the check must look beyond them.
    order = residuals.filter_order
    last = min(max(min(_FIRST_LAGS, length // 3), order + 2 if order else 0), length - 2)
    lags = list(range(1, last + 1))
    if step.season and length >= 2 * step.season > 2 * last:
        lags.append(step.season)
    values = significant_autocorrelations(residuals, lags, FALSE_ALARM / len(lags))
    return _strongest(lags, values.tolist(), float(values @ values))


@once_per_fit
def faint_autocorrelation(residuals: Residuals) -> Autocorrelation:
    """Look for any serial correlation, at all lags up to half the panel's length."""
    clear, length = autocorrelation(residuals), int(residuals.layout.counts.max())
    if residuals.panel.step.unordered or length < 4:
        return clear
    lags = list(range(1, min(length // 2, MOST_LAGS) + 1))
    rough = _screen(residuals, lags)
    if rough is not None:
        # On a long panel, even a significant one can be too faint to move any test.
        reach = np.sum(rough[0] ** 2) * residuals.layout.n_units
        if reach < MAX_SHIFT or not _stands_out(rough[1] ** 2):
            return clear
    values, ratios = _estimate(residuals, lags, -special.ndtri(FALSE_ALARM / len(lags)))
    if not _stands_out(ratios**2):
        return clear
    shrunk = values**2 * np.maximum(1 - 1 / np.maximum(ratios, 1e-9) ** 2, 0.0)
    faint = _strongest(lags, values.tolist(), float(shrunk.sum()))
    return faint if faint.inflation > clear.inflation else clear


def _concern(found: Autocorrelation) -> Concern:
    return Concern(
        Cause.SERIAL_CORRELATION,
        f"an autocorrelation of about {found.value:.2f} at lag {found.lag} makes this test reject "
        "too often",
    )


def in_variance(selection: PairSelection) -> Concern | None:
    """Check for a test whose variance serial correlation raises."""
    found = autocorrelation(selection.residuals)
    return _concern(found) if found.inflation > _MAX_INFLATION else None


def in_squares(selection: PairSelection) -> Concern | None:
    """Check for a test on squared correlations, whose mean it raises."""
    for measure in (autocorrelation, faint_autocorrelation):
        found = measure(selection.residuals)
        if selection.lm_shift(found.inflation) > MAX_SHIFT:
            return _concern(found)
    return None
