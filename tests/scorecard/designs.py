"""The scorecard's designs: nulls drawn at random over the features, and cells for power."""

from dataclasses import dataclass, replace

import numpy as np
from linearmodels import PanelOLS

from panelcd import PanelRegression, from_residuals, from_results, simulation
from panelcd.simulation.parts import RESPONSES
from tests.scorecard.answers import attempt

# The method was tuned on random designs with seeds below 90,000.
NULL_SEEDS = range(90_000, 90_060)
# Each feature, the chance that a design has it, and its values.
FEATURES = (
    ("ar", 0.7, (0.5, 0.9, 1.0, (0.0, 0.9), (0.3, 0.95), (0.5, 1.1))),
    ("ma", 0.3, (0.8, 0.4, -0.4)),
    ("seasonal", 0.15, (0.5,)),
    ("overlap", 0.1, (3, 6)),
    ("volatility", 0.3, (2, 0.5)),
    ("crisis", 0.3, (2, 4)),
    ("drift", 0.2, (3, 0.33)),
    ("garch", 0.25, (True,)),
    ("scales", 0.5, (0.5, 1)),
    ("outliers", 0.2, (0.02,)),
    ("errors", 0.5, ("chi2_1", "chi2_2", "t3", "t5")),
    ("trending", 0.6, (True,)),
    ("missing", 0.35, (0.1, 0.25)),
    ("lagged", 0.15, (0.5,)),
)
# The chance of a response that is not smooth. Through it, these would be shocks to all units.
NOT_SMOOTH, MOVE_THE_MEAN = 0.3, ("volatility", "crisis", "drift", "lagged")
# Each way to get residuals, and its share of the designs.
FITS = {
    "heterogeneous": 0.14,
    "within": 0.1,
    "pooled": 0.05,
    "twoways": 0.2,
    "cce": 0.2,
    "ccep": 0.11,
    "weighted twoways": 0.07,
    "some time effects": 0.07,
    "bare": 0.06,
}


@dataclass(frozen=True)
class Design:
    n: int
    t: int
    fit: str
    options: tuple = ()

    @property
    def features(self):
        return ", ".join(
            name if value is True else f"{name}={value}" for name, value in self.options
        )

    def plus(self, options):
        return replace(self, options=(*self.options, *options.items()))

    def data(self, rng):
        shared = {"time_effects": "twoways" in self.fit, "shared_factor": "cce" in self.fit}
        return simulation.error_panel(self.n, self.t, rng=rng, **shared, **dict(self.options))

    def residuals(self, data, rng):
        lagged = "lagged" in dict(self.options)
        if self.fit == "bare":
            slope = "response" not in dict(self.options)
            return from_residuals(data["y"] - slope * data["x"], "entity", "time", data=data)
        if self.fit == "weighted twoways":
            table = data.set_index(["entity", "time"])
            earlier = table["y"].rename(lambda period: period + 1, level="time")
            table = table.assign(earlier=earlier).dropna() if lagged else table
            weights = rng.lognormal(size=self.n + 1)[table.index.get_level_values(0)]
            model = PanelOLS(
                table["y"],
                table.drop(columns="y"),
                weights=table["y"] * 0 + weights,
                entity_effects=True,
                time_effects=True,
            )
            return from_results(model.fit())
        formula, estimator = "y ~ x" + " + lag(y)" * lagged, self.fit
        if self.fit == "some time effects":
            formula, estimator = f"{formula} + C(time // 4)", "within"
        model = PanelRegression.from_formula(formula, data, "entity", "time")
        # Dynamic CCE asks for its lags where the panel is too short for any.
        return attempt(model.fit, estimator) or model.fit(estimator, cce_lags=0)

    def __call__(self, rng):
        return self.residuals(self.data(rng), rng)


def random_design(seed):
    """Draw N and T evenly on a log scale, and each feature by its chance."""
    rng = np.random.default_rng(seed)
    n, t = np.rint(np.exp(rng.uniform(np.log([10, 10]), np.log([300, 100])))).astype(int)
    fit = str(rng.choice(list(FITS), p=list(FITS.values())))
    options = {
        name: values[rng.integers(len(values))]
        for name, chance, values in FEATURES
        if rng.random() < chance
    }
    if fit == "bare":
        options.pop("lagged", None)
    if "lagged" in options:  # with serial correlation as well, no estimator here is consistent
        options = {k: v for k, v in options.items() if k not in ("ar", "ma", "seasonal", "overlap")}
    if rng.random() < NOT_SMOOTH:
        options = {k: v for k, v in options.items() if k not in MOVE_THE_MEAN}
        if np.max(options.get("ar", 0)) >= 1:
            options["ar"] = 0.8
        options["response"] = str(rng.choice(list(RESPONSES)))
    return Design(int(n), int(t), fit, tuple(options.items()))


ALL_AT_ONCE = {"ar": (0.3, 0.95), "volatility": 2, "scales": 1, "errors": "chi2_2"}
POWER_DESIGNS = {
    (fit, errors, n, t): Design(n, t, fit, tuple({"trending": True, **options}.items()))
    for fit in ("heterogeneous", "twoways", "cce")
    for errors, options in (("white noise", {}), ("all at once", ALL_AT_ONCE))
    for n, t in ((20, 40), (50, 25), (150, 15))
}
DEPENDENCE = {
    "common factor": {"loadings": (0.1, 0.3)},
    "cancelling": {"loadings": (-0.6, 0.6)},
    "spatial": {"spatial": 0.4},
    "two pairs": {"linked_pairs": 2},
}
