"""One grammar for the dialects of lslx and lavaan: tokens to statements."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

from skpsem._frozen import cached_property
from skpsem._levels import LEVELS, at_level, plain_name
from skpsem._limits import check_limit
from skpsem.exceptions import ModelError, ModelSyntaxError
from skpsem.model._table import Constraint, Definition, Key, Kind
from skpsem.model.syntax._blocks import Header, read_header
from skpsem.model.syntax._expression import labels_in, parse_expression
from skpsem.model.syntax._foreign import refuse_semopy_command
from skpsem.model.syntax._formulas import Formula, Relation, multiply_out
from skpsem.model.syntax._levels import Levels
from skpsem.model.syntax._sides import check_size, note_variables, parse_formulas
from skpsem.model.syntax._tokens import (
    Cursor,
    Token,
    check_length,
    first_operator,
    is_header,
    split_statements,
)

_COMPARISONS = {"==": "==", "<": "<", ">": ">", ">=": ">"}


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
        operator = first_operator(tokens)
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
            for formula in parse_formulas(tokens, statements, composites, levels.current):
                formulas.append(formula)
                size += formula.size
            check_size(size, statements)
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
            note_variables(formula, own)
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
        if first_operator(tokens) not in _COMPARISONS:
            tokens[0].fail(
                "expected a comparison such as 'a == b'. A parameter's name goes in backticks."
            )
        constraints.append(_constraint(tokens))
    return constraints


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


def _note_components(formula: Formula, statements: Statements) -> None:
    for term in formula.lefts if formula.operator.is_weight else ():
        components = statements.composites.setdefault(term.names[0], {})
        components |= dict.fromkeys(name for right in formula.rights for name in right.names)
