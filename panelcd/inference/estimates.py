"""A fit's estimates and their influence, whoever made it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from panelcd._typing import Array, Freq, Name
from panelcd.checks.concerns import Cause, Concern, Remedy
from panelcd.data.incidental import incidental
from panelcd.data.panel import Panel
from panelcd.data.tables import is_name
from panelcd.data.terms import Term, read_term
from panelcd.display.wording import count, listing, show, suggestion
from panelcd.errors import PanelDataError, quiet
from panelcd.estimators.dynamic.feedback import Feedback
from panelcd.estimators.influence import Estimation, Influence
from panelcd.estimators.projections import spans_groups
from panelcd.estimators.residuals import Residuals
from panelcd.inference import nickell_bias
from panelcd.inference.covariance import Covariance, CovarianceType
from panelcd.inference.persistence import IN_WORDS, in_changes
from panelcd.inference.reference import Reference


@dataclass(frozen=True, eq=False)
class Reported:
    """A fit's own standard errors of some terms, their kind in words, and their distribution."""

    text: str
    std_err: Array
    reference: Reference
    covariance: Covariance | None = None

    @classmethod
    def of(cls, covariance: Covariance, contrasts: Array) -> Reported:
        """Take them from one of our covariances."""
        std_err = np.sqrt(covariance.variances(contrasts))
        return cls(covariance.text, std_err, covariance.reference(contrasts), covariance)

    def notes(self, names: Mapping[int, Name]) -> list[str]:
        """Say why they may mislead, if the fit is ours."""
        return [] if self.covariance is None else self.covariance.notes(names)


class Estimates:
    """
    What follows from a fit's terms. Ours and other libraries' supply the rest.

    Attributes
    ----------
    residuals : Residuals
    response_name : object
    names : list
        The terms, in the user's order.
    series : list of ndarray
        The response, and the terms other than the intercept.
    intercept : int or None
    hidden : list
        Terms of single units or periods that are not among `names`.
    notes : tuple of str
        On the estimates, other than those on a lagged response.
    freq : object
        The user's time step.
    absorbed_names : list
        The names of any absorbed effects other than those of units and periods.
    """

    def __init__(
        self,
        residuals: Residuals,
        response_name: Name,
        names: list[Name],
        series: Sequence[Array],
        intercept: int | None,
        hidden: Sequence[Name] = (),
        absorbed_names: Sequence[Name] = (),
    ) -> None:
        self.residuals, self.response_name, self.names = residuals, response_name, names
        self.series, self.intercept = series, intercept
        self.hidden, self.absorbed_names = hidden, absorbed_names
        self.notes: tuple[str, ...] = ()
        self.freq: Freq = None
        self.regressors = np.flatnonzero(np.arange(len(names)) != intercept)

    @property
    def params(self) -> Array:
        """The estimates, with NaN where they are not identified."""
        raise NotImplementedError

    @property
    def r_squared(self) -> dict[str, float]:
        """The measures of fit that suit it, by their keys in a regression table."""
        raise NotImplementedError

    def _influence(self) -> Influence:
        raise NotImplementedError

    @property
    def terms(self) -> list[Term]:
        """What each of `series` is a level, lag or change of."""
        raise NotImplementedError

    def reported(self, terms: Array) -> Reported:
        """Give the fit's own standard errors of some terms."""
        raise NotImplementedError

    @property
    def conventional(self) -> CovarianceType | None:
        """The covariance that other programs report, if the fit's own is our default instead."""
        return None

    def conventional_errors(self, terms: Array) -> Reported:
        """Give some terms' standard errors under that, or else the fit's own."""
        if self.conventional is None:
            return self.reported(terms)
        return Reported.of(self.conventional(self.influence), np.eye(len(self.names))[terms])

    def _nickell_bias(self) -> tuple[nickell_bias.NickellBias | None, list[str]]:
        """Give the likely Nickell bias, and any other notes on bias."""
        raise NotImplementedError

    @property
    def estimator_name(self) -> str:
        """The estimator in a word or two, for a regression table."""
        raise NotImplementedError

    def refitted(self, estimator: str, options: dict[str, Any]) -> Estimates:
        """Fit the same model with one of our estimators."""
        raise NotImplementedError

    def _same_estimator(self) -> str | None:
        """Name the estimator of ours that fits this model, if one does."""
        raise NotImplementedError

    @cached_property
    def slopes(self) -> dict[int, Name]:
        """The names, by position, of the terms other than the intercept and the effects."""
        marks = incidental(self.residuals.layout, self.series[1:])
        return {j: self.names[j] for j in self.regressors[~marks].tolist()}

    @property
    def left_out(self) -> list[Name]:
        """The names of the terms that belong to single units or periods."""
        shown = (*self.slopes, self.intercept)
        return [*self.hidden, *(name for j, name in enumerate(self.names) if j not in shown)]

    @cached_property
    def influence(self) -> Influence:
        """The rows' influence on the estimates."""
        is_slope = np.isin(np.arange(len(self.names)), list(self.slopes))
        # Beside dummies for units or periods, the intercept is just one of their effects.
        is_effect = ~is_slope & bool(self.left_out)
        found = replace(self._influence(), is_slope=is_slope, is_effect=is_effect)
        if found.estimation is Estimation.FAMA_MACBETH:
            found = found.in_used_periods()
        past = Feedback.of(self.terms) if self.residuals.specification.lagged_response else None
        if past is not None:
            lags = self.regressors[past.positions]
            return replace(found, is_lag=np.isin(np.arange(len(self.names)), lags))
        if read_term(str(self.response_name)).changes:  # no advice to take differences again
            return found
        estimator = self._same_estimator()
        if estimator is None:
            return replace(found, in_changes=IN_WORDS)
        names, facts = [self.response_name, *self.slopes.values()], self.residuals.specification
        if facts.time_effects and estimator in ("within", "pooled"):  # however they were written
            estimator = "twoways"
        more = ", time_effects=True" if facts.time_effects and facts.n_removed else ""
        call = in_changes(self.residuals.panel, names, f'"{estimator}"{more}', self.freq)
        return replace(found, in_changes=call)

    @property
    def _has_own_intercepts(self) -> bool:
        """Whether each unit has an intercept among coefficients of its own, as in CCE."""
        return False

    @property
    def effect_names(self) -> list[Name]:
        """Name the fit's sets of effects, for a regression table."""
        panel, projection = self.residuals.panel, self.influence.effects.projection
        sets = {panel.entities.name: panel.layout.unit, panel.periods.name: panel.layout.period}
        absorbed = self.influence.effects.absorbed
        found = [
            name
            for name, codes in sets.items()
            if any(one is codes for one in absorbed)
            or (projection is not None and spans_groups(projection, codes))
            or (codes is panel.layout.unit and self._has_own_intercepts)
        ]
        return [*found, *self.absorbed_names]

    @cached_property
    def _on_dynamics(self) -> tuple[nickell_bias.NickellBias | None, list[str]]:
        return self._nickell_bias()

    def on_dynamics(self, terms: Array, std_err: Array) -> list[str]:
        """Give the notes on bias, given some terms' standard errors."""
        bias, notes = self._on_dynamics
        if bias is None:
            return notes
        sizes = np.zeros(len(self.names))
        sizes[self.regressors] = bias.sizes
        concern = replace(bias, sizes=sizes).concern(self.names, terms.tolist(), std_err)
        if concern is None:
            return notes
        return [concern if self.corrected else concern.advising(None), *notes]

    @property
    def bias_concerns(self) -> list[Concern]:
        """The reasons to doubt the slopes themselves, beside the fit's own standard errors."""
        slopes = np.array(list(self.slopes), dtype=np.intp)
        bias, notes = self._on_dynamics
        if bias is not None:
            notes = self.on_dynamics(slopes, self.reported(slopes).std_err)
        return [note for note in notes if isinstance(note, Concern)]

    def tried(self, remedy: Remedy, **options: Any) -> Estimates | None:
        """Make a refit that may be advised. None if it is refused, or loses a slope."""
        call = remedy.value
        try:
            with quiet():
                again = self.refitted(call.args[0], dict(call.keywords) | options)
        except PanelDataError:  # too few periods, or clusters that cut through the units
            return None
        return again if len(again.identified_slopes) >= len(self.identified_slopes) else None

    @property
    def _errors_of_correction(self) -> dict[str, Any]:
        return {}

    @cached_property
    def corrected(self) -> Estimates | None:
        """The same model corrected for Nickell bias, if the correction that suits it holds here."""
        bias = self._on_dynamics[0]
        if bias is None or bias.remedy is None:
            return None
        found = self.tried(bias.remedy, **self._errors_of_correction)
        if found is None:
            return None
        try:
            with quiet():
                causes = {concern.cause for concern in found.bias_concerns}
        except PanelDataError:  # the corrected fit does not allow these standard errors
            return None
        return None if causes - {Cause.FEW_LAGS} else found

    def chosen(self, terms: Any = None) -> tuple[Array, list[str]]:
        """Find the named terms, or else all that are worth showing. Also return notes."""
        notes = []
        if terms is not None:
            positions = [self._position(name) for name in ([terms] if is_name(terms) else terms)]
            positions = list(dict.fromkeys(positions))
            if not positions:
                raise PanelDataError("terms is empty. Name a term, or leave it out for all.")
        else:
            positions = list(self.slopes)
            others = self.left_out
            if others:
                number = count(len(others), "term")
                notes.append(f"Left out {number} of single units or periods: {listing(others, 2)}.")
            elif self.intercept is not None and self.influence.identified[self.intercept]:
                positions = sorted([*positions, self.intercept])
            if np.isnan(self.params[positions]).all():
                raise PanelDataError(
                    "The fit has no identified slope that the units share, so there is no interval "
                    "to give. For the mean of the units' own slopes, fit each variable once with "
                    'PanelRegression and estimator="heterogeneous".'
                )
        unknown = [self.names[term] for term in positions if np.isnan(self.params[term])]
        if unknown:
            notes.append(f"No interval for {listing(unknown)}, which the model does not identify.")
        return np.array(positions), notes

    def _position(self, name: Name) -> int:
        if name in self.left_out:
            raise PanelDataError(f"{show(name)} belongs to a single unit or period. Name a slope.")
        if name not in self.names:
            known = list(self.slopes.values())
            raise PanelDataError(
                f"The fit has no term {show(name)}.{suggestion(name, known)} Its slopes are "
                f"{listing(known)}."
            )
        return self.names.index(name)

    @property
    def identified_slopes(self) -> list[Name]:
        """Name the slopes that have an estimate."""
        params = self.params
        return [name for term, name in self.slopes.items() if not np.isnan(params[term])]


@dataclass(frozen=True, eq=False)
class Variables:
    """
    A linear model's variables, sorted as its panel is, for a test that fits them anew.

    Attributes
    ----------
    effects : list of ndarray
        Each row's code in each absorbed set.
    notes : tuple of str
        On what such a test leaves out of the model.
    own_resid : ndarray or None
        The fit's residuals, if beside common slopes it gave the units loadings of their own.
    per_unit : Residuals or None
        Those of a fit with one regression a unit, which are tested as they are.
    """

    panel: Panel
    response: Array
    columns: Sequence[Array] | Array
    effects: list[Array]
    lagged_response: str | None
    notes: tuple[str, ...]
    in_differences: bool = False
    instrumented: bool = False
    own_resid: Array | None = None
    per_unit: Residuals | None = None


PER_UNIT = (
    "The test takes the residuals of the units' own regressions, and allows for fitting them."
)


class Origin(Protocol):
    """The fit that residuals come from. Each call may be refused, with a way forward."""

    def variables(self) -> Variables:
        """Give its variables."""

    def estimates(self) -> Estimates:
        """Describe its estimates."""

    def refit(self, estimator: str, options: dict[str, Any]) -> Any:
        """Fit its variables with one of our estimators."""


class NoModelError(PanelDataError):
    """Residuals came without the model behind them."""


class NoModel:
    """The origin of bare or filtered residuals."""

    def variables(self) -> Variables:
        """Refuse."""
        raise self._refusal("serial_test()")

    def estimates(self) -> Estimates:
        """Refuse."""
        raise self._refusal("intervals()")

    def refit(self, estimator: str, options: dict[str, Any]) -> Any:
        """Refuse."""
        raise self._refusal("refit()")

    @staticmethod
    def _refusal(call: str) -> NoModelError:
        return NoModelError(
            f"{call} needs the regressors, which from_residuals, prewhiten() and defactor() do "
            "not keep. Call it on the fit itself: pass that to from_results, or use "
            "PanelRegression."
        )
