"""
The formulas of Ng's (2006) spacings test.

1. Each correlation is divided by its standard error, and its size z becomes Phi(z). Under the null
   that is uniform on (0.5, 1). We keep the tail, 1 - Phi(z), which holds more digits.
2. The spacings are the gaps between the sorted values. A least-squares break in their mean splits
   the pairs into a group of small correlations and one of large.
3. A variance ratio tests whether a group's spacings are those of uniform values.
"""

from __future__ import annotations

import numpy as np

from panelcd._typing import Array

# Pieces of this many spacings stay in the cache.
_AT_ONCE = 1 << 15
GROUPS = ("small", "large", "full")


def null_scores(r: Array, t: Array, correlation: str, fisher: bool) -> Array:
    """Divide each correlation by its standard error under the null."""
    if fisher:
        # For rank correlations, the variances of Fieller, Hartley and Pearson (1957).
        precision = {"pearson": t - 3, "spearman": (t - 3) / 1.06, "kendall": (t - 4) / 0.437}
        with np.errstate(divide="ignore"):
            return np.arctanh(np.minimum(np.abs(r), 1.0)) * np.sqrt(precision[correlation])
    if correlation == "kendall":
        return np.abs(r) * np.sqrt(9 * t * (t - 1) / (2 * (2 * t + 5)))
    return np.abs(r) * np.sqrt(t if correlation == "pearson" else t - 1)


def find_break(spacings: Array, trim: float, smallest: int) -> int:
    """Find the least-squares shift in the mean spacing; return the size of the first group."""
    n = len(spacings) + 1
    margin = max(int(trim * n), smallest)
    scale, mean = spacings.max() or 1.0, spacings.mean()
    total, best = np.sum(spacings[: margin - 1] - mean) / scale, (-1.0, 0)
    for start in range(margin, n - margin + 1, _AT_ONCE):
        sizes = np.arange(start, min(start + _AT_ONCE, n - margin + 1), dtype=float)
        running = total + np.cumsum((spacings[start - 1 : int(sizes[-1])] - mean) / scale)
        gains, total = running**2 / (sizes * (n - 1 - sizes)), running[-1]
        best = max(best, (gains.max(), -start - int(gains.argmax())))
    return -best[1]


def variance_ratio(tails: Array, q: int, mean: float | None, unbiased: bool = True) -> float | None:
    """
    Compute sqrt(h) (s_q^2 / s_1^2 - 1) / sqrt(2 (2q - 1)(q - 1) / (3q)) for a group of h pairs.

    s_q^2 is the variance of the q-step spacings, over q. About the spacings' own mean its divisor
    is (h - q)(1 - q/h) if `unbiased`, and otherwise h - q. None if the spacings do not vary.
    """
    h = len(tails)
    scale = mean or tails[0]  # tiny tail areas would underflow when squared
    if scale == 0:
        return None

    def squares(steps: int) -> float:
        centre, total = float(steps), 0.0
        if mean is None:  # the sum of the spacings telescopes
            centre = np.sum(tails[:steps] - tails[-steps:]) / scale / (h - steps)
        for start in range(0, h - steps, _AT_ONCE):
            part = tails[start : start + _AT_ONCE + steps]
            apart = (part[:-steps] - part[steps:]) / scale - centre
            total += np.einsum("p,p->", apart, apart)
        return total

    if mean is None:
        shrinkage = 1 - q / h if unbiased else 1.0
        one_step, q_step = squares(1) / h, squares(q) / (q * (h - q) * shrinkage)
    else:  # a known mean needs no correction for bias
        one_step, q_step = squares(1) / (h - 1), squares(q) / (q * (h - q))
    if one_step < 1e-22:
        return None
    return float((q_step / one_step - 1) * np.sqrt(h * 3 * q / (2 * (2 * q - 1) * (q - 1))))


def group_ratios(
    tails: Array, n_all: int, q: int, trim: float, center: str
) -> tuple[int, list[float], list[bool]]:
    """Find the break, each of `GROUPS`' variance ratio, and whether its spacings are all equal."""
    m = find_break(tails[:-1] - tails[1:], trim, q + 2)
    null_mean, ratios, flat = 0.5 / n_all, [], []
    for group, part in zip(GROUPS, (tails[:m], tails[m:], tails), strict=True):
        on_null = center == "null" or (center == "auto" and group != "small")
        # Ng's first split follows her unbiased divisor, and her second her default one.
        ratio = variance_ratio(part, q, null_mean if on_null else None, len(tails) == n_all)
        flat.append(ratio is None)
        ratios.append((variance_ratio(part, q, null_mean) or 0.0) if ratio is None else ratio)
    return m, ratios, flat
