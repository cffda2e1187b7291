import numpy as np
import pytest

from skpsem import Model
from skpsem.exceptions import ModelError, OptionError

MODEL = Model("f :=> 1*a + b; g :=> c + d; g <=> 1*g")
GROUPS = {"groups": ["A", "B"]}
REFERENCE = {"groups": ["A", "B"], "reference_group": "A"}


def changes(edited, original=MODEL, **schema):
    """The rows whose status or fixed value the edits changed."""
    before, after = (
        {n: r.value if r.status == "fixed" else r.status for n, r in m.table(**schema).iterrows()}
        for m in (original, edited)
    )
    return {n: after.get(n, 0) for n in before | after if before.get(n, 0) != after.get(n, 0)}


@pytest.mark.parametrize("name", ["c<-f", "f=~c", "c ~ f", " `c` <- `f` ", "f =∼ c"])
def test_spellings_of_a_name(name):
    assert changes(MODEL.free(name)) == {"c<-f": "free"}


@pytest.mark.parametrize(
    ("edited", "expected"),
    [
        (MODEL.fix("g<->f"), {"f<->g": 0}),
        (MODEL.fix(["b<-f", "a~1"], "f~~f", value=[2, 3, 4]), {"b<-f": 2, "a<-1": 3, "f<->f": 4}),
        (MODEL.fix("b<-f", value=np.array(2.0)), {"b<-f": 2}),
        (MODEL.fix("b<-f").free("b<-f"), {}),
        (MODEL.penalize("a<->a"), {"a<->a": "penalized"}),
        (MODEL.free(left=["a", "c"], right="f"), {"a<-f": "free", "c<-f": "free", "b<-f": 1}),
        (MODEL.penalize(among=["a", "b", "a"]), {"a<->b": "penalized"}),
        (MODEL.free(block="f<-1"), {"f<-1": "free", "g<-1": "free"}),
        (
            MODEL.penalize(block=["f<->f", "f<-f"]),
            dict.fromkeys(["f<->g", "f<-g", "g<-f"], "penalized"),
        ),
        (MODEL.free(block="y<-f"), dict.fromkeys(["c<-f", "d<-f", "a<-g", "b<-g"], "free")),
        (
            MODEL.penalize(block="y<-f", status="fixed"),
            dict.fromkeys(["c<-f", "d<-f", "a<-g", "b<-g"], "penalized"),
        ),
        (MODEL.fix(block="y<-f"), {"b<-f": 0, "c<-g": 0, "d<-g": 0}),
    ],
)
def test_selectors(edited, expected):
    assert changes(edited) == expected


@pytest.mark.parametrize(
    ("edited", "schema", "expected"),
    [
        (MODEL.fix("b<-f", value=2), GROUPS, {"b<-f/A": 2, "b<-f/B": 2}),
        (MODEL.fix("b<-f", value=2), REFERENCE, {"b<-f/A": 2, "b<-f/B": 0}),
        (MODEL.fix("b<-f/B", value=2), REFERENCE, {"b<-f/B": 2}),
        (MODEL.free("c<-f", group="B"), GROUPS, {"c<-f/B": "free"}),
        (MODEL.free(block="f<-1", group="B"), REFERENCE, {"f<-1/B": "free", "g<-1/B": "free"}),
        (MODEL.free(block="f<->f", group="B"), REFERENCE, {"g<->g/B": "free"}),
        (MODEL.free("c<-f/2"), {"groups": [1, 2]}, {"c<-f/2": "free"}),
        (MODEL.free("c<-f/x/y"), {"groups": ["x", "x/y"]}, {"c<-f/x/y": "free"}),
        (
            MODEL.penalize(block="y<-f", heterogeneity=True),
            REFERENCE,
            dict.fromkeys(["b<-f/B", "c<-g/B", "d<-g/B"], "penalized"),
        ),
        (
            MODEL.penalize(block="f<->f", group="B"),
            REFERENCE,
            {"f<->f/B": "penalized", "f<->g/B": "penalized"},
        ),
    ],
)
def test_selectors_with_groups(edited, schema, expected):
    assert changes(edited, **schema) == expected


def test_an_edit_of_one_group_releases_it_from_group_equal():
    model = Model("f =~ a + b + c", group_equal="loadings")
    index = model.free("b<-f/B").table(**GROUPS)["parameter"]
    assert index["b<-f/A"] != index["b<-f/B"]
    assert index["c<-f/A"] == index["c<-f/B"]
    assert changes(model.penalize("b<-f/B"), model, **REFERENCE) == {"b<-f/B": "penalized"}


def test_settings_reach_the_table_and_equal_parameters():
    model = Model("y ~ u*a + u*b + v*c + w*d; v == w").penalize("w")
    model = model.penalize(
        "y<-a", "v", start=[1, 2], weight=[3, 4], penalty="ridge", penalty_set="s"
    )
    rows = model.table().iloc[:4]
    assert rows[["start", "weight"]].to_numpy().tolist() == [[1, 3], [1, 3], [2, 4], [2, 4]]
    assert {*rows.status, *rows.penalty, *rows.penalty_set} == {"penalized", "ridge", "s"}


def test_a_block_spares_what_shares_a_label_with_a_marker():
    model = Model("f =~ u*a + u*b + c")
    assert changes(model.penalize(block="y<-f"), model) == {"c<-f": "penalized"}


def test_thresholds_by_block_and_name():
    model = Model("f =~ a + b + c")
    edited = model.penalize(block="y|t").fix("a|t2", value=1)
    assert changes(edited, model, categories={"a": 3}) == {"a|t1": "penalized", "a|t2": 1}


@pytest.mark.parametrize(
    ("edited", "schema", "message"),
    [
        (MODEL.free("bb<-f"), {}, "'bb' is not a variable.*Did you mean 'b'"),
        (MODEL.free("b"), {}, "neither a label nor"),
        (MODEL.free("a=~b"), {}, "'a' is not a factor"),
        (MODEL.free("a<-a"), {}, "path to itself"),
        (MODEL.free("a|t1"), {}, "Check ordered="),
        (MODEL.free("a|b"), {}, "not a threshold"),
        (MODEL.free("b<-f/B"), {}, "has no groups"),
        (MODEL.free("b<-f/C"), GROUPS, "There is no group 'C'"),
        (MODEL.free("z<-f/B"), GROUPS, "'z' is not a variable"),
        (MODEL.free("b<-z/B"), GROUPS, "'z' is not a variable"),
        (MODEL.free("b<-f", "c<-f/A", group="B"), GROUPS, "'c<-f/A' is in no group"),
        (MODEL.free(among="a"), {}, "selects no parameter"),
        (MODEL.free(block="y<-f", status="penalized"), {}, "selects no parameter"),
        (MODEL.free(block="f<->f"), {}, "changes nothing"),
        (MODEL.fix(block="y<-f", heterogeneity=True), GROUPS, "reference_group="),
        (MODEL.fix("b<-f", "f=~b", value=[1, 2]), {}, "two different values"),
        (Model("y ~ slope*x").fix("slop"), {}, "Did you mean 'slope'"),
        (Model("y ~ u*x").free("y<-x/B"), GROUPS, "shares the label 'u' with another group"),
        (Model("y ~ u*x + v*z + 1*z; u == v").free("u"), {}, "keeps it fixed"),
        (Model("y ~ u*a + v*b; u == v").penalize("u").free("v"), {}, "keeps it penalized"),
        (Model("y ~ u*a + v*b; u == v").penalize("u", "v", weight=[2, 3]), {}, "differ in weight"),
    ],
)
def test_an_edit_that_cannot_hold_is_refused(edited, schema, message):
    with pytest.raises(ModelError, match=message):
        edited.table(**schema)


@pytest.mark.parametrize(
    ("names", "keywords", "message"),
    [
        ([], {}, "in one way"),
        (["b<-f"], {"block": "y<-f"}, "in one way"),
        ([], {"left": "a"}, "go together"),
        ([], {"block": "y->f"}, "block must be one of"),
        ([3], {}, "must be strings"),
        (["b<-f"], {"value": 1}, "keyword must be one of"),
        (["b<-f"], {"status": "pen"}, "Did you mean 'penalized'"),
        (["b<-f"], {"group": []}, "is empty"),
        (["b<-f"], {"group": [["A"]]}, "a label or a list"),
        (["b<-f"], {"heterogeneity": "no"}, "True or False"),
        (["b<-f"], {"penalty": "none"}, "penalty must be one of"),
        (["b<-f"], {"penalty_set": 0}, "must be strings"),
        (["b<-f"], {"weight": -1}, "negative"),
        (["b<-f"], {"weight": [1, 2]}, "one for each name"),
        *((["b<-f"], {"start": bad}, "finite") for bad in (np.nan, "1", True, 10**400)),
    ],
)
def test_bad_arguments_are_refused_at_once(names, keywords, message):
    with pytest.raises(OptionError, match=message):
        MODEL.penalize(*names, **keywords)
