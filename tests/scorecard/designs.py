"""The scorecard's designs, and what one draw of them records."""

import zlib
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from panelcd import PanelRegression, simulation

SIZES = ((10, 50), (30, 30), (100, 20), (200, 10))
# With 199 draws a resampling test has an exact 5% level; more would only add a little power.
RESAMPLES = 199
NEIGHBOURS = "cd_test(order=1)"


@dataclass(frozen=True)
class Design:
    options: dict = field(default_factory=dict)
    estimator: str = "heterogeneous"
    formula: str = "y ~ x"

    def plus(self, options):
        return replace(self, options=self.options | options)


NULLS = {
    "independent normal": Design(),
    "skewed": Design({"errors": "chi2_2"}),
    "AR(1)": Design({"ar": 0.6}),
    "ARMA(1,1)": Design({"ar": 0.6, "ma": 0.8}),
    "volatility break": Design({"volatility": 2.0}),
    "lagged response": Design({"lagged": 0.5}, formula="y ~ lag(y) + x"),
    "20% missing": Design({"missing": 0.2}),
    "two-way": Design({"time_effects": True}, "twoways"),
    "two-way, AR(1)": Design({"time_effects": True, "ar": 0.6}, "twoways"),
    "CCE": Design({"shared_factor": True}, "cce"),
}
DEPENDENCE = {
    "common factor": {"loadings": (0.1, 0.3)},
    "zero-mean loadings": {"loadings": (-0.6, 0.6)},
    "spatial": {"spatial": 0.4},
}
# Time effects and CCE absorb a common factor by design, so it is no alternative to them.
POWER_CASES = (
    *(("independent normal", kind) for kind in DEPENDENCE),
    ("AR(1)", "common factor"),
    ("two-way", "zero-mean loadings"),
    ("two-way", "spatial"),
    ("two-way, AR(1)", "zero-mean loadings"),
    ("CCE", "spatial"),
)


def analyse(design, data, rng):
    res = PanelRegression.from_formula(design.formula, data, "entity", "time")
    res = res.fit(design.estimator)
    report = res.diagnose(rng, reps=RESAMPLES)
    tests = {**report.results, NEIGHBOURS: res.cd_test(order=1), "recommended": report.recommended}
    trusted = {**report.table["trusted"], NEIGHBOURS: not tests[NEIGHBOURS].concerns}
    trusted["recommended"] = report.trusted
    record = {f"{call}|pvalue": result for call, result in tests.items()}
    record |= {f"{call}|trusted": trusted[call] for call in tests}
    return record | {f"{report.recommended_call}|chosen": 1.0}


def run_cell(name, dependence, size, draws, n_jobs=None):
    """Return one row per test. The seed follows from the cell's name alone."""
    design = NULLS[name].plus(DEPENDENCE.get(dependence, {}))
    found = simulation.simulate(
        partial(simulation.error_panel, *size, **design.options),
        partial(analyse, design),
        draws,
        rng=np.random.default_rng(zlib.crc32(f"{name} {dependence} {size}".encode())),
        n_jobs=n_jobs,
    )
    where = {"design": name, "dependence": dependence, "N": size[0], "T": size[1]}
    rows = []
    for call in (column[:-7] for column in found if column.endswith("|pvalue")):
        pvalues = found[f"{call}|pvalue"].dropna()
        figures = {
            "draws": len(pvalues),
            "rejected": (pvalues <= 0.05).mean(),
            "trusted": found[f"{call}|trusted"].mean(),
            "chosen": np.nansum(found.get(f"{call}|chosen", 0.0)) / draws,
        }
        rows.append({**where, "test": call, **figures})
    return rows
