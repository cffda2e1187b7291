"""
Factors within and between classes
==================================

Pupils rate their lessons. An item may measure one thing among the pupils of a class, and another
among classes. A two-level model selects each level's cross-loadings, where one level blends them.
"""

# %%
# Among classmates, finding the pace right goes with feeling supported. Among classes, it is quiet
# that goes with support. Classes hold about a quarter of each item's variance.
from skpsem import SemiConfirmatoryFA, plot
from skpsem.datasets import make_sem

truth = """
    level: within
        support =~ 0.8*helps + 0.7*listens + 0.7*fair + 0.4*pace
        order =~ 0.8*rules + 0.7*quiet + 0.6*pace
        helps ~~ 0.4*helps; listens ~~ 0.5*listens; fair ~~ 0.5*fair
        rules ~~ 0.4*rules; quiet ~~ 0.5*quiet; pace ~~ 0.5*pace
    level: between
        support =~ 0.5*helps + 0.5*listens + 0.5*fair + 0.3*quiet
        order =~ 0.5*rules + 0.4*quiet + 0.5*pace
        helps ~~ 0.08*helps; listens ~~ 0.08*listens; fair ~~ 0.08*fair
        rules ~~ 0.08*rules; quiet ~~ 0.08*quiet; pace ~~ 0.08*pace
"""
X = make_sem(truth, 3000, cluster_size=[15, 20, 25], random_state=0)
anchors = {"support": ["helps", "listens", "fair"], "order": ["rules", "quiet", "pace"]}

# %%
# One level, with a selector that allows for the classes, describes neither of the two.
pooled = SemiConfirmatoryFA(anchors, cluster="cluster", selector="fdr").fit(X)
print(pooled.loadings_.round(2))

# %%
# Two levels put each cross-loading where it belongs.
fa = SemiConfirmatoryFA(anchors, levels=2, cluster="cluster").fit(X)
print(fa.inspect("icc").round(2))
plot.loadings(fa)

# %%
# The overall indices mostly reflect the pupils, so the classes' SRMR needs its own look.
print(fa.fit_measures()[["cfi", "rmsea", "srmr_within", "srmr_between"]].round(3))

# %%
# Each pupil gets scores within the class, and shares the class's own.
scores = fa.set_output(transform="pandas").transform(X)
print(scores.groupby(X["cluster"]).head(2).head(6).round(2))
