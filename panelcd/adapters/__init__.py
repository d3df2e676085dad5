"""Take the residuals of a model that another library has fitted."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from panelcd._typing import Data, Freq, RowLabel
from panelcd.adapters.linearmodels_fits import from_linearmodels
from panelcd.adapters.pyfixest_fits import from_pyfixest
from panelcd.adapters.repeated import cell_means
from panelcd.adapters.statsmodels_fits import from_statsmodels
from panelcd.adapters.unit_fits import from_unit_fits
from panelcd.arguments import check_flag
from panelcd.errors import PanelDataError
from panelcd.residuals import PanelResiduals

# Libraries are known by name, so that none of them has to be installed.
_READERS = {"linearmodels": from_linearmodels, "pyfixest": from_pyfixest}


def from_results(
    results: Any,
    entity: RowLabel = None,
    time: RowLabel = None,
    *,
    data: Data | None = None,
    freq: Freq = None,
    repeated: bool = False,
) -> PanelResiduals:
    """
    Take the residuals of a fitted model, for tests and intervals.

    Parameters
    ----------
    results : fitted result or dict
        - statsmodels: OLS, WLS, GLS, IV2SLS, GLM, Logit, Probit, Poisson, NegativeBinomial, RLM,
          GEE or MixedLM.
        - linearmodels: PanelOLS, PooledOLS, RandomEffects, FirstDifferenceOLS, FamaMacBeth,
          AbsorbingLS, IV2SLS or IVLIML.
        - pyfixest 0.29 or later: ``feols``, ``fepois`` or ``feglm``.
        - A dict from unit to statsmodels result, which may also be ARIMA or AutoReg.
    entity, time : str or array_like, optional
        Names to look up in the fit's own data, or the labels themselves. Left out, they
        are the two levels of the data's MultiIndex.
    data : DataFrame, optional
        Where to look up the names and any groups, for a fit that keeps no table.
    freq : int or str, optional
        The time step, as in `PanelRegression`.
    repeated : bool
        Whether a unit may have several rows in a period, as people do in a state and year. The
        standard errors then use every row, and the tests each cell's mean residual.

    Returns
    -------
    PanelResiduals

    Raises
    ------
    PanelDataError
        If it cannot be established which row each residual belongs to.

    Notes
    -----
    Nonlinear models give Pearson residuals, and the linear models their
    unweighted ones. What the fit did to the errors is measured from its design matrix and
    weights, as for panelcd's own fits.

    Examples
    --------
    >>> import panelcd, statsmodels.api as sm, statsmodels.formula.api as smf
    >>> df = sm.datasets.grunfeld.load_pandas().data
    >>> ols = smf.ols("invest ~ value + capital + C(firm)", df).fit()
    >>> round(panelcd.from_results(ols, entity="firm", time="year").mean_corr, 3)
    0.176
    """
    if isinstance(results, PanelResiduals):
        return results
    reader = _READERS.get(type(results).__module__.partition(".")[0], from_statsmodels)
    repeated = check_flag("repeated", repeated)
    if not isinstance(results, Mapping):
        fit = reader(results, entity, time, data, freq, repeated)
    elif repeated:
        raise PanelDataError(
            "repeated=True takes one regression for all rows, and no dict of fits."
        )
    else:
        fit = from_unit_fits(results, entity, time, data, freq)
    return PanelResiduals(cell_means(fit) if fit.data.layout.repeated else fit.data, fit)
