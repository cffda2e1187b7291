"""Remedies under the data and options in which their usual form would not do."""

# ruff: noqa: C408 (the dicts are keyword arguments)

import ast

import numpy as np
import pandas as pd
import pytest
from remedies.support import (
    CODES,
    GAPS,
    GROUPED,
    ITEMS,
    MODEL,
    MOMENTS,
    ORDINAL,
    ROWS,
    THREE,
    WORDS,
    N,
    case,
    follow,
    has,
    lazy,
    like,
    near,
    offered,
)
from remedies.test_data import APART, COPY, EQUAL, NOT_GIVEN, marked, read
from remedies.test_options import predict
from remedies.test_reports import (
    ERROR,
    HALF,
    IS_BOOTSTRAP_ERROR,
    IS_ERROR,
    IS_RATIO,
    IS_UPPER,
    NULL,
    SHRUNK,
    SLOPE,
    VALID,
    WEIGHTED,
    boot,
    do,
    error,
    scaled,
    summarized,
)

from skpsem import Model

GERMAN = "x4\n" + "\n".join(
    f"{x * 1e4:,.3f}".translate(str.maketrans(",.", ".,")) for x in ROWS["x4"]
)
CODED = WORDS.apply(lambda column: column.cat.codes + 1)
AS_NUMBERS = like(X=CODES)
PLAIN_FIML = dict(missing="fiml", loss="ml", shrinkage=0, likelihood="normal")
NOT_FOR_FIML = dict(loss="uls"), dict(shrinkage=0.1), dict(likelihood="wishart")
COLLINEAR = dict(COPY, model="y ~ x1 + copy", covariates="joint")
SINGULAR = dict(model=MODEL + "; copy ~~ copy", X=COPY["X"], loss="gls")

CASES = [
    *(
        case(
            "na_values=",
            dict(X=read(marked(mark))),
            lambda m, mark=mark: dict(
                X=read(marked(mark), na_values=ast.literal_eval(offered(r"na_values=(\[.*?\])", m)))
            ),
        )
        for mark in ("…", "−", " n.a.")
    ),
    case(
        "with decimal=',' and thousands='.'",
        dict(X=read(GERMAN), model="x4 ~~ x4"),
        dict(X=read(GERMAN, decimal=",", thousands=".")),
        right=has({"x4<->x4": 1e8}, 10),
    ),
    case(
        "ordered=[] to treat their codes as numbers, after replacing",
        dict(X=WORDS, loss="ml"),
        dict(X=CODED, ordered=[]),
        right=AS_NUMBERS,
    ),
    case(
        "use codes as numbers, after replacing",
        dict(X=lazy(WORDS)),
        dict(X=lazy(CODED), ordered=[]),
        right=AS_NUMBERS,
    ),
    case(
        "Set ordered=[] … after replacing",
        predict(WORDS[["x1"]], CODES["x2"], "x2 ~ x1"),
        predict(CODED[["x1"]], CODES["x2"], "x2 ~ x1", ordered=[]),
        right=like(**predict(CODES[["x1"]], CODES["x2"], "x2 ~ x1")),
    ),
    *(
        case(
            "with loss='ml' and without shrinkage= … Or drop one of the two",
            dict(option, X=APART),
            PLAIN_FIML,
            dict(model=THREE, likelihood="normal"),
        )
        for option in NOT_FOR_FIML
    ),
    *(
        case("FIML needs loss='ml'", dict(GROUPED, model=EQUAL, X=NOT_GIVEN, **option), PLAIN_FIML)
        for option in NOT_FOR_FIML
    ),
    *(
        case(
            quote + ", with missing='two_stage' in place of 'fiml'",
            dict(COLLINEAR, missing="fiml"),
            dict(shrinkage=0.01, missing="two_stage"),
        )
        for quote in ("such as 0.01", "shrinkage=0.01")
    ),
    *(
        case(
            "has no weight … or use loss=",
            SINGULAR | data,
            lambda m: dict(
                loss=offered(r"use loss='(\w+)'", m), warns="There is no chi-square test"
            ),
        )
        for data in (dict(X=lazy(COPY["X"])), dict(MOMENTS, cov=COPY["X"].cov(ddof=0)))
    ),
    case(
        "Drop auxiliary=, or with continuous columns",
        dict(ORDINAL, model=THREE, auxiliary=["x4"], missing="listwise"),
        dict(auxiliary=None),
    ),
    case(
        "Fit X.compute() … with continuous columns use",
        dict(ORDINAL, X=lazy(CODES), loss="dwls"),
        dict(X=CODES),
    ),
    *(
        case(
            "then use the scaled test of fit_measures()",
            dict(data, model=NULL, **boot("bollen_stine")),
            scaled(),
            right=IS_RATIO,
        )
        for data in (
            dict(X=HALF, auxiliary=["z"]),
            dict(WEIGHTED, X=HALF.assign(w=2.0)),
            dict(shrinkage=0.01),
        )
    ),
    case(
        "scale it by … on a frame in memory",
        dict(model=NULL, X=lazy(HALF), **do("fit_measures")),
        dict(X=HALF, **scaled()),
        right=IS_RATIO,
    ),
    case(
        "Set store_data=True, on a frame in memory",
        dict(model=SLOPE, X=lazy(ROWS), loss="uls", **summarized()),
        dict(X=ROWS, **error()),
        right=IS_ERROR,
    ),
    case(
        "or compare(), on a fit that keeps its rows",
        dict(model=NULL, X=lazy(ROWS), loss="uls", **do("modification_indices")),
        dict(model=SLOPE, X=ROWS, **do("wald_test", "b == 0", pick=lambda test: test["chisq"])),
        right=IS_RATIO,
    ),
    *(
        case(
            "Use kind='rows' … on a fit that keeps its rows",
            dict(data, model=SLOPE, store_data=False, **boot("parametric")),
            dict(store_data=True, **boot("rows")),
            right=IS_BOOTSTRAP_ERROR,
        )
        for data in (WEIGHTED, dict(shrinkage=0.01))
    ),
    case(
        "no other penalty in Model.penalize()",
        dict(
            SHRUNK,
            model=Model("y ~ x1").penalize("y<-x1", penalty="mcp"),
            penalty="lasso",
            lam=0.01,
            delta=3,
        ),
        dict(VALID[2], model=Model("y ~ x1").penalize("y<-x1")),
        right=IS_UPPER,
    ),
    case(
        "the second needs them complete",
        dict(model=SLOPE, X=HALF, weight=np.full(2 * N, 1e8), **boot("parametric")),
        boot("rows"),
        right=near(ERROR / 1e4, 0, 0.35),
    ),
    case(
        "To override an ordered categorical",
        dict(X=ROWS.assign(x4=pd.Categorical(ROWS["x4"], ordered=True))),
        dict(ordered=[]),
    ),
    case(
        "Drop it from the model or from auxiliary=",
        dict(X=GAPS.assign(y=1.0), auxiliary=["y"]),
        dict(auxiliary=None),
    ),
    case(
        "with another. sample_weight counts rows",
        dict(GROUPED, weight=np.full(2 * N, 1 / (2 * N))),
        dict(weight=np.ones(2 * N)),
    ),
    case(
        "if it is a factor, drop that statement", dict(model=MODEL + "; f | t1"), dict(model=MODEL)
    ),
    case(
        "Drop that statement",
        dict(X=CODES, ordered=ITEMS, model=MODEL + "; x1 ~~ 0.36 * x1"),
        dict(model=MODEL),
    ),
]


@pytest.mark.parametrize(("quote", "fault", "remedies", "right"), CASES)
def test_remedy(quote, fault, remedies, right):
    follow(quote, fault, remedies, right)
