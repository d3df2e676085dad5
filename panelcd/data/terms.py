"""A column as lags and changes of a variable, and what its code in a formula says of that."""

from __future__ import annotations

import ast
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from panelcd._typing import Array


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
        span = right.lag - left.lag
        if replace(right, lag=left.lag) == left and span > 0:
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
