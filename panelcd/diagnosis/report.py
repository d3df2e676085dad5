"""The guided report: which tests hold on a panel, and what they say."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from panelcd._typing import Seed
from panelcd.arguments import check_rng
from panelcd.checks.concerns import Remedy, announce
from panelcd.checks.pair_selection import PairSelection
from panelcd.diagnosis import decide, sentences
from panelcd.diagnosis.decide import find_answer, refit_works
from panelcd.diagnosis.extent import Factors
from panelcd.diagnosis.run import run_all
from panelcd.display import cells
from panelcd.display.summary import Displayed, PanelSummary
from panelcd.display.tables import Table
from panelcd.display.wording import Worded, count
from panelcd.errors import quiet
from panelcd.inference.estimates import Estimates
from panelcd.inference.intervals import Intervals
from panelcd.stats.dependence import dependence_test
from panelcd.stats.dependence.result import DependenceResult
from panelcd.stats.exponent import ExponentResult
from panelcd.stats.result import TestResult
from panelcd.stats.spacings import spacings
from panelcd.stats.weighted_cd import signflip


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
        The test to report: the `DependenceResult` of ``dependence_test()``. On a panel too
        empty for that, it is the sign-flip CD test.
    recommended_call : str
        Its key in `table`.
    trusted : bool
        False if that test has a concern on this panel, so that there is no verdict.
    conclusion : str
        The verdict, what it means for the intervals, and the next step, in plain sentences.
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
    next_steps : tuple of Remedy
        The calls that `conclusion` advises.
    intervals : Intervals or None
        The 95% intervals of the slopes, or of the first few. None for a fit that has none.
    intervals_stand : bool or None
        Whether the fit's own intervals for those slopes can be kept: False if one of ours is
        over a quarter wider, and None where that cannot be judged.
    chance_correlations : tuple of float or None
        The mean, the mean absolute and the largest absolute correlation of independent units
        that are as persistent, after the same fit.
    factors : Factors or None
        Whether the dependence is strong: ``n_strong`` common factors, with their ``share`` of
        the variance and the ``chance_share``.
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
    # Reports in older stored formats lack some of these, and get the defaults.
    next_steps: tuple[Remedy, ...] = ()
    _short_reasons: tuple[str, ...] = ()
    intervals: Intervals | None = None
    intervals_stand: bool | None = None
    chance_correlations: tuple[float, float, float] | None = None
    factors: Factors | None = None

    def __repr__(self) -> str:
        return str(self)

    def to_frame(self) -> pd.DataFrame:
        """
        Export the tests, one row each.

        Returns
        -------
        pandas.DataFrame
            `table`, with each test's ``name`` and whether it is ``recommended``.
        """
        names = [
            self.results[call].name if call in self.results else "" for call in self.table.index
        ]
        return self.table.assign(name=names, recommended=self.table.index == self.recommended_call)

    def _recommended_tables(self) -> list[Table]:
        result, trusted = self.recommended, "yes" if self.trusted else "no"
        name = Worded.of(self.recommended_call, result.name)
        rows = [[name, cells.number(result.statistic, 2), result.shown_pvalue(), trusted]]
        if isinstance(result, DependenceResult):
            rows += [
                [f"  for {finds}", statistic, pvalue, ""]
                for part, finds, statistic, pvalue in result.part_rows()
                if not np.isnan(result.parts["pvalue"][part])
            ]
        return [
            Table(rows, ["test", "statistic", "p-value", "trusted"], "The recommended test", "lrrl")
        ]

    def _extent_tables(self) -> list[Table]:
        """Show each correlation that is known, beside what chance gives."""
        mean, absolute, largest = self.chance_correlations or (None,) * 3
        found = {
            "Mean correlation": (self.mean_corr, mean),
            "Mean absolute correlation": (self.mean_abs_corr, absolute),
        }
        if (factors := self.factors) is not None:
            which = count(factors.n_strong, "factor") if factors.n_strong else "the first factor"
            found[f"Share of the innovations' variance in {which}"] = (
                factors.share,
                factors.chance_share,
            )
        rows = [
            [name, *(cells.fixed(value, 2) for value in pair)]
            for name, pair in found.items()
            if pair[0] is not None
        ]
        tables = (
            [Table(rows, ["", "found", "by chance"], "How far the units move together")]
            if rows
            else []
        )
        if self.strongest_pairs is not None:
            rows = [
                [str(first), str(second), cells.fixed(r, 2), cells.whole(periods)]
                for first, second, r, periods in self.strongest_pairs.itertuples(index=False)
            ]
            chance = (
                "" if largest is None else f" (by chance, the strongest is about {largest:.2f})"
            )
            headers = ["first", "second", "correlation", "periods"]
            tables.append(Table(rows, headers, f"Strongest pairs{chance}", "llr"))
        return tables

    def _other_tests(self) -> Table:
        rows = []
        reasons = self._short_reasons or np.where(self.table["trusted"], "yes", "no")
        for call, reason in zip(self.table.index, reasons, strict=True):
            if call == self.recommended_call:
                continue
            if (result := self.results.get(call)) is None:
                rows.append([Worded.of(call, ""), "", "", str(reason)])
            else:
                figures = [cells.number(result.statistic, 2), result.shown_pvalue()]
                rows.append([Worded.of(call, result.name), *figures, str(reason)])
        return Table(rows, ["test", "statistic", "p-value", "trusted"], "Other tests", "lrrl", True)

    def summary(self) -> Summary:
        """
        Summarise the report: the verdict, the intervals, the tests and the extent.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        tables = [*self._recommended_tables(), *self._extent_tables(), self._other_tests()]
        ours: tuple[Table | str, ...] = ()
        on_ours = []
        if self.intervals is not None:
            ours = self.intervals._blocks()
            on_ours = [note for note in self.intervals.notes if note not in self.intervals.concerns]
        return PanelSummary([self.conclusion, *ours, *tables], [*on_ours, *self.notes])


def diagnose(
    selection: PairSelection,
    estimates: Callable[[], Estimates],
    refit: Callable[[str, dict[str, Any]], Any],
    reps: int,
    rng: Seed,
) -> Diagnosis:
    """Run the tests, decide, and write the report."""
    with quiet():  # the table says what the warnings would
        attempts, extent = run_all(selection, reps, check_rng(rng))
    best = signflip if attempts[dependence_test].result is None else dependence_test
    recommended = attempts[best].result
    assert recommended is not None
    refusal = attempts[dependence_test].error
    notes = [
        n
        for n in recommended.notes[len(recommended.concerns) :]
        if n != getattr(recommended, "sensitivity", "")
    ]
    announce(recommended.concerns, selection.residuals.announced)
    answer = find_answer(estimates)
    steps = decide.next_steps(
        selection.residuals, recommended, answer, partial(refit_works, refit, answer)
    )
    rows = [
        (*(attempt.result or (np.nan, np.nan)), attempt.trusted, sentences.reason(attempt))
        for attempt in attempts.values()
    ]
    calls = pd.Index([str(method.call) for method in attempts], name="test")
    return Diagnosis(
        table=pd.DataFrame(rows, calls, ["statistic", "pvalue", "trusted", "reason"]),
        results={
            call: a.result for call, a in zip(calls, attempts.values(), strict=True) if a.result
        },
        recommended=recommended,
        recommended_call=str(best.call),
        trusted=not recommended.concerns,
        conclusion=sentences.conclusion(
            selection.residuals, recommended, extent["factors"], answer, steps
        ),
        theta=getattr(attempts[spacings].result, "theta", None),
        notes=(*[f"There is no dependence test. {refusal}"] * bool(refusal), *notes),
        next_steps=steps,
        _short_reasons=tuple(map(sentences.short_reason, attempts.values())),
        intervals=answer.intervals,
        intervals_stand=answer.stand,
        **extent,
    )
