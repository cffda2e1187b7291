from typing import NamedTuple

from skpsem.model._table import Key, Kind
from skpsem.model.syntax._prefixes import Prefixes
from skpsem.model.syntax._tokens import Token

class Operator:
    is_weight: bool

class Relation(NamedTuple):
    kind: Kind
    left: str
    right: str
    is_loading: bool
    is_penalized: bool
    prefixes: Prefixes
    line: int

class Term:
    token: Token
    names: list[str]
    prefixes: Prefixes
    efa_block: str
    def __init__(
        self, token: Token, names: list[str], prefixes: Prefixes, efa_block: str = ""
    ) -> None: ...

class Formula:
    operator: Operator
    lefts: list[Term]
    rights: list[Term]
    @property
    def size(self) -> int: ...

def multiply_out(formula: Formula, relations: dict[Key, Relation]) -> list[Relation]: ...
