"""Wooldridge's (2002) test for serial correlation, as in Stata's xtserial (Drukker 2003)."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from scipy import special

from panelcd._typing import Array, Groups
from panelcd.checks.concerns import Cause, Concern, Remedy, call, distinct
from panelcd.checks.pair_selection import MAX_INFLATION
from panelcd.data.groups import combinations
from panelcd.data.layout import Layout
from panelcd.data.panel import Panel
from panelcd.display.wording import count, show
from panelcd.errors import PanelDataError
from panelcd.estimators.influence import Influence, finest
from panelcd.estimators.projections import CommonProjection
from panelcd.estimators.residuals import Residuals
from panelcd.inference.catalogue import COVARIANCES
from panelcd.inference.clustered import read_clusters
from panelcd.inference.covariance import (
    FEWEST_EFFECTIVE,
    Covariance,
    CovarianceType,
    Unavailable,
    effective_count,
)
from panelcd.inference.estimates import Variables
from panelcd.inference.reference import FixedB, Reference
from panelcd.stats.result import LEVELS, TestResult
from panelcd.stats.robust import Substitute

_SLOPE = {0: "lag(residual)"}
_SUBSTITUTES = {"clustered": "clustered", "dka": "DKA"}
_FALSE_ALARM = 0.01
# A bias matters if it is this many standard errors, and this share of a departure from -0.5.
_BIAS_IN_ERRORS, _BIAS_IN_DEPARTURE = 0.5, 1 / 3


def _following(panel: Panel) -> tuple[Panel, Array, Array]:
    """Keep the rows that follow one of the same unit. Also give both sets of rows."""
    earlier = panel.layout.earlier_rows(1)
    follows = earlier >= 0
    if np.count_nonzero(follows) < 3:
        raise PanelDataError(
            "serial_test() needs units with three consecutive periods, and in steps of "
            f"{panel.step.text} there are too few. Check time and freq."
        )
    return panel.keep_rows(follows), np.flatnonzero(follows), earlier[follows]


def _differenced_residuals(model: Variables) -> tuple[Panel, Array]:
    """Regress the differenced response on the differenced regressors, without a constant."""
    panel, response, columns, sets = model.panel, model.response, model.columns, model.effects
    if not model.in_differences:
        panel, now, before = _following(panel)
        response = response[now] - response[before]
        columns = list(filter(np.any, (values[now] - values[before] for values in columns)))
        # The difference of two effects is an effect of their combination.
        sets = [
            combinations(codes[now], codes[before])
            for codes in sets
            if (codes[now] != codes[before]).any()
        ]
    sets = finest(sets)
    if len(sets) > 2:
        raise PanelDataError(
            f"serial_test() removes at most two sets of effects that change within a unit, and "
            f"this fit has {len(sets)}. Write the smaller ones as dummies."
        )
    projection = CommonProjection(np.reshape(columns, (len(columns), len(response))), sets)
    resid = projection.residuals(response)
    if np.linalg.norm(resid) <= 1e-10 * np.linalg.norm(response):
        raise PanelDataError(
            "The regression in differences fits perfectly, so serial_test() has no residuals. It "
            "needs more rows, or fewer regressors."
        )
    return panel, resid


def _own_slope(model: Variables) -> float:
    """Regress the differences of the fit's own residuals on their lag."""
    assert model.own_resid is not None
    differenced, now, before = _following(model.panel)
    changes = model.own_resid[now] - model.own_resid[before]
    _, now, before = _following(differenced)
    return float(changes[now] @ changes[before] / (changes[before] @ changes[before] + 1e-300))


def _per_unit_changes(fit: Residuals) -> tuple[Panel, Array, Array]:
    """
    Difference the residuals of one regression a unit.

    Also give what fitting takes from each row's product d_(t-1) (d_t + d_(t-1)/2) of those
    differences. For white noise that is the unit's variance times the same product of each
    series in its orthonormal basis.
    """
    differenced, now, before = _following(fit.panel)
    basis = fit.own_basis[:, now] - fit.own_basis[:, before]
    variances = fit.layout.spread(fit.layout.dot(fit.values, fit.values) / fit.freedom)[now]
    _, later, earlier = _following(differenced)
    products = np.sum(basis[:, earlier] * (basis[:, later] + basis[:, earlier] / 2), axis=0)
    return differenced, fit.values[now] - fit.values[before], variances[later] * products


def _drift_bias(layout: Layout, now: Array, before: Array) -> float:
    """
    Predict the slope's bias from a significant change in the errors' variance s_t, or give zero.

    It is -(s_(T-1) - s_1) / (2 sum before^2), and sum (now^2 - before^2) is about twice the change.
    """
    by_unit = layout.sum(now**2 - before**2)
    if abs(by_unit.sum()) <= -special.ndtri(_FALSE_ALARM) * np.std(by_unit) * len(by_unit) ** 0.5:
        return 0.0
    return float(-by_unit.sum() / (4 * before @ before))


def _dependence(influence: Influence, current: Array, groups: Groups | None) -> bool:
    """Check whether different clusters' scores, or their residuals, move together."""
    layout, ways = influence.layout, read_clusters(influence, groups)
    by_period = min((combinations(one.rows, layout.period) for one in ways), key=np.max)
    size = max((by_period.max() + 1) / layout.n_periods - 1, 1.0)

    def excess(values: Array) -> float:
        """Give the variance of the period sums over that under independence, if significant."""
        cells = np.bincount(by_period, values)
        ratio = float(np.sum(layout.period_sum(values) ** 2) / (cells @ cells + 1e-300))
        # Differencing correlates adjacent periods, which takes a third of their number.
        df = max(float(effective_count(layout.period_sum(values**2))) / 1.5, 1.0)
        return ratio - 1 if ratio * df > special.chdtri(df, _FALSE_ALARM) else 0.0

    # A correlation of rho between the residuals gives one of rho^2 between the scores.
    return 1 + max(excess(influence.scores[0]), excess(current) ** 2 / size) > MAX_INFLATION


def _concerns(covariance: Covariance) -> list[Concern]:
    return [note for note in covariance.notes(_SLOPE) if isinstance(note, Concern)]


def _dka_holds(influence: Influence) -> bool:
    try:
        return not _concerns(COVARIANCES["dka"](influence).fit_for(np.array([0])))
    except Unavailable:
        return False


def _on_model(model: Variables) -> list[Concern]:
    if model.lagged_response is not None:
        detail = (
            f"the differenced errors are part of {show(model.lagged_response)}, so the regression "
            "in differences is biased"
        )
        instead = "Add a further lag of each variable, and test those with wald_test()."
        raise Concern(Cause.LAGGED_RESPONSE, detail).refusing("serial_test()", instead)
    if not model.instrumented:
        return []
    detail = "the regression in differences takes no instruments, so its residuals are biased"
    return [Concern(Cause.ENDOGENEITY, detail)]


def _distribution(reference: Reference) -> dict[str, Any]:
    if isinstance(reference, FixedB):
        return {"distribution": "fixed-b"}
    df = reference.df[0]
    if np.isinf(df):
        return {"distribution": "chi2", "df": 1}
    return {"distribution": "F", "df": int(df) if df == int(df) else round(float(df), 1)}


def serial_test(model: Variables, kind: CovarianceType, options: dict[str, Any]) -> TestResult:
    """Run the test, with the same test under errors that assume less as its substitutes."""
    substitutes = []
    for name, words in _SUBSTITUTES.items():
        other = COVARIANCES[name]
        if other is not kind:
            shared = {key: value for key, value in options.items() if key in other.options}
            given = call("serial_test", cov_type=name, **dict.fromkeys(shared, ...))
            run = partial(_wooldridge, model, other, shared)
            substitutes.append(Substitute(str(given), run, variant=f"{words} errors"))
    return _wooldridge(model, kind, options)._with_substitutes(substitutes.copy)


def _wooldridge(model: Variables, kind: CovarianceType, options: dict[str, Any]) -> TestResult:
    """
    Compute F = (b + 0.5)^2 / var(b), with b the slope of the differenced residuals on their lag.

    The differences of serially uncorrelated errors have an autocorrelation of -0.5.
    """
    model.panel.step.require_order("serial_test()")
    concerns = _on_model(model)
    if model.per_unit is None:
        (differenced, resid), taken = _differenced_residuals(model), None
    else:
        differenced, resid, taken = _per_unit_changes(model.per_unit)
    panel, now, before = _following(differenced)
    squares = resid[before] @ resid[before] + 1e-300
    current, values = resid[now], resid[before] / squares
    slope, contrast, restored = float(values @ current), np.ones((1, 1)), None
    if taken is not None:
        restored = taken[None] / squares
        slope += float(restored.sum())
    errors, is_dummy = current - slope * resid[before], np.array([False])
    influence = Influence(
        panel, values[None], errors, len(now) - 1, is_dummy, other_scores=restored
    )
    covariance = kind(influence, **options).fit_for(np.array([0]))
    std_err = np.sqrt(covariance.variances(contrast))
    ratio, reference = (slope + 0.5) / std_err, covariance.reference(contrast)

    def explains(bias: float) -> bool:
        """Tell whether a bias in the slope accounts for much of a rejection, or a near one."""
        least = max(_BIAS_IN_ERRORS * std_err[0], _BIAS_IN_DEPARTURE * abs(slope + 0.5))
        return bool(bias * np.sign(ratio[0]) > least and reference.pvalues(ratio)[0] <= 0.1)

    own = None if model.own_resid is None else _own_slope(model)
    if own is not None and explains(slope - own):
        detail = (
            f"the fit's own residuals give a slope of {own:.2f}, not {slope:.2f}, since the test's "
            "simpler regression leaves the units' own coefficients or the factors in its errors"
        )
        concerns.append(Concern(Cause.UNEQUAL_SLOPES, detail, effect="it rejects too often"))
    if explains(_drift_bias(panel.layout, current, resid[before])):
        detail = "the errors' variance drifts over this short span, which moves the slope from -0.5"
        concerns.append(Concern(Cause.VOLATILITY, detail, effect="this test rejects too often"))
    # A unit's score has about the square of its errors' variance for its own.
    n_units = float(effective_count(panel.layout.dot(values, values) ** 2))
    if n_units < min(FEWEST_EFFECTIVE, panel.layout.n_units / 4):
        detail = (
            "the errors' variances differ so much that in effect the slope rests on fewer than "
            f"{FEWEST_EFFECTIVE} units"
        )
        concerns.append(Concern(Cause.UNEQUAL_SCALES, detail, effect="this test rejects too often"))
    if kind.independent_units and _dependence(influence, current, options.get("groups")):
        detail = "the units share shocks, so this test rejects too often"
        remedy = Remedy.SERIAL_TEST_DKA if not concerns and _dka_holds(influence) else None
        concerns.append(Concern(Cause.DEPENDENCE, detail, remedy))
    if kind.uncorrelated_periods:
        detail = f"the differenced errors always have it, and {covariance.text} errors ignore it"
        concerns.append(Concern(Cause.SERIAL_CORRELATION, detail))
    notes = [
        f"The differenced residuals' slope on their lag is {slope:.4f}, against -0.5 under the "
        f"null. Its standard error is {covariance.text}.",
        *model.notes,
    ]
    n_lost = model.panel.layout.n_units - panel.layout.n_units
    if n_lost:
        notes.append(f"Left out {count(n_lost, 'unit')} without three consecutive periods.")
    return TestResult(
        statistic=ratio[0] ** 2,
        pvalue=reference.pvalues(ratio)[0],
        **_distribution(reference),
        name="Wooldridge serial correlation test",
        null="The errors are serially uncorrelated, but for the units' effects.",
        alternative="The errors have first-order serial correlation.",
        critical_values={name: reference.critical(p)[0] ** 2 for name, p in LEVELS.items()},
        n_entities=panel.layout.n_units,
        n_periods=model.panel.layout.n_periods,
        n_pairs=0,
        notes=(*notes, *model.panel.notes),
        concerns=distinct([*concerns, *_concerns(covariance)]),
    )
