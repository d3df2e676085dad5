"""The t-ratio test for two binary series, with its HAC kernels and fixed-b distribution."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import linalg, optimize, signal, special

from panelcd._typing import Array, Freq, Vector
from panelcd.arguments import check_choice, check_integer
from panelcd.categorical.canonical import DEFAULT_MAX_LAGS, choose_lags, partial_out
from panelcd.categorical.dependence import CanonicalTest
from panelcd.categorical.inputs import read_pair
from panelcd.categorical.result import (
    CategoricalResult,
    describe,
    persistence_concern,
    sparse_concern,
)
from panelcd.checks.concerns import Cause, Concern, Remedy
from panelcd.display.wording import show
from panelcd.errors import PanelDataError
from panelcd.stats.result import LEVELS

# For each kernel, Andrews' (1991) constant and characteristic exponent.
KERNELS = {"bartlett": (1.1447, 1), "parzen": (2.6614, 2), "qs": (1.3221, 2)}
_GRID = 600
_ANGLES, _WEIGHTS = np.polynomial.legendre.leggauss(128)
_SYNONYMS = {"quadratic_spectral": "qs", "quadratic-spectral": "qs"}
_ROWS_FOR_HAC = 60


def kernel_weights(kernel: str, distance: Array) -> Array:
    """Evaluate a kernel at non-negative lags over the bandwidth."""
    if kernel == "bartlett":
        return np.maximum(1 - distance, 0.0)
    if kernel == "parzen":
        outer = 2 * np.maximum(1 - distance, 0.0) ** 3
        return np.where(distance <= 0.5, 1 - 6 * distance**2 + 6 * distance**3, outer)
    z = np.maximum(6 * np.pi * distance / 5, 1e-8)
    return np.where(z < 1e-2, 1 - z**2 / 10, 3 * (np.sin(z) / z - np.cos(z)) / z**2)


def long_run_sum(scores: Array, kernel: str, width: float) -> float:
    """Sum all products of scores, weighted by the kernel."""
    products = signal.correlate(scores, scores)[len(scores) - 1 :]
    weights = kernel_weights(kernel, np.arange(1, len(scores)) / width)
    return float(products[0] + 2 * weights @ products[1:])


def andrews_width(scores: Array, kernel: str, n_rows: int) -> float:
    """Choose the bandwidth from an AR(1) fitted to the scores."""
    rho = np.clip(scores[1:] @ scores[:-1] / max(scores[:-1] @ scores[:-1], 1e-300), -0.97, 0.97)
    constant, exponent = KERNELS[kernel]
    alpha = 4 * rho**2 / ((1 - rho**2) ** 2 if exponent == 1 else (1 - rho) ** 4)
    return float(np.clip(constant * (alpha * n_rows) ** (1 / (2 * exponent + 1)), 1e-3, n_rows))


@lru_cache(maxsize=3)
def _spectrum(kernel: str) -> Array:
    """Eigenvalues of the centred kernel: the limit's variance is a chi-squared mix with these."""
    matrix = linalg.toeplitz(kernel_weights(kernel, np.arange(_GRID) / _GRID))
    matrix -= matrix.mean(axis=0)
    matrix -= matrix.mean(axis=1, keepdims=True)
    values = np.linalg.eigvalsh(matrix) / _GRID
    return values[values > 1e-14]


def fixed_b_pvalue(statistic: float, kernel: str) -> float:
    """Give the two-sided p-value for a bandwidth of T, by Craig's form of the normal tail."""
    ratio = statistic**2 / np.sin(np.pi / 4 * (_ANGLES + 1)) ** 2
    return float(
        _WEIGHTS @ np.exp(-np.log1p(np.outer(ratio, _spectrum(kernel))).sum(axis=1) / 2) / 2
    )


@lru_cache(maxsize=16)
def fixed_b_critical_value(level: float, kernel: str) -> float:
    """Give the two-sided critical value for a bandwidth of T."""
    return float(optimize.brentq(lambda value: fixed_b_pvalue(value, kernel) - level, 0.5, 200))


def _student(ratio: float, df: int) -> dict[str, Any]:
    return {
        "statistic": ratio,
        "pvalue": 2 * special.stdtr(df, -abs(ratio)),
        "df": df,
        "distribution": "t",
        "critical_values": {name: special.stdtrit(df, 1 - p / 2) for name, p in LEVELS.items()},
    }


def _fixed_b(ratio: float, kernel: str) -> dict[str, Any]:
    critical = {name: fixed_b_critical_value(p, kernel) for name, p in LEVELS.items()}
    return {
        "statistic": ratio,
        "pvalue": fixed_b_pvalue(ratio, kernel),
        "distribution": "Kiefer-Vogelsang",
        "critical_values": critical,
    }


def binary_regression_test(
    y: Vector,
    x: Vector,
    *,
    kernel: str | None = None,
    lags: int | str = 0,
    max_lags: int = DEFAULT_MAX_LAGS,
    bandwidth: int | str = "auto",
    freq: Freq = None,
) -> CategoricalResult:
    """
    Test two binary series by the t-ratio in a regression of one on the other.

    Parameters
    ----------
    y, x : array_like
        Two categories each; the one that sorts last counts as 1. Two Series are aligned
        on their index, which is taken to be time.
    kernel : {None, "bartlett", "parzen", "qs"}
        The HAC kernel, ``"qs"`` being the quadratic spectral. None gives OLS errors.
    lags : int or "aic"
        Lags of both series to add to the regression.
    max_lags : int
        The most lags that AIC may choose.
    bandwidth : "auto", "full" or int
        Andrews' (1991) choice; the whole sample, with the critical values of Kiefer and
        Vogelsang (2002); or h lags, so that lag j has the weight ``k(j / (h + 1))``.
    freq : int or str, optional
        The time step, as in `PanelRegression`.

    Returns
    -------
    CategoricalResult
        With a two-sided p-value, from Student's t unless ``bandwidth="full"``.

    Notes
    -----
    Under strong persistence a kernel alone still rejects too often. Adding
    ``lags="aic"`` mends that.

    References
    ----------
    [Pesaran2006b]_
    """
    kernel = None if kernel is None else _SYNONYMS.get(kernel, kernel)
    check_choice("kernel", kernel, (None, *KERNELS))
    if isinstance(bandwidth, str):
        check_choice("bandwidth", bandwidth, ("auto", "full"))
    if kernel is None and bandwidth != "auto":
        raise PanelDataError(
            f"bandwidth={show(bandwidth)} needs a kernel, such as kernel='bartlett'."
        )
    pair = read_pair(y, x, freq)
    if not pair.is_binary:
        raise PanelDataError(
            f"binary_regression_test needs two categories in each series, but y has "
            f"{len(pair.y_labels)} and x has {len(pair.x_labels)}. Use categorical_test."
        )
    chosen, notes = choose_lags(pair, lags, max_lags)
    rest = partial_out(pair, chosen)
    outcome, regressor = rest.y[:, 0], rest.x[:, 0]
    n_rows, spread = len(outcome), float(regressor @ regressor)
    slope = regressor @ outcome / max(spread, 1e-300)
    resid, df = outcome - slope * regressor, n_rows - rest.n_controls - 1
    scores, lag_count = resid * regressor, None
    if min(spread, scores @ scores) < 1e-12:
        raise PanelDataError(
            "The regression fits perfectly, or the lags determine x, so the t-ratio is not "
            "defined. Use pt_test or categorical_test(method='static')."
        )
    if kernel is None:
        ratio = slope * np.sqrt(spread * df / (resid @ resid))
    else:
        # Kiefer and Vogelsang's limit is for consecutive rows, so gaps are closed for it.
        grid = pair.on_grid(scores, rest.rows, 1 if bandwidth == "full" else n_rows)
        if isinstance(bandwidth, str):
            lag_count = width = (
                n_rows if bandwidth == "full" else andrews_width(grid, kernel, n_rows)
            )
        else:
            lag_count = check_integer("bandwidth", bandwidth, 0)
            if lag_count >= len(pair.y):
                raise PanelDataError(f"bandwidth must be below the number of rows, {len(pair.y)}.")
            width = lag_count + 1
        ratio = slope * spread / np.sqrt(long_run_sum(grid, kernel, width) * n_rows / df)
    fields = _fixed_b(ratio, kernel) if kernel and bandwidth == "full" else _student(ratio, df)
    concerns = [persistence_concern(pair) if kernel is None and lags == 0 else None]
    concerns.append(sparse_concern(pair, chosen))
    substitute = CanonicalTest()
    if kernel and n_rows < _ROWS_FOR_HAC:
        substitute = CanonicalTest(pvalue="simulated")
        detail = f"HAC errors are too small with {n_rows} rows, so this test rejects too often"
        concerns.append(Concern(Cause.FEW_ROWS, detail, Remedy.SIMULATED_CATEGORICAL))
    name = f"Binary regression test ({kernel or 'OLS'})"
    described = describe(pair, name, n_rows, [f"The slope is {slope:.4f}.", *notes], concerns)
    result = CategoricalResult(**fields, **described, lags=chosen, bandwidth=lag_count)
    return result._with_substitutes(substitute.as_substitutes(pair))
