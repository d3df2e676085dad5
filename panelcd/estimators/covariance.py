"""Standard errors for common slopes."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

import numpy as np
from statsmodels.stats.sandwich_covariance import S_hac_simple

from panelcd._typing import Array
from panelcd.arguments import check_choice, check_integer
from panelcd.data.layout import Layout, on_even_grid
from panelcd.data.panel import Panel
from panelcd.errors import PanelDataError

# The spellings of statsmodels and linearmodels are accepted too.
_SYNONYMS = {
    "nonrobust": "classical",
    "unadjusted": "classical",
    "cluster": "clustered",
    "kernel": "driscoll_kraay",
    "driscoll-kraay": "driscoll_kraay",
}
_ELSEWHERE = {
    **dict.fromkeys(("dk", "scc", "xtscc", "hac-groupsum", "nw-groupsum"), "'driscoll_kraay'"),
    **dict.fromkeys(("crv1", "arellano"), "'clustered'"),
    "iid": "'classical'",
}


def default_bandwidth(n_periods: int) -> int:
    """Apply the rule of Newey and West (1994)."""
    return int(4 * (n_periods / 100) ** (2 / 9))


class Errors(Enum):
    """The values of ``cov_type``."""

    CLASSICAL = "classical"
    CLUSTERED = "clustered"
    DRISCOLL_KRAAY = "driscoll_kraay"


@dataclass(frozen=True)
class Covariance:
    """A checked choice of standard errors."""

    kind: Errors = Errors.CLASSICAL
    bandwidth: int = 0

    @classmethod
    def choose(cls, cov_type: str | None, bandwidth: int | None, panel: Panel) -> Covariance:
        """Check the user's choice, and fill in the default bandwidth."""
        name = "classical" if cov_type is None else _SYNONYMS.get(cov_type, cov_type)
        check_choice("cov_type", name, [kind.value for kind in Errors], _ELSEWHERE)
        kind = Errors(name)
        if kind is not Errors.DRISCOLL_KRAAY:
            if bandwidth is not None:
                raise PanelDataError("bandwidth applies only to cov_type='driscoll_kraay'.")
            return cls(kind)
        panel.step.require_order("A Driscoll-Kraay covariance")
        n_periods = panel.layout.n_periods
        if bandwidth is None:
            return cls(kind, default_bandwidth(n_periods))
        if check_integer("bandwidth", bandwidth, 0) >= n_periods:
            raise PanelDataError(f"bandwidth must be below the number of periods, {n_periods}.")
        return cls(kind, bandwidth)

    @property
    def text(self) -> str:
        """The choice in words."""
        words = {Errors.CLASSICAL: "classical", Errors.CLUSTERED: "clustered by unit"}
        return words.get(self.kind, f"Driscoll-Kraay ({self.bandwidth})")

    def in_basis(self, layout: Layout, basis: Array, resid: Array) -> Array:
        """Estimate the coordinates' covariance, before any correction for degrees of freedom."""
        if self.kind is Errors.CLASSICAL or len(basis) == 0:
            return np.eye(len(basis)) * np.mean(resid**2)
        if self.kind is Errors.CLUSTERED:
            scores = layout.dot(basis, resid)
            return scores @ scores.T
        # Empty periods keep their place in the kernel; longer gaps need no more than that.
        by_period = layout.period_sum(basis * resid).T
        scores = on_even_grid(by_period, layout.clock, layout.step, self.bandwidth + 1)
        return S_hac_simple(scores, nlags=self.bandwidth)
