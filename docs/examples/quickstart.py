"""Do the errors of eleven firms' investment equations have cross-sectional dependence?"""

import warnings

import statsmodels.api as sm

import panelcd

warnings.simplefilter("ignore", panelcd.PanelWarning)  # the table has them as footnotes

df = sm.datasets.grunfeld.load_pandas().data
res = panelcd.PanelRegression.from_formula("invest ~ value + capital", df, "firm", "year").fit()

tests = [res.cd_test(), res.lm_test(), res.spacings_test(), res.bootstrap_lm(rng=0)]
print(panelcd.summary_table(tests), end="\n\n")
print(res.cd_test("serial"), end="\n\n")

# Our own test and intervals, with the published tests that suit this panel.
print(res.diagnose(rng=0))
