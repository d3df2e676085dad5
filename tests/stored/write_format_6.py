"""
Write format_6.pickle: one stored result of each kind that format 6 adds, with what it held.

Run it with release 0.6.0 on the path and the oldest declared numpy and pandas, whose pickles
the newer ones can read.
"""

import pickle
from pathlib import Path

import pandas as pd
import statsmodels.formula.api as smf

import panelcd


def main():
    data = panelcd.simulation.error_panel(16, 30, ar=0.4, loadings=(0, 2), rng=0)
    data["x"] += data["y"] / 2
    data["group"] = data["entity"] % 8
    res = panelcd.PanelRegression.from_formula("y ~ x", data, "entity", "time").fit("within")
    survey = panelcd.from_results(smf.ols("y ~ x", data).fit(), "group", "time", repeated=True)
    results = {
        "pairs": res.correlated_pairs(reps=39, rng=0),
        "behind a factor": res.defactor(1).dependence_test(39, rng=0),
        "spacings": res.spacings_test(null="simulated", reps=39, rng=0),
        "serial": res.serial_test(),
        "timing": panelcd.categorical_test(data["y"] > 1, data["x"] > 1),
    }
    tables = {
        "factors": res.factors(),
        "unit roots": panelcd.unit_root_table(["y", "x"], "entity", "time", data=data, rng=0),
        "interactive": res.refit("interactive", n_factors=1).intervals(cov_type="clustered"),
        "survey": survey.intervals(cov_type="dka"),
        "comparison": res.compare_intervals(groups="group"),
        "exponent": res.exponent(reps=19, rng=0),
        "report": res.diagnose(0, reps=39),
    }
    frames = {"corr": res.corr(), "named": results["pairs"].named}
    concerns = results["serial"].concerns + res.cd_test("serial", units=range(1, 8)).concerns
    stored = {
        "results": results,
        "dicts": {name: result.to_dict() for name, result in results.items()},
        "tables": {**tables, **frames},
        "figures": {
            **{name: pd.DataFrame(table.to_frame().to_dict()) for name, table in tables.items()},
            **{name: pd.DataFrame(frame.to_dict()) for name, frame in frames.items()},
        },
        "loadings": tables["factors"].loadings.to_dict(),
        "concerns": [(one, one.heading, one.finding, one.effect, one.advice) for one in concerns],
    }
    Path(__file__).with_name("format_6.pickle").write_bytes(pickle.dumps(stored, protocol=4))


if __name__ == "__main__":
    main()
