"""Which pairs and which factors: false pairs, blocks, counts, and tests after defactor()."""

from functools import partial
from itertools import product

import numpy as np

import panelcd
from panelcd import PanelRegression, simulation
from tests.scorecard.answers import REPS, answer, attempt, rejects
from tests.scorecard.designs import random_design
from tests.scorecard.real_nulls import REAL_NULLS, windows

# No other study uses these. The method and its concerns were tried out on lower seeds.
PAIRS_SEEDS = range(90_240, 90_270)


def fitted(data, estimator):
    formula = "y ~ x" if "x" in data else "y ~ 1"
    return PanelRegression.from_formula(formula, data, "entity", "time").fit(estimator)


def volatile_groups(n, t, n_groups, errors, estimator, rng):
    """Each group of units is three times as volatile in its own stretch of time."""
    spell = (np.arange(n) % n_groups)[:, None] == np.arange(t) * n_groups // t
    shocks = simulation.parts.shocks(errors, rng, (n, t)) * np.where(spell, 3, 1)
    table = simulation.parts.arma(shocks, 0.5) * rng.lognormal(0, 0.5, (n, 1))
    return fitted(simulation.parts.long_table(y=table), estimator)


def false_pair(design, rng):
    result = attempt(design(rng).correlated_pairs, reps=REPS, rng=rng)
    return {**answer(result, "a false pair"), "share": np.nan if result is None else result.share}


def planted_blocks(n, t, block, ar, rng):
    """The first units' innovations share a factor, which correlates them at 0.6."""
    shocks = rng.standard_normal((n, t + 50))
    shocks[:block] += 1.5**0.5 * rng.standard_normal(t + 50)
    table = np.array([simulation.parts.arma(row[None], rng.uniform(*ar))[0] for row in shocks])
    residuals = panelcd.from_residuals(table[:, 50:].T * rng.lognormal(0, 0.5, n))
    result, n_true = residuals.correlated_pairs(reps=REPS, rng=rng), block * (block - 1) / 2
    n_false = (result.named["second"] >= block).sum()
    return {
        "true share": n_true / result.n_pairs,
        "share": result.share,
        "true pairs named": (result.n_named - n_false) / n_true,
        "false among named": n_false / max(result.n_named, 1),
        "normal null's share": residuals.spacings_test().share,
    }


def factor_panel(n, t, n_factors, options, rng):
    """Each factor has its own persistence, and on average as much variance as a unit's errors."""
    data = simulation.error_panel(n, t, rng=rng, **options)
    sizes = (data["y"] - data["x"]).groupby(data["entity"]).std().mean()
    for number in range(n_factors):
        path = simulation.parts.arma(rng.standard_normal((1, t + 51)), rng.uniform(0, 0.9))[0, 50:]
        loadings = rng.normal(0.7, 0.7, n + 1) if number == 0 else rng.standard_normal(n + 1)
        data["y"] += sizes * loadings[data["entity"]] * (path / path.std())[data["time"]]
    return data


def counted(n, t, estimator, options, rng):
    results = [
        attempt(fitted(factor_panel(n, t, n_factors, options, rng), estimator).factors)
        for n_factors in range(4)
    ]
    figures = {
        f"right with {truth}": np.nan if result is None else result.n_factors == truth
        for truth, result in enumerate(results)
    }
    figures["as published, with 0"] = _published_is_zero(results[0])
    return {**figures, "refused": np.mean([result is None for result in results])}


def _published_is_zero(result):
    return np.nan if result is None else result.criteria.loc["GR", "as_published"] == 0


def counted_in_real(kind, rng):
    result = attempt(windows(30, 25, kind, "bare", rng).factors)
    return {
        "right with 0": np.nan if result is None else result.n_factors == 0,
        "as published, with 0": _published_is_zero(result),
        "refused": result is None,
    }


def defactored(n, t, n_factors, estimator, options, rng):
    """Units are neighbours along a line. The factors are counted, not given."""
    rest = attempt(fitted(factor_panel(n, t, n_factors, options, rng), estimator).defactor)
    tests = dict.fromkeys(["dependence test", "pairs", "neighbours"])
    if rest is not None:
        tests["dependence test"] = attempt(rest.dependence_test, REPS, rng=rng)
        tests["pairs"] = attempt(rest.correlated_pairs, reps=REPS, rng=rng)
        tests["neighbours"] = attempt(rest.neighbor_test, order=1, reps=REPS, rng=rng)
    figures = {name: rejects(test) for name, test in tests.items()}
    return {**figures, "refused": tests["dependence test"] is None}


def defactored_cd(n, t, options, rng):
    data = simulation.error_panel(n, t, loadings=(-0.5, 2), rng=rng, **options)
    return answer(attempt(fitted(data, "within").cd_test, "defactored"))


UNEQUAL = {"ar": (0.3, 0.95), "scales": 0.5}
ERRORS = {
    "white noise": {},
    "persistent and unequal": UNEQUAL,
    "ARMA, with gaps": {"ar": 0.8, "ma": 0.4, "missing": 0.15},
    "a crisis, and heavy tails": {"ar": 0.4, "crisis": 3, "garch": True, "errors": "t5"},
}
LINKS = {
    "independent": UNEQUAL,
    "power: spatial": {**UNEQUAL, "spatial": 0.5},
}
STUDIES = {
    "pairs": {
        **{
            (design.fit, design.features, design.n, design.t): partial(false_pair, design)
            for design in map(random_design, PAIRS_SEEDS)
        },
        **{("real", name, "", ""): partial(false_pair, one) for name, one in REAL_NULLS.items()},
        **{
            (fit, f"volatility in {groups} groups, {errors}", n, t): partial(
                false_pair, partial(volatile_groups, n, t, groups, errors, fit)
            )
            for n, t, groups, errors, fit in (
                (40, 48, 2, "normal", "within"),
                (60, 30, 3, "t5", "heterogeneous"),
                (30, 60, 5, "chi2_2", "within"),
                (50, 36, 3, "normal", "twoways"),
                (10, 100, 1, "normal", "twoways"),
                (10, 60, 2, "t5", "twoways"),
                (10, 25, 1, "normal", "twoways"),
            )
        },
    },
    "blocks": {
        (f"a block of {block}", errors, n, t): partial(planted_blocks, n, t, block, ar)
        for n, t, block in ((30, 50, 10), (30, 50, 20), (60, 40, 24), (20, 100, 8), (40, 20, 16))
        for errors, ar in (("white noise", (0, 0)), ("persistent", (0.5, 0.95)))
    },
    "factors": {
        **{
            (fit, name, n, t): partial(counted, n, t, fit, options)
            for (n, t, fit), (name, options) in product(
                (
                    (30, 30, "within"),
                    (35, 80, "heterogeneous"),
                    (60, 35, "twoways"),
                    (150, 45, "within"),
                    (15, 40, "within"),
                    (100, 12, "within"),
                ),
                ERRORS.items(),
            )
        },
        **{
            ("real", kind, 30, 25): partial(counted_in_real, kind)
            for kind in ("changes", "levels", "overlapping changes")
        },
    },
    "defactored": {
        (f"{fit}, {r} factors{', gaps' * bool(gaps)}", name, n, t): partial(
            defactored, n, t, r, fit, {**options, "missing": gaps}
        )
        for (n, t, r, fit, gaps), (name, options) in product(
            (
                (14, 90, 1, "within", 0),
                (24, 80, 2, "heterogeneous", 0),
                (32, 36, 2, "within", 0),
                (50, 28, 3, "within", 0),
                (40, 45, 2, "twoways", 0),
                (36, 50, 2, "within", 0.15),
                (120, 30, 2, "within", 0),
            ),
            LINKS.items(),
        )
    },
    "defactored_cd": {
        ("within", name, n, t): partial(defactored_cd, n, t, options)
        for (n, t), (name, options) in product(
            ((50, 40), (120, 60)),
            {"white noise": {}, "unequal scales": {"scales": 1}, "gaps": {"missing": 0.2}}.items(),
        )
    },
}
DRAWS = {"pairs": 50, "blocks": 200, "factors": 50, "defactored": 100, "defactored_cd": 200}
