"""A matrix as papers print it gives its numbers, or a message with the cause."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skpsem.data.pasted._read import Moments, read_pasted
from skpsem.exceptions import DataError
from skpsem.moments._given import read_symmetric

R = np.array([[1, 0.45, -0.3, 0.12], [0.45, 1, -0.25, 0], [-0.3, -0.25, 1, 0.6], [0.12, 0, 0.6, 1]])
NAMES = ["Anxiety", "Low mood", "Self-esteem", "Age"]
MEAN, SD = [3.2, 2.75, -0.5, 41], [0.9, 1.1, 0.75, 12.5]


def read(text, columns=(), sd=None):
    found = read_pasted(Moments(text, None, sd), columns)
    names = list(getattr(found.cov, "columns", columns or map(str, range(len(found.cov)))))
    return names, read_symmetric(found.cov, names, names, "It")[0], found.mean, found.sd


def printed(part, diagonal, labels, heading, statistics, gap, number):
    """Write the table in one of the ways that papers do."""
    lines = []
    for i, name in enumerate(NAMES):
        own = range(i + 1) if part == "lower" else range(i, 4) if part == "upper" else range(4)
        cells = [number(R[i, j]) if i != j else diagonal for j in own]
        beside = [number(MEAN[i]).rstrip("*"), number(SD[i]).rstrip("*")]
        cells = {"before": beside + cells, "after": cells + beside}.get(statistics, cells)
        lines.append([labels.format(i + 1, name), *cells])
    heads = NAMES if heading == "names" else [heading.format(at) for at in range(1, 5)]
    heads = {"before": ["M", "SD", *heads], "after": [*heads, "M", "SD"]}.get(statistics, heads)
    if statistics == "below":
        lines += [["M", *map(number, MEAN)], ["SD", *map(number, SD)]]
    lines = [["Variable", *heads]] * bool(heading) + lines
    return "\n".join(gap.join(cell for cell in line if cell or gap == "\t") for line in lines)


def apa(value):
    return f"{value:.2f}".replace("0.", ".").replace("-", "−") + (
        "**" if 0.2 < abs(value) < 0.7 else ""
    )


def german(value):
    return f"{value:.2f}".replace(".", ",").replace("-", "–")


@pytest.mark.parametrize("statistics", ["none", "before", "after", "below"])
@pytest.mark.parametrize("part", ["lower", "upper", "full"])
def test_every_layout(part, statistics):
    random = np.random.default_rng(0)
    for _ in range(60):
        headings = ["{}", "{}.", "({})", "names"] + [""] * (statistics in ("none", "below"))
        text = printed(
            part,
            str(random.choice(["1", "1.00", "—", "-", "(.85)", ""])),
            str(random.choice(["{1}", "{0}. {1}", "({0}) {1}", "{0} {1}"])),
            str(random.choice(headings)),
            statistics,
            str(random.choice([" ", "   ", "\t", " | "])),
            apa,
        )
        names, matrix, mean, sd = read(text)
        assert names == NAMES, text
        assert_array_equal(matrix, R, text)
        assert_array_equal([mean, sd], [None, None] if statistics == "none" else [MEAN, SD], text)


def test_decimal_commas():
    names, matrix, *beside = read(
        printed("lower", "(,85)", "{0}. {1}", "{}", "before", " ", german)
    )
    assert names == NAMES
    assert_array_equal(matrix, R)
    assert_array_equal(beside, [MEAN, SD])


TABLES = {
    "caption and notes": """Table 2
        Descriptive Statistics and Correlations for the 4 Study Variables (N = 312)
        ______________________________________
        Variable  n  M (SD)  α  1  2  3
        Symptoms
        1. Anxiety 312 3.20 (0.90) .85 —
        2. Low mood 310 2.75 (1.10) .91 .45*** —
        Others
        3. Self-esteem 312 − 0.50 (0.75) .77 − .30 ** − .25† —
        4. Age 309 41 (12.5) — .12ᵃ .00ns .60a
        Note. Scales range from 1.0 to 5.0.
        *p < .05. **p < .01.""",
    "empty cells between tabs": "\tMean\tStd. Dev.\tCronbach's α\t1\t2\t3\t4\n"
    "1\tAnxiety\t3.2\t0.9\t.85\t1\t\t\t\n2\tLow mood\t2.75\t1.1\t.91\t0.45\t1\t\t\n"
    "3\tSelf-esteem\t-0.5\t0.75\t\t-0.3\t-0.25\t1\t\n4\tAge\t41\t12.5\t\t0.12\t0\t0.6\t1",
    "intervals": """Variable M SD 1 2 3
        1. Anxiety 3.20 0.90
        2. Low mood 2.75 1.10 .45**
        [.35, .53]
        3. Self-esteem -0.50 0.75 -.30** -.25**
        [-.40, -.20] [-.35, -.14]
        4. Age 41.00 12.50 .12* .00 .60**""",
    "Markdown with reliabilities": """| | Mean | S.D. | ANX | LM | SE | AGE |
        |---|--:|--:|--:|--:|--:|--:|
        | Anxiety | 3.2 | 0.9 | **0.85** | - | - | - |
        | Low mood | 2.75 | 1.1 | 0.45 | **0.91** | - | - |
        | Self-esteem | -0.5 | 0.75 | -0.30 | -0.25 | **0.77** | - |
        | Age | 41 | 12.5 | 0.12 | 0.00 | 0.60 | **1.00** |""",
    "LaTeX": r""" & $M$ & $SD$ & 1 & 2 & 3 \\ \midrule
        1. Anxiety & 3.2 & 0.9 & & & \\
        2. Low mood & 2.75 & 1.1 & $.45^{**}$ & & \\
        3. Self-esteem & $-0.5$ & 0.75 & $-.30$ & $-.25$ & \\
        4. Age & 41 & 12.5 & .12 & .00 & .60 \\""",
    "CSV": """,Anxiety,Low mood,Self-esteem,Age
        "Anxiety",1,0.45,-0.3,0.12
        "Low mood",0.45,1,-0.25,0
        "Self-esteem",-0.3,-0.25,1,0.6
        "Age",0.12,0,0.6,1
        Mean,3.2,2.75,-0.5,41
        Standard deviation,0.9,1.1,0.75,12.5""",
    "no row for the first": """Anxiety  Low mood  Self-esteem
        Low mood .45
        Self-esteem -.30 -.25
        Age .12 .00 .60
        Means 3.2 2.75 -.5 41
        SDs .9 1.1 .75 12.5""",
}


@pytest.mark.parametrize("table", TABLES)
def test_tables_from_papers(table):
    names, matrix, *beside = read(TABLES[table])
    assert names == NAMES
    assert_array_equal(matrix, R)
    assert_array_equal(beside, [MEAN, SD])


SMALL = [[1, 0.4, 0.3], [0.4, 1, 0.5], [0.3, 0.5, 1]]


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("1\n.4, 1\n.3, .5, 1", "012"),
        ("1 .4 .3\n1 .5\n1", "012"),
        ("1 0 0\n.4 1 0\n.3 .5 1", "012"),
        ("Correlations\n.4\n.3 .5", "012"),
        ("  1 2 3\n1. 1.0\n2. .4 1.0\n3. .3 .5 1.0", "012"),
        ("a b c\n1\n.4 1\n.3 .5 1", "abc"),
        ("a b c\n.4 .3\n.5", "abc"),
        ("b c\na .4 .3\nb .5", "abc"),
        ("a .4 .3\nb .5\nc", "abc"),
        ("X Y M\nX 1\nY .4 1\nM .3 .5 1", "XYM"),
        ("X\nY .4\nM .3 .5", "XYM"),
        ("E\nA .4\nN .3 .5", "EAN"),
        ("X 1\nY .4 1\nSD .3 .5 1", ["X", "Y", "SD"]),
        ("N 1\nTime 2 .4 1\nM .3 .5 1", ["N", "Time 2", "M"]),
        ("a − .4 .3\nb − .5\nc −", "abc"),
        ("Item 1 1\nItem 2 .4 1\nItem 3 .3 .5 1", ["Item 1", "Item 2", "Item 3"]),
        ("Item 1\nItem 2 .4\nItem 3 .3 .5", ["Item 1", "Item 2", "Item 3"]),
        ("Wave 1\t1\nR & D\t.4\t1\n2D maps\t.3\t.5\t1", ["Wave 1", "R & D", "2D maps"]),
        ("q.1 q.2 q1a\nq.1 1\nq.2 .4 1\nq1a .3 .5 1", ["q.1", "q.2", "q1a"]),
    ],
)
def test_bare_matrices_and_awkward_names(text, names):
    found = read(text)
    assert found[0] == list(names)
    assert_array_equal(found[1], SMALL)
    assert found[2:] == (None, None)


@pytest.mark.parametrize(
    "text",
    [
        "Boys\na 4.0\nb 0.4 0.81\nc -1.5 0.5 9.0",
        "4\n,4 ,81\n-1,5 ,5 9",
        "SD a b c\na 2.0 4.0\nb 0.9 0.4 0.81\nc 3.0 -1.5 0.5 9.0",
    ],
)
def test_covariances(text):
    _, matrix, _, sd = read(text)
    assert_array_equal(matrix, [[4, 0.4, -1.5], [0.4, 0.81, 0.5], [-1.5, 0.5, 9]])
    assert sd is None


def test_the_number_of_names_tells_whether_there_is_a_diagonal():
    assert_array_equal(read(".4\n.3 .5", list("abc"))[1], SMALL)
    assert_array_equal(read(".4\n.3 .5", list("ab"))[1], [[0.4, 0.3], [0.3, 0.5]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "0 lines of numbers"),
        ("matrix.txt", "0 lines of numbers"),
        ("1 .4 1 .3 .5 1", "1 line of numbers"),
        ("a 1\nb .4 1\nc .5 1\nd .1 .2 .3 1", "line 'c .5 1' has 2 cells .* where 3 would fit"),
        ("a 3.2 .9 1\nb 2.7 1.1 .4 1\nc 2 1 .3 .5 1", "heading such as 'M SD"),
        ("a 1\nb <.01 1\nc .3 .5 1", "'<.01' among the numbers"),
        ("a 1\nb 45 1\nc 30 50 1", "45 for 'b' and 'a' is no correlation"),
        ("a 1\nb (.4) 1\nc .3 .5 1", "is in brackets"),
        ("a 1\nb .4 1\nc 0,3 .5 1", "'0,3'. Write all its numbers with one decimal mark"),
        ("a .85\nb .4 .91\nc .3 .5 .77", "may hold variances"),
        ("a 1.2\nb .4** 0.9\nc .3* .5** 2.1", "may hold variances"),
        ("a (1.2)\nb .4 (0.9)\nc .3 .5 (2.1)", "may hold variances"),
        ("a 1\na .4 1\nc .3 .5 1", "2 rows named 'a'"),
        ("a 1\n.4 1\nc .3 .5 1", "rows without a name"),
        ("a 1\nb .4 1\nc .3 .5 1\nM 1 2 3\nSD 1.1 1.2", "3 variables, but 2"),
        ("M SD 1 2\na 1.5 .5\nb 2.5\nc 1.5 .5 .3 .4", "lacks cells under its heading"),
        ("a — .2 .1\nb .4 — .6\nc .3 .5 —", "not symmetric"),
        ("a 1\nb — 1\nc .3 .5 1", "has a gap"),
        ("1 2 3 M SD\na 2.5 .8\nb .3 - 1.8 1.4\nc .5 .8 - 2.2 1.1", "no square and no triangle"),
        ("M SD 1 2 3\na .73 1.00 .73 .78\nb 1.6 .4 1.00 .74\nc .5 1.1 1.00", "no square"),
        ("2. b .4\n3. c .3 .5", "starts at variable 2"),
        # One cell is lacking, and what is left has another reading.
        ("M SD 1 2 3\na 3.6 .5 1\nTime 2 1.1 .7 1\nc 2.8 1.1 .1 .5 1", "may end the label"),
        ("1 2 3 M SD\nTime 2 .97\nb .85 3.2 .67\nc .74 .82 .40 .31", "may end the label"),
        ("M\tSD\t1\t2\na\t1.3\t\t1\t.3\nb\t.5\t1.4\t.3\t1", "no standard deviation for 'a'"),
        ("a\nb .65*\nc .41 .60*\nd .62 .49 .65\ne .18 .26 .55", "no square and no triangle"),
        ("a .66* .42 .52\nb .53 .72 .60\nc .65 .67\nd .72\ne", "no square and no triangle"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(DataError, match=message):
        read(text)
