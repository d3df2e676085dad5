"""The guided report: which tests hold on a panel, and what they say."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from panelcd._typing import Seed, Terms
from panelcd.arguments import check_rng
from panelcd.checks.concerns import Remedy, as_warning
from panelcd.checks.pair_selection import PairSelection
from panelcd.diagnosis import decide, sentences
from panelcd.diagnosis.answer import Answer, find_answer, named_slopes, verdict
from panelcd.diagnosis.extent import Factors, measure
from panelcd.diagnosis.refits import best_refit
from panelcd.diagnosis.run import run_all
from panelcd.display import cells
from panelcd.display.frames import NotedFrame
from panelcd.display.summary import Displayed, PanelSummary, labelled
from panelcd.display.tables import Table
from panelcd.display.wording import Worded, paragraph
from panelcd.errors import quiet
from panelcd.inference.clustered import clustered
from panelcd.inference.estimates import Estimates
from panelcd.inference.intervals import Intervals, estimates_table, figures, intervals
from panelcd.stats.dependence import dependence_test
from panelcd.stats.method import LEVEL
from panelcd.stats.result import TestResult
from panelcd.stats.weighted_cd import signflip

_LABELS, _LABEL_WIDTH = ("Dependence", "Estimate", "Next"), 12
_SLOPES_SHOWN = 4
_OURS = str(dependence_test.call)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Diagnosis(Displayed):
    """
    The report of `PanelResiduals.diagnose`.

    A measure of extent that would take too long, or is not defined, is None.

    Attributes
    ----------
    table : pandas.DataFrame
        One row each for the dependence test, CD, LM, the spacings test and the bootstrap, indexed
        by the call that runs it: ``statistic``, ``pvalue``, ``trusted`` if the checks found no
        problem, and otherwise the ``reason``. A test that was not run has NaN.
    results : dict
        The `TestResult` of each test that was run, by the same keys. The summary shows those that
        hold, and the ``robust`` results of the others.
    recommended : TestResult
        The test that the verdict rests on: the `DependenceResult` of ``dependence_test()``, which
        assumes least. Where that gives no number, it is the sign-flip CD test.
    recommended_call : str
        Its key in `table`.
    trusted : bool
        False if that test has a concern on this panel, so that there is no verdict.
    conclusion : str
        The verdict, what it means for the estimate, the next step and the details, as one text.
    mean_corr, mean_abs_corr : float or None
        The mean correlation, and the mean of its absolute value.
    notes : tuple of str
        What was dropped.
    next_steps : tuple of Remedy
        The calls that `conclusion` advises.
    intervals : Intervals or None
        Those of ``intervals()`` for the slopes that were judged. None for a fit that has none.
    intervals_stand : bool or None
        Whether the fit's own intervals for those slopes can be kept: False if there is evidence
        that one is too narrow or that a factor biases its slope, True if there is no sign of
        either, and None if one cannot tell. Our default errors allow for dependence, so they stand
        unless they have a concern or the slope is biased.
    chance_abs_corr : float or None
        The mean absolute correlation of independent units as persistent, after the same fit.
    factors : Factors or None
        Whether the dependence is strong: ``n_strong`` common factors, with their ``share`` of
        the variance and the ``chance_share``. A first factor is strong if its ``first_share``
        exceeds the ``needed_share``. `PanelResiduals.factors` also counts factors that are not
        strong, so the two counts can differ.
    """

    table: pd.DataFrame
    results: dict[str, TestResult]
    recommended: TestResult
    recommended_call: str
    trusted: bool
    conclusion: str
    mean_corr: float | None
    mean_abs_corr: float | None
    notes: tuple[str, ...]
    # Reports in older stored formats lack some of these, and get the defaults.
    next_steps: tuple[Remedy, ...] = ()
    _short_reasons: tuple[str, ...] = ()
    intervals: Intervals | None = None
    intervals_stand: bool | None = None
    chance_abs_corr: float | None = None
    factors: Factors | None = None
    _answers: tuple[str, ...] = ()
    _details: tuple[str, ...] = ()
    _shown_tests: tuple[str, ...] = ()
    _shown_terms: tuple[Any, ...] = ()
    _advised: tuple[str, pd.DataFrame] | None = None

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
        return NotedFrame(self.table).assign(
            name=names, recommended=self.table.index == self.recommended_call
        )

    def _name(self, call: str) -> Worded:
        return Worded.of(call, self.results[call].name if call in self.results else "")

    def _tests(self) -> list[Table | str]:
        """Show the tests that hold, and name those that do not."""
        rows, others = [], dict[str, list[Worded]]()
        for call in self._shown_tests or self.table.index:
            if call == _OURS and call not in self.results:
                name = Worded.of(call, dependence_test.title)
                rows.append([name, cells.dash(), cells.dash(), self._check(call)])
                continue
            if not (self.table.loc[call, "trusted"] or call == self.recommended_call):
                others.setdefault(self._check(call), []).append(self._name(call))
                continue
            result = self.results[call]
            statistic = result._shown_statistic()
            rows.append([self._name(call), statistic, result.shown_pvalue(), self._check(call)])
        own = {result.name for result in self.results.values()}
        for robust in _that_hold(self.results.values()):
            if robust.name not in own:
                figures = [robust._shown_statistic(), robust.shown_pvalue()]
                rows.append([robust.name, *figures, sentences.NO_PROBLEM])
        title = "Tests (the first is recommended for a verdict)" if self._shown_tests else "Tests"
        table = Table(rows, ["test", "statistic", "p-value", "check"], title, "lrrl")
        return [table, Worded.of(_left_out(others, False), _left_out(others, True))]

    def _check(self, call: str) -> str:
        if self.table.loc[call, "trusted"]:
            return sentences.NO_PROBLEM
        reasons = self._short_reasons or ("has a concern",) * len(self.table)
        return reasons[self.table.index.get_loc(call)].removeprefix("no: ")  # format 3 has that

    def summary(self) -> Summary:
        """
        Summarise the report: three answers, the tests, the leading slopes and the details.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        lines = [labelled(*one, _LABEL_WIDTH) for one in zip(_LABELS, self._answers, strict=False)]
        blocks: list[Table | str] = [*(lines or [self.conclusion]), *self._tests()]
        notes = list(self._details)
        ours = self.intervals
        estimates = self._advised or (ours and (ours.errors, ours.to_frame()))
        if estimates:
            errors, table = estimates
            shown = table.loc[list(self._shown_terms)] if self._shown_terms else table
            blocks.append(estimates_table(shown, LEVEL, errors))
            if len(shown) < len(table):
                notes.append(f"The table shows {len(shown)} of the {len(table)} slopes judged.")
        if ours is not None and self._advised is None:
            notes += [note for note in ours.notes if note not in ours.concerns]
        return PanelSummary(blocks, [*notes, *self.notes])


def _left_out(by_reason: dict[str, list[Worded]], for_paper: bool) -> str:
    """Name tests with their reasons. One that was not run has no name in a paper."""
    names = {why: [one.paper if for_paper else one for one in of] for why, of in by_reason.items()}
    parts = [f"{', '.join(filter(None, of))} ({why})" for why, of in names.items() if any(of)]
    return f"Not shown, with the reason: {'; '.join(parts)}." if parts else ""


def _that_hold(results: Iterable[TestResult]) -> list[TestResult]:
    """List, each once, the tests that hold and those that were found to hold in another's place."""
    found = []
    for result in results:
        outcome = None if result._search is None else result._search.settled
        found.append(result if outcome is None else outcome.result)
    holding = (result for result in found if result is not None and not result.concerns)
    return list({result.name: result for result in holding}.values())


def _advised_errors(
    estimates: Callable[[], Estimates], answer: Answer, steps: tuple[Remedy, ...]
) -> tuple[str, pd.DataFrame] | None:
    """Tabulate the errors that the report advises, unless those are the spectral ones."""
    names = [slope.name for slope in answer.slopes]
    if Remedy.CLUSTERED_INTERVALS in steps:
        found = intervals(estimates(), LEVEL, clustered, {}, names)
        return found.errors, found.to_frame()
    if answer.is_default or not answer.stand:
        return None
    terms = estimates().chosen(names)[0]
    own = estimates().reported(terms)
    table = pd.DataFrame(
        figures(estimates().params[terms], own.std_err, own.reference, LEVEL), names
    )
    if answer.intervals is not None and answer.intervals.cov_type == "spectral":
        table["spectral_std_err"] = answer.intervals.bse
    return own.text, table


def diagnose(
    selection: PairSelection,
    estimates: Callable[[], Estimates],
    reps: int,
    rng: Seed,
    terms: Terms,
) -> Diagnosis:
    """Run the tests, decide, and write the report."""
    named = named_slopes(estimates, terms)
    with quiet():  # the table says what the warnings would
        attempts, draws, seconds = run_all(selection, reps, check_rng(rng))
        extent = measure(selection, draws, seconds)
    best = signflip if attempts[dependence_test].result is None else dependence_test
    recommended = attempts[best].result
    assert recommended is not None
    results = {str(method.call): one.result for method, one in attempts.items() if one.result}
    selection.residuals.test_warning(as_warning(recommended.concerns))

    answer = find_answer(estimates, named, verdict(recommended))
    refit = best_refit(answer, decide.is_widespread(recommended))
    steps = decide.next_steps(selection, recommended, answer, extent.factors, refit)
    dissent = decide.dissent(recommended, _that_hold(results.values()))

    answers, details = sentences.findings(
        selection.residuals, recommended, dissent, extent, answer, steps, refit
    )
    on_power = getattr(recommended, "sensitivity", "")
    notes = [note for note in recommended.notes[len(recommended.concerns) :] if note != on_power]
    if best is signflip:
        notes.insert(0, f"There is no dependence test. {attempts[dependence_test].error}")
    rows = [
        (*(attempt.result or (np.nan, np.nan)), attempt.trusted, sentences.reason(attempt))
        for attempt in attempts.values()
    ]
    calls = pd.Index([str(method.call) for method in attempts], name="test")
    return Diagnosis(
        table=NotedFrame(rows, calls, ["statistic", "pvalue", "trusted", "reason"]),
        results=results,
        recommended=recommended,
        recommended_call=str(best.call),
        trusted=not recommended.concerns,
        conclusion=paragraph([*answers, *details]),
        notes=tuple(notes),
        next_steps=steps,
        _short_reasons=tuple(map(sentences.short_reason, attempts.values())),
        intervals=answer.intervals,
        intervals_stand=answer.stand,
        _answers=answers,
        _details=details,
        _shown_tests=tuple(dict.fromkeys([str(best.call), *calls])),
        _shown_terms=tuple(slope.name for slope in answer.slopes[:_SLOPES_SHOWN]),
        _advised=_advised_errors(estimates, answer, steps),
        **vars(extent),
    )
