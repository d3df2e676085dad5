"""
Say which of a test's assumptions a panel breaks, and what to use instead.

The limits come from the scorecard in the manual. A feature becomes a concern where
it takes a 5% test to about 7%.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from panelcd.errors import show
from panelcd.stats.features import Features

# How far a statistic's mean may move, in standard deviations, and its variance, as a factor.
MAX_SHIFT = 0.2
MAX_INFLATION = 1.15
MAX_SERIAL_INFLATION = 1.04
SHUFFLE = 'bootstrap_lm(multiplier="shuffle")'


@dataclass(frozen=True)
class Setting:
    """A panel's features, and the pairs that a test uses."""

    features: Features
    n_units: int
    n_pairs: int
    overlap: float

    @property
    def short_inflation(self) -> float:
        """E T r^2 for white noise, which the asymptotic tests take to be one."""
        return self.overlap / (self.overlap - 1) * self.features.shared_regressor_inflation

    def lm_shift(self, inflation: float) -> float:
        """Move an LM-type statistic by raising each E r^2 by a factor."""
        return (inflation - 1) * (self.n_pairs / 2) ** 0.5


def _robust_call(setting: Setting) -> str:
    features = setting.features
    if not features.time_effects:
        return 'cd_test("signflip") or cd_test("serial")'
    if features.autocorrelation.lag:
        if features.data.filter_order:
            return "a model with more dynamics"
        return f"prewhiten().{SHUFFLE}, since time effects were removed as well"
    return SHUFFLE if features.volatility_inflation == 1 else "diagnose()"


def _serial(setting: Setting) -> str:
    found = setting.features.autocorrelation
    return (
        f"Serial correlation: the residuals' autocorrelation at lag {found.lag} is about "
        f"{found.value:.2f} after allowing for its bias, so this test rejects too often. "
        f"Use {_robust_call(setting)}."
    )


def serial_in_variance(setting: Setting) -> str | None:
    """Check serial correlation, for a test whose variance it raises."""
    return (
        _serial(setting)
        if setting.features.autocorrelation.inflation > MAX_SERIAL_INFLATION
        else None
    )


def serial_in_mean(setting: Setting) -> str | None:
    """Check serial correlation, for a test whose mean it raises."""
    shift = setting.lm_shift(setting.features.autocorrelation.inflation)
    return _serial(setting) if shift > MAX_SHIFT else None


def _volatility(setting: Setting, instead: str) -> str:
    return (
        "Changing volatility: the units' variance changes over time in the same way, so this "
        f"test rejects too often. Use {instead}."
    )


def volatility_in_variance(setting: Setting) -> str | None:
    """Check changing volatility, for a test whose variance it raises."""
    if setting.features.volatility_inflation <= 1.08:
        return None
    return _volatility(setting, _robust_call(setting))


def volatility_in_mean(setting: Setting) -> str | None:
    """Check changing volatility, for a test whose mean it raises."""
    if setting.lm_shift(setting.features.volatility_inflation) <= MAX_SHIFT:
        return None
    return volatility_in_bootstrap(setting) or _volatility(setting, "bootstrap_lm()")


def volatility_in_bootstrap(setting: Setting) -> str | None:
    """Check for the part of changing volatility that short residual series smooth away."""
    lost = (setting.features.volatility_inflation - 1) * 4 / setting.overlap
    if setting.lm_shift(1 + lost) <= MAX_SHIFT:
        return None
    instead = "diagnose()" if setting.features.time_effects else 'cd_test("signflip")'
    text = _volatility(setting, instead)
    return f"{text} With N this large against T, even the wild bootstrap corrects only part of it."


def time_effects_in_sum(setting: Setting) -> str | None:
    """Check for removed period means, which push the sum of correlations below zero."""
    features = setting.features
    shift = (setting.overlap * setting.n_pairs) ** 0.5 / (features.layout.n_units - 1)
    if shift <= 2 * MAX_SHIFT or not features.time_effects:
        return None
    return (
        "Time effects were removed: the residuals sum to about zero in each period, which centres "
        f"CD near {-shift:.1f} even for independent errors, so this p-value is wrong. "
        f'Use {_robust_call(setting)}; cd_test("weighted") is the published remedy.'
    )


def _induced_inflation(setting: Setting) -> float:
    features = setting.features
    return 1 + setting.overlap * features.induced_squares[0] if features.time_effects else 1.0


def time_effects_in_squares(setting: Setting) -> str | None:
    """Check for removed period means, which add at least 1/(N-1)^2 to each E r^2."""
    if setting.lm_shift(_induced_inflation(setting)) <= MAX_SHIFT:
        return None
    return unequal_scales(setting) or (
        "Time effects were removed: with so few units that makes the residuals correlated, so "
        f"this test rejects too often. Use {_robust_call(setting)}."
    )


def time_effects_in_variance(setting: Setting) -> str | None:
    """Check the same, for a test whose variance that raises."""
    return time_effects_in_squares(setting) if _induced_inflation(setting) > MAX_INFLATION else None


def unequal_scales(setting: Setting) -> str | None:
    """Check for period means that carry the large units' errors into the small units."""
    features = setting.features
    if not features.time_effects:
        return None
    if setting.lm_shift(1 + setting.overlap * features.induced_squares[1]) <= MAX_SHIFT:
        return None
    return (
        "Unequal scales: the time effects carry the large units' errors into the small units' "
        "residuals, so this test rejects too often. Use a response on a common scale, such as "
        'its log, or estimator="cce".'
    )


def time_effects_not_refitted(setting: Setting) -> str | None:
    """Check that the bootstrap's refit removes the period means that the model removed."""
    if setting.features.data.refit_note is None or time_effects_in_squares(setting) is None:
        return None
    return (
        "Time effects were removed: the bootstrap cannot repeat that from residuals alone, so it "
        'rejects too often. Fit the model with estimator="twoways" and bootstrap that.'
    )


def short_in_variance(setting: Setting) -> str | None:
    """Check that T is long enough for E T r^2 to be near one."""
    features = setting.features
    own = features.data.unit_projection
    most_fitted = 1 + (0 if own is None else len(own.basis))
    if (
        setting.overlap > MAX_INFLATION * (setting.overlap - most_fitted)
        and setting.short_inflation > MAX_INFLATION
    ):
        return (
            f"T is short: with {setting.overlap:.3g} common periods a pair, and the regressors "
            f"that the units share, the statistic's variance is near {setting.short_inflation:.2f} "
            f"rather than 1, so this test rejects too often. Use {_robust_call(setting)}."
        )
    return None


def _n_against_t(setting: Setting, effect: str, instead: str) -> str:
    return (
        f"N is large against T: with {setting.n_units:,} units and {setting.overlap:.3g} common "
        f"periods a pair, {effect}. Use {instead}."
    )


def large_n_uncorrected(setting: Setting) -> str | None:
    """Check N against T, for an LM test without a bias correction."""
    if setting.lm_shift(setting.short_inflation) <= MAX_SHIFT:
        return None
    features = setting.features
    corrected = "bfk" if features.residual_makers is None else "adjusted"
    instead = f'lm_test("{corrected}") or ' * features.layout.is_balanced + "bootstrap_lm()"
    return _n_against_t(setting, "this test rejects too often", instead)


def shared_regressors(setting: Setting) -> str | None:
    """Check for regressors that units share, which a correction for T alone misses."""
    if setting.lm_shift(setting.features.shared_regressor_inflation) <= MAX_SHIFT:
        return None
    effect = "the regressors that the units share make this test reject too often"
    return _n_against_t(setting, effect, 'lm_test("adjusted"), or see diagnose()')


def regressors_not_refitted(setting: Setting) -> str | None:
    """Check for shared regressors that prewhitening has put out of the refit's reach."""
    if setting.lm_shift(setting.features.data.hidden_inflation) <= MAX_SHIFT:
        return None
    return (
        "Shared regressors: after prewhitening the refit cannot allow for the regressors that the "
        "units share, so this test rejects too often. Put the dynamics into the model instead."
    )


def leverage_in_bootstrap(setting: Setting) -> str | None:
    """Check for shared regressors, which leave some periods' residuals too small to resample."""
    if setting.lm_shift(setting.features.shared_regressor_inflation) <= 4:
        return None
    effect = "the regressors that the units share make the wild bootstrap reject too rarely"
    return _n_against_t(setting, effect, SHUFFLE)


def large_n_adjusted(setting: Setting) -> str | None:
    """Check N against T, for the LM test with exact moments."""
    own = setting.features.data.unit_projection
    if (
        own is None
        or not len(own.basis)
        or (2 * setting.n_pairs) ** 0.5 <= 0.6 * setting.overlap**2
    ):
        return None
    effect = "the squared correlations are too dependent for this test, which rejects too often"
    return _n_against_t(setting, effect, "bootstrap_lm()")


def uneven_overlap(setting: Setting, longest: int) -> str | None:
    """Check that the longest overlap stands for the others in a bias correction."""
    if setting.lm_shift(1 + 1 / (setting.overlap - 1) - 1 / (longest - 1)) <= MAX_SHIFT:
        return None
    effect = f"the correction for {longest} periods is too small, and this test rejects too often"
    return _n_against_t(setting, effect, "bootstrap_lm()")


def large_n_spacings(setting: Setting) -> str | None:
    """Check N against T, for the spacings test."""
    effect = "the correlations are too far from normal for the spacings p-values"
    instead = "cd_test(), and read the split as a description"
    if setting.n_units > 3 * setting.overlap:
        return _n_against_t(setting, effect, instead)
    if setting.overlap < 30:
        return f"T is short: with under 30 common periods a pair, {effect}. Use {instead}."
    return None


def lagged_response(setting: Setting) -> str | None:
    """Check for a lagged dependent variable, for a test that takes regressors as fixed."""
    name = setting.features.data.lagged_response
    if name is None:
        return None
    instead = "diagnose()" if setting.features.time_effects else "cd_test()"
    return (
        f"Lagged dependent variable: {show(name)} is not strictly exogenous, as this test "
        f"assumes, so its size can be off unless T is large against N. Use {instead}."
    )


Check = Callable[[Setting], str | None]
_IN_VARIANCE = (serial_in_variance, volatility_in_variance)
_IN_MEAN = (serial_in_mean, volatility_in_mean, time_effects_in_squares)
_IN_REFIT = (
    serial_in_mean,
    lagged_response,
    time_effects_not_refitted,
    unequal_scales,
    regressors_not_refitted,
)
CHECKS: dict[str, tuple[Check, ...]] = {
    "pesaran": (time_effects_in_sum, *_IN_VARIANCE, short_in_variance),
    "self_normalized": (time_effects_in_sum, serial_in_variance, short_in_variance),
    "exact_variance": (time_effects_in_sum, *_IN_VARIANCE),
    "serial": (time_effects_in_sum,),
    "signflip": (time_effects_in_sum,),
    "weighted": (*_IN_VARIANCE, short_in_variance, time_effects_in_variance),
    "weighted_plus": (*_IN_VARIANCE, short_in_variance, time_effects_in_variance),
    "defactored": (*_IN_VARIANCE, short_in_variance),
    "breusch_pagan": (*_IN_MEAN, large_n_uncorrected),
    "scaled": (*_IN_MEAN, large_n_uncorrected),
    "bfk": (*_IN_MEAN, shared_regressors, lagged_response),
    "adjusted": (*_IN_MEAN, lagged_response, large_n_adjusted),
    "bootstrap": (*_IN_REFIT, volatility_in_bootstrap, leverage_in_bootstrap),
    "shuffle": (*_IN_REFIT, volatility_in_mean),
    "spacings": (
        serial_in_variance,
        volatility_in_variance,
        time_effects_in_squares,
        large_n_spacings,
    ),
    "frees": (*_IN_MEAN, shared_regressors, lagged_response),
    "friedman": (time_effects_in_sum, *_IN_VARIANCE, short_in_variance),
}


def concerns(test: str, setting: Setting) -> list[str]:
    """List the assumptions of a test that the panel breaks."""
    return [text for check in CHECKS[test] if (text := check(setting)) is not None]
