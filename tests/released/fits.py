"""Small fits whose results the first release recorded, through public names only.

A case yields named results. Penalized fits state their grids, and have one minimum at each point,
so that other grids and starts change nothing here. What that release got wrong is left out.
"""

from functools import partial

import numpy as np
import pandas as pd

from skpsem import Model, PenalizedSEM, SemiConfirmatoryFA, SEMRegressor, compare
from skpsem.datasets import load_holzinger_swineford, load_political_democracy, make_sem

ITEMS = ["x1", "x2", "x3", "x7", "x8", "x9"]
SCHOOLS = ["Grant-White", "Pasteur"]
CFA = "visual =~ x1 + x2 + x3; speed =~ x7 + x8 + x9"
DOUBTFUL = CFA + "; visual =~ pen()*x7 + pen()*x9; speed =~ pen()*x2; x2 ~~ pen()*x7"
MEDIATION = """
    visual =~ x1 + x2 + x3; speed =~ x7 + x8 + x9
    visual ~ a*x4 + ageyr; speed ~ b*visual + c*x4 + ageyr
    indirect := a*b; share := indirect / (indirect + c)
"""
DEMOCRACY = """
    ind60 =~ x1 + x2 + x3; dem60 =~ y1 + a*y2 + b*y3 + c*y4; dem65 =~ y5 + a*y6 + b*y7 + c*y8
    dem60 ~ ind60; dem65 ~ ind60 + dem60
    y1 ~~ y5; y2 ~~ y4 + y6; y3 ~~ y7; y4 ~~ y8; y6 ~~ y8
"""
LSLX = """
    visual :=> fix(1)*x1 + x2 + x3; speed :=> fix(1)*x7 + x8 + x9
    visual :~> x7 + x9; speed <= visual; speed <~ ageyr + sex; visual <= ageyr + sex
"""
GROWTH = "i =~ 1*y1 + 1*y2 + 1*y3 + 1*y4; s =~ 0*y1 + 1*y2 + 2*y3 + t*y4; i + s ~ x"
GROWTH_VALUES = """
    i =~ 1*y1 + 1*y2 + 1*y3 + 1*y4; s =~ 0*y1 + 1*y2 + 2*y3 + 3.5*y4
    i ~ 2*1 + 0.5*x; s ~ 1*1 + 0.2*x; s ~~ 0.3*s + 0.1*i
"""
LAMS = [0.3, 0.12, 0.05, 0.02]
LASSO = {"penalty": "lasso", "lam": LAMS}
MCP = {"penalty": "mcp", "lam": LAMS, "delta": [np.inf, 12]}
PLAIN = {"penalty": "none"}

ERRORS = ["sandwich", "sandwich_expected", "observed", "expected"]
MOMENT_TESTS = ["standard", "satorra_bentler", "satorra_bentler_mplus", "scaled_shifted"]
FIML_TESTS = ["standard", "yuan_bentler"]
TESTS = [*MOMENT_TESTS, "yuan_bentler"]
RESIDUALS = ["raw", "correlation", "normalized"]
CRITERIA = ["aic", "aic3", "caic", "bic", "abic", "hbic", "ebic"]
QUANTITIES = [
    *("specification", "sample_mean", "sample_cov", "sample_moments", "sample_acov"),
    *("implied_mean", "implied_cov", "implied_moments", "residual_mean", "residual_cov"),
    *("paths", "covariances", "intercepts", "all_mean", "all_cov", "weight_matrix", "jacobian"),
    *("expected_information", "observed_information", "bfgs_hessian", "score_acov", "coef_acov"),
    *("debiased_coef", "is_active", "penalty_weight", "penalty_scale", "loss_gradient"),
    *("penalty_gradient", "objective_gradient", "lam_grid", "delta_grid", "fit_indices"),
    *("point", "path", "coef"),
]
# These tell how the solver went, not where it arrived.
SOLVER_COLUMNS = ["n_iter", "max_gradient"]
SOLVER_QUANTITIES = ["bfgs_hessian"]
# These are not valid under two-stage gaps or survey weights.
PLAIN_PVALUES = ["pvalue", "baseline_pvalue", "rmsea_pvalue", "rmsea_notclose_pvalue"]


def data(*kinds):
    """Holzinger and Swineford's pupils, with weights, and with gaps or categories on request."""
    X = load_holzinger_swineford()
    row = np.arange(len(X))
    X = X.assign(count=1 + row % 3, weight=0.5 + row % 5 / 4, half=row % 2)
    for column in ITEMS if "ordinal" in kinds else ITEMS[:3] if "mixed" in kinds else []:
        X[column] = np.digitize(X[column], X[column].mean() + np.array([-0.5, 0.5]))
    if "gaps" in kinds:
        X["x2"] = X["x2"].mask(row % 7 == 0)
        X["x8"] = X["x8"].mask((X["x4"] > 3.5) & (row % 3 == 0))
    return X


def as_row(series):
    """Turn named figures into columns, to which a later release may add."""
    return series.to_frame().T.reset_index(drop=True)


def path(sem):
    is_piloted = sem.standardize or sem.penalty == "adaptive_lasso"
    yield (
        "path_ after a pilot fit" if is_piloted else "path_",
        sem.path_.drop(columns=SOLVER_COLUMNS),
    )
    yield "coef_path_", sem.coef_path_
    yield "coef_", sem.coef_
    yield "chosen", [sem.best_index_, sem.converged_]
    for name in "lam_", "delta_":
        level = getattr(sem, name)
        yield name, pd.Series(level) if isinstance(level, dict) else level


def inference(sem, errors=("auto",), tests=("auto",), is_chisq=True):
    for se in errors:
        yield f"estimates {se}", sem.estimates(se)
    for test in tests:
        measures = sem.fit_measures(test)
        if not is_chisq:
            measures = measures.drop(PLAIN_PVALUES)
        elif np.isnan(measures["pvalue"]):  # under a poor weight, RMSEA's are no more valid
            measures = measures.drop(PLAIN_PVALUES[2:])
        yield f"fit_measures {test}", as_row(measures)


def predictions(sem, X):
    yield "transform", sem.transform(X[:8])
    yield "score_samples", sem.score_samples(X[:8])
    yield "score", sem.score(X)
    yield "sample", sem.sample(4, random_state=1)


def diagnostics(sem, kinds=RESIDUALS):
    for name in "loadings_", "mean_", "covariance_":
        yield name, getattr(sem, name)
    for kind in kinds:
        for of in "covariance", "mean":
            yield f"residuals {kind} {of}", sem.residuals(kind, of=of)
    yield "r_squared", sem.r_squared()
    yield "modification_indices", sem.modification_indices()
    yield "to_lavaan", sem.selected_model().to_lavaan()


def effects(sem, *options):
    """The effects, without the p-values of constants, which were ratios of rounding errors."""
    table = sem.effects(*options)
    for kind in "direct", "indirect", "total":
        table.loc[~(table[f"{kind}_se"] > 1e-10), [f"{kind}_p_value"]] = np.nan
    return table


def on_path(model=DOUBTFUL, **options):
    sem = PenalizedSEM(model, **options).fit(data())
    yield from path(sem)
    yield from inference(sem)


def on_rows(*kinds, model=DOUBTFUL, errors=("auto",), tests=("auto",), counts=None, **options):
    X = data(*kinds)
    sem = PenalizedSEM(model, **options).fit(X, sample_weight=X[counts] if counts else None)
    is_two_stage = "gaps" in kinds and sem.missing == "two_stage"
    yield from path(sem)
    yield from inference(sem, errors, tests, not is_two_stage and sem.sampling_weight is None)
    yield from diagnostics(sem)
    yield from predictions(sem, X)


def on_moments(with_mean=True, with_acov=False, ddof=1, **options):
    X = data()[ITEMS]
    arguments = {"cov": X.cov(ddof=ddof), "n_samples": len(X), "ddof": ddof}
    if with_mean:
        arguments["mean"] = X.mean()
    if with_acov:
        arguments["acov"] = PenalizedSEM(CFA, **PLAIN).fit(X).inspect("sample_acov")
    sem = PenalizedSEM(DOUBTFUL, **options).fit_moments(**arguments)
    yield from path(sem)
    yield from inference(sem)


def moments_by_group():
    groups = data().groupby("school")[ITEMS]
    sem = PenalizedSEM(Model(CFA, group_equal=["loadings", "intercepts"]), **PLAIN).fit_moments(
        *({label: how(X) for label, X in groups} for how in (pd.DataFrame.cov, len)),
        mean={label: X.mean() for label, X in groups},
    )
    yield from inference(sem)


def given_weight():
    size = len(ITEMS) * (len(ITEMS) + 3) // 2
    yield from on_path(loss=np.diag(1 + np.arange(size) % 4 / 4) + 0.02, **LASSO)


def selectors():
    sem = PenalizedSEM(DOUBTFUL, selector="rbic", **MCP).fit(data())
    yield from path(sem)
    for selector in CRITERIA + [f"r{name}" for name in CRITERIA]:
        yield f"select {selector}", sem.select(selector).best_index_
    yield "select a level", sem.select(lam=0.11, delta=10).coef_
    yield "fit_measures_path", sem.fit_measures_path("satorra_bentler", 0.8)


def steps():
    sem = PenalizedSEM(DOUBTFUL, penalty="forward", max_steps=2).fit(data())
    yield from path(sem)
    yield "select a step", sem.select(step=2).coef_


def after_selection():
    X = data()
    sem = PenalizedSEM(DOUBTFUL, penalty="lasso", lam=0.04).fit(X)
    for method in "scheffe", "polyhedral":
        yield f"estimates {method}", sem.estimates(inference=method, level=0.9)
    yield "estimates debiased", sem.estimates(debias=True)
    yield "validate", sem.validate(X[::2]).estimates()
    for name in QUANTITIES:
        if name in ("point", "fit_indices"):
            yield name, as_row(sem.inspect(name)).drop(columns=SOLVER_COLUMNS, errors="ignore")
        elif name == "path":
            yield name, sem.inspect(name).drop(columns=SOLVER_COLUMNS)
        elif name not in SOLVER_QUANTITIES:
            yield name, sem.inspect(name)


def mediation():
    X = data()
    sem = PenalizedSEM(MEDIATION, factor_scores="bartlett", **PLAIN).fit(X)
    yield from inference(sem, ERRORS, TESTS)
    yield from diagnostics(sem, [*RESIDUALS, "standardized"])
    yield from predictions(sem, X)
    yield "estimates standardized", sem.estimates(level=0.8, standardized_se=True)
    yield "vcov", sem.vcov()
    yield "effects", effects(sem)
    yield "wald_test", as_row(sem.wald_test("a == b; `speed<-ageyr` == 0", "observed"))
    yield "get_feature_names_out", sem.get_feature_names_out()


def standardized_residuals(*kinds, **options):
    """These need a model that leaves every residual some variance; else they magnify `tol`."""
    sem = PenalizedSEM("f =~ x1 + x2 + x3 + x4 + x8 + x9", **PLAIN, **options).fit(data(*kinds))
    yield "residuals", sem.residuals("standardized")


def democracy():
    sem = PenalizedSEM(DEMOCRACY, **PLAIN).fit(load_political_democracy())
    yield from inference(sem, ["expected"])
    yield "score_test", sem.score_test()
    yield "effects", effects(sem, "expected", 0.9)


def summary():
    report = PenalizedSEM(CFA, **PLAIN).fit(data()).summary(sections="parameters", digits=7)
    yield "as_text", report.as_text()


def growth():
    X = make_sem(GROWTH_VALUES, 200, random_state=0)
    sem = PenalizedSEM(Model(GROWTH, defaults="growth"), **PLAIN).fit(X)
    yield from inference(sem)
    yield from diagnostics(sem, ["raw"])


def constrained(constraints):
    text = "visual =~ x1 + a*x2 + b*x3 + pen()*x9; speed =~ x7 + c*x8 + d*x9; "
    sem = PenalizedSEM(Model(text + constraints, defaults="sem"), **LASSO).fit(data())
    yield from path(sem)
    yield from inference(sem)


def invariance(tests, *kinds, **options):
    X, ladder = data(*kinds), ([], ["loadings"], ["loadings", "intercepts"])
    fits = [
        PenalizedSEM(Model(CFA, group_equal=equal), group="school", **PLAIN, **options).fit(X)
        for equal in ladder
    ]
    yield from inference(fits[-1], tests=tests)
    yield from predictions(fits[-1], X)
    yield "score_test", fits[-1].score_test()
    for test in "auto", *tests:
        yield f"compare {test}", compare(*fits, test=test, names=["configural", "weak", "strong"])


def reference_group():
    model = Model(CFA).penalize(block=["y<-f", "y<-1"], heterogeneity=True)
    model = model.free(block="f<-1", group="Grant-White").fix("x1<-1", "x7<-1", group="Grant-White")
    sem = PenalizedSEM(model, group="school", reference_group="Pasteur", **LASSO).fit(data())
    yield from path(sem)
    yield from inference(sem)
    yield from diagnostics(sem, ["raw"])
    yield "estimates totals", sem.estimates(totals=True)


def bootstrap(kind):
    sem = PenalizedSEM(DOUBTFUL, penalty="lasso", lam=[0.3, 0.05]).fit(data())
    result = sem.bootstrap(12, kind, random_state=0)
    yield "draws", result.draws
    yield "chisq", result.chisq
    yield "outcome", [result.pvalue, result.n_failed]
    yield "estimates", result.estimates(0.8)


def bias_corrected_bootstrap():
    sem = PenalizedSEM("x4 ~ a*x1; x9 ~ b*x4 + x1; indirect := a*b", **PLAIN).fit(data()[:60])
    yield "estimates", sem.bootstrap(40, random_state=0).estimates(0.8, "bca")


def stability():
    result = (
        PenalizedSEM(DOUBTFUL, penalty="lasso", lam=0.06).fit(data()).stability(12, random_state=0)
    )
    yield "frequencies", result.frequencies
    yield "selected", result.selected(0.7)
    yield "outcome", [result.mean_selected, result.false_selection_bound(0.9), result.n_failed]


def factor_analysis(factors, **options):
    X = data()[ITEMS]
    fa = SemiConfirmatoryFA(factors, **options).fit(X)
    yield from path(fa)
    yield from inference(fa)
    yield from predictions(fa, X)
    yield "components_", fa.components_
    yield "noise_variance_", fa.noise_variance_


def regressor(estimator, *kinds):
    X = data(*kinds)[ITEMS]
    X, y = X.drop(columns="x9"), X["x9"]
    fitted = SEMRegressor(estimator).fit(X, y)
    yield "predict", np.transpose(fitted.predict(X[:8], return_std=True))
    yield "score", fitted.score(X, y)


def models():
    edited = (
        Model(CFA)
        .penalize(left=["x7", "x8"], right="visual", weight=2)
        .penalize(among=["x1", "x2", "x7"], penalty="ridge", penalty_set="residual")
        .penalize(block="y<-f", status="fixed")
        .fix("x2<-visual", value=0.5)
        .free("x8<->x9", start=0.1)
    )
    prefixes = "f =~ c(1, NA)*x1 + c(a, a)*x2 + start(0.5)*x3 + lower(0)*x7; f ~~ c(NA, 1)*f"
    groups = {"groups": SCHOOLS}
    examples = {
        "sem": (Model(MEDIATION), {}),
        "lslx": (Model(LSLX), {}),
        "growth": (Model(GROWTH, defaults="growth"), {}),
        "none": (Model(CFA + "; x1 ~~ x1", defaults="none"), {}),
        "one rule": (Model("x1 + x2 ~ x3", defaults={"auto_cov_y": False}), {}),
        "std_lv": (Model(CFA, std_lv=True, orthogonal=True), {}),
        "edited": (edited, {}),
        "prefixes": (Model(prefixes), groups),
        "partial": (Model(CFA, group_equal=["loadings"], group_partial=["visual=~x2"]), groups),
        "reference": (Model(DOUBTFUL), groups | {"reference_group": "Pasteur"}),
        "ordinal": (Model(CFA), {"categories": {"x1": 2, "x2": 4}}),
    }
    for name, (model, schema) in examples.items():
        yield f"table {name}", model.table(**schema)
        yield f"to_lavaan {name}", model.to_lavaan(**schema)


def datasets():
    for load in load_holzinger_swineford, load_political_democracy:
        yield load.__name__, load().describe()
    values = "f =~ 0.8*x1 + c(0.7, 0.3)*x2 + 0.6*x3; x3 | -1*t1 + 0.5*t2"
    yield "make_sem", make_sem(values, {"a": 4, "b": 3}, standardize=True, random_state=0)


TWO_SETS = Model(DOUBTFUL).penalize("x2<->x7", weight=2, penalty="ridge", penalty_set="residual")
ANCHORS = {"visual": ITEMS[:3], "speed": ITEMS[3:]}
CASES = {
    "no penalty": partial(on_rows, errors=ERRORS, tests=TESTS, **PLAIN),
    "lasso": partial(on_rows, errors=ERRORS, tests=TESTS, **LASSO),
    "mcp": partial(on_path, **MCP),
    "scad": partial(on_path, penalty="scad", lam=LAMS, delta=13),
    "ridge": partial(on_path, penalty="ridge", lam=LAMS),
    "elastic net": partial(on_path, penalty="elastic_net", lam=LAMS, delta=[0.3, 0.8]),
    "adaptive lasso": partial(on_path, penalty="adaptive_lasso", lam=[0.1, 0.02, 0.003]),
    "forward": partial(on_path, penalty="forward"),
    "backward": partial(on_path, penalty="backward", selector="aic"),
    "limited steps": steps,
    "standardize": partial(on_path, standardize=True, **LASSO),
    "penalty sets": partial(
        on_path, TWO_SETS, penalty="lasso", lam={"default": [0.2, 0.05], "residual": [1, 0.1]}
    ),
    "lslx": partial(on_path, LSLX, **LASSO),
    **{
        f"solver {solver}": partial(on_path, solver=solver, max_iter=20_000, **LASSO)
        for solver in ("newton", "fisher", "bfgs", "gd", "ecm")
    },
    "solver snlls": partial(on_path, CFA, solver="snlls", loss="gls", **PLAIN),
    **{
        f"loss {loss}": partial(on_rows, loss=loss, **LASSO)
        for loss in ("uls", "gls", "dwls", "wls")
    },
    "loss matrix": given_weight,
    "selectors": selectors,
    "cv": partial(on_path, selector="cv", cv=3, random_state=0, **LASSO),
    "cv with fiml": partial(on_rows, "gaps", selector="cv", cv=3, missing="fiml", **LASSO),
    "two-stage": partial(on_rows, "gaps", errors=ERRORS[:2], tests=MOMENT_TESTS, **LASSO),
    "two-stage, auxiliary": partial(on_rows, "gaps", auxiliary=["x4"], **LASSO),
    "two-stage, gls": partial(on_rows, "gaps", loss="gls", **PLAIN),
    "fiml": partial(on_rows, "gaps", missing="fiml", errors=ERRORS, tests=FIML_TESTS, **MCP),
    "fiml, auxiliary": partial(on_rows, "gaps", missing="fiml", auxiliary=["x4"], **PLAIN),
    "listwise": partial(on_rows, "gaps", missing="listwise", **LASSO),
    "ordinal": partial(on_rows, "ordinal", ordered=ITEMS, **LASSO),
    "ordinal, wls": partial(on_rows, "ordinal", ordered=ITEMS, loss="wls", **PLAIN),
    "ordinal, gaps": partial(on_rows, "ordinal", "gaps", ordered=ITEMS, loss="uls", **PLAIN),
    "ordinal, groups": partial(on_rows, "ordinal", model=CFA, ordered=ITEMS, group="half", **PLAIN),
    "mixed": partial(on_rows, "mixed", ordered=ITEMS[:3], **LASSO),
    "groups": partial(on_rows, group="school", group_order=SCHOOLS[::-1], **LASSO),
    "invariance": partial(invariance, MOMENT_TESTS),
    "invariance, fiml": partial(invariance, FIML_TESTS, "gaps", missing="fiml"),
    "reference group": reference_group,
    "frequencies": partial(on_rows, counts="count", **LASSO),
    "survey weights": partial(on_rows, sampling_weight="weight", **LASSO),
    "shrinkage": partial(on_rows, shrinkage=0.1, **LASSO),
    "wishart": partial(on_rows, likelihood="wishart", errors=ERRORS, **PLAIN),
    "rows not stored": partial(on_path, store_data=False, **LASSO),
    "moments": partial(on_moments, ddof=0, **LASSO),
    "covariances": partial(on_moments, with_mean=False, likelihood="wishart", **PLAIN),
    "moments, acov": partial(on_moments, with_acov=True, loss="dwls", **LASSO),
    "moments, groups": moments_by_group,
    "linear constraint": partial(constrained, "a + b == 2*c"),
    "nonlinear constraint": partial(constrained, "a*b == d^2"),
    "inequalities": partial(constrained, "a > b; c < 3"),
    "bound": partial(constrained, "x1 ~~ lower(0.8)*x1"),
    "after selection": after_selection,
    "mediation": mediation,
    "residuals, fiml": partial(standardized_residuals, "gaps", missing="fiml"),
    "residuals, mixed": partial(standardized_residuals, "mixed", ordered=ITEMS[:3]),
    "democracy": democracy,
    "growth": growth,
    "summary": summary,
    **{
        f"bootstrap {kind}": partial(bootstrap, kind)
        for kind in ("rows", "parametric", "bollen_stine")
    },
    "bootstrap bca": bias_corrected_bootstrap,
    "stability": stability,
    "factor analysis": partial(factor_analysis, ANCHORS, **LASSO),
    "factor analysis, residuals": partial(
        factor_analysis, ANCHORS, orthogonal=True, residual_covariances="penalized", **LASSO
    ),
    "regressor": partial(regressor, PenalizedSEM(DOUBTFUL, **LASSO), "gaps"),
    "default regressor": partial(regressor, None),
    "models": models,
    "datasets": datasets,
}
