"""How a test is described: once, beside its formula."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from panelcd.checks import model, size
from panelcd.checks.concerns import Call, Cause, Concern, Remedy, distinct
from panelcd.checks.pair_selection import Check, PairSelection
from panelcd.correlation.pairs import Pairs
from panelcd.correlation.walk import SHORT_OVERLAP
from panelcd.display.wording import advised, count
from panelcd.errors import PanelDataError
from panelcd.stats import costs
from panelcd.stats.result import TestResult
from panelcd.stats.robust import SEED, Substitute

# The level at which the library itself speaks of a rejection.
LEVEL = 0.05
# Papers claim nothing from a larger p-value.
LOOSEST_LEVEL = 0.1
# Two-sided sign flips cannot reach 5% with fewer units, nor relabelling a line of them.
FEWEST_UNITS_TO_REACH_5_PERCENT = 7
# Advice asks the test that it names whether it holds, so the two cannot disagree.
_BY_CALL: dict[Call, Method] = {}
# The options that belong to the question, and so pass from a test to its substitute.
_PART_OF_THE_QUESTION = ("alternative", "q", "trim", "center")


@dataclass(frozen=True, eq=False)
class Method:
    """
    One test. Calling it with a `PairSelection` and its options gives the result.

    Attributes
    ----------
    formula : callable
        Takes the method, a pair selection and the options.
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
        Rough seconds for a pair selection and a number of draws.
    elsewhere : tuple of str
        Its names in other tools.
    refusal : callable or None
        Marks a test that is right or gives no number: a check that fails refuses the panel. It
        writes the sentence that names a call which works.
    remedies : tuple of Remedy
        The published tests of the same question, which are advised before our own.
    applies : callable or None
        Tells whether it can run on a selection, if it is ever advised and cannot always.
    after_factors : bool
        Whether it allows for principal components that were removed.
    """

    formula: Callable[..., Any]
    family: str
    name: str | None
    title: str
    reference: str = ""
    keyword: str | None = None
    options: tuple[str, ...] = ()
    checks: tuple[Check, ...] = ()
    cost: Callable[[PairSelection, int], float] = costs.nothing
    elsewhere: tuple[str, ...] = ()
    refusal: Callable[[PairSelection], str] | None = None
    remedies: tuple[Remedy, ...] = ()
    applies: Callable[[PairSelection], bool] | None = None
    after_factors: bool = False

    def __call__(self, selection: PairSelection, **options: Any) -> Any:
        """Run the test."""
        self.require_assumptions(selection)
        result = self.formula(self, selection, **options)
        if self.refusal is not None or result._search is not None:
            return result
        lacks_draws = any(concern.cause is Cause.FEW_DRAWS for concern in result.concerns)
        return result._with_substitutes(partial(self._substitutes, selection, options, lacks_draws))

    @property
    def call(self) -> Call:
        """What a user types to run it."""
        if self.keyword:
            return Call(self.family, (), ((self.keyword, self.name),))
        return Call(self.family, () if self.name is None else (self.name,))

    def require_all_pairs(self, selection: PairSelection) -> None:
        """Refuse a selection other than a subset of units."""
        if not selection.pairs.chosen.is_complete:
            raise PanelDataError(
                f"{self.call} needs all pairs among its units, so it cannot honour order, weights "
                f"or between.{self.instead(selection)}"
            )

    def require_balanced(self, selection: PairSelection) -> None:
        """Refuse an unbalanced panel."""
        if not selection.layout.is_balanced:
            raise PanelDataError(f"{self.call} needs a balanced panel.{self.instead(selection)}")

    def _concerns(self, selection: PairSelection) -> Iterator[Concern | None]:
        checks = self.checks if self.after_factors else (model.removed_factors, *self.checks)
        return (check(selection) for check in checks)

    def refuse_if(self, selection: PairSelection, *concerns: Concern | None) -> None:
        """Refuse the panel for the first of these reasons that is not None."""
        assert self.refusal is not None
        for concern in filter(None, concerns):
            raise concern.refusing(self.call, self.refusal(selection))

    def require_assumptions(self, selection: PairSelection) -> None:
        """Refuse, before any work, a panel on which a test of ours does not hold."""
        if self.refusal is not None:
            self.refuse_if(selection, *self._concerns(selection))

    def holds(self, selection: PairSelection) -> bool:
        """Tell whether the panel meets the test's assumptions, without running it."""
        if any(self._concerns(selection)):
            return False
        return self.applies is None or self.applies(selection)

    def what_holds(self, selection: PairSelection) -> Remedy | None:
        """Name another test for the same question that holds here, a published one if possible."""
        if selection.local_test is not None:
            enough = selection.layout.n_units >= FEWEST_UNITS_TO_REACH_5_PERCENT
            return selection.local_test if enough and not size.no_freedom(selection) else None
        for remedy in self._same_question():
            if _BY_CALL[remedy.value].holds(selection):
                return None if remedy.value == self.call else remedy
        return None

    def _same_question(self) -> list[Remedy]:
        published = [remedy for remedy in self.remedies if remedy.value != self.call]
        return [*published, Remedy.DEPENDENCE_TEST, Remedy.SIGN_FLIPS]

    def _substitutes(
        self, selection: PairSelection, options: dict[str, Any], lacks_draws: bool
    ) -> Iterator[Substitute[TestResult]]:
        """Offer the tests whose assumptions the panel meets, in the order that advice has."""
        pairs = selection.pairs
        if pairs.min_overlap != 2 and selection.sums.n_pairs == pairs.chosen.size:
            selection = replace(selection, pairs=Pairs(pairs.series, pairs.chosen))  # it cut none
        methods = [_BY_CALL[remedy.value] for remedy in self._same_question()]
        if selection.local_test is not None:
            methods = [_BY_CALL[Call("neighbor_test")], _BY_CALL[Remedy.SIGN_FLIPS.value]]
        if selection.local_test is Remedy.NEIGHBORS_IN_GROUPS:
            # Relabelling would compare the pairs between the groups with those within them.
            methods.reverse()
        if options.get("alternative", "two-sided") != "two-sided":
            methods.sort(key=lambda method: "alternative" not in method.options)
        if lacks_draws and self.holds(selection):
            yield replace(self.as_substitute(selection, options), variant="with more draws")
        for method in methods:
            if method is not self and method.holds(selection):
                yield method.as_substitute(selection, options)

    def _substitute_options(self, asked: dict[str, Any]) -> dict[str, Any]:
        question = {"alternative": "two-sided", **asked}
        options = {k: question[k] for k in _PART_OF_THE_QUESTION if k in question}
        options |= {"reps": self.default_reps, "rng": SEED}
        return {k: v for k, v in options.items() if k in self.options}

    def _key(self, selection: PairSelection, options: dict[str, Any]) -> Hashable:
        pairs = selection.pairs
        return self.call, *sorted(options.items()), pairs.chosen.key, pairs.min_overlap

    def share_as_substitute(self, selection: PairSelection, result: TestResult) -> None:
        """Let a result that has been computed serve where this test stands in for another."""
        selection.residuals.measured[self._key(selection, self._substitute_options({}))] = result

    def as_substitute(
        self, selection: PairSelection, asked: dict[str, Any]
    ) -> Substitute[TestResult]:
        """Prepare to run it for a test that was `asked` with some options."""
        options, call = self._substitute_options(asked), self.call
        if self.family == "neighbor_test" and selection.local_test is not None:
            call = selection.local_test.value
        if "rng" in options:
            call = replace(call, keywords=(*call.keywords, ("rng", SEED)))
        is_known = self._key(selection, options) in selection.residuals.measured
        seconds = 0.0 if is_known else self.cost(selection, self.default_reps)
        return Substitute(str(call), partial(self._run_once, selection, options), seconds)

    @property
    def default_reps(self) -> int:
        """The number of draws that it makes unless it is given one."""
        reps = inspect.signature(self.formula).parameters.get("reps")
        return 0 if reps is None else int(reps.default)

    def _run_once(self, selection: PairSelection, options: dict[str, Any]) -> TestResult:
        """Run it once for all the tests of a fit that share it."""
        key, kept = self._key(selection, options), selection.residuals.measured
        if key not in kept:
            kept[key] = self.formula(self, selection, **options)
        return kept[key]

    def instead(self, selection: PairSelection) -> str:
        """Write that advice as a sentence, to end an error with."""
        remedy = self.what_holds(selection.with_rough_counts())
        return f" Use {remedy}." if remedy else ""

    def _advising(
        self, selection: PairSelection, concerns: tuple[Concern, ...]
    ) -> tuple[Concern, ...]:
        remedy = self.what_holds(selection) if concerns else None
        if remedy is None:
            return concerns
        # More draws mend too few of them, whatever the test.
        return tuple(
            one if one.remedy or one.cause is Cause.FEW_DRAWS else one.advising(remedy)
            for one in concerns
        )

    def describe(
        self,
        selection: PairSelection,
        alternative: str,
        notes: Sequence[str] = (),
        concerns: Sequence[Concern | None] = (),
    ) -> dict[str, Any]:
        """Run the checks, and fill in a result's fields other than its statistic and p-value."""
        chosen = selection.pairs.chosen.text
        found = distinct([*self._concerns(selection), *concerns])
        return {
            "name": f"{self.title} ({chosen})" if chosen else self.title,
            "null": "The errors of different units are uncorrelated.",
            "alternative": alternative,
            "n_entities": selection.n_units,
            "n_periods": selection.layout.n_periods,
            "n_pairs": selection.sums.n_pairs,
            "notes": (*notes, *selection.notes, *_pair_notes(selection)),
            "concerns": self._advising(selection, found),
        }


def sign_flips_instead(selection: PairSelection) -> str:
    """Name the sign-flip test, which needs no model of the errors, in a refusal."""
    if _BY_CALL[Remedy.SIGN_FLIPS.value].holds(selection.with_rough_counts()):
        return f"{Remedy.SIGN_FLIPS} holds here."
    if selection.specification.time_effects or selection.specification.n_removed:
        return (
            f"A fit that keeps the period means allows a test: {Remedy.WITHIN}.{Remedy.SIGN_FLIPS}."
        )
    return f"{Remedy.SIGN_FLIPS} assumes least, and corr() shows the correlations themselves."


def _pair_notes(selection: PairSelection) -> list[str]:
    sums, notes = selection.sums, []
    skipped = selection.pairs.chosen.size - sums.n_pairs
    if skipped:
        notes.append(
            f"Left out {count(skipped, 'pair')} with fewer than {selection.pairs.min_overlap} "
            "common periods, or no variation over them."
        )
    if sums.n_short:
        fact = (
            f"{sums.n_short:,} of the {count(sums.n_pairs, 'pair')} used share at most "
            f"{SHORT_OVERLAP} periods."
        )
        notes.append(advised(fact, f"min_overlap={SHORT_OVERLAP + 1} leaves those out."))
    reason = selection.residuals.panel.step.unordered
    if reason:
        notes.append(advised("The order of time is not known.", f"That is because {reason}."))
    return notes


def described(
    family: str, name: str | None = None, **description: Any
) -> Callable[[Callable[..., Any]], Method]:
    """Turn a formula into a `Method`."""

    def register(formula: Callable[..., Any]) -> Method:
        method = Method(formula, family, name, **description)
        _BY_CALL[method.call] = method
        return method

    return register
