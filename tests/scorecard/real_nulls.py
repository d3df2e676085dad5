"""Panels of real data whose units are independent by construction."""

from functools import cache, partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
from linearmodels.datasets import french, wage_panel

from panelcd import PanelRegression, from_residuals

PEOPLE_FORMULAS = ("lwage ~ expersq + union + married", "hours ~ expersq + married")


@cache
def _wages():
    return wage_panel.load()


def people(n, formula, estimator, rng):
    """People drawn at random share the years' effects, which the fit removes, and nothing else."""
    wages = _wages()
    sample = wages[wages["nr"].isin(rng.choice(wages["nr"].unique(), n, replace=False))]
    return PanelRegression.from_formula(formula, sample, "nr", "year").fit(estimator)


@cache
def _sources(kind):
    """Tables whose columns move together, so that each stretch of time may serve only once."""
    returns = french.load().drop(columns=["dates", "RF"]).astype(float)
    macro = np.log(sm.datasets.macrodata.load_pandas().data[["realgdp", "realinv", "cpi", "m1"]])
    nile = sm.datasets.nile.load_pandas().data[["volume"]]
    sea = sm.datasets.elnino.load_pandas().data.drop(columns="YEAR")
    sea = pd.DataFrame((sea - sea.mean()).to_numpy().ravel())
    tables = {
        "changes": [returns, macro.diff(), nile, sea.diff()],
        "levels": [returns.cumsum(), macro, nile, sea],
        "overlapping changes": [returns.rolling(6).sum(), macro.diff(4), nile, sea.diff(6)],
    }
    return [table.dropna().to_numpy() for table in tables[kind]]


def windows(n, t, kind, estimator, rng):
    """Windows from different stretches of time, each of a random series."""
    cut = [
        table[start : start + t, rng.integers(table.shape[1])]
        for table in _sources(kind)
        for start in range(rng.integers(t), len(table) - t + 1, t)
    ]
    chosen = np.array(cut)[rng.choice(len(cut), n, replace=False)]
    if estimator == "bare":
        return from_residuals(chosen.T)
    unit, period = np.divmod(np.arange(n * t), t)
    data = pd.DataFrame({"y": chosen.ravel(), "unit": unit, "period": period})
    formula = "y ~ trend()" if estimator == "heterogeneous" else "y ~ 1"
    return PanelRegression.from_formula(formula, data, "unit", "period").fit(estimator)


REAL_NULLS = {
    **{
        f"{n} people, {formula.split()[0]}, twoways": partial(people, n, formula, "twoways")
        for formula in PEOPLE_FORMULAS
        for n in (20, 50, 150)
    },
    **{
        f"{n} windows of {t} {kind}, {estimator}": partial(windows, n, t, kind, estimator)
        # Windows of whole years would share their seasons.
        for n, t, kind, estimator in (
            (30, 25, "changes", "bare"),
            (60, 13, "changes", "twoways"),
            (30, 25, "levels", "heterogeneous"),
            (20, 47, "levels", "twoways"),
            (20, 47, "overlapping changes", "bare"),
        )
    },
}
