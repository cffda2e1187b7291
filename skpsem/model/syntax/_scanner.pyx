"""Find the next token in a text: its kind, and where it starts and stops.

A "run" is the "+ x2 + x3" of "x1 + x2 + x3 + x4". Most of a large model is in runs, and taking each
as one token spares its names the general parser.
"""

# Of two that start alike, the longer comes first. "=~" and "~~" may have spaces within.
cdef tuple OPERATORS = (
    "<=:", "<~:", ":=>", ":~>", "<=>", "<~>", "~*~", ":=", "==", "<=", "<~", "=>", "~>", ">=",
    "~", "|", "<", ">",
)


cdef str scan(str text, Py_ssize_t at, Py_ssize_t* start, Py_ssize_t* stop):
    """Return the kind of the token at or after `at`. A comment is an "end", as the text's is."""
    cdef bint is_after_name = at > 0 and is_letter(char_at(text, at - 1))
    at = start[0] = past_spaces(text, at)
    cdef Py_UCS4 first = char_at(text, at)
    if at == len(text) or first in "#!":
        if not reaches(text.find("\n", at), at, stop):
            stop[0] = len(text)
        return "end"
    if is_after_name and reaches(past_run(text, at), at, stop):
        return "run"
    if reaches(past_number(text, at), at, stop):
        return "number"
    if reaches(past_letters(text, at), at, stop):
        return "name"
    if first in "<>:=~|" and reaches(past_operator(text, at), at, stop):
        return "operator"
    if first in "`'\"" and reaches(text.find(first, at + 1) + 1, at, stop):
        return "quoted" if first == "`" else "string"
    stop[0] = at + 1 + (first == "*" and char_at(text, at + 1) == "*")
    return "sign" if first in "-+*/^(),?;:" else "stray"


cdef inline bint reaches(Py_ssize_t end, Py_ssize_t at, Py_ssize_t* stop) noexcept:
    stop[0] = end
    return end > at


cdef inline Py_UCS4 char_at(str text, Py_ssize_t at):
    return text[at] if at < len(text) else "\0"


cdef inline bint is_digit(Py_UCS4 sign) noexcept:
    return "0" <= sign <= "9"


cdef inline bint is_letter(Py_UCS4 sign) noexcept:
    """Any script: all but spaces, control characters and ASCII punctuation other than . and _."""
    if sign > "\x7f":
        return not sign.isspace()
    return "a" <= sign <= "z" or "A" <= sign <= "Z" or is_digit(sign) or sign in "._"


# Each of these returns the position after what it names, or `at` if none starts there.

cdef Py_ssize_t past_spaces(str text, Py_ssize_t at):
    while char_at(text, at).isspace():
        at += 1
    return at


cdef Py_ssize_t past_letters(str text, Py_ssize_t at):
    while is_letter(char_at(text, at)):
        at += 1
    return at


cdef Py_ssize_t past_digits(str text, Py_ssize_t at):
    while is_digit(char_at(text, at)):
        at += 1
    return at


cdef Py_ssize_t past_number(str text, Py_ssize_t at):
    cdef Py_ssize_t power, end = past_digits(text, at)
    if char_at(text, end) == "." and (end > at or is_digit(char_at(text, end + 1))):
        end = past_digits(text, end + 1)
    if end > at and char_at(text, end) in "eE":
        power = end + 1 + (char_at(text, end + 1) in "-+")
        end = past_digits(text, power) if is_digit(char_at(text, power)) else end
    return at if is_letter(char_at(text, end)) else end  # "2a" is a name


cdef Py_ssize_t past_run(str text, Py_ssize_t at):
    cdef Py_ssize_t end
    cdef Py_UCS4 first
    while char_at(text, at) == "+":
        end = past_spaces(text, at + 1)
        first = char_at(text, end)
        end = past_spaces(text, past_letters(text, end))
        if not is_letter(first) or is_digit(first) or first == "." or char_at(text, end) != "+":
            break
        at = end
    return at


cdef Py_ssize_t past_operator(str text, Py_ssize_t at):
    cdef Py_ssize_t second = past_spaces(text, at + 1)
    cdef str operator
    if char_at(text, at) in "=~" and char_at(text, second) == "~":
        return second + 1
    for operator in OPERATORS:
        if text.startswith(operator, at):
            return at + len(operator)
    return at
