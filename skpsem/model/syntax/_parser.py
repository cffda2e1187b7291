"""One grammar for the dialects of lslx and lavaan: tokens to statements."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from itertools import pairwise

from skpsem._frozen import cached_property
from skpsem._levels import LEVELS, at_level, plain_name
from skpsem._limits import check_limit
from skpsem.exceptions import ModelError, ModelSyntaxError
from skpsem.model._table import THRESHOLD_NAME, Constraint, Definition, Key, Kind
from skpsem.model.syntax._blocks import Header, read_header
from skpsem.model.syntax._expression import labels_in, parse_expression
from skpsem.model.syntax._foreign import refuse_comma_list, refuse_semopy_command
from skpsem.model.syntax._formulas import Formula, Operator, Relation, Term, multiply_out
from skpsem.model.syntax._levels import Levels, terms_at
from skpsem.model.syntax._prefixes import (
    LSLX_PREFIXES,
    NO_PREFIX,
    Prefixes,
    merge,
    parse_efa_block,
    parse_prefix,
)
from skpsem.model.syntax._tokens import Cursor, Token, check_length, is_header, split_statements

_OPERATORS = {
    "~": Operator(Kind.PATH, "lavaan"),
    "=~": Operator(Kind.PATH, "lavaan", is_loading=True, points_right=True),
    "~~": Operator(Kind.COVARIANCE, "lavaan"),
    "|": Operator(Kind.THRESHOLD, "both"),
    "~*~": Operator(Kind.SCALE, "both"),
    "<=": Operator(Kind.PATH, "lslx"),
    "<~": Operator(Kind.PATH, "lslx", is_penalized=True),
    "=>": Operator(Kind.PATH, "lslx", points_right=True),
    "~>": Operator(Kind.PATH, "lslx", points_right=True, is_penalized=True),
    "<=:": Operator(Kind.PATH, "lslx", is_loading=True),
    "<~:": Operator(Kind.PATH, "lslx", is_loading=True, is_penalized=True),
    ":=>": Operator(Kind.PATH, "lslx", is_loading=True, points_right=True),
    ":~>": Operator(Kind.PATH, "lslx", is_loading=True, points_right=True, is_penalized=True),
    "<=>": Operator(Kind.COVARIANCE, "lslx"),
    "<~>": Operator(Kind.COVARIANCE, "lslx", is_penalized=True),
}
_COMPOSITE = Operator(Kind.PATH, "lavaan", is_weight=True)
_COMPARISONS = {"==": "==", "<": "<", ">": ">", ">=": ">"}
# By a token's kind, what follows it if it starts a prefix.
_AFTER_PREFIX = {"name": ("*", "("), "quoted": ("*",), "number": ("*", "/", "^", "?")}
_AFTER_NAME = frozenset(("+", "run", "operator", "end"))
BOUND_ADVICE = "To bound a label, write '<' or '>': '<=' and '=>' are paths."


@dataclass
class Statements:
    """All that a text says."""

    relations: dict[Key, Relation] = field(default_factory=dict)
    variables: dict[str, int] = field(default_factory=dict)  # the line of the first mention
    factors: set[str] = field(default_factory=set)
    labels: set[str] = field(default_factory=set)  # those that prefixes give
    bare_labels: dict[str, int] = field(default_factory=dict)  # as in "a*x", with a line of each
    single_labels: set[str] = field(default_factory=set)  # given once for all groups
    repeated_labels: set[str] = field(default_factory=set)  # as in "c(a, a)*x"
    targets: dict[str, int] = field(default_factory=dict)  # of equal(), with a line of each
    definitions: list[Definition] = field(default_factory=list)
    constraints: list[Constraint] = field(default_factory=list)
    dialects: set[str] = field(default_factory=set)  # of the operators
    has_lslx_operators: bool = False  # other than the "<~" that lavaan has too
    has_lslx_prefixes: bool = False
    # The names on the left of "<~": with penalized paths, or as composites with their components.
    ambiguous: set[str] = field(default_factory=set)
    composites: dict[str, dict[str, None]] = field(default_factory=dict)
    efa_blocks: dict[str, str] = field(default_factory=dict)  # by exploratory factor, its block
    overridden: list[Relation] = field(default_factory=list)  # by a later statement
    products: dict[str, tuple[str, ...]] = field(default_factory=dict)  # "a:b" to its columns
    spellings: dict[tuple[str, ...], str] = field(default_factory=dict)  # and back, once sorted
    # With blocks, `relations` has each parameter as the first block with it states it.
    blocks: list[tuple[Header, "Statements"]] = field(default_factory=list)
    has_levels: bool = False  # then each variable's name ends in its level

    def plain(self, variable: str) -> str:
        """Return a variable's name as the text has it."""
        return plain_name(variable) if self.has_levels else variable

    @cached_property
    def has_predictors(self) -> bool:
        """Whether a regression has a column on its right. For a text that is read to its end."""
        path, factors = Kind.PATH, self.factors
        return any(kind == path and right not in factors for kind, _, right in self.relations)

    @property
    def product_variables(self) -> dict[str, tuple[str, ...]]:
        """The variables that are products, each with its parts at the same level."""
        return {
            at_level(name, level): tuple(at_level(part, level) for part in parts)
            for name, parts in self.products.items()
            for level in (LEVELS if self.has_levels else ("",))
            if at_level(name, level) in self.variables
        }

    @property
    def parts(self) -> list["Statements"]:
        """Each block's statements, or all if there are no blocks."""
        return [own for _, own in self.blocks] or [self]


def parse(text: str, composites: Collection[str] = ()) -> Statements:
    """Read a text, in which `<~` makes a composite of the `composites`, and else penalizes."""
    statements, composites = Statements(), frozenset(composites)
    formulas: list[Formula] = []
    starts: list[tuple[Header, int]] = []  # of the groups' blocks, among the formulas
    size, levels = 0, Levels()
    for tokens in split_statements(text):
        refuse_semopy_command(tokens)
        operator = _first_operator(tokens)
        header = read_header(tokens) if is_header(tokens) else None
        if header and header.kind == "level":
            levels.enter(header)
        elif header:
            levels.end_group()
            starts.append((header, len(formulas)))
            check_limit("groups", len(starts), "Merge some of them.", ModelError)
        elif operator == ":=":
            statements.definitions.append(_definition(tokens))
        elif operator in _COMPARISONS:
            statements.constraints.append(_constraint(tokens))
        else:
            levels.count_statement()
            for formula in _formulas(Cursor(tokens), statements, composites, levels.current):
                formulas.append(formula)
                size += _size(formula.lefts) * _size(formula.rights)
            _check_size(size, statements)
    levels.end_group()
    statements.has_levels = levels.are_used
    if starts:
        _add_blocks(starts, formulas, statements)
    for formula in formulas:
        _note_components(formula, statements)
        if not starts:
            statements.overridden += multiply_out(formula, statements.relations)
    _check_products(statements)
    if not statements.relations:
        raise ModelSyntaxError("The model states no parameter. Try 'f =~ x1 + x2 + x3'.")
    if statements.factors.issuperset(statements.variables):
        raise ModelError("Every variable of the model is a factor. Give one a column as indicator.")
    return statements


def _add_blocks(
    starts: list[tuple[Header, int]], formulas: list[Formula], statements: Statements
) -> None:
    if starts[0][1]:
        starts[0][0].token.fail(
            "the statements above this first block belong to none. Put them into each block that "
            "they are for."
        )
    seen, stops = set(), [start for _, start in starts[1:]] + [len(formulas)]
    for (header, start), stop in zip(starts, stops, strict=True):
        own = replace(
            statements, relations={}, variables={}, factors=set(), composites={}, blocks=[]
        )
        terms = (term for formula in formulas[start:stop] for term in formula.rights)
        own.efa_blocks = {term.names[0]: term.efa_block for term in terms if term.efa_block}
        for formula in formulas[start:stop]:
            _note_variables(formula, own)
            _note_components(formula, own)
            statements.overridden += multiply_out(formula, own.relations)
        if header.label in seen:
            header.token.fail(f"the {header.kind} {header.label!r} has a block already.")
        if not own.relations or statements.factors.issuperset(own.variables):
            header.token.fail("this block states no parameter of a column.")
        seen.add(header.label)
        statements.blocks.append((header, own))
        for key, relation in own.relations.items():
            statements.relations.setdefault(key, relation)


def _check_products(statements: Statements) -> None:
    for name, parts in statements.product_variables.items():
        if factors := statements.factors.intersection((name, *parts)):
            raise ModelError(
                f"Line {statements.variables[name]} of the model has the product {name!r}, but "
                f"{min(factors)!r} is a factor, and only columns can be multiplied. Use a column "
                "in its place, such as the mean of its items."
            )


def parse_constraints(text: str) -> list[Constraint]:
    constraints = []
    for tokens in split_statements(text):
        if _first_operator(tokens) not in _COMPARISONS:
            tokens[0].fail(
                "expected a comparison such as 'a == b'. A parameter's name goes in backticks."
            )
        constraints.append(_constraint(tokens))
    return constraints


def _first_operator(tokens: list[Token]) -> str | None:
    for token in tokens:
        if token.kind == "operator":
            return token.text
    return None


def _size(terms: list[Term]) -> int:
    size = 0
    for term in terms:
        size += len(term.names) * len(term.prefixes)
    return size


def _check_size(n_parameters: int, statements: Statements) -> None:
    check_limit("variables", len(statements.variables), "Fit a smaller model.", ModelError)
    check_limit("parameters", n_parameters, "Fit a smaller model.", ModelError)


def _arithmetic(tokens: list[Token]) -> Cursor:
    in_runs = sum(2 * token.text.count("+") - 1 for token in tokens if token.kind == "run")
    check_length(len(tokens) + in_runs, tokens[0].line)
    return Cursor([part for token in tokens for part in token.parts()])


def _definition(tokens: list[Token]) -> Definition:
    cursor = _arithmetic(tokens)
    name = cursor.take("the defined parameter's name", "name", "quoted")
    cursor.take("':='", "operator")
    expression = parse_expression(cursor)
    text = _text(cursor.tokens[2 : cursor.at])
    cursor.take("an arithmetic sign or the end of the statement", "end")
    return Definition(name.text, expression, text, name.line)


def _constraint(tokens: list[Token]) -> Constraint:
    cursor = _arithmetic(tokens)
    left = parse_expression(cursor)
    operator = cursor.take("an arithmetic sign or a comparison", "operator")
    if operator.source.startswith("<-", operator.column):
        operator.fail(
            "'<-' and '<->' are no operators here. Write a path as 'y ~ x', a covariance as "
            "'y ~~ x', a bound as 'a < -1', and a parameter's name in backticks. From R code, "
            "paste only what the quotation marks enclose."
        )
    right = parse_expression(cursor)
    text = _text(cursor.tokens[: cursor.at])
    cursor.take("an arithmetic sign or the end of the statement", "end")
    if not labels_in(left + right):
        operator.fail("expected a label on one side of the comparison.")
    return Constraint(left, _COMPARISONS[operator.text], right, text, operator.line)


def _text(tokens: list[Token]) -> str:
    spelled = {"operator": " {} ", "quoted": "`{}`", "+": " {} ", ",": "{} "}
    return "".join(spelled.get(token.kind, "{}").format(token.text) for token in tokens)


def _formulas(
    cursor: Cursor, statements: Statements, composites: Collection[str], level: str
) -> list[Formula]:
    """Parse a statement. It has two formulas if only some of its left side are composites."""
    before = _terms(cursor, statements)
    if cursor.peek().kind == ",":
        refuse_comma_list(cursor.tokens)
    sign = cursor.take("'+' or an operator such as '=~', '~' or '~~'", "operator")
    after = _terms(cursor, statements)
    if cursor.peek().kind == ",":
        refuse_comma_list(cursor.tokens)
    cursor.take("'+' or the end of the statement", "end")
    if level:
        if sign.text in ("|", "~*~"):
            sign.fail(
                "a two-level model has continuous columns, and no random slopes. For ordinal "
                "items, fit one level with cluster=."
            )
        before, after = terms_at(before, level), terms_at(after, level)
    _note_efa_blocks(before, sign, after, statements)
    if _prefixed(before) and (term := _prefixed(after)):
        term.token.fail("a prefix may stand on one side of the operator, not on both.")

    operator = _OPERATORS[sign.text]
    lefts, rights = (after, before) if operator.points_right else (before, after)
    formulas = [Formula(operator, lefts, rights)]
    if sign.text == "<~" and any(term.token.kind != "number" for term in rights):
        sides: dict[Operator, list[Term]] = {}
        for term in lefts:
            for name in term.names:
                own = _COMPOSITE if name in composites else operator
                sides.setdefault(own, []).append(replace(term, names=[name]))
        formulas = [Formula(own, terms, rights) for own, terms in sides.items()]
        statements.ambiguous.update(term.names[0] for term in sides.get(operator, ()))
    elif operator.dialect == "lslx":
        statements.has_lslx_operators = True
    formulas = [_checked(formula, sign) for formula in formulas]
    for formula in formulas:
        statements.dialects.add(formula.operator.dialect)
        _note_variables(formula, statements)
    return formulas


def _note_components(formula: Formula, statements: Statements) -> None:
    for term in formula.lefts if formula.operator.is_weight else ():
        components = statements.composites.setdefault(term.names[0], {})
        components |= dict.fromkeys(name for right in formula.rights for name in right.names)


def _note_variables(formula: Formula, statements: Statements) -> None:
    operator, lefts, rights = formula
    terms = rights + lefts if operator.points_right else lefts + rights
    for term in lefts if operator.kind == Kind.THRESHOLD else terms:
        for name in term.names if term.token.kind != "number" else ():
            if name not in statements.variables:
                statements.variables[name] = term.token.line
    for term in rights if operator.is_loading else lefts if operator.is_weight else ():
        statements.factors.update(term.names)


def _note_efa_blocks(
    before: list[Term], sign: Token, after: list[Term], statements: Statements
) -> None:
    for term in after if sign.text == "=~" else before + after:
        if term.efa_block:
            term.token.fail("efa() marks a factor on the left of '=~', and nothing else.")
    for term in before:
        name, block = term.names[0], term.efa_block
        if block and statements.efa_blocks.setdefault(name, block) != block:
            term.token.fail(f"{name!r} is in the block {statements.efa_blocks[name]!r} already.")


def _prefixed(terms: list[Term]) -> Term | None:
    for term in terms:
        if term.prefixes is not NO_PREFIX:
            return term
    return None


def _checked(formula: Formula, sign: Token) -> Formula:
    """Refuse numbers and names that this operator does not take, and drop the 0 of `f =~ 0`."""
    operator = formula.operator
    advice = BOUND_ADVICE if sign.text in ("<=", "=>") else ""
    takes_intercept = operator.kind == Kind.PATH and not (operator.is_loading or operator.is_weight)
    for term in formula.lefts:
        if term.token.kind == "number" and not (operator.is_loading and float(term.names[0]) == 0):
            term.token.expected("a variable", advice)
    for term in formula.rights:
        if operator.kind == Kind.THRESHOLD:
            for name in term.names:
                if not THRESHOLD_NAME.fullmatch(name):
                    term.token_of(name).expected("a threshold: t1, t2, ...")
        elif term.token.kind == "number" and not (
            takes_intercept and float(term.names[0]) in (0, 1)
        ):
            term.token.expected("a variable", advice)
    lefts = [term for term in formula.lefts if term.token.kind != "number"]
    return Formula(operator, lefts, formula.rights) if len(lefts) < len(formula.lefts) else formula


def _terms(cursor: Cursor, statements: Statements) -> list[Term]:
    terms: list[Term] = []
    size = 0
    while True:
        while cursor.accept("+"):  # R reads any number of them
            pass
        terms.append(term := _term(cursor, statements))
        if len(term.prefixes) > 1:  # rep() makes much of little text
            size += len(term.prefixes)
            _check_size(size, statements)
        if run := cursor.accept("run"):
            terms.append(Term(run, run.text.replace("+", " ").split(), NO_PREFIX))
        if cursor.peek().kind != "+":
            return terms


def _term(cursor: Cursor, statements: Statements) -> Term:
    token, following = cursor.tokens[cursor.at : cursor.at + 2]
    if token.kind == "name" and following.kind in _AFTER_NAME:  # most terms are no more
        cursor.at += 1
        return Term(token, [token.text], NO_PREFIX)
    efa_block = parse_efa_block(cursor)
    prefixes, start = NO_PREFIX, cursor.at
    while (token := cursor.peek()).kind in ("-", "(", "string") or (
        cursor.peek(1).kind in _AFTER_PREFIX.get(token.kind, ())
    ):
        is_bare = token.kind in ("name", "quoted") and cursor.peek(1).kind == "*"
        more = parse_prefix(cursor)
        _note_labels(more, token.line if is_bare else None, statements)
        prefixes = merge(prefixes, more, token)
    if prefixes is not NO_PREFIX:
        _note_prefixes(prefixes, cursor.tokens[start : cursor.at], statements)
    cursor.take("a variable", "name", "quoted", "number")
    is_product = token.kind != "number" and cursor.peek().kind == ":"
    name = _product(token, cursor, statements) if is_product else token.text
    return Term(token, [name], prefixes, efa_block)


def _product(first: Token, cursor: Cursor, statements: Statements) -> str:
    """Parse the rest of `a:b`, and return its name, which is its first spelling in the text."""
    parts = [first.text]
    while cursor.accept(":"):
        parts.append(cursor.take("a column after ':'", "name", "quoted").text)
    name = ":".join(parts)
    check_limit("characters of a name", len(name), f"Shorten it in line {first.line}.", ModelError)
    name = statements.spellings.setdefault(tuple(sorted(parts)), name)
    if sorted(statements.products.setdefault(name, tuple(parts))) != sorted(parts):
        first.fail(f"{name!r} is the name of another product already.")
    return name


def _note_labels(prefixes: Prefixes, bare_in_line: int | None, statements: Statements) -> None:
    """Record how one prefix spells its labels, which merging it with others would hide."""
    labels = [prefix.label for prefix in prefixes if prefix.label]
    for label, count in Counter(labels).items() if labels else ():
        if len(prefixes) == 1:
            statements.single_labels.add(label)
        elif count > 1:
            statements.repeated_labels.add(label)
        if bare_in_line is not None:
            statements.bare_labels.setdefault(label, bare_in_line)


def _note_prefixes(prefixes: Prefixes, tokens: list[Token], statements: Statements) -> None:
    for token, following in pairwise(tokens):
        if following.kind == "(" and token.text in LSLX_PREFIXES:
            statements.has_lslx_prefixes = True
    for prefix in prefixes:
        if prefix.target:
            statements.targets.setdefault(prefix.target, tokens[0].line)
        elif prefix.label:
            statements.labels.add(prefix.label)
