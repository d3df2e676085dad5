"""The guided report: which tests hold on a panel, and what they say."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from panelcd import recommend
from panelcd._typing import Seed
from panelcd.errors import PanelDataError, check_rng, quiet, show, warn
from panelcd.recommend import BUDGET_SECONDS, Attempt
from panelcd.stats.exponent import ExponentResult
from panelcd.stats.features import Features
from panelcd.stats.result import TestResult
from panelcd.stats.scope import SOME_CORRELATION, Scope
from panelcd.summary import Displayed, PanelSummary, Table, facts_table, number, probability

if TYPE_CHECKING:
    from panelcd.residuals import PanelResiduals

_LEVEL = 0.05
_STRONGEST = 5
_EXPONENT_REPS = 199
_SHORT_CAUSES = {
    "Time effects were removed": "time effects",
    "Lagged dependent variable": "lagged response",
    "N is large against T": "N against T",
    "Changing volatility": "volatility",
    "Unknown order of time": "time order",
    "T is short": "short T",
}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Diagnosis(Displayed):
    """
    The report of `PanelResiduals.diagnose`.

    A measure of extent that would take too long, or is not defined, is None.

    Attributes
    ----------
    table : pandas.DataFrame
        One row per test, indexed by the call that runs it: ``statistic``, ``pvalue``,
        ``trusted``, and the ``reason`` if it is not. A test that was not run has NaN.
    results : dict
        The `TestResult` of each test that was run, by the same keys.
    recommended : TestResult
        The test to report, chosen from the panel's features and never from p-values.
    recommended_call : str
        Its key in `table`.
    trusted : bool
        False if no test holds on this panel, so that `recommended` is only the least bad.
    conclusion : str
        The verdict and the next step, in plain sentences.
    mean_corr, mean_abs_corr : float or None
        The mean correlation, and the mean of its absolute value.
    theta : float or None
        Ng's share of pairs with small correlations.
    exponent : ExponentResult or None
        The exponent of cross-sectional dependence.
    strongest_pairs : pandas.DataFrame or None
        The five pairs with the largest absolute correlation.
    notes : tuple of str
        What was dropped.
    """

    table: pd.DataFrame
    results: dict[str, TestResult]
    recommended: TestResult
    recommended_call: str
    trusted: bool
    conclusion: str
    mean_corr: float | None
    mean_abs_corr: float | None
    theta: float | None
    exponent: ExponentResult | None
    strongest_pairs: pd.DataFrame | None
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return str(self)

    def _row(self, call: str) -> list[str]:
        reason = self.table.loc[call, "reason"]
        verdict = "yes" if not reason else _short_cause(reason)
        if call not in self.results:
            return [call, "", "", verdict]
        statistic, pvalue = self.results[call]
        verdict = f"no: {verdict}" if reason else verdict
        return [
            call + " *" * (call == self.recommended_call),
            number(statistic, 2),
            probability(pvalue),
            verdict,
        ]

    def summary(self) -> Summary:
        """
        Summarise the report.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        rows = [self._row(call) for call in self.table.index]
        title = "Cross-sectional dependence (* recommended)"
        tables = [Table(rows, ["test", "statistic", "p-value", "trusted"], title, "lrrl")]
        extent = {
            "Mean correlation": self.mean_corr,
            "Mean absolute correlation": self.mean_abs_corr,
            "Share of small pairs": self.theta,
            "Exponent": None if self.exponent is None else self.exponent.alpha,
        }
        facts = [
            (name, "n/a" if value is None else f"{value:.3f}") for name, value in extent.items()
        ]
        tables.append(facts_table(facts, "Extent"))
        if self.strongest_pairs is not None:
            pairs = [
                [str(a), str(b), f"{r:.3f}", f"{t:,}"]
                for a, b, r, t in self.strongest_pairs.itertuples(index=False)
            ]
            tables.append(
                Table(
                    pairs, ["first", "second", "correlation", "periods"], "Strongest pairs", "llr"
                )
            )
        doubts = [
            f"On the exponent. {text}"
            for text in (self.exponent.concerns[:1] if self.exponent else ())
        ]
        return PanelSummary(tables, [self.conclusion], [*self.notes, *doubts])

    def to_latex(self) -> str:
        """
        Export the summary as LaTeX, which needs no package.

        Returns
        -------
        str
        """
        return str(self.summary().as_latex())


def _short_cause(reason: str) -> str:
    cause = reason.partition(":")[0]
    return _SHORT_CAUSES.get(cause, cause.lower())


def _panel_sentence(features: Features) -> str:
    found = []
    if features.time_effects:
        found.append("have had time effects removed")
    if features.autocorrelation.lag:
        serial = features.autocorrelation
        found.append(f"are serially correlated (about {serial.value:.2f} at lag {serial.lag})")
    if features.volatility_inflation > 1:
        found.append("change in variance over time")
    if features.data.lagged_response:
        found.append(f"come from a dynamic model ({show(features.data.lagged_response)})")
    if features.data.panel.step.unordered:
        found.append("are in no known order of time, so serial correlation could not be checked")
    if not found:
        return "No serial correlation, changing volatility or time effects were found."
    return f"The residuals {' and '.join(filter(None, [', '.join(found[:-1]), found[-1]]))}."


def _next_step(features: Features) -> str:
    if not features.time_effects:
        return (
            'Next, fit with estimator="cce" to absorb common factors, or keep common slopes and '
            'use cov_type="driscoll_kraay".'
        )
    if features.data.slopes == "unit":
        return (
            "Next, see whether what is left is local, with pairs(top=10), or add lags of the "
            "averages with cce_lags."
        )
    return (
        'Period effects have not absorbed it. Next, fit with estimator="cce", which lets units '
        'respond differently to common shocks, or use cov_type="driscoll_kraay".'
    )


def _conclusion(attempts: dict[str, Attempt], call: str, features: Features) -> str:
    chosen = attempts[call]
    assert chosen.result is not None
    sentences = [_panel_sentence(features)]
    quoted = f"{call}, gives p = {probability(chosen.result.pvalue)}"
    if not chosen.trusted:
        sentences.append(
            f"No test can be trusted on this panel. The least affected, {quoted}, but that is "
            f"only a rough guide. {chosen.reason.partition(' Use ')[0]} Next, judge the dependence "
            'by the size of the correlations, and use cov_type="driscoll_kraay" to be safe.'
        )
        return " ".join(sentences)
    rejects = chosen.result.pvalue <= _LEVEL
    verdict = (
        "the errors are correlated across units"
        if rejects
        else "it finds no correlation across units"
    )
    sentences.append(f"The recommended test, {quoted}: {verdict}.")
    second = recommend.first_trusted(attempts)
    on_squares = None if second is None else attempts[second].result
    on_mean = chosen.result.alternative != SOME_CORRELATION
    if rejects:
        sentences.append(_next_step(features))
    elif on_mean and on_squares is not None and on_squares.pvalue <= _LEVEL:
        sentences.append(
            f"However, {second} can also be trusted here, and gives p = "
            f"{probability(on_squares.pvalue)}. Positive and negative correlations may cancel, or "
            "only a few pairs may be correlated, so that CD misses what LM sees. Next, look at "
            'plot_corr(order="cluster"), and use cov_type="driscoll_kraay" to be safe.'
        )
    else:
        if on_mean and on_squares is None:
            sentences.append(
                "Positive and negative correlations would cancel in it, and no LM-type test can "
                "be trusted here to rule that out."
            )
        elif call == recommend.WEIGHTED:
            sentences.append("That test has little power, so this is weak evidence.")
        sentences.append(
            "Next, if some units are neighbours, test those pairs with weights=; otherwise "
            "standard errors clustered by unit will do."
        )
    return " ".join(sentences)


def _extent(
    residuals: PanelResiduals, scope: Scope, generator: np.random.Generator
) -> dict[str, Any]:
    extent: dict[str, Any] = dict.fromkeys(
        ("mean_corr", "mean_abs_corr", "exponent", "strongest_pairs")
    )
    pairs, workers = scope.pairs, scope.workers
    if pairs.linear_cost / 4 <= BUDGET_SECONDS:
        extent["mean_corr"] = residuals.mean_corr
    if pairs.walk_cost <= BUDGET_SECONDS / 2:
        how: dict[str, Any] = {"n_jobs": workers.n_jobs, "progress": workers.progress}
        extent["mean_abs_corr"] = pairs.absolute(workers) / scope.sums.n_pairs
        extent["strongest_pairs"] = residuals.pairs(_STRONGEST, **how)
        with suppress(PanelDataError):  # it is undefined when negative correlations prevail
            reps = _EXPONENT_REPS if pairs.walk_cost <= BUDGET_SECONDS / 10 else 0
            extent["exponent"] = residuals.exponent(reps=reps, rng=generator, **how)
    return extent


def diagnose(residuals: PanelResiduals, scope: Scope, reps: int, rng: Seed) -> Diagnosis:
    """Run the tests, choose one, and write the report."""
    generator = check_rng(rng)
    with quiet():  # the table says what the warnings would
        attempts = recommend.attempt_all(residuals, scope, reps, generator)
        call = recommend.choose(attempts, scope.features)
        extent = _extent(residuals, scope, generator)
    results = {name: found.result for name, found in attempts.items() if found.result is not None}
    rows = [
        (*(found.result or (np.nan, np.nan)), found.trusted, found.reason)
        for found in attempts.values()
    ]
    table = pd.DataFrame(
        rows, pd.Index(list(attempts), name="test"), ["statistic", "pvalue", "trusted", "reason"]
    )
    if not attempts[call].trusted:
        warn(f"No test can be trusted on this panel, {call} included. {attempts[call].reason}")
    return Diagnosis(
        table=table,
        results=results,
        recommended=results[call],
        recommended_call=call,
        trusted=attempts[call].trusted,
        conclusion=_conclusion(attempts, call, scope.features),
        theta=getattr(results.get(recommend.SPACINGS), "theta", None),
        notes=tuple(
            dict.fromkeys((*scope.notes, *results[call].notes[len(results[call].concerns) :]))
        ),
        **extent,
    )
