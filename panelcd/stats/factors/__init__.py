"""Count a panel's common factors, describe them, and take them out."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from panelcd._typing import Array
from panelcd.arguments import check_integer
from panelcd.checks import model, smoothness
from panelcd.checks.concerns import Cause, Concern
from panelcd.checks.pair_selection import PairSelection
from panelcd.checks.time_effects import has_time_effects
from panelcd.data.panel import Panel
from panelcd.display.frames import NotedFrame
from panelcd.display.wording import count, listing
from panelcd.errors import PanelDataError, Refusal
from panelcd.estimators import factor_count
from panelcd.estimators.components import Components, GapPattern, is_thin
from panelcd.estimators.factor_count import CRITERIA, EDGE, FEWEST_DIMENSIONS, Dimensions
from panelcd.estimators.residuals import Residuals, less_factors
from panelcd.parallel import Workers
from panelcd.stats.dependence import dependence_test
from panelcd.stats.factors.result import FactorResult
from panelcd.stats.method import sign_flips_instead
from panelcd.stats.robust import SEED

# With fewer units or degrees of freedom the criteria find factors in noise, so a test must agree.
_RELIABLE_FROM, _TEST_LEVEL, _TEST_REPS = 30, 0.02, 199
_COUNTED = "as counted after prewhitening"
_GIVE_IT = "Give n_factors."


def _is_dependent(selection: PairSelection) -> bool:
    try:
        return bool(dependence_test(selection, reps=_TEST_REPS, rng=SEED).pvalue <= _TEST_LEVEL)
    except Refusal as refusal:
        message = f"In a panel this small, only a test can confirm a factor. {_GIVE_IT} {refusal}"
        raise Refusal(message, refusal.short) from refusal


@dataclass(frozen=True, eq=False)
class FactorModel:
    """
    The principal components of some residuals.

    Attributes
    ----------
    residuals : Residuals
    n_given, most_given : int or None
        The user's ``n_factors`` and ``max_factors``.
    standardised : bool
        Whether each unit is first divided by its standard deviation.
    """

    residuals: Residuals
    n_given: int | None = None
    most_given: int | None = None
    standardised: bool = True

    @cached_property
    def _own(self) -> Array:
        own, removed = self.residuals.own_basis, self.residuals.specification.removed
        return own if removed is None else np.vstack([own, removed.factors])

    @cached_property
    def size(self) -> Dimensions:
        """The dimensions that the fit has left."""
        residuals, layout = self.residuals, self.residuals.layout
        by_period = has_time_effects(residuals) + residuals.specification.n_removed
        return Dimensions.of(layout, by_period, np.mean(layout.counts - residuals.freedom))

    def _allowed(self, name: str, number: int, least: int, spare: int) -> int:
        most = self.size.shorter - spare
        if check_integer(name, number, least) > max(most, 0):
            raise PanelDataError(
                f"{name}={number} is too many for {self.size}, which allow {max(most, 0)}. Give "
                "fewer."
            )
        return int(number)

    @cached_property
    def _criteria(self) -> tuple[int, dict[str, int | None]]:
        if self.size.shorter < FEWEST_DIMENSIONS:
            raise PanelDataError(
                f"Counting factors needs an N and a T of {FEWEST_DIMENSIONS}, and the panel has "
                f"{self.size}. See the correlations with corr() instead."
            )
        residuals, pattern = self.residuals, GapPattern.of(self.residuals.in_sequence)
        is_ordered = not residuals.panel.step.unordered
        found = factor_count.prewhitened(
            residuals.in_sequence, residuals.series.values, self._own, self.size, is_ordered
        )
        if self.most_given is None:
            return found.usual_counts(pattern, self.size)
        most = self._allowed("max_factors", self.most_given, 1, 2)
        return most, found.counts(pattern, self.size, most)

    @property
    def most(self) -> int:
        """The largest count that the criteria may choose."""
        return self._criteria[0]

    @property
    def counts(self) -> dict[str, int | None]:
        """Each criterion's count after prewhitening."""
        return self._criteria[1]

    def _counted(self) -> int:
        """Count the factors, or refuse a panel on which the count cannot be trusted."""
        number, selection = (
            factor_count.agreed(self.counts),
            PairSelection.of(self.residuals, Workers()),
        )
        for check in (model.unknown_order, smoothness.not_smooth):
            concern = check(selection)
            if concern:
                instead = f"{_GIVE_IT} {sign_flips_instead(selection)}"
                raise concern.refusing("The count of factors", instead)
        if number and self.size.shorter < _RELIABLE_FROM and not _is_dependent(selection):
            return 0
        if self.most_given is None and number == self.most > 1:
            detail = f"the count is {number}, the most that {self.size} allow, so there may be more"
            raise Concern(Cause.UNCLEAR_COUNT, detail).refusing("The count of factors", _GIVE_IT)
        return number

    @cached_property
    def n_factors(self) -> int:
        """The number that was given, or else the count."""
        if self.n_given is None:
            return self._counted()
        return self._allowed("n_factors", self.n_given, 0, 1)

    @cached_property
    def scales(self) -> Array:
        """What each unit is divided by."""
        found = self.residuals.norms / np.sqrt(self.residuals.layout.counts)
        return found if self.standardised else np.ones(len(found))

    @cached_property
    def _table(self) -> tuple[GapPattern, Array]:
        residuals, layout = self.residuals, self.residuals.layout
        has_effects = has_time_effects(residuals) and residuals.specification.cce_loadings is None
        pattern = GapPattern.of(layout, 1 / self.scales if has_effects else None)
        sizes = layout.spread(residuals.norms / self.scales)
        return pattern, layout.wide(residuals.series.values * sizes)

    @property
    def explained(self) -> float:
        """The share of the variance that the factors explain."""
        pattern, table = self._table
        return 1 - pattern.leading(table, self.n_factors).ssr / float(np.vdot(table, table))

    def defactored(self) -> Residuals:
        """Take the factors out of the residuals."""
        number = self.n_factors
        if not number:
            panel = self.residuals.panel
            counted = " (the count was zero)" if self.n_given is None else ""
            return replace(self.residuals, panel=panel.noting(f"No factor was removed{counted}."))
        pattern, table = self._table
        found = pattern.leading(table, number)
        how = f", {_COUNTED}" if self.n_given is None else ""
        note = f"Removed {count(number, 'common factor')}{how}."
        rest = less_factors(self.residuals, found, self.scales)
        return replace(rest, panel=rest.panel.noting(note))

    def described(self, found: Components | None = None, how: str = "") -> FactorResult:
        """Describe the factors, or those that a fit has `found` and `how` it counted them."""
        (pattern, table), panel, layout = self._table, self.residuals.panel, self.residuals.layout
        number = self.n_factors if found is None else found.factors.shape[1]
        whole = Dimensions.of(layout)
        fitted = max(min(self.most + EDGE, whole.shorter - 1), number)
        values, own = pattern.one_by_one(table, fitted, number * (found is None))
        is_fitted = found is not None
        found, published = found or own, factor_count.criteria(values, whole, self.most)
        criteria = NotedFrame(
            {"as_published": published.values(), "prewhitened": self.counts.values()},
            pd.Index(CRITERIA, name="criterion"),
        )
        thin_units = is_thin(layout.counts, number) & (number > 0)
        thin_periods = is_thin(layout.period_counts, number) & (number > 0)
        if is_fitted:  # the fit rests on these values, so it shows all that are not wild
            thin_units &= _is_wild(found.loadings, thin_units)
            thin_periods &= _is_wild(found.factors, thin_periods)
        notes = self._notes(published, found) + _on_thin(panel, thin_units, thin_periods)
        loadings = np.where(thin_units[:, None], np.nan, found.loadings)
        factors = np.where(thin_periods[:, None], np.nan, found.factors)
        root = np.sum(~thin_periods) ** 0.5
        signs = _signs(loadings[~thin_units], factors[~thin_periods])
        names = pd.RangeIndex(1, number + 1, name="factor")
        left, total = (np.einsum("nt,nt->n", one, one) for one in (found.rest, table))
        components = pd.RangeIndex(1, len(values) + 1, name="component")
        default = "as given" if self.n_given is not None else _COUNTED
        return FactorResult(
            n_factors=number,
            criteria=criteria.astype("Int64" if criteria.isna().any(axis=None) else int),
            shares=pd.Series(values / values.sum(), components, name="share"),
            loadings=NotedFrame(loadings * signs / root, panel.entities, names),
            factors=NotedFrame(factors * signs * root, panel.periods, names),
            unit_rsquared=pd.Series(
                1 - left / np.where((total > 0) & ~thin_units, total, np.nan),
                panel.entities,
                name="rsquared",
            ),
            max_factors=self.most,
            notes=(*notes, *panel.notes),
            _how=how or default,
            _standardised=self.standardised,
        )

    def _notes(self, published: dict[str, int | None], found: Components) -> list[str]:
        residuals, notes = self.residuals, []
        if self.n_given is None and self.size.shorter < _RELIABLE_FROM:
            notes.append(
                f"With {self.size}, factors count only if the dependence test rejects at "
                f"{_TEST_LEVEL:.0%}, and there is little power to find a weak one."
            )
        if self.n_given is None and self.n_factors == self.most_given:
            notes.append(f"The count is the largest that max_factors={self.most} allows.")
        if self.most in (published["IC2"], self.counts["IC2"]):
            notes.append(
                f"IC2 reaches the largest count offered, {self.most}, as it often does. That is no "
                "evidence of so many factors."
            )
        if None in (published["Onatski"], self.counts["Onatski"]):
            notes.append(f"Onatski's criterion needs more than {EDGE} units and periods.")
        if has_time_effects(residuals):
            is_cce = residuals.specification.cce_loadings is not None
            what = "cross-section averages" if is_cce else "time effects"
            notes.append(f"These are the factors that the {what} have left.")
        if not residuals.layout.is_balanced:
            notes.append("With gaps, the components are fitted to the cells that are observed.")
        if not found.has_settled:
            notes.append("Least squares has no minimum, so empty cells pull slightly toward zero.")
        return notes


def _is_wild(values: Array, thin: Array) -> Array:
    """Mark the rows that lie far beyond all those that are not thin."""
    sizes = np.linalg.norm(values, axis=1)
    return np.asarray(sizes > 5 * sizes[~thin].max())


def _on_thin(panel: Panel, units: Array, periods: Array) -> list[str]:
    notes = []
    if periods.any():
        names = listing(panel.periods[periods])
        notes.append(f"The factors have no value in periods with too few units: {names}.")
    if units.any():
        names = listing(panel.entities[units])
        notes.append(f"There are no loadings for units with too few periods: {names}.")
    return notes


def _signs(loadings: Array, factors: Array) -> Array:
    """Make each factor's loadings positive on average. If that is zero, its largest value is."""
    sums, columns = loadings.sum(axis=0), np.arange(factors.shape[1])
    peaks = factors[np.abs(factors).argmax(axis=0), columns]
    is_clear = np.abs(sums) > 1e-6 * np.abs(loadings).sum(axis=0)
    return np.where(np.where(is_clear, sums, peaks) < 0, -1.0, 1.0)
