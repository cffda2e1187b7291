"""The arguments of `read_data`, checked, and the optional packages that it needs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from skpsem._messages import check_choice, check_count, suggestion
from skpsem._text import clean_name
from skpsem.data._missing_values import Codes, as_codes
from skpsem.exceptions import OptionError


@dataclass(frozen=True)
class Request:
    path: Path
    sheet: Any
    header: Any
    last_row: int | None
    sep: str | None
    decimal: str | None
    encoding: str | None
    missing_values: Any

    def __post_init__(self) -> None:
        if not isinstance(self.sheet, str | None):
            check_count("sheet", self.sheet, 0)
        if self.last_row is not None:
            check_count("last_row", self.last_row, 1)
        if self.decimal is not None:
            check_choice("decimal", self.decimal, ".,")
        sep = "," if self.sep is None else self.sep
        if not isinstance(sep, str) or len(sep.encode()) != 1 or sep in '"\r\n':
            raise OptionError(f"sep must be one plain sign, or ' ' for any spaces; got {sep!r}.")
        if self.encoding is not None:
            try:
                "".encode(self.encoding)
            except (LookupError, TypeError):
                raise OptionError(
                    f"encoding must be a name such as 'cp1252'; got {self.encoding!r}."
                ) from None

    @property
    def header_rows(self) -> list[int] | None:
        """The header's rows counted from 0, or None if they are to be found."""
        if isinstance(self.header, str):
            check_choice("header", self.header, ["auto"])
            return None
        is_many = isinstance(self.header, list | tuple | range)
        rows = [] if self.header is None else self.header if is_many else [self.header]
        for row in rows:
            check_count("header, which counts rows as a spreadsheet does,", row, 1)
        return [row - 1 for row in rows]

    def refuse(self, kind: str, *arguments: str) -> None:
        """Refuse the arguments that this kind of file could only ignore."""
        for name in arguments:
            if getattr(self, name) != ("auto" if name == "header" else None):
                raise OptionError(f"{self.path.name} is {kind}, so {name}= has no use. Drop it.")

    def codes(self, names: Sequence[str]) -> dict[str, Codes]:
        """Return the codes of each column that `missing_values` speaks of."""
        given = self.missing_values
        if not isinstance(given, Mapping):
            return {} if given is None else dict.fromkeys(names, as_codes(given))
        codes = {clean_name(str(name)): as_codes(item) for name, item in given.items()}
        for name in codes:
            if name not in names:
                raise OptionError(
                    f"missing_values has {name!r}, which is no column of {self.path.name}."
                    f"{suggestion(name, map(str, names))}"
                )
        return codes


def require(module: str, purpose: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.replace('_', '-')}, from skpsem's extra 'files': "
            'pip install "skpsem[files]"'
        ) from error
