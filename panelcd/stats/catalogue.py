"""Every test on residuals. Each is described in its own file, and found here by its call."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from panelcd.arguments import check_choice, check_rng
from panelcd.errors import PanelDataError
from panelcd.stats import (
    bootstrap,
    cd,
    defactored,
    dependence,
    lm,
    neighbors,
    pairs,
    rank,
    simulated_spacings,
    slopes,
    spacings,
    unit_root,
    weighted_cd,
)
from panelcd.stats.method import Method

METHODS: tuple[Method, ...] = (
    dependence.dependence_test,
    *(cd.pesaran, cd.serial, cd.self_normalized, cd.exact_variance),
    *(weighted_cd.signflip, weighted_cd.weighted, weighted_cd.weighted_plus),
    defactored.defactored,
    *(lm.breusch_pagan, lm.scaled, lm.bfk, lm.adjusted, lm.heteroskedastic),
    *(bootstrap.wild, bootstrap.shuffle, bootstrap.heteroskedastic),
    *(spacings.spacings, simulated_spacings.simulated_spacings),
    *(rank.frees, rank.friedman),
    pairs.correlated_pairs,
    neighbors.neighbors,
    unit_root.cips,
    slopes.slopes,
)


def _family(family: str) -> dict[str | None, Method]:
    return {one.name: one for one in METHODS if one.family == family}


def find(family: str, name: Any = None) -> Method:
    """Look a test up, or say what it is called here."""
    members = _family(family)
    if not (isinstance(name, str | None) and name in members):
        known = {
            other: str(one.call) for one in METHODS for other in (*one.elsewhere, one.name or "")
        }
        check_choice("method", name, members, known)
    return members[name]


def own_options(method: Method, given: Mapping[str, Any]) -> dict[str, Any]:
    """Keep the options that were given, and refuse any that another method alone takes."""
    options = {name: value for name, value in given.items() if value is not None}
    if "rng" not in method.options:  # a test that draws nothing repeats itself, as a seed asks
        check_rng(options.pop("rng", None))
    for name in options.keys() - set(method.options):
        takers = (repr(one.name) for one in _family(method.family).values() if name in one.options)
        raise PanelDataError(
            f"{name} applies to method {' or '.join(takers)}, not to {method.name!r}."
        )
    return options
