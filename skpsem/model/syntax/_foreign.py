"""Statements of other programs, which are refused with their equivalent."""

from skpsem.model.syntax._tokens import Token, quote

_SEMOPY_COMMANDS = ("DEFINE", "START", "BOUND", "CONSTRAINT")
_LONGEST = 200  # characters of an equivalent that are shown


def refuse_semopy_command(tokens: list[Token]) -> None:
    """Refuse `DEFINE(ordinal) y1 y2` and the other commands of semopy."""
    command = tokens[0]
    if command.text not in _SEMOPY_COMMANDS or command.kind != "name":
        return
    kinds = [token.kind for token in tokens]
    if kinds[1:2] != ["("] or ")" not in kinds:
        return
    close = len(kinds) - 1 - kinds[::-1].index(")")
    inside = _spelled(tokens[2:close])
    names = [token.text for token in tokens[close:] if token.kind in ("name", "quoted")][:20]
    if command.text == "CONSTRAINT":
        equivalent = (
            f"Write the comparison on a line of its own: '{inside.replace(' <= ', ' < ')}'."
        )
    elif command.text == "START":
        equivalent = f"Put the start before the variable, as in 'y ~ start({inside})*x'."
    elif command.text == "BOUND":
        low, _, high = inside.partition(",")
        bounds = [f"{quote(name)} > {low}; {quote(name)} < {high.strip()}" for name in names]
        equivalent = f"Write the bounds as comparisons: '{'; '.join(bounds)}'."
    elif inside == "ordinal":
        equivalent = f"Drop this line, and set ordered={names} on the estimator."
    else:
        factors = "; ".join(f"{quote(name)} =~ 0" for name in names)
        equivalent = f"A name with loadings is a factor. For one without any, write '{factors}'."
    command.fail(f"{command.text}() is a command of semopy. {equivalent}")


def refuse_comma_list(tokens: list[Token]) -> None:
    """Refuse `y1, y2 ~ x`, which has a comma outside any brackets."""
    depth, summed, first = 0, [], None
    for token in tokens:
        depth += (token.kind == "(") - (token.kind == ")")
        is_list = token.kind == "," and depth == 0
        first = first or (token if is_list else None)
        summed.append(Token("+", "+", token.line, token.column, token.source) if is_list else token)
    if first:
        first.fail(
            f"a comma joins no variables. Write a sum: '{_spelled(summed)}'. A number has a "
            "decimal point, and a name with a comma goes in backticks."
        )


def _spelled(tokens: list[Token]) -> str:
    forms = {"operator": " {} ", "+": " {} ", "run": " {}", "quoted": "`{}`", ",": "{} "}
    pieces = (forms.get(token.kind, "{}").format(token.text) for token in tokens[:_LONGEST])
    text = " ".join("".join(pieces).split())
    return text if len(text) <= _LONGEST else text[:_LONGEST] + " ..."
