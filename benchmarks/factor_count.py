"""How often ``SemiConfirmatoryFA("auto")`` finds the number of factors.

Each factor has five items with loadings from .5 to .8. A cell pools 1, 2, 4 and 6 factors, and
"noise" is 15 independent columns, in which it is right to find no factor.
"""

import itertools
import sys
import warnings

import numpy as np
import pandas as pd

from skpsem import SemiConfirmatoryFA

KINDS = "continuous", "five categories", "binary", "20% gaps", "two groups", "survey weights"


def draw(random, k, n, rho):
    p = 5 * (k or 3)
    loadings = np.kron(np.eye(k), np.ones((5, 1))) if k else np.zeros((p, 0))
    loadings = loadings * random.uniform(0.5, 0.8, (p, 1))
    cov = loadings @ (rho + (1 - rho) * np.eye(k)) @ loadings.T
    np.fill_diagonal(cov, 1)
    return pd.DataFrame(random.normal(size=(n, p)) @ np.linalg.cholesky(cov).T).add_prefix("y")


def observed(random, X, kind):
    """The rows as this kind of data has them, and the estimator's options."""
    shift, group = random.uniform(-0.8, 0.8, X.shape[1]), np.arange(len(X)) % 2
    if kind in ("five categories", "binary"):
        cuts = [0] if kind == "binary" else [-1.2, -0.4, 0.4, 1.2]
        return (X + shift).apply(np.digitize, bins=cuts), {"ordered": list(X)}
    if kind == "20% gaps":
        return X.mask(random.random(X.shape) < 0.2), {}
    if kind == "two groups":
        return (X + np.outer(group, shift)).assign(g=group), {"group": "g"}
    if kind == "survey weights":
        return X.assign(w=random.lognormal(0, 0.5, len(X))), {"sampling_weight": "w"}
    return X, {}


def count(X, options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        # The count does not depend on the path, so one iteration at one point will do.
        fit = SemiConfirmatoryFA("auto", lam=1, delta=3, max_iter=1, **options).fit(X)
    return 0 if any("no common factor" in str(w.message) for w in caught) else fit.n_components_


def main(n_samples):
    random, results = np.random.default_rng(0), []
    populations = [(0, 0), *itertools.product([1, 2, 4, 6], [0.3, 0.6])]
    for kind, n, (k, rho) in itertools.product(KINDS, [100, 300, 1000], populations):
        for _ in range(n_samples * (1 if k else 4)):
            found = count(*observed(random, draw(random, k, n, rho), kind))
            results.append((kind, f"r = {rho}" if k else "noise", n, found == k, found > k))
    frame = pd.DataFrame(results, columns=["kind", "population", "N", "right", "too many"])
    for share in "right", "too many":
        table = frame.pivot_table(share, "kind", ["population", "N"], sort=False)
        print(share, table.round(2).to_string(), sep="\n")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10)
