"""Run one cell of the scorecard, and keep its figures so that a long run can be resumed."""

import json
import warnings
import zlib
from functools import partial

import numpy as np
import pandas as pd

import panelcd
from tests.scorecard import (
    interactive,
    intervals,
    papers,
    pilot,
    robust,
    safeguards,
    structure,
    verdicts,
    workflow,
)
from tests.scorecard.designs import DEPENDENCE, NULL_SEEDS, POWER_DESIGNS, random_design
from tests.scorecard.real_nulls import REAL_NULLS
from tests.scorecard.workflow import REPS

STUDIES = (
    workflow.STUDIES
    | intervals.STUDIES
    | safeguards.STUDIES
    | pilot.STUDIES
    | verdicts.STUDIES
    | papers.STUDIES
    | structure.STUDIES
    | interactive.STUDIES
    | robust.STUDIES
)
DRAWS = {
    "nulls": 500,
    "real": 500,
    "power": 200,
    "crises": 400,
    "neighbours": 1000,
    "slopes": 400,
    "unit_roots": 400,
    "dynamic": 500,
    "standard_errors": 600,
    "intervals": 400,
    "placebos": 400,
    "interval_uses": 500,
    "verdicts": 100,
    "safeguards": 60,
    "pilot": 200,
    **papers.DRAWS,
    **structure.DRAWS,
    **interactive.DRAWS,
    **robust.DRAWS,
}
# The other tests take longer than the recommended one, so fewer null draws run them all.
DIAGNOSED = 40


def every_test(residuals, rng):
    table = residuals.diagnose(rng, reps=REPS).table.dropna()
    rejected = table["pvalue"] <= 0.05
    figures = {
        "rejected": rejected,
        "trusted": table["trusted"],
        "both": rejected & table["trusted"],
    }
    return {f"{call}|{name}": value for name, row in figures.items() for call, value in row.items()}


def null_draw(design, number, rng):
    residuals = design(rng)
    if number < DIAGNOSED:
        return every_test(residuals, rng)
    result = residuals.dependence_test(REPS, rng=rng)
    rejected, trusted = result.pvalue <= 0.05, not result.concerns
    figures = {"rejected": rejected, "trusted": trusted, "both": rejected and trusted}
    return {f"dependence_test()|{name}": value for name, value in figures.items()}


def power_draw(design, number, rng):
    return every_test(design(rng), rng)


def study_draw(draw, number, rng):
    return draw(rng)


def cells(study):
    """Map each cell's key to a function of the draw's number and a generator."""
    if study == "nulls":
        return {(seed,): partial(null_draw, random_design(seed)) for seed in NULL_SEEDS}
    if study == "real":
        return {(name,): partial(null_draw, design) for name, design in REAL_NULLS.items()}
    if study == "power":
        return {
            (*key, kind): partial(power_draw, design.plus(options))
            for key, design in POWER_DESIGNS.items()
            for kind, options in {"none": {}, **DEPENDENCE}.items()
            # Time effects and averages absorb a common factor by design.
            if kind != "common factor" or design.fit == "heterogeneous"
        }
    return {key: partial(study_draw, draw) for key, draw in STUDIES[study].items()}


def run_cell(study, key, draws, folder):
    """Average the draws' figures. The seed follows from the cell's name alone."""
    seed = zlib.crc32(f"scorecard {study} {key}".encode())
    saved = folder / f"{study}-{seed}-{draws}.json"
    if not saved.exists():
        draw, rng = cells(study)[key], np.random.default_rng(seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", panelcd.PanelWarning)
            found = pd.DataFrame([draw(number, rng) for number in range(draws)], dtype=float)
        figures = {
            "mean": found.mean(),
            "n": found.count(),
            "median": found.median(),
            "upper": found.quantile(0.95),
        }
        saved.write_text(json.dumps({name: row.to_dict() for name, row in figures.items()}))
    return json.loads(saved.read_text())
