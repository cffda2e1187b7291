"""The remedies for codes, levels and pasted matrices."""

# ruff: noqa: C408 (the dicts are keyword arguments)

import ast

import numpy as np
import pytest
from remedies.support import (
    CODES,
    COV,
    GAPS,
    ITEMS,
    LEVELS,
    MOMENTS,
    ROWS,
    THREE,
    WORDS,
    case,
    follow,
    like,
    offered,
)

from skpsem import SemiConfirmatoryFA

TEXTS = WORDS.astype(str)
IN_ORDER = dict.fromkeys(ITEMS, LEVELS)
SCHOOLS = ROWS.assign(school=np.where(ROWS.index < 10, -99, ROWS.index // 2))
PASTED = "x1 1\nx2 .56 1\nx3 .48 .42 1"


def declared(message):
    return dict(
        missing_values=ast.literal_eval(offered(r"missing_values=(\{.*?\}|\[.*?\])", message))
    )


def pasted(quote, text, *remedies, **options):
    changes = (dict(cov=remedy) if isinstance(remedy, str) else remedy for remedy in remedies)
    return case(quote, dict(MOMENTS, model=THREE, cov=text, **options), *changes)


def implies(expected):
    return lambda fit: np.testing.assert_allclose(fit.covariance_, expected, atol=1e-5)


CASES = [
    case(
        "A list in missing_values= spares … Pass a dict by column",
        dict(X=SCHOOLS, cluster="school", missing_values=[-99]),
        dict(
            missing_values={"school": [-99]},
            warns="Dropped 10 rows",
            right=like(X=SCHOOLS[10:], cluster="school"),
        ),
        dict(missing_values={item: [-99] for item in ITEMS}),
    ),
    case(
        "or declare it with missing_values= … a plain list there is for all columns",
        dict(X=GAPS.fillna(-999)),
        declared,
        dict(missing_values=[-999]),
    ),
    case(
        "If it marks a gap, set missing_values=",
        dict(X=GAPS.map(lambda cell: cell if cell == cell else "?")),
        declared,
    ),
    case("or list them in ordered=", dict(X=TEXTS), dict(ordered=IN_ORDER)),
    case("Or set ordered={", dict(X=TEXTS, ordered=True), dict(ordered=IN_ORDER)),
    case(
        "Add that in its place, or if it marks a gap, to missing_values=",
        dict(X=TEXTS, ordered=IN_ORDER | {"x1": ["low", "high"]}),
        dict(ordered=IN_ORDER),
        dict(
            X=TEXTS.assign(x1=TEXTS["x1"].mask(TEXTS.index % 100 == 0, "?")),
            ordered=IN_ORDER,
            missing_values=["?"],
        ),
    ),
    case(
        "Leave sd= out, or give the correlations",
        dict(MOMENTS, cov=COV / 4, sd=[1] * 6),
        dict(cov=COV),
        dict(sd=None, right=like(**MOMENTS | dict(cov=COV / 4))),
    ),
    pasted(
        "If it is a cell, put two spaces before it. If not, add the cell that the line lacks",
        "M SD 1 2 3\nx1 0.0 1.0 1\nx2 0 1.0 .56 1\nx3 0.0 1.0 .48 .42 1",
        "M SD 1 2 3\nx1 0.0 1.0 1\nx2  0 1.0 .56 1\nx3 0.0 1.0 .48 .42 1",
        dict(
            cov="M SD 1 2 3\nx1 0.0 1.0 1\nTime 2 0.0 1.0 .56 1\nx3 0.0 1.0 .48 .42 1",
            columns=ITEMS[:3],
        ),
    ),
    pasted(
        "Write it in, or pass all of them as sd=",
        "M SD 1 2 3\nx1 0.0 - 1\nx2 0.0 1.0 .56 1\nx3 0.0 1.0 .48 .42 1",
        "M SD 1 2 3\nx1 0.0 1.0 1\nx2 0.0 1.0 .56 1\nx3 0.0 1.0 .48 .42 1",
        dict(sd=[1, 1, 1]),
    ),
    case(
        "Leave a continuous column out of the dict",
        dict(X=CODES, ordered=dict.fromkeys(ITEMS, False)),
        dict(ordered={}, right=like(X=CODES)),
    ),
    pasted("Put the number in its place", PASTED.replace(".42", "n/s"), PASTED),
    pasted("Give the matrix itself, with a line for each row", "matrix.txt", PASTED),
    pasted(
        "Put a dash in each empty cell, two spaces after each label, and a heading such as",
        "x1 0.0 1.0 1\nx2 0.0 1.0 .56 1\nx3 1.0 .48 .42 1",
        "M SD 1 2 3\nx1  0.0 1.0 1\nx2  0.0 1.0 .56 1\nx3  0.0 1.0 .48 .42 1",
        "α SD 1 2 3\nx1  .80 1.0 1\nx2  .75 1.0 .56 1\nx3  - 1.0 .48 .42 1",
    ),
    pasted(
        "Add a line with the number and the label of the first",
        "2. x2 .56\n3. x3 .48 .42",
        "1. x1\n2. x2 .56\n3. x3 .48 .42",
    ),
    pasted(
        "Give each variable one line, with a label of its own", PASTED.replace("x3", "x2"), PASTED
    ),
    pasted("Write all its numbers with one decimal mark", PASTED.replace(".42", "0,42"), PASTED),
    pasted("Write it as one, such as -.45", PASTED.replace(".", ""), PASTED),
    pasted(
        "and write the variances plainly. For correlations, put 1 on the diagonal",
        "x1 .8\nx2 .56 .9\nx3 .48 .42 .7",
        PASTED,
        dict(
            cov="Covariances\nx1 .8\nx2 .56 .9\nx3 .48 .42 .7",
            right=implies([[0.8, 0.56, 0.48], [0.56, 0.9, 0.42], [0.48, 0.42, 0.7]]),
        ),
    ),
    case(
        "Name them with columns=, or start the text with the line 'Covariances' or",
        dict(MOMENTS, make=SemiConfirmatoryFA, model=1, cov=".9\n.56 .8\n.48 .42 .45"),
        dict(columns=ITEMS[:3]),
        dict(cov="Covariances\n.9\n.56 .8\n.48 .42 .45"),
        dict(cov="Correlations\n.56\n.48 .42", right=implies(COV.iloc[:3, :3])),
        right=implies([[0.9, 0.56, 0.48], [0.56, 0.8, 0.42], [0.48, 0.42, 0.45]]),
    ),
]


@pytest.mark.parametrize(("quote", "fault", "remedies", "right"), CASES)
def test_remedy(quote, fault, remedies, right):
    follow(quote, fault, remedies, right)
