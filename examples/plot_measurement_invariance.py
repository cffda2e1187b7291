"""
Find the items that break measurement invariance
================================================

Do nine tests measure the same abilities in the same way at two schools? In place of a series of
nested tests, penalize the differences between the schools' loadings and intercepts, and see which
survive. This is the multi-group example of Huang (2020).
"""

# %%
# Pasteur is the reference group, so Grant-White's parameters are increments. Those of the loadings
# and intercepts are penalized, which in turn identifies the differences in the factors' means.
import matplotlib.pyplot as plt

from skpsem import Model, PenalizedSEM
from skpsem.datasets import load_holzinger_swineford

X = load_holzinger_swineford()
model = (
    Model("""
        1 * x1 + x2 + x3 <=: visual
        1 * x4 + x5 + x6 <=: textual
        1 * x7 + x8 + x9 <=: speed
    """)
    .penalize(block=["y<-f", "y<-1"], group="Grant-White", heterogeneity=True)
    .free(block="f<-1", group="Grant-White")
)
sem = PenalizedSEM(model, group="school", reference_group="Pasteur", selector="hbic").fit(X)

# %%
# All loadings are invariant. Two intercepts are not: at equal ability, pupils at Grant-White score
# lower on x3 and x7.
estimates = sem.estimates()
increments = estimates.loc[estimates["status"] == "penalized", "estimate"]
print(increments[increments != 0].round(3))

# %%
# The increments along the path, at the chosen ``delta``.
at_delta = sem.path_["delta"] == sem.delta_
lams = sem.path_.loc[at_delta, "lam"]
fig, ax = plt.subplots(layout="constrained")
for name, estimate in increments.items():
    style = {"label": name} if estimate else {"color": "0.8", "zorder": 1}
    ax.semilogx(lams, sem.coef_path_.loc[at_delta, name], **style)
ax.axvline(sem.lam_, color="black", linestyle=":", label="chosen by HBIC")
ax.set(xlabel="lam", ylabel="Grant-White minus Pasteur")
ax.legend()
plt.show()
