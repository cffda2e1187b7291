"""Model text to tokens, one list for each statement."""

import re
import unicodedata
from typing import NamedTuple, NoReturn

from skpsem._limits import check_limit
from skpsem.exceptions import ModelError, ModelSyntaxError

# What word processors and PDFs put in place of plain signs.
_LOOKALIKES = {"−–—‐‑‒": "-", "∼˜～": "~", "∗＊": "*", "“”„": '"', "‘’": "'", "＝": "=", "＋": "+"}
_INVISIBLE = "\ufeff\u200b\u2060\u00ad"
_PLAIN = str.maketrans(
    {sign: plain for signs, plain in _LOOKALIKES.items() for sign in signs}
    | dict.fromkeys(_INVISIBLE, " ")
)
# Any script: all but spaces, control characters and ASCII punctuation other than "." and "_".
_LETTER = r"[^\s\x00-\x2d/:-@\[-^`{-\x7f]"
_NUMBER = rf"(?>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)(?!{_LETTER})"
_TOKEN = re.compile(
    rf"""\s*+(?:
        (?P<number>{_NUMBER})
      | (?P<name>{_LETTER}+)
      | (?P<operator><=:|<~:|:=>|:~>|<=>|<~>|~\*~|:=|==|=\s*+~|~\s*+~|<=|<~|=>|~>|>=|[~|<>])
      | (?P<sign>\*\*|[-+*/^(),?;])
      | (?P<quoted>`[^`]+`)
      | (?P<string>"[^"]*"|'[^']*')
      | (?P<end>[#!].*|$)
      | (?P<stray>.)
    )""",
    re.VERBOSE,
)


class Token(NamedTuple):
    kind: str  # a group of `_TOKEN`, or the sign itself
    text: str
    line: int
    column: int
    source: str

    def fail(self, problem: str) -> NoReturn:
        start = max(self.column - 70, 0)
        shown = self.source[start : start + 96].replace("\t", " ")
        raise ModelSyntaxError(
            f"Line {self.line} of the model: {problem}\n"
            f"    {shown}\n    {' ' * (self.column - start)}^"
        )

    def expected(self, what: str) -> NoReturn:
        found = "the end of the statement" if self.kind == "end" else repr(self.text)
        self.fail(f"expected {what}, found {found}.")


class Cursor:
    """A position in a statement's tokens, which end with an "end" token."""

    def __init__(self, tokens: list[Token]) -> None:
        last = tokens[-1]
        end = Token("end", "", last.line, last.column + len(last.text), last.source)
        self.tokens = [*tokens, end, end]
        self.at = 0

    def peek(self, ahead: int = 0) -> Token:
        return self.tokens[self.at + ahead]

    def accept(self, *kinds: str) -> Token | None:
        token = self.tokens[self.at]
        if token.kind not in kinds:
            return None
        self.at += 1
        return token

    def take(self, what: str, *kinds: str) -> Token:
        return self.accept(*kinds) or self.peek().expected(what)


def needs_quotes(name: str) -> bool:
    match = _TOKEN.fullmatch(name.translate(_PLAIN))
    return not match or match["name"] != name or name == "NA"


def quote(name: str) -> str:
    """The name as a model's text must spell it."""
    return f"`{name}`" if needs_quotes(name) else name


def split_statements(text: str) -> list[list[Token]]:
    """Tokenize, cut at semicolons and line ends, and join continued lines."""
    check_limit("characters of model text", len(text), "Use Model's edits for blocks.", ModelError)
    statements: list[list[Token]] = []
    has_operator = False
    for number, line in enumerate(unicodedata.normalize("NFC", text).splitlines(), start=1):
        for position, piece in enumerate(_tokenize_line(line, number)):
            is_whole = any(token.kind == "operator" for token in piece)
            if not position and statements and _continues(statements[-1], has_operator, piece):
                _join(statements[-1], piece)
                has_operator |= is_whole
                continue
            if piece and piece[0].kind == "+":  # the R console's prompt
                piece = piece[1:]
            if piece:
                statements.append(piece)
                has_operator = is_whole
    return statements


def _tokenize_line(line: str, number: int) -> list[list[Token]]:
    pieces: list[list[Token]] = [[]]
    for match in _TOKEN.finditer(line.translate(_PLAIN)):
        kind = match.lastgroup or "end"
        text, column = match[kind], match.start(kind)
        if kind == "end":
            break
        if kind == "sign":
            kind = "^" if text == "**" else text
        elif kind == "operator":
            text = "".join(text.split())
        elif kind == "quoted":
            text = line[column + 1 : match.end() - 1].strip()
        token = Token(kind, text, number, column, line)
        if kind == "stray":
            token.fail(f"{text!r} has no meaning here. Put a name that holds it in backticks.")
        if kind == ";":
            pieces.append([])
        else:
            pieces[-1].append(token)
    return pieces


def _continues(statement: list[Token], has_operator: bool, line: list[Token]) -> bool:
    if not line or (has_operator and any(token.kind == "operator" for token in line)):
        return False
    return _is_open(statement) or line[0].kind in ("+", "-", "*", "/", ")", ",", "operator")


def _is_open(statement: list[Token]) -> bool:
    return statement[-1].kind in ("+", "-", "*", "/", "^", "(", ",", "operator")


def _join(statement: list[Token], line: list[Token]) -> None:
    # A "+" that cannot be a sum is the R console's prompt.
    is_prompt = line[0].kind == "+" and (
        _is_open(statement) or len(line) == 1 or line[1].kind == "+"
    )
    statement.extend(line[1:] if is_prompt else line)
