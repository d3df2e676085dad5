"""Another library's estimates, as far as `intervals` and `refit` need them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from panelcd._typing import Array, Freq
from panelcd.adapters.design import Equation, LinearDesign
from panelcd.checks.concerns import Cause, Concern, Remedy
from panelcd.data.design import design_from_columns
from panelcd.data.dummies import with_intercept
from panelcd.data.dynamics import Dynamics
from panelcd.data.incidental import incidental
from panelcd.data.sample import Sample
from panelcd.data.terms import Term
from panelcd.display.wording import listing, show
from panelcd.errors import PanelDataError, quiet
from panelcd.estimators.catalogue import find_estimator
from panelcd.estimators.common_slopes import common_influence
from panelcd.estimators.fama_macbeth import mean_over_periods
from panelcd.estimators.influence import (
    Effects,
    Estimation,
    Influence,
    finest,
    indicators,
    is_nested,
)
from panelcd.estimators.projections import CommonProjection
from panelcd.estimators.residuals import Residuals
from panelcd.estimators.specification import implies_constant, same_partition
from panelcd.inference import nickell_bias
from panelcd.inference.estimates import PER_UNIT, Estimates, Reported, Variables
from panelcd.inference.reference import StudentT
from panelcd.model import PanelRegression
from panelcd.results import PanelRegressionResults

# The scores must add up to zero, to this share of a standard error.
_AGREEMENT = 0.02
# Two sets of effects are absorbed. Further ones become dummies, up to this many.
_MOST_DUMMIES = 300


@dataclass(frozen=True, eq=False)
class Absorbed:
    """A design's sets of effects, its columns with the dummies of all but two, and what is left."""

    sets: list[Array]
    columns: Array
    n_uncounted: int

    @classmethod
    def of(cls, design: LinearDesign) -> Absorbed:
        """Find them for a design whose groups are coded."""
        sets = finest(list(design.groups.values()))
        columns = design.columns if design.fitted_columns is None else design.fitted_columns
        n_further = sum(int(codes.max()) for codes in sets[2:])
        if n_further > _MOST_DUMMIES:
            return cls(sets, columns, design.n_uncounted + n_further)
        dummies = [1.0 * (codes == level) for codes in sets[2:] for level in range(codes.max())]
        return cls(sets, np.vstack([columns, *dummies]), design.n_uncounted)

    def projection(self, weights: Array | None) -> CommonProjection:
        """Give the refit by weighted least squares."""
        return CommonProjection(self.columns, self.sets[:2], weights)


class ForeignEstimates(Estimates):
    """The terms that a fit reports, other than the dummies of units and periods."""

    def __init__(self, fit: ForeignFit) -> None:
        design, layout = fit.design, fit.data.layout
        assert design.claims is not None
        self._fit, self._design, self._claims = fit, design, design.claims
        # A dummy is all zero if its rows are no part of the fit.
        marks = incidental(layout, design.columns)
        marks |= ~design.columns.any(axis=1) & marks.any()
        marks &= np.array([name not in design.separating for name in design.names], bool)
        constant = design_from_columns(design.names, list(design.columns)).constant
        hidden = [name for name, one in zip(design.names, marks, strict=True) if one]
        if hidden and constant is not None:  # it is just the effect of one unit or period
            marks[constant] = True
        # A library may absorb a regressor, and then has no estimate of it.
        shown = [
            j for j in np.flatnonzero(~marks).tolist() if design.names[j] in self._claims.names
        ]
        self._shown = np.array(shown, dtype=np.intp)
        super().__init__(
            fit.data,
            design.response_name,
            [design.names[j] for j in shown],
            [design.response, *(design.columns[j] for j in shown if j != constant)],
            shown.index(constant) if constant in shown else None,
            hidden,
            list(fit.other_effects),
        )
        self.freq, self._repeats = fit.freq, 0
        if design.separating:
            self.notes += (
                f"{listing(design.separating)} predicts the response perfectly on some rows, which "
                "are left out, so it has no finite estimate.",
            )
        counts = design.frequencies
        if counts is not None and (counts != 1).any():
            note = "The frequency weights are not whole numbers, so each row counts once."
            if (counts == np.round(counts)).all():
                self._repeats = int(counts.sum()) - len(counts)
                note = "Each row counts as many times as its frequency weight says."
            self.notes += (note,)

    @property
    def params(self) -> Array:
        """The fit's own estimates."""
        return np.where(self.influence.identified, self._claims.of(self.names)[0], np.nan)

    @cached_property
    def r_squared(self) -> dict[str, float]:
        """R-squared with the effects and without, if the fit's residuals are the response's."""
        design, projection = self._design, self.influence.effects.projection
        equation = design.equation or Equation(self.residuals.values, design.weights)
        if equation.estimation is not Estimation.LEAST_SQUARES or equation.columns is not None:
            return {}
        assert isinstance(projection, CommonProjection)
        response, weights = design.response, equation.weights
        roots = 1.0 if weights is None else np.sqrt(weights)
        has_mean = bool(design.groups) or implies_constant(projection, len(response))
        totals = {"r2": (response - has_mean * np.average(response, weights=weights)) * roots}
        if 0 < len(self.influence.effects.absorbed) <= 2:
            totals["r2_within"] = projection.absorb(response * roots)
        ssr = np.sum((equation.resid * roots) ** 2)
        return {key: float(1 - ssr / (left @ left)) for key, left in totals.items()}

    def reported(self, terms: Array) -> Reported:
        """Give the fit's own standard errors of some terms."""
        std_err, df = self._claims.of(self.names)[1][terms], np.full(len(terms), self._claims.df)
        return Reported(self._claims.errors, std_err, StudentT(df * 1.0))

    @cached_property
    def terms(self) -> list[Term]:
        """What each of `series` is a level, lag or change of."""
        (response, *columns), names = self.series, [self.names[j] for j in self.regressors]
        layout = self.residuals.layout
        return Dynamics(layout, response, names, columns, None, self.response_name).terms()

    @property
    def estimator_name(self) -> str:
        """The model's class, as its library names it."""
        return self._design.name

    def refitted(self, estimator: str, options: dict[str, Any]) -> Estimates:
        """Fit the same model with one of our estimators."""
        return self._fit.refit(estimator, options)._estimates()

    def _same_estimator(self) -> str | None:
        if self._fit.why_no_refit or self._design.features or self._design.in_differences:
            return None
        return "within"

    def _with_bread(self, found: Influence, equation: Equation, columns: Array) -> Influence:
        """Put the fit's own bread in the place of that of least squares."""
        assert equation.bread is not None and isinstance(found.effects.projection, CommonProjection)
        size, kept = len(columns), np.ones(len(equation.bread), dtype=bool)
        kept[:size] = found.effects.projection.factors[1].kept[:, 0]
        bread, inverse = equation.bread[np.ix_(kept, kept)], np.zeros(equation.bread.shape)
        scales = np.outer(*[np.sqrt(np.abs(np.diag(bread)))] * 2)
        inverse[np.ix_(kept, kept)] = np.linalg.inv(bread / scales) / scales
        rows = inverse[self._shown] * found.identified[:, None]
        values = rows[:, :size] @ (
            columns * (1.0 if equation.weights is None else equation.weights)
        )
        other = None if equation.other_scores is None else rows[:, size:] @ equation.other_scores
        return replace(
            found,
            values=values,
            other_scores=other,
            least_squares=found.values,
            inverse_bread=rows[:, self._shown],
        )

    def _influence(self) -> Influence:
        data, design, shown = self.residuals, self._design, self._shown
        equation = design.equation or Equation(data.values, design.weights)
        absorbed, weights = Absorbed.of(design), equation.weights
        if equation.estimation is Estimation.FAMA_MACBETH:
            with quiet():
                values = mean_over_periods(data.panel, design.columns, weights)[0][shown]
            df_resid, marks = data.layout.n_rows - len(shown), indicators(design.columns[shown])
            found = Influence(data.panel, values, equation.resid, df_resid, marks, None, weights)
            return replace(found, estimation=equation.estimation)
        if equation.columns is not None:
            absorbed = Absorbed([], equation.columns, 0)
        projection = data.projection if design.equation is None else absorbed.projection(weights)
        assert isinstance(projection, CommonProjection)
        rank = projection.effects.rank * (len(absorbed.sets) <= 2)
        effects = Effects(
            absorbed.sets,
            projection,
            design.columns,
            rank,
            has_further=absorbed.n_uncounted > design.n_uncounted,
            n_uncounted=design.n_uncounted,
            hide_dummies=not design.has_raw_columns,
        )
        found = common_influence(
            data.panel, projection, equation.resid, design.columns, effects, shown
        )
        if equation.bread is not None:
            found = self._with_bread(found, equation, absorbed.columns)
        own, first_stage = data.specification.own, design.first_stage_resid
        found = replace(
            found,
            df_resid=found.df_resid - absorbed.n_uncounted,
            own=None if own is None else own.basis,
            estimation=equation.estimation,
            repeats=self._repeats,
            first_stage_resid=None if first_stage is None else first_stage[shown],
        )
        if equation.estimation is Estimation.LIKELIHOOD:
            assert weights is not None
            roots = np.sqrt(weights)
            plain = None if found.least_squares is None else found.least_squares / roots
            found = replace(
                found,
                values=found.values / roots,
                resid=found.resid * roots,
                row_weights=None,
                least_squares=plain,
            )
        slack = _AGREEMENT * np.linalg.norm(found.scores, axis=1)
        slack += 1e-9 * np.abs(found.values) @ np.abs(design.response)
        # LIML's scores, as linearmodels takes them, do not add up to zero.
        is_k_class = first_stage is not None and equation.bread is not None
        if not is_k_class and (np.abs(found.scores.sum(axis=1)) > slack).any():
            raise self._fit.no_intervals(
                "its design does not give its estimates, as when a fit has not converged, or "
                "several regressors together predict the response perfectly"
            )
        return found

    def _nickell_bias(self) -> tuple[nickell_bias.NickellBias | None, list[str]]:
        data, design = self.residuals, self._design
        past = data.specification.lagged_response
        if past is None or design.first_stage_resid is not None:
            return None, []
        if design.in_differences:
            detail = f"the differenced errors are part of {show(past)}, which biases it at any T"
            return None, [Concern(Cause.LAGGED_RESPONSE, detail)]
        bias, notes = None, list[Concern]()
        if design.equation is None:
            can_refit = self._fit.why_no_refit is None and not design.features
            influence, params = (
                self.influence.of_terms(self.regressors),
                self.params[self.regressors],
            )
            bias, notes = nickell_bias.assess(
                data, influence, self.terms, self.series, params, can_refit
            )
        if bias is None and not notes:  # the past is known by name alone
            notes = list(filter(None, [nickell_bias.unmeasured(past, self.influence)]))
        return bias, list(notes)


@dataclass(frozen=True, eq=False)
class ForeignFit:
    """
    One regression for all rows.

    Attributes
    ----------
    data : Residuals
    design : LinearDesign
        Sorted as the panel is.
    index : pandas.Index
        That of the fit's rows.
    freq : object
        The user's time step.
    """

    data: Residuals
    design: LinearDesign
    index: Any
    freq: Freq

    def no_intervals(self, reason: str) -> PanelDataError:
        """Build the refusal, with a way forward if there is one."""
        way = f" For least squares on the same variables, use {Remedy.WITHIN}.intervals()."
        way *= not self.why_no_refit
        return PanelDataError(f"There are no intervals for {self.design.kind}: {reason}.{way}")

    @cached_property
    def _estimates(self) -> Estimates:
        if not self.design.converged:
            raise self.no_intervals("it has not converged. Fit it again with more iterations")
        if self.design.claims is None:
            needs = "they need least squares, instruments or a generalised linear model"
            has = f", with no {' or '.join(self.design.features)}" if self.design.features else ""
            raise self.no_intervals(needs + has)
        return ForeignEstimates(self)

    def estimates(self) -> Estimates:
        """Describe the fit's estimates."""
        return self._estimates

    def variables(self) -> Variables:
        """Give the fit's variables, if it is linear."""
        design, instrumented = self.design, self.design.first_stage_resid is not None
        if design.why_no_refit and (self.data.layout.repeated or not instrumented):
            raise PanelDataError(
                f"serial_test() cannot take the variables of {design.kind}: {design.why_no_refit}. "
                "Write a linear model with PanelRegression.from_formula."
            )
        notes = ["The test leaves out the fit's weights."] if design.weights is not None else []
        return Variables(
            self.data.panel,
            design.response,
            design.columns,
            list(design.groups.values()),
            self.data.specification.lagged_response,
            tuple(notes),
            design.in_differences,
            instrumented,
        )

    @property
    def why_no_refit(self) -> str | None:
        """Why none of our estimators can take the model over."""
        names = self.design.names
        if len(set(names)) < len(names):
            return "several of its regressors have one name"
        if self.design.why_no_refit is not None:
            return self.design.why_no_refit
        if self.design.weights is not None:
            return "our estimators take no weights, and dropping them would change the slopes"
        unit = self.data.layout.unit
        crossed = [name for name, codes in self.other_effects.items() if not is_nested(unit, codes)]
        if crossed:
            return f"its effects of {listing(crossed)} would be dropped, unless written with C()"
        return None

    @property
    def other_effects(self) -> dict[Any, Array]:
        """The absorbed effects other than those of units and periods."""
        sides = self.data.layout.unit, self.data.layout.period
        return {
            name: codes
            for name, codes in self.design.groups.items()
            if not any(same_partition(codes, side) for side in sides)
        }

    def refit(self, estimator: str, options: dict[str, Any]) -> PanelRegressionResults:
        """Fit the same variables with one of our estimators, and say what that changes."""
        design, panel = self.design, self.data.panel
        reason = self.why_no_refit
        if reason is not None:
            raise PanelDataError(
                f"refit() cannot take over from {design.kind}: {reason}. Write the model that you "
                "want with PanelRegression.from_formula."
            )
        if self.other_effects and not find_estimator(estimator).unit_terms:
            raise PanelDataError(
                f"refit({show(estimator)}) would drop the effects of "
                f"{listing(self.other_effects)}. "
                "Choose an estimator with unit effects, or write them as C() in a formula."
            )
        if design.features:
            panel = panel.noting(f"The refit leaves out the fit's {' and '.join(design.features)}.")
        names = [design.response_name, *design.names]
        if design.in_differences:
            names = [f"diff({name})" for name in names]
            panel = panel.noting("The refit keeps the fit's variables in first differences.")
        # A dummy is all zero if its rows are no part of the fit.
        factors = {k: v for k, v in zip(names[1:], design.columns, strict=True) if v.any()}
        sample = Sample(panel, self.index, names[0], design.response, factors)
        labels = (panel.entities.name, panel.periods.name, self.freq)
        sample = with_intercept(sample) if design.groups else sample
        return PanelRegression._of(sample, labels).refit(estimator, **options)


@dataclass(frozen=True, eq=False)
class UnitFits(ForeignFit):
    """One regression per unit, whose estimates are the means over the units."""

    def variables(self) -> Variables:
        """Give the fit's variables, with its own residuals to be tested."""
        return replace(super().variables(), notes=(PER_UNIT,), per_unit=self.data)

    @cached_property
    def _estimates(self) -> Estimates:
        if self.design.weights is not None:
            raise self.no_intervals("their rows are weighted")
        reason = self.why_no_refit
        if reason is not None:
            raise self.no_intervals(reason)
        with quiet():
            found = self.refit("heterogeneous", {})._estimates()
        note = f"These are the means of the units' own estimates of {listing(found.names, 3)}."
        found.notes = (*found.notes, note)
        return found
