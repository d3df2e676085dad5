"""Refuse formulas written as in pandas, R or Stata, which patsy would run as something else."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from patsy.infix_parser import ParseNode

from panelcd.display.wording import show
from panelcd.errors import PanelDataError

_LAG, _DIFF = "lag(x), which stays within a unit", "diff(x), which stays within a unit"
_BY_UNIT = "a column made with df.groupby(entity) on rows sorted by time"
# Methods and numpy functions that run down the rows, and what to write instead.
_DOWN_THE_ROWS = {
    **dict.fromkeys(("shift", "roll"), _LAG),
    **dict.fromkeys(("diff", "ediff1d", "gradient"), _DIFF),
    "pct_change": "I(diff(x) / lag(x))",
    **dict.fromkeys(("rolling", "expanding", "ewm", "ffill", "bfill", "interpolate"), _BY_UNIT),
    **dict.fromkeys(("cumsum", "cumprod", "cummax", "cummin", "nancumsum"), _BY_UNIT),
}
_STATA_PREFIXES = {"l": "lag({}{})", "d": "diff({}{})", "f": "lag({}, -1)", "i": "C({})", "c": "{}"}
R_FUNCTIONS = {
    "factor": "C(...)",
    "ln": "np.log(...)",
    "lead": "lag(..., -1)",
    "l": "lag(...)",
    "d": "diff(...)",
    "i": "C(...)",
    "poly": "x + I(x ** 2)",
}
_QUOTED = r"""'[^']*'|"[^"]*"|`[^`]*`"""


def refuse_in_text(text: str) -> None:
    """Refuse Stata's #, which starts a comment."""
    bare = re.sub(_QUOTED, "''", text)
    if "#" in bare:
        raise PanelDataError(
            f"The formula {show(text)} has '#', which would hide the rest of it. Write a:b for "
            "Stata's a#b, and a * b for a##b."
        )


def _lone_factor(node: ParseNode) -> str | None:
    return str(node.token.extra) if node.type == "PYTHON_EXPR" else None


def refuse_powers(node: ParseNode) -> None:
    """Refuse x ** 2, x * x and x:x, which in a formula are just x."""
    name = _lone_factor(node.args[0]) if len(node.args) == 2 else None
    if name and node.type == "**":
        power = node.args[1].token.extra
        raise PanelDataError(
            f"In a formula, {name} ** {power} is just {name}. Write I({name} ** {power})."
        )
    if name and node.type in ("*", ":") and name == _lone_factor(node.args[1]):
        raise PanelDataError(
            f"In a formula, {name}{node.type}{name} is just {name}. Write I({name} ** 2)."
        )
    for operand in node.args:
        refuse_powers(operand)


def _steps(tree: ast.AST) -> Iterable[tuple[ast.Attribute, bool]]:
    """Yield each call that runs down the rows, and whether it does so within groups."""
    for node in ast.walk(tree):
        function = getattr(node, "func", None)
        if isinstance(function, ast.Attribute) and function.attr in _DOWN_THE_ROWS:
            within = (part for part in ast.walk(function.value) if isinstance(part, ast.Attribute))
            yield function, any(part.attr == "groupby" for part in within)


def steps_within_groups(tree: ast.AST, code: str) -> bool:
    """Refuse a step from row to row across units; tell whether there is one within groups."""
    steps = list(_steps(tree))
    for function, grouped in steps:
        if not grouped:
            raise PanelDataError(
                f"In {show(code)}, {function.attr}() runs down the table from one unit into the "
                f"next. Use {_DOWN_THE_ROWS[function.attr]}."
            )
    return bool(steps)


def _operands(node: ast.AST) -> list[ast.expr]:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitOr | ast.BitXor | ast.BitAnd):
        return [node.left, node.right]
    return (
        [node.operand] if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Invert) else []
    )


def _is_logical(value: Any, numbers_count: bool) -> bool:
    values = np.asarray(value)
    if values.dtype.kind == "b":
        return True
    return (
        numbers_count
        and values.ndim > 0
        and values.dtype.kind in "iu"
        and bool(np.isin(values, (0, 1)).all())
    )


def refuse_bit_operators(tree: ast.Expression, code: str, evaluate: Callable[[str], Any]) -> None:
    """Refuse |, ^, & and ~ on anything but truth values."""
    for node in ast.walk(tree):
        operator = getattr(node, "op", None)
        # On zeros and ones, & and a bracketed | do what they seem to.
        numbers_count = isinstance(operator, ast.BitAnd) or (
            isinstance(operator, ast.BitOr) and node is not tree.body
        )
        if all(_is_logical(evaluate(ast.unparse(side)), numbers_count) for side in _operands(node)):
            continue
        if isinstance(node, ast.BinOp) and isinstance(operator, ast.BitXor):
            meaning = (
                "^ is Python's exclusive or. For a power, write "
                f"I({ast.unparse(node.left)} ** {ast.unparse(node.right)})"
            )
        elif isinstance(operator, ast.BitOr):
            meaning = (
                "| is Python's bitwise or, and does not add fixed effects. Leave that part out, "
                'and fit with estimator="within" or estimator="twoways", or add C(column)'
            )
        else:
            meaning = (
                "& and ~ work on the bits of numbers. Compare first, as in I((x > 0) & (z == 0))"
            )
        raise PanelDataError(f"In {show(code)}, {meaning}.")


def dotted_name_hint(code: str, columns: Iterable[Any]) -> str | None:
    """Explain a name with a dot that is a column, or one of Stata's operators on one."""
    names = {str(name) for name in columns}
    for dotted in re.findall(r"[^\W\d]\w*(?:\.\w+)+", re.sub(_QUOTED, "", code)):
        prefix, _, rest = dotted.partition(".")
        if dotted in names:
            return (
                f"The column {show(dotted)} has a dot. Write it in backticks, or as Q({dotted!r})."
            )
        stata = re.fullmatch(r"([ldfic])(\d*)", prefix.lower())
        if stata and rest in names and prefix not in names:
            ours = _STATA_PREFIXES[stata[1]].format(rest, f", {stata[2]}" if stata[2] else "")
            if stata[2] and stata[1] != "l":  # D2 is a second difference, and F2 a second lead
                ours = f"lag({rest}, -{stata[2]})" if stata[1] == "f" else f"diff(diff({rest}))"
            return f"{dotted} is Stata's notation. Write {ours}."
        if dotted == "as.factor":
            return "as.factor() is R's. Write C(...)."
    return None
