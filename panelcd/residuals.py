"""Residuals of a panel, with every test on them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from panelcd._typing import Seed
from panelcd.config import check_pairs_fit
from panelcd.correlation.pairs import Pairs
from panelcd.correlation.selection import Selection, select_pairs
from panelcd.diagnose import Diagnosis, diagnose
from panelcd.errors import PanelDataError, check_choice, check_integer, warn
from panelcd.estimators.base import ResidualData
from panelcd.parallel import SERIAL, Workers
from panelcd.stats import bootstrap, cd, defactored, exponent, lm, rank, signs, spacings
from panelcd.stats.groups import group_table
from panelcd.stats.resampled import BootstrapResult
from panelcd.stats.result import ALTERNATIVES, TestResult
from panelcd.stats.scope import Scope
from panelcd.stats.usable import measure_usable
from panelcd.stats.whitening import prewhiten

_Result = TypeVar("_Result", bound=TestResult | exponent.ExponentResult)

# Each method, and the options that only it takes.
_CD_METHODS: dict[str, tuple[Callable[..., TestResult], tuple[str, ...]]] = {
    "pesaran": (cd.pesaran, ()),
    "serial": (cd.serial, ()),
    "self_normalized": (cd.self_normalized, ()),
    "exact_variance": (cd.exact_variance, ()),
    "signflip": (signs.signflip, ("reps", "rng")),
    "weighted": (signs.weighted, ("draws", "rng")),
    "weighted_plus": (signs.weighted_plus, ("draws", "rng")),
    "defactored": (defactored.defactored, ("n_factors",)),
}
_LM_METHODS = {
    "breusch_pagan": lm.breusch_pagan,
    "scaled": lm.scaled,
    "adjusted": lm.adjusted,
    "bfk": lm.bfk,
}


def _announced(result: _Result) -> _Result:
    for concern in result.concerns:
        warn(concern)
    return result


class PanelResiduals:
    """
    The residuals of a panel, with the tests for correlation across its units.

    Get one from `from_results` or `from_residuals`. A fitted `PanelRegression` is one too.

    Every test checks its own assumptions. Where the panel breaks one, the test issues a
    `PanelWarning`, and its ``notes`` name the call to use instead.
    """

    def __init__(self, data: ResidualData) -> None:
        self._features = measure_usable(data)
        self._panel = self._features.data.panel
        self._all_pairs: dict[int, Pairs] = {}

    def __repr__(self) -> str:
        shape = "balanced" if self.is_balanced else "unbalanced"
        size = f"{self.n_entities:,} units, {self.n_periods:,} periods"
        return f"<{type(self).__name__}: {size}, {shape}>"

    def _pairs(self, min_overlap: int = 2) -> Pairs:
        if check_integer("min_overlap", min_overlap, 2) not in self._all_pairs:
            everything = Selection.everything(self.n_entities)
            self._all_pairs[min_overlap] = Pairs(self._features.series, everything, min_overlap)
        return self._all_pairs[min_overlap]

    def _scope(self, min_overlap: int = 2, workers: Workers = SERIAL, **selectors: Any) -> Scope:
        if all(value is None for value in selectors.values()):
            return Scope(self._pairs(min_overlap), self._features, self.notes, workers)
        entities = self._panel.all_entities
        usable = entities.get_indexer(self._panel.entities)
        selection, notes = select_pairs(entities, usable, **selectors)
        pairs = Pairs(self._features.series, selection, min_overlap)
        return Scope(pairs, self._features, (*notes, *self.notes), workers)

    @property
    def entities(self) -> pd.Index:
        """The labels of the units that the tests use, in sorted order."""
        return self._panel.entities

    @property
    def n_entities(self) -> int:
        """The number of units that the tests use."""
        return self._panel.layout.n_units

    @property
    def n_periods(self) -> int:
        """The number of periods in which any of them is observed."""
        return self._panel.layout.n_periods

    @property
    def is_balanced(self) -> bool:
        """Whether every unit has every period."""
        return self._panel.layout.is_balanced

    @property
    def notes(self) -> tuple[str, ...]:
        """Which rows and units were dropped, and why."""
        return self._panel.notes

    @property
    def mean_corr(self) -> float:
        """The mean correlation over the pairs that count."""
        sums = self._pairs().linear(Workers())
        return sums.r / sums.n_pairs

    @property
    def mean_abs_corr(self) -> float:
        """The mean absolute correlation. Its cost grows with the number of pairs."""
        return self._pairs().absolute(Workers()) / self._pairs().linear().n_pairs

    def cd_test(
        self,
        method: str = "pesaran",
        *,
        order: int | None = None,
        weights: Any = None,
        units: Any = None,
        between: Any = None,
        min_overlap: int = 2,
        alternative: str = "two-sided",
        reps: int | None = None,
        draws: int | None = None,
        n_factors: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> TestResult:
        r"""
        Test whether the mean correlation between units is zero.

        Parameters
        ----------
        method : str
            - ``"pesaran"``: the CD test of Pesaran (2004).
            - ``"serial"``: allows serial correlation (Baltagi, Kao and Peng 2016).
            - ``"self_normalized"``: allows changing volatility.
            - ``"exact_variance"``: for short T. Per-unit fits on a balanced panel.
            - ``"signflip"``: exact under any serial correlation, heteroskedasticity or
              missingness, if the errors are symmetric and each unit is fitted on its own.
            - ``"weighted"``, ``"weighted_plus"``: keep their size after time effects
              (Juodis and Reese 2022), with little power.
            - ``"defactored"``: tests what is left after common factors
              (Pesaran and Xie 2021). Balanced panels.
        order : int, optional
            Use the pairs at most this far apart among the sorted units: CD(p).
        weights : DataFrame, array, sparse matrix or dict, optional
            Use the pairs that are neighbours. A pair counts once if either unit names the
            other, and the size of an entry plays no part. DataFrames and dicts of neighbour
            lists are aligned by label; other matrices follow the sorted units.
        units : list, optional
            Keep only these units. The model is not refitted.
        between : tuple of two lists, optional
            Use the pairs with one unit in each list.
        min_overlap : int
            The fewest common periods with which a pair counts.
        alternative : {"two-sided", "greater", "less"}
            The tail in which to reject.
        reps : int, optional
            Sign flips for ``"signflip"``, 999 by default. All are enumerated if that
            takes no more.
        draws : int, optional
            Sets of random signs for the weighted methods, 30 by default.
        n_factors : int, optional
            Factors for ``"defactored"``. By default the eigenvalue-ratio criterion chooses.
        rng : int or numpy.random.Generator, optional
            The source of random signs.
        n_jobs : int, optional
            joblib workers. They do not change the result.
        progress : bool, optional
            Whether to show a progress bar. By default long work shows one.

        Returns
        -------
        TestResult
            A `BootstrapResult` for ``"signflip"``, a `DefactoredResult` for ``"defactored"``.

        Notes
        -----
        Over the :math:`P` pairs used, :math:`CD = P^{-1/2} \sum \sqrt{T_{ij}}\, r_{ij}`.
        Positive and negative correlations cancel in it; `lm_test` sees both.
        """
        check_choice("method", method, _CD_METHODS)
        check_choice("alternative", alternative, ALTERNATIVES)
        function, accepted = _CD_METHODS[method]
        options: dict[str, Any] = {"rng": rng} if "rng" in accepted else {}
        for name, value in (("reps", reps), ("draws", draws), ("n_factors", n_factors)):
            if value is None:
                continue
            if name not in accepted:
                takers = " or ".join(repr(m) for m, (_, own) in _CD_METHODS.items() if name in own)
                raise PanelDataError(f"{name} applies to method {takers}, not to {method!r}.")
            options[name] = value
        workers = Workers(n_jobs, progress)
        scope = self._scope(
            min_overlap, workers, order=order, weights=weights, units=units, between=between
        )
        return _announced(function(scope, alternative, **options))

    def lm_test(
        self,
        method: str = "breusch_pagan",
        *,
        order: int | None = None,
        weights: Any = None,
        units: Any = None,
        between: Any = None,
        min_overlap: int = 2,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> TestResult:
        r"""
        Test whether any correlation between units, of either sign, differs from zero.

        Parameters
        ----------
        method : str
            - ``"breusch_pagan"``: :math:`\sum T_{ij} r_{ij}^2`. Needs T well above N.
            - ``"scaled"``: its standard normal form, with the same need.
            - ``"adjusted"``: with exact moments (Pesaran, Ullah and Yamagata 2008).
              Per-unit fits on a balanced panel.
            - ``"bfk"``: corrected for fixed effects (Baltagi, Feng and Kao 2012).
        order, weights, units, between, min_overlap
            Which pairs to use, as in `cd_test`.
        n_jobs, progress
            As in `cd_test`.

        Returns
        -------
        TestResult
            The p-value is the upper tail.

        Notes
        -----
        All four reject nearly always under serial correlation.
        """
        check_choice("method", method, _LM_METHODS)
        workers = Workers(n_jobs, progress)
        scope = self._scope(
            min_overlap, workers, order=order, weights=weights, units=units, between=between
        )
        return _announced(_LM_METHODS[method](scope))

    def bootstrap_lm(
        self,
        reps: int = 999,
        *,
        rng: Seed = None,
        multiplier: str = "rademacher",
        min_overlap: int = 2,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> BootstrapResult:
        """
        Test with the Breusch-Pagan statistic and a wild-bootstrap p-value.

        Each draw multiplies every residual by its own random number and refits the
        model (Godfrey and Yamagata 2010).

        Parameters
        ----------
        reps : int
            The number of draws.
        rng : int or numpy.random.Generator, optional
            The source of the multipliers.
        multiplier : {"rademacher", "mammen", "normal", "shuffle"}
            Their distribution. ``"shuffle"`` reorders each unit's residuals instead. That
            assumes a constant variance, but holds its size better after time effects.
        min_overlap, n_jobs, progress
            As in `cd_test`.

        Returns
        -------
        BootstrapResult

        Notes
        -----
        It allows non-normal errors and changing variance, but assumes no serial
        correlation and strictly exogenous regressors.
        """
        scope = self._scope(min_overlap, Workers(n_jobs, progress))
        return _announced(bootstrap.wild_bootstrap(scope, reps, rng, multiplier))

    def spacings_test(
        self,
        q: int = 2,
        *,
        trim: float = 0.1,
        correlation: str = "pearson",
        fisher: bool = False,
        center: str = "auto",
        min_overlap: int = 2,
    ) -> spacings.SpacingsResult:
        """
        Split the correlations into small and large, and test each group (Ng 2006).

        Parameters
        ----------
        q : int
            The order of the spacings in the variance ratio.
        trim : float
            The smallest share of pairs in either group.
        correlation : {"pearson", "spearman", "kendall"}
            The kind of correlation.
        fisher : bool
            Whether to apply Fisher's z transformation.
        center : {"auto", "sample", "null"}
            Whether spacings are centred on their own mean or on the null's. ``"auto"``
            takes the null's for the large group and the full sample.
        min_overlap : int
            As in `cd_test`.

        Returns
        -------
        SpacingsResult

        Notes
        -----
        It needs T large against N, and holds every pair in memory: see `options`.
        """
        check_pairs_fit(
            "spacings_test()", self.n_entities, 100, "cd_test(), lm_test() or exponent()"
        )
        scope = self._scope(min_overlap)
        return _announced(spacings.spacings_test(scope, q, trim, correlation, fisher, center))

    def rank_test(self, method: str = "frees") -> TestResult:
        """
        Test on Spearman correlations, over the periods common to all units.

        Parameters
        ----------
        method : {"frees", "friedman"}
            Frees (1995) sums their squares, as LM does; Friedman (1937) sums them, as CD does.

        Returns
        -------
        TestResult
        """
        check_choice("method", method, ("frees", "friedman"))
        return _announced(rank.rank_test(self._scope(), method))

    def cd_table(
        self, groups: Any, method: str = "pesaran", *, value: str = "statistic", **options: Any
    ) -> pd.DataFrame:
        """
        Tabulate CD within and between groups of units.

        Parameters
        ----------
        groups : dict or Series
            Each unit's group, or each group's list of units.
        method : str
            A method of `cd_test` that can honour ``between``.
        value : {"statistic", "pvalue", "n_pairs"}
            What the cells hold.
        **options
            Passed to `cd_test`, such as ``min_overlap``.

        Returns
        -------
        pandas.DataFrame
            Groups by groups, with the within-group tests on the diagonal. A cell without
            any pair is NaN, with a warning. ``attrs["notes"]`` holds the notes.
        """
        check_choice("value", value, ("statistic", "pvalue", "n_pairs"))
        return group_table(
            groups, self._panel, lambda **where: self.cd_test(method, **where, **options), value
        )

    def exponent(
        self,
        *,
        size: float = 0.1,
        tuning: float = 0.5,
        reps: int = 499,
        level: float = 0.95,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> exponent.ExponentResult:
        """
        Estimate the exponent of cross-sectional dependence.

        This is the estimator for residuals of Bailey, Kapetanios and Pesaran (2019).

        Parameters
        ----------
        size, tuning : float
            A correlation counts if it is significant at ``size / n_pairs ** tuning``.
        reps : int
            Bootstrap draws of the units, for the interval; 0 for none.
        level : float
            The interval's nominal coverage.
        rng, n_jobs, progress
            As in `cd_test`.

        Returns
        -------
        ExponentResult

        Notes
        -----
        The estimate lies below the true exponent unless the correlations are near one, and
        the interval does not correct that.
        """
        scope = self._scope(workers=Workers(n_jobs, progress))
        return _announced(exponent.exponent(scope, size, tuning, reps, level, rng))

    def prewhiten(self, lags: int | None = None) -> PanelResiduals:
        """
        Filter out the serial correlation that the units share.

        One autoregression is fitted to all units, allowing for the bias that each unit's
        mean causes. This lets `bootstrap_lm` be used where both serial correlation and
        time effects rule out the other tests.

        Parameters
        ----------
        lags : int, optional
            The order of the autoregression. By default, the lowest that leaves no serial
            correlation to be found.

        Returns
        -------
        PanelResiduals
            The filtered residuals, without each unit's first `lags` periods.
        """
        return PanelResiduals(prewhiten(self._features, lags))

    def diagnose(
        self,
        rng: Seed = None,
        *,
        reps: int = 999,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Diagnosis:
        """
        Run every test, say which can be trusted on this panel, and draw the conclusion.

        Parameters
        ----------
        rng : int or numpy.random.Generator, optional
            The source of all random draws.
        reps : int
            Draws for the sign flips and the bootstrap.
        n_jobs, progress
            As in `cd_test`.

        Returns
        -------
        Diagnosis
            A test that does not apply, or would take too long, is a row that says so.
        """
        scope = self._scope(workers=Workers(n_jobs, progress))
        return diagnose(self, scope, check_integer("reps", reps, 39), rng)

    def corr(self, *, min_overlap: int = 2) -> pd.DataFrame:
        """
        Compute the matrix of correlations between units.

        Parameters
        ----------
        min_overlap : int
            As in `cd_test`.

        Returns
        -------
        pandas.DataFrame
            Units by units. A pair that does not count is NaN.
        """
        n = self.n_entities
        check_pairs_fit("corr()", n, 16, "pairs(top=k), mean_corr or plot_corr_hist()")
        matrix = np.full((n, n), np.nan)
        for block in self._pairs(min_overlap).walk():
            listed = block.as_list()
            matrix[listed.first, listed.second] = matrix[listed.second, listed.first] = listed.r
        np.fill_diagonal(matrix, 1.0)
        return pd.DataFrame(matrix, index=self.entities, columns=self.entities, copy=False)

    def pairs(
        self,
        top: int | None = None,
        *,
        min_overlap: int = 2,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """
        List the pairs of units, from the strongest correlation to the weakest.

        Parameters
        ----------
        top : int, optional
            Keep only this many. That works at any N, in bounded memory.
        min_overlap, n_jobs, progress
            As in `cd_test`.

        Returns
        -------
        pandas.DataFrame
            With the columns ``first``, ``second``, ``corr`` and ``n_periods``.
        """
        pairs = self._pairs(min_overlap)
        if top is None or check_integer("top", top, 1) >= pairs.selection.size:
            check_pairs_fit("pairs()", self.n_entities, 100, "pairs(top=k)")
            listed = pairs.everything()
            listed = listed.take(np.argsort(-np.abs(listed.r), kind="stable"))
        else:
            listed = pairs.strongest(top, Workers(n_jobs, progress))
        return spacings.pair_frame(listed, self.entities)

    def plot_corr(self, ax: Any = None, *, order: Any = None) -> Any:
        """
        Draw the correlations as a heat map.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.
        order : "cluster", dict or Series, optional
            Put similar units together, or arrange them by groups given as in `cd_table`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from panelcd.plotting import plot_heat_map

        check_pairs_fit("plot_corr()", self.n_entities, 50, "plot_corr_hist() or pairs(top=k)")
        return plot_heat_map(self.corr(), self._panel, order, ax)

    def plot_corr_hist(self, ax: Any = None, *, bins: int | None = None) -> Any:
        """
        Draw a histogram of the correlations against their density under independence.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.
        bins : int, optional
            The number of bins from -1 to 1. By default it follows the numbers of pairs
            and periods.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from panelcd.plotting import plot_histogram

        return plot_histogram(self._pairs(), bins, ax)
