"""Fuzz the model language with atheris: only the errors of `skpsem.exceptions` may come out.

    python tests/fuzz_model.py -max_total_time=600 [corpus directory]

Every argument goes to libFuzzer. An input that fails is saved in the temporary directory, and
runs again when its path is the argument.
"""

import pickle
import sys
import tempfile
import warnings
from contextlib import suppress

import atheris
import numpy as np

with atheris.instrument_imports(include=["skpsem.model"], enable_loader_override=False):
    from skpsem import Model, PenalizedSEM
    from skpsem.datasets import load_holzinger_swineford
    from skpsem.exceptions import SEMError, SEMWarning

# Coverage does not see into regular expressions, so bytes choose whole pieces of the language.
COLUMNS = ["x1", "x2", "x3", "x4", "x 5", "1", "é"]
VARIABLES = ["x1", "x2", "x3", "x4", "`x 5`", "`1`", "e\u0301", "f", "g", "1", "0", "t1", "t2"]
VARIABLES += ["x1:x2", "x2:x1", "x3:`x 5`:x3", "f:x1", "c", "group:x1"]
OPERATORS = "=~ ~ ~~ | ~*~ <= <~ => ~> <=: <~: :=> :~> <=> <~>".split()  # noqa: SIM905
PREFIXES = [
    *("a*", "b*", "c*", "1*", "0*", "-1/3*", "NA*", ".5?", "pen()*", "free(2)*", "fix(1)*"),
    *("start(1)*", "lower(0)*", "upper(1)*", "c(a, b)*", "c(1, NA)*", "c(pen(), 0)*"),
    *("(a)*", "((NA))*", "(c(a, 1))*", "(2)?", "efa(e)*"),
    *("rep(a, 2)*", 'equal("f=~x2")*', 'equal(c("", "x1~~x1.g2"))*', 'label("x1~1")*'),
]
OPERANDS = ["a", "b", "c", "d", "0", "1", "2.5", "1e308", "`x2<-f`", "`x1~~x1/A`", "`x1|t1`"]
FUNCTIONS = ["-(", "(", "sqrt(", "log(", "exp(", "abs(", "qnorm(", "max(a, ", "sum(b, "]
NAMES = ["a", "b", "x2<-f", "f=~x1", "x1<->x2", "x1~1", "f<-1/B", "x2<-f/A", "x1|t1", "x1~*~x1"]
NOISE = [*"+-*/^(),?;:=#!`'\"\n\t .−∼\ufeff", "\r\n+ ", "c(", "efa(", "level:", "<-", "1e999"]
NOISE += ["\nDEFINE(ordinal) ", "\nBOUND(", "\nCONSTRAINT(", "\ngroup:", "`f` sum"]
STARTS = ["", "f =~ x1 + x2 + x3\n", "f :=> x1 + a*x2 + b*x3 + c*x4\n", "c <~ x1 + x2\nx3 ~ c\n"]
STARTS += ["c <~ x1 + pen()*x2\nf =~ x3 + x4\n"]
HEADERS = [("A", "B"), ("B", "'A'"), ("1", "2"), ("1",), ("A", "A", "`x`")]
CHOOSERS = [
    *({"block": block} for block in ("y<-f", "y<->y", "f<->f", "y<-1", "f<-1", "y<-y", "y|t")),
    {"left": ["x1", "x2"], "right": "f"},
    {"among": ["x1", "x2", "f"]},
]
NARROWERS = [{}, {}, {"group": "B"}, {"status": "fixed"}, {"heterogeneity": True}]
OPTIONS = [
    *({"defaults": name} for name in ("auto", "lslx", "sem", "growth", "none")),
    {"std_lv": True, "orthogonal": True},
    {"group_equal": ["loadings", "intercepts", "residuals"]},
    {"group_equal": "loadings", "group_partial": "f=~x2"},
    {"dialect": "lavaan"},
    {"dialect": "lavaan", "group_equal": ["composite.weights", "intercepts"], "std_lv": True},
    {"effect_coding": True},
    {"effect_coding": True, "dialect": "lavaan", "group_equal": "loadings"},
    {"effect_coding": "loadings", "parameterization": "theta"},
]
SCHEMAS = [
    {},
    {"columns": COLUMNS},
    {"groups": ["A", "B"]},
    {"groups": ["A", "B"], "reference_group": "B"},
    {"categories": {"x1": 3}},
    {"groups": ["A", "B"], "reference_group": "A", "categories": {"x1": 3}},
]
FIT = PenalizedSEM("f =~ x1 + a*x2 + b*x3 + c*x4; d := a*b", penalty="none")


class Writer:
    def __init__(self, data):
        self.source = atheris.FuzzedDataProvider(data)

    def below(self, count):
        return self.source.ConsumeIntInRange(0, count - 1)

    def pick(self, items):
        return items[self.below(len(items))]

    def side(self):
        terms = [
            "".join(self.pick(PREFIXES) for _ in range(self.below(6) // 2)) * (self.below(2))
            + self.pick(VARIABLES)
            for _ in range(1 + self.below(4))
        ]
        return " + ".join(terms)

    def expression(self, depth=0):
        form = self.below(3) if depth < 4 else 0
        if form == 0:
            return self.pick(OPERANDS)
        if form == 1:
            return f"{self.pick(FUNCTIONS)}{self.expression(depth + 1)})"
        return self.expression(depth + 1) + self.pick("+-*/^") + self.expression(depth + 1)

    def comparison(self):
        return f"{self.expression()} {self.pick(['==', '<', '>', ':='])} {self.expression()}"

    def statement(self):
        if self.below(4) == 3:
            return self.comparison()
        return f"{self.side()} {self.pick(OPERATORS)} {self.side()}"

    def block(self):
        return self.pick(STARTS) + "\n".join(self.statement() for _ in range(self.below(5)))

    def text(self):
        if self.below(3) < 2:
            return self.block()
        return "\n".join(f"group: {label}\n{self.block()}" for label in self.pick(HEADERS))

    def damaged(self, text):
        for _ in range(max(self.below(8) - 4, 0)):
            at = self.below(len(text) + 1)
            noise = self.pick(NOISE) if self.below(2) else self.source.ConsumeUnicode(8)
            text = text[:at] + noise + text[at + self.below(3) :]
        return text

    def edit(self, model):
        verb = self.pick(["free", "fix", "penalize"])
        keywords = self.pick(NARROWERS)
        if self.below(2):
            keywords = keywords | {"value" if verb == "fix" else "start": self.below(3)}
        if self.below(2):
            return getattr(model, verb)(**self.pick(CHOOSERS), **keywords)
        return getattr(model, verb)(self.damaged(self.pick(NAMES)), **keywords)


def try_model(writer):
    model = Model(writer.damaged(writer.text()), **writer.pick(OPTIONS))
    for _ in range(writer.below(4)):
        model = writer.edit(model)
    assert pickle.loads(pickle.dumps(model)) == model, repr(model)
    schema = dict(writer.pick(SCHEMAS))
    model.table(schema.pop("columns", None), **schema)
    model.to_lavaan(**schema)


def try_raw_text(writer):
    model = Model(writer.source.ConsumeUnicode(sys.maxsize))
    model.table()
    model.to_lavaan()


def try_hypothesis(writer):
    text = "; ".join(writer.comparison() for _ in range(1 + writer.below(2)))
    with np.errstate(all="ignore"):  # constants such as 1e308 overflow
        FIT.wald_test(writer.damaged(text))


def try_input(data):
    writer = Writer(data)
    with suppress(SEMError):
        writer.pick([*[try_model] * 6, try_raw_text, try_hypothesis])(writer)


if __name__ == "__main__":
    FIT.fit(load_holzinger_swineford())
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", SEMWarning)
    defaults = [f"-artifact_prefix={tempfile.gettempdir()}/skpsem-", "-len_control=0"]
    defaults += ["-max_len=256", "-timeout=20", "-print_final_stats=1"]
    atheris.Setup([sys.argv[0], *defaults, *sys.argv[1:]], try_input)
    atheris.Fuzz()
