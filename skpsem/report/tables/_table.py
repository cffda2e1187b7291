"""The public `Table`."""

import pandas as pd

from skpsem.report._plain import to_text
from skpsem.report.formats._exports import Exports
from skpsem.report.formats._sheet import Sheet, to_blocks
from skpsem.report.formats._web import to_web


class Table(Exports):
    """What ``table`` returns: a table for a paper, in APA style.

    It prints as text, and shows as HTML in a notebook.

    Attributes
    ----------
    frame : DataFrame
        The table's numbers, unrounded and under the model's names. A blank is NaN. What
        ``intervals=True`` adds is left out.

    Examples
    --------
    >>> from skpsem import PenalizedSEM
    >>> from skpsem.datasets import load_holzinger_swineford
    >>> X = load_holzinger_swineford()
    >>> table = PenalizedSEM("textual =~ x4 + x5 + x6").fit(X).table("loadings")
    >>> table.frame["textual"].round(2).tolist()
    [0.85, 0.87, 0.83]
    """

    __module__ = "skpsem"

    def __init__(self, frame: pd.DataFrame, sheet: Sheet) -> None:
        self.frame, self._sheet = frame, sheet

    def _sheets(self) -> list[Sheet]:
        return [self._sheet]

    def as_text(self) -> str:
        """Return the table as plain text, at most 100 columns wide.

        Returns
        -------
        text : str
            What ``print`` shows.
        """
        return to_text(to_blocks(self._sheet))

    def as_html(self) -> str:
        """Return the table as an HTML fragment.

        Returns
        -------
        html : str
            What a notebook shows. Names and labels are escaped.
        """
        return to_web(self._sheet)

    __repr__ = as_text
    _repr_html_ = as_html
