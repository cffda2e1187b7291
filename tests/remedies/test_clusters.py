"""The remedies for clusters and strata."""

# ruff: noqa: C408 (the dicts are keyword arguments)

import numpy as np
import pytest
from remedies.support import (
    GROUPS,
    MODEL,
    PENALIZED,
    ROWS,
    N,
    case,
    equals,
    follow,
    lazy,
    like,
    near,
    run,
    stack,
)
from sklearn.model_selection import GroupKFold, KFold

from skpsem import compare

PAIRS = ROWS.assign(c=ROWS.index // 2, s=ROWS.index // 50)
RENUMBERED = PAIRS.assign(c=PAIRS["c"] % 25)
CLUSTERED = dict(X=PAIRS, cluster="c")
BOTH = "`x2<-f` == 0.875; `x3<-f` == 0.75"
FOLDS = dict(CLUSTERED, model=PENALIZED, selector="cv", lam=[0, 0.05], delta=2)


def compared(cluster):
    models = {MODEL: "c", MODEL.replace("x2", "0.875*x2"): cluster}
    return dict(
        call=lambda: compare(*(run(m, PAIRS, cluster=c) for m, c in models.items())).fillna(0)
    )


CASES = [
    case(
        "or give strata= a copy of the column",
        dict(model="y ~ x1 + s", X=PAIRS.assign(copy=PAIRS["s"]), strata="s"),
        dict(strata="copy"),
        right=like(model="y ~ x1 + s", X=PAIRS),
    ),
    case(
        "holds no label at all. Drop",
        dict(X=ROWS.assign(c=np.nan), cluster="c"),
        dict(cluster=None),
    ),
    case(
        "errors come from how clusters differ. Drop cluster=",
        dict(X=GROUPS.assign(c=np.minimum(GROUPS.index, N)), cluster="c", group="g"),
        dict(cluster=None),
        dict(group=None, warns="so unequal"),
    ),
    case(
        "a cluster lies within one. Correct the labels, or if each stratum numbers its own",
        dict(X=RENUMBERED, cluster="c", strata="s"),
        dict(X=PAIRS),
        dict(X=RENUMBERED.assign(c=RENUMBERED.groupby(["s", "c"]).ngroup())),
    ),
    case(
        "leave it out for the estimates alone",
        dict(X=lazy(PAIRS), cluster="c"),
        dict(X=PAIRS),
        dict(cluster=None),
    ),
    case(
        "toward wide intervals. Merge such a stratum with a similar one.",
        dict(CLUSTERED, X=PAIRS.assign(s=PAIRS["s"].where(PAIRS["c"] > 0, -1)), strata="s"),
        dict(X=PAIRS),
    ),
    case(
        "so it keeps too many. Use selector='fdr' or",
        dict(CLUSTERED, model=PENALIZED, X=stack(*[PAIRS] * 8)),
        dict(selector="fdr"),
        dict(selector="rbic"),
    ),
    case(
        "differ in their clusters or strata. Give all the same ones.",
        compared(None),
        compared("c"),
        right=lambda table: near([2, 3])(table["df"]),
    ),
    case(
        "so its p-value is NaN. Test fewer at a time.",
        dict(CLUSTERED, X=ROWS.assign(c=ROWS.index % 3), then=lambda fit: fit.wald_test(BOTH)),
        dict(then=lambda fit: fit.wald_test(BOTH.split(";")[0]), warns="With so few"),
        right=lambda test: near(1, 0.01)(test["pvalue"]),
    ),
    case(
        "once each cluster counts as one. Lower cv.",
        dict(FOLDS, cv=101),
        dict(cv=3),
    ),
    case(
        "Set cv to a number or GroupKFold()",
        dict(FOLDS, cv=KFold(3, shuffle=True, random_state=0)),
        dict(cv=3),
        dict(cv=GroupKFold(3)),
    ),
    case(
        "would draw independent rows. Use kind='rows'. The test in",
        dict(CLUSTERED, then=lambda fit: fit.bootstrap(3, "parametric")),
        dict(then=lambda fit: fit.bootstrap(3, "rows").n_failed, right=equals(0)),
        dict(then=lambda fit: fit.fit_measures()["pvalue_scaled"], right=near(1)),
    ),
    case(
        "these have clusters or strata. Use test='auto'",
        dict(CLUSTERED, then=lambda fit: fit.fit_measures("browne_residual_adf")),
        dict(then=lambda fit: fit.fit_measures("auto")["pvalue_scaled"], right=near(1)),
    ),
]


@pytest.mark.parametrize(("quote", "fault", "remedies", "right"), CASES)
def test_remedy(quote, fault, remedies, right):
    follow(quote, fault, remedies, right)
