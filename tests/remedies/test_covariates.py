"""The remedies for fits given the covariates."""

# ruff: noqa: C408 (the dicts are keyword arguments)

import numpy as np
import pandas as pd
import pytest
from remedies.support import CODES, COV, GAPS, ITEMS, ROWS, N, case, follow, near, stack

from skpsem import PenalizedSEM, SEMRegressor, compare

MIMIC = "f =~ x1 + x2 + x3 + x4; f ~ y"
GIVEN = dict(model=MIMIC, covariates="conditional")
JOINT = dict(covariates="joint")
HOLED = stack(ROWS, ROWS.assign(y=np.nan))

RANDOM = np.random.default_rng(0)
WIDE = pd.DataFrame(RANDOM.normal(size=(30, 40))).add_prefix("v")
WIDE["y"] = 3 * WIDE["v0"] + RANDOM.normal(size=30) / 2
MANY = dict(model="y ~ " + " + ".join(f"pen()*v{at}" for at in range(40)), X=WIDE, selector="ebic")
TWO = dict(
    MANY,
    model=MANY["model"] + "; w ~ y",
    X=WIDE.assign(w=RANDOM.normal(size=30)).mask(
        lambda X: (X.index < 5)[:, None] & (X.columns == "w")
    ),
)

# Each row is there under both values of z, which so has no effect.
BOTH = stack(CODES.assign(z=0.0), CODES.assign(z=0.0), CODES.assign(z=1.0))
ON_Z = dict(model="f =~ x1 + x2 + x3 + x4; f ~ z", ordered=ITEMS)
ALONE = dict(model="f =~ x1 + x2 + x3 + x4")
APART = BOTH.assign(b=BOTH["z"] * (BOTH.index % 2))


def finds_v0(fit):
    assert fit.converged_
    assert fit.coef_.filter(like="<-v").abs().idxmax() == "y<-v0"


def has_loadings(fit):
    assert fit.converged_
    near([1, 7 / 8, 6 / 8], 0.02)(fit.loadings_["f"][ITEMS[:3]])


def predicted(model, **options):
    regressor = SEMRegressor(PenalizedSEM(model, **options))
    return dict(call=lambda: regressor.fit(ROWS[ITEMS], ROWS["y"]).score(ROWS[ITEMS], ROWS["y"]))


def compared(*kinds):
    models = ON_Z["model"], ON_Z["model"] + "; x1 ~ z"
    fits = (
        PenalizedSEM(model, ordered=ITEMS, covariates=kind).fit(BOTH)
        for model, kind in zip(models, kinds, strict=True)
    )
    return dict(call=lambda: compare(*fits))


def shares_drawn(fit):
    return (fit.sample(4000, random_state=0)[ITEMS].astype(int) == 1).mean()


# Only x4 depends on z, which the model has no path for.
LEANING = BOTH.assign(x4=BOTH["x4"].mask((BOTH["z"] == 1) & (BOTH.index % 4 == 0), 3))

CASES = [
    case(
        "That distorts scores, draws and cross-validation. Fit with centred covariates",
        dict(ON_Z, X=LEANING.assign(z=LEANING["z"] + 7), then=shares_drawn),
        dict(X=LEANING.assign(z=LEANING["z"] - 1 / 3)),
        right=near((LEANING[ITEMS] == 1).mean(), 0.03),
    ),
    case(
        "Give both the same covariates, or fit both with covariates='joint'",
        compared("auto", "joint"),
        compared("auto", "auto"),
        compared("joint", "joint"),
        right=lambda table: near(1)(table["df_diff"].iloc[1]),
    ),
    case(
        "It can state the joint model: fit with covariates='joint'",
        dict(
            model="c <~ u + 1*v; f =~ x1 + x2 + x3 + x4; f ~ 0*c + z",
            ordered=ITEMS,
            X=BOTH.assign(u=RANDOM.normal(size=len(BOTH)), v=RANDOM.normal(size=len(BOTH))),
            then=lambda fit: fit.selected_model().to_lavaan(),
        ),
        JOINT,
        right=lambda text: text.index("# conditional.x = FALSE"),
    ),
    case(
        "To keep those rows, set covariates='joint' … or impute the gaps",
        dict(GIVEN, X=HOLED),
        JOINT,
        dict(X=stack(ROWS, ROWS)),
    ),
    case(
        "with a gap in a covariate: … Impute the gaps, or fit with covariates='joint'",
        dict(GIVEN, then=lambda fit: fit.transform(HOLED)),
        JOINT,
        dict(then=lambda fit: fit.transform(HOLED.fillna(0))),
        right=lambda scores: near(0)(scores.mean()),
    ),
    case(
        "does not use. Leave it out, or set covariates='joint'",
        dict(
            GIVEN, cov=COV.loc[[*ITEMS, "y"], [*ITEMS, "y"]], n_samples=N, ddof=0, acov=np.eye(15)
        ),
        JOINT,
        dict(acov=None),
    ),
    case(
        "needs predictors whose own moments … Change that, or set covariates='joint'",
        dict(GIVEN, model=MIMIC + "; y ~~ y"),
        JOINT,
        dict(model=MIMIC),
    ),
    *(
        case(
            "has no place for … Leave that out, or set covariates='joint'",
            GIVEN | fault,
            JOINT,
            cure,
        )
        for fault, cure in [
            (dict(loss="gls"), dict(loss="ml")),
            (dict(auxiliary=["z"]), dict(auxiliary=None)),
            (dict(shrinkage=1e-6), dict(shrinkage=0)),
        ]
    ),
    case(
        "outcomes with gaps are fitted by full information … Set likelihood='normal'",
        dict(GIVEN, X=GAPS, likelihood="wishart"),
        dict(likelihood="normal"),
    ),
    case(
        "takes the covariates as given. Use solver='auto'",
        dict(GIVEN, solver="ecm"),
        dict(solver="auto"),
    ),
    case(
        "Given the covariates, use test=",
        dict(GIVEN, then=lambda fit: fit.fit_measures(test="scaled_shifted")),
        dict(then=lambda fit: fit.fit_measures(test="satorra_bentler")["chisq_scaled"]),
        right=near(0),
    ),
    case(
        "no statistic to scale. Use test='standard' for the other measures",
        dict(MANY, then=lambda fit: fit.fit_measures(test="satorra_bentler")),
        dict(then=lambda fit: fit.fit_measures(test="standard")["logl"] - 30 * fit.score(WIDE)),
        right=near(0),
    ),
    case(
        "Fit with covariates='joint', and with shrinkage= if they are singular",
        dict(GIVEN, then=lambda fit: fit.residuals("normalized")),
        JOINT,
        right=near(0, 1e-3),
    ),
    case(
        "for which the rows are too few. Use a selector such as 'ebic'",
        dict(TWO, selector="rbic"),
        dict(selector="ebic"),
        right=finds_v0,
    ),
    case(
        "A backward search starts from all covariates … Use penalty='mcp', or penalty='forward'",
        dict(MANY, penalty="backward", ebic_gamma=1),
        dict(penalty="mcp"),
        dict(penalty="forward"),
        right=finds_v0,
    ),
    case(
        "Use selector='ebic' with ebic_gamma=1, or selector='cv'",
        dict(MANY, penalty="forward", selector="aic"),
        dict(selector="ebic", ebic_gamma=1),
        dict(selector="cv"),
        right=finds_v0,
    ),
    case(
        "Raise lam, leave it to the automatic grid, or fix that variance",
        dict(MANY, penalty="lasso", lam=0.01),
        dict(lam=1),
        dict(lam=None),
        dict(model=MANY["model"] + "; y ~~ 1*y"),
        right=finds_v0,
    ),
    case(
        "so it cannot predict it. Make it an outcome of the model, or set covariates='joint'",
        predicted(MIMIC, covariates="conditional"),
        predicted(MIMIC, covariates="joint"),
        predicted("f =~ x2 + x3 + x4 + y; f ~ x1", covariates="conditional"),
        right=near(0.1255, 1e-3),
    ),
    case(
        "There is no chi-square test then. Drop such an outcome",
        dict(GIVEN, model=MIMIC + "; copy ~ 0*y", X=ROWS.assign(copy=ROWS["y"])),
        dict(model=MIMIC),
    ),
    case(
        "so nothing of it is left to model. Drop it, or some of them",
        dict(ON_Z, model=ON_Z["model"] + "; copy ~ z", X=BOTH.assign(copy=BOTH["z"])),
        ON_Z,
        ALONE,
        right=has_loadings,
    ),
    case(
        "are too few for its regression … Drop some covariates, or set covariates='joint'",
        dict(
            ON_Z,
            X=BOTH.assign(z=BOTH["z"] * (BOTH.index % 2), x4=BOTH["x4"].mask(BOTH.index % 2 == 1)),
        ),
        ALONE,
        dict(JOINT, model=ON_Z["model"].replace(" + x4", "")),
        right=has_loadings,
    ),
    case(
        "separate the categories … Drop that covariate or the item, or set covariates='joint'",
        dict(ON_Z, model=ON_Z["model"] + "; b ~ z", X=APART, ordered=[*ITEMS, "b"]),
        ON_Z,
        # This z has two humps, so the default errors would warn.
        dict(JOINT, right=lambda fit: near([0], 0.05)(fit.coef_[["f<-z"]])),
        right=has_loadings,
    ),
]


@pytest.mark.parametrize(("quote", "fault", "remedies", "right"), CASES)
def test_remedy(quote, fault, remedies, right):
    follow(quote, fault, remedies, right)
