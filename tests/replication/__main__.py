"""Replicate the papers' tables: python -m tests.replication."""

import argparse
import warnings
from pathlib import Path

import pandas as pd

import panelcd
from tests.replication.cells import AS_LABELLED, TWO_SIDED, all_cells
from tests.replication.compare import compare

TARGET = 0.95


def write_reports(results, folder):
    def write(table, name):
        table.to_csv(folder / f"replication{name}.csv", index=False)

    results = results.round({"printed": 4, "ours": 3, "z": 1}).assign(
        within=results["z"].abs() <= 3
    )
    counted = results[results["test"] != AS_LABELLED]
    sizes, power = (counted[counted["kind"] == kind] for kind in ("size", "power"))
    by_table = ["paper", "table"]
    overview = pd.DataFrame(
        {
            "designs": results.groupby(by_table, sort=False)["cell"].nunique(),
            "size cells": sizes.groupby(by_table)["within"].size().astype(str),
            "within 3 s.e.": sizes.groupby(by_table)["within"].sum().astype(str),
            "mean power, printed": power.groupby(by_table)["printed"].mean().round(3),
            "mean power, ours": power.groupby(by_table)["ours"].mean().round(3),
        }
    )
    order = pd.MultiIndex.from_frame(results[by_table].drop_duplicates())
    write(overview.reindex(order).reset_index(), "_overview")
    write(sizes[~sizes["within"]].drop(columns=["kind", "within"]), "_misses")
    write(results.drop(columns="within"), "")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--paper", help="only this paper, such as Ng; writes no files")
    parser.add_argument("--output", type=Path, default=Path(__file__).parents[2] / "docs/results")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", panelcd.PanelWarning)
    rows = []
    for cell in all_cells():
        if arguments.paper in (None, cell.paper):
            found = compare(cell, arguments.draws, arguments.jobs)
            figures = (f"{row['test']} {row['ours']:.3f} ({row['printed']:.3f})" for row in found)
            print(f"{cell.paper} {cell.table}, {cell.label}: {', '.join(figures)}", flush=True)
            rows += found
    results = pd.DataFrame(rows)
    if arguments.paper is None:
        arguments.output.mkdir(parents=True, exist_ok=True)
        write_reports(results, arguments.output)
    sizes = results[results["kind"] == "size"]
    for reading, other in ((AS_LABELLED, TWO_SIDED), (TWO_SIDED, AS_LABELLED)):
        within = sizes.loc[sizes["test"] != other, "z"].abs() <= 3
        share = f"{within.sum()} of {len(within)} size cells ({within.mean():.1%})"
        print(f"With Pesaran's {reading}, {share} are within 3 s.e.")
    raise SystemExit(0 if within.mean() >= TARGET else 1)


if __name__ == "__main__":
    main()
