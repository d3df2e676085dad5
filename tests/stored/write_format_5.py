"""
Write format_5.pickle: one stored result of each kind that format 5 adds, with what it held.

Run it with release 0.5.0 on the path and the oldest declared numpy and pandas, whose pickles
the newer ones can read.
"""

import pickle
from pathlib import Path

import pandas as pd

import panelcd


def main():
    data = panelcd.simulation.error_panel(12, 20, ar=0.6, loadings=(0, 1), rng=0)
    data = data.assign(group=data["entity"] % 4, event=data["y"] > 1)
    res = panelcd.PanelRegression.from_formula("y ~ x", data, "entity", "time").fit("within")
    results = {
        "spacings": res.spacings_test(null="simulated", reps=39, rng=0),
        "serial": res.serial_test(),
        "robust": res.bootstrap_lm(39, statistic="heteroskedastic", rng=0),
        "conditional": panelcd.categorical_test(data["event"], data["x"] > 1, pvalue="conditional"),
    }
    frames = {
        "groups": res.cd_table("group"),
        "pairs": panelcd.categorical_pairs(data.query("entity < 5"), "event", "entity", "time"),
    }
    tables = {
        "intervals": res.intervals(cov_type="clustered", groups="group + time"),
        "comparison": res.compare_intervals(groups="group"),
        "report": res.diagnose(0, reps=39),
    }
    stored = {
        "results": results,
        "dicts": {name: result.to_dict() for name, result in results.items()},
        "tables": {**tables, **frames},
        "figures": {
            **{name: table.to_frame() for name, table in tables.items()},
            **{name: pd.DataFrame(frame.to_dict()) for name, frame in frames.items()},
        },
        "r2": res.rsquared,
    }
    Path(__file__).with_name("format_5.pickle").write_bytes(pickle.dumps(stored, protocol=4))


if __name__ == "__main__":
    main()
