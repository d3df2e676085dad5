"""Tests of linear restrictions: statsmodels' result, with exports for a paper."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults

from panelcd._typing import Array, Path
from panelcd.display import cells
from panelcd.display.frames import NotedFrame
from panelcd.display.summary import Exported, PanelSummary
from panelcd.display.tables import by_columns


def written(names: Sequence[str], weights: Array, value: float) -> str:
    """Write one restriction, in which a paper's labels can find the names."""
    parts: list[str] = []
    for name, weight in zip(names, weights, strict=True):
        if weight:
            sign = (" + ", " $-$ ")[int(weight < 0)] if parts else ("$-$" if weight < 0 else "")
            size = f"{abs(weight):g} " if abs(weight) != 1 else ""
            parts += [cells.Cell.of(sign.replace("$", ""), sign, sign.replace("$", "")), size, name]
    return cells.phrase(*parts, " = ", cells.Cell.of(f"{value:g}", f"${value:g}$", f"{value:g}"))


class RestrictionResults(ContrastResults):
    """The result of `t_test`, `f_test` or `wald_test`: statsmodels' own, which also exports."""

    def __init__(self, restrictions: list[str], errors: str, **fields: Any) -> None:
        super().__init__(**fields)
        self._restrictions, self._errors = restrictions, errors

    def to_frame(self) -> pd.DataFrame:
        """
        Export the test: one row a restriction, or one for a joint test.

        Returns
        -------
        pandas.DataFrame
            ``statistic``, ``distribution``, the degrees of freedom and ``pvalue``. A t test also
            has ``coef`` and ``std_err``.
        """
        rows, found = list(map(str, self._restrictions)), vars(self)
        if self.effect is not None:
            own = {"coef": self.effect, "std_err": self.sd, "statistic": self.statistic}
            sizes = {"df": found.get("df_denom", np.inf)}
        else:
            rows, own = [", ".join(rows)], {"statistic": self.statistic}
            sizes = {"df": len(self._restrictions), "df_denom": self.df_denom}
            sizes = sizes if self.distribution == "F" else {"df": sizes["df"]}
        columns = {**own, "distribution": self.distribution, **sizes, "pvalue": self.pvalue}
        return NotedFrame({k: np.resize(v, len(rows)) for k, v in columns.items()}, rows)

    def to_latex(self, **options: Any) -> str:
        """
        Export the test as LaTeX for a paper.

        Parameters
        ----------
        **options
            Those of `TestResult.to_latex`.

        Returns
        -------
        str
        """
        return _Paper(self).to_latex(**options)

    def to_docx(self, path: Path, **options: Any) -> None:
        """
        Write the test as a Word file.

        Parameters
        ----------
        path, **options
            Those of `TestResult.to_docx`.
        """
        _Paper(self).to_docx(path, **options)


class _Paper(Exported):
    def __init__(self, result: RestrictionResults) -> None:
        self._result = result

    def summary(self) -> PanelSummary:
        table, rows = self._result.to_frame(), self._result._restrictions
        columns: dict[str, Any] = {"restriction": rows}
        if "coef" in table:
            columns["estimate"] = map(cells.number, table["coef"])
            columns["std err"] = map(cells.std_error, table["std_err"])
        kind = str(self._result.distribution)
        name = {"norm": "z", "chi2": "chi-squared"}.get(kind, kind)
        figures = {name: [cells.fixed(one, 2) for one in table["statistic"]]}
        figures |= {k.replace("_", " "): cells.degrees(table[k]) for k in table.filter(like="df")}
        figures["p-value"] = list(map(cells.short_probability, table["pvalue"]))
        blanks = [""] * (len(rows) - len(table))  # a joint test's figures stand in its last row
        columns |= {heading: [*blanks, *entries] for heading, entries in figures.items()}
        title = "Tests of restrictions" if "coef" in table else "Joint test of restrictions"
        errors = cells.footnote(f"The standard errors are {self._result._errors}.")
        return PanelSummary([by_columns(columns, title), errors])
