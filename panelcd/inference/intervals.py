"""A fit's estimates under one covariance, as a results object."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from panelcd._typing import Array, Name, Terms
from panelcd.checks.concerns import Concern, Remedy
from panelcd.display import cells, plots
from panelcd.display.frames import NotedFrame
from panelcd.display.maketables_view import MaketablesView
from panelcd.display.summary import Displayed, PanelSummary
from panelcd.display.tables import Table, by_columns
from panelcd.display.wording import show
from panelcd.errors import PanelDataError
from panelcd.inference.catalogue import COVARIANCES
from panelcd.inference.contrasts import WithCovariance
from panelcd.inference.covariance import Covariance, CovarianceType
from panelcd.inference.estimates import Estimates, Reported
from panelcd.inference.event_time import in_event_time
from panelcd.inference.reference import Reference, StudentT

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A ratio of standard errors that is worth a word, even where no test backs it.
FAR_ABOVE = 1.5
# A standard error that is too small by this factor doubles the size of a 5% test.
MATERIAL = 1.2


class Names(NamedTuple):
    """What statsmodels' tables ask of a result's model."""

    endog_names: Any
    exog_names: list[Any]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Intervals(WithCovariance, Displayed):
    """
    The result of `PanelResiduals.intervals`: a fit's estimates under one covariance.

    statsmodels' ``summary_col`` takes it as it takes a fit. For maketables, see `to_maketables`.

    Attributes
    ----------
    alpha : float
        One minus the coverage of the intervals in `to_frame` and `summary`.
    cov_type : str
    errors, reported_errors : str
        The kind of these standard errors, with their options, and that of the fit's own.
    nobs : int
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
    # Format 3 lacks these, and gets the defaults.
    cov_type: str = "spectral"
    errors: str = "spectral"
    nobs: int | None = None
    _covariance: Covariance | None = None
    _contrasts: Array | None = None
    _df_resid: int = 0
    _response: Any = "y"
    _effects: tuple[Any, ...] = ()
    # Format 4 lacks this.
    _r_squared: tuple[tuple[str, float], ...] = ()
    # Formats up to 6 lack these.
    _conventional: str = ""
    _estimator: str = ""
    _shape: tuple[int, int] | tuple[None, None] = (None, None)

    def __repr__(self) -> str:
        return str(self)

    @property
    def params(self) -> pd.Series:
        """The fit's estimates, by term."""
        return self._table["coef"].rename(None).copy()

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        return self._table["std_err"].rename(None).copy()

    @property
    def model(self) -> Names:
        """The names of the response and the terms."""
        return Names(self._response, list(self._table.index))

    def _inference(self) -> tuple[Covariance, Array]:
        if self._covariance is None or self._contrasts is None:
            raise PanelDataError(
                "Release 0.3.0 stored these intervals without their covariance. Call intervals() "
                "on the fit again."
            )
        return self._covariance, self._contrasts

    def _reference(self) -> Reference:
        if self._covariance is None:
            return StudentT(self._table["df"].to_numpy())
        return super()._reference()

    def _df_without_reference(self) -> int:
        return self._df_resid

    def conf_int(self, alpha: float | None = None) -> pd.DataFrame:
        """
        Compute confidence intervals for `params`.

        Parameters
        ----------
        alpha : float, optional
            One minus the coverage. By default, that given to ``intervals()``.

        Returns
        -------
        pandas.DataFrame
            The lower bounds in column 0 and the upper in column 1, as in statsmodels.
        """
        return super().conf_int(self.alpha if alpha is None else alpha)

    def to_frame(self) -> pd.DataFrame:
        """
        Export the intervals, one row a term.

        Returns
        -------
        pandas.DataFrame
            - ``coef``, ``std_err``, ``df``, ``pvalue``, ``lower``, ``upper``. ``df`` is inf for
              the normal. For fixed-b it is that of the t with the same 95% interval.
            - ``reported_std_err``, ``reported_lower``, ``reported_upper``: the fit's own.
            - If those are our default, the same three for ``conventional``, as other programs have.
            - For spectral errors, ``inflation``: their ratio to the jackknife's, which is what
              cross-sectional dependence adds.
        """
        return NotedFrame(self._table.copy())

    def to_dict(self) -> dict[str, Any]:
        """
        Export the result in plain Python types. Each column of `to_frame` is a dict by term.

        Returns
        -------
        dict
        """
        about = ("cov_type", "errors", "reported_errors", "alpha", "nobs")
        return {
            **{name: getattr(self, name) for name in about},
            **self._table.to_dict(),
            "notes": list(map(str, self.notes)),
            "concerns": list(map(str, self.concerns)),
        }

    @property
    def widening(self) -> pd.Series:
        """How many times as wide each interval is as the fit's own."""
        table = self._table
        own = table["reported_upper"] - table["reported_lower"]
        return ((table["upper"] - table["lower"]) / own).rename("widening")

    def summary(self) -> Summary:
        """
        Summarise the intervals.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        beside = f"The fit's reported ones are {self.reported_errors}."
        if self._conventional:
            beside = f"The conventional ones are {self._conventional}."
        key = f"These standard errors assume {COVARIANCES[self.cov_type].assumes}. {beside}"
        table = estimates_table(self._table, self.alpha, self.errors)
        return PanelSummary([table, cells.footnote(key)], self.notes)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        at: Mapping[Name, float] | None = None,
        label: str | None = None,
        figsize: plots.Size = None,
    ) -> Figure:
        """
        Plot each interval above the fit's own or the conventional one, or draw an event study.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        at : dict, optional
            For an event study, the time of each term to draw, as in ``{"lead2": -2, "lag0": 0}``.
            The reference period is drawn at zero. It is the one step that the times leave out, or
            else give its time under the key None. A further study on the same `ax` is set apart.
        label : str, optional
            Its name in the legend, by default that of the covariance.
        figsize : tuple of float, optional
            The size of a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        if at is not None:
            table, reference = in_event_time(self._table, at)
            return plots.event_study(
                table, reference, 1 - self.alpha, label or self.errors, ax, figsize
            )
        table = self._table.dropna(subset="coef")
        labels = (label or self.errors, self._conventional or self.reported_errors)
        other = "conventional" if self._conventional else "reported"
        return plots.intervals(table, 1 - self.alpha, labels, other, ax, figsize)

    def to_maketables(self) -> MaketablesView:
        """
        Give a view of these estimates for ``maketables.ETable``, with the effects and R-squared.

        Given the result itself, maketables takes it for one of statsmodels', and shows no effects.

        Returns
        -------
        MaketablesView
        """
        facts = {"N": self.nobs, **dict(self._r_squared), "se_type": self.errors}
        return MaketablesView.of(self, self._response, self._effects, facts)


def figures(coef: Array, std_err: Array, reference: Reference, alpha: float) -> dict[str, Array]:
    """Give the columns that every table of estimates has."""
    margin = reference.critical(alpha) * std_err
    return {
        "coef": coef,
        "std_err": std_err,
        "df": reference.df,
        "pvalue": reference.pvalues(coef / std_err),
        "lower": coef - margin,
        "upper": coef + margin,
    }


def inference_columns(table: pd.DataFrame, alpha: float) -> dict[str, Any]:
    """Write the degrees of freedom, p-values and bounds of such a table."""
    normal = np.isinf(table["df"]).all()
    return {
        **({} if normal else {"df": cells.degrees(table["df"])}),
        "P>|z|" if normal else "P>|t|": map(cells.short_probability, table["pvalue"]),
        f"[{alpha / 2:g}": (cells.number(value, 3) for value in table["lower"]),
        f"{1 - alpha / 2:g}]": (cells.number(value, 3) for value in table["upper"]),
    }


def estimates_table(table: pd.DataFrame, alpha: float, errors: str) -> Table:
    """Set such a table, with any other standard errors that it has for comparison."""
    columns = {
        "": map(str, table.index),
        "coef": map(cells.number, table["coef"]),
        "std err": map(cells.std_error, table["std_err"]),
        **inference_columns(table, alpha),
    }
    headings = {"reported": "reported std err", "spectral": "spectral std err"}
    if "conventional_std_err" in table:  # the fit's own are then the default, and add little
        headings = {"conventional": "conv. std err"}
    for kind, heading in headings.items():
        if f"{kind}_std_err" in table:
            columns[heading] = map(cells.std_error, table[f"{kind}_std_err"])
    return by_columns(columns, f"Standard errors: {errors}")


def _beside(kind: str, coef: Array, errors: Reported, alpha: float) -> dict[str, Array]:
    margin = errors.reference.critical(alpha) * errors.std_err
    columns = {"std_err": errors.std_err, "lower": coef - margin, "upper": coef + margin}
    return {f"{kind}_{name}": values for name, values in columns.items()}


def intervals(
    found: Estimates,
    alpha: float,
    kind: CovarianceType,
    options: dict[str, Any],
    terms: Terms = None,
) -> Intervals:
    """Find the intervals of the named terms, or of all that are worth showing."""
    positions, on_terms = found.chosen(terms)
    contrasts, own = np.eye(len(found.names))[positions], found.reported(positions)
    if own.covariance is not None and own.text == kind.name == "spectral":  # costly to find again
        covariance = own.covariance
    else:
        covariance = kind(found.influence, **options).fit_for(positions)
    coef, std_err = found.params[positions], np.sqrt(covariance.variances(contrasts))
    columns = {
        **figures(coef, std_err, covariance.reference(contrasts), alpha),
        **_beside("reported", coef, own, alpha),
        **covariance.columns(positions),
    }
    conventional = None if found.conventional is None else found.conventional_errors(positions)
    if conventional is not None:
        columns |= _beside("conventional", coef, conventional, alpha)
    known = {j: found.names[j] for j in positions[~np.isnan(coef)].tolist()}
    # An intercept is seldom the point, unless it is alone or has no standard error.
    lacking = positions[np.isnan(std_err)]
    judged = {j: name for j, name in known.items() if j in found.slopes or j in lacking} or known
    notes = (
        *found.on_dynamics(positions, np.fmin(own.std_err, std_err)),
        *covariance.notes(judged),
        *found.notes,
        *on_terms,
    )
    return Intervals(
        _table=pd.DataFrame(columns, index=[found.names[term] for term in positions]),
        alpha=alpha,
        reported_errors=own.text,
        concerns=tuple(note for note in notes if isinstance(note, Concern)),
        notes=notes,
        cov_type=kind.name,
        errors=covariance.text,
        nobs=found.influence.nobs,
        _covariance=covariance,
        _contrasts=contrasts,
        _df_resid=found.influence.counted_df,
        _response=found.response_name,
        _effects=tuple(found.effect_names),
        _r_squared=tuple(found.r_squared.items()),
        _conventional="" if conventional is None else conventional.text,
        _estimator=found.estimator_name,
        _shape=(found.residuals.layout.n_units, found.residuals.layout.n_periods),
    )


def ratio_note(found: Estimates) -> str | None:
    """Give the largest ratio of a spectral standard error to the fit's own, if it is large."""
    terms = found.identified_slopes
    if found.conventional is not None or not terms:
        return None
    try:
        table = intervals(found, 0.05, COVARIANCES["spectral"], {}, terms).to_frame()
    except PanelDataError:  # time has no order, or the grid is too large
        return None
    ratios = (table["std_err"] / table["reported_std_err"]).fillna(0.0).to_numpy()
    if ratios.max() < FAR_ABOVE:
        return None
    return (
        f"The spectral standard error of {show(table.index[ratios.argmax()])}, which allows for "
        f"cross-sectional dependence and persistence, is {ratios.max():.1f} times the one shown. "
        f"See {Remedy.COMPARISON}."
    )
