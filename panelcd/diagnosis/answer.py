"""Judge a fit's own standard errors: too narrow or biased, no sign of it, or no telling."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np
from scipy import special

from panelcd._typing import Array, Terms
from panelcd.checks.concerns import Cause, Concern
from panelcd.diagnosis.factor_bias import biased_slopes
from panelcd.errors import PanelDataError
from panelcd.inference.catalogue import default_covariance
from panelcd.inference.clustered import clustered
from panelcd.inference.covariance import FEWEST_EFFECTIVE, effective_count
from panelcd.inference.estimates import Estimates, NoModelError
from panelcd.inference.intervals import FAR_ABOVE, MATERIAL, Intervals, intervals
from panelcd.stats.method import LEVEL
from panelcd.stats.result import TestResult

_OF_DYNAMICS = (Cause.FEW_LAGS, Cause.LAGGED_RESPONSE)


class Verdict(Enum):
    """What the recommended test allows one to say."""

    DEPENDENT = auto()
    NONE_FOUND = auto()
    UNDECIDED = auto()


def verdict(result: TestResult | None) -> Verdict:
    """Read the recommended test, which is None if it was refused."""
    if result is None or result.concerns:
        return Verdict.UNDECIDED
    return Verdict.DEPENDENT if result.pvalue <= LEVEL else Verdict.NONE_FOUND


class Finding(Enum):
    """What is known of one slope's reported standard error, from the worst to the best."""

    BIASED = auto()
    DEPENDENCE = auto()
    WITHIN_UNITS = auto()
    IN_DOUBT = auto()
    UNCONFIRMED = auto()
    UNCHECKED = auto()
    NO_SIGN = auto()

    @property
    def stands(self) -> bool | None:
        """Whether it can be kept, if that is known."""
        if self in (Finding.BIASED, Finding.DEPENDENCE, Finding.WITHIN_UNITS):
            return False
        return True if self is Finding.NO_SIGN else None


@dataclass(frozen=True)
class Slope:
    """
    One slope, and the evidence on its reported standard error.

    Attributes
    ----------
    name : object
    coef : float
    finding : Finding
    clustered, spectral : float
        Those by unit and those of ``intervals()``, as multiples of the one that was judged.
    doubts, spectral_doubts : tuple of Concern
        On the estimate and its reported or clustered errors, and on the spectral ones.
    move : float
        If a factor may bias it, about how far it moves when that is estimated too.
    """

    name: Any
    coef: float
    finding: Finding
    clustered: float
    spectral: float
    doubts: tuple[Concern, ...]
    spectral_doubts: tuple[Concern, ...]
    move: float = 0.0

    @property
    def ratio(self) -> float:
        """The larger of the two multiples."""
        return float(np.nan_to_num(np.fmax(self.clustered, self.spectral)))


@dataclass(frozen=True)
class Answer:
    """
    What a report says of the estimates.

    Attributes
    ----------
    slopes : tuple of Slope
        The first that the user named, and then the most affected.
    errors : str
        The kind of the standard errors that were judged.
    intervals : Intervals or None
    refusal : str
        Why there are none.
    estimates : Estimates or None
    on_dynamics : tuple of Concern
        The fit's own concerns about Nickell bias.
    is_default : bool
        Whether the fit's own errors are those of `intervals`, so that the conventional were judged.
    """

    slopes: tuple[Slope, ...] = ()
    errors: str = ""
    intervals: Intervals | None = None
    refusal: str = ""
    estimates: Estimates | None = None
    on_dynamics: tuple[Concern, ...] = ()
    is_default: bool = False

    @property
    def stand(self) -> bool | None:
        """Whether all of the fit's own intervals can be kept, if that is known."""
        if not self.slopes:
            return None
        if not self.is_default or self.biased:
            return min(self.slopes, key=_severity).finding.stands
        return None if self.intervals is None or self.intervals.concerns else True

    @property
    def biased(self) -> list[Slope]:
        """The slopes that a factor in the errors may bias."""
        return [slope for slope in self.slopes if slope.finding is Finding.BIASED]

    @property
    def may_be_spurious(self) -> bool:
        """Whether the residuals are near a unit root, which no standard error mends."""
        doubts = (one for slope in self.slopes for one in (*slope.doubts, *slope.spectral_doubts))
        return any(one.cause is Cause.UNIT_ROOT for one in doubts)


def _severity(slope: Slope) -> tuple[int, float]:
    return slope.finding.value, -slope.ratio


def _beyond_chance(ratios: Array, df: Array, reported_df: Array) -> Array:
    """Compare two variances by an F test, allowing for the number of slopes."""
    tails = special.fdtrc(np.minimum(df, 1e6), np.minimum(reported_df, 1e6), ratios**2)
    return np.asarray(tails < LEVEL / len(ratios))


def _concerns(*notes: str) -> tuple[Concern, ...]:
    return tuple(note for note in dict.fromkeys(notes) if isinstance(note, Concern))


def _judge(found: Estimates, terms: Array, ours: Intervals, test: Verdict) -> list[Slope]:
    influence, own, coef = found.influence, found.conventional_errors(terms), found.params
    reported, own_df = np.where(own.std_err > 0, own.std_err, np.nan), own.reference.df
    by_unit = clustered(influence)
    within = np.sqrt(by_unit.variances(np.eye(len(found.names))[terms])) / reported
    units = effective_count(influence.unit_sizes(influence.values[terms]))
    ignores_own_pattern = (within > MATERIAL) & _beyond_chance(within, units, own_df)
    table = ours.to_frame()
    std_err, df = table["std_err"].to_numpy(), table["df"].to_numpy()
    inflation = np.asarray(table.get("inflation", std_err / (within * reported)))
    across, is_clear = std_err / reported, _beyond_chance(std_err / reported, df, own_df)
    # Errors that already allow for some dependence differ from ours by chance too.
    allows_some = inflation > MATERIAL * across
    ignores_links = (np.minimum(across, inflation) > MATERIAL) & (is_clear | ~allows_some)
    on_estimates, slopes = found.on_dynamics(terms, own.std_err), []
    moves = {} if test is Verdict.NONE_FOUND else biased_slopes(found.residuals, influence, terms)
    for j, term in enumerate(terms.tolist()):
        named = {term: found.names[term]}
        doubts = _concerns(*on_estimates, *own.notes(named), *by_unit.notes(named))
        on_ours = _concerns(*ours._inference()[0].notes(named))
        is_larger = across[j] > MATERIAL
        if test is Verdict.NONE_FOUND:  # ours assumes less, so it is often somewhat larger
            is_larger = across[j] > FAR_ABOVE and is_clear[j]
        is_rough = on_ours or not df[j] >= FEWEST_EFFECTIVE
        findings = {
            Finding.BIASED: term in moves,
            Finding.DEPENDENCE: test is Verdict.DEPENDENT and ignores_links[j],
            Finding.WITHIN_UNITS: ignores_own_pattern[j],
            Finding.IN_DOUBT: doubts or np.isnan(within[j]),
            Finding.UNCONFIRMED: is_larger or within[j] > MATERIAL,
            Finding.UNCHECKED: test is not Verdict.NONE_FOUND and is_rough,
        }
        finding = next((one for one, holds in findings.items() if holds), Finding.NO_SIGN)
        slopes.append(
            Slope(
                named[term],
                coef[term],
                finding,
                within[j],
                across[j],
                doubts,
                on_ours,
                moves.get(term, 0.0),
            )
        )
    return slopes


def named_slopes(estimates: Callable[[], Estimates], terms: Terms) -> list[Any] | None:
    """Check the user's terms, before the tests take their time."""
    if terms is None:
        return None
    found = estimates()
    positions = found.chosen(terms)[0]
    unknown = positions[np.isnan(found.params[positions])]
    if len(unknown):
        raise PanelDataError(f"{found.names[unknown[0]]!r} is not identified. Leave it out.")
    return [found.names[term] for term in positions]


def find_answer(
    estimates: Callable[[], Estimates], named: list[Any] | None, test: Verdict
) -> Answer:
    """Judge the named slopes, or all."""
    try:
        found = estimates()
        names = named or found.identified_slopes
    except NoModelError:
        return Answer()
    except PanelDataError as error:
        return Answer(refusal=str(error))
    if not names:
        return Answer()
    terms = found.chosen(names)[0]
    ours = intervals(found, LEVEL, default_covariance(found.residuals.panel), {}, names)
    slopes, first = _judge(found, terms, ours, test), int(named is not None)
    slopes[first:] = sorted(slopes[first:], key=_severity)
    on_bias = _concerns(*found.on_dynamics(terms, found.reported(terms).std_err))
    return Answer(
        tuple(slopes),
        found.conventional_errors(terms).text,
        ours,
        estimates=found,
        on_dynamics=tuple(one for one in on_bias if one.cause in _OF_DYNAMICS),
        is_default=found.conventional is not None,
    )
