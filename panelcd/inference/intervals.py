"""Spectral intervals, beside a fit's own."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from panelcd.checks.concerns import Concern, Remedy
from panelcd.display import cells, plots
from panelcd.display.summary import Displayed, PanelSummary
from panelcd.display.tables import Table
from panelcd.display.wording import advised, count, listing, show
from panelcd.errors import PanelDataError
from panelcd.inference import spectral
from panelcd.inference.covariance import critical_values, two_sided
from panelcd.inference.estimates import Estimates

# A summary compares this many slopes, and speaks up at this ratio of standard errors.
_SLOPES_COMPARED, _FAR_ABOVE = 10, 1.5


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Intervals(Displayed):
    """
    The result of `PanelResiduals.intervals`: estimates with spectral standard errors.

    Attributes
    ----------
    alpha : float
        One minus the coverage.
    reported_errors : str
        The kind of the fit's own standard errors.
    concerns : tuple of Concern
        Reasons to doubt the intervals or the estimates.
    notes : tuple of str
        The concerns, and what was left out.
    """

    _table: pd.DataFrame
    alpha: float
    reported_errors: str
    concerns: tuple[Concern, ...]
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return str(self)

    def to_frame(self) -> pd.DataFrame:
        """
        Export the intervals, one row a term.

        Returns
        -------
        pandas.DataFrame
            - ``coef``, ``std_err``, ``df``, ``pvalue``, ``lower``, ``upper``: the estimate, with
              its spectral standard error and Student's t.
            - ``reported_std_err``, ``reported_lower``, ``reported_upper``: the fit's own.
            - ``inflation``: the factor by which dependence across units raises the standard
              error. The rest of any gap to the fit's own is due to persistence, unequal
              variances or influential units.
        """
        return self._table.copy()

    @property
    def widening(self) -> pd.Series:
        """How many times as wide each interval is as the fit's own."""
        table = self._table
        own = table["reported_upper"] - table["reported_lower"]
        return ((table["upper"] - table["lower"]) / own).rename("widening")

    def _blocks(self) -> tuple[Table, str]:
        """Give the table, and the meaning of its last columns."""
        table = self._table
        columns = {
            "": map(str, table.index),
            "coef": map(cells.number, table["coef"]),
            "std err": map(cells.number, table["std_err"]),
            "df": (cells.fixed(df, 1) for df in table["df"]),
            "P>|t|": map(cells.short_probability, table["pvalue"]),
            f"[{self.alpha / 2:g}": (cells.number(value, 3) for value in table["lower"]),
            f"{1 - self.alpha / 2:g}]": (cells.number(value, 3) for value in table["upper"]),
            "reported std err": map(cells.number, table["reported_std_err"]),
            "inflation": (cells.fixed(value, 2) for value in table["inflation"]),
        }
        rows = list(zip(*columns.values(), strict=True))
        key = (
            "The standard errors are spectral: they allow for dependence across units and over "
            f"time. The fit's own are {self.reported_errors}. Inflation is the factor by which "
            "dependence across units raises the standard error."
        )
        return Table(rows, list(columns), "Intervals that allow for dependence"), key

    def summary(self) -> Summary:
        """
        Summarise the intervals.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        return PanelSummary(self._blocks(), self.notes)

    def plot(self, ax: Any = None, *, figsize: plots.Size = None) -> Any:
        """
        Plot each interval above the fit's own.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        figsize : tuple of float, optional
            The size of a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        table = self._table.dropna(subset="coef")
        return plots.intervals(table, 1 - self.alpha, self.reported_errors, ax, figsize)


def _all_terms(found: Estimates) -> tuple[list[int], list[str]]:
    """Pick the slopes, and an intercept that is not just one unit's or period's effect."""
    others, terms, notes = found.left_out, list(found.slopes), []
    if others:
        number = count(len(others), "term")
        notes.append(f"Left out {number} of single units or periods: {listing(others, 2)}.")
    elif found.intercept is not None and found.influence.identified[found.intercept]:
        terms.append(found.intercept)
    if np.isnan(found.params[terms]).all():
        raise PanelDataError(
            "The fit has no identified slope that the units share, so there is no interval to "
            "give. For the mean of the units' own slopes, fit each variable once with "
            'PanelRegression and estimator="heterogeneous".'
        )
    if unknown := [found.names[term] for term in terms if np.isnan(found.params[term])]:
        notes.append(f"No interval for {listing(unknown)}, which the model does not identify.")
    return sorted(terms), notes


def intervals(found: Estimates, alpha: float, terms: list[int] | None = None) -> Intervals:
    """Find the intervals of some terms, or of all that are worth showing."""
    found.panel.step.require_order(spectral.COVARIANCE.needs_order)
    terms, on_terms = _all_terms(found) if terms is None else (terms, [])
    errors = spectral.estimate(found.influence)
    spreads = [errors.of_term(term) for term in terms]
    variance, independent, df = np.array([(s.variance, s.independent, s.df) for s in spreads]).T
    coef, std_err, own = found.params[terms], np.sqrt(variance), found.reported.std_err[terms]
    margin = critical_values(alpha, df) * std_err
    own_margin = critical_values(alpha, found.reported.df[terms]) * own
    columns = {
        "coef": coef,
        "std_err": std_err,
        "df": df,
        "pvalue": two_sided(coef / std_err, df),
        "lower": coef - margin,
        "upper": coef + margin,
        "reported_std_err": own,
        "reported_lower": coef - own_margin,
        "reported_upper": coef + own_margin,
        "inflation": np.sqrt(variance / independent),
    }
    slopes = {term: found.names[term] for term in terms if term in found.slopes}
    shown = slopes or {term: found.names[term] for term in terms}
    bias = found.bias.concern(found.names, terms, np.fmin(own, std_err)) if found.bias else None
    notes = (
        *filter(None, [bias]),
        *spectral.check(found.influence, shown),
        *found.notes,
        *on_terms,
    )
    return Intervals(
        _table=pd.DataFrame(columns, index=[found.names[term] for term in terms]),
        alpha=alpha,
        reported_errors=found.reported.text,
        concerns=tuple(note for note in notes if isinstance(note, Concern)),
        notes=notes,
    )


def shortfall_note(found: Estimates) -> str | None:
    """Say if the fit's own standard errors are far below the spectral ones."""
    if not (terms := found.leading_slopes(_SLOPES_COMPARED)):
        return None
    try:
        table = intervals(found, 0.05, terms).to_frame()
    except PanelDataError:  # time has no order, or the grid is too large
        return None
    ratios = (table["std_err"] / table["reported_std_err"]).fillna(0.0).to_numpy()
    if ratios.max() < _FAR_ABOVE:
        return None
    return advised(
        "These standard errors are too small: with dependence across units and over time allowed "
        f"for, that of {show(table.index[ratios.argmax()])} is {ratios.max():.1f} times as large.",
        f"Use {Remedy.INTERVALS}.",
    )
