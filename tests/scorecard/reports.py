"""The scorecard's tables, from its cells' figures. Rates are percentages."""

import pandas as pd

from tests.scorecard import intervals, pilot, robust, verdicts
from tests.scorecard.designs import random_design

OURS = "dependence_test()"
# Another test holds in a design if its rate under the null there is at most this.
HOLDS_UP_TO = 8.5


# A design's size counts in the overview if the test gave so many numbers there.
FEWEST_NUMBERS = 50


def _sizes(cells):
    table = 100 * pd.DataFrame([cell["mean"] for cell in cells.values()])
    return table.assign(numbers=[int(cell["n"]["size"]) for cell in cells.values()])


def _overview(table):
    sizes = table["size"][table["numbers"] >= FEWEST_NUMBERS]
    figures = {
        "designs": len(table),
        "median size": sizes.median(),
        "highest": sizes.max(),
        "refused": table["refused"].mean(),
    }
    return pd.Series(figures).map("{:.3g}".format).replace("nan", "")


def _nulls(cells):
    designs = [random_design(seed) for (seed,) in cells]
    described = pd.DataFrame(
        [{"N": d.n, "T": d.t, "fit": d.fit, "features": d.features} for d in designs]
    )
    table = described.join(_sizes(cells).round(1))
    kinds = table["features"].str.extract(r"response=(\w+)")[0].fillna("smooth")
    groups = {"all": table, **dict(list(table.groupby(kinds)))}
    overview = pd.DataFrame({name: _overview(part) for name, part in groups.items()}).T
    return {
        "scorecard_nulls": table,
        "scorecard_size": overview.rename_axis("response").reset_index(),
    }


def _power(cells):
    rows = []
    for (*design, kind), cell in cells.items():
        if kind == "none":
            continue
        null, found = (100 * pd.Series(one["mean"]) for one in (cells[(*design, "none")], cell))
        ran = pd.Series(cell["n"])
        holds = (null <= HOLDS_UP_TO) & (ran >= ran[OURS] / 2)
        rivals = found[holds].drop(OURS, errors="ignore")
        best, ours = rivals.max() if len(rivals) else 0.0, found[OURS]
        rows.append(
            {
                **dict(zip(("fit", "errors", "N", "T"), design, strict=True)),
                "dependence": kind,
                "power": ours,
                "best other": best,
                "which": rivals.idxmax() if len(rivals) else "",
            }
        )
    return {"scorecard_power_cells": pd.DataFrame(rows).round(1)}


def tables(study, cells):
    """Name each table that a study gives."""
    if study == "nulls":
        return _nulls(cells)
    if study == "power":
        return _power(cells)
    if study in ("intervals", "placebos"):
        return intervals.tables(study, cells)
    if study in robust.STUDIES:
        return robust.tables(study, cells)
    if study == "verdicts":
        return verdicts.tables(cells)
    if study == "safeguards":
        rows = [{"safeguard": name, "on": on, **cell["mean"]} for (name, on), cell in cells.items()]
        table = pd.DataFrame(rows)
        table[["rejects", "without it"]] *= 100
        return {"scorecard_safeguards": table.round(2)}
    if study == "pilot":
        return {"scorecard_pilot": pd.DataFrame(pilot.table(cells)).round(1)}
    if study == "real":
        names = pd.DataFrame({"panel": [name for (name,) in cells]})
        return {"scorecard_real": names.join(_sizes(cells).round(1))}
    keys = pd.DataFrame(list(cells), columns=["design", "errors", "N", "T"])
    figures = pd.DataFrame([cell["mean"] for cell in cells.values()])
    if study == "interval_uses":  # only some cells have a rival and a power
        figures = figures.reindex(
            columns=["spectral", "clustered", "clustered, power", "spectral, power"]
        )
    rates = [name for name in figures if not name.startswith(("bias", "width"))]
    figures[rates] = (100 * figures[rates]).round(1)
    return {f"scorecard_{study}": keys.join(figures.round(3))}
