"""The remedies for faults in rows, weights and given moments."""

# ruff: noqa: C408 (the dicts are keyword arguments)

import ast
import io

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from remedies.support import (
    CODES,
    COV,
    GAPS,
    GROUPED,
    GROUPS,
    ITEMS,
    LEVELS,
    MODEL,
    MOMENTS,
    ORDINAL,
    ROWS,
    THREE,
    WORDS,
    N,
    case,
    exact,
    follow,
    has,
    is_population,
    lazy,
    like,
    near,
    offered,
    stack,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skpsem import Model, PenalizedSEM, SemiConfirmatoryFA

FA = dict(make=SemiConfirmatoryFA, model=1, X=ROWS[ITEMS], penalty="none")
APART = stack(ROWS.assign(x3=np.nan), exact(seed=1).assign(x4=np.nan))
WITH_TINY = stack(GROUPS, exact(8).head(1).assign(g="c"))
TWICE = pd.concat([ROWS, ROWS["x1"]], axis=1)
DAY = pd.Timedelta(days=1)
COPY = dict(model=MODEL + " + copy", X=ROWS.assign(copy=ROWS["x1"]))
ONE_SIDED = stack(CODES.assign(g="a"), CODES.assign(g="b", x4=CODES["x4"].clip(upper=2)))
SMALL = dict(MOMENTS, model=THREE, cov=COV.iloc[:3, :3])
PAIRS = [(i, j) for j in range(3) for i in range(j, 3)]
S = COV.to_numpy()
ACOV = np.array([[S[i, k] * S[j, m] + S[i, m] * S[j, k] for k, m in PAIRS] for i, j in PAIRS])
NAMES = [f"x{j + 1}<->x{i + 1}" for i, j in PAIRS]
LABELLED = pd.DataFrame(ACOV, NAMES, NAMES)
ROUGH = dict(right=lambda fit: is_population(fit, atol=0.05))


def read(text, **options):
    return pd.read_csv(io.StringIO(text), **{"sep": ";"} | options)


def marked(mark):
    return GAPS.to_csv(sep=";", na_rep=mark, index=False)


def first(X, value, column="x2"):
    """X, after a copy of its first row with this value."""
    return stack(X.head(1).assign(**{column: value}), X)


def pipeline(**output):
    steps = make_pipeline(StandardScaler(), PenalizedSEM(MODEL)).set_output(**output)
    return steps.fit(ROWS)[-1]


def changed(value, *cells):
    cov = COV.copy()
    for cell in cells:
        cov.loc[cell] = value
    return cov


def put_in_order(message):
    """The offered line, with its blanks filled from the labels that the message lists."""
    name = offered(
        r"X\['(\w+)'\] = pd.Categorical\(X\['\1'\], \[<lowest>, ..., <highest>\]", message
    )
    levels = sorted(ast.literal_eval(offered(r"they are (\{.*\})", message)), key=LEVELS.index)
    return dict(
        X=WORDS.assign(**{name: pd.Categorical(WORDS[name].astype(str), levels, ordered=True)})
    )


def partitions(*parts):
    return dd.from_map(
        lambda at: parts[at], range(len(parts)), meta=parts[0], enforce_metadata=False
    )


KINDS = stack(*((ROWS + shift).assign(k=k) for k, shift in enumerate([0, 2, 1]))).astype(
    {"k": "category"}
)
DUMMIES = dict(
    model="y ~ k_1 + k_2",
    X=pd.get_dummies(KINDS, drop_first=True),
    right=has({"y<-k_1": 2, "y<-k_2": 1}),
)
LIGHT = GROUPS.assign(
    w=np.where(GROUPS["g"] == "a", 1, 1e-4), y=GROUPS["y"] * np.where(GROUPS["g"] == "a", 1, -1)
)
NOT_GIVEN = GROUPS.assign(x4=GROUPS["x4"].where(GROUPS["g"] == "a"))
EQUAL = Model(MODEL, group_equal=["loadings", "residuals", "intercepts"])
RARE = (CODES.index == CODES.sum(axis=1).idxmax()).astype(int)
NINES = stack(CODES, CODES.assign(x2=9))
REVERSED = dict(SMALL, model="f =~ x3 + x2 + x1", loss=np.linalg.inv(ACOV))
COMMAS = ROWS.to_csv(sep=";", decimal=",", index=False)
THOUSANDS = ROWS.assign(x4=(ROWS["x4"] * 1e6).map("{:,.0f}".format)).to_csv(sep=";", index=False)

CELLS = [
    case("Pass real numbers", dict(X=ROWS + 0j), dict(X=ROWS)),
    case(
        "Convert them to numbers, such as days",
        dict(X=ROWS.assign(x4=ROWS["x4"] * DAY)),
        dict(X=ROWS.assign(x4=ROWS["x4"] * DAY / DAY)),
    ),
    case("read the file with decimal=','", dict(X=read(COMMAS)), dict(X=read(COMMAS, decimal=","))),
    case(
        "with thousands=','",
        dict(X=read(THOUSANDS)),
        dict(X=read(THOUSANDS, thousands=",")),
        right=has({"x4<-f": 0.625e6}, 1),
    ),
    case(
        "read the file with na_values=",
        dict(X=read(marked("."))),
        lambda m: dict(
            X=read(marked("."), na_values=ast.literal_eval(offered(r"na_values=(\[.*?\])", m)))
        ),
    ),
    case(
        "make it an ordered categorical whose levels you list from lowest to highest",
        dict(X=WORDS.astype(str)),
        dict(X=WORDS),
    ),
    case(
        "If they have no order, use dummy columns.",
        dict(model="y ~ k", X=KINDS.astype({"k": str}).replace({"k": {"1": "one"}})),
        DUMMIES,
    ),
    case(
        "use dummy columns, as from pd.get_dummies(..., drop_first=True)",
        dict(model="y ~ k", X=KINDS),
        DUMMIES,
    ),
    case(
        "list the column in ordered=, which orders them by size … astype(float)",
        dict(X=CODES.astype(pd.CategoricalDtype([2, 3, 1]))),
        dict(ordered=ITEMS),
        dict(X=CODES.astype("category").astype(float), right=like(X=CODES)),
    ),
    case(
        "Put its labels in order yourself",
        dict(model=MODEL, X=WORDS.assign(x1=WORDS["x1"].astype(str)), ordered=ITEMS),
        put_in_order,
    ),
    case(
        "Pass the matrix and the number of cases to fit_moments(cov, n_samples)",
        dict(X=COV),
        MOMENTS,
    ),
    case(
        "Read the file with ';' … as the separator",
        dict(X=read(marked(""), sep=",")),
        lambda m: dict(X=read(marked(""), sep=offered("with '(.)'", m))),
    ),
    case(
        "probably a missing-value code. If so, replace it with NaN",
        dict(X=GAPS.fillna(-999)),
        dict(X=GAPS),
    ),
    case(
        "Replace it with a number of the column's usual size, or with NaN",
        dict(X=GAPS.fillna(np.inf)),
        dict(X=GAPS),
        dict(X=GAPS.fillna(exact(seed=1).set_axis(range(N, 2 * N)))),
    ),
    case("too large to compute with. Rescale it", dict(X=ROWS * 1e60), dict(X=ROWS)),
    case("too small to compute with. Rescale it", dict(X=ROWS * 1e-60), dict(X=ROWS)),
]

COLUMNS = [
    case(
        "and a set has none. Pass a list",
        dict(X=ROWS.to_numpy(), columns=set(ROWS)),
        dict(columns=list(ROWS)),
    ),
    case(
        "Give every file the same columns",
        dict(model=MODEL + " + y + z", X=partitions(ROWS, ROWS.drop(columns="x2"))),
        dict(X=partitions(ROWS, ROWS.assign(x2=np.nan))),
    ),
    case(
        "Give one name for each column",
        dict(X=ROWS.to_numpy(), columns=ITEMS),
        dict(columns=list(ROWS)),
    ),
    case(
        "Pass a DataFrame, or list the names with columns=",
        dict(X=ROWS.to_numpy()),
        dict(X=ROWS),
        dict(columns=list(ROWS)),
    ),
    case(
        "set_output(transform='pandas') keeps them",
        dict(call=pipeline),
        dict(call=lambda: pipeline(transform="pandas")),
    ),
    case(
        "Rename or drop all but one",
        dict(X=TWICE),
        dict(X=TWICE.iloc[:, :-1]),
        dict(X=TWICE.set_axis([*ROWS, "other"], axis=1)),
    ),
    case(
        "Rename or drop one.",
        dict(X=(arrow := pa.table([*TWICE.to_numpy().T], names=list(TWICE)))),
        dict(X=arrow.rename_columns([*ROWS, "other"])),
        dict(X=arrow.remove_column(6)),
    ),
    case(
        "Collect it first",
        dict(X=pl.from_pandas(ROWS).lazy()),
        dict(X=pl.from_pandas(ROWS).lazy().collect()),
    ),
    case("Add it to X first", dict(X=GROUPS[ITEMS], group=GROUPS["g"]), GROUPED),
    case(
        "Take it out of one",
        dict(model=MODEL + " + y", X=GAPS, auxiliary=["y"]),
        dict(model=MODEL),
        dict(auxiliary=None),
    ),
    case(
        "has a backtick or a line break. Rename it",
        dict(FA, X=ROWS[ITEMS].rename(columns={"x4": "x`4"})),
        FA,
    ),
    case(
        "has the name of a column. Rename it",
        dict(FA, model={"x1": ITEMS}),
        dict(model={"f": ITEMS}),
    ),
    case("feature(s). Use fewer", dict(FA, model=5), FA),
    case(
        "is wholly empty … Drop it from the model",
        dict(X=ROWS.assign(x4=np.nan)),
        dict(model=THREE),
    ),
    case(
        "is constant … Drop it from the model … , or merge groups",
        dict(GROUPED, X=GROUPS.assign(x4=GROUPS["x4"].where(GROUPS["g"] == "a", 0))),
        dict(model=THREE),
        dict(group=None, right=has({"x2<-f": 0.875, "x4<-f": 0.3125})),
    ),
    case(
        "never observed together … Use missing='fiml', which does not need it",
        dict(X=APART),
        dict(missing="fiml"),
    ),
    case("linear combinations of the others … Drop one of them", COPY, dict(model=MODEL)),
    case(
        "set shrinkage= to a small number such as 0.01",
        dict(COPY, model="y ~ x1 + copy", covariates="joint"),
        dict(shrinkage=0.01),
        right=has({"y<-x1": 0.32 * 0.99 / 1.99, "y<-copy": 0.32 * 0.99 / 1.99}),
    ),
    case(
        "reproduces … singular part of the covariance matrix … or set shrinkage=0.01",
        dict(COPY, model="y ~ x1 + copy", covariates="joint"),
        dict(model="y ~ x1"),
        dict(shrinkage=0.01),
    ),
    case("is singular … Use more rows", dict(X=ROWS.head(4)), dict(X=ROWS)),
    case(
        "Use more rows. sample_weight counts rows, so it must not be normalized",
        dict(weight=np.full(N, 1 / N)),
        dict(weight=np.ones(N)),
    ),
    case(
        "Use fewer columns, and none that depends on the others",
        dict(COPY, X=GAPS.assign(copy=GAPS["x2"])),
        dict(model=MODEL),
    ),
]

WEIGHTS = [
    case(
        "count by its rows: … X['w'] / X.groupby('g')['w'].transform('mean')",
        dict(model="y ~ c(b, b) * x1; y ~~ c(v, v) * y", X=LIGHT, group="g", sampling_weight="w"),
        dict(X=LIGHT.assign(w=LIGHT["w"] / LIGHT.groupby("g")["w"].transform("mean"))),
        right=has({"y<-x1/a": 0}),
    ),
    case("give one weight for each of the", dict(weight=[1, 2]), dict(weight=np.full(N, 2))),
    case(
        "correct it, or give the row a weight of 0",
        dict(X=first(ROWS, 3.0), weight=[-1] + [1] * N),
        dict(weight=[0] + [1] * N),
        dict(weight=[1] * (N + 1), right=like(X=first(ROWS, 3.0))),
    ),
    case(
        "sample_weight must be a Dask Series … such as X['count']",
        dict(X=(counted := lazy(ROWS.assign(count=2))), weight=np.full(N, 2)),
        dict(weight=counted["count"]),
    ),
]

GROUPINGS = [
    case(
        "which fits a column that some groups were not given. Or drop it … merge groups",
        dict(GROUPED, model=EQUAL, X=NOT_GIVEN),
        dict(missing="fiml"),
        dict(model=THREE),
        dict(model=MODEL, group=None),
    ),
    case(
        "holds the groups … Recode or drop those rows.",
        dict(GROUPED, then=lambda fit: fit.validate(stack(GROUPS, ROWS.assign(g="c")))),
        dict(then=lambda fit: fit.validate(stack(GROUPS, ROWS.assign(g="b")))),
        dict(then=lambda fit: fit.validate(GROUPS)),
    ),
    case(
        "is wholly empty. Drop group=", dict(X=ROWS.assign(g=np.nan), group="g"), dict(group=None)
    ),
    case(
        "Set group= to the column of labels", dict(X=GROUPS, reference_group="a"), dict(group="g")
    ),
    case(
        "is not a group. Choose one of",
        dict(GROUPED, reference_group="c"),
        lambda m: dict(reference_group=offered(r"one of '(\w+)'", m)),
    ),
    case(
        "group_order must list each group once",
        dict(GROUPED, group_order=["a"]),
        lambda m: dict(group_order=ast.literal_eval(offered("once: (.*);", m))),
    ),
    case(
        "Drop the group, or merge it with another",
        dict(GROUPED, X=WITH_TINY),
        GROUPED,
        dict(ROUGH, X=WITH_TINY.replace({"g": {"c": "b"}})),
    ),
    case(
        "Merge the group with another",
        dict(GROUPED, X=stack(GROUPS, ROWS.head(3).assign(g="c"))),
        dict(ROUGH, X=stack(GROUPS, ROWS.head(3).assign(g="b"))),
    ),
    case(
        "Recode or drop those rows, or refit with them",
        dict(GROUPED, then=lambda fit: fit.score(ROWS.assign(g="c"))),
        dict(then=lambda fit: fit.score(ROWS.assign(g="b"))),
        dict(X=stack(GROUPS, ROWS.assign(g="c"))),
        right=like(then=lambda fit: fit.score(ROWS)),
    ),
]

ORDINALS = [
    case(
        "Merge rare categories, or drop an item … that nearly all answer alike",
        dict(ORDINAL, X=CODES.assign(x4=RARE)),
        dict(model=THREE),
    ),
    case(
        "probably a missing-value code … replace it with NaN",
        dict(ORDINAL, X=NINES),
        dict(X=NINES.replace(9, np.nan)),
    ),
    case(
        "Leave it out of ordered=, or merge its values into categories",
        dict(ordered=["x4"]),
        dict(ordered=[]),
        dict(
            X=ROWS.assign(x4=pd.qcut(ROWS["x4"], 5, labels=False)),
            right=has({"x4<-f": 0.625}, 0.05),
        ),
    ),
    case(
        "is wholly empty. Drop it from the model",
        dict(ORDINAL, X=CODES.assign(x4=np.nan)),
        dict(model=THREE),
    ),
    case(
        "has only one category … . Drop it from the model.",
        dict(ORDINAL, X=CODES.assign(x4=1)),
        dict(model=THREE),
    ),
    case(
        "Drop one of them from the model",
        dict(ORDINAL, X=stack(CODES.assign(x3=np.nan), CODES.assign(x4=np.nan))),
        dict(model=THREE),
    ),
    case(
        "merge such a category with a neighbour in all groups",
        dict(ORDINAL, X=ONE_SIDED, group="g"),
        dict(X=ONE_SIDED.assign(x4=ONE_SIDED["x4"].clip(upper=2))),
    ),
    case(
        "Every column is constant … Drop the group, or merge it with another",
        dict(ORDINAL, X=stack(CODES.assign(g="a"), (0 * CODES[:9] + 1).assign(g="b")), group="g"),
        dict(X=CODES.assign(g="a")),
        dict(X=stack(CODES, 0 * CODES[:9] + 1).assign(g="a")),
    ),
    case(
        "drop an item that repeats another",
        dict(model=MODEL + " + copy", X=WORDS.assign(copy=WORDS["x1"])),
        dict(model=MODEL),
    ),
]

WITH_PRODUCT = ROWS.assign(**{"x1:z": ROWS["x1"] * ROWS["z"]})
GIVEN = [
    case(
        "Use fit() on the rows, or give the matrix a row and a column of that name",
        dict(model="y ~ x1 + z + x1:z", cov=ROWS.cov(), mean=ROWS.mean(), n_samples=N, ddof=1),
        dict(cov=None),
        dict(cov=WITH_PRODUCT.cov(), mean=WITH_PRODUCT.mean()),
        right=like(model="y ~ x1 + z + x1:z", X=WITH_PRODUCT),
    ),
    case(
        "pass a DataFrame labelled as inspect('sample_acov') is",
        REVERSED,
        dict(loss=pd.DataFrame(np.linalg.inv(ACOV), NAMES, NAMES)),
    ),
    case(
        "Give a triangle as a list of its rows",
        dict(SMALL, cov=S[np.tril_indices(3)], columns=ITEMS[:3]),
        dict(cov=[list(S[i, : i + 1]) for i in range(3)]),
    ),
    case(
        "Give it for all groups",
        dict(
            MOMENTS,
            cov=dict(a=COV, b=COV),
            n_samples=dict(a=N, b=N),
            mean=dict(a=np.zeros(6), b=None),
        ),
        dict(mean=dict(a=np.zeros(6), b=np.ones(6))),
    ),
    case(
        "Correct it, or give one triangle only",
        dict(MOMENTS, cov=changed(0.1, ("x1", "x2"))),
        dict(cov=COV),
        *(
            dict(cov=changed(0.1, ("x1", "x2")).where(np.tri(6, dtype=bool), blank))
            for blank in (np.nan, 0)
        ),
    ),
    case(
        "Check those entries for typing errors … fit() on the rows avoids it",
        dict(MOMENTS, cov=changed(5.6, ("x1", "x2"), ("x2", "x1"))),
        dict(cov=COV),
        dict(cov=None, X=GAPS),
    ),
    case(
        "Give a row and a column for each, best with these labels",
        dict(SMALL, acov=np.eye(2), loss="wls"),
        dict(acov=ACOV),
        dict(acov=LABELLED),
    ),
    case(
        "Add a row and column for each",
        dict(SMALL, acov=LABELLED.iloc[1:, 1:], loss="wls"),
        dict(acov=LABELLED),
    ),
    case(
        "Check its entries and their order",
        dict(SMALL, acov=ACOV - np.eye(6), loss="wls"),
        dict(acov=ACOV),
    ),
    case(
        "Pass acov= to fit_moments, or fit the rows",
        dict(SMALL, loss="dwls"),
        dict(acov=ACOV),
        dict(cov=None),
    ),
    case("has the shape … ; give … values.", dict(MOMENTS, mean=[0, 0]), dict(mean=np.arange(6))),
    case(
        "has no finite number for … Add one",
        dict(MOMENTS, mean=ROWS.mean().drop("x2")),
        dict(mean=ROWS.mean()),
    ),
    case(
        "Pass mean=, or drop the model's statements on intercepts",
        dict(MOMENTS, model=MODEL + "; x1 ~ 0*1; x2 ~ 0*1; f ~ NA*1"),
        dict(mean=pd.Series([2, 1.75, 0, 0], ITEMS)),
        dict(model=MODEL, right=is_population),
        right=has({"f<-1": 2, "x2<-f": 0.875}),
    ),
    case(
        "Pass mean= to fit_moments, as zeros if the columns are centred",
        dict(MOMENTS, then=lambda fit: fit.transform(ROWS)),
        dict(mean=np.zeros(6)),
        right=near(
            0.8 * ROWS[ITEMS].to_numpy() @ np.linalg.solve(S[:4, :4], np.c_[[0.8, 0.7, 0.6, 0.5]])
        ),
    ),
]


@pytest.mark.parametrize(
    ("quote", "fault", "remedies", "right"),
    CASES := CELLS + COLUMNS + WEIGHTS + GROUPINGS + ORDINALS + GIVEN,
)
def test_remedy(quote, fault, remedies, right):
    follow(quote, fault, remedies, right)
