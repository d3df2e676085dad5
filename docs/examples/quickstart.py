"""From eleven firms' investment equations to a table for a paper."""

import warnings

import statsmodels.api as sm

import panelcd

warnings.simplefilter("ignore", panelcd.PanelWarning)  # the results print them too

df = sm.datasets.grunfeld.load_pandas().data
res = panelcd.PanelRegression.from_formula("invest ~ value + capital", df, "firm", "year").fit()

print("Is there dependence? A concern says which assumption fails, and which test holds.")
print(*res.cd_test().concerns)
print(panelcd.summary_table([res.cd_test("serial")]))

print("\nThe four classic tests, with their concerns as footnotes:")
classic = [res.cd_test(), res.lm_test(), res.spacings_test(), res.bootstrap_lm(rng=0)]
print(panelcd.summary_table(classic))

print("\nWhat is it?")
print(res.factors())
print(f"Pairs named: {res.correlated_pairs(rng=0).n_named}")

print("\nDoes it harm my slope?")
print(res.diagnose(rng=0, terms="capital"))

print("\nThe table for the paper:")
print(res.compare_intervals("capital").to_latex())
