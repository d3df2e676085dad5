"""
Write format_3.pickle: one stored result of each kind, with what it held.

Run it with release 70c156e on the path and the oldest declared numpy and pandas, whose pickles
the newer ones can read.
"""

import pickle
from pathlib import Path

import panelcd


def main():
    data = panelcd.simulation.error_panel(12, 20, ar=0.6, loadings=(0, 1), volatility=3, rng=0)
    model = panelcd.PanelRegression.from_formula("y ~ x", data, "entity", "time")
    res, within = model.fit(), model.fit("within")
    short = panelcd.PanelRegression.from_formula("y ~ x", data.query("time <= 6"), "entity", "time")
    results = {
        "cd": res.cd_test(),
        "lm": res.lm_test(),
        "bootstrap": res.bootstrap_lm(39, rng=0),
        "defactored": res.cd_test("defactored"),
        "dependence": res.dependence_test(39, rng=0),
        "too short": short.fit().dependence_test(39, rng=0),
        "neighbors": res.neighbor_test(order=1, reps=39, rng=0),
        "slopes": res.slope_test(39, rng=0),
        "cips": res.cips_test(1, reps=39, rng=0),
        "spacings": res.spacings_test(),
        "categorical": panelcd.categorical_test(data["y"] > 0, data["x"] > 0, method="static"),
    }
    intervals = {"within": within.intervals(0.1), "short": short.fit("pooled").intervals()}
    report = within.diagnose(0, reps=39)
    table = panelcd.dependence_table(["y", "x"], "entity", "time", data=data, reps=39, rng=0)
    concerns = [panelcd.Concern(cause, "a detail", panelcd.Remedy.CCE) for cause in panelcd.Cause]
    stored = {
        "results": results,
        "dicts": {name: result.to_dict() for name, result in results.items()},
        "second split": results["spacings"].split().statistic,
        "intervals": intervals,
        "interval frames": {name: one.to_frame() for name, one in intervals.items()},
        "interval fields": {
            name: (one.alpha, one.reported_errors, list(map(str, one.notes)), list(one.widening))
            for name, one in intervals.items()
        },
        "exponent": res.exponent(rng=0),
        "report": report,
        "report fields": dict(vars(report)),
        "report frame": report.intervals.to_frame(),
        "table": table,
        "table frame": table.to_frame(),
        "concerns": concerns,
        "concern texts": list(map(str, concerns)),
        "members": {kind: dict(kind.__members__) for kind in (panelcd.Cause, panelcd.Remedy)},
    }
    Path(__file__).with_name("format_3.pickle").write_bytes(pickle.dumps(stored, protocol=4))


if __name__ == "__main__":
    main()
