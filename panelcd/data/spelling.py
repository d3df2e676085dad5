"""Labels that are one but for surrounding spaces or Unicode form, and those that only look so."""

from __future__ import annotations

import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from panelcd._typing import Array
from panelcd.display.wording import show
from panelcd.errors import PanelDataError

# Asterisks, daggers, the section sign and raised digits, with any space before them.
_MARKS = "*\u2020\u2021\u00a7\u00b9\u00b2\u00b3\u2074\u2075 "


def _tidy(label: Any) -> Any:
    """Drop surrounding spaces and invisible characters, and take one Unicode form."""
    if not isinstance(label, str):
        return label
    if not label.isascii():
        label = unicodedata.normalize("NFKC", label)
        label = "".join(one for one in label if unicodedata.category(one) != "Cf")
    return label.strip()


def _tidied(labels: pd.Index) -> pd.Index:
    return pd.Index([_tidy(label) for label in labels.tolist()], tupleize_cols=False)


def merged(codes: Array, labels: pd.Index) -> tuple[Array, pd.Index]:
    """Give one code to the spellings of a label. One that has a single spelling keeps it."""
    if labels.dtype.kind not in "OU":
        return codes, labels
    tidied = _tidied(labels)
    if tidied.is_unique:
        return codes, labels
    new, _ = pd.factorize(tidied)
    kept = tidied.where(tidied.duplicated(keep=False), labels)[~tidied.duplicated()]
    return np.append(new, -1)[codes], kept


def with_one_spelling(values: pd.Series) -> pd.Series:
    """Give each label of a column one spelling."""
    if values.dtype.kind not in "OU":
        return values
    is_categorical = isinstance(values.dtype, pd.CategoricalDtype)
    codes, labels = (
        (values.cat.codes, values.cat.categories) if is_categorical else values.factorize()
    )
    codes, kept = merged(np.asarray(codes), labels)
    if len(kept) == len(labels):
        return values
    found = pd.Series(pd.Categorical.from_codes(codes, kept), values.index, name=values.name)
    return found if is_categorical else found.astype(object)


def find_labels(known: pd.Index, labels: pd.Index | pd.Series) -> Array:
    """Find labels among the known ones, in any spelling that `merged` joins; -1 if absent."""
    positions = known.get_indexer(labels)
    is_absent = positions < 0
    if is_absent.any() and known.dtype.kind in "OU":
        positions[is_absent] = _tidied(known).get_indexer(_tidied(pd.Index(labels)[is_absent]))
    return positions


def _look(label: Any) -> str:
    """Also ignore type, case, inner spaces and a footnote's mark."""
    text = str(label)
    return "".join(_tidy(text.rstrip(_MARKS) or text).split()).casefold()


def refuse_look_alikes(entities: pd.Index, unit: Array, period: Array) -> None:
    """Refuse labels that look alike and never share a period, as a unit that was respelt."""
    if entities.dtype.kind not in "OU":
        return
    look, distinct = pd.factorize(pd.Index([_look(label) for label in entities.tolist()]))
    if len(distinct) == len(entities):
        return
    has_twin = np.bincount(look)[look] > 1
    rows = (unit >= 0) & (period >= 0) & has_twin[unit]
    cells = pd.DataFrame({"unit": unit[rows], "look": look[unit[rows]], "period": period[rows]})
    cells = cells.drop_duplicates()
    meets_twin = cells.duplicated(["look", "period"], keep=False).groupby(cells["unit"]).any()
    if meets_twin.all():
        return
    alike = entities[look == look[meets_twin.idxmin()]]
    # ascii() shows a difference that cannot be seen.
    shown = [ascii(label) if isinstance(label, str) else show(label) for label in alike[:10]]
    raise PanelDataError(
        f"The labels {', '.join(shown)} in {show(entities.name)} differ only in case, spacing, "
        "type or a footnote's mark, and never share a period. If they are one unit, give them one "
        "spelling with .replace(). If they are not, give them names that differ more."
    )
