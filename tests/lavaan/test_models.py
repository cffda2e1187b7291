"""Figures that lavaan 0.7.2 gave, as benchmarks/lavaan_models.py recorded them."""

import json
from contextlib import nullcontext
from pathlib import Path

import pytest
from lavaan.cases import CASES, EXPORTS, figures
from lavaan.data import load
from lavaan.deliberate import differences

from skpsem.exceptions import ModelWarning

RECORDED = json.loads(Path(__file__).with_name("figures.json").read_text())
pytestmark = [
    pytest.mark.filterwarnings("ignore::skpsem.exceptions.DataWarning"),
    pytest.mark.filterwarnings("ignore:With .* are drops in the loss"),
]


@pytest.mark.parametrize("name", CASES)
def test_figures_equal_lavaans(name):
    case, theirs = CASES[name], RECORDED[name]
    # lavaan warns of these texts as well.
    warns = name in ("stated_covariate", "one_label_for_groups", "stacked")
    with pytest.warns(ModelWarning) if warns else nullcontext():
        ours = figures(case)
    missed = {q: differences(case, q, ours[q](), values) for q, values in theirs.items()}
    assert len(missed) >= 6
    assert not {quantity: pairs for quantity, pairs in missed.items() if pairs}


@pytest.mark.filterwarnings("ignore:The model borrows from both")
@pytest.mark.filterwarnings("ignore::skpsem.exceptions.ImproperSolutionWarning")
@pytest.mark.parametrize("name", EXPORTS)
def test_the_exported_text_gives_the_refits_chi_square_in_lavaan(name):
    case, theirs = EXPORTS[name], RECORDED[f"export {name}"]
    fit = case.fit()
    assert fit.selected_model().to_lavaan() == theirs["text"]
    measures = fit.validate(load(case.data)).fit_measures("standard")
    assert measures[["chisq", "df"]].to_dict() == pytest.approx(theirs["export"], rel=1e-5)
