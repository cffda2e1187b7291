"""Do the intervals cover, and the tests hold their level? `python benchmarks/inference.py`"""

import argparse
from functools import partial

import numpy as np
import pandas as pd
from populations import as_markdown
from replications import replicate

from skpsem import Model, PenalizedSEM

N = 1000
ITEMS = [f"x{i}" for i in range(1, 10)]
CFA = Model("f =~ x1 + x2 + x3; g =~ x4 + x5 + x6; h =~ x7 + x8 + x9", std_lv=True)
LOADINGS = np.kron(np.eye(3), [[0.8], [0.7], [0.6]])
CORRELATIONS = 0.3 + 0.7 * np.eye(3)
UNIQUE = 1 - (LOADINGS**2).sum(axis=1)
TRUTH = pd.Series(
    {f"{x}<-{'fgh'[i // 3]}": LOADINGS[i, i // 3] for i, x in enumerate(ITEMS)}
    | {f"{x}<->{x}": UNIQUE[i] for i, x in enumerate(ITEMS)}
    | dict.fromkeys(["f<->g", "f<->h", "g<->h"], 0.3)
    | {f"{x}<-1": 0.0 for x in ITEMS}
)


def draw(seed, gaps):
    """Factors and residuals are standardized chi-squares with 8 df, whose skewness is 1."""
    random = np.random.default_rng(seed)
    skewed = (random.chisquare(8, (N, 12)) - 8) / 4
    factors = skewed[:, :3] @ np.linalg.cholesky(CORRELATIONS).T
    values = factors @ LOADINGS.T + skewed[:, 3:] * np.sqrt(UNIQUE)
    if gaps:
        values[random.random(values.shape) < 0.15] = np.nan
    return pd.DataFrame(values, columns=ITEMS)


def covers(missing, seed):
    fit = PenalizedSEM(CFA, missing=missing or "two_stage").fit(draw(seed, gaps=bool(missing)))
    tables = [fit.estimates(se).loc[TRUTH.index] for se in ("sandwich", "observed")]
    return [(table["lower"] <= TRUTH) & (table["upper"] >= TRUTH) for table in tables]


def p_values_of_selected_nulls(seed):
    """All 18 cross-loadings are zero; this lam selects about two."""
    model = CFA.penalize(block="y<-f", status="fixed")
    fit = PenalizedSEM(model, penalty="lasso", lam=0.06).fit(draw(seed, gaps=False))
    selected = fit.coef_.index[(fit.coef_ != 0) & ~fit.coef_.index.isin(TRUTH.index)]
    options = {
        "naive": {},
        "naive, debiased": {"debias": True},
        "Scheffé": {"inference": "scheffe"},
        "polyhedral": {"inference": "polyhedral"},
    }
    return pd.DataFrame(
        {name: fit.estimates(**given).loc[selected, "p_value"] for name, given in options.items()}
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=1000)
    replications = parser.parse_args().replications
    rows = []
    for missing in None, "two_stage", "fiml":
        rates = np.mean(replicate(partial(covers, missing), replications), axis=0)
        sandwich, observed = (f"{r.mean():.3f} ({r.min():.3f} to {r.max():.3f})" for r in rates)
        rows.append({"gaps": missing or "none", "sandwich": sandwich, "observed": observed})
    print(f"Coverage of 95% intervals: mean (range) over {len(TRUTH)} parameters")
    print(as_markdown(pd.DataFrame(rows)))
    p_values = pd.concat(replicate(p_values_of_selected_nulls, replications))
    print(f"\nRejections at 5% among {len(p_values)} selected null parameters")
    print(as_markdown((p_values < 0.05).mean().map("{:.3f}".format).to_frame().T))
