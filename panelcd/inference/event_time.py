"""Place an event study's terms in time, and find its reference period."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from panelcd.display.wording import listing, show, suggestion
from panelcd.errors import PanelDataError


def _step_left_out(times: list[float]) -> float:
    """Find the reference period where the times show it: in their one gap, or before zero."""
    steps = np.diff(times)
    step = steps.min() if len(steps) else 1.0
    gaps = np.flatnonzero(~np.isclose(steps, step))
    if len(gaps) == 1 and np.isclose(steps[gaps[0]], 2 * step):
        return float(times[gaps[0]] + step)
    if not len(gaps) and (times[0] == 0 or times[0] == step):
        return float(times[0] - step)
    raise PanelDataError(
        f"The times {listing([f'{time:g}' for time in times])} do not show which period is the "
        "reference. Give it under the key None, as in at={None: -1, ...}."
    )


def in_event_time(table: pd.DataFrame, at: Any) -> tuple[pd.DataFrame, float]:
    """Index the rows that `at` names by their times, in order. Also give the reference period."""
    try:
        times = {name: float(time) for name, time in at.items()}
    except (AttributeError, TypeError, ValueError):
        times = {}
    terms = [name for name in times if name is not None]
    if not terms or not np.isfinite(list(times.values())).all():
        raise PanelDataError('at must map terms to times, as in {"lead2": -2, "lag0": 0}.')
    for name in terms:
        if name not in table.index:
            raise PanelDataError(
                f"at names {show(name)}, which is no term here.{suggestion(name, table.index)} "
                "A reference period has no term: give its time under the key None."
            )
    if len(set(times.values())) < len(times):
        raise PanelDataError("at gives one time twice. Draw each series of terms by itself.")
    placed = table.loc[terms].set_axis([times[name] for name in terms]).sort_index()
    return placed, times[None] if None in times else _step_left_out(list(placed.index))
