"""The trace and maximum canonical-correlation tests."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from panelcd._typing import Freq, Seed, Vector
from panelcd.arguments import (
    check_choice,
    check_draws,
    check_integer,
    check_rng,
    naming_our_keywords,
)
from panelcd.categorical.canonical import DEFAULT_MAX_LAGS, Canonical, canonical, choose_lags
from panelcd.categorical.conditional import conditional_pvalue
from panelcd.categorical.inputs import SeriesPair, read_pair
from panelcd.categorical.null_distribution import (
    largest_root_isf,
    largest_root_sf,
    markov_draws,
    static_draws,
)
from panelcd.categorical.result import (
    FEWEST_EXPECTED,
    CategoricalResult,
    describe,
    dynamic_remedy,
    persistence_concern,
    sparse_concern,
)
from panelcd.checks.concerns import Cause, Concern, call
from panelcd.errors import PanelDataError
from panelcd.stats.result import LEVELS, Substitutes, TestResult, chi_squared, from_draws
from panelcd.stats.robust import SEED, Substitute


def _conditional(pair: SeriesPair, statistic: float, lags: int) -> dict[str, Any]:
    if not pair.is_binary:
        raise PanelDataError(
            f"pvalue='conditional' needs two categories in each series, but y has "
            f"{len(pair.y_labels)} and x has {len(pair.x_labels)}. Use pvalue='simulated'."
        )
    pvalue = conditional_pvalue(pair, lags)
    return {"statistic": statistic, "pvalue": pvalue, "distribution": "conditional"}


@dataclass(frozen=True)
class CanonicalTest:
    """The checked options of `categorical_test`."""

    method: str = "dynamic"
    statistic: str = "trace"
    lags: int | str = "aic"
    max_lags: int = DEFAULT_MAX_LAGS
    bandwidth: int | None = None
    pvalue: str | None = None
    reps: int | None = None

    def __post_init__(self) -> None:
        check_choice("method", self.method, ("dynamic", "static", "iterated"))
        check_choice("statistic", self.statistic, ("trace", "max"))
        check_choice("pvalue", self.pvalue, (None, "asymptotic", "simulated", "conditional"))
        if self.pvalue == "conditional" and self.method == "iterated":
            raise PanelDataError("pvalue='conditional' applies to method='dynamic' or 'static'.")
        if isinstance(self.lags, str):
            check_choice("lags", self.lags, ("aic",))
        else:
            check_integer("lags", self.lags, 0)
        if self.method != "dynamic" and (
            self.lags not in ("aic", 0) or self.max_lags != DEFAULT_MAX_LAGS
        ):
            raise PanelDataError("lags and max_lags apply only to method='dynamic'.")
        if self.bandwidth is not None and self.method != "iterated":
            raise PanelDataError("bandwidth applies only to method='iterated'.")
        if self.reps is not None and self.pvalue != "simulated":
            raise PanelDataError("reps applies only to pvalue='simulated'.")

    def choose_lags(self, pair: SeriesPair) -> tuple[int, list[str]]:
        """Give the lags to partial out, and notes on them."""
        return choose_lags(pair, self.lags if self.method == "dynamic" else 0, self.max_lags)

    def _canonical(self, pair: SeriesPair, lags: int, bandwidth: int | None) -> Canonical:
        return canonical(pair, lags, bandwidth)

    def _estimate(self, pair: SeriesPair) -> tuple[Canonical, int, int | None, list[str]]:
        (lags, notes), bandwidth = self.choose_lags(pair), None
        if self.method == "iterated":
            # The small addition keeps 1000 ** (1/3) from rounding down to 9.
            default = int(len(pair.y) ** (1 / 3) + 1e-9)
            bandwidth = (
                default if self.bandwidth is None else check_integer("bandwidth", self.bandwidth, 0)
            )
            if bandwidth >= len(pair.y):
                raise PanelDataError(f"bandwidth must be below the number of rows, {len(pair.y)}.")
        return self._canonical(pair, lags, bandwidth), lags, bandwidth, notes

    def _asymptotic(self, found: Canonical) -> dict[str, Any]:
        value, ranks = found.statistic(self.statistic), (found.y_rank, found.x_rank)
        if self.statistic == "trace" or min(ranks) == 1:
            return chi_squared(value, ranks[0] * ranks[1])
        return {
            "statistic": value,
            "pvalue": largest_root_sf(value, *ranks),
            "distribution": "largest Wishart root",
            "critical_values": {name: largest_root_isf(p, *ranks) for name, p in LEVELS.items()},
        }

    def _simulated(
        self, pair: SeriesPair, value: float, rng: Seed, notes: list[str]
    ) -> dict[str, Any]:
        generator, static = check_rng(rng), self.method == "static"
        reps = (
            (9999 if static else 999) if self.reps is None else check_draws("reps", self.reps, 19)
        )
        if static:
            y_shares, x_shares = (np.bincount(codes) / len(codes) for codes in (pair.y, pair.x))
            draws = static_draws(len(pair.y), y_shares, x_shares, self.statistic, reps, generator)
        else:
            draws = markov_draws(
                pair,
                lambda drawn: self._estimate(drawn)[0].statistic(self.statistic),
                reps,
                generator,
            )
        if len(draws) < 19:
            raise PanelDataError(
                "Nearly every simulated series was constant. Merge rare categories."
            )
        fields = from_draws(value, draws, "greater")
        notes.append(
            f"The p-value comes from {len(draws):,} usable draws of {reps:,}, and has a standard "
            f"error of {fields['mc_stderr']:.4f}."
        )
        kept = {name: fields[name] for name in ("statistic", "pvalue", "critical_values")}
        return {**kept, "distribution": "simulated"}

    def __call__(self, pair: SeriesPair, rng: Seed) -> CategoricalResult:
        """Run the test."""
        found, lags, bandwidth, notes = self._estimate(pair)
        kind = self.pvalue or "asymptotic"
        if self.pvalue is None and self.method == "dynamic" and sparse_concern(pair, lags):
            kind = "conditional" if pair.is_binary else "simulated"
            rng = SEED if rng is None else rng
            notes.append(
                f"The p-value is {kind}, since an expected count is under {FEWEST_EXPECTED}."
            )
        concerns = [persistence_concern(pair) if self.method == "static" else None]
        if kind == "simulated":
            fields = self._simulated(pair, found.statistic(self.statistic), rng, notes)
        elif kind == "conditional":
            fields = _conditional(pair, found.statistic(self.statistic), lags)
        else:
            fields = self._asymptotic(found)
            concerns.append(sparse_concern(pair, lags))
        if found.converged is False:
            detail = "the iteration did not settle"
            concerns.append(Concern(Cause.NOT_CONVERGED, detail, dynamic_remedy(pair)))
        if found.y_rank + found.x_rank < len(pair.y_labels) + len(pair.x_labels) - 2:
            notes.append(
                "Some categories add nothing once the lags are allowed for, and were dropped."
            )
        name = f"{self.statistic.capitalize()} canonical-correlation test ({self.method})"
        result = CategoricalResult(
            **fields,
            **describe(pair, name, found.n_rows, notes, concerns),
            lags=lags,
            bandwidth=bandwidth,
            canonical_correlations=found.correlations,
            y_weights=pd.Series(found.y_weights, index=pair.y_labels),
            x_weights=pd.Series(found.x_weights, index=pair.x_labels),
            converged=found.converged,
        )
        dynamic = CanonicalTest(statistic=self.statistic)
        if self.method == "dynamic":
            dynamic = replace(self, pvalue=None, reps=None)
        return result._with_substitutes(dynamic.as_substitutes(pair))

    def as_substitutes(self, pair: SeriesPair) -> Substitutes:
        """Prepare to run it in the place of a test that has a concern."""
        options = {k: v for k, v in vars(self).items() if v != getattr(CanonicalTest, k)}
        variant = ""
        if self.pvalue is not None:
            options["rng"], variant = SEED, f"{self.pvalue} p-value"
        written = str(call("categorical_test", ..., **options))
        substitute = Substitute[TestResult](written, partial(self, pair, SEED), variant=variant)
        return [substitute].copy


@naming_our_keywords
def categorical_test(
    y: Vector,
    x: Vector,
    *,
    method: str = "dynamic",
    statistic: str = "trace",
    lags: int | str = "aic",
    max_lags: int = DEFAULT_MAX_LAGS,
    bandwidth: int | None = None,
    pvalue: str | None = None,
    reps: int | None = None,
    rng: Seed = None,
    freq: Freq = None,
) -> CategoricalResult:
    """
    Test whether two categorical time series are independent (Pesaran and Timmermann 2006).

    Parameters
    ----------
    y, x : array_like
        Categories of any type; their numbers may differ. Two Series are aligned on their
        index, which is taken to be time. Lags never cross a gap or a missing value.
    method : {"dynamic", "static", "iterated"}
        Partial out lags of both series; assume independent draws; or use a HAC variance.
    statistic : {"trace", "max"}
        The sum of the squared canonical correlations, or the largest, times the rows
        used less the smaller number of categories.
    lags : int or "aic"
        The lags of the dynamic method.
    max_lags : int
        The most lags that AIC may choose.
    bandwidth : int, optional
        The Bartlett lags of the iterated method; ``int(T ** (1/3))`` by default.
    pvalue : {"asymptotic", "simulated", "conditional"}, optional
        By default it is asymptotic, unless the method is dynamic and an expected count is under
        five. It is then conditional for two categories, and simulated with a fixed seed for more.
        Simulation draws independent series with the observed shares for the static method,
        and independent Markov chains fitted to the two series for the others.
        ``"conditional"`` is for two categories, of which one may be rare: it is the exact
        Cochran-Mantel-Haenszel test, with the periods grouped by both series' lags.
    reps : int, optional
        Simulated draws: by default 9,999 for the static method and 999 otherwise.
    rng : int or numpy.random.Generator, optional
        The source of the simulated draws.
    freq : int or str, optional
        The time step, as in `PanelRegression`.

    Returns
    -------
    CategoricalResult

    References
    ----------
    [Pesaran2006b]_

    Examples
    --------
    >>> import panelcd
    >>> data = panelcd.simulation.pesaran_timmermann_2006(200, correlation=0.8, rng=0)
    >>> panelcd.categorical_test(data["y"], data["x"]).pvalue < 0.001
    True
    """
    test = CanonicalTest(method, statistic, lags, max_lags, bandwidth, pvalue, reps)
    return test(read_pair(y, x, freq), rng)
