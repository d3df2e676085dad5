import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from panelcd import PanelDataError, synchrony_test
from tests.scorecard.synchrony import categories


def run(data, **options):
    return synchrony_test(data, "y", "entity", "time", **{"reps": 39, "rng": 0, **options})


def panel(n=8, t=40, kind="gaps", correlation=0.0, seed=0):
    return categories(n, t, (0.3, 0.6), 0.5, kind, correlation, np.random.default_rng(seed))


def literal(data):
    wide = data.pivot(index="time", columns="entity", values="y")
    wide = wide.reindex(range(wide.index.min(), wide.index.max() + 1))
    surprises, products, same, chance, common = {}, [], 0, 0, 0
    for unit, own in wide.items():
        usable = own.notna() & own.shift().notna()
        indicators = pd.DataFrame({c: 1.0 * (own == c) for c in range(3)})[usable]
        found = indicators - indicators.groupby(own.shift()[usable]).transform("mean")
        surprises[unit] = found / np.linalg.norm(found)
    for i, j in combinations(wide, 2):
        products.append((surprises[i] * surprises[j]).sum().sum())
        n_common = (wide[i].notna() & wide[j].notna()).sum()
        shares = wide[i].value_counts(normalize=True) * wide[j].value_counts(normalize=True)
        same, chance = same + (wide[i] == wide[j]).sum(), chance + n_common * shares.sum()
        common += n_common
    return np.mean(products), same / common, chance / common


@pytest.mark.parametrize("kind", ["stationary", "gaps"])
def test_it_equals_the_sums_over_pairs(kind):
    data = panel(kind=kind)
    found = run(data)
    assert_allclose([found.statistic, found.concordance, found.chance_concordance], literal(data))


def test_names_and_the_order_of_rows_do_not_matter():
    data = panel()
    named = data.assign(y=data.y.map(dict(enumerate(["slump", "calm", "boom"]))))
    assert_allclose(tuple(run(named.sample(frac=1, random_state=0))), tuple(run(data)))


@pytest.mark.parametrize("kind", ["gaps", "own trends"])
def test_size_and_power(kind):
    null = [run(panel(15, 40, kind, seed=seed), rng=seed).pvalue for seed in range(60)]
    assert np.mean(np.array(null) <= 0.05) <= 0.12 and 0.35 < np.mean(null) < 0.65
    assert run(panel(15, 40, kind, correlation=0.4)).pvalue == 1 / 40


def test_units_that_never_return_are_no_evidence():
    data = panel(kind="stationary")
    adopted = 1 * (data.time > 3 * data.entity)
    with pytest.raises(PanelDataError, match="return to a category"):
        run(data.assign(y=adopted))
    found = run(data.assign(y=data.y.where(data.entity > 2, adopted)))
    assert found.n_entities == 6 and "never recur" in found.notes[-1]
    assert found.statistic == pytest.approx(run(data.query("entity > 2")).statistic)


def test_the_summary_the_plot_and_storing():
    data = panel()
    found = pickle.loads(pickle.dumps(run(data)))
    assert f"{found.concordance:.3f}" in str(found) and found.robust is found
    assert found.to_dict()["chance_concordance"] == found.chance_concordance
    drawn = found.plot().axes[0].images[0].get_array().filled(np.nan)
    assert_allclose(drawn, data.pivot(index="entity", columns="time", values="y"))
