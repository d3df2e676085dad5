"""A reason to doubt a result and the call that mends it, as data that reads as a sentence."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any

from panelcd.display.wording import Worded
from panelcd.errors import Refusal, warn


@dataclass(frozen=True)
class Call:
    """A method call that can be both written out and made. `...` is the user's to fill in."""

    method: str
    args: tuple[Any, ...] = ()
    keywords: tuple[tuple[str, Any], ...] = ()
    after: Call | None = None

    def __str__(self) -> str:
        def written(value: Any) -> str:
            return "..." if value is ... else f'"{value}"' if isinstance(value, str) else str(value)

        parts = [*map(written, self.args), *(f"{k}={written(v)}" for k, v in self.keywords)]
        return f"{f'{self.after}.' if self.after else ''}{self.method}({', '.join(parts)})"

    def on(self, target: Any, *first: Any, **keywords: Any) -> Any:
        """Make the call. `first` goes before its own arguments, and `keywords` replace its own."""
        target = target if self.after is None else self.after.on(target)
        own = [value for value in self.args if value is not ...]
        return getattr(target, self.method)(*first, *own, **{**dict(self.keywords), **keywords})


def call(method: str, /, *args: Any, **keywords: Any) -> Call:
    """Describe a call as it would be typed."""
    return Call(method, args, tuple(keywords.items()))


class Remedy(Enum):
    """Every call that a concern or a diagnosis advises. The tests make each of them."""

    SERIAL_CD = call("cd_test", "serial")
    ADJUSTED_LM = call("lm_test", "adjusted")
    BOOTSTRAP_LM = call("bootstrap_lm")
    DEPENDENCE_TEST = call("dependence_test")
    SIGN_FLIPS = call("cd_test", "signflip")
    NEIGHBORS = call("neighbor_test", weights=...)
    NEIGHBORS_IN_LINE = call("neighbor_test", order=...)
    NEIGHBORS_IN_GROUPS = call("neighbor_test", groups=...)
    STRONGEST_PAIRS = call("pairs", top=10)
    INTERVALS = call("intervals")
    CLUSTERED_INTERVALS = call("intervals", cov_type="clustered")
    COMPARISON = call("compare_intervals")
    UNIT_ROOT_TEST = call("cips_test")
    WITHIN = call("refit", "within")
    TWO_WAY = call("refit", "twoways")
    CCE = call("refit", "cce")
    DYNAMIC_CCE = call("refit", "cce", cce_lags=2)
    WITHIN_CORRECTED = call("refit", "within", bias_correction="analytic")
    TWO_WAY_CORRECTED = call("refit", "twoways", bias_correction="analytic")
    POOLED_CCE_CORRECTED = call("refit", "ccep", bias_correction="analytic")
    MEAN_GROUP_JACKKNIFE = call("refit", "heterogeneous", bias_correction="jackknife")
    # Stored reports may hold these two. New ones advise INTERVALS.
    DRISCOLL_KRAAY = call("fit", cov_type="driscoll_kraay")
    CLUSTERED = call("fit", cov_type="clustered")
    DYNAMIC_CATEGORICAL = call("categorical_test", ..., method="dynamic")
    SIMULATED_CATEGORICAL = call("categorical_test", ..., pvalue="simulated")
    CONDITIONAL_CATEGORICAL = call("categorical_test", ..., pvalue="conditional")
    SIMULATED_SPACINGS = call("spacings_test", null="simulated")
    HETEROSKEDASTIC_LM = call("lm_test", "heteroskedastic")
    HETEROSKEDASTIC_BOOTSTRAP = call("bootstrap_lm", statistic="heteroskedastic")
    SERIAL_TEST_DKA = call("serial_test", cov_type="dka")
    CORRELATED_PAIRS = call("correlated_pairs")
    FACTORS = call("factors")
    DEFACTOR = call("defactor")
    INTERACTIVE = call("refit", "interactive")
    DEFACTORED_TEST = Call("dependence_test", after=call("defactor"))
    ESTIMATORS = call("compare_estimators")
    CCE_JACKKNIFE = call("refit", "cce", bias_correction="jackknife")

    def __str__(self) -> str:
        return str(self.value)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return getattr, (Remedy, self.name)  # stored results outlive a change in the call


class Cause(Enum):
    """Why a result is in doubt. Each has a heading, and a short form for tables."""

    SERIAL_CORRELATION = "Serial correlation", "serial correlation"
    VOLATILITY = "Heteroskedasticity over time", "heteroskedasticity"
    TIME_EFFECTS = "Time effects were removed", "time effects"
    UNEQUAL_SCALES = "Unequal scales", "unequal scales"
    SKEW = "Skewed errors", "skew"
    HEAVY_TAILS = "Heavy tails", "heavy tails"
    SHORT_PANEL = "T is short", "short T"
    WIDE_PANEL = "N is large against T", "N large against T"
    LITTLE_LEFT = "Too few degrees of freedom", "few degrees of freedom"
    FEW_UNITS = "Few units", "few units"
    FEW_DRAWS = "Few draws", "few draws"
    FEW_PERIODS = "Few periods", "few periods"
    FEW_LAGS = "Few lags", "few lags"
    FEW_ROWS = "Few rows", "few rows"
    SMALL_GROUPS = "Small groups", "small groups"
    TIES = "Many ties", "ties"
    LAGGED_RESPONSE = "Lagged dependent variable", "lagged response"
    SHARED_REGRESSORS = "Shared regressors", "shared regressors"
    UNKNOWN_MODEL = "Unknown model", "unknown model"
    UNKNOWN_ORDER = "Unknown order of time", "time order"
    UNLIKE_PAIRS = "Unlike pairs", "unlike pairs"
    AMBIGUOUS = "Cannot be told from independence", "other causes could fit"
    NOT_SMOOTH = "The response is not smooth", "a response that is not smooth"
    SHARED_TREND = "Shared trend", "shared trend"  # only stored results have it
    UNIT_ROOT = "Near unit root", "unit root"
    NO_VARIANCE = "No positive variance", "no variance"
    CUTOFF = "The cutoff does not suit these units", "cutoff"
    NOT_CONVERGED = "No convergence", "no convergence"
    DEPENDENCE = "Cross-sectional dependence", "dependence"
    ENDOGENEITY = "Endogenous regressors", "endogeneity"
    MANY_EFFECTS = "Many effects", "many effects"
    INDEFINITE = "The covariance is indefinite", "indefinite"
    UNLINKED_PERIODS = "The lags do not suit this time axis", "lags"
    FACTORS_REMOVED = "Factors were removed", "factors removed"
    UNCLEAR_COUNT = "The number of factors is unclear", "number of factors"
    ABSORBED = "A regressor is like a factor", "absorbed regressor"
    FACTOR_BIAS = "A factor is left in the errors", "factor bias"
    UNEQUAL_SLOPES = "The units' slopes differ", "unequal slopes"
    GROUP_EFFECTS = "The chosen pairs' shocks were removed", "group-by-period effects"

    def __init__(self, heading: str, short: str) -> None:
        self.heading, self.short = heading, short

    def __reduce_ex__(self, protocol: Any) -> Any:
        return getattr, (Cause, self.name)  # stored results outlive a change in the wording


class Concern(Worded):
    """
    A reason to doubt a result. It is a string, with its parts as attributes.

    Attributes
    ----------
    cause : Cause
    heading : str
        The words before the colon.
    detail : str
        What was found, and what it does to the result.
    finding, effect : str
        Those two parts of `detail`. Without an `effect`, `finding` is all of it.
    remedy : Remedy or None
        A call that holds on this panel, if there is one.
    advice : str
        What to do about it, which a paper leaves out.
    """

    cause: Cause
    heading: str
    detail: str
    finding: str
    effect: str
    remedy: Remedy | None
    advice: str

    def __new__(
        cls,
        cause: Cause,
        detail: str,
        remedy: Remedy | None = None,
        heading: str | None = None,
        advice: str = "",
        effect: str = "",
    ) -> Concern:
        """Write the sentence from its parts. An `effect` is what follows from `detail`."""
        finding, detail = detail, f"{detail}, so {effect}" if effect else detail
        heading, advice = heading or cause.heading, advice or (f"Use {remedy}." if remedy else "")
        fact = f"{heading}: {detail}."
        concern = super().__new__(cls, f"{fact} {advice}".rstrip())
        concern.cause, concern.heading, concern.remedy = cause, heading, remedy
        concern.detail, concern.finding, concern.effect = detail, finding, effect
        concern.advice, concern.paper = advice, fact
        return concern

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.cause, self.finding, self.remedy, self.heading, self.advice, self.effect

    @property
    def short(self) -> str:
        """The cause in a few words, for a table."""
        return self.cause.short if self.heading == self.cause.heading else self.heading.lower()

    def refusing(self, call: object, instead: str = "") -> Refusal:
        """Make it the reason why a call gives no number. `instead` names one that works."""
        sentences = [f"{call} gives no number on this panel.", self, instead]
        return Refusal(" ".join(filter(None, sentences)), self.short)

    def advising(self, remedy: Remedy | None) -> Concern:
        """Give the same concern another remedy."""
        advice = "" if self.remedy or remedy else self.advice
        return Concern(self.cause, self.finding, remedy, self.heading, advice, self.effect)


def distinct(concerns: Iterable[Concern | None]) -> tuple[Concern, ...]:
    """Keep the first concern of each cause."""
    by_cause: dict[Cause, Concern] = {}
    for concern in filter(None, concerns):
        by_cause.setdefault(concern.cause, concern)
    return tuple(by_cause.values())


def footnotes(notes: Sequence[str]) -> list[str]:
    """Give each remedy once, with the last concern that has it."""
    last = {note.remedy: note for note in notes if isinstance(note, Concern)}
    return [
        note.advising(None) if isinstance(note, Concern) and last[note.remedy] is not note else note
        for note in notes
    ]


def as_warning(concerns: Sequence[Concern]) -> str:
    """Write a test's concerns as one warning, or nothing if it has none."""
    if not concerns:
        return ""
    pointer = (
        "Where a published test has a concern, its attribute robust is the test that holds, if one "
        "does, and its summary shows both p-values."
    )
    return " ".join([*footnotes(concerns), pointer])


def warn_of(notes: Iterable[str]) -> None:
    """Warn of the concerns among some notes, once for each cause."""
    for concern in distinct(note for note in notes if isinstance(note, Concern)):
        warn(concern)
