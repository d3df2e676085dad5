import numpy as np
import pytest
from linearmodels import PanelOLS, PooledOLS
from numpy.testing import assert_allclose
from scipy import stats

from panelcd import PanelDataError, PanelRegression
from tests import literal
from tests.panels import FORMULA, fit, make

PEER_OPTIONS = {
    "classical": {"cov_type": "unadjusted"},
    "clustered": {"cov_type": "clustered", "cluster_entity": True},
    "driscoll_kraay": {"cov_type": "kernel"},
}


@pytest.mark.parametrize("cov_type", PEER_OPTIONS)
@pytest.mark.parametrize("estimator", ["within", "twoways", "pooled"])
def test_equals_linearmodels(panel, estimator, cov_type):
    res = PanelRegression.from_formula(FORMULA, panel, "id", "year")
    res = res.fit(estimator, cov_type=cov_type)
    indexed = panel.set_index(["id", "year"])
    if estimator == "pooled":
        peer = PooledOLS.from_formula("y ~ 1 + x1 + x2", indexed)
    else:
        effects = {"entity_effects": True, "time_effects": estimator == "twoways"}
        peer = PanelOLS(indexed.y, indexed[["x1", "x2"]], **effects)
    peer = peer.fit(**PEER_OPTIONS[cov_type])
    assert_allclose(res.params, peer.params, rtol=1e-8)
    if cov_type == "clustered":  # the changelog's way back to linearmodels' factor
        factor = res.nobs / (res.df_resid + res.n_entities * (estimator == "within"))
        plain = res.intervals(cov_type="clustered", small_sample=False)
        assert_allclose(plain.cov_params() * factor, peer.cov, rtol=1e-8)
    else:
        assert_allclose(res.cov_params(), peer.cov, rtol=1e-8)
    df = {"clustered": res.n_entities - 1, "driscoll_kraay": res.n_periods - 1}
    pvalues = 2 * stats.t.sf(np.abs(res.tvalues), df.get(cov_type, peer.df_resid))
    assert_allclose(res.pvalues, pvalues, atol=1e-10)


@pytest.mark.parametrize("shape", [(30, 8), (6, 40)])
@pytest.mark.parametrize("disconnected", [False, True])
def test_two_way_effects_are_exact_on_ragged_panels(shape, disconnected):
    data = make(*shape, missing=0.25)
    if disconnected:
        data.loc[data.id % 2 == 0, "year"] += 100
    expected = literal.residuals(data, "twoways", data.y.to_numpy())
    assert_allclose(fit(data, "twoways").resid, expected, atol=1e-10)


def test_an_absorbed_regressor_is_nan_with_a_note():
    data = make().assign(size=lambda d: np.sqrt(d.id + 0.1) * 1e9)
    res = fit(data, "within", "y ~ x1 + size + x2")
    assert res.params.isna().tolist() == [False, True, False]
    assert_allclose(res.bse[["x1", "x2"]], fit(data, "within").bse)
    assert "'size'" in res.notes[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": "withn"}, "Did you mean 'within'.*'heterogeneous', 'within'"),
        ({"cov_type": "classical"}, "no sense after a mean-group fit"),
        ({"estimator": "within", "cov_type": "white"}, "'classical', 'mean_group'"),
        ({"estimator": "within", "bandwidth": 2}, "only to cov_type='driscoll_kraay'"),
        ({"cce_lags": 1}, "only to estimator='cce'"),
    ],
)
def test_no_option_is_ignored(options, message):
    with pytest.raises(PanelDataError, match=message):
        PanelRegression.from_formula(FORMULA, make(), "id", "year").fit(**options)
