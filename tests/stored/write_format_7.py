"""
Write format_7.pickle: one stored result of each kind that format 7 adds, with what it held.

Run it with release 0.7.0 on the path and the oldest declared numpy and pandas, whose pickles
the newer ones can read.
"""

import pickle
from pathlib import Path

import pandas as pd

import panelcd


def main():
    data = panelcd.simulation.error_panel(16, 30, ar=0.5, loadings=(0, 2), rng=0)
    data["phase"] = (data["y"] > data["x"]).map({True: "up", False: "down"})
    panel = {"entity": "entity", "time": "time", "data": data}
    res = panelcd.PanelRegression.from_formula("y ~ x", **panel).fit("within")
    dynamic = panelcd.simulation.error_panel(30, 12, lagged=0.6, rng=0)
    dynamic = panelcd.PanelRegression.from_formula("y ~ lag(y) + x", dynamic, "entity", "time")
    dynamic = dynamic.fit("within")
    results = {
        "with robust": res.cd_test(),
        "without robust": res.spacings_test(),
        "slopes": res.slope_test(39, rng=0),
        "synchrony": panelcd.synchrony_test(data, "phase", "entity", "time", reps=39, rng=0),
    }
    robust = results["with robust"].robust
    tables = {
        "tests": panelcd.summary_table([res.cd_test(), res.lm_test()]),
        "dependence": panelcd.dependence_table(["y", res], **panel, tests=["cd", "lm"], rng=0),
        "unit roots": panelcd.unit_root_table(["y", dynamic], **panel, lags=1, rng=0),
        "estimators": res.compare_estimators(["within", "cce", "interactive"], reps=39, rng=0),
        "dynamic": panelcd.regression_table([dynamic], long_run=True, reps=39, rng=0),
        "intervals": res.intervals(),
        "report": res.diagnose(0, reps=39),
    }
    frames = {"long run": dynamic.long_run()}
    stored = {
        "results": results,
        "dicts": {name: result.to_dict() for name, result in results.items()},
        "robust": (robust.name, robust.statistic, robust.pvalue),
        "categories": list(results["synchrony"].categories),
        "figures": {
            **{name: pd.DataFrame(table.to_frame().to_dict()) for name, table in tables.items()},
            **{name: pd.DataFrame(frame.to_dict()) for name, frame in frames.items()},
        },
        "tables": {**tables, **frames},
    }
    Path(__file__).with_name("format_7.pickle").write_bytes(pickle.dumps(stored, protocol=4))


if __name__ == "__main__":
    main()
