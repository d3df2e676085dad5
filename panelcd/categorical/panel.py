"""The categorical test for every pair of units in a panel."""

from __future__ import annotations

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.multitest import multipletests

from panelcd._typing import Seed
from panelcd.arguments import check_choice, naming_our_keywords
from panelcd.categorical.dependence import CanonicalTest
from panelcd.categorical.inputs import encode, pair_from_codes
from panelcd.config import check_pairs_fit
from panelcd.data import tables
from panelcd.data.labels import label_columns, read_labels
from panelcd.data.panel import complete_rows, read_panel
from panelcd.display.wording import count, show
from panelcd.errors import PanelDataError, quiet, warn
from panelcd.parallel import Workers, batch_seeds

_ADJUSTMENTS = (
    None,
    "holm",
    "bonferroni",
    "sidak",
    "holm-sidak",
    "simes-hochberg",
    "hommel",
    "fdr_bh",
    "fdr_by",
)
_PAIRS_PER_TASK = 50


@naming_our_keywords
def categorical_pairs(
    data: Any,
    column: Any,
    entity: Any = None,
    time: Any = None,
    *,
    adjust: str | None = "holm",
    freq: Any = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """
    Run `categorical_test` on every pair of units of a panel.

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
        Passed to `categorical_test`, such as ``method`` and ``lags``.

    Returns
    -------
    pandas.DataFrame
        One row a pair: ``first``, ``second``, ``statistic``, ``df``, ``pvalue``,
        ``pvalue_adjusted``, ``nobs``, ``lags`` and ``note``. A pair that cannot be tested is
        NaN, with a warning and the reason in its note, and does not count in the correction.
    """
    check_choice("adjust", adjust, _ADJUSTMENTS)
    test = CanonicalTest(**options)
    frame = tables.as_frame(data)
    codes, categories = encode(tables.column(frame, column), show(column))
    labels = read_labels(*label_columns(frame, entity, time), freq)
    panel = complete_rows(
        read_panel(labels, frame, freq), labels, {column: codes < 0}, codes < 0, "drop"
    )
    layout = panel.layout
    if layout.n_units < 2:
        raise PanelDataError("categorical_pairs needs at least two usable units. Check entity.")
    check_pairs_fit("categorical_pairs()", layout.n_units, 500, "a subset of the units")
    table = layout.wide(panel.arrange(codes), -1)
    pairs = list(combinations(range(layout.n_units), 2))

    def run(task: tuple[int, tuple[np.random.SeedSequence, int]]) -> list[dict[str, Any]]:
        start, (seed, size) = task
        generator, rows = np.random.default_rng(seed), []
        for i, j in pairs[start : start + size]:
            try:
                with quiet():
                    pair = pair_from_codes(
                        (table[i], categories), (table[j], categories), layout.clock, panel.step, []
                    )
                    found = test(pair, generator)
            except PanelDataError as error:
                rows.append({"note": str(error)})
            else:
                rows.append({**found.to_dict(), "note": " ".join(found.concerns)})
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
    names = ["statistic", "df", "pvalue", "pvalue_adjusted", "nobs", "lags", "note"]
    result = pd.DataFrame(rows, columns=names).astype(
        dict.fromkeys(("df", "nobs", "lags"), "Int64")
    )
    for place, (name, side) in enumerate(
        zip(("first", "second"), np.transpose(pairs), strict=True)
    ):
        result.insert(place, name, panel.entities[side])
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
        (tested & (result["note"] != ""), "may have a wrong p-value"),
    ):
        if marked.any():
            warn(
                f"{count(int(marked.sum()), 'pair')} {what}; see the note column. "
                f"The first: {result['note'][marked].iloc[0]}"
            )
    result.attrs["notes"] = panel.notes
    return result
