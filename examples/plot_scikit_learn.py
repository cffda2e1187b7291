"""
Tuning and pipelines
====================

``score`` is the held-out log-likelihood, and ``transform`` gives factor scores, so
scikit-learn's tools work as they do for any other estimator.
"""

# %%
# Tune the penalty with ``GridSearchCV``, in two processes.
import matplotlib.pyplot as plt
import numpy as np
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score, validation_curve
from sklearn.pipeline import make_pipeline

from skpsem import SemiConfirmatoryFA
from skpsem.datasets import load_holzinger_swineford

data = load_holzinger_swineford()
X = data.filter(regex=r"^x\d")
anchors = {"visual": ["x1", "x2", "x3"], "textual": ["x4", "x5", "x6"], "speed": ["x7", "x8", "x9"]}
fa = SemiConfirmatoryFA(anchors)
folds = KFold(5, shuffle=True, random_state=0)

search = GridSearchCV(fa, {"lam": [0.1, 0.2, 0.4], "delta": [1.5, 3.0]}, cv=folds, n_jobs=2).fit(X)
print(search.best_params_, f"{search.best_score_:.3f}")

# %%
# ``validation_curve`` fits each value on its own. ``selector="cv"`` gives the same scores from
# one warm-started path in each fold.
lams = np.geomspace(0.6, 0.05, 10)
lasso = clone(fa).set_params(penalty="lasso")
_, held_out = validation_curve(lasso, X, None, param_name="lam", param_range=lams, cv=folds)
path = lasso.set_params(lam=lams, selector="cv", cv=folds).fit(X).path_

_, ax = plt.subplots(layout="constrained")
ax.plot(lams, held_out.mean(axis=1), label="validation_curve")
ax.plot(path["lam"], path["mean_test_score"], "o", label='selector="cv"')
ax.set(xscale="log", xlabel="lam", ylabel="held-out log-likelihood")
ax.legend()

# %%
# Factor scores as features: which school does a pupil attend?
pipeline = make_pipeline(fa, LogisticRegression())
print(f"accuracy: {cross_val_score(pipeline, X, data['school'], cv=folds).mean():.2f}")
