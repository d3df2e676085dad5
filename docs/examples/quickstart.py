"""From eleven firms' investment equations to a table for a paper."""

import statsmodels.api as sm

import panelcd

df = sm.datasets.grunfeld.load_pandas().data
res = panelcd.PanelRegression.from_formula("invest ~ value + capital", df, "firm", "year").fit()

print("Is there dependence? Each published p-value has the one that holds beside it.")
tests = [res.cd_test(), res.lm_test(), res.spacings_test(), res.bootstrap_lm(rng=0)]
table = panelcd.summary_table(tests)
print(table)

print("\nThe estimates, with standard errors that allow for it:")
print(res.summary())

print("\nWhat does it do to the conventional standard errors?")
print(res.diagnose(rng=0, terms="capital"))

print("\nThe table for the paper:")
print(table.to_latex(caption="Tests for cross-sectional dependence"))
