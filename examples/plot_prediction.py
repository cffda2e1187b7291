"""
Prediction from noisy indicators
================================

Twelve noisy items measure two factors, and the factors predict an outcome. A model that knows
this has far fewer slopes to learn than a regression on the items, which pays in small samples.
"""

# %%
import warnings

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.linear_model import LinearRegression, RidgeCV
from sklearn.metrics import mean_squared_error

from skpsem import Model, PenalizedSEM, SEMRegressor
from skpsem.datasets import make_sem
from skpsem.exceptions import ImproperSolutionWarning

first, second = ([f"{stem}{i}" for i in range(1, 7)] for stem in "ab")
population = f"""
    f =~ {" + ".join(f"0.6*{item}" for item in first)}
    g =~ {" + ".join(f"0.6*{item}" for item in second)}
    f ~~ 0.3*g
    y ~ 0.6*f + 0.4*g
"""
model = Model(f"f =~ {' + '.join(first)}; g =~ {' + '.join(second)}; y ~ f + g", std_lv=True)
regressors = {
    "SEMRegressor": SEMRegressor(PenalizedSEM(model)),
    "ridge": RidgeCV(alphas=[1, 3, 10, 30, 100, 300]),
    "least squares": LinearRegression(),
}

# %%
# The mean squared error on new rows, over 30 training samples of each size. Some of the
# smallest give a negative residual variance, which does not stop the model from predicting.
test = make_sem(population, 2000, standardize=True, random_state=0)
errors = []
with warnings.catch_warnings(action="ignore", category=ImproperSolutionWarning):
    for n in 40, 80, 160, 320:
        for seed in range(1, 31):
            train = make_sem(population, n, standardize=True, random_state=seed)
            for name, regressor in regressors.items():
                predicted = regressor.fit(train.drop(columns="y"), train["y"]).predict(
                    test.drop(columns="y")
                )
                errors.append(
                    {"N": n, "method": name, "error": mean_squared_error(test["y"], predicted)}
                )
table = pd.DataFrame(errors).pivot_table("error", "N", "method")
print(table.round(3))

table.plot(marker="o", logx=True, ylabel="mean squared error on new rows")
plt.tight_layout()
