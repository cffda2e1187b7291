"""What each form of the language means. The meanings are those of lavaan 0.6.14 and lslx 0.6.11."""

import math
import unicodedata

import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from skpsem import Model
from skpsem._text import clean_name
from skpsem.exceptions import ModelError, ModelSyntaxError, ModelWarning, SEMWarning
from skpsem.model.syntax._tokens import quote


def table(text, **schema):
    return Model(text, defaults="none").table(**schema)


def stated(text, **schema):
    """`a<-f=1` is fixed, `a<-f?` free and `a<-f~` penalized; a start and a [label] follow."""
    model = Model(text, defaults="none")
    rows = model.table(**schema)
    keys = {(r.left, r.right) for r in model._statements.relations.values()}
    described = []
    for name, row in rows.iterrows():
        if (row.lhs, row.rhs) in keys:
            number = row.value if row.status == "fixed" else row.start
            sign = {"fixed": "=", "free": "?", "penalized": "~"}[row.status]
            shown = "" if math.isnan(number) else f"{number:.3g}"
            described.append(f"{name}{sign}{shown}{f'[{row.label}]' if row.label else ''}")
    return " ".join(described)


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("y ~ a + b", "y<-a? y<-b?"),
        ("y + z ~ a + b", "y<-a? y<-b? z<-a? z<-b?"),
        ("f =~ a + b + c + d", "a<-f? b<-f? c<-f? d<-f?"),
        ("f = ~ a; a ~ ~ b", "a<-f? a<->b?"),
        ("y <= a; y <~ b", "y<-a? y<-b~"),
        ("a => y; b ~> y", "y<-a? y<-b~"),
        ("f :=> a; f :~> b", "a<-f? b<-f~"),
        ("a + b + c <=: f; d <~: f", "a<-f? b<-f? c<-f? d<-f~"),
        ("a <=> b; a <~> c", "a<->b? a<->c~"),
        ("a + b <=> a + b", "a<->a? a<->b? b<->b?"),
        ("y ~ 1; z ~ 0; w ~ 2*1; v ~ NA*1", "y<-1? z<-1=0 w<-1=2 v<-1?"),
        ("1 => y + z; w <~ 1", "y<-1? z<-1? w<-1~"),
        ("y ~ a + 1 + b + c", "y<-a? y<-1? y<-b? y<-c?"),
        ("y <= pen(.3)*a + fix()*b + free(2)*c + fix(3)*d", "y<-a~0.3 y<-b=0 y<-c?2 y<-d=3"),
        ("y <~ free()*a + b + 2*c + start(1)*d + lab(u)*e", "y<-a? y<-b~ y<-c=2 y<-d~1 y<-e~[u]"),
        ("free() * y <~ a + b + c", "y<-a? y<-b? y<-c?"),
        ("pen() * f =~ a + b + c", "a<-f~ b<-f~ c<-f~"),
        ("fix(1) * a + b + c + d <=: f", "a<-f=1 b<-f? c<-f? d<-f?"),
        ("y ~ a + b + 2*c + d + e + g", "y<-a? y<-b? y<-c=2 y<-d? y<-e? y<-g?"),
        ("y ~ sqrt(10)*a + -1*b + (1/3)*c + 1/4*d", "y<-a=3.16 y<-b=-1 y<-c=0.333 y<-d=0.25"),
        ("y ~ 2^2*a + 1e-1*b + 2*3*c + start(1/2)*d", "y<-a=4 y<-b=0.1 y<-c=6 y<-d?0.5"),
        ("y ~ 0.5?a + (-0.5)?b + start(1)*u*c", "y<-a?0.5 y<-b?-0.5 y<-c?1[u]"),
        ("y ~ a + 4*a + u*a", "y<-a=4[u]"),
        ('y ~ label("my label")*a + "z"*b + exp*c', "y<-a?[mylabel] y<-b?[z] y<-c?[exp]"),
        ('y ~ label("p~q")*a', "y<-a?[p~q]"),
        ("y ~ + a + + b", "y<-a? y<-b?"),
        ("y ~ a +\n b\n + c # one\n\n ! two\n + d; z ~\n a", "y<-a? y<-b? y<-c? y<-d? z<-a?"),
        ("a + b +\n c <=: f", "a<-f? b<-f? c<-f?"),
        ("y ~ a + b + u\n * c", "y<-a? y<-b? y<-c?[u]"),
        ("`a b` ~ x.1 + 2nd + `#;` + `NA`", "a b<-x.1? a b<-2nd? a b<-#;? a b<-NA?"),
    ],
)
def test_meaning(text, meaning):
    assert stated(text) == meaning


@pytest.mark.parametrize(
    ("prefix", "first", "second"),
    [
        ("0.5", "=0.5", "=0.5"),
        ("u", "?[u]", "?[u]"),
        ("c(u, v)", "?[u]", "?[v]"),
        ('c("u", "")', "?[u]", "?"),
        ("c(-1/2, NA)", "=-0.5", "?"),
        ("c(fix(1), pen())", "=1", "~"),
        ("start(c(NA, 2))", "?", "?2"),
        ('label(c("u", "v"))', "?[u]", "?[v]"),
        ('rep("u", 2)', "?[u]", "?[u]"),
        ("c(1, 2)*c(u, v)", "=1[u]", "=2[v]"),
    ],
)
def test_prefixes_by_group(prefix, first, second):
    assert stated(f"y ~ {prefix}*x", groups=["A", "B"]) == f"y<-x/A{first} y<-x/B{second}"


def test_one_prefix_speaks_of_totals_under_a_reference_group():
    schema = {"groups": ["A", "B"], "reference_group": "B"}
    assert stated("f :=> 1*a + free(.5)*b + pen(.3)*c + u*d", **schema) == (
        "a<-f/A=0 b<-f/A?0 c<-f/A~0 d<-f/A=0 a<-f/B=1 b<-f/B?0.5 c<-f/B~0.3 d<-f/B?[u]"
    )
    assert stated("c(fix(0), fix(1)) * a <=: f", **schema) == stated("fix(1) * a <=: f", **schema)


def test_thresholds_and_scale_factors():
    text = "y | -1*t1 + t2 + u*t3; y ~*~ 2*y"
    rows = table(text, categories={"y": 4})
    assert rows.loc[["y|t1", "y|t2", "y~*~y"], "value"].fillna(9).tolist() == [-1, 9, 2]
    assert rows.loc["y|t3", "label"] == "u"


@pytest.mark.parametrize("separator", ["\n", ";"])
def test_the_later_of_a_free_and_a_penalized_statement_holds(separator):
    with pytest.warns(ModelWarning, match="'b<-f' both with a penalty and without"):
        assert stated(f"f :=> a + b{separator} f :~> b + c") == "a<-f? b<-f~ c<-f~"


def test_the_dialects_give_one_model():
    lslx = "fix(1)*a + b + c <=: f; d <~: f; f <= x; a <~> b"
    lavaan = "f =~ a + b + c + pen()*d; f ~ x; a ~~ pen()*b"
    pd.testing.assert_frame_equal(Model(lslx).table(), Model(lavaan).table(), check_like=True)


def test_mixed_dialects_warn_only_where_the_rules_differ():
    with pytest.warns(ModelWarning, match="'y<->z'"):
        Model("y ~ x; z <= x")
    assert "y<->z" in Model("y ~ x; z <= x", defaults="sem").table().index
    assert "y<->z" not in Model("y ~ x; z <= x", defaults="lslx").table().index


CLEAN = "final =~ x1 + -0.5*x2 + u*x3 + x4\ny ~ fix(2)*final + 'v'*x5\nx1 ~~ x2\nd := u^2 - v"


@pytest.mark.parametrize(
    "pasted",
    [
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\u2028"),
        CLEAN.replace("\n", "\n+ "),
        CLEAN.replace("\n", "\n+ \n+ # note\n+ "),
        CLEAN.replace(" + ", " +\n+   "),
        CLEAN.replace(" + ", "\n+   + "),
        CLEAN.replace("^", "\n+ ^"),
        *(CLEAN.replace(" ", space) for space in ("\t", "\u00a0", "\u202f", "\u3000", "\u200b ")),
        "\ufeff" + CLEAN,
        "ï»¿" + CLEAN,
        *(CLEAN.replace("-", sign) for sign in "−–"),
        *(CLEAN.replace("~", sign) for sign in "∼˜～"),
        CLEAN.replace("*", "∗").replace("^", "ˆ").replace("'v'", "‘v’"),
        CLEAN.replace("fi", "ﬁ"),
        CLEAN.replace("final", "fi\u00adnal", 1),
    ],
)
def test_pasted_text_is_the_clean_text(pasted):
    model, clean = Model(pasted, defaults="sem"), Model(CLEAN, defaults="sem")
    pd.testing.assert_frame_equal(model.table(), clean.table())
    assert model.to_lavaan() == clean.to_lavaan()


@pytest.mark.parametrize("name", ["größe", "Việt", "тревога", "不安１", "불안", "قلق", "चिंता"])
@pytest.mark.parametrize("in_text", ["NFC", "NFD"])
@pytest.mark.parametrize("in_data", ["NFC", "NFD"])
def test_names_in_any_script(name, in_text, in_data):
    spelled, column = (unicodedata.normalize(form, name) for form in (in_text, in_data))
    model = Model(f"f =~ a + {spelled} + b").fix(f"{column}<-f", value=2)
    assert model.table(["a", "b", column]).loc[f"{name}<-f", "value"] == 2


@given(st.text("aé1.e+-*~|<>=#!;:/ '\"−ﬁ\u00ad\u0301NA", min_size=1, max_size=5).map(clean_name))
def test_a_quoted_name_reads_back(name):
    assume(name)
    assert Model(f"yy ~ xx + {quote(name)} + zz")._observed == ["yy", "xx", name, "zz"]


@pytest.mark.parametrize(
    ("marked", "message"),
    [
        ("y ~ a +§", "expected a variable, found the end"),
        ("y ~ a + b + c §d", r"expected '\+' or the end of the statement, found 'd'"),
        ("y ~ a §- b", r"expected '\+' or the end"),
        ("y §x", "expected '.' or an operator"),
        ("` y `§", "or an operator"),
        ("y §= x", "found '='"),
        ("y ~ a §~ b", "found '~'"),
        ("y ~ a + b + §y + c", "path to itself"),
        ("y | t1 + §s + t3", "a threshold"),
        ("y ~*~ §x", "'y' again"),
        ("f =~ §1", "expected a variable"),
        ("§2 ~ x", "expected a variable"),
        ("a <= §0.5", "To bound a label"),
        ("y ~ pen(§*x", "expected a number"),
        ("y ~ pen() §x", r"expected '\*'"),
        ("y ~ §penn()*x", "one of the prefixes"),
        ("y ~ §0.5.*x", "a label that starts with a letter"),
        ("y ~ §１*x", "a label that starts with a letter"),
        ("y ~ §-a*x", "Relate labels"),
        ("y ~ §1/0*x", "finite"),
        ("y ~ rep(1, §0)*x", "a count"),
        ("y ~ 1*x + start(2)*§x", "contradict"),
        ("y ~ 1*x; y ~ z + start(2)*§x", "contradict"),
        ("y ~ pen()*§0.5*x", "contradict"),
        ("y ~ ((a)§*x", r"expected '\)'"),
        ("y ~ lower(1)*§upper(0)*x", "contradict"),
        ("y ~ lower(1)*§0*x", "contradict"),
        ("y ~ c(1, 2)*§c(a, b, d)*x", "different lengths"),
        ("1*y ~ a + 2*§x", "one side"),
        ("y ~ x§$1", "backticks"),
        ("y ~ §`x", "closing backtick"),
        ("y ~ §` `", "closing backtick"),
        ("y §<- x", "no operators here"),
        ("model <- §'y ~ x", "paste only"),
        ("d := (a + b + c§", r"expected '\)'"),
        ("d := §eval(a)", "one of the functions"),
        ("d := mean(§a, b)", r"mean\(c\(a, b\)\)"),
        ("1 §== 2", "expected a label"),
        ("a < b §< c", "the end of the statement"),
        ('f =~ efa("e")*§a', "marks a factor on the left of '=~'"),
        ('efa("e")*§y ~ x', "marks a factor on the left of '=~'"),
        ('efa("e")*f + efa("d")*§f =~ a', "in the block 'e' already"),
        ('efa(§"")*f =~ a', "expected the block's name"),
        ('2*§efa("e")*f =~ a', "ahead of any other prefix"),
        ('y ~ §rv("s")*x', r"rv\(\) is not supported"),
        ('y ~ §prior("dnorm(0,1)")*x', r"prior\(\) is not supported"),
        ("class§: 1", "'class:' blocks are not supported"),
        ("group§:", "expected the group's name or number"),
        ("§group: A", "above this first block"),
        ("y ~ a:§2", "a column after ':'"),
        ("y ~ a:`b:c` + §`a:b`:c", "another product"),
        ("a:b ~ §a:b", "path to itself"),
        ("a§, b ~ c(1, 2)*x, z", r"'a \+ b ~ c\(1, 2\)\*x \+ z'"),
        ("f =~ a + b + c + d§, e", r"'f =~ a \+ b \+ c \+ d \+ e'"),
        ("§DEFINE(ordinal) a b", r"ordered=\['a', 'b'\]"),
        ("§DEFINE(latent) f g", "'f =~ 0; g =~ 0'"),
        ("§START(1.5) a b", r"start\(1.5\)\*x"),
        ("§BOUND(-1, 1) a", "'a > -1; a < 1'"),
        ("§CONSTRAINT(exp(a) + b > 1)", r"'exp\(a\) \+ b > 1'"),
        ("y <= pen(weight §= 2)*x", "named arguments are not supported"),
    ],
)
def test_a_syntax_error_shows_the_line_and_a_caret(marked, message):
    line = marked.replace("§", "")
    with pytest.raises(ModelSyntaxError, match=f"^Line 3 of the model: .*{message}") as caught:
        Model(f"u ~ v\n\n{line}")
    assert str(caught.value).splitlines()[1:] == [f"    {line}", f"    {' ' * marked.index('§')}^"]


def test_the_caret_allows_for_wide_letters_and_long_lines():
    with pytest.raises(ModelSyntaxError, match=r"\n {13}\^$"):
        Model("不安 ~ x $")
    with pytest.raises(ModelSyntaxError) as caught:
        Model("y ~ " + "x + " * 500 + "$")
    _, line, caret = str(caught.value).splitlines()
    assert line[len(caret) - 1 :] == "$"


@pytest.mark.parametrize("text", ["", "# a comment", "a == b", "f =~ 0"])
def test_a_model_needs_a_parameter(text):
    with pytest.raises(ModelSyntaxError, match="no parameter"):
        Model(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("score ~ agee", "Line 1 .* 'agee'.*Did you mean 'age'"),
        ("score ~ Age", "differ only in letter case"),
        ("age =~ score + `pay 1`", "The factor 'age' .* has the name of a column"),
        ("ses <~ age + `pay 1`", "nothing in the model determines its weights"),
        ("score <= u*age; u <= 1", "To bound a label"),
        ("score <= u*age; d := 2*u; d <= 1", "To bound a label"),
    ],
)
def test_names_meet_the_columns(text, message):
    with pytest.raises(ModelError, match=message):
        Model(text).table(["score", "age", "pay 1"])


def test_the_advice_on_composites_gives_one():
    rows = Model("c =~ 0; c ~ 1*a + b; c ~~ 0*c; y ~ c").table(["a", "b", "y"])
    assert rows.loc[["c<-a", "c<->c"], "value"].tolist() == [1, 0]
    assert rows.loc["c<-b", "block"] == "f<-y"


def statuses(text, **options):
    rows = Model(text, **options).table()
    return {n: r.value if r.status == "fixed" else r.status for n, r in rows.iterrows()}


def test_a_path_model_under_the_rules_of_lslx():
    found = statuses("fix(1)*a + b <=: f; fix(1)*c + d <=: g; f + g <~ x + z; f <~> g; a <= 1")
    assert found == {
        **{"a<-f": 1, "c<-g": 1},
        **dict.fromkeys(["f<-x", "f<-z", "g<-x", "g<-z", "f<->g"], "penalized"),
        **dict.fromkeys(["b<-f", "d<-g", "x<->z", "a<-1", "x<-1", "z<-1"], "free"),
        **{f"{name}<->{name}": "free" for name in "abcdfgxz"},
        **{f"{name}<-1": 0 for name in "bcdfg"},
    }


def test_a_path_model_under_the_rules_of_lavaan():
    assert statuses("f =~ a + b; g =~ c; f + g ~ x + z; a ~ 1") == {
        **{"a<-f": 1, "c<-g": 1, "c<->c": 0, "f<-1": 0, "g<-1": 0},
        **dict.fromkeys(["b<-f", "f<-x", "f<-z", "g<-x", "g<-z", "f<->g", "x<->z"], "free"),
        **{f"{name}<->{name}": "free" for name in "abfgxz"},
        **{f"{name}<-1": "free" for name in "abcxz"},
    }


def test_a_model_needs_a_column():
    with pytest.raises(ModelError, match="Every variable of the model is a factor"):
        Model("f =~ g; g =~ f")


def test_text_that_was_decoded_wrongly_is_refused():
    text = "y ~ x\nz ~ größe".encode("latin-1").decode("utf-8", "surrogateescape")
    with pytest.raises(ModelSyntaxError, match=r"Line 2 .* no character.*encoding"):
        Model(text)


@pytest.mark.parametrize(
    "prefix", ["(a)*", "((a))*", "('a')*", "(label(a))*", "(NA)*(a)*", "(0.3)?(a)*", "a*start(1)*"]
)
def test_brackets_may_enclose_a_prefix_and_prefixes_stack(prefix):
    row = Model(f"y ~ {prefix}x + z").table().loc["y<-x"]
    assert (row["label"], row["status"]) == ("a", "free")


@pytest.mark.parametrize(
    ("terms", "column", "expected"),
    [
        ("NA*x + 0.5*x", "value", 0.5),
        ("NA*0.5*x", "value", 0.5),
        ("NA*x; f =~ 0.5*x", "value", 0.5),
        ("0.5*x + NA*x", "status", "free"),
        ("0.5*x + 0.7*x", "value", 0.7),
        ("a*x + b*x", "label", "b"),
        ("start(1)*x + start(2)*x + NA*x", "start", 2),
    ],
)
def test_the_last_of_two_values_or_labels_holds_as_in_lavaan(terms, column, expected):
    with pytest.warns(SEMWarning, match="'x<-f' more than one value"):
        assert Model(f"f =~ {terms} + y + z").table().loc["x<-f", column] == expected
