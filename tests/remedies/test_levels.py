"""The remedies for two-level models."""

# ruff: noqa: C408 (the dicts are keyword arguments)

import numpy as np
import pandas as pd
import pytest
from remedies.support import COV, LOADINGS, MODEL, case, equals, exact, follow, has, lazy, near

from skpsem import MeasurementInvariance, Model, PenalizedSEM, SemiConfirmatoryFA
from skpsem.datasets import make_sem

J, SIZE = 60, 4


def clustered(between=COV / 2, seed=0):
    """Rows whose moments are exactly COV within clusters, and `between` between them."""
    # Orthonormal contrasts turn independent rows into deviations from their cluster's mean.
    contrasts = np.linalg.svd(np.ones((1, SIZE)))[2][1:].T
    deviations = contrasts @ exact(J * (SIZE - 1), seed=seed).to_numpy().reshape(J, SIZE - 1, -1)
    means = exact(J, between + COV / SIZE, seed + 1).to_numpy()[:, None]
    X = pd.DataFrame((means + deviations).reshape(J * SIZE, -1), columns=COV.columns)
    return X.assign(c=X.index // SIZE)


def levels(within=MODEL, between=MODEL):
    return f"level: 1\n{within}\nlevel: 2\n{between}\n"


X = clustered()
TWO = dict(model=levels(), X=X, cluster="c")
IN_GROUPS = pd.concat([X.assign(g="a"), X.assign(g="b", c=X["c"] + J)], ignore_index=True)
RENUMBERED = IN_GROUPS.assign(c=IN_GROUPS["c"] % J)
MEAN_Z = X.groupby("c")["z"].transform("mean")
WITH_Z = MODEL + "; f ~ z"
CODES = X.assign(z=X["z"].round())
# x4 has a negative residual variance between clusters.
IMPROPER = dict(TWO, X=clustered(COV / 2 - np.diag([0, 0, 0, 0.55, 0, 0])))
BOUNDED = dict(model=Model(levels(), min_variance=0), warns="improper|bound")


def has_loadings(fit):
    """Every level and group has the population's loadings."""
    assert fit.converged_
    found = fit.coef_.filter(regex=r"^x[234]<-f")
    assert len(found) >= 3
    near([LOADINGS[name[:2]] / LOADINGS["x1"] for name in found.index], 1e-3)(found)


def has_shape(*shape):
    def check(found):
        assert np.shape(found) == shape
        assert np.isfinite(np.asarray(found, dtype=float)).all()

    return check


def two(quote, fault, *remedies, right=has_loadings):
    return case(quote, TWO | fault, *remedies, right=right)


ONE_LEVEL = dict(model=MODEL)
CASES = [
    two(
        "does not say what its statements are for. Write",
        dict(model=levels().replace("level", "block")),
        dict(model=levels()),
    ),
    two(
        "a model has at most two levels. Model the lowest two",
        dict(model=levels() + f"level: 3\n{MODEL}", X=IN_GROUPS),
        dict(model=levels(), group="g"),
        ONE_LEVEL,
    ),
    two(
        "some statements stand under no 'level:'. Put each",
        dict(model="x1 ~~ x1\n" + levels()),
        dict(model=levels(MODEL + "; x1 ~~ x1")),
    ),
    two(
        "State it, if only by its columns' variances and covariances",
        dict(model=f"level: 1\n{MODEL}"),
        dict(model=levels(between="x1 ~~ x2 + x3 + x4; x2 ~~ x3 + x4; x3 ~~ x4")),
        ONE_LEVEL,
    ),
    two(
        "no random slopes. For ordinal items, fit one level",
        dict(model=levels(WITH_Z + "; z | t1")),
        dict(model=MODEL + " + y", X=X.assign(y=X["y"] > 0), ordered=["y"]),
        right=has({"x2<-f": 0.875, "x3<-f": 0.75}, 0.05),
    ),
    two(
        "If only the average slope matters, drop rv()",
        dict(model=levels(MODEL + "; f ~ rv('s')*z", WITH_Z)),
        dict(model=levels(WITH_Z, WITH_Z)),
    ),
    two(
        "a factor only at the other level. State its loadings here too",
        dict(model=levels(between="f ~ z")),
        dict(model=levels(WITH_Z, WITH_Z)),
    ),
    two(
        "every group needs the same columns at each level. State at least",
        dict(
            model=f"group: a\n{levels(MODEL + '; z ~~ z')}group: b\n{levels()}",
            X=IN_GROUPS,
            group="g",
        ),
        dict(model="".join(f"group: {g}\n{levels(MODEL + '; z ~~ z')}" for g in "ab")),
    ),
    two(
        "needs a model with 'level:' blocks. State two levels",
        dict(model=Model(MODEL).free("x1<->x2", level="within")),
        dict(model=Model(levels()).free("x1<->x2", level="within")),
    ),
    two(
        "joins the two levels, which are unrelated. Name one level",
        dict(model=lambda: Model(levels()).free("x1@within<->x2@between")),
        dict(model=Model(levels()).free("x1<->x2@between")),
    ),
    two(
        "Say which level's",
        dict(then=lambda fit: fit.wald_test("`x2<-f` == 0.875")),
        dict(then=lambda fit: fit.wald_test("`x2<-f@within` == 0.875")["chisq"]),
        right=near(0),
    ),
    two("so it needs each row's cluster. Pass the rows", dict(cluster=None), dict(cluster="c")),
    two(
        "Set ordered=[] to use their codes as numbers",
        dict(model=levels(*[MODEL + "; z ~~ z"] * 2), X=CODES, ordered=["z"]),
        dict(ordered=[]),
        dict(model=MODEL + "; z ~~ f", right=has({"x2<-f": 0.875}, 0.01), warns="categor"),
    ),
    two("Leave that at its default", dict(loss="gls"), dict(loss="auto")),
    two(
        "takes a model of one level. Drop the 'level:' blocks",
        dict(make=MeasurementInvariance, X=IN_GROUPS, group="g"),
        dict(model=MODEL, selector="rbic", right=lambda fit: near(0)(fit.factor_means_)),
        dict(make=PenalizedSEM),
    ),
    two(
        "counts the factors of independent rows. With levels=2, give",
        dict(make=SemiConfirmatoryFA, model="auto", levels=2, X=X.drop(columns="z")),
        dict(model=1, selector="aic"),
        dict(model={"f": ["x1", "x2", "x3", "x4", "y"]}),
        right=lambda fit: near(LOADINGS[:5], 1e-3)(fit.components_[0, 0]),
    ),
    two(
        "Merge that group with another, or fit",
        dict(X=IN_GROUPS.assign(g=np.where(IN_GROUPS["c"] == 0, "z", IN_GROUPS["g"])), group="g"),
        dict(X=IN_GROUPS),
    ),
    two(
        "has fewer than two clusters … one level, without cluster=",
        dict(X=X.assign(c=0)),
        dict(model=MODEL, cluster=None),
    ),
    two(
        "Name the column that the rows of a cluster share",
        dict(X=X.assign(row=X.index), cluster="row"),
        dict(cluster="c"),
        ONE_LEVEL,
    ),
    two(
        "Make that column a covariate within clusters",
        dict(X=RENUMBERED.assign(g=1 * (RENUMBERED["g"] == "b")), group="g"),
        dict(model=levels(MODEL + "; f ~ g"), group=None, right=has({"f<-g@within": 0})),
        dict(X=RENUMBERED.assign(c=RENUMBERED.groupby(["g", "c"]).ngroup())),
    ),
    two(
        "State it at the within level too, or replace it by its clusters' means",
        dict(model=levels(between=WITH_Z)),
        dict(model=levels(WITH_Z, WITH_Z)),
        dict(X=X.assign(z=MEAN_Z)),
    ),
    two(
        "Take it out of the within level, and state it between clusters",
        dict(model=levels(WITH_Z), X=X.assign(z=MEAN_Z)),
        dict(model=levels(between=WITH_Z)),
    ),
    two(
        "Take it out of the between level, and state it within clusters",
        dict(model=levels(WITH_Z, WITH_Z), X=X.assign(z=X["z"] - MEAN_Z)),
        dict(model=levels(WITH_Z)),
    ),
    two(
        "or the rows are too few for them. Leave one out",
        dict(
            model=levels(WITH_Z + " + y"), X=X.assign(z=X["z"] - MEAN_Z, y=2 * X["z"] - 2 * MEAN_Z)
        ),
        dict(model=levels(WITH_Z)),
    ),
    two(
        "Give the clusters' own weights, or fit one level",
        dict(X=IN_GROUPS.assign(c=RENUMBERED["c"], w=1 + IN_GROUPS.index // len(X)))
        | dict(sampling_weight="w"),
        dict(X=IN_GROUPS.assign(w=1 + IN_GROUPS.index // len(X))),
        ONE_LEVEL,
    ),
    two(
        "To look for misfit, use residuals('correlation')",
        dict(then=lambda fit: fit.residuals("standardized")),
        dict(then=lambda fit: np.nanmax(np.abs(fit.residuals("correlation")))),
        dict(then=lambda fit: fit.modification_indices()["mi"].max()),
        right=near(0),
    ),
    two(
        "Intraclass correlations belong to a two-level model. State one",
        dict(model=MODEL, then=lambda fit: fit.inspect("icc")),
        dict(model=levels()),
        right=near(1 / 3),
    ),
    two(
        "Add the column; its labels may be new ones",
        dict(then=lambda fit: fit.transform(X.drop(columns="c"))),
        dict(then=lambda fit: fit.transform(X.assign(c=X["c"] + 1000)) - fit.transform(X)),
        right=near(0),
    ),
    two(
        "a Dask frame may hold them in different partitions. Pass X.compute()",
        dict(then=lambda fit: fit.transform(lazy(X))),
        dict(then=lambda fit: fit.transform(lazy(X).compute()) - fit.transform(X)),
        right=near(0),
    ),
    case(
        "covariances of one level are not those of any distribution",
        IMPROPER | dict(then=lambda fit: fit.sample(8, 0)),
        BOUNDED,
        right=has_shape(8, 5),
    ),
    case(
        "The fitted covariances are improper, and no distribution of a cluster",
        IMPROPER | dict(then=lambda fit: fit.score_samples(X.assign(c=0))),
        BOUNDED,
        right=has_shape(len(X)),
    ),
    two(
        "within and between them. Add the product to the data",
        dict(model=levels(MODEL + "; f ~ y + z + y:z"), then=lambda fit: fit.sample(8, 0)),
        dict(model=levels(MODEL + "; f ~ y + z + yz"), X=X.assign(yz=X["y"] * X["z"]))
        | dict(warns="improper"),
        right=has_shape(8, 8),
    ),
    case(
        "Give such a variable a plain name of its own",
        dict(call=lambda: make_sem(levels("y ~ 0.5*cluster", "y ~~ 1*y"), 20)),
        dict(call=lambda: set(make_sem(levels("y ~ 0.5*x", "y ~~ 1*y"), 20))),
        right=equals({"y", "x", "cluster"}),
    ),
]


@pytest.mark.parametrize(("quote", "fault", "remedies", "right"), CASES)
def test_remedy(quote, fault, remedies, right):
    follow(quote, fault, remedies, right)
