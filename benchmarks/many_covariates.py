"""Regressions on more covariates than rows, beside scikit-learn's lasso path.

With the residual variance fixed at 1, the loss is the mean squared residual, so the path at lam is
scikit-learn's at alpha = lam / 2. Our time runs from the model's text and a data frame.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from populations import as_markdown
from replications import replicate
from sklearn.linear_model import lasso_path
from speed import in_turns, seconds
from threadpoolctl import threadpool_limits

from skpsem import PenalizedSEM

N_STRONG = 5


def draw(seed, n, q, slope=1.0):
    """Covariates that correlate .5 with their neighbours, five of which matter, and the text."""
    random = np.random.default_rng(seed)
    noise = random.normal(size=(n, q + 1))
    X = pd.DataFrame((noise[:, 1:] + noise[:, :-1]) / np.sqrt(2)).add_prefix("x")
    text, strong = "y ~ " + " + ".join(f"pen()*{name}" for name in X), X.columns[::10][:N_STRONG]
    return X.assign(y=slope * X[strong].sum(axis=1) + random.normal(size=n)), text, strong


def beside_scikit_learn():
    X, text, _ = draw(0, 200, 2000)
    ours = PenalizedSEM(f"{text}; y ~~ 1*y", penalty="lasso")
    alphas, centred = ours.fit(X).path_["lam"] / 2, (X - X.mean()).to_numpy()
    theirs = partial(lasso_path, centred[:, :-1], centred[:, -1], alphas=alphas)
    gap = ours.coef_path_.filter(like="<-x") - theirs(tol=1e-10, max_iter=10**6)[1].T
    own, peer = in_turns(partial(seconds, partial(ours.fit, X)), partial(seconds, theirs))
    print(f"Largest difference along the path: {gap.abs().max(axis=None):.1e}")
    print(f"skpsem {own:.3f} s, scikit-learn {peer:.3f} s: {own / peer:.1f} times its time")


def with_free_variance(n, q, slope, seed):
    X, text, strong = draw(seed, n, q, slope)
    fit, found = PenalizedSEM(text).fit(X), []
    for one in fit, fit.select("ebic"):
        is_kept = one.coef_.filter(like="<-x") != 0
        n_true = is_kept["y<-" + strong].sum()
        found += [n_true, is_kept.sum() - n_true]
    return fit.path_["converged"].all(), *found


def main():
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        beside_scikit_learn()
        for n, q in (60, 80), (200, 2000):
            X, text, _ = draw(0, n, q)
            time = seconds(partial(PenalizedSEM(text).fit, X))
            print(f"The default path, {n} rows by {q}, with a free variance: {time:.3f} s")
    columns = ["converged", "BIC true", "BIC false", "EBIC true", "EBIC false"]
    rows = [
        {"rows": n, "covariates": q, "slope": slope}
        | dict(
            zip(
                columns,
                np.mean(replicate(partial(with_free_variance, n, q, slope), 10), 0),
                strict=True,
            )
        )
        for n, q in ((60, 80), (200, 2000))
        for slope in (0.5, 1, 3)
    ]
    print(as_markdown(pd.DataFrame(rows).round(1)))


if __name__ == "__main__":
    main()
