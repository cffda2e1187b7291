"""
Find which paths of a panel change over time
============================================

A cross-lagged panel model either holds each path equal at all occasions or frees it at each.
A penalty on the differences between adjacent occasions lets the data decide, path by path, whether
and when it changes.
"""

# %%
# Stress and sleep are measured in six waves. Three paths are constant. The effect of stress on
# the next wave's sleep strengthens from -0.1 to -0.35, starting with wave 4.
import matplotlib.pyplot as plt

from skpsem import Model, PenalizedSEM, compare
from skpsem.datasets import make_sem

waves = range(2, 7)
truth = {
    ("stress", "stress"): [0.5] * 5,
    ("sleep", "sleep"): [0.4] * 5,
    ("stress", "sleep"): [-0.15] * 5,
    ("sleep", "stress"): [-0.1, -0.1, -0.35, -0.35, -0.35],
}
population = [
    f"{y}{t} ~ {value} * {x}{t - 1}"
    for (y, x), values in truth.items()
    for t, value in zip(waves, values, strict=True)
]
population += [f"stress{t} ~~ -0.2 * sleep{t}" for t in range(1, 7)]
X = make_sem("\n".join(population), 600, standardize=True, random_state=0)

# %%
# Each path is a series of five parameters, whose four steps are penalized. These people have no
# stable differences; real ones do, and then the paths belong among the residuals of random
# intercepts.
text = [f"stress{t} + sleep{t} ~ stress{t - 1} + sleep{t - 1}" for t in waves]
text += [f"stress{t} ~~ sleep{t}" for t in range(1, 7)]
model = Model("\n".join(text))
series = {(y, x): [f"{y}{t}<-{x}{t - 1}" for t in waves] for y, x in truth}
for names in series.values():
    model = model.penalize_differences(*names, pairs="adjacent")

sem = PenalizedSEM(model, selector="ebic").fit(X)
for (y, x), names in series.items():
    print(f"{y:>6} <- {x:<6}", sem.coef_[names].round(3).tolist())

# %%
# Fused parameters are exactly equal and count once in the degrees of freedom. A large ``lam``
# holds every path constant, and ``penalty="none"`` frees them all. The selected model fits far
# better than the first, and about as well as the second. These rows chose it, so the p-values
# flatter it; :meth:`~skpsem.PenalizedSEM.validate` tests it on new ones.
constant = PenalizedSEM(model, penalty="lasso", lam=10).fit(X).selected_model()
free = PenalizedSEM(model, penalty="none").fit(X)
selected = PenalizedSEM(sem.selected_model()).fit(X)
table = compare(
    free, selected, PenalizedSEM(constant).fit(X), names=["free", "selected", "constant"]
)
print(table[["df", "chisq", "df_diff", "chisq_diff", "pvalue", "bic"]].round(3))

# %%
# The free estimates scatter about the truth. The fused ones pool the waves that agree.
estimates = free.estimates()
fig, axes = plt.subplots(2, 2, sharex=True, layout="constrained", figsize=(7, 5))
for ax, ((y, x), names) in zip(axes.flat, series.items(), strict=True):
    rows = estimates.loc[names]
    margin = rows["upper"] - rows["estimate"]
    ax.errorbar(waves, rows["estimate"], margin, fmt="o", color="0.6", label="free, 95% interval")
    ax.step(waves, sem.coef_[names], where="mid", linewidth=2, label="fused")
    ax.step(waves, truth[y, x], where="mid", color="black", linestyle=":", label="truth")
    middle = (max(truth[y, x]) + min(truth[y, x])) / 2
    ax.set(title=f"{y} on earlier {x}", xticks=waves, ylim=(middle - 0.27, middle + 0.27))
fig.supxlabel("wave of the outcome", fontsize="medium")
fig.supylabel("path coefficient", fontsize="medium")
fig.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
plt.show()
