"""Model text to tokens, one list for each statement."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NoReturn

from skpsem._limits import LIMITS, check_limit
from skpsem._text import clean_name, display_width
from skpsem.exceptions import ModelError, ModelSyntaxError

# What word processors and PDFs put in place of plain signs, and what they hide between letters.
_LOOKALIKES = {
    "-": "−–—‐‑‒－",
    "~": "∼˜～⁓〜",
    "*": "∗＊×",
    '"': "“”„",
    "'": "‘’′",
    "=": "＝",
    "+": "＋",
    "^": "ˆ",
    "|": "∣｜",
    "<=": "≤",
    ">=": "≥",
    "=>": "⇒",
    "<=>": "⇔",
    ":=": "≔",
    "": "\ufeff\u200b\u2060\u00ad\u200e\u200f\u202a\u202b\u202c",
} | {unicodedata.normalize("NFKC", sign): sign for sign in "ﬀﬁﬂﬃﬄ（），；＜＞＃"}
_PLAIN = str.maketrans({sign: plain for plain, signs in _LOOKALIKES.items() for sign in signs})
_BACKTICKS = re.compile("(`[^`]*+`)")

# Any script: all but spaces, control characters and ASCII punctuation other than "." and "_".
_LETTER = r"[^\s\x00-\x2d/:-@\[-^`{-\x7f]"
_NUMBER = rf"(?>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)(?!{_LETTER})"
# A "run" is the "+ x2 + x3" of "x1 + x2 + x3 + x4". Most of a large model is in runs, and taking
# each as one token spares its names the general parser. No quantifier gives back what it took.
_TOKEN = re.compile(
    rf"""(?<={_LETTER})\s*+(?P<run>(?:\+\s*+(?![0-9.]){_LETTER}++\s*+(?=\+))++)
    | \s*+(?:
        (?P<number>{_NUMBER})
      | (?P<name>{_LETTER}++)
      | (?P<operator><=:|<~:|:=>|:~>|<=>|<~>|~\*~|:=|==|=\s*+~|~\s*+~|<=|<~|=>|~>|>=|[~|<>])
      | (?P<sign>\*\*|[-+*/^(),?;:])
      | (?P<quoted>`[^`]*+`)
      | (?P<string>"[^"]*+"|'[^']*+')
      | (?P<end>[#!].*|$)
      | (?P<stray>.)
    )""",
    re.VERBOSE,
)
_SURROGATE = re.compile(r"[\ud800-\udfff]")
_IN_RUN = re.compile(r"\+|[^\s+]+")
BACKTICK_ADVICE = "A name with spaces or signs goes in backticks, as in `item 1`."
_BLOCKS = ("level", "group", "block", "class")
# A line continues the last if that ends, or if it starts, with one of these.
_OPENING = frozenset(("+", "-", "*", "/", "^", "(", ",", "?", "operator"))
_RESUMING = frozenset(("+", "-", "*", "/", "^", ")", ",", "operator"))


@dataclass(slots=True)
class Token:
    kind: str  # a group of `_TOKEN`, or the sign itself
    text: str
    line: int
    column: int
    source: str

    def fail(self, problem: str) -> NoReturn:
        start = max(self.column - 70, 0)
        shown = re.sub(r"[\s\x00-\x1f\x7f]", " ", self.source[start : start + 96])
        indent = display_width(shown[: self.column - start])
        raise ModelSyntaxError(
            f"Line {self.line} of the model: {problem}\n    {shown}\n    {' ' * indent}^"
        )

    def expected(self, what: str, advice: str = "") -> NoReturn:
        found = "+" if self.kind == "run" else self.text[:40]
        found = "the end of the statement" if self.kind == "end" else repr(found)
        self.fail(f"expected {what}, found {found}. {advice}".rstrip())

    def parts(self) -> list["Token"]:
        """Return the signs and names of a run; any other token is its own only part."""
        if self.kind != "run":
            return [self]
        return [
            Token(
                "+" if m[0] == "+" else "name",
                m[0],
                self.line,
                self.column + m.start(),
                self.source,
            )
            for m in _IN_RUN.finditer(self.text)
        ]


class Cursor:
    """A position in a statement's tokens, which end with an "end" token."""

    def __init__(self, tokens: list[Token]) -> None:
        last = tokens[-1]
        stop = last.column + len(last.text)
        if last.kind == "quoted":
            stop = last.source.index("`", last.column + 1) + 1
        end = Token("end", "", last.line, stop, last.source)
        self.tokens = [*tokens, end, end, end]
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
        token = self.tokens[self.at]
        if token.kind not in kinds:
            token.expected(what, self._quoting_advice())
        self.at += 1
        return token

    def _quoting_advice(self) -> str:
        """Point to backticks if the tokens around the cursor may be the pieces of one name."""
        last, words = self.tokens[self.at - 1], ("name", "number")
        if last.kind == "string" and self.peek().kind != "*":
            return "A variable's name goes in backticks, not quotation marks, as in `item 1`."
        is_broken = last.kind in words and self.peek().kind in words
        is_broken |= last.kind == "name" and self.peek().kind in ("-", "/", ",", "?", ":")
        return BACKTICK_ADVICE if is_broken else ""

    def accept_call(self, name: str) -> bool:
        """Step past `name(` if that comes next."""
        token = self.tokens[self.at]
        found = token.text == name and token.kind == "name" and self.peek(1).kind == "("
        self.at += 2 * found
        return found


def with_plain_signs(line: str) -> str:
    """Restore the signs that typesetting changed. What backticks quote stays as it is."""
    if line.isascii():
        return line
    pieces = _BACKTICKS.split(line)
    pieces[::2] = [piece.translate(_PLAIN) for piece in pieces[::2]]
    return unicodedata.normalize("NFC", "".join(pieces))


def quote(name: str) -> str:
    """Return the name as a model's text must spell it."""
    if name.isascii() and name.isidentifier() and name != "NA":
        return name
    match = _TOKEN.fullmatch(with_plain_signs(name))
    return name if match and match["name"] == name and name != "NA" else f"`{name}`"


def split_statements(text: str) -> Iterator[list[Token]]:
    """Tokenize, cut at semicolons and line ends, and join continued lines."""
    _check_size(text)
    if broken := _SURROGATE.search(text):
        raise ModelSyntaxError(
            f"Line {len(text[: broken.end()].splitlines())} of the model holds {broken[0]!r}, "
            "which is no character. Read the file in the encoding that it was saved in."
        )
    statement: list[Token] = []
    has_operator = False
    # The prefix is a byte-order mark, when UTF-8 is read as Latin-1.
    for number, line in enumerate(text.removeprefix("ï»¿").splitlines(), start=1):
        for position, piece in enumerate(_tokenize_line(with_plain_signs(line), number)):
            is_whole = "operator" in [token.kind for token in piece]
            may_continue = statement and piece and not position and not (has_operator and is_whole)
            if may_continue and (statement[-1].kind in _OPENING or piece[0].kind in _RESUMING):
                statement.extend(piece[_starts_with_prompt(statement, piece) :])
                check_length(len(statement), number)
                has_operator |= is_whole
                continue
            if piece and piece[0].kind == "+":  # the R console's prompt
                del piece[0]
            if piece:
                if statement:
                    yield statement
                statement, has_operator = piece, is_whole
                if is_header(statement):  # no line continues it
                    yield statement
                    statement = []
    if statement:
        yield statement


def is_header(tokens: list[Token]) -> bool:
    """Tell `group: 2` from a statement that starts with a product, such as `group:x ~~ z`."""
    first = tokens[0]
    if len(tokens) < 2 or tokens[1].kind != ":" or first.kind != "name":
        return False
    return first.text.lower() in _BLOCKS and all(token.kind != "operator" for token in tokens)


def _check_size(text: str) -> None:
    """Counting tokens is far faster than parsing them."""
    what, remedy = "names, signs and lines in the text", "Use Model's edits for blocks."
    check_limit("characters of model text", len(text), remedy, ModelError)
    if len(text) > LIMITS[what]:
        n_lines = len(text.splitlines())
        tokens = islice(_TOKEN.finditer(text), max(LIMITS[what] + 1 - n_lines, 0))
        check_limit(what, n_lines + sum(1 for _ in tokens), remedy, ModelError)


def check_length(n_tokens: int, line: int) -> None:
    remedy = f"Split the one in line {line}."
    check_limit("names and signs in a statement", n_tokens, remedy, ModelError)


def _tokenize_line(line: str, number: int) -> Iterator[list[Token]]:
    piece: list[Token] = []
    longest, most = LIMITS["characters of a name"], LIMITS["names and signs in a statement"]
    for match in _TOKEN.finditer(line):
        kind = match.lastgroup or "end"
        if kind == "end":
            break
        text, column = match[kind], match.start(kind)
        if kind == "sign":
            kind = "^" if text == "**" else text
        elif kind == "operator":
            text = "".join(text.split())
        elif kind == "quoted":
            text = clean_name(text[1:-1])
        token = Token(kind, text, number, column, line)
        if kind == "stray" or not text:
            token.fail(_explain_stray(text, piece))
        if len(text) > longest:
            size = max(map(len, text.replace("+", " ").split())) if kind == "run" else len(text)
            check_limit("characters of a name", size, f"Shorten it in line {number}.", ModelError)
        if kind == ";":
            yield piece
            piece = []
        else:
            piece.append(token)
            if len(piece) > most:
                check_length(len(piece), number)
    yield piece


def _explain_stray(sign: str, before: list[Token]) -> str:
    if sign == "=" and len(before) > 1 and before[-2].kind in ("(", ","):
        return (
            "named arguments are not supported in the text. Write a start as in 'pen(0.3)', and "
            "set weights and penalties with Model.penalize()."
        )
    if sign == "=":
        return "expected an operator such as '=~', '==' or ':=', found '='."
    if sign in ("'", '"'):
        return "this quotation mark is not closed. From R code, paste only what the marks enclose."
    if sign in ("`", ""):
        return "expected a name and a closing backtick."
    return f"{sign!r} has no meaning here. Put a name that holds it in backticks."


def _starts_with_prompt(statement: list[Token], line: list[Token]) -> bool:
    """Tell whether the line starts with a "+" that cannot be a sum: the R console's prompt."""
    return line[0].kind == "+" and (
        statement[-1].kind in _OPENING or len(line) == 1 or line[1].kind in _RESUMING - {"-"}
    )
