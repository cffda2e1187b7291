"""Pupils in schools, simulated on NumPy's frozen stream."""

from functools import cache

import numpy as np
import pandas as pd

ITEMS = [f"y{number}" for number in range(1, 7)]
ONE_FACTOR = "level: 1\n fw =~ y1 + y2 + y3 + y4\nlevel: 2\n fb =~ y1 + y2 + y3 + y4\n"
TWO_FACTORS = """
    level: 1
        f =~ y1 + y2 + y3; g =~ y4 + y5 + y6
    level: 2
        f =~ y1 + y2 + y3; g =~ y4 + y5 + y6
"""


def schools(n_schools=100, sizes=(4, 7, 12), seed=0, own=0.45):
    """Two factors at both levels, in skewed columns.

    `x` varies only within schools, `w` and `z` only between them, and `ses` at both levels. `own`
    is the items' residual standard deviation between schools.
    """
    random = np.random.RandomState(seed)
    school = np.arange(n_schools).repeat(np.resize(sizes, n_schools))

    def of_pupil():
        return (random.chisquare(12, len(school)) - 12) / np.sqrt(24)

    def of_school():
        return ((random.chisquare(12, n_schools) - 12) / np.sqrt(24))[school]

    x, w, pupil_ses, school_ses = of_pupil(), of_school(), of_pupil(), 0.6 * of_school()
    f_within = 0.4 * x + 0.3 * pupil_ses + 0.8 * of_pupil()
    f_between = 0.3 * w + 0.6 * school_ses + 0.6 * of_school()
    f = f_within + f_between
    g = 0.5 * f_within + 0.4 * f_between + 0.8 * of_pupil() + 0.6 * of_school()
    columns = {
        name: at + loading * factor + 0.8 * of_pupil() + own * of_school()
        for at, (name, factor, loading) in enumerate(
            zip(ITEMS, [f] * 3 + [g] * 3, [1, 0.8, 0.7] * 2, strict=True)
        )
    }
    columns |= {"x": 2 + x, "w": w - 1, "ses": 5 + pupil_ses + school_ses}
    columns |= {"z": 0.7 * f_between + 0.2 * w + 0.7 * of_school(), "school": school}
    return pd.DataFrame(columns).assign(sector=np.array(["a", "b"])[school % 2])


def with_gaps(X, in_rows=(), in_schools=(), share=0.12):
    """Blank some cells, and in other columns all of some schools' cells."""
    X, random = X.copy(), np.random.RandomState(1)
    for name in in_rows:
        X[name] = X[name].where(random.uniform(size=len(X)) > share)
    for name in in_schools:
        is_kept = random.uniform(size=X["school"].max() + 1) > share
        X[name] = X[name].where(is_kept[X["school"]])
    return X


def _centred(X):
    """lavaan's sandwich and factor scores are right only where `x` has a mean of zero."""
    return X.assign(x=X["x"] - X["x"].mean())


_MAKERS = {
    "schools": schools,
    "centred": lambda: _centred(schools()),
    "many": lambda: schools(200, (5, 9), seed=2, own=0.55),
    "equal_sectors": lambda: schools(200, (5, 5, 9, 9), seed=2, own=0.55),
    "singles": lambda: _centred(schools(160, (1, 1, 2, 9), seed=3, own=0.6)),
    "faint": lambda: schools(60, seed=4, own=0.05),
    "gaps": lambda: with_gaps(schools(70), ["y1", "y3"]),
    "gaps_between": lambda: with_gaps(schools(70), ["y2"], ["z", "y3"]),
    "gaps_in_covariates": lambda: with_gaps(schools(70), ["y2", "x"], ["w"]),
}


@cache
def load(name):
    return _MAKERS[name]()
