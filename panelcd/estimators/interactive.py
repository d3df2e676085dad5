"""Interactive fixed effects (Bai 2009): common slopes, beside factors that are estimated too."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np

from panelcd._typing import Array
from panelcd.data.layout import Layout
from panelcd.display.wording import count, show
from panelcd.errors import PanelDataError, Refusal
from panelcd.estimators.common_slopes import common_coefficients, fit_common
from panelcd.estimators.components import Components, GapPattern
from panelcd.estimators.effects import FixedEffects
from panelcd.estimators.factor_count import Dimensions, agreed, prewhitened
from panelcd.estimators.influence import Effects, Influence, indicators
from panelcd.estimators.orthogonal import factorize
from panelcd.estimators.projections import CommonProjection, OffFactors
from panelcd.estimators.regression import Coefficients, Estimator, Fit, Interaction, Regression
from panelcd.estimators.residuals import Residuals, less_factors
from panelcd.estimators.with_components import Tables, less_slopes, minimise

# A fit that only serves to count factors, or to compare with, needs no more precision.
ROUGH_FIT = 1e-5
_SPARE_DIMENSIONS = 2
# The count needs so many periods a unit, and at most this share of the cells empty.
_FEWEST_PERIODS, _MOST_EMPTY = 20, 1 / 3
# A regressor is a lasting treatment if this share of the units in which it moves switch once.
_MOST_SWITCH_ONCE = 0.8


def counted_factors(
    layout: Layout, pattern: GapPattern, tables: Tables, size: Dimensions, is_ordered: bool
) -> int:
    """Count the factors in what the slopes of a fit with many leave."""
    slopes = minimise(pattern, tables, size.usual_most, ROUGH_FIT, n_starts=1)[1]
    rest = layout.long(less_slopes(tables, slopes))
    found = prewhitened(layout.in_sequence(), rest, np.empty((0, len(rest))), size, is_ordered)
    return agreed(found.usual_counts(pattern, size)[1])


def cleared(
    layout: Layout, pattern: GapPattern, tables: Tables, factors: Array, loadings: Array
) -> Array:
    """Compute Z = M_F X M_L by rows, for tables that have had the additive effects removed."""
    if pattern.on_periods is not None:
        loadings = np.c_[loadings, pattern.on_periods]
    z = np.reshape([layout.long(table) for table in tables], (len(tables), layout.n_rows))
    if pattern.present is not None:
        return OffFactors(layout, factors[layout.period].T, loadings).residuals(z)
    loadings = np.linalg.qr(loadings)[0]
    for table in layout.grid(z):
        table -= table @ factors @ factors.T
        table -= loadings @ (loadings.T @ table)
    return z


def _influence(
    data: Residuals,
    fit: Interaction,
    groups: list[Array],
    df_resid: int,
    marks: Array,
    found: Coefficients,
) -> Influence:
    """Describe OLS on Z."""
    layout, removed = data.layout, data.specification.removed
    factors, loadings = fit.components.factors, fit.components.loadings
    z = cleared(layout, fit.pattern, fit.tables[:-1], factors, loadings)
    values = fit.to_slopes @ np.linalg.pinv(z @ z.T, 1e-13, hermitian=True) @ z
    own = z[:0].copy() if removed is None else removed.factors
    if not layout.is_balanced:  # each unit sees its own part of the orthonormal factors
        own = factorize(layout, list(own), True)[0]
    effects = Effects(groups, has_factors=True)
    return Influence(data.panel, values, data.values, df_resid, marks, own, effects=effects)


def _effects(
    regression: Regression, effects: FixedEffects, slopes: Array, found: Components
) -> list[Array]:
    """Estimate the additive effects in what the slopes and the factors leave."""
    unexplained = less_slopes([*regression.columns, regression.response], slopes)
    common = regression.panel.layout.long(found.loadings @ found.factors.T)
    return effects.estimate(unexplained - common)


def _stays_on(layout: Layout, column: Array) -> bool:
    """Tell whether a regressor is a treatment that switches on, from one value, and stays on."""
    switches = np.flatnonzero((np.diff(column) != 0) & (np.diff(layout.unit) == 0)) + 1
    by_unit = np.bincount(layout.unit[switches], minlength=layout.n_units)
    once = switches[by_unit[layout.unit[switches]] == 1]
    if not len(once) or len(once) < _MOST_SWITCH_ONCE * np.count_nonzero(by_unit):
        return False
    units = layout.unit[once]
    # The dummy of the first or the last period also switches once.
    lasts = np.minimum(once - layout.bounds[units], layout.bounds[units + 1] - once).max() > 1
    return bool(lasts and min(np.ptp(column[once - 1]), np.ptp(column[once])) == 0)


def asking_for_the_number(why: str, short: str) -> Refusal:
    """Refuse to choose the number of factors."""
    return Refusal(
        f'fit("interactive") cannot count the factors here: {why}. Give n_factors for Bai\'s '
        "estimator as published, and see how the slopes move with it.",
        short,
    )


def _require_countable(regression: Regression) -> None:
    """Refuse a panel on which a count of ours would give a wrong slope."""
    layout = regression.panel.layout
    for name, column in zip(regression.names, regression.columns, strict=True):
        if _stays_on(layout, column):
            raise Refusal(
                f"{show(name)} is a treatment that switches on and stays on. If its effect grows, "
                "the factors absorb it, and the slope is far too small. Use a counterfactual "
                "estimator, which fits the factors to the untreated cells alone: the generalized "
                "synthetic control (gsynth or fect), matrix completion, or synthetic "
                "difference-in-differences. For Bai's estimator as published, give n_factors.",
                "a lasting treatment",
            )
    empty = 1 - layout.n_rows / (layout.n_units * layout.n_periods)
    if empty > _MOST_EMPTY:
        raise asking_for_the_number(f"{empty:.0%} of the cells are empty", "many gaps")
    if layout.n_periods < _FEWEST_PERIODS:
        why = f"the panel is short, with {layout.n_periods} of the {_FEWEST_PERIODS} periods needed"
        raise asking_for_the_number(why, "short T")


def _freedom(regression: Regression, df_additive: int, number: int) -> int:
    """Take off the loadings and the factors, less what rotating and shifting them repeats."""
    layout, has_periods = regression.panel.layout, regression.time_effects
    by_unit = np.minimum(layout.counts - 1, number).sum()
    by_period = np.minimum(layout.period_counts - has_periods, number).sum()
    df_resid = int(df_additive - by_unit - by_period + number * (number + 1 + has_periods))
    if df_resid < 1:
        raise PanelDataError(
            f"With {count(number, 'factor')} the model has as many parameters as rows. Give fewer "
            "n_factors or regressors."
        )
    return df_resid


def _solve(regression: Regression) -> Fit:
    layout, has_periods = regression.panel.layout, regression.time_effects
    groups = [layout.unit, *([layout.period] if has_periods else [])]
    plain = fit_common(regression, groups)
    data, df_additive, total_squares = plain.residuals, plain.df_resid, plain.total_squares
    del plain  # it holds copies of the regressors
    projection, size = data.projection, Dimensions.of(layout, has_periods, 1)
    assert isinstance(projection, CommonProjection)
    number, most = regression.n_factors, size.shorter - _SPARE_DIMENSIONS
    if (1 if number is None else number) > most:
        fix = f"Give n_factors of at most {most}" if most > 0 else 'Use estimator="twoways"'
        what = "interactive effects" if number is None else f"n_factors={number}"
        raise PanelDataError(f"With {size}, the panel is too small for {what}. {fix}.")
    (basis, triangle), response = projection.factors, projection.absorb(regression.response)
    kept, scale = triangle.kept[:, 0], float(np.linalg.norm(response)) or 1.0
    pattern = GapPattern.of(layout, np.ones(layout.n_units) if has_periods else None)
    response = response / scale
    tables = [layout.wide(row) for row in (*compress(basis, kept), response)]
    counted = None
    if number is None:  # one too many does no harm, and one too few does (Moon and Weidner 2015)
        _require_countable(regression)
        counted = counted_factors(
            layout, pattern, tables, size, not regression.panel.step.unordered
        )
        if counted >= size.usual_most:
            why = f"the count reaches its maximum of {size.usual_most}, so there may be more"
            raise asking_for_the_number(why, "number of factors")
        number = min(counted + 1, most)
    df_resid = _freedom(regression, df_additive, number)
    found, coordinates = minimise(pattern, tables, number)
    if not found.has_settled and counted is not None:  # a spare factor is the first to run away
        number, df_resid = counted, _freedom(regression, df_additive, counted)
        found, coordinates = minimise(pattern, tables, number)
    if not found.has_settled:
        raise Refusal(
            f"With {count(number, 'factor')}, least squares has no minimum on this panel: the "
            "search stalls, or the loadings grow without end. Give fewer n_factors, or leave out "
            "the units and periods that have most gaps.",
            "no minimum",
        )
    to_slopes = triangle.inverse[:, kept, 0]
    slopes, known = to_slopes @ coordinates * scale, triangle.identified[:, 0]

    data = replace(data, values=scale * layout.long(less_slopes(tables, coordinates)))
    if has_periods:
        variables = [*regression.columns, regression.response]
        data = replace(data, with_factors=less_slopes(variables, slopes))
    found = replace(found, loadings=found.loadings * scale, rest=found.rest * scale)
    if pattern.present is not None:
        common = layout.long(found.loadings @ found.factors.T)
        found = replace(found, rest=layout.wide(projection.absorb(data.values - common)))
    if number:
        data = less_factors(data, found)
    fit = Interaction(found, counted, pattern, tables, scale, to_slopes * known[:, None])
    marks = indicators(regression.columns)
    return Fit(
        data,
        regression,
        has_intercept=False,
        total_squares=total_squares,
        coefficients=partial(common_coefficients, slopes, known, layout.n_units),
        influence=partial(_influence, data, fit, groups, df_resid, marks),
        df_resid=df_resid,
        effects=partial(_effects, regression, projection.effects, slopes, found),
        interaction=fit,
    )


INTERACTIVE = Estimator(
    "interactive",
    "Interactive fixed effects",
    _solve,
    ("ife", "bai", "regife", "xtife", "interfe", "interactive_effects"),
    cov_type="clustered",
    period_terms=True,
    factors=True,
)
