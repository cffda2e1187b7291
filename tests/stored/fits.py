"""One fit of each kind. Run this file to store them in the current format."""

import gzip
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from common import CFA, with_gaps, with_ordinal

from skpsem import MeasurementInvariance, Model, PenalizedSEM, SemiConfirmatoryFA, SEMRegressor
from skpsem._storage import FORMAT
from skpsem.datasets import load_holzinger_swineford

COLUMNS = ["x1", "x2", "x4", "x5", "x6", "x9"]
MODEL = Model("f =~ x4 + a*x5 + b*x6; g =~ x1 + x2 + x9; d := a - b", group_equal=["loadings"])
PENALIZED = MODEL.penalize("x1<-f", weight=2).penalize("x2<->x9", penalty_set="residual")


def data(kind):
    makers = {
        "clusters": lambda: load_holzinger_swineford().assign(
            id=lambda X: X.index // 4, grade=lambda X: X.index // 100
        )[:300],
        "levels": lambda: with_gaps().assign(id=lambda X: X["x4"].rank(method="first") // 12),
        "fiml": with_gaps,
        "two_stage": with_gaps,
        "ordinal": lambda: with_ordinal(["x4", "x1"]),
        "conditional": lambda: with_ordinal(["x4", "x1"]),
    }
    if kind == "cut":
        random = np.random.RandomState(0)
        return random.normal(size=(500, 3)).repeat(5, axis=1) + random.normal(size=(500, 15))
    X = makers.get(kind, load_holzinger_swineford)()[::2]
    return X[COLUMNS] if kind in ("factors", "regressor") else X


def make_fits():
    def fit(kind, model=PENALIZED, **options):
        return PenalizedSEM(model, n_lams=3, n_deltas=2, **options).fit(data(kind))

    X = data("plain")
    fits = {
        "plain": fit("plain", MODEL.text + "; a + b > 2.2"),
        "sets": fit("sets", lam={"default": [0.1, 1], "residual": None}, selector="rbic"),
        "increments": fit(
            "increments", group="school", reference_group="Pasteur", selector="cv", cv=2
        ),
        "fiml": fit("fiml", missing="fiml", auxiliary=["ageyr"], sampling_weight="sex"),
        "two_stage": fit("two_stage", penalty="forward", loss="gls"),
        "ordinal": fit("ordinal", ordered=["x4", "x1"], penalty="elastic_net"),
        "moments": PenalizedSEM(PENALIZED, lam=0.1, delta=2).fit_moments(X[COLUMNS].cov(), 151),
        "coupled": fit(
            "coupled",
            MODEL.penalize("x1<-f", "x2<-f", together=True)
            .penalize("x9<-g", target=1)
            .penalize_differences("a", "b"),
            penalty="log_sum",
        ),
        "clusters": fit("clusters", cluster="id", strata="grade", group="sex", selector="rbic"),
        "levels": fit(
            "levels",
            "level: 1; f =~ x1 + x2 + x9 + pen()*x5; f ~ x6\nlevel: 2; x5 ~ x6",
            cluster="id",
        ),
        "fdr": fit("fdr", selector="fdr"),
        "conditional": fit(
            "conditional",
            Model("f =~ x4 + x5 + x6 + x1; f ~ ageyr + pen()*sex", parameterization="theta"),
            ordered=["x4", "x1"],
        ),
        "regression": fit("regression", "x1 ~ x2 + pen()*x4", covariates="conditional"),
        "rotated": fit("rotated", "efa('e')*f + efa('e')*g =~ " + " + ".join(COLUMNS)),
        "composite": fit("composite", "c <~ x4 + x5 + x6; x1 ~ c + x2:x9 + x2 + x9; x3 ~ c"),
        "invariance": MeasurementInvariance(CFA, group="school", n_lams=5).fit(X),
        "alignment": MeasurementInvariance(CFA, group="school", method="alignment").fit(X),
        "factors": SemiConfirmatoryFA(2, n_lams=3, store_data=False).fit(data("factors")),
        "cut": SemiConfirmatoryFA(
            {f"f{k}": list(range(5 * k, 5 * k + 5)) for k in range(3)},
            residual_covariances="penalized",
            penalty="lasso",
            n_lams=20,
            store_data=False,
        ).fit(data("cut")),
        "regressor": SEMRegressor(PenalizedSEM("x3 ~ x1 + x2")).fit(data("regressor"), X["x3"]),
    }
    fits["factors"].set_output(transform="pandas")
    return fits


def figures(kind, fit):
    """Plain numbers that depend on every part of the stored state."""
    X = data(kind)
    if kind == "regressor":
        return fit.predict(X).tolist()
    if kind == "cut":  # this traces the part of the grid that was left out
        return [len(fit.path_), len(fit.select(lam=0).path_) > len(fit.path_), *fit.coef_]
    if isinstance(fit, MeasurementInvariance):
        tables = fit.estimates("naive")[["mean", "variance"]], fit.deviations_, fit.transform(X[:3])
        return np.concatenate([np.ravel(table) for table in tables]).tolist()
    parts = (
        fit.coef_path_,
        fit.path_[["objective", "df", "bic"]],
        fit.estimates()[["estimate", "se"]],
        fit.fit_measures()[["chisq", "cfi"]],
        fit.select("aic").coef_,
        fit.transform(X[:3]),
        fit.score(X),
        fit.selected_model().table()["parameter"],
    )
    return np.concatenate([np.ravel(part).astype(float) for part in parts]).tolist()


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        stored = {kind: (fit, figures(kind, fit)) for kind, fit in make_fits().items()}
    contents = pickle.dumps(
        {"model": PENALIZED, "unfitted": PenalizedSEM(lam=0.3), "fits": stored}, 4
    )
    with Path(__file__).with_name(f"format_{FORMAT}.pickle.gz").open("xb") as file:
        file.write(gzip.compress(contents, mtime=0))
