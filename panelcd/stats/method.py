"""How a test is described: once, beside its formula."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from panelcd.checks import advice
from panelcd.checks.concern import Cause, Concern, distinct
from panelcd.checks.remedies import Call
from panelcd.checks.scope import Check, Scope
from panelcd.checks.subject import Subject
from panelcd.correlation.sums import SHORT_OVERLAP
from panelcd.display.wording import advised, count
from panelcd.errors import PanelDataError
from panelcd.stats import costs

# The level at which the library itself speaks of a rejection.
LEVEL = 0.05


@dataclass(frozen=True, eq=False)
class Method:
    """
    One test. Calling it with a `Scope` and its options gives the result.

    Attributes
    ----------
    formula : callable
        Takes the method, a scope and the options.
    family : str
        The method of `PanelResiduals` that runs it.
    name : str or None
        The value that picks it there, as the first argument or as `keyword`.
    title, reference : str
        Its name in a paper, and its source. A test without a source is our own.
    options : tuple of str
    checks : tuple of callable
        The assumptions that it makes.
    cost : callable
        Rough seconds for a scope and a number of draws.
    shared : tuple of callable
        The same for work that is done once for all the tests that list it.
    elsewhere : tuple of str
        Its names in other tools.
    after : Call or None
        A step that comes before it.
    reported : bool
        Whether `diagnose` has a row for it.
    needed : callable or None
        Tells whether `diagnose` has reason to run it, if it does not always.
    advises : bool
        Whether its concerns name a test of dependence to use instead.
    """

    formula: Callable[..., Any]
    family: str
    name: str | None
    title: str
    reference: str = ""
    keyword: str | None = None
    options: tuple[str, ...] = ()
    checks: tuple[Check, ...] = ()
    cost: Callable[[Scope, int], float] = costs.nothing
    shared: tuple[Callable[[Scope], float], ...] = (costs.linear,)
    elsewhere: tuple[str, ...] = ()
    after: Call | None = None
    reported: bool = True
    needed: Callable[[Subject], bool] | None = None
    advises: bool = True

    def __call__(self, scope: Scope, **options: Any) -> Any:
        """Run the test."""
        return self.formula(self, scope, **options)

    @property
    def call(self) -> Call:
        """What a user types to run it."""
        if self.keyword:
            return Call(self.family, (), ((self.keyword, self.name),), self.after)
        return Call(self.family, () if self.name is None else (self.name,), (), self.after)

    def require_all_pairs(self, scope: Scope) -> None:
        """Refuse a selection other than a subset of units."""
        if not scope.pairs.selection.is_complete:
            raise PanelDataError(
                f"{self.call} needs all pairs among its units, so it cannot honour order, weights "
                f"or between.{advice.instead(scope)}"
            )

    def require_balanced(self, scope: Scope) -> None:
        """Refuse an unbalanced panel."""
        if not scope.layout.is_balanced:
            raise PanelDataError(f"{self.call} needs a balanced panel.{advice.instead(scope)}")

    def _advising(self, scope: Scope, concerns: tuple[Concern, ...]) -> tuple[Concern, ...]:
        remedy = advice.what_holds(scope) if concerns and self.advises else None
        if remedy is None or remedy.value == self.call:
            return concerns
        # More draws mend too few of them, whatever the test.
        return tuple(
            one if one.remedy or one.cause is Cause.FEW_DRAWS else one.advising(remedy)
            for one in concerns
        )

    def describe(
        self,
        scope: Scope,
        alternative: str,
        notes: Sequence[str] = (),
        concerns: Sequence[Concern | None] = (),
    ) -> dict[str, Any]:
        """Run the checks, and fill in a result's fields other than its statistic and p-value."""
        selection = scope.pairs.selection.text
        found = distinct([*(check(scope) for check in self.checks), *concerns])
        return {
            "name": f"{self.title} ({selection})" if selection else self.title,
            "null": "The errors of different units are uncorrelated.",
            "alternative": alternative,
            "n_entities": scope.n_units,
            "n_periods": scope.layout.n_periods,
            "n_pairs": scope.sums.n_pairs,
            "notes": (*notes, *scope.notes, *_pair_notes(scope)),
            "concerns": self._advising(scope, found),
        }


def _pair_notes(scope: Scope) -> list[str]:
    sums, notes = scope.sums, []
    if skipped := scope.pairs.selection.size - sums.n_pairs:
        notes.append(
            f"Left out {count(skipped, 'pair')} with fewer than {scope.pairs.min_overlap} "
            "common periods, or no variation over them."
        )
    if sums.n_short:
        fact = (
            f"{sums.n_short:,} of the {count(sums.n_pairs, 'pair')} used share at most "
            f"{SHORT_OVERLAP} periods."
        )
        notes.append(advised(fact, f"min_overlap={SHORT_OVERLAP + 1} leaves those out."))
    if reason := scope.subject.data.panel.step.unordered:
        notes.append(advised("The order of time is not known.", f"That is because {reason}."))
    return notes


def described(
    family: str, name: str | None = None, **description: Any
) -> Callable[[Callable[..., Any]], Method]:
    """Turn a formula into a `Method`."""
    return lambda formula: Method(formula, family, name, **description)
