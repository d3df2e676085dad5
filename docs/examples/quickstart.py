"""Do the errors of eleven firms' investment equations have cross-sectional dependence?"""

import warnings

import statsmodels.api as sm

import panelcd

warnings.simplefilter("ignore", panelcd.PanelWarning)  # the table has them as footnotes

df = sm.datasets.grunfeld.load_pandas().data
res = panelcd.PanelRegression.from_formula("invest ~ value + capital", df, "firm", "year").fit()

published = [res.cd_test(), res.lm_test(), res.spacings_test(), res.bootstrap_lm(rng=0)]
print(panelcd.summary_table(published), end="\n\n")

# The footnotes name the tests that hold on this panel.
spacings = res.spacings_test(null="simulated", rng=0)
answers = {
    "Is the mean correlation zero?": res.cd_test("serial"),
    "Are all correlations zero?": res.dependence_test(rng=0),
    "Does a group of pairs stand out?": spacings,
}
print(panelcd.summary_table(answers), end="\n\n")
print(f"Share of correlated pairs: {spacings.share:.2f}")
print(spacings.pairs.query("pvalue_adjusted <= 0.05").round(3).to_string(index=False), end="\n\n")

print(res.diagnose(rng=0))
