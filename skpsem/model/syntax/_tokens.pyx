# cython: boundscheck=True, wraparound=True
"""Model text to tokens, one list for each statement."""

import re
import unicodedata

from skpsem._limits import LIMITS, check_limit
from skpsem._text import clean_name, display_width, plain_str
from skpsem.exceptions import ModelError, ModelSyntaxError

from skpsem.model.syntax._scanner cimport scan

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
_SURROGATE = re.compile(r"[\ud800-\udfff]")
_IN_RUN = re.compile(r"\+|[^\s+]+")
BACKTICK_ADVICE = "A name with spaces or signs goes in backticks, as in `item 1`."
_BLOCKS = ("level", "group", "block", "class")
# A line continues the last if that ends, or if it starts, with one of these.
_OPENING = frozenset(("+", "-", "*", "/", "^", "(", ",", "?", "operator"))
_RESUMING = frozenset(("+", "-", "*", "/", "^", ")", ",", "operator"))


cdef class Token:
    """`kind` is one that `scan` returns, or the sign itself. `source` is the text of the line."""

    def __init__(self, str kind, str text, Py_ssize_t line, Py_ssize_t column, str source):
        self.kind, self.text, self.line, self.column, self.source = kind, text, line, column, source

    def fail(self, problem):
        start = max(self.column - 70, 0)
        shown = re.sub(r"[\s\x00-\x1f\x7f]", " ", self.source[start : start + 96])
        indent = display_width(shown[: self.column - start])
        raise ModelSyntaxError(
            f"Line {self.line} of the model: {problem}\n    {shown}\n    {' ' * indent}^"
        )

    def expected(self, what, advice=""):
        found = "+" if self.kind == "run" else self.text[:40]
        found = "the end of the statement" if self.kind == "end" else repr(found)
        self.fail(f"expected {what}, found {found}. {advice}".rstrip())

    def parts(self):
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


cdef class Cursor:
    """A position in a statement's tokens, which end with an "end" token."""

    def __init__(self, list tokens):
        cdef Token last = tokens[-1]
        stop = last.column + len(last.text)
        if last.kind == "quoted":
            stop = last.source.index("`", last.column + 1) + 1
        end = Token("end", "", last.line, stop, last.source)
        self.tokens = [*tokens, end, end, end]

    cpdef Token peek(self, Py_ssize_t ahead=0):
        return self.tokens[self.at + ahead]

    def accept(self, *kinds):
        return self.skip(self.peek().kind) if self.peek().kind in kinds else None

    def take(self, what, *kinds):
        return self.expect(what, kinds)

    cdef Token skip(self, str kind):
        """Step past the next token and return it, if it is of this kind."""
        token = self.peek()
        if token.kind != kind:
            return None
        self.at += 1
        return token

    cdef Token expect(self, str what, tuple kinds):
        token = self.peek()
        if token.kind not in kinds:
            token.expected(what, self._quoting_advice())
        self.at += 1
        return token

    def _quoting_advice(self):
        """Point to backticks if the tokens around the cursor may be the pieces of one name."""
        last, words = self.tokens[self.at - 1], ("name", "number")
        if last.kind == "string" and self.peek().kind != "*":
            return "A variable's name goes in backticks, not quotation marks, as in `item 1`."
        is_broken = last.kind in words and self.peek().kind in words
        is_broken |= last.kind == "name" and self.peek().kind in ("-", "/", ",", "?", ":")
        return BACKTICK_ADVICE if is_broken else ""

    def accept_call(self, str name):
        """Step past `name(` if that comes next."""
        token = self.peek()
        found = token.text == name and token.kind == "name" and self.peek(1).kind == "("
        self.at += 2 * found
        return found


cpdef str with_plain_signs(line):
    """Restore the signs that typesetting changed. What backticks quote stays as it is."""
    if line.isascii():
        return line if type(line) is str else plain_str(line)
    pieces = _BACKTICKS.split(line)
    pieces[::2] = [piece.translate(_PLAIN) for piece in pieces[::2]]
    return unicodedata.normalize("NFC", "".join(pieces))


def quote(name):
    """Return the name as a model's text must spell it."""
    cdef Py_ssize_t start, stop
    if name.isascii() and name.isidentifier() and name != "NA":
        return name
    plain = with_plain_signs(name)
    is_name = scan(plain, 0, &start, &stop) == "name" and plain[start:stop] == plain == name
    return name if is_name and name != "NA" else f"`{name}`"


def split_statements(text):
    """Tokenize, cut at semicolons and line ends, and join continued lines."""
    cdef list piece, statement = []
    cdef bint is_whole, has_operator = False
    text = plain_str(text)
    _check_size(text)
    if broken := _SURROGATE.search(text):
        raise ModelSyntaxError(
            f"Line {len(text[: broken.end()].splitlines())} of the model holds {broken[0]!r}, "
            "which is no character. Read the file in the encoding that it was saved in."
        )
    # The prefix is a byte-order mark, when UTF-8 is read as Latin-1.
    for number, line in enumerate(text.removeprefix("ï»¿").splitlines(), start=1):
        for position, piece in enumerate(_tokenize_line(with_plain_signs(line), number)):
            is_whole = first_operator(piece) is not None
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


cpdef str first_operator(list tokens):
    cdef Token token
    for token in tokens:
        if token.kind == "operator":
            return token.text
    return None


cpdef bint is_header(list tokens):
    """Tell `group: 2` from a statement that starts with a product, such as `group:x ~~ z`."""
    cdef Token first = tokens[0]
    if len(tokens) < 2 or tokens[1].kind != ":" or first.kind != "name":
        return False
    return first.text.lower() in _BLOCKS and first_operator(tokens) is None


cdef _check_size(str text):
    """Counting tokens is far faster than parsing them."""
    cdef Py_ssize_t count, most, start = 0, stop = 0
    what, remedy = "names, signs and lines in the text", "Use Model's edits for blocks."
    check_limit("characters of model text", len(text), remedy, ModelError)
    if len(text) > LIMITS[what]:
        count, most = len(text.splitlines()), LIMITS[what]
        while start < len(text) and count <= most:
            scan(text, stop, &start, &stop)
            count += 1
        check_limit(what, count, remedy, ModelError)


def check_length(n_tokens, line):
    remedy = f"Split the one in line {line}."
    check_limit("names and signs in a statement", n_tokens, remedy, ModelError)


def _tokenize_line(str line, number):
    cdef list piece = []
    cdef str kind, text
    cdef Py_ssize_t longest = LIMITS["characters of a name"]
    cdef Py_ssize_t most = LIMITS["names and signs in a statement"]
    cdef Py_ssize_t column, stop = 0
    while True:
        kind = scan(line, stop, &column, &stop)
        if kind == "end":
            break
        text = line[column:stop]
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


def _explain_stray(sign, before):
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


def _starts_with_prompt(statement, line):
    """Tell whether the line starts with a "+" that cannot be a sum: the R console's prompt."""
    return line[0].kind == "+" and (
        statement[-1].kind in _OPENING or len(line) == 1 or line[1].kind in _RESUMING - {"-"}
    )
