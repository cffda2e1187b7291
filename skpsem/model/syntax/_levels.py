"""`level:` headers, under which each name stands for its part within or between clusters."""

from skpsem._levels import BETWEEN, LEVELS, WITHIN, at_level
from skpsem.model.syntax._blocks import Header
from skpsem.model.syntax._formulas import Term

_KNOWN = {"1": WITHIN, "2": BETWEEN, WITHIN: WITHIN, BETWEEN: BETWEEN}
_THREE_LEVELS = (
    "a model has at most two levels. Model the lowest two, and give each unit of the third its "
    "own group or dummy column. Or fit one level with cluster= set to the top units, for errors "
    "and tests that allow for all below them."
)


class Levels:
    """The level that the parser is at. Each group's block, or the whole text, needs both."""

    def __init__(self) -> None:
        self.current = ""
        self._headers: dict[str, Header] = {}  # of the group at hand
        self._sizes = dict.fromkeys(("", *LEVELS), 0)
        self._first: Header | None = None
        self._has_outside = False

    @property
    def are_used(self) -> bool:
        return self._first is not None

    def enter(self, header: Header) -> None:
        """Take a label that is not a level's name or number by its position, as lavaan does."""
        if len(self._headers) == len(LEVELS) and header.label.lower() not in _KNOWN:
            header.token.fail(_THREE_LEVELS)
        level = _KNOWN.get(header.label.lower(), BETWEEN if WITHIN in self._headers else WITHIN)
        if header.label.isdigit() and header.label not in _KNOWN:
            header.token.fail(_THREE_LEVELS)
        if level in self._headers:
            header.token.fail(f"the {level} level has a block already.")
        self.current, self._headers[level], self._first = level, header, self._first or header

    def count_statement(self) -> None:
        self._sizes[self.current] += 1

    def end_group(self) -> None:
        self._has_outside |= self._sizes[""] > 0
        if self._first and self._has_outside:
            self._first.token.fail(
                "some statements stand under no 'level:'. Put each under the level that it is for."
            )
        for level in LEVELS if self._headers else ():
            if not self._sizes[level]:
                self._headers.get(level, self._headers[self.current]).token.fail(
                    f"the model says nothing of the {level} level. State it, if only by its "
                    "columns' variances and covariances. For one level with errors that allow for "
                    "the clusters, drop 'level:' and keep cluster=."
                )
        self.current, self._headers, self._sizes = "", {}, dict.fromkeys(self._sizes, 0)


def terms_at(terms: list[Term], level: str) -> list[Term]:
    """Rename the variables, and any efa() block, to their parts at a level."""
    return [
        term
        if term.token.kind == "number"
        else Term(
            term.token,
            [at_level(name, level) for name in term.names],
            term.prefixes,
            term.efa_block and at_level(term.efa_block, level),
        )
        for term in terms
    ]
