"""Ordinal outcomes with a lognormal covariate, given it and together with it.

``python benchmarks/skewed_covariates.py [samples]`` prints the mean slope of one item, whose true
probit slope is 1, and how often the scaled test rejects a true MIMIC model at the 5% level.
"""

import sys

import numpy as np
import pandas as pd
from replications import replicate
from scipy import optimize, stats

from skpsem import PenalizedSEM

LOADINGS = np.array([0.8, 0.7, 0.6, 0.7, 0.5, 0.6])
ITEMS = [f"y{number}" for number in range(len(LOADINGS))]
MIMIC = f"f =~ {' + '.join(ITEMS)}; f ~ pay + sex"
KINDS = "conditional", "joint"
SIZES = 300, 1000


def lognormal(random, n):
    """Standardized, with a skewness of 6.2."""
    return (random.lognormal(size=n) - np.exp(0.5)) / np.sqrt(np.e * (np.e - 1))


def slopes(seed):
    """Each fit's slope per residual standard deviation, and then the probit likelihood's."""
    random = np.random.default_rng(seed)
    pay = lognormal(random, 2000)
    y = np.digitize(pay + random.normal(size=len(pay)), [-0.5, 0.5])
    found = []
    for kind in KINDS:
        fit = PenalizedSEM("y ~ pay", ordered=["y"], covariates=kind)
        estimates = fit.fit(pd.DataFrame({"y": y, "pay": pay})).estimates()["estimate"]
        found.append(estimates["y<-pay"] / np.sqrt(estimates["y<->y"]))

    def loss(at):
        lower, upper = np.array([-np.inf, *at[1:], np.inf])[[y, y + 1]] - at[0] * pay
        return -np.log(stats.norm.cdf(upper) - stats.norm.cdf(lower)).mean()

    return *found, optimize.minimize(loss, [1, -0.5, 0.5], jac="3-point", tol=1e-9).x[0]


def p_values(seed):
    random, found = np.random.default_rng(seed), []
    for n in SIZES:
        X = pd.DataFrame({"pay": lognormal(random, n), "sex": random.random(n) < 0.3}, dtype=float)
        factor = (0.8 * X["pay"] + 0.5 * X["sex"]).to_numpy() + random.normal(size=n)
        noise = random.normal(size=(n, len(ITEMS))) * np.sqrt(1 - LOADINGS**2)
        X[ITEMS] = np.digitize(np.outer(factor, LOADINGS) + noise, [-0.8, 0, 0.9])
        for kind in KINDS:
            fit = PenalizedSEM(MIMIC, ordered=ITEMS, covariates=kind).fit(X)
            found.append(fit.fit_measures()["pvalue_scaled"])
    return found


def main(n_samples=1000):
    given, joint, probit = np.transpose(replicate(slopes, min(int(n_samples), 200)))
    print(f"Mean slope: conditional {given.mean():.3f}, joint {joint.mean():.3f}")
    print(f"Largest difference from the probit likelihood's: {np.abs(given - probit).max():.1e}")
    found = np.array(replicate(p_values, n_samples))
    rates = np.mean(found < 0.05, axis=0).reshape(len(SIZES), -1)
    print(f"Rejected, of {len(found)} samples ({np.isnan(found).sum()} tests are NaN):")
    print(pd.DataFrame(rates, pd.Index(SIZES, name="N"), KINDS))


if __name__ == "__main__":
    main(*sys.argv[1:])
