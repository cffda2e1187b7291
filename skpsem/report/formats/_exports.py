"""The formats that a table and a summary share."""

import os
from typing import IO

from skpsem.exceptions import OptionError
from skpsem.report.formats._latex import to_latex
from skpsem.report.formats._markdown import to_markdown
from skpsem.report.formats._sheet import Sheet
from skpsem.report.formats._word import to_word


class Exports:
    def _sheets(self) -> list[Sheet]:
        raise NotImplementedError

    def as_latex(self) -> str:
        """Return LaTeX to paste into a document, or to save and ``\\input``.

        Returns
        -------
        latex : str
            It needs the package booktabs, and for a summary or a table of more than 40 lines
            longtable too. Names and labels are escaped.
        """
        return to_latex(self._sheets())

    def as_markdown(self) -> str:
        """Return Markdown with pipe tables, as GitHub, Quarto and pandoc read it.

        Returns
        -------
        markdown : str
            Names and labels are escaped.
        """
        return to_markdown(self._sheets())

    def to_docx(self, path: str | os.PathLike | IO[bytes], *others: "Exports") -> None:
        """Write a Word document. This needs the extra ``docx``.

        Parameters
        ----------
        path : str, path or binary file
            Where to write. A file that exists is replaced.
        *others : Table or Summary
            More for the same document. Its tables are numbered in this order.

        Returns
        -------
        None
            The document is at `path`.
        """
        if not isinstance(path, str | os.PathLike) and not hasattr(path, "write"):
            raise OptionError(f"path must be a file's name or a file; got {type(path).__name__}.")
        for other in others:
            if not isinstance(other, Exports):
                raise OptionError(
                    f"to_docx takes tables and summaries; got {type(other).__name__}."
                )
        to_word([sheet for part in (self, *others) for sheet in part._sheets()], path)
