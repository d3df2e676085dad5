"""The one reader of a model's lags: from its formula, from the user's word, and from its values."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from panelcd._typing import Array, Name
from panelcd.data.incidental import incidental
from panelcd.data.layout import Layout
from panelcd.data.resemblance import equalities, following
from panelcd.data.terms import Term, Written, read_term
from panelcd.display.wording import show
from panelcd.errors import PanelDataError

# All pairs of columns are compared over a year of months, and the response over one of weeks.
_LAGS_OF_ANY, _LAGS_OF_THE_RESPONSE = 13, 52
_LOOKS_BACK = re.compile(r"\b(lag|diff)\(|\.shift\(")
_LEVEL = re.compile(r"\[[^][]*\](?=:|$)")


class _Variables:
    """Each series' variable, with its lag and changes, as more of them are linked."""

    def __init__(self, names: list[Any], is_formula: bool) -> None:
        self.names = names
        self.written = [read_term(name) if is_formula else Written(name, name) for name in names]
        keys = [
            (j,) if one.variable is None or not is_formula else one.variable
            for j, one in enumerate(self.written)
        ]
        self.groups = [keys.index(key) for key in keys]
        self.in_code = [one.lag * (one.variable is not None) for one in self.written]
        self.lags = list(self.in_code)
        self.changes = [Counter(() if w.variable is None else w.changes) for w in self.written]

    def members(self, j: int) -> list[int]:
        return [m for m, group in enumerate(self.groups) if group == self.groups[j]]

    def link(self, j: int, source: int, lag: int, changes: Mapping[int, int]) -> None:
        """Make j a lag of the source with further changes, unless they are linked already."""
        if self.groups[j] == self.groups[source]:
            return
        shift, extra = self.lags[source] + lag - self.lags[j], self.changes[source].copy()
        extra.update(changes)
        extra.subtract(self.changes[j])
        for member in self.members(j):
            self.groups[member], self.lags[member] = self.groups[source], self.lags[member] + shift
            self.changes[member].update(extra)

    def declare(self, variable: Any, columns: list[int]) -> None:
        """Take these for lags of a term, or of the variable that it is written with."""
        others = [j for j in range(len(self.names)) if j not in columns]
        named = [j for j in others if self.names[j] == variable]
        sources = named or [j for j in others if self.written[j].variable == variable]
        sources = sources or [j for j in others if self.written[j].reads == {variable}]
        if len({self.groups[j] for j in sources}) > 1:
            raise PanelDataError(
                f"{show(variable)} in lags is part of several terms. Name the one that is meant."
            )
        source = (sources or columns)[0]
        # A variable's lags are lags of its level, though the formula may have only its change.
        undone = (
            {} if named else {span: -n for span, n in Counter(self.written[source].changes).items()}
        )
        for lag, j in enumerate(columns, 1):
            linked = [
                m for m in self.members(j) if m in others and self.groups[m] != self.groups[source]
            ]
            if sources and linked:
                raise PanelDataError(
                    f"{show(self.names[j])} is a lag or change of {show(self.names[linked[0]])}, "
                    f"by its values, and not of {show(variable)}. Check lags."
                )
            self.link(j, source, lag, undone)
            if not sources:
                self.written[j] = replace(self.written[j], unlagged=variable)

    def term(self, j: int) -> Term:
        members, changes, lags = self.members(j), self.changes, self.lags
        spans = sorted({span for m in members for span in changes[m]})
        shared = {span: min(changes[m][span] for m in members) for span in spans}
        own = tuple(span for span in spans for _ in range(changes[j][span] - shared[span]))
        start = {m: lags[m] - self.in_code[m] for m in members}
        head = min(members, key=lambda m: (changes[m].total(), start[m], lags[m]))
        plain = self.written[j].variable is not None or len(members) > 1
        return Term(self.names[j], head, lags[j] - min(start.values()), own, self.written[j], plain)


@dataclass(frozen=True, eq=False)
class Dynamics:
    """
    A model's variables, which are searched for lags on first use.

    Attributes
    ----------
    layout : Layout
    response : ndarray
    names, columns : sequence
        Those of the regressors.
    declared : str or None
        What holds the response's past, where the kind of model tells.
    response_name : object
    is_formula : bool
        Whether the names are the code of one of our formulas.
    """

    layout: Layout
    response: Array
    names: Sequence[Any]
    columns: Sequence[Array]
    declared: str | None = None
    response_name: Name | None = None
    is_formula: bool = False

    def of_rows(self, rows: Array, layout: Layout) -> Dynamics:
        """Keep the rows in a mask, which leaves `layout`."""
        columns = [column[rows] for column in self.columns]
        return replace(self, layout=layout, response=self.response[rows], columns=columns)

    def terms(self, lags: Mapping[Any, Sequence[Any]] | None = None) -> list[Term]:
        """Group the response and the regressors by variable. `lags` is as in ``long_run``."""
        own, series = self.response_name, [self.response, *self.columns]
        names = [f"{own} (response)" if own in self.names else own, *self.names]
        found = _Variables(names, self.is_formula)
        compared = np.flatnonzero(~incidental(self.layout, series)).tolist()
        values = np.array([series[j] for j in compared])
        for j, undone, source, span, lag in equalities(self.layout, values, _LAGS_OF_ANY):
            found.link(compared[j], compared[source], lag, {span: 1} if span else {1: -undone})
        for variable, columns in (lags or {}).items():
            found.declare(variable, [names.index(name, 1) for name in columns])
        return [found.term(j) for j in range(len(names))]

    def look_alikes(self, terms: Sequence[Term]) -> dict[int, int]:
        """Map the terms that follow another variable's past to that variable's term."""
        series, found = [self.response, *self.columns], dict[int, int]()
        compared = np.flatnonzero(~incidental(self.layout, series)).tolist()
        for source in compared:
            others = [j for j in compared if j and terms[j].variable != terms[source].variable]
            for j in following(
                self.layout, series[source], [series[j] for j in others], _LAGS_OF_ANY
            ):
                found.setdefault(others[j], source)
        return found

    @cached_property
    def _in_code(self) -> str | None:
        """The first regressor whose code takes earlier values of the response's variables."""
        for name in filter(_LOOKS_BACK.search, self.names if self.is_formula else ()):
            if read_term(_LEVEL.sub("", name)).reads & read_term(str(self.response_name)).reads:
                return str(name)
        return self.declared

    @cached_property
    def position(self) -> int | None:
        """The column that holds the response's past, if one does."""
        if self._in_code in self.names and not (
            self.is_formula and re.search(r":|\]$", str(self._in_code))
        ):
            return list(self.names).index(self._in_code)
        return next(
            following(self.layout, self.response, self.columns, _LAGS_OF_THE_RESPONSE), None
        )

    @property
    def name(self) -> str | None:
        """The name of a regressor that holds the response's past."""
        return self._in_code or (None if self.position is None else str(self.names[self.position]))
