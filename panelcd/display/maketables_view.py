"""Estimates as maketables reads them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

# By maketables' keys, and ours where it has none.
R_SQUARED = {
    "r2": "R-squared",
    "r2_within": "R-squared (within)",
    "r2_net": "R-squared (net of averages)",
    "r2_periods": "Mean period R-squared",
}


@dataclass(frozen=True, eq=False)
class MaketablesView:
    """
    The result of ``to_maketables()``, for ``maketables.ETable``.

    It has no ``params``, since maketables reads whatever has them as a fit of statsmodels.
    """

    _table: pd.DataFrame
    _response: str
    _effects: tuple[str, ...]
    _facts: Mapping[str, Any]

    @classmethod
    def of(
        cls, found: Any, response: Any, effects: Sequence[Any], facts: Mapping[str, Any]
    ) -> MaketablesView:
        """Describe estimates that have a covariance."""
        bounds = found.conf_int(0.05)
        columns = {"b": found.params, "se": found.bse, "t": found.tvalues, "p": found.pvalues}
        table = pd.DataFrame({**columns, "ci95l": bounds[0], "ci95u": bounds[1]})
        return cls(table.rename_axis("Coefficient"), str(response), tuple(map(str, effects)), facts)

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        return self._table.copy()

    def __maketables_stat__(self, key: str) -> Any:
        return self._facts.get(key)

    @property
    def __maketables_depvar__(self) -> str:
        return self._response

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return "+".join(self._effects) or None

    @property
    def __maketables_vcov_info__(self) -> dict[str, Any]:
        return {"vcov_type": self._facts["se_type"], "clustervar": None}

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return list(self._facts)

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return {key: R_SQUARED[key] for key in ("r2_net", "r2_periods")}
