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
    reports,
    robust,
    safeguards,
    structure,
    synchrony,
    verdicts,
    workflow,
)
from tests.scorecard.answers import REPS, answer, attempt, rejects
from tests.scorecard.designs import DEPENDENCE, NULL_SEEDS, POWER_DESIGNS, random_design
from tests.scorecard.real_nulls import REAL_NULLS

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
    | synchrony.STUDIES
)
DRAWS = {
    "nulls": 150,
    "real": 150,
    "power": 200,
    "crises": 200,
    "neighbours": 300,
    "slopes": 150,
    "unit_roots": 100,
    "dynamic": 100,
    "standard_errors": 600,
    "intervals": 400,
    "placebos": 400,
    "interval_uses": 500,
    "verdicts": 60,
    "safeguards": 60,
    "pilot": 200,
    **papers.DRAWS,
    **structure.DRAWS,
    **interactive.DRAWS,
    **robust.DRAWS,
    **synchrony.DRAWS,
}


def null_draw(design, number, rng):
    return answer(attempt(design(rng).dependence_test, REPS, rng=rng))


def power_draw(design, number, rng):
    """Run our test, and every other test of independence that can be run."""
    res = design(rng)
    found = {reports.OURS: attempt(res.dependence_test, REPS, rng=rng)}
    for method in ("pesaran", "serial", "self_normalized", "exact_variance"):
        found[f'cd_test("{method}")'] = attempt(res.cd_test, method)
    for method in ("signflip", "weighted", "weighted_plus"):
        found[f'cd_test("{method}")'] = attempt(res.cd_test, method, rng=rng)
    for method in ("breusch_pagan", "scaled", "adjusted", "bfk", "heteroskedastic"):
        found[f'lm_test("{method}")'] = attempt(res.lm_test, method)
    for method in ("breusch_pagan", "heteroskedastic"):
        result = attempt(res.bootstrap_lm, REPS, rng=rng, statistic=method)
        found[f'bootstrap_lm(statistic="{method}")'] = result
    for method in ("frees", "friedman"):
        found[f'rank_test("{method}")'] = attempt(res.rank_test, method)
    found["spacings_test()"] = attempt(res.spacings_test)
    return {call: rejects(result) for call, result in found.items()}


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
