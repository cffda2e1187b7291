"""
Fit data with gaps
==================

When the chance of a gap depends on other variables, the complete rows are no fair sample. Here we
delete scores ourselves, so that each method can be held against the fit to all the data.
"""

# %%
# Pupils who did badly on x4 skip x5, and the oldest skip x9. The model holds x4, but not age.
import warnings

import matplotlib.pyplot as plt
import pandas as pd

from skpsem import PenalizedSEM
from skpsem.datasets import load_holzinger_swineford
from skpsem.exceptions import DataWarning

complete = load_holzinger_swineford()
X = complete.assign(
    x5=complete["x5"].mask(complete["x4"] < complete["x4"].quantile(0.35)),
    x9=complete["x9"].mask(complete["ageyr"] > 13),
)
model = """
    visual  =~ x1 + x2 + x3 + pen() * x8 + pen() * x9
    textual =~ x4 + x5 + x6 + pen() * x2
    speed   =~ x7 + x8 + x9
"""

# %%
# Two stages and FIML use every observed cell, and age as an auxiliary column.
fits = {
    missing: PenalizedSEM(model, missing=missing, auxiliary=["ageyr"]).fit(X)
    for missing in ("two_stage", "fiml")
}
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always", DataWarning)
    fits["listwise"] = PenalizedSEM(model, missing="listwise").fit(X)
print(caught[0].message)

# %%
# Listwise deletion keeps the stronger pupils, and so overstates the means of the textual tests.
truth = PenalizedSEM(model).fit(complete)
errors = pd.DataFrame({name: sem.mean_ - truth.mean_ for name, sem in fits.items()}).sort_index()
errors.plot.bar(ylabel="Mean, less that of the complete data", rot=0)
plt.show()

# %%
# Factor scores come from whatever cells a row has.
print(fits["fiml"].set_output(transform="pandas").transform(X[X["x5"].isna()]).head())
