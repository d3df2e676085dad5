"""What one call of a test works on, and the parts of a result that all tests share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from panelcd.correlation.pairs import Pairs
from panelcd.correlation.sums import SHORT_OVERLAP, PairSums
from panelcd.errors import PanelDataError, count
from panelcd.parallel import SERIAL, Workers
from panelcd.stats.assumptions import Setting, concerns
from panelcd.stats.features import Features

NO_CORRELATION = "The errors of different units are uncorrelated."
SOME_CORRELATION = "Some pairs of units are correlated, with either sign."


@dataclass(frozen=True, eq=False)
class Scope:
    """The pairs that a test uses, the panel's features, and the notes so far."""

    pairs: Pairs
    features: Features
    notes: tuple[str, ...]
    workers: Workers = SERIAL

    @property
    def sums(self) -> PairSums:
        """The count of pairs and the sums of their correlations."""
        return self.pairs.linear(self.workers)

    @property
    def n_units(self) -> int:
        """Number of units in the selection."""
        return len(self.pairs.selection.units)

    def setting(self, sums: PairSums | None = None) -> Setting:
        """Describe the panel to the checks of assumptions."""
        sums = sums or self.sums
        return Setting(self.features, self.n_units, sums.n_pairs, max(sums.mean_overlap, 2.0))

    def require_all_pairs(self, call: str) -> None:
        """Refuse a selection other than a subset of units."""
        if not self.pairs.selection.is_complete:
            raise PanelDataError(
                f"{call} needs all pairs among its units, so it cannot honour order, weights or "
                'between. Use cd_test("signflip"), which can.'
            )

    def require_balanced(self, call: str, instead: str) -> None:
        """Refuse an unbalanced panel."""
        if not self.features.layout.is_balanced:
            raise PanelDataError(f"{call} needs a balanced panel. Use {instead}.")

    def _pair_notes(self, sums: PairSums) -> list[str]:
        notes = []
        if skipped := self.pairs.selection.size - sums.n_pairs:
            notes.append(
                f"Left out {count(skipped, 'pair')} with fewer than {self.pairs.min_overlap} "
                "common periods, or no variation over them."
            )
        if sums.n_short:
            notes.append(
                f"{sums.n_short:,} of the {count(sums.n_pairs, 'pair')} used share at most "
                f"{SHORT_OVERLAP} periods; min_overlap={SHORT_OVERLAP + 1} leaves those out."
            )
        if reason := self.features.data.panel.step.unordered:
            notes.append(f"Serial correlation could not be checked, because {reason}.")
        return notes

    def describe(
        self,
        test: str,
        name: str,
        alternative: str,
        sums: PairSums | None = None,
        notes: Sequence[str] = (),
        doubts: Sequence[str | None] = (),
    ) -> dict[str, Any]:
        """Fill in the fields of a result other than its statistic and distribution."""
        sums = sums or self.sums
        selection = self.pairs.selection.text
        return {
            "name": f"{name} ({selection})" if selection else name,
            "null": NO_CORRELATION,
            "alternative": alternative,
            "n_entities": self.n_units,
            "n_periods": self.features.layout.n_periods,
            "n_pairs": sums.n_pairs,
            "notes": (*notes, *self.notes, *self._pair_notes(sums)),
            "concerns": (*concerns(test, self.setting(sums)), *filter(None, doubts)),
        }
