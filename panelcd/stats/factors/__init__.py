"""Count a panel's common factors, describe them, and take them out."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from panelcd._typing import Array
from panelcd.arguments import check_integer
from panelcd.checks.concerns import Cause, Concern
from panelcd.checks.time_effects import has_time_effects
from panelcd.display.frames import NotedFrame
from panelcd.display.wording import count
from panelcd.errors import PanelDataError
from panelcd.estimators import factor_count
from panelcd.estimators.components import Cells, Components
from panelcd.estimators.factor_count import CRITERIA, EDGE, Dimensions
from panelcd.estimators.residuals import Residuals, less_factors
from panelcd.stats.factors.result import FactorResult

_FEWEST_DIMENSIONS = 3
# With fewer units or degrees of freedom, the count was often wrong in simulations.
_RELIABLE_FROM = 24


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
        if check_integer(name, number, least) > max(most := self.size.shorter - spare, 0):
            raise PanelDataError(
                f"{name}={number} is too many for {self.size}, which allow {max(most, 0)}. Give "
                "fewer."
            )
        return int(number)

    @cached_property
    def most(self) -> int:
        """The largest count that the criteria may choose."""
        if self.size.shorter < _FEWEST_DIMENSIONS:
            raise PanelDataError(
                f"Counting factors needs an N and a T of {_FEWEST_DIMENSIONS}, and the panel has "
                f"{self.size}. See the correlations with corr() instead."
            )
        if self.most_given is None:
            return self.size.usual_most
        return self._allowed("max_factors", self.most_given, 1, 2)

    @cached_property
    def counts(self) -> dict[str, int | None]:
        """Each criterion's count after prewhitening."""
        residuals, most = self.residuals, self.most
        layout, is_ordered = residuals.in_sequence, not residuals.panel.step.unordered
        cells = Cells.of(layout)
        values = residuals.series.values
        found = factor_count.prewhitened(layout, values, self._own, self.size, is_ordered)
        return found.counts(cells, self.size, most)

    @property
    def n_factors(self) -> int:
        """The number that was given, or else GR's count after prewhitening."""
        if self.n_given is None:
            return self.counts["GR"] or 0
        return self._allowed("n_factors", self.n_given, 0, 1)

    @cached_property
    def scales(self) -> Array:
        """What each unit is divided by."""
        found = self.residuals.norms / np.sqrt(self.residuals.layout.counts)
        return found if self.standardised else np.ones(len(found))

    @cached_property
    def _table(self) -> tuple[Cells, Array]:
        residuals, layout = self.residuals, self.residuals.layout
        has_effects = has_time_effects(residuals) and residuals.specification.cce_loadings is None
        cells = Cells.of(layout, 1 / self.scales if has_effects else None)
        sizes = layout.spread(residuals.norms / self.scales)
        return cells, layout.wide(residuals.series.values * sizes)

    @property
    def explained(self) -> float:
        """The share of the variance that the factors explain."""
        cells, table = self._table
        return 1 - cells.leading(table, self.n_factors).ssr / float(np.vdot(table, table))

    def concerns(self, found: Components) -> tuple[Concern, ...]:
        """Say why the count or the components may be wrong."""
        concerns = []
        if self.n_given is None and (doubt := self._on_count()):
            advice = "Compare the criteria and the scree plot, and give n_factors."
            concerns.append(Concern(Cause.UNCLEAR_COUNT, doubt, advice=advice))
        if self.n_given is None and self.residuals.panel.step.unordered:
            detail = "serial correlation cannot be filtered out, and can pass for factors"
            concerns.append(Concern(Cause.UNKNOWN_ORDER, detail))
        if not found.has_settled:
            detail = "with these gaps the components did not settle, so they are approximate"
            concerns.append(Concern(Cause.NOT_CONVERGED, detail, advice="Give fewer n_factors."))
        return tuple(concerns)

    def _on_count(self) -> str:
        if self.size.shorter < _RELIABLE_FROM:
            return f"with {self.size}, the criteria often miss a factor or find a false one"
        if self.n_factors == self.most:
            return f"the count is the largest that was offered, {self.most}, so there may be more"
        return ""

    def defactored(self) -> Residuals:
        """Take the factors out of the residuals."""
        if not (number := self.n_factors):
            panel = self.residuals.panel
            counted = " (the count was zero)" * (self.n_given is None)
            return replace(self.residuals, panel=panel.noting(f"No factor was removed{counted}."))
        cells, table = self._table
        found, how = cells.leading(table, number), ", as counted by GR after prewhitening"
        note = f"Removed {count(number, 'common factor')}{how * (self.n_given is None)}."
        rest = less_factors(self.residuals, found, self.scales)
        return replace(rest, panel=rest.panel.noting(*self.concerns(found), note))

    def described(self, found: Components | None = None, how: str = "") -> FactorResult:
        """Describe the factors, or those that a fit has `found` and `how` it counted them."""
        (cells, table), panel, layout = self._table, self.residuals.panel, self.residuals.layout
        number = self.n_factors if found is None else found.factors.shape[1]
        whole = Dimensions.of(layout)
        fitted = max(min(self.most + EDGE, whole.shorter - 1), number)
        values, own = cells.one_by_one(table, fitted, number * (found is None))
        found, published = found or own, factor_count.criteria(values, whole, self.most)
        criteria = NotedFrame(
            {"as_published": published.values(), "prewhitened": self.counts.values()},
            pd.Index(CRITERIA, name="criterion"),
        )
        concerns, notes = self.concerns(found), self._notes(published)
        root, signs = layout.n_periods**0.5, _signs(found)
        names = pd.RangeIndex(1, number + 1, name="factor")
        left, total = (np.einsum("nt,nt->n", one, one) for one in (found.rest, table))
        components = pd.RangeIndex(1, len(values) + 1, name="component")
        default = "as given" if self.n_given is not None else "as counted by GR after prewhitening"
        return FactorResult(
            n_factors=number,
            criteria=criteria.astype("Int64" if criteria.isna().any(axis=None) else int),
            shares=pd.Series(values / values.sum(), components, name="share"),
            loadings=NotedFrame(found.loadings * signs / root, panel.entities, names),
            factors=NotedFrame(found.factors * signs * root, panel.periods, names),
            unit_rsquared=pd.Series(
                1 - left / np.where(total > 0, total, np.nan), panel.entities, name="rsquared"
            ),
            max_factors=self.most,
            notes=(*concerns, *notes, *panel.notes),
            concerns=concerns,
            _how=how or default,
            _standardised=self.standardised,
        )

    def _notes(self, published: dict[str, int | None]) -> list[str]:
        residuals, notes = self.residuals, []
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
        return notes


def _signs(found: Components) -> Array:
    """Make each factor's loadings positive on average. If that is zero, its largest value is."""
    sums, columns = found.loadings.sum(axis=0), np.arange(found.factors.shape[1])
    peaks = found.factors[np.abs(found.factors).argmax(axis=0), columns]
    is_clear = np.abs(sums) > 1e-6 * np.abs(found.loadings).sum(axis=0)
    return np.where(np.where(is_clear, sums, peaks) < 0, -1.0, 1.0)
