"""The results that tests return, and their p-values from a distribution or from draws."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.iolib.summary import Summary

from panelcd._typing import Array
from panelcd.checks.concerns import Cause, Concern, footnotes
from panelcd.display import cells, plots
from panelcd.display.frames import NotedFrame
from panelcd.display.summary import Displayed, PanelSummary
from panelcd.display.tables import Table, facts_table
from panelcd.display.wording import advised, hint
from panelcd.errors import PanelDataError
from panelcd.stats.robust import SUMMARY_SECONDS, Outcome, RobustSearch, Substitute

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_Result = TypeVar("_Result", bound="TestResult")

LEVELS = {"10%": 0.10, "5%": 0.05, "1%": 0.01}
ALTERNATIVES = ("two-sided", "greater", "less")
# Draws under an alternative, to tell whether a test's power is low.
POWER_DRAWS = 40


class CriticalValues(Mapping[str, float]):
    """A read-only mapping from level to critical value, which pickles."""

    def __init__(self, values: Mapping[str, float]) -> None:
        self._values = {level: float(value) for level, value in values.items()}

    def __getitem__(self, level: str) -> float:
        return self._values[level]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return repr(self._values)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TestResult(Displayed):
    """
    The outcome of a test. It is immutable, and unpacks and indexes as ``(statistic, pvalue)``.

    Attributes
    ----------
    statistic, pvalue : float
        Never NaN: a test that cannot be computed raises `PanelDataError`.
    df : int or None
        Degrees of freedom, where the distribution has them. Those of F are (1, `df`).
    distribution : str
        The null distribution behind the p-value.
    name, null, alternative : str
        The test and its hypotheses, in words.
    critical_values : mapping
        At ``"10%"``, ``"5%"`` and ``"1%"``. For a two-sided test, the upper one.
    n_entities, n_periods, n_pairs : int
        The units, periods and pairs of units that the test used.
    notes : tuple of str
        What was dropped, and why the p-value may mislead here.
    concerns : tuple of str
        Those of the notes that put the p-value in doubt. Empty if it can be trusted. Each is
        a `Concern`, which also has its ``cause`` and ``remedy`` as data.
    """

    __test__: ClassVar[bool] = False
    _statistic_name: ClassVar[str] = "Statistic"

    statistic: float
    pvalue: float
    df: int | None = None
    distribution: str
    name: str
    null: str
    alternative: str
    critical_values: Mapping[str, float] = field(default_factory=dict)
    n_entities: int
    n_periods: int
    n_pairs: int
    notes: tuple[str, ...] = ()
    concerns: tuple[Concern, ...] = ()
    # Results in older stored formats lack this.
    _search: RobustSearch[TestResult] | None = None

    def __post_init__(self) -> None:
        if np.isnan(self.statistic) or np.isnan(self.pvalue):
            raise PanelDataError(
                f"{self.name} is not defined for these data: there is too little variation."
            )
        object.__setattr__(self, "statistic", float(self.statistic))
        object.__setattr__(self, "pvalue", min(max(float(self.pvalue), 0.0), 1.0))
        object.__setattr__(self, "critical_values", CriticalValues(self.critical_values))
        object.__setattr__(self, "notes", tuple(dict.fromkeys((*self.concerns, *self.notes))))

    def __iter__(self) -> Iterator[float]:
        return iter((self.statistic, self.pvalue))

    def __len__(self) -> int:
        return 2

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, str):
            raise TypeError(f"A result is indexed by 0 and 1. For a field, write result.{index}.")
        return (self.statistic, self.pvalue)[index]

    def __eq__(self, other: Any) -> bool:
        return type(other) is type(self) and self._own_dict() == other._own_dict()

    def __hash__(self) -> int:
        return hash((self.name, self.statistic, self.pvalue))

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(name={self.name!r}, statistic={self.statistic:.6g}, "
            f"pvalue={self.pvalue:.4g}, notes={len(self.notes)})"
        )

    @property
    def robust(self) -> TestResult | None:
        """
        The result of the test of the same question that holds on this panel.

        It is this result itself if that has no concern, and None if no test holds. Otherwise it is
        another test, with its own name and statistic, on the same units and pairs. That test is
        run when it is first asked for, with its default number of draws and ``rng=0``.

        A stored result has no residuals, so it keeps `robust` only if that was computed before it
        was stored, as a summary does. If not, this is None, and the summary names the call to make.
        """
        if not self.concerns:
            return self
        return None if self._search is None else self._search.outcome().result

    def _with_substitutes(self: _Result, substitutes: Substitutes) -> _Result:
        """Say where to look for `robust`."""
        return replace(self, _search=RobustSearch(substitutes)) if self.concerns else self

    def _shown_robust(self) -> Outcome[TestResult] | None:
        """Look for `robust` as far as a summary does. None if there is nothing to look for."""
        return None if self._search is None else self._search.outcome(SUMMARY_SECONDS)

    def _shown_statistic(self) -> str:
        """Write the statistic for a table of several tests."""
        return cells.number(self.statistic, 2)

    def _lead(self) -> list[tuple[str, str]]:
        """Rows that a richer result puts before the statistic."""
        return []

    def _remarks(self) -> list[str]:
        """Sentences on how to read a richer result."""
        return []

    def _facts(self) -> list[tuple[str, str]]:
        """Rows that a richer result adds to the summary."""
        return []

    def _sizes(self) -> list[tuple[str, str]]:
        sizes = (("Units", self.n_entities), ("Periods", self.n_periods), ("Pairs", self.n_pairs))
        return [(name, cells.whole(size)) for name, size in sizes if size]

    def _tables(self) -> list[Table]:
        """Tables that a richer result adds to the summary."""
        return []

    def _critical_values(self) -> str:
        pairs = self.critical_values.items()
        parts = [one for level, v in pairs for one in (", ", cells.number(v, 3), f" ({level})")]
        return cells.phrase(*parts[1:])

    def _in_table(self) -> dict[str, cells.Cell]:
        """Give the sizes and figures that a table of tests shows beside this one."""
        return {"N": cells.whole(self.n_entities), "T": cells.whole(self.n_periods)}

    def _setting(self) -> str:
        """Say what a reader of a table of tests must also know about this one."""
        return ""

    def shown_pvalue(self) -> str:
        """Write the p-value as the summary does, as a bound where it is one."""
        return cells.probability(self.pvalue)

    def summary(self) -> Summary:
        """
        Summarise the test.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            With ``as_text()``, ``as_html()``, ``as_latex()`` and ``as_csv()``.
        """
        facts = [
            *self._lead(),
            (self._statistic_name, cells.number(self.statistic)),
            ("P-value", self.shown_pvalue()),
            ("Distribution", cells.distribution(self.distribution, self.df)),
            *self._sizes(),
            *self._facts(),
        ]
        paragraphs = [f"Null: {self.null}", f"Alternative: {self.alternative}"]
        if self.critical_values:
            paragraphs.append(cells.phrase("Critical values: ", self._critical_values()))
        blocks: list[Table | str] = [facts_table(facts, self.name), *self._tables()]
        blocks += [*paragraphs, *self._remarks()]
        notes = footnotes(self.notes)
        outcome = self._shown_robust()
        if outcome is not None:
            blocks += _robust_blocks(outcome)
            # The advice has been followed already.
            notes = [one.advising(None) if isinstance(one, Concern) else one for one in self.notes]
        return PanelSummary(blocks, notes)

    def _own_dict(self) -> dict[str, Any]:
        """Export everything but `robust`, which may not have been computed yet."""
        names = [item.name for item in fields(self) if item.name != "_search"]
        values = {name: getattr(self, name) for name in names}
        plain = {k: v for k, v in values.items() if isinstance(v, str | int | float | None)}
        return {
            **plain,
            "critical_values": dict(self.critical_values),
            "notes": list(map(str, self.notes)),
            "concerns": list(map(str, self.concerns)),
        }

    def to_dict(self) -> dict[str, Any]:
        """
        Export the result in plain Python types, leaving out arrays and tables.

        Returns
        -------
        dict
            If the result has a concern and its `robust` has been computed, the key ``"robust"``
            holds that test's dict, or None if no test holds.
        """
        found = self._own_dict()
        outcome = None if self._search is None else self._search.settled
        if outcome is not None and not outcome.is_pending:
            found["robust"] = None if outcome.result is None else outcome.result.to_dict()
        return found

    def to_frame(self) -> pd.DataFrame:
        """
        Export the result as one row, indexed by the test's name.

        Returns
        -------
        pandas.DataFrame
            The entries of `to_dict`, and ``robust_test`` and ``robust_pvalue`` as in the summary.
        """
        row = self._own_dict()
        row.update({f"critical_{level}": v for level, v in row.pop("critical_values").items()})
        row.update(notes=" ".join(self.notes), concerns=" ".join(self.concerns))
        outcome = self._shown_robust() or Outcome()
        if not self.concerns:
            outcome = Outcome(self, self.name)
        row["robust_test"] = outcome.title
        row["robust_pvalue"] = np.nan if outcome.result is None else outcome.result.pvalue
        return NotedFrame([row], index=[self.name])


Substitutes = Callable[[], Iterable[Substitute[TestResult]]]


def _robust_blocks(outcome: Outcome[TestResult]) -> list[Table | str]:
    """Show the test that holds under its own name, or say why there is none."""
    if outcome.is_pending:
        return [advised("The test that may hold here has not been run.", f"Call {outcome.call}.")]
    robust = outcome.result
    if robust is None:
        return ["No test of this question holds on this panel."]
    row = [outcome.title, robust._shown_statistic(), robust.shown_pvalue()]
    return [
        Table([row], ["robust: the test that holds here", "statistic", "p-value"]),
        hint(f"The attribute robust has that result, which comes from {outcome.call}."),
    ]


def tail_pvalue(upper: float, lower: float, alternative: str) -> float:
    """Choose between the probabilities of the two tails."""
    return {"greater": upper, "less": lower}.get(alternative, min(1.0, 2 * min(upper, lower)))


def tail_levels(alternative: str) -> dict[str, float]:
    """Give the quantile at which each critical value lies."""
    if alternative == "less":
        return LEVELS
    share = 0.5 if alternative == "two-sided" else 1.0
    return {name: 1 - level * share for name, level in LEVELS.items()}


def normal(statistic: float, alternative: str) -> dict[str, Any]:
    """Fill in the fields of a standard normal statistic."""
    return {
        "statistic": statistic,
        "pvalue": tail_pvalue(special.ndtr(-statistic), special.ndtr(statistic), alternative),
        "distribution": "normal",
        "critical_values": {k: special.ndtri(p) for k, p in tail_levels(alternative).items()},
    }


def chi_squared(statistic: float, df: int) -> dict[str, Any]:
    """Fill in the fields of a chi-squared statistic."""
    return {
        "statistic": statistic,
        "pvalue": special.chdtrc(df, max(statistic, 0.0)),
        "df": int(df),
        "distribution": "chi2",
        "critical_values": {name: special.chdtri(df, level) for name, level in LEVELS.items()},
    }


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class BootstrapResult(TestResult):
    """
    A `TestResult` from a bootstrap or from sign flips.

    Attributes
    ----------
    reps : int
        The number of draws.
    null_distribution : ndarray
        The statistic in each draw.
    mc_stderr : float
        The Monte Carlo standard error of the p-value; zero if all cases were enumerated.
    """

    reps: int
    null_distribution: Array
    mc_stderr: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self.null_distribution.setflags(write=False)

    def _facts(self) -> list[tuple[str, str]]:
        return [
            ("Draws", cells.whole(self.reps)),
            ("P-value's std. error", cells.fixed(self.mc_stderr, 4)),
        ]

    @property
    def at_floor(self) -> bool:
        """Whether no draw was as extreme as the data, so that `pvalue` is an upper bound."""
        draws = self.null_distribution
        beyond = not draws.min() <= self.statistic <= draws.max()
        return beyond and self.mc_stderr > 0 and self.pvalue <= 2 / (self.reps + 1)

    def shown_pvalue(self) -> str:
        """Write the p-value as the summary does, as a bound where it is one."""
        return cells.probability(self.pvalue, self.at_floor)

    def plot(self, ax: Axes | None = None, *, figsize: tuple[float, float] | None = None) -> Figure:
        """
        Plot the null distribution and the observed statistic.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.
        figsize : tuple of float, optional
            The new figure's width and height in inches.

        Returns
        -------
        matplotlib.figure.Figure
        """
        pvalue = cells.quoted_probability(self.pvalue, self.at_floor)[0]
        return plots.null_draws(
            self.null_distribution, self.statistic, pvalue, self.name, ax, figsize
        )


def low_power(power: float, against: str) -> list[str]:
    """Say so if a test that did not reject would more often than not miss a clear alternative."""
    if power >= 0.5:
        return []
    return [f"The test has little power here: it would find {against} in {power:.0%} of panels."]


def few_draws(reps: int, tails: int = 1) -> Concern | None:
    """Check that so many draws can give a p-value of 5%."""
    if tails / (reps + 1) <= LEVELS["5%"]:
        return None
    return Concern(
        Cause.FEW_DRAWS, f"{reps} draws cannot give a p-value of 5%, which takes {20 * tails - 1}"
    )


def on_few_draws(reps: int, tails: int = 1) -> list[str]:
    """Say the same as a note. A test of ours keeps its size with any number, and loses power."""
    found = few_draws(reps, tails)
    return [] if found is None else [f"The test has no power at 5%: {found.detail}."]


def draws_pvalue(
    statistic: float, draws: Array, alternative: str, exhaustive: bool = False
) -> float:
    """Count the draws at least as extreme. An exhaustive set holds the observed case already."""
    slack = 1e-10 * max(abs(statistic), 1.0)  # a tie must not depend on rounding
    own = 0 if exhaustive else 1
    upper = (own + np.count_nonzero(draws >= statistic - slack)) / (own + len(draws))
    lower = (own + np.count_nonzero(draws <= statistic + slack)) / (own + len(draws))
    return tail_pvalue(float(upper), float(lower), alternative)


def from_draws(
    statistic: float, draws: Array, alternative: str, exhaustive: bool = False
) -> dict[str, Any]:
    """Fill in the fields of a `BootstrapResult`."""
    pvalue = draws_pvalue(statistic, draws, alternative, exhaustive)
    sides = 2 if alternative == "two-sided" else 1
    levels = tail_levels(alternative)
    return {
        "statistic": statistic,
        "pvalue": pvalue,
        "critical_values": dict(
            zip(levels, np.quantile(draws, list(levels.values())), strict=True)
        ),
        "reps": len(draws),
        "null_distribution": draws,
        "mc_stderr": 0.0 if exhaustive else (pvalue * (sides - pvalue) / len(draws)) ** 0.5,
    }


def random_signs(generator: np.random.Generator, shape: tuple[int, int]) -> Array:
    """Draw +1 and -1 with equal chance, at one random bit each."""
    size = shape[0] * shape[1]
    bits = np.unpackbits(generator.integers(0, 256, -(-size // 8), dtype=np.uint8), count=size)
    signs = bits.view(np.int8).reshape(shape)
    signs += signs
    signs -= 1
    return signs
