# cython: boundscheck=True, wraparound=True
"""A statement of paths or covariances: its operator, and the sums of terms on its two sides."""

from collections import Counter
from itertools import pairwise

from skpsem._limits import check_limit
from skpsem.exceptions import ModelError
from skpsem.model._table import THRESHOLD_NAME, Kind
from skpsem.model.syntax._foreign import refuse_comma_list
from skpsem.model.syntax._levels import terms_at
from skpsem.model.syntax._prefixes import (
    LSLX_PREFIXES, NO_PREFIX, merge, parse_efa_block, parse_prefix,
)

from skpsem.model.syntax._formulas cimport Formula, Operator, Term
from skpsem.model.syntax._tokens cimport Cursor, Token

cdef object PATH = Kind.PATH, THRESHOLD = Kind.THRESHOLD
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
# By a token's kind, what follows it if it starts a prefix.
_AFTER_PREFIX = {"name": ("*", "("), "quoted": ("*",), "number": ("*", "/", "^", "?")}
_AFTER_NAME = frozenset(("+", "run", "operator", "end"))
BOUND_ADVICE = "To bound a label, write '<' or '>': '<=' and '=>' are paths."


def parse_formulas(list tokens, statements, composites, level):
    """Parse a statement. It has two formulas if only some of its left side are composites."""
    cdef Operator operator
    cdef Formula formula
    cursor = Cursor(tokens)
    before = _terms(cursor, statements)
    if cursor.peek().kind == ",":
        refuse_comma_list(cursor.tokens)
    sign = cursor.expect("'+' or an operator such as '=~', '~' or '~~'", ("operator",))
    after = _terms(cursor, statements)
    if cursor.peek().kind == ",":
        refuse_comma_list(cursor.tokens)
    cursor.expect("'+' or the end of the statement", ("end",))
    if level:
        if sign.text in ("|", "~*~"):
            sign.fail(
                "a two-level model has continuous columns, and no random slopes. For ordinal "
                "items, fit one level with cluster=."
            )
        before, after = terms_at(before, level), terms_at(after, level)
    _note_efa_blocks(before, sign, after, statements)
    if _prefixed(before) and _prefixed(after):
        _prefixed(after).token.fail("a prefix may stand on one side of the operator, not on both.")

    operator = _OPERATORS[sign.text]
    lefts, rights = (after, before) if operator.points_right else (before, after)
    formulas = [Formula(operator, lefts, rights)]
    if sign.text == "<~" and any([term.token.kind != "number" for term in rights]):
        sides = {}
        for term in lefts:
            for name in term.names:
                own = _COMPOSITE if name in composites else operator
                single = Term(term.token, [name], term.prefixes, term.efa_block)
                sides.setdefault(own, []).append(single)
        formulas = [Formula(own, terms, rights) for own, terms in sides.items()]
        statements.ambiguous.update([term.names[0] for term in sides.get(operator, ())])
    elif operator.dialect == "lslx":
        statements.has_lslx_operators = True
    formulas = [_checked(formula, sign) for formula in formulas]
    for formula in formulas:
        statements.dialects.add(formula.operator.dialect)
        note_variables(formula, statements)
    return formulas


cpdef check_size(n_parameters, statements):
    check_limit("variables", len(statements.variables), "Fit a smaller model.", ModelError)
    check_limit("parameters", n_parameters, "Fit a smaller model.", ModelError)


cpdef note_variables(Formula formula, statements):
    cdef dict variables = statements.variables
    cdef Term term
    operator, lefts, rights = formula.operator, formula.lefts, formula.rights
    terms = rights + lefts if operator.points_right else lefts + rights
    for term in lefts if operator.kind is THRESHOLD else terms:
        for name in term.names if term.token.kind != "number" else ():
            variables.setdefault(name, term.token.line)
    for term in rights if operator.is_loading else lefts if operator.is_weight else ():
        statements.factors.update(term.names)


cdef _note_efa_blocks(list before, Token sign, list after, statements):
    cdef Term term
    for term in after if sign.text == "=~" else before + after:
        if term.efa_block:
            term.token.fail("efa() marks a factor on the left of '=~', and nothing else.")
    for term in before:
        name, block = term.names[0], term.efa_block
        if block and statements.efa_blocks.setdefault(name, block) != block:
            term.token.fail(f"{name!r} is in the block {statements.efa_blocks[name]!r} already.")


cdef Term _prefixed(list terms):
    cdef Term term
    for term in terms:
        if term.prefixes is not NO_PREFIX:
            return term
    return None


cdef Formula _checked(Formula formula, Token sign):
    """Refuse numbers and names that this operator does not take, and drop the 0 of `f =~ 0`."""
    cdef Term term
    operator = formula.operator
    advice = BOUND_ADVICE if sign.text in ("<=", "=>") else ""
    takes_intercept = operator.kind is PATH and not (operator.is_loading or operator.is_weight)
    for term in formula.lefts:
        if term.token.kind == "number" and not (operator.is_loading and float(term.names[0]) == 0):
            term.token.expected("a variable", advice)
    for term in formula.rights:
        if operator.kind is THRESHOLD:
            for name in term.names:
                if not THRESHOLD_NAME.fullmatch(name):
                    term.token_of(name).expected("a threshold: t1, t2, ...")
        elif term.token.kind == "number" and not (
            takes_intercept and float(term.names[0]) in (0, 1)
        ):
            term.token.expected("a variable", advice)
    lefts = [term for term in formula.lefts if term.token.kind != "number"]
    return Formula(operator, lefts, formula.rights) if len(lefts) < len(formula.lefts) else formula


cdef list _terms(Cursor cursor, statements):
    terms, size = [], 0
    while True:
        while cursor.skip("+"):  # R reads any number of them
            pass
        term = _term(cursor, statements)
        terms.append(term)
        if len(term.prefixes) > 1:  # rep() makes much of little text
            size += len(term.prefixes)
            check_size(size, statements)
        run = cursor.skip("run")
        if run is not None:
            terms.append(Term(run, run.text.replace("+", " ").split(), NO_PREFIX))
        if cursor.peek().kind != "+":
            return terms


cdef Term _term(Cursor cursor, statements):
    token = cursor.peek()
    if token.kind == "name" and cursor.peek(1).kind in _AFTER_NAME:  # most terms are no more
        cursor.at += 1
        return Term(token, [token.text], NO_PREFIX)
    efa_block = parse_efa_block(cursor)
    prefixes, start = NO_PREFIX, cursor.at
    while cursor.peek().kind in ("-", "(", "string") or (
        cursor.peek(1).kind in _AFTER_PREFIX.get(cursor.peek().kind, ())
    ):
        token = cursor.peek()
        is_bare = token.kind in ("name", "quoted") and cursor.peek(1).kind == "*"
        more = parse_prefix(cursor)
        _note_labels(more, token.line if is_bare else None, statements)
        prefixes = merge(prefixes, more, token)
    if prefixes is not NO_PREFIX:
        _note_prefixes(prefixes, cursor.tokens[start : cursor.at], statements)
    token = cursor.expect("a variable", ("name", "quoted", "number"))
    is_product = token.kind != "number" and cursor.peek().kind == ":"
    name = _product(token, cursor, statements) if is_product else token.text
    return Term(token, [name], prefixes, efa_block)


cdef _product(Token first, Cursor cursor, statements):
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


cdef _note_labels(tuple prefixes, bare_in_line, statements):
    """Record how one prefix spells its labels, which merging it with others would hide."""
    labels = [prefix.label for prefix in prefixes if prefix.label]
    for label, count in Counter(labels).items() if labels else ():
        if len(prefixes) == 1:
            statements.single_labels.add(label)
        elif count > 1:
            statements.repeated_labels.add(label)
        if bare_in_line is not None:
            statements.bare_labels.setdefault(label, bare_in_line)


cdef _note_prefixes(tuple prefixes, list tokens, statements):
    for token, following in pairwise(tokens):
        if following.kind == "(" and token.text in LSLX_PREFIXES:
            statements.has_lslx_prefixes = True
    for prefix in prefixes:
        if prefix.target:
            statements.targets.setdefault(prefix.target, tokens[0].line)
        elif prefix.label:
            statements.labels.add(prefix.label)
