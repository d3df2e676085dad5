"""The table of several tests."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from inspect import ismethod
from typing import Any

import pandas as pd
from statsmodels.iolib.summary import Summary

from panelcd.checks.concerns import Cause, Concern, Remedy
from panelcd.display import cells
from panelcd.display.summary import PanelSummary
from panelcd.display.tables import Table
from panelcd.display.wording import Worded, for_paper, hint, paragraph
from panelcd.errors import PanelDataError
from panelcd.stats.result import TestResult
from panelcd.stats.robust import Outcome
from panelcd.tables.base import ResultTable, row_index


def _cause(concern: str) -> Any:
    return getattr(concern, "cause", concern)  # format 1 stored plain text


def _short_pvalue(test: TestResult) -> cells.Cell:
    return cells.short_probability(test.pvalue, getattr(test, "at_floor", False))


def _source(outcome: Outcome[TestResult]) -> str:
    """Say where a robust p-value comes from, or why there is none."""
    if outcome.is_pending:
        return Worded.of(f"not run: call {outcome.call}", "not run")
    return outcome.title or "no test holds"


@dataclass(frozen=True, repr=False, eq=False)
class SummaryTable(ResultTable):
    """The result of `summary_table`. It shows itself, and exports for a paper."""

    _labels: tuple[Any, ...]
    _tests: tuple[TestResult, ...]

    def to_frame(self) -> pd.DataFrame:
        """
        Export the table, one row a test.

        Returns
        -------
        pandas.DataFrame
            ``name``, ``statistic``, ``distribution``, ``df``, ``pvalue``, ``n_entities``,
            ``n_periods``, ``concerns``, ``robust_test`` and ``robust_pvalue``, with ``hit_rate``
            for categorical tests, indexed by the dict's keys or the tests' names.
        """
        frame = pd.concat([test.to_frame() for test in self._tests])
        columns = ["name", "statistic", "distribution", "df", "pvalue", "n_entities", "n_periods"]
        if "hit_rate" in frame:
            columns.append("hit_rate")
        columns += ["concerns", "robust_test", "robust_pvalue"]
        return frame[columns].astype({"df": float}).set_axis(row_index(self._labels))

    def _concerns(self, cause: Any) -> list[Concern]:
        return [c for test in self._tests for c in test.concerns if _cause(c) is cause]

    def _footnotes(self, marks: cells.Marks) -> list[str]:
        """Give the causes in a few words, and in full those that no robust test answers."""
        in_full = {_cause(c) for test in self._tests if test._search is None for c in test.concerns}
        brief = [
            marks.footnote(cause, self._concerns(cause)[0].short)
            for cause in marks.letters
            if cause not in in_full
        ]
        notes: list[str] = [cells.footnote(f"Concerns: {'; '.join(brief)}.")] if brief else []
        causes = [cause for cause in marks.letters if cause in in_full]
        return [*notes, *(marks.footnote(cause, self._footnote(cause)) for cause in causes)]

    def _robust_column(self) -> tuple[list[str], str]:
        """Give each row's p-value that holds, and a key to the tests that they come from."""
        entries: list[str] = []
        numbers: dict[str, int] = {}
        for test in self._tests:
            outcome = test._shown_robust() or Outcome()
            robust = outcome.result if test.concerns else test
            entry = cells.dash() if robust is None else _short_pvalue(robust)
            if test.concerns:
                number = numbers.setdefault(_source(outcome), len(numbers) + 1)
                entry = cells.phrase(entry, f" [{number}]")
            entries.append(entry)
        screen, paper = (
            "; ".join(f"[{number}] {write(source)}" for source, number in numbers.items())
            for write in (str, for_paper)
        )
        return entries, Worded.of(f"Robust p: {screen}.", f"Robust p: {paper}.")

    def _footnote(self, cause: Any) -> str:
        """Give a cause once, with what it does to each test that has it."""
        if not isinstance(cause, Cause):
            return str(cause)
        concerns = self._concerns(cause)
        headings, details = (
            {getattr(c, part): None for c in concerns} for part in ("heading", "detail")
        )
        heading = next(iter(headings)) if len(headings) == 1 else cause.heading
        return f"{heading}: {'; '.join(details)}."

    def _advice(self) -> list[str]:
        """Give each remedy once, on the screen alone."""
        by_remedy: dict[Remedy, dict[str, None]] = {}
        both = zip(self._labels, self._tests, strict=True)
        unanswered = [(label, test) for label, test in both if test._search is None]
        for label, test in unanswered:
            for remedy in filter(None, (getattr(c, "remedy", None) for c in test.concerns)):
                by_remedy.setdefault(remedy, {})[str(label)] = None
        advice = [f"Use {one} in place of: {', '.join(rows)}." for one, rows in by_remedy.items()]
        concerns = (one for _, test in unanswered for one in test.concerns)
        advice += [one.advice for one in concerns if isinstance(one, Concern) and not one.remedy]
        return list(map(hint, filter(None, dict.fromkeys(advice))))

    def summary(self) -> Summary:
        """
        Summarise the tests, with the robust p-value beside each one that has a concern.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        marks = cells.Marks()
        facts = [test._in_table() for test in self._tests]
        names = [name for name in ("hit rate", "N", "T") if any(name in one for one in facts)]
        # Sizes that all the tests share stand below the table.
        sizes = [name for name in names if name != "hit rate"]
        are_alike = all(one.get(name) == facts[0].get(name) for one in facts for name in sizes)
        shared = sizes if are_alike else []
        names = [name for name in names if name not in shared]
        rows = [
            [
                str(label),
                test._shown_statistic(),
                cells.distribution(test.distribution, test.df),
                marks.on(_short_pvalue(test), map(_cause, test.concerns)),
                *(own.get(name, "") for name in names),
            ]
            for label, test, own in zip(self._labels, self._tests, facts, strict=True)
        ]
        headers = ["test", "statistic", "distribution", "p-value", *names]
        key = [", ".join(f"{name} = {facts[0][name]}" for name in shared) + "."] if shared else []
        if any(test._search is not None for test in self._tests):
            entries, sources = self._robust_column()
            for row, entry in zip([headers, *rows], ["robust p", *entries], strict=True):
                row.insert(4, entry)
            key = [paragraph([*key, sources])]
        settings = [
            cells.phrase(str(label), ": ", test._setting(), ".")
            for label, test in zip(self._labels, self._tests, strict=True)
            if test._setting()
        ]
        below = [*key, *settings, *self._footnotes(marks), *self._advice()]
        return PanelSummary([Table(rows, headers), *below])


def summary_table(
    tests: Sequence[TestResult] | Mapping[Any, TestResult] | TestResult,
) -> SummaryTable:
    """
    Put test results in one short table, with the p-value that holds beside each published one.

    Where a test has a concern, the column "robust p" has the p-value of its ``robust``, and a key
    below the table names that test. Each cause of concern is one short footnote.

    Parameters
    ----------
    tests : list or dict of TestResult
        One row each. A dict's keys name the rows.

    Returns
    -------
    SummaryTable
        It shows itself as text or HTML, and has ``to_latex()``, ``to_docx()`` and ``to_frame()``.

    Examples
    --------
    >>> import panelcd, statsmodels.api as sm
    >>> df = sm.datasets.grunfeld.load_pandas().data
    >>> res = panelcd.PanelRegression.from_formula("invest ~ value", df, "firm", "year").fit()
    >>> table = panelcd.summary_table({"CD": res.cd_test(), "LM": res.lm_test()})
    >>> table.to_frame()["distribution"].to_dict()
    {'CD': 'normal', 'LM': 'chi2'}
    """
    results: tuple[Any, ...]
    if isinstance(tests, Mapping):
        labels, results = tuple(tests), tuple(tests.values())
    else:
        several = pd.api.types.is_list_like(tests) and not isinstance(tests, TestResult)
        results = tuple(tests) if several else (tests,)
        labels = tuple(getattr(test, "name", None) for test in results)
    if not results:
        raise PanelDataError("tests is empty. Give a list or dict of results, as of cd_test().")
    for test in results:
        if not isinstance(test, TestResult):
            found = f"the method {test.__name__}" if ismethod(test) else type(test).__name__
            raise PanelDataError(
                f"summary_table takes the results of tests, as in [res.cd_test(), res.lm_test()], "
                f"and was given {found}. For a report's tests, pass report.results."
            )
    for test in results:  # now, so that a table which is stored has them
        test._shown_robust()
    return SummaryTable(labels, results)
