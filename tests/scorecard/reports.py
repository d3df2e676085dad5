"""The scorecard's tables, from its cells' figures. Rates are percentages."""

import pandas as pd

from tests.scorecard import intervals, pilot, robust, verdicts
from tests.scorecard.designs import random_design

OURS = "dependence_test()"
# Another test holds in a design if its rate under the null there is at most this.
HOLDS_UP_TO = 8.5


def _by_test(cell, what="mean"):
    """Arrange a cell's figures as tests by figures."""
    series = pd.Series({tuple(name.split("|")): value for name, value in cell[what].items()})
    return series.unstack() * (100 if what == "mean" else 1)


def _sizes(cells):
    ours = pd.DataFrame([_by_test(cell).loc[OURS] for cell in cells.values()])
    return ours[["both", "trusted"]].set_axis(["size", "verdicts"], axis=1).reset_index(drop=True)


def _overview(sizes):
    return pd.Series(
        {
            "designs": len(sizes),
            "median size": sizes["size"].median(),
            "highest": sizes["size"].max(),
            "above 7.5": (sizes["size"].round(6) > 7.5).sum(),
            "above 10": (sizes["size"].round(6) > 10).sum(),
            "verdicts": sizes["verdicts"].mean(),
            "fewest verdicts": sizes["verdicts"].min(),
        }
    ).map("{:.3g}".format)


def _other_tests(cells):
    """Pool the null designs: how often each test rejects, and how often when it is trusted."""
    draws = [_by_test(cell, "n")["both"] for cell in cells.values()]
    rates = [_by_test(cell) for cell in cells.values()]
    # Each design counts alike, and a test counts in the share of its draws that ran it.
    ran = [(n / n.drop(OURS).max()).clip(upper=1) for n in draws]
    totals = pd.concat(
        [rate.mul(share, axis=0).assign(ran=share) for rate, share in zip(rates, ran, strict=True)]
    )
    totals = totals.groupby(level=0).sum()
    table = pd.DataFrame(
        {
            "rejects": totals["rejected"] / totals["ran"],
            "is trusted": totals["trusted"] / totals["ran"],
            "rejects when trusted": 100
            * totals["both"]
            / totals["trusted"].where(totals["trusted"] >= 100),
        }
    )
    table = table.sort_values("is trusted", ascending=False).round(1)
    return table.rename("``{}``".format).rename_axis("test").reset_index()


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
        "scorecard_other_tests": _other_tests(cells),
    }


def _power(cells):
    rows = []
    for (*design, kind), cell in cells.items():
        if kind == "none":
            continue
        null, found = _by_test(cells[(*design, "none")]), _by_test(cell)
        ran = _by_test(cell, "n")["rejected"]
        holds = null.index[null["rejected"] <= HOLDS_UP_TO].intersection(
            ran.index[ran >= ran[OURS] / 2]
        )
        rivals = found["rejected"][holds].drop(OURS, errors="ignore")
        best, ours = rivals.max() if len(rivals) else 0.0, found.loc[OURS, "both"]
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
