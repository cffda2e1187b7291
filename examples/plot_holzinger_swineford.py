"""
Semi-confirmatory factor analysis
=================================

The analysis of Huang (2020), on the nine ability tests of Holzinger and Swineford (1939). Theory
says which three tests measure each factor; the data decide which other loadings stay.
"""

# %%
# ``:=>`` is a free loading and ``:~>`` a penalized one. The grid is the paper's.
import matplotlib.pyplot as plt
import numpy as np

from skpsem import PenalizedSEM, plot
from skpsem.datasets import load_holzinger_swineford

model = """
    visual  :=> x1 + x2 + x3
    textual :=> x4 + x5 + x6
    speed   :=> x7 + x8 + x9
    visual  :~> x4 + x5 + x6 + x7 + x8 + x9
    textual :~> x1 + x2 + x3 + x7 + x8 + x9
    speed   :~> x1 + x2 + x3 + x4 + x5 + x6
    visual  <=> fix(1) * visual
    textual <=> fix(1) * textual
    speed   <=> fix(1) * speed
"""
sem = PenalizedSEM(model, penalty="mcp", lam=np.arange(1, 61) / 100, delta=[1.5, 3, np.inf])
sem.fit(load_holzinger_swineford())
print(sem.summary())

# %%
# Cross-loadings enter as the penalty weakens. BIC keeps four of the eighteen.
plot.coef_path(sem)

# %%
# MCP with a small delta shrinks the large loadings less than the lasso (infinite delta) does, so
# it reaches a lower BIC.
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
plot.criteria(sem, ax=left)
plot.fit_indices(sem, ax=right)

# %%
# The selected loadings, with a dot for each dropped one, and what they leave unexplained.
figure, (left, right) = plt.subplots(
    1, 2, figsize=(10, 4), width_ratios=(2, 3), layout="constrained"
)
plot.loadings(sem, standardized=True, ax=left)
plot.residuals(sem, ax=right)

# Without a display there is no window to open.
if figure.canvas.required_interactive_framework:
    plt.show()
