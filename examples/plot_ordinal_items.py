"""
Treat Likert items as ordinal
=============================

Answers on a short, skewed scale correlate less than the attitudes behind them. Taken as numbers,
they understate the loadings. Thresholds and polychoric correlations recover them.
"""

# %%
# Two traits drive eight items, and q8 reflects both. People answer on three levels, and the items
# are by turns easy and hard to agree with.
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skpsem import SemiConfirmatoryFA

rng = np.random.default_rng(0)
items = [f"q{number}" for number in range(1, 9)]
loadings = 0.7 * np.repeat(np.eye(2), 4, axis=0)
loadings[7, 0] = 0.35
noise = rng.standard_normal((2000, 8)) * np.sqrt(1 - (loadings**2).sum(axis=1))
attitudes = rng.standard_normal((2000, 2)) @ loadings.T + noise

levels = ["disagree", "neutral", "agree"]
cuts = [[-np.inf, -1.0, -0.3, np.inf], [-np.inf, 0.3, 1.0, np.inf]]
X = pd.DataFrame(
    {name: pd.cut(attitudes[:, at], cuts[at % 2], labels=levels) for at, name in enumerate(items)}
)
print(X.head())

# %%
# Ordered categoricals are ordinal without being told. For columns of codes, pass ``ordered=``.
anchors = {"first": items[:4], "second": items[4:]}
ordinal = SemiConfirmatoryFA(anchors, selector="rbic").fit(X)
print(ordinal.loadings_.round(2))
print(ordinal.fit_measures()[["chisq_scaled", "df"]])

# %%
# The same answers as standardized numbers.
codes = X.apply(lambda column: column.cat.codes)
numeric = SemiConfirmatoryFA(anchors).fit((codes - codes.mean()) / codes.std())

is_real = loadings != 0
found = {
    "truth": loadings[is_real],
    "as ordinal": ordinal.loadings_.to_numpy()[is_real],
    "as numbers": numeric.loadings_.to_numpy()[is_real],
}
names = [f"{items[item]}\n{[*anchors][factor]}" for item, factor in np.argwhere(is_real)]
pd.DataFrame(found, index=names).plot.bar(ylabel="Loading", ylim=(0, 0.95), rot=0)
plt.show()
