"""Fuzz the readers of users' text with atheris: only errors of `skpsem.exceptions` may come out.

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

with atheris.instrument_imports(
    include=["skpsem.model", "skpsem.data.pasted"], enable_loader_override=False
):
    from skpsem import Model, PenalizedSEM
    from skpsem.datasets import load_holzinger_swineford
    from skpsem.exceptions import SEMError, SEMWarning

# Coverage does not see into the compiled parser, so bytes choose whole pieces of the language.
COLUMNS = ["x1", "x2", "x3", "x4", "x 5", "1", "é"]
VARIABLES = ["x1", "x2", "x3", "x4", "`x 5`", "`1`", "e\u0301", "f", "g", "1", "0", "t1", "t2"]
VARIABLES += ["x1:x2", "x2:x1", "x3:`x 5`:x3", "f:x1", "c", "group:x1", "level:x1"]
VARIABLES += ["level", "`x1@within`", "`f@between`"]
OPERATORS = "=~ ~ ~~ | ~*~ <= <~ => ~> <=: <~: :=> :~> <=> <~>".split()  # noqa: SIM905
PREFIXES = [
    *("a*", "b*", "c*", "1*", "0*", "-1/3*", "NA*", ".5?", "pen()*", "free(2)*", "fix(1)*"),
    *("start(1)*", "lower(0)*", "upper(1)*", "c(a, b)*", "c(1, NA)*", "c(pen(), 0)*"),
    *("(a)*", "((NA))*", "(c(a, 1))*", "(2)?", "efa(e)*", 'efa("d")*', "rv(s)*"),
    *("rep(a, 2)*", 'equal("f=~x2")*', 'equal(c("", "x1~~x1.g2"))*', 'label("x1~1")*'),
]
OPERANDS = ["a", "b", "c", "d", "0", "1", "2.5", "1e308", "`x2<-f`", "`x1~~x1/A`", "`x1|t1`"]
OPERANDS += ["`x2<-f@within`", "`x1~1@between/B`", "ec1"]
FUNCTIONS = ["-(", "(", "sqrt(", "log(", "exp(", "abs(", "qnorm(", "max(a, ", "sum(b, "]
NAMES = ["a", "b", "x2<-f", "f=~x1", "x1<->x2", "x1~1", "f<-1/B", "x2<-f/A", "x1|t1", "x1~*~x1"]
NAMES += ["x3<-f", "x2<-f@within", "x3<-f@between/B", "f=~x2@2", "x2<-c", "x4<-x1:x2", "x2<-g"]
NOISE = [*"+-*/^(),?;:=#!`'\"\n\t .−∼\ufeff", "\r\n+ ", "c(", "efa(", "level:", "<-", "1e999"]
NOISE += [
    "\nDEFINE(ordinal) ",
    "\nBOUND(",
    "\nCONSTRAINT(",
    "\ngroup:",
    "`f` sum",
    "\nlevel: 2\n",
    "@",
]
STARTS = ["", "f =~ x1 + x2 + x3\n", "f :=> x1 + a*x2 + b*x3 + c*x4\n", "c <~ x1 + x2\nx3 ~ c\n"]
STARTS += ["c <~ x1 + pen()*x2\nf =~ x3 + x4\n", "x4 ~ x1 + x2 + x1:x2\n"]
STARTS += ["efa(e)*f + efa(e)*g =~ x1 + x2 + x3 + x4\n", "f =~ x1 + pen()*x2 + x3\ng =~ x4 + x3\n"]
LEVELS = [("1", "2"), ("within", "between"), ("2", "1"), ("pupil", "'school'")] * 2
LEVELS += [("1",), ("1", "within"), ("1", "2", "3")]
HEADERS = [("A", "B"), ("B", "'A'"), ("1", "2"), ("1",), ("A", "A", "`x`")]
CHOOSERS = [
    *({"block": block} for block in ("y<-f", "y<->y", "f<->f", "y<-1", "f<-1", "y<-y", "y|t")),
    {"left": ["x1", "x2"], "right": "f"},
    {"among": ["x1", "x2", "f"]},
]
NARROWERS = [{}, {}, {"group": "B"}, {"status": "fixed"}, {"heterogeneity": True}]
NARROWERS += [{"level": "within"}, {"level": 2, "group": "A"}]
WEIGHTINGS = [{}, {}, {"weight": 2}, {"penalty": "log_sum"}, {"penalty_set": "other"}]
COUPLINGS = {
    "penalize": [{}, {}, {"target": 1}, *({"together": one} for one in (True, "left", "right"))],
    "penalize_differences": [
        {"across": across, "pairs": pairs}
        for across in (None, "groups", "levels")
        for pairs in ("all", "adjacent")
    ],
}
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
    {"effect_coding": "intercepts", "dialect": "lslx"},
    {"identification": "wu_estabrook", "group_equal": "thresholds"},
    {"identification": "wu_estabrook", "group_equal": ["thresholds", "loadings", "intercepts"]},
    {"parameterization": "theta", "group_equal": ["thresholds", "loadings", "residuals"]},
    {"rotation": "varimax", "group_equal": "loadings"},
    {"rotation": "bigeomin", "rotation_args": {"orthogonal": True}},
    {"rotation": "target", "rotation_args": {"target": [[1, 0], [1, 0], [0, 1], [0, 1]]}},
]
SCHEMAS = [
    {},
    {"columns": COLUMNS},
    {"groups": ["A", "B"]},
    {"groups": ["A", "B"], "reference_group": "B"},
    {"categories": {"x1": 3}},
    {"groups": ["A", "B"], "reference_group": "A", "categories": {"x1": 3}},
    {"groups": ["A", "B"], "categories": {"x1": 2, "x2": 4, "x3": 3}},
    {"columns": COLUMNS, "groups": ["A", "B"]},
]
CELLS = ["1", "1.00", ".5", "-.3**", "−0,25", "(.81)", "—", "-", "", "2.5", "4.1 (0.9)", "ns", "1."]
CELLS += ["x1", "x2", "x3", "2. x2", "M", "SD", "Mean", "N = 200", "Note.", "Variable", "1e999"]
SEPARATORS = [" ", "\t", "   ", ",", ";", " | ", " & "]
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

    def levels(self):
        return "\n".join(f"level: {label}\n{self.block()}" for label in self.pick(LEVELS))

    def text(self):
        part = self.pick([self.block, self.block, self.levels])
        if self.below(3) < 2:
            return part()
        return "\n".join(f"group: {label}\n{part()}" for label in self.pick(HEADERS))

    def mediation(self):
        names = [[self.pick([*COLUMNS, "f"]) for _ in range(1 + self.below(2))] for _ in range(4)]
        options = {"covariates": names.pop() * self.below(2), "measurement": self.pick(STARTS)}
        return Model.mediation(*names, **options, **self.pick(OPTIONS))

    def matrix(self):
        """A triangle of correlations, with some cells and lines changed or added."""
        lines = [["x1", "x2", "x3"], ["x1", "1"], ["x2", ".5", "1"], ["x3", ".4", ".3", "1"]]
        lines = [line[self.below(3) // 2 :] for line in lines[self.below(2) :]]
        lines += [[self.pick(CELLS), "1.5", "2", "3"] for _ in range(self.below(3))]
        for _ in range(self.below(6)):
            line, at = self.pick(lines), self.below(5)
            line[at : at + self.below(2)] = [self.pick(CELLS)]
        return "\n".join(map(self.pick(SEPARATORS).join, lines))

    def damaged(self, text):
        for _ in range(max(self.below(8) - 4, 0)):
            at = self.below(len(text) + 1)
            noise = self.pick(NOISE) if self.below(2) else self.source.ConsumeUnicode(8)
            text = text[:at] + noise + text[at + self.below(3) :]
        return text

    def edit(self, model):
        verb = self.pick(["free", "fix", *COUPLINGS])
        keywords = self.pick(NARROWERS)
        if verb in COUPLINGS:
            keywords = keywords | self.pick(WEIGHTINGS) | self.pick(COUPLINGS[verb])
        if verb != "penalize_differences" and self.below(2):
            keywords = keywords | {"value" if verb == "fix" else "start": self.below(3)}
        if self.below(2):
            return getattr(model, verb)(**self.pick(CHOOSERS), **keywords)
        names = [self.pick(NAMES) for _ in range(self.below(3))]
        return getattr(model, verb)(self.damaged(self.pick(NAMES)), *names, **keywords)


def try_model(writer):
    if writer.below(10) == 9:
        model = writer.mediation()
    else:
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


def try_matrix(writer):
    sem = PenalizedSEM("x3 ~ x1 + x2", penalty="none")
    sem.fit_moments(writer.damaged(writer.matrix()), 200, sd=writer.pick([None, [1, 2, 3]]))


def try_input(data):
    writer = Writer(data)
    with suppress(SEMError):
        writer.pick([*[try_model] * 9, try_raw_text, try_hypothesis, try_matrix])(writer)


if __name__ == "__main__":
    FIT.fit(load_holzinger_swineford())
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", SEMWarning)
    defaults = [f"-artifact_prefix={tempfile.gettempdir()}/skpsem-", "-len_control=0"]
    defaults += ["-max_len=384", "-timeout=20", "-print_final_stats=1"]
    atheris.Setup([sys.argv[0], *defaults, *sys.argv[1:]], try_input)
    atheris.Fuzz()
