"""One model under several estimators."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from panelcd._typing import Seed, Terms
from panelcd.arguments import check_integer
from panelcd.errors import PanelDataError, quiet
from panelcd.estimators.catalogue import find_estimator
from panelcd.tables.base import attempt
from panelcd.tables.column import Column, of_fit
from panelcd.tables.regression import RegressionTable

if TYPE_CHECKING:
    from panelcd.results import PanelRegressionResults

Refit = Callable[[str, dict[str, Any]], "PanelRegressionResults"]

USUAL = ("within", "twoways", "heterogeneous", "cce", "ccep", "interactive")


def _calls(
    estimators: str | Sequence[str] | None, n_factors: int | Sequence[int] | None
) -> Iterator[tuple[str, str, dict[str, int]]]:
    """Yield each column's name, its estimator and its options."""
    given = [estimators] if isinstance(estimators, str) else estimators
    chosen = [find_estimator(name) for name in (USUAL if given is None else given)]
    counts = [n_factors] if isinstance(n_factors, int | numbers.Number | str) else n_factors
    if not chosen or (counts is not None and not len(counts)):
        raise PanelDataError("estimators and n_factors cannot be empty. Name one, or leave it out.")
    if counts is not None and not any(estimator.factors for estimator in chosen):
        raise PanelDataError('n_factors applies only if "interactive" is among the estimators.')
    for estimator in chosen:
        if estimator.factors and counts is not None:
            for number in (check_integer("n_factors", one, 0) for one in counts):
                yield f"{estimator.name} ({number})", estimator.name, {"n_factors": number}
        else:
            yield estimator.name, estimator.name, {}


def compare_estimators(
    refit: Refit,
    estimators: str | Sequence[str] | None,
    n_factors: int | Sequence[int] | None,
    terms: Terms,
    long_run: bool,
    reps: int,
    rng: Seed,
) -> RegressionTable:
    """Fit each column, and leave out with its reason any that is refused."""

    def column(estimator: str, options: dict[str, int]) -> Column:
        with quiet():  # the table says what the warnings would
            return of_fit(refit(estimator, options), long_run, reps, rng)

    columns, left_out = {}, {}
    calls = list(_calls(estimators, n_factors))
    for name, estimator, options in calls:
        found, reason = attempt(partial(column, estimator, options), PanelDataError)
        if found is None:
            left_out[name] = reason
        else:
            columns[name] = found
    if not columns:  # raise the first one's error in full
        column(*calls[0][1:])
    return RegressionTable.of(columns, terms, True, left_out)
