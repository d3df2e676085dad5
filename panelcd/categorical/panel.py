"""The categorical test for every pair of units in a panel."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.multitest import multipletests

from panelcd._typing import Data, Freq, Name, RowLabel, Seed
from panelcd.arguments import check_choice, naming_our_keywords
from panelcd.categorical.canonical import Canonical, canonical, partial_out
from panelcd.categorical.dependence import CanonicalTest
from panelcd.categorical.inputs import SeriesPair, pair_from_codes, read_categories
from panelcd.categorical.result import FEWEST_EXPECTED, sparse_concern
from panelcd.checks.concerns import Concern, Remedy
from panelcd.config import check_pairs_fit
from panelcd.display.frames import NotedFrame
from panelcd.display.wording import count, hint
from panelcd.errors import PanelDataError, Refusal, quiet, warn
from panelcd.parallel import Workers, batch_seeds

_ADJUSTMENTS = {
    None: "",
    "holm": "Holm",
    "bonferroni": "Bonferroni",
    "sidak": "Sidak",
    "holm-sidak": "Holm and Sidak",
    "simes-hochberg": "Simes and Hochberg",
    "hommel": "Hommel",
    "fdr_bh": "Benjamini and Hochberg",
    "fdr_by": "Benjamini and Yekutieli",
}
_PAIRS_PER_TASK = 50
_ADVICE: dict[Remedy | None, str] = {
    Remedy.DYNAMIC_CATEGORICAL: 'Use method="dynamic".',
    Remedy.SIMULATED_CATEGORICAL: 'Use method="dynamic" with pvalue="simulated".',
    Remedy.CONDITIONAL_CATEGORICAL: 'Use method="dynamic" with pvalue="conditional".',
}
_CONDITIONAL = f"The p-value is conditional, since an expected count is under {FEWEST_EXPECTED}."

# Draws cannot reach the small p-values that an adjustment for many pairs asks for.
_TOO_SPARSE = (
    f"With more than two categories and an expected count under {FEWEST_EXPECTED}, the asymptotic "
    "p-value is unreliable. Merge the categories into two, or give pvalue='simulated'."
)


class _SymmetricTest(CanonicalTest):
    """The test for a pair in which neither series is the response."""

    def choose_lags(self, pair: SeriesPair) -> tuple[int, list[str]]:
        """Take the more lags of those that AIC chooses for either series."""
        return max(super().choose_lags(pair), super().choose_lags(pair.swapped()))

    def _canonical(self, pair: SeriesPair, lags: int, bandwidth: int | None) -> Canonical:
        if bandwidth is None:
            return canonical(pair, lags)
        both = (canonical(one, lags, bandwidth) for one in (pair, pair.swapped()))
        return min(both, key=lambda found: found.statistic(self.statistic))


def _correlation(pair: SeriesPair, lags: int) -> float:
    """Give the first canonical correlation, with its sign if there are two categories."""
    if not pair.is_binary:
        return float(canonical(pair, lags).correlations[0])
    rest = partial_out(pair, lags)
    return float(np.corrcoef(rest.y[:, 0], rest.x[:, 0])[0, 1])


def _row(
    test: CanonicalTest, pair: SeriesPair, may_condition: bool, generator: np.random.Generator
) -> dict[str, Any]:
    lags, notes = test.choose_lags(pair)[0], []
    if may_condition and sparse_concern(pair, lags):
        if pair.is_binary:
            test, notes = replace(test, pvalue="conditional"), [_CONDITIONAL]
        elif test.method == "dynamic":
            raise Refusal(_TOO_SPARSE, "sparse table")
    found = test(pair, generator)
    # The advice names this function's options, since a test of one pair lacks the correction.
    advised = [
        Concern(one.cause, one.detail, None, one.heading, _ADVICE.get(one.remedy, ""))
        for one in found.concerns
    ]
    return {
        **found.to_dict(),
        "note": " ".join([*advised, *notes]),
        "canonical_corr": _correlation(pair, lags),
        "concerns": found.concerns,
        "is_conditional": bool(notes),
    }


def _footnotes(rows: list[dict[str, Any]]) -> dict[str, list[str]]:
    """Word each pair's note for a paper, without the figures in which the pairs differ."""
    papers = defaultdict(set)
    for concern in (one for row in rows for one in row.get("concerns", ())):
        papers[concern.cause].add(concern.paper)

    def worded(one: Concern) -> str:
        general = f"{one.heading}: the p-value is unreliable."
        return one.paper if len(papers[one.cause]) == 1 else general

    return {
        row["note"]: [
            *map(worded, row["concerns"]),
            *([_CONDITIONAL] if row["is_conditional"] else []),
        ]
        if "pvalue" in row
        else ["The pair could not be tested."]
        for row in rows
    }


@naming_our_keywords
def categorical_pairs(
    data: Data,
    column: Name,
    entity: RowLabel = None,
    time: RowLabel = None,
    *,
    adjust: str | None = "holm",
    freq: Freq = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """
    Run `categorical_test` on every pair of units of a panel.

    Neither unit of a pair is the response, so AIC chooses the lags for each and the larger number
    is used. The iterated method takes the smaller of its two statistics.

    Parameters
    ----------
    data : DataFrame
        A long table.
    column : str
        The categorical column.
    entity, time : str, optional
        As in `PanelRegression.from_formula`.
    adjust : str or None
        The correction for multiple tests, by its name in statsmodels' ``multipletests``.
    freq : int or str, optional
        The time step, as in `PanelRegression`.
    rng, n_jobs, progress
        As in `PanelResiduals.cd_test`.
    **options
        Passed to `categorical_test`, such as ``method`` and ``lags``. Unless ``pvalue`` is given,
        a pair with two categories and an expected count under five gets the conditional p-value.
        With more categories such a pair is not tested.

    Returns
    -------
    pandas.DataFrame
        One row a pair: ``first``, ``second``, ``statistic``, ``df``, ``pvalue``,
        ``pvalue_adjusted``, ``nobs``, ``lags``, ``note`` and ``canonical_corr``. That is the first
        canonical correlation given the lags, with its sign if there are two categories. A pair
        that cannot be tested is NaN, with a warning and the reason in its note, and does not
        count in the correction. Its ``to_latex()`` is that of `NotedFrame`.
    """
    check_choice("adjust", adjust, _ADJUSTMENTS)
    test = _SymmetricTest(**options)
    may_condition = test.pvalue is None and test.method != "iterated"
    panel, codes, categories = read_categories(data, column, entity, time, freq)
    layout = panel.layout
    check_pairs_fit("categorical_pairs()", layout.n_units, 500, "a subset of the units")
    table = layout.wide(codes, -1)
    # Taken in the order of their data, the units get the same draws whatever their names.
    pairs = list(combinations(np.lexsort(table.T), 2))

    def run(task: tuple[int, tuple[np.random.SeedSequence, int]]) -> list[dict[str, Any]]:
        start, (seed, size) = task
        generator, rows = np.random.default_rng(seed), []
        for i, j in pairs[start : start + size]:
            try:
                with quiet():
                    pair = pair_from_codes(
                        (table[i], categories), (table[j], categories), layout.clock, panel.step, []
                    )
                    rows.append(_row(test, pair, may_condition, generator))
            except PanelDataError as error:
                rows.append({"note": str(error)})
        return rows

    tasks = list(
        zip(
            range(0, len(pairs), _PAIRS_PER_TASK),
            batch_seeds(rng, len(pairs), _PAIRS_PER_TASK),
            strict=True,
        )
    )
    rows = [
        row
        for part in Workers(n_jobs, progress).map(run, tasks, "Pairs", "processes")
        for row in part
    ]
    first, second = np.sort(pairs, axis=1).T
    rows = [rows[place] for place in np.lexsort((second, first))]
    names = ["statistic", "df", "pvalue", "pvalue_adjusted", "nobs", "lags", "note"]
    result = NotedFrame(rows, columns=[*names, "canonical_corr"]).astype(
        dict.fromkeys(("df", "nobs", "lags"), "Int64")
    )
    for place, side in enumerate(np.triu_indices(layout.n_units, 1)):
        result.insert(place, ("first", "second")[place], panel.entities[side])
    tested = result["pvalue"].notna()
    if not tested.any():
        raise PanelDataError(
            f"No pair of units could be tested. For the first: {result['note'][0]}"
        )
    pvalues = result.loc[tested, "pvalue"].to_numpy()
    with np.errstate(divide="ignore"):  # statsmodels takes the log of 1 - p
        adjusted = pvalues if adjust is None else multipletests(pvalues, method=adjust)[1]
    result.loc[tested, "pvalue_adjusted"] = adjusted
    for marked, what in (
        (~tested, "could not be tested"),
        (np.array([bool(row.get("concerns")) for row in rows]), "may have a wrong p-value"),
    ):
        if marked.any():
            warn(
                f"{count(int(marked.sum()), 'pair')} {what}; see the note column. "
                f"The first: {result['note'][marked].iloc[0]}"
            )
    notes = []
    number = sum(row.get("is_conditional", False) for row in rows)
    if number:
        notes.append(
            f"The p-values of {count(number, 'pair')} are conditional, since an expected count is "
            f"under {FEWEST_EXPECTED}."
        )
    result.attrs = {
        "notes": (*(hint(note) for note in notes), *panel.notes),
        "title": f"Pairwise tests of independence in {column}",
        "key": (
            f"The adjustment for multiple tests is that of {_ADJUSTMENTS[adjust]}."
            if adjust
            else ""
        ),
        "footnotes": _footnotes(rows),
    }
    return result
