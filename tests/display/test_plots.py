import io
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

from panelcd import PanelDataError, from_residuals
from tests.panels import fit, make

PLOTS = {
    "heat map": lambda res, **options: res.plot_corr(**options),
    "histogram": lambda res, **options: res.plot_corr_hist(**options),
    "spacings": lambda res, **options: res.spacings_test().plot(**options),
    "dependence": lambda res, **options: res.dependence_test(39, rng=0).plot(**options),
    "bootstrap": lambda res, **options: res.bootstrap_lm(99, rng=0).plot(**options),
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("name", PLOTS)
def test_plots_draw_on_the_axes_given(panel, name):
    figure, ax = plt.subplots()
    res = fit(panel.assign(id=r"$\oops{" + panel.id.astype(str) + "$"))
    assert PLOTS[name](res, ax=ax) is figure
    figure.savefig(io.BytesIO(), dpi=30)
    assert ax.has_data()


@pytest.mark.parametrize("name", PLOTS)
def test_a_clear_message_without_matplotlib(name, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        PLOTS[name](fit(make()))


@pytest.mark.parametrize("order", ["cluster", {"even": [0, 2, 4], "odd": [1, 3, 5]}])
def test_the_heat_map_keeps_labels_with_their_cells(order):
    rng = np.random.default_rng(0)
    res = from_residuals(np.tile(rng.standard_normal((50, 2)), 3) + rng.random((50, 6)))
    ax = res.plot_corr(order=order).axes[0]
    labels = [int(label.get_text()) for label in ax.get_xticklabels()]
    assert len({label % 2 for label in labels[:3]}) == 1
    assert_allclose(ax.images[0].get_array().filled(1.0), res.corr().loc[labels, labels])


def test_the_histogram_follows_the_null_density():
    res = from_residuals(np.random.default_rng(0).standard_normal((12, 400)))
    ax = res.plot_corr_hist(bins=40).axes[0]
    centres = [bar.get_x() + bar.get_width() / 2 for bar in ax.patches]
    density = np.interp(centres, *ax.lines[0].get_data())
    assert_allclose([bar.get_height() for bar in ax.patches], density, atol=0.06)


def test_the_break_and_the_observed_value_are_marked():
    res = fit(make())
    spacings, bootstrap = res.spacings_test(), res.bootstrap_lm(99, rng=0)
    assert spacings.plot().axes[0].lines[-1].get_xdata()[0] == spacings.n_small + 0.5
    assert bootstrap.plot().axes[0].lines[-1].get_xdata()[0] == bootstrap.statistic


@pytest.mark.parametrize("name", PLOTS)
def test_figsize(name):
    assert tuple(PLOTS[name](fit(make()), figsize=(3, 2)).get_size_inches()) == (3, 2)
    with pytest.raises(PanelDataError, match="either it or ax"):
        PLOTS[name](fit(make()), figsize=(3, 2), ax=plt.subplots()[1])


def test_the_heat_map_takes_a_column_name():
    res = fit(make().assign(parity=lambda d: d.id % 2))
    ticks = res.plot_corr(order="parity").axes[0].get_xticklabels()
    assert [int(tick.get_text()) for tick in ticks] == [*range(0, 12, 2), *range(1, 12, 2)]


@pytest.mark.scorecard
def test_a_notebook_shows_each_plot_once():
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    sources = [
        "%matplotlib inline\nimport numpy as np, panelcd\n"
        "res = panelcd.from_residuals(np.random.default_rng(0).normal(size=(20, 6)))",
        "res.plot_corr()",
        "figure = res.plot_corr_hist()",
        "res.plot_corr();",
    ]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(s) for s in sources])
    nbclient.execute(notebook)
    shown = [sum("image/png" in out.get("data", {}) for out in c.outputs) for c in notebook.cells]
    assert shown == [0, 1, 1, 1]


def test_an_event_study_has_time_across_and_the_reference_at_zero(panel):
    found = fit(panel, "within", "y ~ x1 + x2 + I(x1 * x2)").intervals(cov_type="clustered")
    at = {"x2": 0, "x1": -2, "I(x1 * x2)": 1}
    (ax,) = found.plot(at=at).axes
    points, _, (bars,) = ax.containers[0]
    table = found.to_frame().loc[["x1", "x2", "I(x1 * x2)"]]
    assert_allclose(points.get_xydata(), np.c_[[-2, 0, 1], table["coef"]])
    assert_allclose(np.array(bars.get_segments())[..., 1], table[["lower", "upper"]])

    def reference(times):
        lines = found.plot(at=times).axes[0].lines
        return next(one for one in lines if "reference" in one.get_label()).get_xydata().tolist()

    assert reference(at) == reference({"x1": 0, "x2": 1}) == [[-1, 0]]
    assert reference({"x1": 2001, "x2": 2002, None: 2000}) == [[2000, 0]]
    for wrong, why in (({"x1": 2001}, "key None"), ({"x3": 0}, "no term"), (["x1"], "must map")):
        with pytest.raises(PanelDataError, match=why):
            found.plot(at=wrong)


def test_one_very_wide_interval_is_cut(panel):
    found = fit(panel, "within").compare_intervals("x1")
    usual = np.ptp(found.plot().axes[0].get_xlim())
    found._table.loc[("x1", "spectral"), ["lower", "upper"]] += [-500, 500]
    (ax,) = found.plot().axes
    assert np.ptp(ax.get_xlim()) < 1.5 * usual
    assert {"to -499", "to 501"} <= {text.get_text() for text in ax.texts}
