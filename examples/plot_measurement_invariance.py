"""
Find the items that break measurement invariance
================================================

Do nine tests measure the same abilities in the same way at two schools? And how do twenty
countries rank on a scale of which some items are translated badly? ``MeasurementInvariance``
places all groups on one scale, and finds the items that deviate from it.
"""

# %%
# Two schools
# -----------
# State the model of one group, and name the column of the groups.
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skpsem import MeasurementInvariance, plot
from skpsem.datasets import load_holzinger_swineford

model = """
    visual  =~ x1 + x2 + x3
    textual =~ x4 + x5 + x6
    speed   =~ x7 + x8 + x9
"""
schools = MeasurementInvariance(model, group="school").fit(load_holzinger_swineford())
plot.deviations(schools)
plt.show()

# %%
# At equal ability, pupils at Pasteur score higher on x3 and x7. Full invariance would count that
# as visual ability and speed. With those two intercepts free, only the textual means differ.
plot.factor_means(schools)
plt.show()

# %%
# Twenty countries
# ----------------
# In these simulated answers, every third country has one item that is easier to agree with, and
# every fifth has one that barely reflects the factor.
random = np.random.default_rng(0)
items, names = [f"q{i}" for i in range(1, 9)], [f"country {g:02}" for g in range(1, 21)]
means = pd.Series(random.normal(0, 0.3, 20), names)
loadings, intercepts = np.ones((20, 8)), np.zeros((20, 8))
intercepts[np.arange(0, 20, 3), random.integers(8, size=7)] = 0.9
loadings[np.arange(1, 20, 5), random.integers(8, size=4)] = 0.3

country = np.repeat(np.arange(20), 500)
factor = random.normal(means.to_numpy()[country])[:, None]
X = pd.DataFrame(random.normal(intercepts[country] + loadings[country] * factor), columns=items)
X["country"] = means.index[country]

text = "trust =~ " + " + ".join(items)
countries = MeasurementInvariance(text, group="country").fit(X)
figure, (left, right) = plt.subplots(1, 2, figsize=(11, 6), layout="constrained")
plot.deviations(countries, ax=left)
plot.factor_means(countries, ax=right)
plt.show()

# %%
# The light marks show that full invariance flatters the countries with an easy item. Here is each
# method's distance from the true means, as a root mean square.
aligned = MeasurementInvariance(text, group="country", method="alignment").fit(X)
found = {
    "penalized": countries.factor_means_["trust"],
    "alignment": aligned.factor_means_["trust"],
    "full invariance": countries.estimates().loc["trust", "invariant_mean"],
}
print(pd.DataFrame(found).sub(means, axis=0).std(ddof=0).round(3))
