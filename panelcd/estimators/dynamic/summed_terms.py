"""Which coefficients make up each long-run effect, and what the user should know of that."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from panelcd._typing import Array
from panelcd.data.sample import Sample
from panelcd.data.tables import is_name
from panelcd.data.terms import Term
from panelcd.display.wording import listing, show
from panelcd.errors import PanelDataError
from panelcd.estimators.dynamic.feedback import other_past

_EXAMPLE = '{"y": ["y_lag1"]}'


@dataclass(frozen=True, eq=False)
class SummedTerms:
    """
    The effects as `sums` b / (`level` - `own`'b), for the slopes b.

    Attributes
    ----------
    names : list of str
    sums, own : ndarray
    level : float
    by_variable : dict
        The names of the terms in each sum, and then in the response's if it has lags.
    notes : tuple of str
    """

    names: list[str]
    sums: Array
    own: Array
    level: float
    by_variable: dict[Any, list[Any]]
    notes: tuple[str, ...]


def _lasting_name(term: Term, terms: list[Term]) -> str:
    """Name the variable whose level a term follows in the long run."""
    if term.is_plain:
        return str(terms[term.variable].unlagged)
    # The change of a variable whose level is in the model vanishes, and takes its product along.
    levels = [one.written.reads for one in terms if one.is_plain and not one.written.changes]
    written = term.written
    if written.is_product and not (
        "diff(" in written.unlagged and any(r & written.reads for r in levels)
    ):
        return written.unlagged
    raise PanelDataError(
        f"{show(term.name)} is neither a level, a lag nor a change of one variable, so long_run() "
        "cannot tell what becomes of it. Write it as lags or changes of a column."
    )


def _declared(lags: Any, sample: Sample) -> dict[Any, list[Any]]:
    """Check the user's lags against the model."""
    if lags is None:
        return {}
    if not isinstance(lags, Mapping):
        raise PanelDataError(
            f"lags must map each variable to its ready-made lags, as in {_EXAMPLE}."
        )
    found = {key: [given] if is_name(given) else list(given) for key, given in lags.items()}
    named, known = [name for names in found.values() for name in names], sample.design.slope_names
    for name in named:
        if not is_name(name) or name not in known:
            raise PanelDataError(
                f"lags must name regressors, and {show(name) if is_name(name) else 'a vector'} is "
                f"none. The model has {listing(known)}."
            )
        if named.count(name) > 1 or name in found:
            raise PanelDataError(f"lags names {show(name)} twice. Give each lag one variable.")
    table, spelt = sample.panel.table, {term.written.variable for term in sample.terms}
    for key in found:
        if table is not None and key not in (*spelt, *known, sample.response_name, *table.columns):
            raise PanelDataError(f"{show(key)} in lags is neither a term nor a column of the data.")
    return found


def _on_reading(sample: Sample, terms: list[Term], lags: dict[Any, list[Any]]) -> list[str]:
    """Name the undeclared columns that equal lags, and refuse those that only look like them."""
    told = {name for names in lags.values() for name in names}
    ready_made = [
        j
        for j, t in enumerate(terms)
        if j and t.name not in told and not (t.written.lag or t.written.changes)
    ]
    notes = []
    read = [
        terms[j].name
        for j in ready_made
        if terms[j].lag or (terms[j].changes and terms[j].variable != j)
    ]
    if read:
        notes.append(
            f"By their values, these columns were read as lags or changes: {listing(read)}."
        )
    for j, source in sample.dynamics.look_alikes(terms).items():
        if j in ready_made and lags.get(terms[j].name) != []:
            name, variable = show(terms[j].name), show(terms[source].name)
            raise PanelDataError(
                f"{name} looks like a lag of {variable}, but does not equal one. If it is one, on "
                f"the same scale, pass lags={{{variable}: [{name}]}}. If it is a variable of its "
                f"own, pass lags={{{name}: []}}."
            )
    return notes


def _weights(sample: Sample, terms: list[Term]) -> tuple[list[str], Array, Array, float]:
    """Write the effects as A b / (c - d'b): return their names, A, d and c."""
    response, *regressors = terms
    series = [sample.response, *sample.design.columns]
    past = other_past(sample.panel.layout, terms, series)
    if past is not None:
        raise PanelDataError(
            f"{show(past)} holds the response's values, but is not simply a lag or a change of it, "
            "so there is no single long run. Leave it out, or fit each group on its own. If it "
            f"is a lag that was only centred, declare it, as in lags={_EXAMPLE}."
        )
    own = np.array([term.variable == response.variable for term in regressors], dtype=bool)
    lasting = [
        None if mine else _lasting_name(t, terms) for t, mine in zip(regressors, own, strict=True)
    ]
    names = [name for name in dict.fromkeys(lasting) if name is not None]
    if len(names) == len(lasting):
        raise PanelDataError(
            "The model has no lags that are known as such, so its long-run effects would be its "
            f"params. Add one with lag(), or declare ready-made ones, as in lags={_EXAMPLE}."
        )
    if not names:
        raise PanelDataError("The model has no variable besides the response's lags. Add one.")
    is_level = np.array([not term.changes for term in regressors], dtype=float)
    sums = np.array([[one == name for one in lasting] for name in names]) * is_level
    return names, sums, own * is_level, float(not response.changes)


def summed_terms(sample: Sample, lags: Any) -> SummedTerms:
    """Read the model, with the lags that the user declared."""
    lags = _declared(lags, sample)
    declared = {key: names for key, names in lags.items() if names}
    terms = sample.dynamics.terms(declared) if declared else sample.terms
    notes = _on_reading(sample, terms, lags)
    names, sums, own, level = _weights(sample, terms)
    if not own.any():
        notes.append(
            "No lag of the response's level was found, so each long-run effect is only the sum of "
            f"its slopes. Declare a ready-made one as in lags={_EXAMPLE}, and write an "
            "error-correction term as the lags of its variables."
        )
    summed = {
        name: [term.name for term, weight in zip(terms[1:], row, strict=True) if weight]
        for name, row in (
            *zip(names, sums, strict=True),
            *([(terms[0].name, own)] if own.any() else []),
        )
    }
    return SummedTerms(names, sums, own, level, summed, tuple(notes))
