"""The remedies that the methods of a fit, `compare` and the plots offer."""

# ruff: noqa: C408 (the dicts are keyword arguments)

import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from remedies.support import (
    COV,
    GROUPED,
    ITEMS,
    MODEL,
    MOMENTS,
    ORDINAL,
    PENALIZED,
    ROWS,
    N,
    case,
    equals,
    exact,
    follow,
    lazy,
    near,
    offered,
    run,
)
from scipy import stats
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skpsem import Model, PenalizedSEM, compare, plot

# The regression of y on x1, whose slope has a closed form, as do its error and its tests.
SLOPE, NULL = "y ~ b * x1", "y ~ 0 * x1"
ERROR = np.sqrt((1 - 0.32**2) / N)
RATIO = -N * np.log(1 - 0.32**2)
# Robust figures rest on fourth moments, which are those of the population only roughly.
IS_ERROR, IS_RATIO = near(ERROR, 0, 0.15), near(RATIO, 0, 0.3)
HALF = pd.concat([ROWS, exact(seed=1).assign(y=np.nan)], ignore_index=True)
WEIGHTED = dict(X=ROWS.assign(w=2.0), sampling_weight="w")
TRUE = MODEL + " + y"
LOOP = "x1 ~ 2 * x2; x2 ~ 0.8 * x1"


def do(method, *args, pick=lambda result: result, **kwargs):
    return dict(then=lambda fit: pick(getattr(fit, method)(*args, **kwargs)))


def error(se="auto"):
    return do("estimates", se, pick=lambda table: table["se"]["y<-x1"])


def scaled(test="auto"):
    return do("fit_measures", test, pick=lambda measures: measures["chisq_scaled"])


def boot(kind, method="percentile"):
    return do(
        "bootstrap",
        40,
        kind,
        random_state=0,
        pick=lambda result: result.estimates(method=method)["se"]["y<-x1"],
    )


def difference(first={}, second={}, test="auto", **both):  # noqa: B006
    """The test of the slope by `compare`, as the chi-square of its p-value."""

    def call():
        fits = run(**dict(model=SLOPE) | both | first), run(**dict(model=NULL) | both | second)
        return stats.chi2.isf(compare(*fits, test=test)["pvalue"].iloc[-1], 1)

    return dict(call=call)


def summarized(**options):
    """A note in the summary counts as a message."""
    return dict(
        then=lambda fit: warnings.warn(" ".join(str(fit.summary(**options)).split()), stacklevel=1)
    )


def wald(hypothesis):
    return do("wald_test", hypothesis, "expected", pick=lambda test: test["chisq"])


IS_BOOTSTRAP_ERROR, IS_WALD = near(ERROR, 0, 0.35), near((0.32 / ERROR) ** 2)

ERRORS_AND_TESTS = [
    *(
        case(
            "Use se='sandwich' or 'sandwich_expected', on a fit that keeps its rows",
            dict(data, model=SLOPE, **error("expected")),
            error("sandwich"),
            error("sandwich_expected"),
            right=IS_ERROR,
        )
        for data in (dict(loss="uls"), dict(X=HALF), WEIGHTED)
    ),
    case(
        "fix or drop some of them",
        dict(model=SLOPE + " + c; c =~ 0; c ~~ 1 * c + 0 * x1", **error()),
        dict(model=SLOPE),
        right=IS_ERROR,
    ),
    case(
        "Fit … with store_data=True, on a frame in memory",
        dict(model=SLOPE, X=lazy(ROWS), store_data=False, **error("sandwich")),
        dict(X=ROWS, store_data=True),
        right=IS_ERROR,
    ),
    case(
        "needs the data's rows, and this fit has none. Fit … with fit(), not fit_moments()",
        dict(MOMENTS, model=SLOPE, **boot("rows")),
        dict(cov=None),
        right=IS_BOOTSTRAP_ERROR,
    ),
    case(
        "has no rows to scale it by. … fit with store_data=True",
        dict(model=NULL, X=HALF, store_data=False, **do("fit_measures")),
        dict(store_data=True, **scaled()),
        right=IS_RATIO,
    ),
    case(
        "Under missing='fiml' use test='yuan_bentler'",
        dict(model=NULL, X=HALF, missing="fiml", **scaled("satorra_bentler")),
        scaled("yuan_bentler"),
        right=IS_RATIO,
    ),
    case(
        "is for loss='ml'. Use test='satorra_bentler'",
        dict(model=NULL, loss="uls", **scaled("satorra_bentler_mplus")),
        scaled("satorra_bentler"),
        right=IS_RATIO,
    ),
    *(
        case(
            "if there are gaps. Use test='satorra_bentler'",
            dict(data, model=NULL, **scaled("yuan_bentler")),
            scaled("satorra_bentler"),
            right=IS_RATIO,
        )
        for data in (dict(loss="gls"), dict(X=HALF), dict(shrinkage=0.01))
    ),
    case(
        "test with wald_test() or compare()",
        dict(model=NULL, loss="uls", **do("modification_indices")),
        dict(model=SLOPE, **do("wald_test", "b == 0", pick=lambda test: test["chisq"])),
        difference(loss="uls"),
        right=IS_RATIO,
    ),
    case(
        "For fixed parameters and increments, use modification_indices()",
        dict(model=NULL, **do("score_test")),
        do("modification_indices", pick=lambda table: table["mi"]["y<-x1"]),
        right=near(N * 0.32**2),
    ),
    case(
        "Check the reciprocal paths",
        dict(model=LOOP, **do("effects")),
        dict(
            model=LOOP.replace("2 *", "0.5 *"),
            **do("effects", pick=lambda table: table["total"]["x1<-x2"]),
        ),
        right=near(0.5 / (1 - 0.4)),
    ),
]

# One strong slope and a light penalty: every valid interval is about the plain one.
SHRUNK = dict(model="y ~ pen() * x1", **do("estimates", "expected", "polyhedral"))
UPPER = dict(pick=lambda table: table["upper"]["y<-x1"])
ANEW = do("validate", exact(seed=1), pick=lambda fit: fit.estimates("expected")["upper"]["y<-x1"])
VALID = (
    ANEW,
    do("estimates", "expected", "scheffe", debias=True, **UPPER),
    dict(penalty="lasso", lam=0.01, **do("estimates", "expected", "polyhedral", **UPPER)),
    do("estimates", "expected", "decorrelated", **UPPER),
)
IS_UPPER = near(0.32 + stats.norm.isf(0.025) * ERROR, 0.002)

SELECTION = [
    case(
        "Use inference='scheffe', which holds under any selection",
        dict(SHRUNK, penalty="forward"),
        VALID[1],
        right=IS_UPPER,
    ),
    case(
        "Use inference='decorrelated', or validate() … or fit with penalty='lasso' and one lam",
        dict(SHRUNK, lam=0.01, delta=3),
        *VALID,
        right=IS_UPPER,
    ),
    case(
        "Fit with one lam that is set beforehand, or use validate()",
        dict(SHRUNK, penalty="lasso", lam=[1, 0.01, 0]),
        *VALID,
        right=IS_UPPER,
    ),
    case(
        "Use validate(), inference='decorrelated' or the lasso",
        dict(SHRUNK, lam=0.01, delta=3) | summarized(inference="polyhedral"),
        *VALID,
        right=IS_UPPER,
    ),
]

CURVATURE = [
    case(
        "Under constraints BFGS … Use inspect('observed_information')",
        dict(model=SLOPE + "; b^2 < 1", **do("inspect", "bfgs_hessian")),
        *(
            do("inspect", name, pick=lambda matrix: matrix["y<-x1"]["y<-x1"])
            for name in ("observed_information", "expected_information")
        ),
        right=near(1 / (1 - 0.32**2)),
    ),
    case(
        "No standard errors: under this loss they need the rows. Set store_data=True",
        dict(model=SLOPE, loss="uls", store_data=False, **summarized()),
        dict(store_data=True, **error()),
        right=IS_ERROR,
    ),
]

HYPOTHESES = [
    case(
        "A Wald test takes equalities, such as",
        dict(model=SLOPE, **wald("b > 0")),
        wald("b == 0"),
        right=IS_WALD,
    ),
    case(
        "Check its terms",
        dict(model=SLOPE, **wald("log(-b) == 0")),
        wald("log(b) == 0"),
        right=near((np.log(0.32) * 0.32 / ERROR) ** 2),
    ),
    case(
        "has fixed what it compares. Leave it out",
        dict(model=SLOPE + " + 0 * z", **wald("b == 0; `y<-z` == 0")),
        wald("b == 0"),
        right=IS_WALD,
    ),
    case(
        "Test in a model that leaves them free",
        dict(model=SLOPE + " + pen() * z", lam=0.1, **wald("b == `y<-z`")),
        dict(penalty="none"),
        right=near((0.32 / ERROR) ** 2 / 2),
    ),
    case(
        "labels no parameter … A parameter's name goes in backticks, as in",
        dict(model=SLOPE, **wald("y == 0")),
        wald("`y<-x1` == 0"),
        right=IS_WALD,
    ),
    case(
        "expected a comparison such as 'a == b'. A parameter's name goes in backticks",
        dict(model=SLOPE, **wald("y ~ x1")),
        wald("`y ~ x1` == 0"),
        right=IS_WALD,
    ),
    case(
        "Say which group's",
        dict(GROUPED, model="y ~ x1", **wald("`y<-x1` == 0")),
        lambda m: wald("`" + offered("meant: '(.*)'", m) + "` == 0"),
        right=IS_WALD,
    ),
    case(
        "The model has no parameter … Model.table() shows",
        dict(model=SLOPE, **wald("`x1<-y` == 0")),
        wald(f"`{Model(SLOPE).table().index[0]}` == 0"),
        right=IS_WALD,
    ),
]

_random = np.random.default_rng(15)
HEAVY = pd.DataFrame(_random.standard_t(2, (25, 4)) + _random.standard_t(2, (25, 1)), columns=ITEMS)
NESTED = dict(model=MODEL), dict(model="f =~ x1 + 1 * x2 + x3 + x4")

COMPARISONS = [
    case(
        "In the second case test='scaled_shifted' has no such fault",
        difference(*NESTED, "satorra_bentler", X=HEAVY),
        difference(*NESTED, "scaled_shifted", X=HEAVY),
        right=lambda chisq: equals(True)(0 < chisq < np.inf),
    ),
    case(
        "compare takes two or more fitted estimators: compare(first, second)",
        dict(call=lambda: compare([run(SLOPE), run(NULL)])),
        difference(),
        right=near(RATIO),
    ),
    case(
        "Compare the results of validate() on new rows",
        difference(dict(model="y ~ pen() * x1")),
        difference(dict(model="y ~ pen() * x1"), **do("validate", exact(seed=1))),
        right=near(RATIO),
    ),
    *(
        case(
            "Use test='auto', on fits that keep their rows",
            difference(test="standard", **data),
            difference(**data),
            right=IS_RATIO,
        )
        for data in (dict(loss="dwls"), dict(X=HALF), WEIGHTED)
    ),
    case(
        "compare them by aic or bic",
        dict(call=(rivals := lambda: compare(run(SLOPE + " + 0 * z"), run(NULL + " + z")))),
        dict(call=lambda: rivals()[["aic", "bic"]].diff().iloc[1], warns="not nested"),
        right=near([RATIO, RATIO]),
    ),
    case(
        "different losses or likelihoods. Refit them with one",
        difference(dict(loss="gls")),
        difference(),
        right=near(RATIO),
    ),
    case(
        "different weight matrices. Refit them with one",
        difference(dict(loss=np.eye(3)), dict(loss=np.diag([1, 2, 3]))),
        difference(loss=np.eye(3)),
        right=IS_RATIO,
    ),
    case(
        "Keep every variable in both models, and fix its paths at 0",
        difference(second=dict(model="y ~~ y")),
        difference(),
        right=near(RATIO),
    ),
    case(
        "Fit both to the same rows and weights",
        difference(dict(weight=np.full(N, 2))),
        difference(weight=np.full(N, 2)),
        right=near(2 * RATIO),
    ),
]

RESAMPLING = [
    case(
        "Use kind='rows' or kind='bollen_stine', which draw frequencies",
        dict(model=SLOPE, weight=np.full(N, 1e8), **boot("parametric")),
        boot("rows"),
        boot("bollen_stine"),
        right=near(ERROR / 1e4, 0, 0.35),
    ),
    case(
        "Use method='percentile'",
        dict(model=SLOPE, **boot("parametric", "bca")),
        boot("parametric"),
        right=IS_BOOTSTRAP_ERROR,
    ),
    *(
        case(
            "cannot draw them. Use kind='rows'",
            dict(data, model=SLOPE, **boot("parametric")),
            boot("rows"),
            right=IS_BOOTSTRAP_ERROR,
        )
        for data in (WEIGHTED, dict(X=HALF, auxiliary=["z"]))
    ),
    case(
        "Use kind='rows', and fit_measures() for a test of fit",
        dict(model=SLOPE, shrinkage=0.01, **boot("parametric")),
        boot("rows"),
        dict(model=NULL, right=IS_RATIO, **scaled()),
        right=IS_BOOTSTRAP_ERROR,
    ),
    case(
        "ordinal columns kind='parametric' gives a p-value",
        dict(model=NULL, X=HALF, **boot("bollen_stine")),
        do("bootstrap", 19, "parametric", random_state=0, pick=lambda result: result.pvalue),
        right=near(1 / 20),
    ),
]

SCORES = [
    case(
        "Bound the variances with Model(min_variance=), or revise it",
        dict(model="x1 ~~ 1.5 * x2", loss="uls", **do("score", ROWS)),
        dict(
            model=Model("x1 ~~ 1.5 * x2", min_variance=2),
            warns="lower bound",
            right=near(
                stats.multivariate_normal(cov=[[2, 1.5], [1.5, 2]])
                .logpdf(ROWS[["x1", "x2"]])
                .mean()
            ),
        ),
        dict(model="x1 ~~ x2"),
        right=near(
            stats.multivariate_normal(cov=COV.iloc[:2, :2]).logpdf(ROWS[["x1", "x2"]]).mean()
        ),
    ),
    case(
        "factor_scores='regression' gives the posterior mode",
        dict(
            ORDINAL,
            factor_scores="bartlett",
            **do(
                "transform",
                ORDINAL["X"],
                pick=lambda scores: np.corrcoef(scores[:, 0], ORDINAL["X"] @ [2.2, 1.4, 0.9, 0.7])[
                    0, 1
                ],
            ),
        ),
        dict(factor_scores="regression"),
        right=near(1, 0.01),
    ),
]


def curve(function, *args, **kwargs):
    """Whether a plot draws a line through these values of the path."""

    def draws(column):
        def then(fit):
            ax = Figure().subplots()
            function(fit, *args, ax=ax, **kwargs)
            values = np.sort(column(fit))
            lines = [np.sort(line.get_ydata()) for line in ax.lines]
            return any(len(y) == len(values) and np.allclose(y, values) for y in lines)

        return dict(then=then, right=equals(True))

    return draws


def folds(fit):
    return fit.path_["mean_test_score"]


def loading(fit):
    return fit.coef_path_["y<-f"]


PATH = dict(model=PENALIZED, penalty="lasso", lam=[0.5, 0.1, 0])
SOURCE = run(**PATH).get_params()

PLOTS = [
    case(
        "Plot it on its own",
        dict(PATH, selector="cv", then=lambda fit: plot.criteria(fit, ["cv", "bic"])),
        curve(plot.criteria, "cv")(folds),
    ),
    case(
        "There are no fold scores to plot. Fit again with selector='cv'",
        PATH | dict(then=curve(plot.criteria, "cv")(folds)["then"]),
        dict(selector="cv"),
        right=equals(True),
    ),
    case(
        "Leave one of them out",
        dict(PATH, then=lambda fit: plot.coef_path(fit, block="f<->f", variable="y")),
        curve(plot.coef_path, variable="y")(loading),
    ),
    case(
        "Draw it with plot.diagram",
        dict(model=SLOPE, then=plot.loadings),
        dict(then=lambda fit: "0.32" in plot.diagram(fit).source),
        right=equals(True),
    ),
    case(
        "Of a pipeline pass that step, and of a search its best_estimator_",
        dict(call=lambda: plot.coef_path(make_pipeline(PenalizedSEM(**SOURCE)).fit(ROWS))),
        *(
            dict(call=lambda get=get: curve(plot.coef_path)(loading)["then"](get()))
            for get in (
                lambda: make_pipeline(PenalizedSEM(**SOURCE)).fit(ROWS)[-1],
                lambda: GridSearchCV(PenalizedSEM(**SOURCE), {}, cv=2).fit(ROWS).best_estimator_,
            )
        ),
        right=equals(True),
    ),
]


@pytest.mark.parametrize(
    ("quote", "fault", "remedies", "right"),
    CASES := ERRORS_AND_TESTS
    + SELECTION
    + CURVATURE
    + HYPOTHESES
    + COMPARISONS
    + RESAMPLING
    + SCORES
    + PLOTS,
)
def test_remedy(quote, fault, remedies, right):
    follow(quote, fault, remedies, right)
