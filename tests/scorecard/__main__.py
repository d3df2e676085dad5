"""Measure size, power and coverage for the manual: python -m tests.scorecard."""

import argparse
from pathlib import Path

from joblib import Parallel, delayed

from tests.scorecard import reports
from tests.scorecard.cells import DRAWS, cells, run_cell
from tests.scorecard.exponent import exponent_table

ROOT = Path(__file__).parents[2]


def main(arguments=None):
    studies = [*DRAWS, "exponent"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=studies, default=studies)
    parser.add_argument("--draws", type=int, help="for every cell, in place of its own number")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--output", type=Path, default=ROOT / "docs/results")
    parser.add_argument(
        "--progress",
        type=Path,
        default=ROOT / "build/scorecard",
        help="where finished cells are kept; empty it after a change to the library",
    )
    options = parser.parse_args(arguments)
    for folder in (options.output, options.progress):
        folder.mkdir(parents=True, exist_ok=True)
    for study in options.only:
        if study == "exponent":
            tables = {"exponent": exponent_table(options.draws or 300, options.jobs)}
        else:
            keys, draws = list(cells(study)), options.draws or DRAWS[study]
            work = (delayed(run_cell)(study, key, draws, options.progress) for key in keys)
            found = Parallel(options.jobs, batch_size=1)(work)
            tables = reports.tables(study, dict(zip(keys, found, strict=True)))
        for name, table in tables.items():
            table.to_csv(options.output / f"{name}.csv", index=False)
            print(f"{name}\n{table.to_string(index=False)}\n", flush=True)


if __name__ == "__main__":
    main()
