"""Four tests for cross-sectional dependence on the Grunfeld investment data."""

import warnings

import statsmodels.api as sm

from panelcd import PanelRegression, PanelWarning

# The summaries below print the same text as notes.
warnings.simplefilter("ignore", PanelWarning)

data = sm.datasets.grunfeld.load_pandas().data
model = PanelRegression.from_formula("invest ~ value + capital", data, entity="firm", time="year")
res = model.fit()
print(res.summary(), end="\n\n")

for result in (res.cd_test(), res.lm_test(), res.spacings_test(), res.bootstrap_lm(rng=0)):
    print(result, end="\n\n")

print(res.diagnose(rng=0).conclusion)
