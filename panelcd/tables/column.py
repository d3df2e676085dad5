"""One fit's figures, as a column of a regression table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from panelcd._typing import Seed
from panelcd.checks.concerns import Cause, Concern
from panelcd.display.wording import show
from panelcd.errors import PanelDataError
from panelcd.inference.catalogue import default_covariance
from panelcd.inference.estimates import Estimates
from panelcd.inference.intervals import MATERIAL, Intervals, figures, intervals
from panelcd.stats.dependence.result import DependenceResult
from panelcd.stats.method import LEVEL
from panelcd.stats.result import TestResult
from panelcd.tables.base import attempt

if TYPE_CHECKING:
    from panelcd.residuals import PanelResiduals

SPEED = "Speed of adjustment"
FIGURES = ["coef", "std_err", "pvalue"]


class Part(Enum):
    """A block of estimates, with its key in a DataFrame and its heading in a table."""

    ESTIMATES = "estimate", ""
    CORRECTED = "corrected", "Corrected for Nickell bias"
    LONG_RUN = "long run", "Long run"
    CORRECTED_LONG_RUN = "corrected long run", "Long run, corrected"

    def __init__(self, key: str, heading: str) -> None:
        self.key, self.heading = key, heading

    def __reduce_ex__(self, protocol: object) -> tuple[object, ...]:
        return getattr, (Part, self.name)  # stored tables outlive a change in the wording


LongRuns = tuple[dict[Part, pd.DataFrame], list[Concern]]


@dataclass(frozen=True, kw_only=True, eq=False)
class Column:
    """The figures of one fit. Each of `parts` has the columns `FIGURES`, by term."""

    parts: Mapping[Part, pd.DataFrame]
    response: str
    estimator: str
    effects: tuple[str, ...]
    errors: str
    nobs: int | None
    n_entities: int | None
    n_periods: int | None
    concerns: tuple[Concern, ...]
    notes: tuple[str, ...] = ()
    n_factors: int | None = None
    cd: TestResult | None = None
    test: DependenceResult | None = None
    why_no_test: str = ""
    why_no_long_run: str = ""

    def facts(self) -> dict[str, object]:
        """Give what stands below the estimates, for a DataFrame."""
        cd, cd_pvalue = self.cd or (np.nan, np.nan)
        return {
            "estimator": self.estimator,
            "effects": ", ".join(self.effects),
            "errors": self.errors,
            "nobs": self.nobs,
            "n_entities": self.n_entities,
            "n_periods": self.n_periods,
            "cd": cd,
            "cd_pvalue": cd_pvalue,
            "dependence_pvalue": np.nan if self.test is None else self.test.pvalue,
            "concerns": " ".join(self.concerns),
        }


def slopes_of(found: Estimates) -> pd.DataFrame:
    """Tabulate a fit's terms with its own standard errors, but for effects and their mean."""
    positions = found.chosen()[0]
    if found.influence.mean_group and found.slopes:
        positions = positions[positions != found.intercept]
    own = found.reported(positions)
    columns = figures(found.params[positions], own.std_err, own.reference, LEVEL)
    names = pd.Index([found.names[term] for term in positions], tupleize_cols=False)
    return pd.DataFrame(columns, names)[FIGURES]


def _too_narrow(found: Estimates, slopes: pd.DataFrame) -> list[Concern]:
    """Where the units are dependent, give the default error of the slope that it affects most."""
    kind, terms = default_covariance(found.residuals.panel), found.identified_slopes
    ours = attempt(partial(intervals, found, LEVEL, kind, {}, terms), PanelDataError)[0]
    if ours is None:
        return []
    ratios = (ours.bse / slopes.loc[terms, "std_err"]).fillna(0.0)
    if ratios.max() <= MATERIAL:
        return []
    term = ratios.idxmax()
    detail = (
        f"the residuals have it, and the {ours.errors} standard error of {show(term)}, which "
        f"allows for it, is {ours.bse[term]:.3g}, or {ratios.max():.1f} times the one shown"
    )
    return [Concern(Cause.DEPENDENCE, detail)]


def _concerns(notes: Sequence[str]) -> tuple[Concern, ...]:
    return tuple(note for note in dict.fromkeys(notes) if isinstance(note, Concern))


def of_fit(fit: PanelResiduals, long_run: bool, reps: int, rng: Seed) -> Column:
    """Gather a fit's estimates, and test its residuals."""
    found = fit._estimates()
    parts, layout = {Part.ESTIMATES: slopes_of(found)}, found.residuals.layout
    terms = found.chosen(list(parts[Part.ESTIMATES].index))[0]
    own = found.reported(terms)
    judged = {term: name for term, name in found.slopes.items() if name in found.identified_slopes}
    concerns = [*found.on_dynamics(terms, own.std_err), *own.notes(judged)]
    is_biased = any(getattr(one, "cause", None) is Cause.LAGGED_RESPONSE for one in concerns)
    corrected = found.corrected if is_biased else None
    if corrected is not None:
        parts[Part.CORRECTED] = slopes_of(corrected)
    why_no_long_run = ""
    if long_run:
        lasting, why_no_long_run = attempt(partial(fit._long_runs, is_biased), PanelDataError)
        if lasting is not None:
            parts |= lasting[0]
            concerns += lasting[1]
    test, why_no_test = attempt(partial(fit.dependence_test, reps, rng=rng), PanelDataError)
    if test is not None and test.pvalue <= LEVEL and judged:
        concerns += _too_narrow(found, parts[Part.ESTIMATES])
    cd, why_no_cd = attempt(fit.cd_test, PanelDataError)
    removed = found.residuals.specification.n_removed
    return Column(
        parts=parts,
        response=str(found.response_name),
        estimator=found.estimator_name,
        effects=tuple(map(str, found.effect_names[: -1 if removed else None])),
        errors=own.text,
        nobs=found.influence.nobs,
        n_entities=layout.n_units,
        n_periods=layout.n_periods,
        concerns=_concerns(concerns),
        notes=found.residuals.panel.notes,
        n_factors=removed or None,
        cd=cd,
        test=test,
        why_no_test=why_no_test or why_no_cd,
        why_no_long_run=why_no_long_run,
    )


def of_intervals(found: Intervals, long_run: bool) -> Column:
    """Gather the estimates of an `Intervals`, which has no residuals."""
    column = Column(
        parts={Part.ESTIMATES: pd.DataFrame(found.to_frame())[FIGURES]},
        response=str(found._response),
        estimator=found._estimator,
        effects=tuple(map(str, found._effects)),
        errors=found.errors,
        nobs=found.nobs,
        n_entities=found._shape[0],
        n_periods=found._shape[1],
        concerns=found.concerns,
        why_no_test="intervals keep no residuals to test",
    )
    return replace(column, why_no_long_run="intervals keep no model") if long_run else column
