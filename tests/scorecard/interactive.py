"""Interactive effects beside pooled CCE, and what the report says of a factor that is left."""

from functools import partial
from itertools import product

import numpy as np

from panelcd import PanelRegression, Remedy, simulation
from tests.scorecard.answers import REPS, attempt

# The means of two factors' loadings in the error, and then in the regressor.
MEANS = {"rank 0": ((0, 0), (0, 0)), "rank 1": ((1, 1), (1, 1)), "rank 2": ((1, 0.2), (0.2, 1))}


def two_factors(n, t, rank, rng, *, loads="alike", strength=1.0, spell=1.0, **options):
    """Draw y = x + u. The regressor's loadings are `loads` those of the error, or it has none."""
    data = simulation.error_panel(n, t, rng=rng, **options)
    unit, period = data["entity"].to_numpy() - 1, data["time"].to_numpy() - 1
    factors = simulation.parts.arma(rng.standard_normal((4, t + 50)), 0.5)[:, 50:] * 0.75**0.5
    shared, in_error, in_x = rng.standard_normal((3, n, 2)) * 0.5**0.5
    in_error, in_x = in_error + shared + MEANS[rank][0], in_x + shared + MEANS[rank][1]
    errors = data["y"] - data["x"]
    errors -= errors.groupby(unit).transform("mean")
    errors *= np.where((period >= t // 2) & (period < t // 2 + 3), spell, 1)
    of_x = {"alike": factors[:2], "own factors": factors[2:], "none": 0 * factors[:2]}[loads]
    x = data["x"] + strength * (in_x @ of_x)[unit, period]
    return data.assign(x=x, y=x + errors + strength * (in_error @ factors[:2])[unit, period])


def model_of(data, formula="y ~ x"):
    return PanelRegression.from_formula(formula, data, "entity", "time")


def coverage(name, res):
    if res is None:
        return dict.fromkeys([f"bias, {name}", f"coverage, {name}", f"width, {name}"], np.nan)
    lower, upper = res.conf_int().iloc[0]
    return {
        f"bias, {name}": res.params.iloc[0] - 1,
        f"coverage, {name}": lower <= 1 <= upper,
        f"width, {name}": upper - lower,
    }


def estimates(n, t, rank, options, rng):
    model = model_of(two_factors(n, t, rank, rng, **options))
    res = attempt(model.fit, "interactive")
    figures = coverage("interactive", res) | coverage("pooled CCE", model.fit("ccep"))
    return figures | {"refused": res is None}


def reported(n, t, estimator, rank, options, rng):
    """Where the report speaks of bias, also take the estimator that it advises."""
    res = model_of(two_factors(n, t, rank, rng, **options)).fit(estimator)
    report = res.diagnose(rng, reps=REPS)
    figures = {"speaks of bias": "may be biased" in report.conclusion}
    figures["keeps the errors"] = report.intervals_stand is True
    if figures["speaks of bias"] and report.next_steps[0] in (Remedy.CCE, Remedy.INTERACTIVE):
        res = report.next_steps[0].value.on(res)
    lower, upper = res.conf_int().loc["x"]
    return figures | {"covers, after the advice": lower <= 1 <= upper}


ERRORS = {
    "white noise": {},
    "AR(1) of 0.4, unequal": {"ar": 0.4, "scales": 0.3},
    "t(5), with gaps": {"errors": "t5", "missing": 0.1},
    "AR(1) of 0.75": {"ar": 0.75},
    "AR(1) of 0.95": {"ar": 0.95},
    "weak factors": {"strength": 0.35},
    "a volatile spell": {"spell": 4, "errors": "t5"},
}
SIZES = ((30, 35), (60, 32), (120, 55))
KINDS = {
    "the rank condition fails": ("rank 1", {}),
    "it fails, with persistence": ("rank 0", {"ar": 0.5, "scales": 0.3}),
    "it holds": ("rank 2", {"ar": 0.3}),
    "it holds, with persistence": ("rank 2", {"ar": 0.8, "scales": 0.3}),
    "x has no factor": ("rank 1", {"loads": "none", "ar": 0.3}),
    "x has other factors": ("rank 1", {"loads": "own factors"}),
}
STUDIES = {
    "interactive": {
        **{
            (rank, name, n, t): partial(estimates, n, t, rank, options)
            for (name, options), (rank, (n, t)) in product(
                ERRORS.items(), zip(("rank 1", "rank 0", "rank 1"), SIZES, strict=True)
            )
        },
        **{
            ("rank 2", name, n, t): partial(estimates, n, t, "rank 2", ERRORS[name])
            for name, (n, t) in product(("white noise", "AR(1) of 0.75"), SIZES)
        },
    },
    "factor_bias": {
        (fit, name, n, t): partial(reported, n, t, fit, *kind)
        for (name, kind), (n, t, fit) in product(
            KINDS.items(), ((45, 32, "ccep"), (90, 40, "cce"), (60, 35, "twoways"))
        )
    },
}
DRAWS = {"interactive": 100, "factor_bias": 50}
