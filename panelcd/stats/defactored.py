"""The bias-corrected CD of Pesaran and Xie (2021), after removing principal components."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from panelcd._typing import Array
from panelcd.arguments import check_integer
from panelcd.checks import model, scales, size, smoothness, time_effects
from panelcd.checks.concerns import Cause, Concern
from panelcd.checks.pair_selection import MAX_INFLATION, PairSelection
from panelcd.checks.time_effects import has_time_effects
from panelcd.correlation.closed_form import product_sum, rows_of
from panelcd.correlation.selection import ChosenPairs
from panelcd.display import cells
from panelcd.display.wording import count
from panelcd.errors import PanelDataError
from panelcd.stats import costs
from panelcd.stats.cd import MEAN_CORRELATION, WHITE_NOISE
from panelcd.stats.method import Method, described
from panelcd.stats.result import TestResult, normal

_MAX_FACTORS = 8
# The correction leaves an error of order sqrt(T)/N over the variance kept; this is its limit.
_MAX_LEFTOVER = 1.5
# A unit bends a component by its own excess variance over the component's; this is its limit.
_MAX_PULL = 0.1


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class DefactoredResult(TestResult):
    """
    The `TestResult` of ``cd_test("defactored")``.

    Attributes
    ----------
    n_factors : int
        The number of principal components removed, whether given or chosen.
    """

    n_factors: int

    def _facts(self) -> list[tuple[str, Any]]:
        return [("Factors removed", cells.whole(self.n_factors))]


def _components(table: Array) -> tuple[Array, Array]:
    """Eigenvalues, largest first, and eigenvectors of the smaller Gram matrix."""
    gram = table.T @ table if table.shape[1] < table.shape[0] else table @ table.T
    values, vectors = np.linalg.eigh(gram)
    return np.maximum(values[::-1], 0.0), vectors[:, ::-1]


def choose_n_factors(table: Array) -> int:
    """Apply the eigenvalue-ratio criterion of Ahn and Horenstein (2013), which may choose zero."""
    values = _components(table / np.linalg.norm(table, axis=1, keepdims=True))[0]
    shorter = min(table.shape)
    most = min(_MAX_FACTORS, shorter // 3)
    leading = np.concatenate([[values.sum() / np.log(shorter)], values[: most + 1]])
    return int(np.argmax(leading[:-1] / np.maximum(leading[1:], 1e-12 * values[0])))


def _bent_by_a_unit(table: Array, vectors: Array, norms: Array) -> Concern | None:
    """Check whether a unit's own errors rival the weakest factor that was removed."""
    weakest = np.sum((vectors.T @ table) ** 2, axis=1).min(initial=np.inf)
    # The components absorb part of a unit's own errors, as a regression does by leverage.
    own = (norms / (1 - np.sum(vectors**2, axis=1))) ** 2
    if own.max() - own.mean() <= _MAX_PULL * weakest:
        return None
    detail = (
        "the errors of the largest units bend the principal components, which leaves part of "
        "the factors in, so this test rejects too often"
    )
    return Concern(Cause.UNEQUAL_SCALES, detail)


def _partial_time_effects(selection: PairSelection) -> Concern | None:
    return None if selection.residuals.with_factors is not None else time_effects.in_sum(selection)


@described(
    "cd_test",
    "defactored",
    title="Defactored CD test",
    reference="Pesaran and Xie (2021)",
    options=("alternative", "n_factors"),
    checks=(
        *WHITE_NOISE,
        size.short_in_variance,
        size.no_freedom,
        scales.in_sum,
        _partial_time_effects,
        model.lagged_response,
        smoothness.mostly_one_value,
    ),
    cost=costs.components,
    elsewhere=("cdstar", "cd*"),
)
def defactored(
    method: Method,
    selection: PairSelection,
    alternative: str = "two-sided",
    n_factors: int | None = None,
) -> DefactoredResult:
    """Compute (CD + h sqrt(T/2)) / (1 - h) after the factors, with 1 - h the variance kept."""
    call = method.call
    method.require_all_pairs(selection)
    method.require_balanced(selection)
    residuals, layout, sums = selection.residuals, selection.layout, selection.sums
    if residuals.with_factors is None and has_time_effects(selection.residuals):
        raise PanelDataError(
            f"{call} needs residuals that still contain the factors, but time effects were "
            'removed from these. Fit without them, or with estimator="twoways" or "cce".'
        )
    source = residuals.values if residuals.with_factors is None else residuals.with_factors
    table = rows_of(layout.grid(layout.demean(source)), selection.pairs.chosen.units)
    n, t = table.shape
    if flat := int(np.sum(np.ptp(table, axis=1) <= 1e-12 * np.abs(source).max())):
        raise PanelDataError(
            f"{call} needs every unit to vary once its regressors' part is removed, which "
            f"fails for {count(flat, 'unit')}. Leave out units whose response never changes."
        )
    notes = []
    if n_factors is None:
        n_factors = choose_n_factors(table)
        if selection.specification.time_effects:
            n_factors = max(n_factors, 1)  # the model itself says that there is one
        notes.append(f"The eigenvalue-ratio criterion chose {count(n_factors, 'factor')}.")
    if check_integer("n_factors", n_factors, 0) > min(n - 2, t - 3):
        raise PanelDataError(
            f"n_factors={n_factors} is too many for {n} units and {t} periods, which allow "
            f"{max(min(n - 2, t - 3), 0)}. Give fewer."
        )
    vectors = _components(table)[1][:, :n_factors]
    if t < n:
        vectors = np.linalg.qr(table @ vectors)[0]
    rest = table - vectors @ (vectors.T @ table)
    norms = np.linalg.norm(rest, axis=1)
    if (norms <= 1e-7 * np.linalg.norm(table, axis=1)).any():
        raise PanelDataError(
            f"{count(n_factors, 'factor')} explain some unit entirely. Give a smaller n_factors, "
            "or put the units on a similar scale."
        )
    loadings, sigma = vectors * n**0.5, norms / t**0.5
    kept_variance = float(
        np.mean((1 - sigma * (loadings @ (loadings / sigma[:, None]).mean(axis=0))) ** 2)
    )
    if kept_variance < 1e-12:
        raise PanelDataError(
            f"The bias correction of {call} is not defined here.{method.instead(selection)}"
        )
    cd = product_sum(rest / norms[:, None], ChosenPairs.everything(n)) * (t / sums.n_pairs) ** 0.5
    statistic = (cd + (t / 2) ** 0.5 * (1 - kept_variance)) / kept_variance
    concerns = [_bent_by_a_unit(table, vectors, norms)]
    if n_factors and t / (t - 1 - n_factors) > MAX_INFLATION:
        detail = (
            f"removing {count(n_factors, 'factor')} from {t} periods makes "
            "this test reject too often"
        )
        concerns.append(Concern(Cause.SHORT_PANEL, detail))
    if n_factors and t**0.5 / n > _MAX_LEFTOVER * kept_variance:
        detail = (
            "the bias correction needs a larger N against T, the more so with loadings so alike"
        )
        concerns.append(Concern(Cause.FEW_UNITS, detail))
    fields = method.describe(selection, MEAN_CORRELATION[alternative], notes, concerns)
    removed = f"{count(n_factors, 'common factor')} {'is' if n_factors == 1 else 'are'} removed"
    fields["null"] = f"The errors are uncorrelated once {removed}."
    return DefactoredResult(**normal(statistic, alternative), **fields, n_factors=int(n_factors))
