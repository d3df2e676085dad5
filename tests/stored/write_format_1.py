"""
Write format_1.pickle: one stored result of each kind, with what it held.

Run it with release 425973c on the path and the oldest declared numpy and pandas, whose pickles
the newer ones can read.
"""

import pickle
from pathlib import Path

import panelcd


def main():
    data = panelcd.simulation.error_panel(12, 20, ar=0.6, loadings=(0, 1), rng=0)
    res = panelcd.PanelRegression.from_formula("y ~ x", data, "entity", "time").fit()
    results = {
        "cd": res.cd_test(),
        "signflip": res.cd_test("signflip", reps=99, rng=0),
        "defactored": res.cd_test("defactored"),
        "bootstrap": res.bootstrap_lm(99, rng=0),
        "spacings": res.spacings_test(),
        "categorical": panelcd.categorical_test(data["y"] > 0, data["x"] > 0),
    }
    report = res.diagnose(0, reps=39)
    stored = {
        "results": results,
        "dicts": {name: result.to_dict() for name, result in results.items()},
        "second split": results["spacings"].split().statistic,
        "exponent": res.exponent(rng=0),
        "report": report,
        "report fields": dict(vars(report)),
    }
    Path(__file__).with_name("format_1.pickle").write_bytes(pickle.dumps(stored, protocol=4))


if __name__ == "__main__":
    main()
