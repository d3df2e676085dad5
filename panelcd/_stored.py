"""Pickles name their classes' modules, so the modules that have moved keep their old names."""

from __future__ import annotations

import sys
from importlib import import_module
from types import ModuleType

from panelcd.checks.concerns import Cause, Concern, Remedy
from panelcd.display import frames, summary
from panelcd.inference import covariance
from panelcd.stats import spacings

_MOVED = {
    "diagnose": "diagnosis.report",
    "checks.remedies": "checks.concerns",
    "stats.cips": "stats.unit_root",
    "stats.resampled": "stats.result",
    "stats.tables": "tables.summary",
    "unit_roots": "tables.unit_roots",
    "variables": "tables.dependence",
}
_OLD_HEADINGS = {
    Cause.VOLATILITY: "Changing volatility",
    Cause.LITTLE_LEFT: "Too little is left to test",
}


class _OldConcern:
    """Formats 2 and 3 stored a concern without its heading, so it gets the one that it had."""

    def __new__(cls, cause: Cause, detail: str, remedy: Remedy | None = None) -> Concern:  # type: ignore[misc]
        return Concern(cause, detail, remedy, _OLD_HEADINGS.get(cause))


def register_old_modules() -> None:
    """Let pickle find them."""
    for old, new in _MOVED.items():
        sys.modules[f"panelcd.{old}"] = import_module(f"panelcd.{new}")
    vars(spacings)["_Ordered"] = spacings.OrderedPairs
    vars(covariance)["Doubt"] = covariance.TermConcern
    vars(summary)["NotedFrame"] = frames.NotedFrame
    concern = sys.modules["panelcd.checks.concern"] = ModuleType("panelcd.checks.concern")
    vars(concern).update(Cause=Cause, Concern=_OldConcern)
