"""Residuals of a panel, with every test on them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from panelcd._typing import Coords, Groups, Neighbors, Seed, Terms, Units
from panelcd.arguments import (
    UnknownKeyword,
    check_between,
    check_choice,
    check_draws,
    check_flag,
    check_integer,
    check_rng,
    naming_our_keywords,
)
from panelcd.checks.concerns import Concern, Remedy, as_warning, warn_of
from panelcd.checks.pair_selection import PairSelection
from panelcd.config import check_pairs_fit
from panelcd.correlation.pairs import Pairs
from panelcd.correlation.selection import ChosenPairs, select_pairs
from panelcd.data.groups import arrangement
from panelcd.diagnosis.report import Diagnosis, diagnose
from panelcd.display import plots
from panelcd.display.frames import alike
from panelcd.errors import NeedsOurFit, PanelDataError
from panelcd.estimators.residuals import Residuals, usable_residuals
from panelcd.inference.catalogue import (
    default_covariance,
    find_covariance,
    given_options,
    named_options,
)
from panelcd.inference.comparison import IntervalComparison, compare_intervals
from panelcd.inference.estimates import Estimates, NoModel, Origin, Variables
from panelcd.inference.intervals import Intervals, intervals
from panelcd.parallel import Workers
from panelcd.stats import catalogue, exponent, wooldridge
from panelcd.stats.bootstrap import MULTIPLIERS
from panelcd.stats.dependence.result import DependenceResult
from panelcd.stats.factors import FactorModel
from panelcd.stats.factors.result import FactorResult
from panelcd.stats.method import Method
from panelcd.stats.pairs.result import PairsResult
from panelcd.stats.prewhiten import prewhiten
from panelcd.stats.result import ALTERNATIVES, BootstrapResult, TestResult
from panelcd.stats.spacings.result import SpacingsResult, pair_frame
from panelcd.stats.unit_root import CipsResult
from panelcd.tables.column import LongRuns
from panelcd.tables.estimators import compare_estimators
from panelcd.tables.groups import group_table
from panelcd.tables.regression import RegressionTable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The arguments that say which pairs to use and how to run, and so belong to no one test.
_SELECTION_OPTIONS = ("min_overlap", "n_jobs", "progress", "order", "weights", "units", "between")
_LOCAL_TESTS = {
    "weights": Remedy.NEIGHBORS,
    "order": Remedy.NEIGHBORS_IN_LINE,
    "between": Remedy.NEIGHBORS_IN_GROUPS,
}
_TABULATED = {
    "statistic": "{}: statistics",
    "pvalue": "{}: p-values",
    "n_pairs": "Pairs of units",
    "mean_corr": "Mean correlations",
    "mean_abs_corr": "Mean absolute correlations",
}
_FEWEST_REPS_FOR_A_REPORT = 39
_SPACINGS_REPS = 199


class PanelResiduals:
    """
    The residuals of a panel, with the tests for cross-sectional dependence.

    Get one from `from_results` or `from_residuals`. A fitted `PanelRegression` is one too.

    Start with the published test for your question, such as `cd_test`. Every test checks its own
    assumptions. Where the panel breaks one, the result's ``concerns`` say so, and its ``robust`` is
    the test of the same question that holds. That is our own `dependence_test` if no published test
    does. A fit gives one `PanelWarning` for all its tests. `diagnose` also judges the estimates.
    """

    def __init__(self, data: Residuals, origin: Origin | None = None) -> None:
        self._origin = NoModel() if origin is None else origin
        self._residuals = usable_residuals(data)
        self._panel = self._residuals.panel
        self._all_pairs: dict[int, Pairs] = {}

    def __repr__(self) -> str:
        shape = "balanced" if self.is_balanced else "unbalanced"
        size = f"{self.n_entities:,} units, {self.n_periods:,} periods"
        return f"<{type(self).__name__}: {size}, {shape}>"

    if not TYPE_CHECKING:  # a type checker would take any attribute for valid

        def __getattr__(self, name: str) -> Any:
            if name == "get_robustcov_results":
                raise AttributeError(
                    f"Here {name}() is intervals(), as in {Remedy.CLUSTERED_INTERVALS}."
                )
            if name not in ("slope_test", "long_run"):
                return object.__getattribute__(self, name)
            refit = Remedy.TWO_WAY if self._residuals.specification.time_effects else Remedy.WITHIN
            raise NeedsOurFit(
                f"{name}() needs a PanelRegression fit. After from_results, use {refit}.{name}()."
            )

    def _pairs(self, min_overlap: int = 2) -> Pairs:
        if check_integer("min_overlap", min_overlap, 2) not in self._all_pairs:
            everything = ChosenPairs.everything(self.n_entities)
            self._all_pairs[min_overlap] = Pairs(self._residuals.series, everything, min_overlap)
        return self._all_pairs[min_overlap]

    def _select(
        self,
        min_overlap: int = 2,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **selectors: Any,
    ) -> PairSelection:
        workers, notes = Workers(n_jobs, progress), self._panel.notes
        if all(value is None for value in selectors.values()):
            return PairSelection(self._residuals, self._pairs(min_overlap), notes, workers)
        chosen = select_pairs(self._panel, **selectors)
        pairs = Pairs(self._residuals.series, chosen, min_overlap)
        local = (test for name, test in _LOCAL_TESTS.items() if selectors.get(name) is not None)
        return PairSelection(self._residuals, pairs, notes, workers, next(local, None))

    def _prepared(
        self, method: Method, given: dict[str, Any]
    ) -> tuple[PairSelection, dict[str, Any]]:
        """Split a call's arguments into a pair selection and the test's own options."""
        how = {
            k: v for k, v in given.items() if k in _SELECTION_OPTIONS and k not in method.options
        }
        options = catalogue.own_options(method, {k: v for k, v in given.items() if k not in how})
        if "alternative" in given:
            check_choice("alternative", given["alternative"], ALTERNATIVES)
        return self._select(**how), options

    def _run(self, family: str, name: str | None = None, /, **given: Any) -> Any:
        method = catalogue.find(family, name)
        selection, options = self._prepared(method, given)
        result = method(selection, **options)
        self._residuals.test_warning(as_warning(result.concerns))
        return result

    def _estimates(self) -> Estimates:
        return self._origin.estimates()

    def _variables(self) -> Variables:
        return self._origin.variables()

    def _refit(self, estimator: str, options: dict[str, Any]) -> Any:
        return self._origin.refit(estimator, options)

    def _long_runs(self, with_correction: bool) -> LongRuns:
        raise NeedsOurFit("That needs a fit of PanelRegression. Call refit() for one.")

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

    @naming_our_keywords
    def dependence_test(
        self,
        reps: int = 999,
        *,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> DependenceResult:
        """
        Test whether the units' errors are independent, whatever the panel and the fit.

        It allows each unit its own scale and persistence, up to a unit root, and allows
        heteroskedasticity over time, heavy tails, gaps and time effects. It finds a common factor,
        correlations that cancel, and a few strongly linked pairs.

        Parameters
        ----------
        reps : int
            The number of draws under the null.
        rng : int or numpy.random.Generator, optional
            The source of the draws.
        n_jobs : int, optional
            joblib workers. They do not change the result.
        progress : bool, optional
            Whether to show a progress bar. By default long work shows one.

        Returns
        -------
        DependenceResult
            Its ``parts`` say which kind of dependence was found.

        Raises
        ------
        PanelDataError
            Where the test would not hold its size, as for a response that is carried forward or
            moves in steps. The message names a call that works.

        Notes
        -----
        The method is our own, and rests on simulation: see :doc:`our_methods`. Time and
        memory are linear in the units. Above 500 units the search for single pairs is left out.

        Examples
        --------
        >>> import panelcd, statsmodels.api as sm
        >>> df = sm.datasets.grunfeld.load_pandas().data
        >>> model = panelcd.PanelRegression.from_formula("invest ~ value", df, "firm", "year")
        >>> list(model.fit().dependence_test(rng=0).parts.index)
        ['mean', 'squares', 'largest']
        """
        return self._run("dependence_test", reps=reps, rng=rng, n_jobs=n_jobs, progress=progress)

    @naming_our_keywords
    def correlated_pairs(
        self,
        alpha: float = 0.05,
        *,
        reps: int = 199,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> PairsResult:
        r"""
        Name the pairs of units that are correlated, and estimate their share.

        It allows what `dependence_test` allows, and also units that are volatile at different
        times. If a common factor links most pairs, call it after `defactor`.

        Parameters
        ----------
        alpha : float
            The false discovery rate at which pairs are named.
        reps : int
            The number of sign flips of the whole panel.
        rng, n_jobs, progress
            As in `dependence_test`.

        Returns
        -------
        PairsResult

        Notes
        -----
        With :math:`z` the prewhitened residuals, a pair's statistic is
        :math:`\sum_t z_{it} z_{jt} / (\sum_t z_{it}^2 z_{jt}^2)^{1/2}`. Its p-value is its rank
        among those of all pairs after random sign flips. The parts are published, and their
        combination is our own: see :doc:`our_methods`. It holds every pair: see `options`.

        References
        ----------
        [Halunga2017]_, [Benjamini1995]_, [Simes1986]_, [Storey2002]_
        """
        how = {"reps": reps, "rng": rng, "n_jobs": n_jobs, "progress": progress}
        return self._run("correlated_pairs", alpha=alpha, **how)

    @naming_our_keywords
    def factors(
        self, n_factors: int | None = None, *, max_factors: int | None = None
    ) -> FactorResult:
        """
        Count the common factors, and say how much they explain and who loads on them.

        They are the principal components of the standardised residuals. After time effects or CCE
        they are those that the fit has left.

        Parameters
        ----------
        n_factors : int, optional
            By default they are counted after prewhitening: Ahn and Horenstein's GR, or what
            Onatski's criterion and Bai and Ng's IC2 both find if that is more. With under 30 units
            or periods, the count is zero unless `dependence_test` rejects at 2%.
        max_factors : int, optional
            The largest count that the criteria may choose. By default 8, or a third of the smaller
            of N and T if that is less. A count that reaches it is tried again with more room.

        Returns
        -------
        FactorResult

        Raises
        ------
        PanelDataError
            Without `n_factors`, if the order of time is unknown, the response moves in steps, or
            the count is the most that the panel allows.

        Notes
        -----
        This counts the components that stand out from the rest. `diagnose` asks another question:
        how many are strong, carrying more variance than the square root of N units do.

        References
        ----------
        [Bai2002]_, [Ahn2013]_, [Onatski2010]_

        Examples
        --------
        >>> import panelcd
        >>> df = panelcd.simulation.error_panel(40, 40, ar=0.8, loadings=(0.5, 1.5), rng=0)
        >>> model = panelcd.PanelRegression.from_formula("y ~ x", df, "entity", "time")
        >>> model.fit("within").factors().n_factors
        1
        """
        return FactorModel(self._residuals, n_factors, max_factors).described()

    @naming_our_keywords
    def defactor(self, n_factors: int | None = None) -> PanelResiduals:
        """
        Take the common factors out of the residuals, to see what lies behind them.

        `dependence_test`, `correlated_pairs` and `neighbor_test` allow for this step. The
        published tests do not, and say so in a concern.

        Parameters
        ----------
        n_factors : int, optional
            As in `factors`, which also says when the count is refused.

        Returns
        -------
        PanelResiduals
            The residuals less each unit's loadings times the factors. The slopes are not
            estimated again.
        """
        return PanelResiduals(FactorModel(self._residuals, n_factors).defactored())

    @naming_our_keywords
    def neighbor_test(
        self,
        weights: Neighbors | None = None,
        *,
        groups: Groups | None = None,
        order: int | None = None,
        coords: Coords | None = None,
        cutoff: float | None = None,
        reps: int = 999,
        rng: Seed = None,
        alternative: str = "greater",
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> BootstrapResult:
        """
        Test whether chosen pairs are more correlated than others, by relabelling the units.

        Whatever all pairs share drops out, so it holds after time effects and beside a common
        factor, and it allows for `defactor`. Give one of `weights`, `groups`, `order` and `coords`.

        Parameters
        ----------
        weights : DataFrame, array, sparse matrix or dict, optional
            Neighbours, as in `cd_test`. Here a pair counts by the sizes of its two entries.
        groups : str, dict, Series or array_like, optional
            Choose the pairs within groups, given as in `cd_table`.
        order : int, optional
            Choose the pairs at most this far apart among the sorted units.
        coords, cutoff
            Choose the pairs at most `cutoff` kilometres apart, as in `intervals`.
        reps : int
            The number of relabellings.
        rng, n_jobs, progress
            As in `dependence_test`.
        alternative : {"greater", "less", "two-sided"}
            The tail in which to reject.

        Returns
        -------
        BootstrapResult
            Its statistic is the chosen pairs' weighted mean correlation.

        Raises
        ------
        PanelDataError
            If relabelling would compare unlike pairs: the chosen ones differ from the rest in their
            common periods or, after time effects, in scale. Also after effects by group and period.

        References
        ----------
        [Mantel1967]_, [Millo2017]_
        """
        return self._run(
            "neighbor_test",
            weights=weights,
            groups=groups,
            order=order,
            coords=coords,
            cutoff=cutoff,
            reps=reps,
            rng=rng,
            alternative=alternative,
            n_jobs=n_jobs,
            progress=progress,
        )

    @naming_our_keywords
    def cips_test(
        self,
        lags: int | str = "aic",
        *,
        trend: str = "c",
        truncated: bool = False,
        reps: int = 1999,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> CipsResult:
        """
        Test whether every unit's residuals have a unit root, allowing for a common factor.

        Each draw of the null goes through the model's fit, since residuals look more
        stationary than errors. A rejection speaks for cointegration.

        Parameters
        ----------
        lags, trend, truncated, reps, rng
            As in `panelcd.cips_test`.
        n_jobs, progress
            As in `dependence_test`.

        Returns
        -------
        CipsResult

        Raises
        ------
        PanelDataError
            For a model with a lagged response, and for a narrow rejection where the units differ
            in their short-run dynamics.

        References
        ----------
        [Pesaran2007]_
        """
        options = {"lags": lags, "trend": trend, "truncated": truncated, "reps": reps, "rng": rng}
        return self._run("cips_test", n_jobs=n_jobs, progress=progress, **options)

    @naming_our_keywords
    def cd_test(
        self,
        method: str = "pesaran",
        *,
        order: int | None = None,
        weights: Neighbors | None = None,
        units: Units | None = None,
        between: tuple[Units, Units] | None = None,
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
            - ``"self_normalized"``: allows heteroskedasticity over time.
            - ``"exact_variance"``: for short T. Per-unit fits on a balanced panel.
            - ``"signflip"``: exact under any serial correlation, heteroskedasticity or
              missingness, if the errors are symmetric and each unit is fitted on its own.
            - ``"weighted"``, ``"weighted_plus"``: keep their size after time effects
              (Juodis and Reese 2022), with little power.
            - ``"defactored"``: CD*, for what is left after common factors
              (Pesaran and Xie 2021).
        order : int, optional
            Use the pairs at most this far apart among the sorted units: CD(p).
        weights : DataFrame, array, sparse matrix or dict, optional
            Use the pairs that are neighbours. A pair counts once if either unit names the
            other, and the size of an entry plays no part. Square DataFrames, dicts of neighbour
            lists and two-column tables of pairs are aligned by label; other matrices are taken
            only if the table has its units in sorted order.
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
            Factors for ``"defactored"``. By default they are counted as in `factors`.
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

        References
        ----------
        [Pesaran2004]_, [Baltagi2016]_, [Juodis2022]_, [Pesaran2021]_, [Hounyo2025]_
        """
        where = {"order": order, "weights": weights, "units": units, "between": between}
        options = {"reps": reps, "draws": draws, "n_factors": n_factors, "rng": rng}
        how = {"min_overlap": min_overlap, "n_jobs": n_jobs, "progress": progress}
        return self._run("cd_test", method, alternative=alternative, **where, **options, **how)

    @naming_our_keywords
    def lm_test(
        self,
        method: str = "breusch_pagan",
        *,
        order: int | None = None,
        weights: Neighbors | None = None,
        units: Units | None = None,
        between: tuple[Units, Units] | None = None,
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
            - ``"heteroskedastic"``: allows heteroskedasticity over time (Halunga, Orme and
              Yamagata 2017): :math:`\sum (\sum_t e_{it} e_{jt})^2 / \sum_t e_{it}^2 e_{jt}^2`. It
              needs T well above N; `bootstrap_lm` has it for other panels.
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
        All five reject nearly always under serial correlation.

        References
        ----------
        [Breusch1980]_, [Pesaran2004]_, [Pesaran2008a]_, [Baltagi2012]_, [Halunga2017]_
        """
        where = {"order": order, "weights": weights, "units": units, "between": between}
        how = {"min_overlap": min_overlap, "n_jobs": n_jobs, "progress": progress}
        return self._run("lm_test", method, **where, **how)

    @naming_our_keywords
    def bootstrap_lm(
        self,
        reps: int = 999,
        *,
        rng: Seed = None,
        statistic: str = "breusch_pagan",
        multiplier: str = "rademacher",
        min_overlap: int = 2,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> BootstrapResult:
        """
        Test with an LM statistic and a wild-bootstrap p-value.

        Each draw multiplies every residual by its own random number and refits the
        model (Godfrey and Yamagata 2010).

        Parameters
        ----------
        reps : int
            The number of draws.
        rng : int or numpy.random.Generator, optional
            The source of the multipliers.
        statistic : {"breusch_pagan", "heteroskedastic"}
            As in `lm_test`. Use the second if the errors' variance changes over time.
        multiplier : {"rademacher", "mammen", "normal", "shuffle"}
            The multipliers' distribution. ``"shuffle"`` reorders each unit's residuals
            instead. That assumes a constant variance, but holds its size better after time
            effects.
        min_overlap, n_jobs, progress
            As in `cd_test`.

        Returns
        -------
        BootstrapResult

        Notes
        -----
        It allows non-normal errors, but assumes no serial correlation and strictly exogenous
        regressors. With the Breusch-Pagan statistic it allows only mild changes in the variance,
        and rejects far too often if the standard deviation triples.

        References
        ----------
        [Godfrey2010]_, [Halunga2017]_
        """
        check_choice("statistic", statistic, ("breusch_pagan", "heteroskedastic"))
        check_choice("multiplier", multiplier, MULTIPLIERS)
        options = {
            "reps": reps,
            "rng": rng,
            "min_overlap": min_overlap,
            "n_jobs": n_jobs,
            "progress": progress,
        }
        name = None if statistic == "breusch_pagan" else statistic
        if multiplier != "shuffle":
            return self._run("bootstrap_lm", name, multiplier=multiplier, **options)
        if name is not None:
            raise PanelDataError(
                "multiplier='shuffle' assumes a constant variance, which "
                "statistic='heteroskedastic' does not. Leave one of them out."
            )
        return self._run("bootstrap_lm", multiplier, **options)

    @naming_our_keywords
    def spacings_test(
        self,
        q: int = 2,
        *,
        trim: float = 0.1,
        correlation: str = "pearson",
        fisher: bool = False,
        center: str = "auto",
        min_overlap: int = 2,
        null: str = "normal",
        reps: int = _SPACINGS_REPS,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> SpacingsResult:
        """
        Test whether a group of pairs stands out, by the spacings test of Ng (2006).

        It splits the correlations into small and large, and tests each group. To name the pairs
        that are correlated, use `correlated_pairs`.

        Parameters
        ----------
        q : int
            The order of the spacings in the variance ratio.
        trim : float
            The smallest share of pairs in either group.
        correlation : {"pearson", "spearman", "kendall"}
            The kind of correlation. The simulated null takes only Pearson's.
        fisher : bool
            Whether to apply Fisher's z transformation. The simulated null has its own transform.
        center : {"auto", "sample", "null"}
            Whether spacings are centred on their own mean or on the null's. ``"auto"``
            takes the null's for the large group and the full sample.
        min_overlap : int
            As in `cd_test`. The simulated null needs at least four common periods.
        null : {"normal", "simulated"}
            ``"normal"`` is the published test, for serially uncorrelated errors of one variance
            and T large against N. ``"simulated"`` is our extension: it takes the transform and
            the p-values from the null model of `dependence_test`, and allows what that allows.
        reps, rng, n_jobs
            For the simulated null, as in `dependence_test`.
        progress : bool, optional
            As in `dependence_test`.

        Returns
        -------
        SpacingsResult

        Notes
        -----
        It holds every pair in memory: see `options`.

        References
        ----------
        [Ng2006]_, [Schweder1982]_, [Storey2002]_, [Benjamini1995]_
        """
        check_choice("null", null, ("normal", "simulated"))
        options = {"q": q, "trim": trim, "center": center, "min_overlap": min_overlap}
        if null == "normal":
            if reps != _SPACINGS_REPS or rng is not None or n_jobs is not None:
                raise PanelDataError("reps, rng and n_jobs apply only to null='simulated'.")
            form = {"correlation": correlation, "fisher": fisher}
            return self._run("spacings_test", progress=progress, **form, **options)
        if fisher:
            raise PanelDataError("null='simulated' has a transform of its own. Leave fisher out.")
        if correlation != "pearson":
            raise PanelDataError(
                "null='simulated' takes only correlation='pearson'. It winsorises the residuals, "
                "which serves the same end as ranks."
            )
        how = {"reps": reps, "rng": rng, "n_jobs": n_jobs, "progress": progress}
        return self._run("spacings_test", null, **options, **how)

    @naming_our_keywords
    def serial_test(
        self,
        *,
        cov_type: str = "clustered",
        bandwidth: int | None = None,
        groups: Groups | None = None,
        small_sample: bool | None = None,
        fixed_b: bool | None = None,
        coords: Coords | None = None,
        cutoff: float | None = None,
        kernel: str | None = None,
    ) -> TestResult:
        """
        Test for serial correlation in the errors of a linear model (Wooldridge 2002).

        It regresses the differenced response on the differenced regressors, and tests that those
        residuals have a slope of -0.5 on their lag. The default equals Stata's ``xtserial``.

        Parameters
        ----------
        cov_type : str
            The covariance of that slope, as in `intervals`. Use ``"dka"`` if the units share
            shocks.
        bandwidth, groups, small_sample, fixed_b, coords, cutoff, kernel
            Its options, as in `intervals`.

        Returns
        -------
        TestResult
            The statistic is the squared t-ratio, which is F(1, ``df``) for clustered errors.

        Notes
        -----
        The regression in differences keeps the model's time effects, and has no weights. After one
        regression per unit, each unit keeps its own slopes. The test needs strictly exogenous
        regressors, so a model with a lagged response is refused.

        References
        ----------
        [Wooldridge2002]_, [Drukker2003]_

        Examples
        --------
        >>> import panelcd, statsmodels.api as sm
        >>> df = sm.datasets.grunfeld.load_pandas().data.query("firm != 'American Steel'")
        >>> formula = "invest ~ value + capital"
        >>> model = panelcd.PanelRegression.from_formula(formula, df, "firm", "year")
        >>> round(model.fit("within").serial_test().statistic, 1)
        263.6
        """
        options = named_options(bandwidth, groups, small_sample, fixed_b, coords, cutoff, kernel)
        kind = find_covariance(cov_type)
        result = wooldridge.serial_test(self._variables(), kind, given_options(options, [kind]))
        self._residuals.test_warning(as_warning(result.concerns))
        return result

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

        References
        ----------
        [Frees1995]_, [Friedman1937]_
        """
        return self._run("rank_test", method)

    def cd_table(
        self,
        groups: Groups | None,
        method: str = "pesaran",
        *,
        value: str = "statistic",
        **options: Any,
    ) -> pd.DataFrame:
        """
        Tabulate CD, or the mean correlation, within and between groups of units.

        Parameters
        ----------
        groups : str, dict, Series or array_like
            A column of the data or its name, each unit's group, or each group's list of units.
        method : str
            A method of `cd_test` that can honour ``between``.
        value : {"statistic", "pvalue", "n_pairs", "mean_corr", "mean_abs_corr"}
            What the cells hold.
        **options
            Passed to `cd_test`, such as ``min_overlap``.

        Returns
        -------
        pandas.DataFrame
            Groups by groups, with the within-group tests on the diagonal. A cell without
            any pair is NaN, with a warning. ``attrs["notes"]`` holds the notes. Its
            ``to_latex()`` is that of `NotedFrame`.
        """
        check_choice("value", value, _TABULATED)
        test = catalogue.find("cd_test", method)
        taken = {
            one for other in catalogue.METHODS if other.family == "cd_test" for one in other.options
        }
        unknown = options.keys() - {*taken, *_SELECTION_OPTIONS}
        if unknown:
            raise UnknownKeyword(
                f"cd_table() has no {unknown.pop()}=. It takes those of cd_test(), such as rng=."
            )

        def cell(**where: Any) -> tuple[float, tuple[Concern, ...]]:
            selection, own = self._prepared(test, {**options, **where})
            if value == "mean_corr":
                return selection.sums.r / selection.sums.n_pairs, ()
            if value == "mean_abs_corr":
                return selection.pairs.absolute(selection.workers) / selection.sums.n_pairs, ()
            result = test(selection, **own)
            return getattr(result, value), result.concerns

        title = f"{_TABULATED[value].format(test.title)} within and between groups"
        return group_table(groups, self._panel, cell, self._residuals.test_warning, value, title)

    @naming_our_keywords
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
        The estimate lies below the true exponent unless the correlations are near one, so the
        interval is one-sided, and runs up to one. The call is refused after time effects or
        `defactor`, and where the panel is too short for most of the correlation to be significant.

        References
        ----------
        [Bailey2019]_
        """
        selection = self._select(n_jobs=n_jobs, progress=progress)
        return exponent.exponent(selection, size, tuning, reps, level, rng)

    def prewhiten(self, lags: int | None = None) -> PanelResiduals:
        """
        Filter out the serial correlation that the units share.

        One autoregression is fitted to all units, allowing for the bias that each unit's
        mean causes. `dependence_test` needs no such step.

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
        return PanelResiduals(prewhiten(self._residuals, lags))

    @naming_our_keywords
    def intervals(
        self,
        alpha: float = 0.05,
        *,
        cov_type: str | None = None,
        terms: Terms = None,
        bandwidth: int | None = None,
        groups: Groups | None = None,
        small_sample: bool | None = None,
        fixed_b: bool | None = None,
        coords: Coords | None = None,
        cutoff: float | None = None,
        kernel: str | None = None,
    ) -> Intervals:
        """
        Give the fit's estimates with another covariance, as a results object.

        This is statsmodels' ``get_robustcov_results``. It serves our own fits and those of other
        libraries, with their weights, instruments and absorbed effects. An option that the
        covariance does not take is refused.

        Parameters
        ----------
        alpha : float
            One minus the coverage.
        cov_type : str, optional
            By default ``"spectral"``. Where that cannot be had, it is ``"dka"`` for a survey or a
            huge and nearly empty grid, and ``"twoway"`` if time has no known order.

            - ``"classical"``: independent errors of one variance.
            - ``"mean_group"``: the spread of the units' own estimates, after a mean-group fit.
            - ``"clustered"``, ``"jackknife"``: by unit, or by `groups`.
            - ``"twoway"``: by those and by period.
            - ``"pcse"``: the panel-corrected errors of Beck and Katz.
            - ``"driscoll_kraay"``: any links between units, with a short memory.
            - ``"chs"``, ``"dka"``: two-way, with common shocks that last.
            - ``"conley"``: any links between units within `cutoff`.
            - ``"spectral"``: our own, for any links and persistence: see :doc:`our_methods`.
        terms : str or list, optional
            The terms to show. By default all, but for the dummies of units and periods.
        bandwidth : int, optional
            Lags in time, for ``"driscoll_kraay"``, ``"chs"``, ``"dka"`` and ``"conley"``. The
            defaults are in :doc:`methods`.
        groups : str, dict, Series or array_like, optional
            What to cluster by: a column or its name, or a mapping from unit to group. The column
            may change within a unit, and may be the period. In a name, ``"a + b"`` clusters two
            ways, and ``"a:b"`` by the combinations of two columns.
        small_sample : bool, optional
            False drops the factor for the clusters and parameters, as plm does. For ``"dka"`` it
            gives the published critical values, which do not count the clusters.
        fixed_b : bool, optional
            Whether ``"driscoll_kraay"`` takes fixed-b critical values.
        coords : tuple or DataFrame, optional
            For ``"conley"``: the names of the columns of latitude and longitude, or a table of
            those two, by row or indexed by unit.
        cutoff : float, optional
            Its distance in kilometres, which has no default.
        kernel : {"uniform", "bartlett"}, optional
            Its weights by distance; uniform by default.

        Returns
        -------
        Intervals

        Notes
        -----
        No standard error cures a biased estimate.

        References
        ----------
        [Arellano1987]_, [MacKinnon2023]_, [Cameron2011]_, [Thompson2011]_, [Beck1995]_,
        [Driscoll1998]_, [Vogelsang2012]_, [Chiang2024]_, [Chen2024]_, [Conley1999]_, [Bester2011]_

        Examples
        --------
        >>> import panelcd, statsmodels.api as sm
        >>> df = sm.datasets.grunfeld.load_pandas().data
        >>> model = panelcd.PanelRegression.from_formula(
        ...     "np.log(invest) ~ np.log(value)", df, "firm", "year"
        ... )
        >>> model.fit("within").intervals(cov_type="twoway").conf_int().round(1)
                         0    1
        np.log(value)  0.6  1.3
        """
        options = named_options(bandwidth, groups, small_sample, fixed_b, coords, cutoff, kernel)
        if isinstance(alpha, str):
            raise PanelDataError(
                f'The first argument is alpha. Write intervals(cov_type="{alpha}").'
            )
        alpha = check_between("alpha", alpha, 0, 1)
        kinds = [] if cov_type is None else [find_covariance(cov_type)]
        options = given_options(options, kinds)
        estimates = self._estimates()
        kind = kinds[0] if kinds else default_covariance(estimates.residuals.panel)
        found = intervals(estimates, alpha, kind, options, terms)
        warn_of(found.concerns)
        return found

    @naming_our_keywords
    def compare_intervals(
        self,
        terms: Terms = None,
        *,
        cov_types: str | Sequence[str] | None = None,
        alpha: float = 0.05,
        bandwidth: int | None = None,
        groups: Groups | None = None,
        small_sample: bool | None = None,
        fixed_b: bool | None = None,
        coords: Coords | None = None,
        cutoff: float | None = None,
        kernel: str | None = None,
    ) -> IntervalComparison:
        """
        Tabulate some slopes under the usual published covariances, and under ours.

        Parameters
        ----------
        terms : str or list, optional
            By default, all slopes.
        cov_types : list of str, optional
            The rows after the fit's own. By default clustered, jackknife, two-way, Driscoll-Kraay,
            DKA and spectral, after the conventional errors if the fit's are our default.
            `coords` adds ``"conley"``, and `groups` adds
            ``"clustered_by_group"``, ``"jackknife_by_group"`` and ``"twoway_by_group"``. If the
            list has none of those three, the plain names take `groups`, as in `intervals`.
        alpha, bandwidth, groups, small_sample, fixed_b, coords, cutoff, kernel
            As in `intervals`. Each goes to the covariances that take it.

        Returns
        -------
        IntervalComparison
            A covariance that cannot be had keeps its row, with the reason.
        """
        options = named_options(bandwidth, groups, small_sample, fixed_b, coords, cutoff, kernel)
        alpha = check_between("alpha", alpha, 0, 1)
        return compare_intervals(self._estimates(), terms, cov_types, alpha, options)

    def refit(self, estimator: str, **options: Any) -> Any:
        """
        Fit the same response, regressors and rows with one of our estimators.

        Dummies for units and periods are left out. Whatever else the new estimator replaces, such
        as time effects or random slopes, is named in its notes. A fit with weights or further
        absorbed effects is refused. One CCE fit hands its
        averages on to another, unless you give new ones.

        Parameters
        ----------
        estimator, **options
            As in `PanelRegression.fit`.

        Returns
        -------
        PanelRegressionResults
        """
        again = self._refit(estimator, options)
        lost = self._residuals.effects_lost_in(again._residuals)
        if lost:
            note = f"The refit leaves out the fit's {' and '.join(lost)}."
            again._panel = again._panel.noting(note)
        return again

    @naming_our_keywords
    def compare_estimators(
        self,
        estimators: str | Sequence[str] | None = None,
        *,
        n_factors: int | Sequence[int] | None = None,
        terms: Terms = None,
        long_run: bool = False,
        reps: int = 999,
        rng: Seed = None,
    ) -> RegressionTable:
        """
        Fit this model with several estimators, and set them side by side.

        Parameters
        ----------
        estimators : list of str, optional
            By default within, two-way, mean group, CCE, pooled CCE and interactive effects, each as
            `refit` gives it. One that is refused has no column, and a note gives the reason.
        n_factors : int or list of int, optional
            The factors of interactive effects, with a column for each number.
        terms, long_run, reps, rng
            As in `regression_table`.

        Returns
        -------
        RegressionTable

        References
        ----------
        [Pesaran1995]_, [Pesaran2006]_, [Bai2009]_
        """
        long_run, reps = check_flag("long_run", long_run), check_draws("reps", reps)
        check_rng(rng)
        return compare_estimators(self._refit, estimators, n_factors, terms, long_run, reps, rng)

    @naming_our_keywords
    def diagnose(
        self,
        rng: Seed = None,
        *,
        reps: int = 999,
        n_jobs: int | None = None,
        progress: bool | None = None,
        terms: Terms = None,
    ) -> Diagnosis:
        """
        Say whether there is dependence, what it does to the estimates, and what to do next.

        Parameters
        ----------
        rng : int or numpy.random.Generator, optional
            The source of all random draws. The recommended test gets the same ones as a call
            of its own with this `rng` and `reps`.
        reps : int
            Draws for the dependence test and the bootstrap.
        n_jobs, progress
            As in `cd_test`.
        terms : str or list, optional
            The slopes to judge, of which the report leads with the first. By default it judges
            all, and leads with the most affected.

        Returns
        -------
        Diagnosis
            A test that does not apply, or would take too long, is a row that says so.
        """
        reps = check_draws("reps", reps, _FEWEST_REPS_FOR_A_REPORT)
        selection = self._select(n_jobs=n_jobs, progress=progress)
        return diagnose(selection, self._estimates, reps, rng, terms)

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
        check_pairs_fit(
            "corr()", self.n_entities, 16, "pairs(top=k), mean_corr or plot_corr_hist()"
        )
        matrix = self._pairs(min_overlap).matrix()
        np.fill_diagonal(matrix, 1.0)
        return alike("corr", matrix, index=self.entities, columns=self.entities, copy=False)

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
        pairs, workers = self._pairs(min_overlap), Workers(n_jobs, progress)
        if top is None or check_integer("top", top, 1) >= pairs.chosen.size:
            check_pairs_fit("pairs()", self.n_entities, 100, "pairs(top=k)")
            listed = pairs.everything()
            listed = listed.take(np.argsort(-np.abs(listed.r), kind="stable"))
        else:
            listed = pairs.strongest(top, workers)
        return pair_frame(listed, self.entities)

    def plot_corr(
        self, ax: Axes | None = None, *, order: Groups | None = None, figsize: plots.Size = None
    ) -> Figure:
        """
        Draw the correlations as a heat map.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.
        order : "cluster", str, dict or Series, optional
            Put similar units together, or arrange them by groups given as in `cd_table`.
        figsize : tuple of float, optional
            The new figure's width and height in inches.

        Returns
        -------
        matplotlib.figure.Figure
        """
        check_pairs_fit("plot_corr()", self.n_entities, 50, "plot_corr_hist() or pairs(top=k)")
        corr = self.corr()
        return plots.heat_map(corr, *arrangement(corr, self._panel, order), ax, figsize)

    def plot_corr_hist(
        self, ax: Axes | None = None, *, bins: int | None = None, figsize: plots.Size = None
    ) -> Figure:
        """
        Draw a histogram of the correlations against their density for independent white noise.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.
        bins : int, optional
            The number of bins from -1 to 1. By default it follows the numbers of pairs
            and periods.
        figsize : tuple of float, optional
            The new figure's width and height in inches.

        Returns
        -------
        matplotlib.figure.Figure
        """
        sums = self._pairs().linear(Workers())
        if bins is None:
            bins = int(
                np.clip(sums.n_pairs ** (1 / 3), 5, 20) * max(sums.mean_overlap**0.5 * 0.6, 3)
            )
        tally = self._pairs().tally(check_integer("bins", bins, 1), Workers())
        return plots.histogram(*tally, self.mean_corr, ax, figsize)
