"""Every estimator. Each is described in its own file."""

from __future__ import annotations

from typing import Any

from panelcd.arguments import check_choice
from panelcd.estimators.cce import CCE
from panelcd.estimators.ccep import CCEP
from panelcd.estimators.common_slopes import POOLED, TWOWAYS, WITHIN
from panelcd.estimators.fama_macbeth import FAMA_MACBETH
from panelcd.estimators.heterogeneous import HETEROGENEOUS
from panelcd.estimators.interactive import INTERACTIVE
from panelcd.estimators.regression import Estimator

ESTIMATORS: dict[str, Estimator] = {
    one.name: one
    for one in (HETEROGENEOUS, WITHIN, TWOWAYS, POOLED, CCE, CCEP, INTERACTIVE, FAMA_MACBETH)
}
_ELSEWHERE = {
    **{other: repr(name) for name, one in ESTIMATORS.items() for other in one.elsewhere},
    **dict.fromkeys(("re", "random"), "a RandomEffects fit of linearmodels, in from_results()"),
    "pmg": "'heterogeneous' if you mean plm's pmg(). We have no pooled mean group estimator",
    "fd": "'pooled', with diff() around each variable",
}


def find_estimator(name: Any) -> Estimator:
    """Look an estimator up, or say what it is called here."""
    check_choice("estimator", name, ESTIMATORS, _ELSEWHERE)
    return ESTIMATORS[name]
