"""Results whose p-value comes from draws under the null."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from panelcd._typing import Array
from panelcd.stats.result import TestResult, tail_levels, tail_pvalue


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class BootstrapResult(TestResult):
    """
    A `TestResult` from a bootstrap or from sign flips.

    Attributes
    ----------
    reps : int
        The number of draws.
    null_distribution : ndarray
        The statistic in each draw.
    mc_stderr : float
        The Monte Carlo standard error of the p-value; zero if all cases were enumerated.
    """

    reps: int
    null_distribution: Array
    mc_stderr: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self.null_distribution.setflags(write=False)

    def _facts(self) -> list[tuple[str, Any]]:
        return [("Draws", f"{self.reps:,}"), ("P-value's std. error", f"{self.mc_stderr:.4f}")]

    def plot(self, ax: Any = None) -> Any:
        """
        Plot the null distribution and the observed statistic.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from panelcd.plotting import plot_null_distribution

        return plot_null_distribution(
            self.null_distribution, self.statistic, self.pvalue, self.name, ax
        )


def draws_pvalue(
    statistic: float, draws: Array, alternative: str, exhaustive: bool = False
) -> float:
    """Count the draws at least as extreme. An exhaustive set holds the observed case already."""
    slack = 1e-10 * max(abs(statistic), 1.0)  # a tie must not depend on rounding
    own = 0 if exhaustive else 1
    upper = (own + np.count_nonzero(draws >= statistic - slack)) / (own + len(draws))
    lower = (own + np.count_nonzero(draws <= statistic + slack)) / (own + len(draws))
    return tail_pvalue(float(upper), float(lower), alternative)


def from_draws(
    statistic: float, draws: Array, alternative: str, exhaustive: bool = False
) -> dict[str, Any]:
    """Fill in the fields of a `BootstrapResult`."""
    pvalue = draws_pvalue(statistic, draws, alternative, exhaustive)
    sides = 2 if alternative == "two-sided" else 1
    levels = tail_levels(alternative)
    return {
        "statistic": statistic,
        "pvalue": pvalue,
        "critical_values": dict(
            zip(levels, np.quantile(draws, list(levels.values())), strict=True)
        ),
        "reps": len(draws),
        "null_distribution": draws,
        "mc_stderr": 0.0 if exhaustive else (pvalue * (sides - pvalue) / len(draws)) ** 0.5,
    }


def random_signs(generator: np.random.Generator, shape: tuple[int, int]) -> Array:
    """Draw +1 and -1 with equal chance, at one random bit each."""
    size = shape[0] * shape[1]
    bits = np.unpackbits(generator.integers(0, 256, -(-size // 8), dtype=np.uint8), count=size)
    signs = bits.view(np.int8).reshape(shape)
    signs += signs
    signs -= 1
    return signs
