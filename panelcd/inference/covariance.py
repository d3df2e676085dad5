"""How a covariance is described, and what it returns."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from panelcd._typing import Array
from panelcd.checks.concerns import Cause, Concern
from panelcd.display.wording import Worded, listing
from panelcd.errors import PanelDataError, warn
from panelcd.estimators.influence import Estimation, Influence
from panelcd.inference.reference import FixedB, Reference, StudentT

# Below this share of the rows' own squared scores, a variance is a solver's error.
_ZERO = 1e-10
FEWEST_EFFECTIVE = 5
# An event's coefficient rests on its date and the reference date, so on fewer periods than this.
EVENT_DATES = 2.5
# A change in a standard error that is worth a concern.
_MATERIAL = 0.05
_CLIPPED = (
    "the slopes' covariance had negative eigenvalues, which were set to zero. The standard errors "
    "then depend on the regressors' scales, and can be far too small"
)


class Unavailable(PanelDataError):
    """The options are sound, but this fit or panel does not allow the covariance."""


@dataclass(frozen=True, eq=False)
class TermConcern:
    """A concern, or without a cause a note, on the marked terms or all. `{terms}` names them."""

    cause: Cause | None
    detail: str
    terms: Array | None = None
    advice: str = ""
    effect: str = ""

    def about(self, names: Mapping[int, Any]) -> str | None:
        """Write it for those of some terms, given by position, that it applies to."""
        found = [name for term, name in names.items() if self.terms is None or self.terms[term]]
        if not found:
            return None
        text, effect = (
            one.replace("{terms}", listing(found, 3)) for one in (self.detail, self.effect)
        )
        if self.cause is None:
            return text
        return Concern(self.cause, text, advice=self.advice, effect=effect)


@dataclass(frozen=True, eq=False)
class Wald:
    """A joint test's chi-squared form, its F form with the denominator's df, and any p-value."""

    chi2: float
    f: float
    df: float
    pvalue: float | None = None

    @classmethod
    def hotelling(cls, chi2: float, q: int, n_clusters: float, df: float) -> Wald:
        """Scale it as (G - q) / ((G - 1) q) times Wald's statistic, which is about F(q, G - q)."""
        if np.isinf(n_clusters):
            return cls(chi2, chi2 / q, df)
        return cls(chi2, chi2 * (n_clusters - q) / ((n_clusters - 1) * q), min(df, n_clusters - q))


@dataclass(frozen=True, eq=False, kw_only=True)
class Covariance:
    """
    The estimates' covariance and reference distribution. A contrast is a row of weights on terms.

    Attributes
    ----------
    text : str
        Its name in a summary.
    doubts : tuple of TermConcern
    n_clusters : float
        The units, groups or periods that it is estimated from; inf if that plays no part.
    """

    text: str
    doubts: Sequence[TermConcern | None] = ()
    n_clusters: float = np.inf

    def matrix(self, terms: Array) -> Array:
        """Give some terms' covariance, with NaN for those that have none."""
        raise NotImplementedError

    def variances(self, contrasts: Array) -> Array:
        """Give each contrast's variance, or NaN."""
        raise NotImplementedError

    def reference(self, contrasts: Array) -> Reference:
        """Give the distribution of each contrast's t-ratio."""
        raise NotImplementedError

    def wald(self, contrasts: Array, distances: Array) -> Wald:
        """Test that the contrasts lie these distances from their values only by chance."""
        raise NotImplementedError

    def fit_for(self, terms: Array) -> Covariance:
        """Mend whatever keeps these terms from having a variance."""
        return self

    def fit_for_test(self, contrasts: Array) -> Covariance:
        """Do the same for contrasts, with a warning."""
        return self

    def fit_for_each(self, contrasts: Array) -> tuple[Covariance, list[Concern]]:
        """Do the same for contrasts that are taken one at a time, and give the concern."""
        return self, []

    def columns(self, terms: Array) -> dict[str, Array]:
        """Give any further figures by term."""
        return {}

    def notes(self, names: Mapping[int, Any]) -> list[str]:
        """Say why the standard errors of some terms, given by position, may mislead."""
        return list(filter(None, (doubt.about(names) for doubt in self.doubts if doubt)))


def _quadratic(contrasts: Array, matrix: Array) -> Array:
    return np.sum(contrasts @ matrix * contrasts, axis=1)


@dataclass(frozen=True, eq=False, kw_only=True)
class MatrixCovariance(Covariance):
    """
    A covariance that is one matrix.

    Attributes
    ----------
    values : ndarray
    df : float
    rounding : ndarray
        The matrix below which a variance is zero but for rounding.
    known, slopes : ndarray
        Mark the terms that it covers, and the slopes among them.
    fixed_b : tuple or None
        b, the part of `values` that is a Bartlett sum, and the factor on that sum.
    most_df : float
        The residual degrees of freedom.
    counted_clusters : float
        The number of clusters that a fixed-b distribution allows for.
    """

    values: Array
    df: float = np.inf
    rounding: Array
    known: Array
    slopes: Array
    fixed_b: tuple[float, Array, float] | None = None
    most_df: float = np.inf
    counted_clusters: float = np.inf

    @classmethod
    def of(cls, influence: Influence, values: Array, **fields: Any) -> MatrixCovariance:
        """Describe a sandwich of a fit's scores."""
        scores, sizes = influence.scores, np.einsum("kr,kr->k", *[influence.values] * 2)
        # The second part serves rows that are fitted exactly, whose scores are rounding too.
        rounding = _ZERO * (
            scores @ scores.T + np.diag(1e-12 * sizes * np.mean(influence.resid**2))
        )
        known = influence.identified & ~np.isnan(np.diag(values))
        values = np.nan_to_num(values + values.T) / 2
        slopes, fields["most_df"] = influence.slopes & known, influence.counted_df
        return cls(values=values, rounding=rounding, known=known, slopes=slopes, **fields)

    @classmethod
    def given(cls, values: Array, **fields: Any) -> MatrixCovariance:
        """Describe a matrix that cannot be negative, with NaN for the terms that it lacks."""
        known, values = ~np.isnan(np.diag(values)), np.nan_to_num(values)
        return cls(values=values, rounding=0 * values, known=known, slopes=known, **fields)

    @property
    def _usable(self) -> Array:
        return self.known & (np.diag(self.values) > np.diag(self.rounding))

    def matrix(self, terms: Array) -> Array:
        """Give some terms' covariance, with NaN for those that have none."""
        usable = self._usable[terms]
        return np.where(np.outer(usable, usable), self.values[np.ix_(terms, terms)], np.nan)

    def variances(self, contrasts: Array) -> Array:
        """Give each contrast's variance, or NaN."""
        found = _quadratic(contrasts, self.values)
        usable = (found > _quadratic(contrasts, self.rounding)) & ~contrasts[:, ~self.known].any(1)
        return np.where(usable, found, np.nan)

    def _fixed_b(self, shares: Array) -> FixedB:
        assert self.fixed_b is not None
        parts = (1 - shares).clip(0), shares.clip(0) * self.fixed_b[2]
        return FixedB(self.fixed_b[0], *parts, self.most_df, self.counted_clusters)

    def reference(self, contrasts: Array) -> Reference:
        """Give the distribution of each contrast's t-ratio."""
        if self.fixed_b is None:
            return StudentT(np.full(len(contrasts), float(self.df)))
        return self._fixed_b(_quadratic(contrasts, self.fixed_b[1]) / self.variances(contrasts))

    def wald(self, contrasts: Array, distances: Array) -> Wald:
        """Test that the contrasts lie these distances from their values only by chance."""
        sd = np.sqrt(self.variances(contrasts))
        contrasts, distances = contrasts / sd[:, None], distances / sd
        correlation = contrasts @ self.values @ contrasts.T
        if np.linalg.eigvalsh(correlation)[0] < 1e-11:
            raise singular()
        chi2, q = float(distances @ np.linalg.solve(correlation, distances)), len(sd)
        if self.fixed_b is None:
            return Wald.hotelling(chi2, q, self.n_clusters, self.df)
        shares = linalg.eigvalsh(contrasts @ self.fixed_b[1] @ contrasts.T, correlation)
        fixed = self._fixed_b(shares)
        pvalue = fixed.joint_pvalue(chi2) if q > 1 else float(fixed.pvalues(distances)[0])
        return Wald(chi2, chi2 / q, float(fixed.df.min()), pvalue)

    def _clipped(self) -> MatrixCovariance:
        """Set the negative eigenvalues to zero, over the slopes alone (Cameron et al. 2011)."""
        block, values = np.ix_(self.slopes, self.slopes), self.values.copy()
        sizes, axes = np.linalg.eigh(values[block])
        values[block] = axes * sizes.clip(0) @ axes.T
        return replace(
            self, values=values, doubts=(TermConcern(Cause.NO_VARIANCE, _CLIPPED), *self.doubts)
        )

    def fit_for(self, terms: Array) -> Covariance:
        """Clip the eigenvalues if one of these slopes has a negative variance."""
        negative = self.known & (np.diag(self.values) < -np.diag(self.rounding))
        mended = self._clipped() if (negative & self.slopes)[terms].any() else self
        lacking = mended.known & ~mended._usable
        reasons = {
            "is zero by construction, since the fit leaves no variation between these clusters or "
            "periods": lacking & ~negative,
            "comes out negative": lacking & negative,
        }
        doubts = [
            TermConcern(
                Cause.NO_VARIANCE,
                f"the variance of {{terms}} {why}",
                marks,
                effect="its standard error is NaN",
            )
            for why, marks in reasons.items()
        ]
        return replace(mended, doubts=(*doubts, *mended.doubts, *mended._indefinite()))

    def _is_indefinite(self, contrasts: Array) -> bool:
        found = contrasts @ (self.values + self.rounding) @ contrasts.T
        sd = np.sqrt(np.abs(np.diag(found))) + 1e-300
        return bool(len(sd)) and bool(np.linalg.eigvalsh(found / sd / sd[:, None])[0] <= -1e-11)

    def _indefinite(self) -> list[TermConcern]:
        """Say if the slopes' covariance has negative eigenvalues, and what clipping would do."""
        if not self._is_indefinite(np.eye(len(self.values))[self.slopes]):
            return []
        raised = np.diag(self._clipped().values) > (1 + _MATERIAL) ** 2 * np.diag(self.values)
        fact = "has negative eigenvalues. fixest sets them to zero, which would"
        return [
            TermConcern(
                Cause.INDEFINITE,
                f"it {fact} raise the standard error of {{terms}} by more than {_MATERIAL:.0%}",
                raised & self.slopes,
            ),
            TermConcern(
                None,
                f"The covariance {fact} change the standard error of {{terms}} by under "
                f"{_MATERIAL:.0%}.",
                ~raised & self.slopes,
            ),
        ]

    def fit_for_test(self, contrasts: Array) -> Covariance:
        """Clip the eigenvalues if some combination of the contrasts has a negative variance."""
        if not self._is_indefinite(contrasts):
            return self
        warn(Concern(Cause.NO_VARIANCE, _CLIPPED))
        return self._clipped()

    def fit_for_each(self, contrasts: Array) -> tuple[Covariance, list[Concern]]:
        """Clip the eigenvalues if one of the contrasts has a negative variance."""
        if (_quadratic(contrasts, self.values + self.rounding) >= 0).all():
            return self, []
        return self._clipped(), [Concern(Cause.NO_VARIANCE, _CLIPPED)]


def singular() -> PanelDataError:
    """Build the error for restrictions that cannot be tested together."""
    return PanelDataError(
        "The restrictions' covariance is singular. Leave out those that repeat others, and give "
        "fewer than there are clusters or periods."
    )


@dataclass(frozen=True)
class CovarianceType:
    """
    One value of ``cov_type``.

    Attributes
    ----------
    estimate : callable
        From an `Influence` to a `Covariance`. Its keywords are the options.
    name : str
    allows, assumes : str
        A few words for a table, and the end of a sentence.
    not_after : tuple of Estimation
        The fits after which it makes no sense.
    needs_order : bool
        Whether it depends on the order of time.
    keeps_singletons : bool
        Whether it uses rows that the effects fit exactly.
    independent_units, uncorrelated_periods : bool
        Whether it takes different clusters of units, or different periods, to be uncorrelated.
    serves_repeated : bool
        Whether it can take several rows for a unit and period.
    synonyms, elsewhere : tuple of str
        The spellings of statsmodels and linearmodels, which are accepted, and other tools' names.
    """

    estimate: Callable[..., Covariance]
    name: str
    allows: str
    assumes: str
    not_after: tuple[Estimation, ...] = ()
    needs_order: bool = False
    keeps_singletons: bool = False
    independent_units: bool = False
    uncorrelated_periods: bool = False
    serves_repeated: bool = True
    synonyms: tuple[str, ...] = ()
    elsewhere: tuple[str, ...] = ()

    @property
    def options(self) -> list[str]:
        """The names of its options."""
        return list(inspect.signature(self.estimate).parameters)[1:]

    def __call__(self, influence: Influence, **options: Any) -> Covariance:
        """Estimate it, or say why this fit does not allow it."""
        if influence.estimation in self.not_after:
            fact = f"makes no sense after {influence.estimation.value}"
            raise Unavailable(
                Worded.of(
                    f"cov_type={self.name!r} {fact}: it assumes {self.assumes}. "
                    "compare_intervals() shows those that do.",
                    f"This covariance {fact}.",
                )
            )
        if influence.layout.repeated and not self.serves_repeated:
            fact = "needs one row for each unit and period"
            text = f"cov_type={self.name!r} {fact}. Use cov_type='twoway' or 'dka'."
            raise Unavailable(Worded.of(text, f"This covariance {fact}."))
        if self.needs_order:
            try:
                influence.panel.step.require_order(f"cov_type={self.name!r}")
            except PanelDataError as error:
                raise Unavailable(Worded.of(str(error), "Time has no known order.")) from None
        return self.estimate(
            influence if self.keeps_singletons else influence.without_singletons(), **options
        )


def covariance_type(
    name: str, **description: Any
) -> Callable[[Callable[..., Covariance]], CovarianceType]:
    """Turn a formula into a `CovarianceType`."""
    return lambda estimate: CovarianceType(estimate, name, **description)


def effective_count(sizes: Array) -> Array:
    """Count the groups over which each row's sum is spread, in effect."""
    shares = sizes / np.maximum(sizes.sum(axis=-1, keepdims=True), 1e-300)
    return 1 / np.maximum(np.sum(shares**2, axis=-1), 1e-300)


def few_carry(
    influence: Influence, sizes: Array, what: str, effect: str
) -> list[TermConcern | None]:
    """Check that enough units or clusters carry each estimate. `sizes` is terms by those."""
    few = influence.identified & (effective_count(sizes) < FEWEST_EFFECTIVE)
    start = f"the estimate of {{terms}} rests on under {FEWEST_EFFECTIVE} {what} in effect"
    return [
        TermConcern(
            Cause.FEW_UNITS, start + why, few & (influence.indicators == dummy), effect=effect
        )
        for dummy, why in ((True, ", as when few are treated"), (False, ""))
    ]


def period_sums(influence: Influence) -> Array:
    """Give S_t, as terms by periods."""
    scores, layout = influence.scores, influence.layout
    return layout.period_sum(scores) if len(scores) else np.empty((0, layout.n_periods))


def in_few_periods(influence: Influence, fewest: float) -> Array:
    """Mark the terms whose estimates rest on fewer than so many periods, in effect."""
    if not len(influence.values):
        return np.zeros(0, dtype=bool)
    counts = effective_count(influence.layout.period_sum(influence.values**2))
    return (counts < fewest) & influence.identified


def few_periods_carry(influence: Influence, effect: str) -> TermConcern:
    """Check that enough periods carry each estimate. With a normal regressor, a third of T do."""
    few = in_few_periods(influence, min(4, influence.layout.n_periods / 5))
    detail = "the variation in {terms} lies in a few periods"
    return TermConcern(Cause.FEW_PERIODS, detail, few, effect=effect)
