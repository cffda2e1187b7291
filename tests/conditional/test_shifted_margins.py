"""Thresholds that are fitted far from the data must not pass silently into new rows."""

import pandas as pd
import pytest

from skpsem import PenalizedSEM
from skpsem.datasets import load_holzinger_swineford
from skpsem.exceptions import DataWarning

ITEMS = ["x4", "x5", "x6", "x7"]
DATA = load_holzinger_swineford().dropna()
X = DATA[ITEMS].apply(pd.qcut, q=3, labels=False).assign(grade=DATA["grade"])
TEXT = "f =~ x4 + x5 + x6 + x7; f ~ grade"
USES = {
    "score": lambda sem, X: sem.score(X),
    "transform": lambda sem, X: sem.transform(X),
    "sample": lambda sem, X: sem.sample(5),
    "cv": lambda sem, X: sem.set_params(
        model=f"{TEXT}; x7 ~ pen()*grade", selector="cv", lam=[0, 5], penalty="lasso", cv=2
    ).fit(X),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("use", USES.values(), ids=USES)
def test_only_a_distant_origin_warns(use):
    centred = X.assign(grade=X["grade"] - 7.5)
    use(PenalizedSEM(TEXT, ordered=True).fit(centred), centred)
    sem = PenalizedSEM(TEXT, ordered=True).fit(X)
    with pytest.warns(DataWarning, match="'x7' are far from the sample's"):
        use(sem, X)
