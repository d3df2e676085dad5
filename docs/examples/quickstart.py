"""Are the errors of Grunfeld's investment equations correlated across firms?"""

import statsmodels.api as sm

from panelcd import PanelRegression

data = sm.datasets.grunfeld.load_pandas().data
model = PanelRegression.from_formula("invest ~ value + capital", data, entity="firm", time="year")
res = model.fit()

print(res.summary(), end="\n\n")
print(res.diagnose(rng=0))
