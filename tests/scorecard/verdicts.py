"""How often a report calls a fit's clustered or mean-group standard errors too narrow."""

from functools import partial

import pandas as pd

import panelcd
from panelcd.diagnosis.answer import find_answer, verdict
from tests.scorecard.answers import REPS, attempt
from tests.scorecard.interval_designs import SLOPE, random_interval_design

# The rule was chosen on seeds below 1,000.
DEPENDENT_SEEDS, INDEPENDENT_SEEDS = range(32_000, 32_050), range(33_000, 33_030)
ANSWERS = {"too narrow": False, "cannot tell": None, "no sign": True}


def answers(design, rng):
    """Take the steps of diagnose() that its answer rests on."""
    model = panelcd.PanelRegression.from_formula(design.formula, design.data(rng), "entity", "time")
    res = model.fit(design.fit, cov_type=None if design.fit == "ccep" else "clustered")
    stand = find_answer(
        res._estimates, None, verdict(attempt(res.dependence_test, REPS, rng=rng))
    ).stand
    found = {name: stand is value for name, value in ANSWERS.items()}
    return {"size": res.t_test(f"x = {SLOPE}").pvalue <= 0.05, **found}


STUDIES = {
    "verdicts": {
        (seed,): partial(answers, random_interval_design(seed, seed in INDEPENDENT_SEEDS))
        for seed in (*DEPENDENT_SEEDS, *INDEPENDENT_SEEDS)
    }
}


def tables(cells):
    table = 100 * pd.DataFrame({seed: cell["mean"] for (seed,), cell in cells.items()}).T
    independent, fails = table.index.isin(INDEPENDENT_SEEDS), table["size"] > 20
    groups = {
        "independent units": independent,
        "dependence, size up to 20": ~independent & ~fails,
        "dependence, size above 20": ~independent & fails,
    }
    rows = [
        {
            "designs": f"{marks.sum()}: {name}",
            **{
                answer: "{:.0f} ({:.0f} to {:.0f})".format(*values.agg(["mean", "min", "max"]))
                for answer, values in table.loc[marks, list(ANSWERS)].items()
            },
        }
        for name, marks in groups.items()
    ]
    cells = table.round(1).rename_axis("seed").reset_index()
    return {"scorecard_verdicts": pd.DataFrame(rows), "scorecard_verdicts_cells": cells}
