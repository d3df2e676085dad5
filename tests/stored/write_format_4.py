"""
Write format_4.pickle: one stored result of each kind that format 4 adds, with what it held.

Run it with release 33e1501 on the path and the oldest declared numpy and pandas, whose pickles
the newer ones can read.
"""

import pickle
from pathlib import Path

import panelcd

COVARIANCES = {
    "classical": {},
    "clustered": {"groups": "group"},
    "jackknife": {},
    "twoway": {},
    "pcse": {},
    "driscoll_kraay": {"fixed_b": True},
    "chs": {},
    "dka": {},
    "conley": {"coords": ("lat", "lon"), "cutoff": 300},
    "spectral": {},
}


def main():
    data = panelcd.simulation.error_panel(12, 20, ar=0.6, loadings=(0, 1), volatility=3, rng=0)
    data = data.assign(group=data["entity"] % 4, lat=data["entity"], lon=0.0, z=data["x"] ** 2)
    model = panelcd.PanelRegression.from_formula("y ~ x + z", data, "entity", "time")
    res, within = model.fit(), model.fit("within")
    dynamic = panelcd.PanelRegression.from_formula("y ~ lag(y) + x", data, "entity", "time")
    results = {
        "cd": res.cd_test(),
        "bootstrap": res.bootstrap_lm(39, rng=0),
        "dependence": res.dependence_test(39, rng=0),
        "cips": res.cips_test(1, reps=39, rng=0),
        "spacings": res.spacings_test(),
        "second split": res.spacings_test().split("large"),
        "categorical": panelcd.categorical_test(data["y"] > 0, data["x"] > 0),
    }
    intervals = {name: within.intervals(cov_type=name, **own) for name, own in COVARIANCES.items()}
    intervals["fama_macbeth"] = model.fit("fama_macbeth").intervals(cov_type="fama_macbeth")
    tables = {
        "comparison": within.compare_intervals(groups="group"),
        "with a reason": res.compare_intervals("x", cov_types=["pcse", "clustered"]),
        "summary": panelcd.summary_table(results),
        "dependence": panelcd.dependence_table(["y"], "entity", "time", data=data, reps=39, rng=0),
    }
    report = within.diagnose(0, reps=39)
    concerns = [panelcd.Concern(cause, "a detail", panelcd.Remedy.CCE) for cause in panelcd.Cause]
    stored = {
        "results": results,
        "dicts": {name: result.to_dict() for name, result in results.items()},
        "pairs": results["spacings"].pairs,
        "intervals": intervals,
        "interval dicts": {name: one.to_dict() for name, one in intervals.items()},
        "covariances": {name: one.cov_params() for name, one in intervals.items()},
        "joint tests": {name: one.wald_test("x, z").pvalue for name, one in intervals.items()},
        "tables": tables,
        "frames": {name: table.to_frame() for name, table in tables.items()},
        "long run": dynamic.fit("within").long_run(),
        "report": report,
        "report fields": dict(vars(report)),
        "concerns": concerns,
        "concern texts": list(map(str, concerns)),
        "members": {kind: dict(kind.__members__) for kind in (panelcd.Cause, panelcd.Remedy)},
    }
    Path(__file__).with_name("format_4.pickle").write_bytes(pickle.dumps(stored, protocol=4))


if __name__ == "__main__":
    main()
