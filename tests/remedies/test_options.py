"""The remedies for options that do not combine, and for fits that went wrong."""

# ruff: noqa: C408 (the dicts are keyword arguments)

import numpy as np
import pandas as pd
import pytest
from remedies.support import (
    CODES,
    GAPS,
    GROUPED,
    ITEMS,
    LOADINGS,
    MODEL,
    MOMENTS,
    ORDINAL,
    PENALIZED,
    ROWS,
    THREE,
    N,
    case,
    exact,
    follow,
    has,
    is_population,
    lazy,
    like,
    near,
)
from sklearn.model_selection import GroupKFold, KFold

from skpsem import Model, PenalizedSEM, SemiConfirmatoryFA, SEMRegressor

AS_NUMBERS = like(X=CODES.astype(float))
BINARY = ROWS.assign(z=np.tile([-1.0, 1.0], N // 2))
EXPLORATORY = dict(make=SemiConfirmatoryFA, model=1, X=ROWS[ITEMS])
TWO = pd.DataFrame(np.kron([[1, 0.3], [0.3, 1]], np.full((3, 3), 0.5)) + 0.5 * np.eye(6))
TWO_FACTORS = dict(make=SemiConfirmatoryFA, model=2, X=exact(1000, TWO).to_numpy())
CV = dict(model=PENALIZED, selector="cv", penalty="lasso", lam=[0.5, 0.0])
AT_TRUTH = "f =~ x1; f ~~ start(0.64) * f" + "".join(
    f"; f =~ start({LOADINGS[x] / 0.8}) * {x}" for x in ITEMS[1:]
)
AT_TRUTH += "".join(f"; {x} ~~ start({1 - LOADINGS[x] ** 2}) * {x}" for x in ITEMS)
BOUNDED = "x1 ~~ v * x1 + c * x2; x2 ~~ x2; v < 1; c > 20"
SPENT = iter(())


def is_two_factors(fit):
    near(TWO, 0.01)(fit.covariance_)
    assert (abs(fit.components_) > 1e-4).sum() == 6


def is_selected(fit):
    """The true loading stays and the null one goes."""
    is_population(fit, atol=0.02)
    assert fit.coef_["z<-f"] == 0


def predict(X=ROWS[["x1"]], y=ROWS["y"], model="y ~ x1", target=None, **options):
    estimator = SEMRegressor(PenalizedSEM(model, **options), target=target)
    return dict(call=lambda: estimator.fit(X, y).predict(X))


PREDICTED = near(0.32 * ROWS["x1"])

COMBINATIONS = [
    case(
        "use missing='two_stage' or, under loss='ml', 'fiml'",
        dict(X=GAPS, auxiliary=["y"], missing="listwise"),
        dict(missing="two_stage"),
        dict(missing="fiml"),
    ),
    case("Drop auxiliary=", dict(ORDINAL, model=THREE, auxiliary=["x4"]), dict(auxiliary=None)),
    *(
        case(
            "likelihood='wishart' to change. Use missing='two_stage'",
            dict(X=GAPS, missing="fiml", **option),
            dict(missing="two_stage"),
            right=right,
        )
        for option, right in [
            (dict(shrinkage=0.1), is_population),
            (dict(likelihood="wishart"), has({"f<->f": 0.64 * 400 / 399})),
        ]
    ),
    *(
        case(
            "Use missing='two_stage', which is pairwise",
            dict(data, missing="fiml"),
            dict(missing="two_stage"),
        )
        for data in (ORDINAL, dict(X=GAPS, loss="uls"), dict(X=lazy(GAPS), loss="gls"))
    ),
    case(
        "use 'dwls', 'uls' or 'wls', or pass ordered=[]",
        dict(ORDINAL, loss="ml"),
        *(dict(loss=loss) for loss in ("dwls", "uls", "wls")),
        dict(ordered=[], right=AS_NUMBERS),
    ),
    case(
        "Use fit(), or leave it out", dict(MOMENTS, **ORDINAL), dict(cov=None), dict(ordered=None)
    ),
    case(
        "Use fit(), or another selector", dict(MOMENTS, **CV), dict(cov=None), dict(selector="bic")
    ),
    case(
        "Fit X.compute(), or a sample of it … use 'ml', 'gls' or 'uls'",
        dict(X=lazy(ROWS), loss="dwls"),
        dict(X=lazy(ROWS).compute()),
        *(dict(loss=loss) for loss in ("ml", "gls", "uls")),
    ),
    case("use one such as 'bic'", dict(CV, X=lazy(ROWS)), dict(X=ROWS), dict(selector="bic")),
    case(
        "set ordered=[] to use codes as numbers",
        dict(ORDINAL, X=lazy(CODES)),
        dict(X=CODES),
        dict(ordered=[], right=AS_NUMBERS),
    ),
    case(
        "cannot weight them. Use loss='uls'",
        dict(model=MODEL + "; z ~~ z", X=BINARY, loss="dwls"),
        dict(loss="uls"),
    ),
    case(
        "Set shrinkage= to a number such as 0.1, or use loss=",
        dict(X=exact(12), loss="wls"),
        dict(shrinkage=0.1),
        dict(loss="dwls"),
    ),
    *(
        case(
            "For least squares use solver='snlls' or 'auto'",
            dict(data, solver="ecm"),
            dict(solver="snlls"),
            dict(solver="auto"),
        )
        for data in (ORDINAL, dict(GROUPED, loss="gls"))
    ),
    case(
        "can have none in this model. Use solver='auto'",
        dict(model=MODEL + "; g =~ y", solver="ecm"),
        dict(solver="auto"),
    ),
]

PENALTIES = [
    case(
        "Give it anchors, or use penalty='mcp'",
        dict(EXPLORATORY, penalty="forward"),
        dict(model={"f": ITEMS[:3]}),
        dict(penalty="mcp"),
    ),
    case(
        "Give them anchors, or use penalty='mcp'",
        dict(TWO_FACTORS, penalty="backward"),
        dict(model={"f": [0, 1], "g": [3, 4]}),
        dict(penalty="mcp"),
        right=is_two_factors,
    ),
    case(
        "Mark parameters with pen() or Model.penalize(), or set penalty='none'",
        dict(model=MODEL + " + z", lam=0.1),
        dict(model=MODEL + " + pen() * z", right=is_selected),
        dict(model=Model(MODEL + " + z").penalize("z<-f"), right=is_selected),
        dict(penalty="none"),
    ),
    case(
        "Make one with Model.penalize(..., penalty_set=name)",
        dict(model=MODEL + " + pen() * z", lam={"mine": 0.1}),
        dict(model=Model(MODEL + " + z").penalize("z<-f", penalty_set="mine")),
        right=is_selected,
    ),
    case(
        "Give them different penalty_set names, and pass delta as a dict by set",
        dict(model=Model(PENALIZED).penalize("z<-f", penalty="elastic_net"), lam=0.01, delta=3),
        dict(
            model=Model(MODEL + " + y + z")
            .penalize("y<-f", penalty_set="a")
            .penalize("z<-f", penalty="elastic_net", penalty_set="b"),
            delta={"a": 3, "b": 0.5},
        ),
        right=is_selected,
    ),
    case(
        "Use fewer values of lam and delta",
        dict(model=PENALIZED, n_lams=10**6),
        dict(n_lams=10),
        right=is_selected,
    ),
    case(
        "Pass lam= with smaller values",
        dict(model=MODEL + " + pen() * y", penalty="lasso", lam=[1, 0.2]),
        dict(lam=[1, 0.2, 0]),
    ),
    case(
        "Set standardize=True … keep it out of the model",
        dict(model=PENALIZED, X=ROWS.assign(y=ROWS["y"] * 100)),
        dict(standardize=True),
        dict(model=PENALIZED.replace("pen() * y + ", ""), right=has({"z<-f": 0}, 0.01)),
        right=has({"y<-f": 50, "z<-f": 0}, 0.01),
    ),
]

WIDE = np.random.default_rng(0).normal(size=(3, 5001))
SIZES = [
    case("Use fewer columns.", dict(EXPLORATORY, X=WIDE), EXPLORATORY),
    case("Use fewer factors.", dict(EXPLORATORY, model=700, X=WIDE[:, :800]), EXPLORATORY),
    case(
        "Penalize fewer residual covariances",
        dict(EXPLORATORY, X=WIDE[:, :1100], residual_covariances="penalized"),
        EXPLORATORY,
    ),
    case(
        "Too many groups … Is … the column of groups?",
        dict(X=exact(1001).assign(id=range(1001)), group="id"),
        GROUPED,
    ),
]

FOLDS = [
    case("Lower cv", dict(CV, cv=N + 1), dict(cv=3)),
    case(
        "pass cv=list(splitter.split(X, y, groups))",
        dict(CV, cv=GroupKFold(2)),
        dict(cv=list(GroupKFold(2).split(ROWS, None, np.arange(N) % 4))),
    ),
    case(
        "A generator is spent after one fit: pass a list",
        dict(CV, cv=SPENT),
        dict(cv=list(KFold(2).split(ROWS))),
    ),
    case("Use another splitter", dict(CV, cv=[(np.arange(N), np.arange(0))]), dict(cv=KFold(2))),
    case(
        "Use more folds, which leave more rows to fit, or a selector such as 'bic'",
        dict(CV, model=MODEL + " + pen() * y", X=exact(8), cv=2, lam=0),
        dict(cv=8),
        dict(selector="bic"),
    ),
    case(
        "This path was not cross-validated. Fit again with selector='cv'",
        dict(CV, selector="bic", then=lambda fit: fit.select("cv")),
        dict(selector="cv"),
    ),
]

SOLUTIONS = [
    case(
        "give start() values, or raise max_iter",
        dict(model=MODEL + "; x2 ~~ start(30) * x2", max_iter=2),
        dict(max_iter=500),
        dict(model=AT_TRUTH),
    ),
    case(
        "Fix or penalize some of them; a factor needs a fixed loading or variance",
        dict(model="f =~ NA * x1 + x2 + x3 + x4"),
        dict(model=MODEL),
        dict(model="f =~ NA * x1 + x2 + x3 + x4; f ~~ 1 * f"),
    ),
    case(
        "Fix or penalize some of them",
        dict(model=THREE + "; x1 ~~ x2"),
        dict(model=THREE + "; x1 ~~ 0 * x2"),
        dict(model=THREE + "; x1 ~~ pen() * x2"),
    ),
    case(
        "drop one, or give start() values that meet them",
        dict(model="f =~ x1 + a * x2 + b * x3; a + b == 1.625; a + b == 3"),
        dict(model="f =~ x1 + a * x2 + b * x3; a + b == 1.625"),
    ),
    case(
        "Give start() values within them",
        dict(model=BOUNDED, tol=1e-10),
        dict(model=BOUNDED + "; x1 ~~ start(0.9) * x1 + start(21) * x2; x2 ~~ start(900) * x2"),
        right=has(
            {"x1<->x1": 1, "x1<->x2": 20, "x2<->x2": 20**2 + (1 - 2 * 20 * 0.56 + 20**2)}, 1e-3
        ),
    ),
    case(
        "Look for variances that are fixed at zero or left unstated",
        dict(model="x1 ~~ 1 * x1 + 2 * x2; x2 ~~ 1 * x2"),
        dict(model="x1 ~~ 1 * x1 + 0.56 * x2; x2 ~~ 1 * x2"),
    ),
]

PREDICTION = [
    case(
        "y has no name. Set target=",
        predict(y=ROWS["y"].to_numpy()),
        predict(y=ROWS["y"].to_numpy(), target="y"),
        right=PREDICTED,
    ),
    case("Drop it from X", predict(X=ROWS), predict(X=ROWS.drop(columns="y")), right=PREDICTED),
    case(
        "Add it to the model, or set target=",
        predict(X=ROWS[["x1", "x2"]], model="x1 ~~ x2"),
        predict(X=ROWS[["x1", "x2"]], model="x1 ~~ x2; y ~ x1"),
        right=PREDICTED,
    ),
    case(
        "Set ordered=[] to treat their codes as numbers",
        predict(CODES[["x1"]], CODES["x2"], "x2 ~ x1", ordered=["x2"]),
        predict(CODES[["x1"]], CODES["x2"], "x2 ~ x1", ordered=[]),
        right=near(np.polyval(np.polyfit(CODES["x1"], CODES["x2"], 1), CODES["x1"])),
    ),
]


@pytest.mark.parametrize(
    ("quote", "fault", "remedies", "right"),
    CASES := COMBINATIONS + PENALTIES + SIZES + FOLDS + SOLUTIONS + PREDICTION,
)
def test_remedy(quote, fault, remedies, right):
    follow(quote, fault, remedies, right)
