"""Which variable each column is a level, lag or change of, by its code or else by its values."""

from __future__ import annotations

import ast
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from panelcd._typing import Array
from panelcd.data.incidental import incidental
from panelcd.data.layout import Layout

_LAGS_COMPARED, _FEWEST_ROWS = 13, 8
# Changes over a period, and over a year of quarters or months. Zero is the level.
_SPANS = (0, 1, 4, 12)
# Files hold rounded values. They may be off by this share of a column's change between periods.
_ROUNDED = 0.02
# One very large unit can meet that by chance, so the median row must be within this share too.
_TYPICALLY_ROUNDED = 0.25


@dataclass(frozen=True)
class Written:
    """
    A term as the formula has it.

    Attributes
    ----------
    variable : str or None
        What it is a lag or change of. None if it mixes periods in some other way.
    unlagged : str
        Its code with every lag() taken out.
    lag : int
    changes : tuple of int
        The span of each diff().
    reads : frozenset of str
        The names in it.
    is_product : bool
    """

    variable: str | None
    unlagged: str
    lag: int = 0
    changes: tuple[int, ...] = ()
    reads: frozenset[str] = frozenset()
    is_product: bool = False


def _helper(node: ast.AST) -> str | None:
    name = getattr(node.func, "id", None) if isinstance(node, ast.Call) and node.args else None
    return name if name in ("lag", "diff") else None


def _steps(call: ast.Call) -> int:
    """Read a helper's k. One that is not written out raises a ValueError."""
    given = [*call.args[1:], *(keyword.value for keyword in call.keywords)]
    return int(ast.literal_eval(given[0])) if given else 1


def _names(node: ast.AST, lag: int = 0) -> set[tuple[str, int]]:
    """List the variables that some code reads, each with its lag."""
    if isinstance(node, ast.Name):
        return set() if node.id == "np" else {(node.id, lag)}
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Call):
        if _helper(node):
            found = _names(node.args[0], lag + _steps(node))
            return found if _helper(node) == "lag" else found | _names(node.args[0], lag)
        if getattr(node.func, "id", None) == "Q" and node.args:
            return {(str(getattr(node.args[0], "value", "")), lag)}
        children = children[isinstance(node.func, ast.Name) :]
    return set().union(*(_names(child, lag) for child in children))


class _WithoutLags(ast.NodeTransformer):
    def visit_Call(self, node: ast.Call) -> ast.AST:
        return self.visit(node.args[0]) if _helper(node) == "lag" else self.generic_visit(node)


def _unlagged(node: ast.AST) -> str:
    copy = ast.parse(ast.unparse(node), mode="eval")
    return ast.unparse(_WithoutLags().visit(copy)).replace(" @ ", ":")


def _read(node: ast.AST) -> Written:
    if isinstance(node, ast.Call) and _helper(node):
        inner, steps = _read(node.args[0]), _steps(node)
        if _helper(node) == "lag":
            return replace(inner, lag=inner.lag + steps)
        return replace(inner, unlagged=_unlagged(node), changes=(*inner.changes, steps))
    lags, text = {lag for _, lag in _names(node)} or {0}, _unlagged(node)
    if len(lags) == 1:
        return Written(text, text, lags.pop())
    if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "I":
        return _read(node.args[0])
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Sub):
        left, right = _read(node.left), _read(node.right)
        if replace(right, lag=left.lag) == left and (span := right.lag - left.lag) > 0:
            unlagged = f"diff({left.unlagged}, {span})".replace(", 1)", ")")
            return replace(left, unlagged=unlagged, changes=(*left.changes, span))
    product = isinstance(node, ast.BinOp) and isinstance(node.op, ast.MatMult)
    return Written(None, text, is_product=product)


def read_term(name: str) -> Written:
    """Read the name of one column of a formula's design."""
    try:
        node = ast.parse(name.replace(":", " @ "), mode="eval").body
        found = replace(_read(node), reads=frozenset(name for name, _ in _names(node)))
    except (SyntaxError, ValueError):  # a category's level, or a lag that is computed
        mixes = "lag(" in name or "diff(" in name
        return Written(None if mixes else name, name)
    as_written = not any(map(_helper, ast.walk(node)))
    return replace(found, unlagged=name) if as_written else found


@dataclass(frozen=True)
class Term:
    """
    One column, as lags and changes of a variable.

    Attributes
    ----------
    name : object
    variable : int
        The position of the term that stands for the variable, and gives it its name.
    lag : int
    changes : tuple of int
        The span of each difference taken. One that all of a variable's terms have is part of it.
    written : Written
    is_plain : bool
        False if it mixes periods in some other way, and so counts as a variable of its own.
    """

    name: Any
    variable: int
    lag: int
    changes: tuple[int, ...]
    written: Written
    is_plain: bool

    @property
    def steps(self) -> Array:
        """Its weights on the variable's values, from `lag` back."""
        factors = [np.r_[1.0, np.zeros(span - 1), -1.0] for span in self.changes]
        return reduce(np.convolve, factors, np.ones(1))

    @property
    def longest_lag(self) -> int:
        """How far back it reaches."""
        return self.lag + sum(self.changes)

    @property
    def unlagged(self) -> Any:
        """Its name without the lags that the formula wrote."""
        return self.name if self.written.variable is None else self.written.unlagged


def _changed(history: Array, span: int, lag: int) -> Array:
    """Take a lagged level or change from values that are lags by rows."""
    return history[..., lag, :] - history[..., lag + span, :] if span else history[..., lag, :]


def _misfits(targets: Array, candidates: Array) -> Array:
    """Find the mean squared gap of each pair, over the rows that both have."""
    left, right = ~np.isnan(targets) * 1.0, ~np.isnan(candidates) * 1.0
    x, y, n = np.nan_to_num(targets), np.nan_to_num(candidates), left @ right.T
    gaps = (x**2 @ right.T - 2 * x @ y.T + left @ y.T**2) / np.maximum(n, 1)
    return np.where(n >= _FEWEST_ROWS, gaps, np.inf)


def _limits(now: Array, moves: Array) -> Array:
    """Find how far each series may lie from what it equals."""
    known = ~np.isnan(moves)
    size, spread = (np.sum(np.where(known, v, 0) ** 2, axis=-1) for v in (now, moves))
    return np.where(
        spread > 1e-12 * size, _ROUNDED**2 * spread / known.sum(axis=-1).clip(1), -np.inf
    )


def _holds_everywhere(layout: Layout, pair: Array, undone: int, span: int, lag: int) -> bool:
    """Confirm on all rows what a sample of them showed."""

    def earlier(values: Array, k: int) -> Array:
        rows = layout.earlier_rows(k)
        return np.where(rows >= 0, values[rows], np.nan)

    now = pair[0] - earlier(pair[0], 1) if undone else pair[0]
    gaps = now - earlier(pair[1], lag) + (earlier(pair[1], lag + span) if span else 0.0)
    # Only the rows compared set the limit, or a large unit or a break elsewhere would loosen it.
    now = np.where(np.isnan(gaps), np.nan, now)
    moves = now - earlier(now, 1)
    if np.nanmean(gaps**2) > _limits(now, moves):
        return False
    moving = np.abs(moves) > 0
    if np.median(np.abs(gaps[moving] / moves[moving])) > _TYPICALLY_ROUNDED:
        return False
    return not _is_coincidence(layout, pair, lag + span + undone, bool(undone or span))


def _is_coincidence(layout: Layout, pair: Array, reach: int, is_change: bool) -> bool:
    """Tell whether dummies follow each other only as any two dates or seasons do."""
    if any(len(pd.unique(values)) > 2 for values in pair):
        return False
    before = layout.earlier_rows(1)
    switches = [(before >= 0) & (values != values[before]) for values in pair]
    if min(len(np.unique(layout.period[rows])) for rows in switches) <= 2 and reach > 1:
        return True
    is_on = pair[0] != 0
    is_shared = np.all(layout.period_sum(1.0 * is_on) % layout.period_counts == 0)
    is_level_of_category = is_shared or layout.sum(1.0 * is_on).max() <= 1
    return bool(is_level_of_category and not is_change and not pair[1][is_on].any())


def _equalities(layout: Layout, series: Array) -> Iterator[tuple[int, int, int, int, int]]:
    """Yield (j, undone, source, span, lag): j, or its change, is a source's lagged change."""
    earlier = layout.sampled_history(_LAGS_COMPARED)
    if len(earlier) < 3:
        return
    history = np.where(earlier >= 0, series[:, earlier], np.nan)
    for undone, spans in ((0, _SPANS), (1, (0,))):
        forms = [(m, k) for m in spans for k in range(m == 0, len(earlier) - m)]
        candidates = np.concatenate([_changed(history, span, lag) for span, lag in forms])
        now, before = (_changed(history, undone, lag) for lag in (0, 1))
        close = _misfits(now, candidates) <= _limits(now, now - before)[:, None]
        for j, place in np.argwhere(close).tolist():
            form, source = divmod(place, len(series))
            if source != j:
                yield j, undone, source, *forms[form]


def read_terms(
    layout: Layout, names: Sequence[Any], series: Sequence[Array], is_formula: bool
) -> list[Term]:
    """Group series by their variable."""
    written = [read_term(name) if is_formula else Written(name, name) for name in names]
    keys = [
        (j,) if one.variable is None or not is_formula else one.variable
        for j, one in enumerate(written)
    ]
    groups = [keys.index(key) for key in keys]
    lags = [one.lag * (one.variable is not None) for one in written]
    changes = [Counter(() if one.variable is None else one.changes) for one in written]
    compared = np.flatnonzero(~incidental(layout, series)).tolist()
    values = np.array([series[j] for j in compared])
    for first, undone, second, span, lag in _equalities(layout, values) if len(values) > 1 else ():
        j, source = compared[first], compared[second]
        if groups[j] == groups[source] or not _holds_everywhere(
            layout, values[[first, second]], undone, span, lag
        ):
            continue
        shift, extra = lags[source] + lag - lags[j], changes[source].copy()
        extra.update({span: 1} if span else {1: -undone})
        extra.subtract(changes[j])
        for member in [m for m, group in enumerate(groups) if group == groups[j]]:
            groups[member], lags[member] = groups[source], lags[member] + shift
            changes[member].update(extra)

    terms = []
    for j, group in enumerate(groups):
        members = [m for m, other in enumerate(groups) if other == group]
        spans = sorted({span for m in members for span in changes[m]})
        shared = {span: min(changes[m][span] for m in members) for span in spans}
        own = tuple(span for span in spans for _ in range(changes[j][span] - shared[span]))
        start = {m: lags[m] - written[m].lag * (written[m].variable is not None) for m in members}
        head = min(members, key=lambda m: (changes[m].total(), start[m], lags[m]))
        plain = written[j].variable is not None or len(members) > 1
        terms.append(Term(names[j], head, lags[j] - min(start.values()), own, written[j], plain))
    return terms
