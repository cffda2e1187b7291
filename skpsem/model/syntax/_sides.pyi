from collections.abc import Collection

from skpsem.model.syntax._formulas import Formula
from skpsem.model.syntax._parser import Statements
from skpsem.model.syntax._tokens import Token

BOUND_ADVICE: str

def parse_formulas(
    tokens: list[Token], statements: Statements, composites: Collection[str], level: str
) -> list[Formula]: ...
def note_variables(formula: Formula, statements: Statements) -> None: ...
def check_size(n_parameters: int, statements: Statements) -> None: ...
