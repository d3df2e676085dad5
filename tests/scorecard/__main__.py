"""Measure the size and power of every test and of diagnose(): python -m tests.scorecard."""

import argparse
import warnings
from pathlib import Path

import pandas as pd

import panelcd
from tests.scorecard.designs import NEIGHBOURS, NULLS, POWER_CASES, SIZES, run_cell
from tests.scorecard.exponent import exponent_table

TARGET = (0.035, 0.065)
MAX_POWER_LOSS = 0.05
CD = 'cd_test("pesaran")'
POWER_TESTS = {
    "recommended": "recommended",
    CD: "CD",
    NEIGHBOURS: "CD(1)",
    'cd_test("weighted")': "weighted",
    'cd_test("weighted_plus")': "weighted_plus",
    "bootstrap_lm()": "bootstrap LM",
}


def percentages(results):
    """Write each rate, in brackets if the test was flagged in most draws."""
    text = (100 * results["rejected"]).map("{:.1f}".format)
    size = "(" + results["N"].astype(str) + ", " + results["T"].astype(str) + ")"
    return results.assign(rate=text.where(results["trusted"] >= 0.5, "[" + text + "]"), size=size)


def by(cells, rows, columns):
    return cells.pivot_table("rate", rows, columns, "first", sort=False).reset_index()


def write_reports(results, folder):
    def write(table, name):
        table.to_csv(folder / f"scorecard{name}.csv", index=False)

    write(results.round(4), "")
    # A test that ran in only a few draws, on a false alarm, has no rate worth showing.
    cells = percentages(results[results["draws"] >= results["draws"].max() / 2])
    null, power = cells[cells["dependence"] == "none"], cells[cells["dependence"] != "none"]
    recommended = by(null[null["test"] == "recommended"], "design", "size")
    chosen = null.groupby(["design", "test"])["chosen"].mean().unstack().idxmax(axis=1)
    write(recommended.assign(usually=recommended["design"].map("``" + chosen + "``")), "_size")
    for (n, t), part in null.groupby(["N", "T"]):
        table = by(part.assign(test="``" + part["test"] + "``"), "test", "design")
        table = table.sort_values(
            "test", key=lambda names: names == "``recommended``", kind="stable"
        )
        write(table, f"_{n}_{t}")
    power = power[power["test"].isin(POWER_TESTS)].replace({"test": POWER_TESTS})
    table = by(power, ["design", "dependence", "size"], "test")
    write(table[["design", "dependence", "size", *POWER_TESTS.values()]], "_power")


def missed_targets(results):
    rates = results.set_index(["test", "dependence", "design", "N", "T"])["rejected"].sort_index()
    sizes = rates["recommended", "none"]
    classical = ("common factor", "independent normal")
    loss = rates[(CD, *classical)] - rates[("recommended", *classical)]
    return pd.concat([sizes[~sizes.between(*TARGET)], loss[loss > MAX_POWER_LOSS]])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=2000)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--output", type=Path, default=Path(__file__).parents[2] / "docs/results")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", panelcd.PanelWarning)
    rows = []
    for name, dependence in [*((name, "none") for name in NULLS), *POWER_CASES]:
        for size in SIZES:
            rows += run_cell(name, dependence, size, arguments.draws, arguments.jobs)
            rate = next(row["rejected"] for row in reversed(rows) if row["test"] == "recommended")
            print(f"{name}, dependence {dependence}, {size}: recommended {rate:.1%}", flush=True)
    results = pd.DataFrame(rows)
    arguments.output.mkdir(parents=True, exist_ok=True)
    write_reports(results, arguments.output)
    exponents = exponent_table(arguments.draws, arguments.jobs)
    exponents.to_csv(arguments.output / "exponent.csv", index=False)
    missed = missed_targets(results)
    print(f"Missed targets:\n{missed.to_string()}" if len(missed) else "Every target is met.")
    raise SystemExit(1 if len(missed) else 0)


if __name__ == "__main__":
    main()
