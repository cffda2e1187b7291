"""`Model` as a value."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest

from skpsem import Model
from skpsem.exceptions import ModelError, OptionError, SEMError

TEXT = "f =~ a + b + c"


def variants():
    return [
        Model(TEXT),
        Model(TEXT + " + d"),
        Model(TEXT, defaults="lslx"),
        Model(TEXT, defaults={"auto_var": False}),
        Model(TEXT, std_lv=True),
        Model(TEXT, orthogonal=True),
        Model(TEXT, min_variance=None),
        Model(TEXT, group_equal="loadings"),
        Model(TEXT, group_equal="loadings", group_partial="f=~b"),
        Model(TEXT).fix("b<-f"),
        Model(TEXT).fix("b<-f", value=1),
        Model(TEXT).penalize(among=["a", "b"], weight=2, penalty_set="s"),
    ]


def test_models_are_equal_only_if_made_alike():
    equal = [[one == other for other in variants()] for one in variants()]
    np.testing.assert_array_equal(equal, np.eye(len(equal)))
    assert len({*variants(), *variants()}) == len(equal)
    assert Model(TEXT) != TEXT
    assert Model(TEXT, group_equal=["means", "lv_variances"]) == Model(
        TEXT, group_equal=("lv.variances", "means")
    )


@pytest.mark.parametrize("model", variants())
def test_copies_and_pickles_are_the_same_model(model):
    for other in copy.copy(model), copy.deepcopy(model), pickle.loads(pickle.dumps(model)):
        assert other == model
        assert hash(other) == hash(model)
        pd.testing.assert_frame_equal(other.table(), model.table())


def test_a_pickle_names_no_private_module_and_refuses_a_newer_format():
    model = variants()[-1]
    assert b"skpsem." not in pickle.dumps(model)
    with pytest.raises(SEMError, match="newer skpsem"):
        Model.__new__(Model).__setstate__(model.__getstate__() | {"format": 99})


def test_nothing_changes_a_model():
    rules, names = {"auto_var": True}, ["b<-f"]
    model = Model(TEXT, defaults=rules).penalize(names)
    before = model.table()
    rules["auto_var"] = False
    names.clear()
    model.fix("c<-f").table()
    model.table(groups=["A", "B"], reference_group="A")
    for attribute in "text", "other":
        with pytest.raises(AttributeError):
            setattr(model, attribute, "y ~ x")
    pd.testing.assert_frame_equal(model.table(), before)


def test_repr_shows_the_calls():
    model = Model("y ~ x", std_lv=True).free("y<-x", start=1).fix(block="y<-1", group=["A", "B"])
    assert repr(model) == (
        "Model('y ~ x', std_lv=True).free('y<-x', start=1)"
        ".fix(block='y<-1', group=('A', 'B'), value=0.0)"
    )


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"text": None}, "must be a string"),
        ({"defaults": "cfa"}, "defaults must be one of"),
        ({"std_lv": "no"}, "True or False"),
        ({"group_equal": "loading"}, "Did you mean 'loadings'"),
        ({"group_partial": "f=~b"}, "group_equal, which is empty"),
        *(({"min_variance": bad}, "finite") for bad in (np.inf, "none", True, np.ones(2))),
    ],
)
def test_bad_options(keywords, message):
    with pytest.raises(OptionError, match=message):
        Model(**{"text": TEXT} | keywords)


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"columns": "abc"}, ModelError, "neither a column nor a factor"),
        ({"groups": ["A", "A"]}, OptionError, "each label once"),
        ({"groups": ["A"], "reference_group": "B"}, ModelError, "no group 'B'"),
        ({"categories": ["a"]}, OptionError, "must be a dict"),
        ({"categories": {"a": 1}}, OptionError, "at least 2"),
        ({"categories": {"z": 2}}, ModelError, "'z' is not a variable"),
    ],
)
def test_bad_arguments_of_table(keywords, error, message):
    with pytest.raises(error, match=message):
        Model(TEXT).table(**keywords)
