"""Estimates with a covariance: their standard errors, p-values and tests of restrictions."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import patsy

from panelcd._typing import Array, Restrictions
from panelcd.arguments import check_between
from panelcd.data.tables import align, only_counts
from panelcd.display.frames import NotedFrame, alike
from panelcd.display.wording import listing
from panelcd.errors import PanelDataError
from panelcd.inference.covariance import Covariance, singular
from panelcd.inference.reference import FixedB, Reference
from panelcd.inference.restrictions import RestrictionResults, written


def _plain(df: Array) -> Any:
    """Give one number where all rows agree, and a whole one where it is whole."""
    if not (df == df[0]).all():
        return df
    return int(df[0]) if float(df[0]).is_integer() else float(df[0])


def _by_label(restrictions: Any, terms: pd.Index) -> Any:
    """Put a labelled R, and the q beside it, in the order of the terms. Absent terms get zero."""
    if isinstance(restrictions, tuple) and len(restrictions) == 2:
        matrix, values = restrictions
        if isinstance(matrix, pd.DataFrame) and isinstance(values, pd.Series):
            numbered = only_counts(matrix.index) and not values.index.isin(matrix.index).any()
            values = values.to_numpy() if numbered else align(values, matrix.index, "q").to_numpy()
        return _by_label(matrix, terms), values
    if not isinstance(restrictions, pd.Series | pd.DataFrame):
        return restrictions
    table = restrictions.to_frame().T if isinstance(restrictions, pd.Series) else restrictions
    unknown = table.columns[~table.columns.isin(terms)]
    if len(unknown) and table.columns.equals(pd.RangeIndex(len(terms))):  # it has no labels
        return table.to_numpy()
    if len(unknown) or not table.columns.is_unique:
        fault = f"names {listing(unknown)}" if len(unknown) else "names a term twice"
        raise PanelDataError(
            f"The restriction {fault}. Label its columns with the terms, which are "
            f"{listing(terms)}."
        )
    return table.reindex(columns=terms).fillna(0).to_numpy(float)


class WithCovariance:
    """What follows from estimates and their covariance, under statsmodels' names."""

    @property
    def params(self) -> pd.Series:
        """The estimates, by term."""
        raise NotImplementedError

    def _inference(self) -> tuple[Covariance, Array]:
        """Give the covariance, and each of `params` as a contrast of its terms."""
        raise NotImplementedError

    def _reference(self) -> Reference:
        covariance, terms = self._inference()
        return covariance.reference(terms)

    def _warn_of_concerns(self) -> None:
        """Warn, if the result did not when it was made, before it gives a p-value or interval."""

    def _df_without_reference(self) -> int:
        """Give the denominator of an F test that the user forces on a normal reference."""
        raise NotImplementedError

    def cov_params(self) -> pd.DataFrame:
        """
        Return the covariance of `params`.

        Returns
        -------
        pandas.DataFrame
        """
        (covariance, terms), names = self._inference(), self.params.index
        return alike("params", covariance.matrix(np.nonzero(terms)[1]), index=names, columns=names)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        covariance, terms = self._inference()
        return pd.Series(np.sqrt(covariance.variances(terms)), index=self.params.index)

    @property
    def tvalues(self) -> pd.Series:
        """The ratios of `params` to `bse`."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values, from the covariance's own reference distribution."""
        self._warn_of_concerns()
        ratios = self.tvalues
        return pd.Series(self._reference().pvalues(ratios.to_numpy()), index=ratios.index)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """
        Compute confidence intervals for `params`.

        Parameters
        ----------
        alpha : float
            One minus the coverage.

        Returns
        -------
        pandas.DataFrame
            The lower bounds in column 0 and the upper in column 1, as in statsmodels.
        """
        self._warn_of_concerns()
        margin = self._reference().critical(check_between("alpha", alpha, 0, 1)) * self.bse
        return NotedFrame({0: self.params - margin, 1: self.params + margin})

    def _restricted(
        self, r_matrix: Restrictions
    ) -> tuple[Covariance, Array, Array, Array, Callable[..., RestrictionResults]]:
        """Return the covariance, the contrasts R, R b, its null value and the result's maker."""
        params, (covariance, terms) = self.params, self._inference()
        names = [str(name) for name in params.index]
        r_matrix = _by_label(
            r_matrix.strip() if isinstance(r_matrix, str) else r_matrix, params.index
        )
        if isinstance(r_matrix, str | list | dict) and not r_matrix:
            raise PanelDataError(
                f"There is no restriction to test. The terms are {listing(names)}."
            )
        try:
            constraint = patsy.DesignInfo(names).linear_constraint(r_matrix)
        except (patsy.PatsyError, ValueError, TypeError, IndexError) as error:
            raise PanelDataError(
                f"Cannot read the restriction ({getattr(error, 'message', error)}). The terms are "
                f"{listing(names)}."
            ) from error
        used, contrasts = constraint.coefs.any(axis=0), constraint.coefs @ terms
        unknown = params.isna() & used
        if unknown.any():
            raise PanelDataError(
                f"{listing(params.index[unknown])} is not identified. Leave it out."
            )
        if not constraint.coefs.any(axis=1).all():
            raise PanelDataError("A restriction has no terms: its row is all zeros. Leave it out.")
        self._warn_of_concerns()
        covariance = covariance.fit_for_test(contrasts)
        lacking = np.isnan(covariance.variances(contrasts))
        if lacking.any():
            involved = params.index[constraint.coefs[lacking].any(axis=0)]
            raise PanelDataError(
                f"{listing(involved)} has no standard error in this restriction, as when only one "
                "unit identifies it. Leave it out, or use another covariance."
            )
        effect = constraint.coefs[:, used] @ params.to_numpy()[used]
        null = constraint.constants.ravel()
        texts = [written(names, *one) for one in zip(constraint.coefs, null, strict=True)]
        return (
            covariance,
            contrasts,
            effect,
            null,
            partial(RestrictionResults, texts, covariance.text),
        )

    def t_test(self, r_matrix: Restrictions) -> RestrictionResults:
        """
        Test linear restrictions on `params`, one at a time.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As in statsmodels: text such as ``"value = capital"``, a matrix R, or (R, q). A Series,
            or the columns of a DataFrame, are matched to the terms by their labels.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            It also has ``to_latex()`` and ``to_frame()``.
        """
        covariance, contrasts, effect, null, results = self._restricted(r_matrix)
        sd, reference = np.sqrt(covariance.variances(contrasts)), covariance.reference(contrasts)
        ratios, df = (effect - null) / sd, reference.df
        if np.isinf(df).all():
            return results(effect=effect, statistic=ratios, sd=sd, distribution="norm")
        result = results(effect=effect, t=ratios, sd=sd, df_denom=_plain(df))
        if isinstance(reference, FixedB):
            result.dist, result.pvalue = reference, np.squeeze(reference.pvalues(ratios))
        return result

    def f_test(self, r_matrix: Restrictions) -> RestrictionResults:
        """
        Test linear restrictions on `params` jointly: `wald_test` with the F distribution.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As in `t_test`.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            It also has ``to_latex()`` and ``to_frame()``.
        """
        return self.wald_test(r_matrix, use_f=True)

    def wald_test(
        self, r_matrix: Restrictions, *, use_f: bool | None = None, scalar: bool = True
    ) -> RestrictionResults:
        """
        Test linear restrictions on `params` jointly.

        With G clusters or periods, F has Hotelling's scaling, (G - q)/((G - 1) q) times Wald's
        statistic, and at most G - q degrees of freedom. Stata and fixest leave that out.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As in `t_test`.
        use_f : bool, optional
            Whether to use the F distribution rather than chi-squared. By default, unless
            `pvalues` uses the normal.
        scalar : bool
            Whether the statistic is a number rather than a 1 x 1 array, as in statsmodels.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            It also has ``to_latex()`` and ``to_frame()``.
        """
        covariance, contrasts, effect, null, results = self._restricted(r_matrix)
        q = len(effect)
        if q >= covariance.n_clusters:
            raise singular()
        wald, shape = covariance.wald(contrasts, effect - null), () if scalar else (1, 1)
        if np.isinf(wald.df) if use_f is None else not use_f:
            chi2 = np.reshape(wald.chi2, shape)[()]
            return results(
                chi2=chi2, df_denom=q, statistic=chi2, distribution="chi2", dist_args=(q,)
            )
        df = self._df_without_reference() if np.isinf(wald.df) else _plain(np.array([wald.df]))
        result = results(F=np.reshape(wald.f, shape)[()], df_denom=df, df_num=q)
        if wald.pvalue is not None:
            result.pvalue = np.float64(wald.pvalue)
        return result
