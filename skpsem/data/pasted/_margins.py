"""What stands around a pasted matrix: its heading, and the means and standard deviations."""

import re
from dataclasses import dataclass
from itertools import takewhile

from skpsem.data.pasted._lines import Line

_STATISTICS = {
    "mean": r"m|mw|means?|mittelwerte?|average",
    "sd": r"(std?\.?|standard) ?dev(\.|iations?)?|s\.?d\.?s?|sd's|std\.?|standardabweichung(en)?",
    "other": r"(cronbach.?s? )?(α|alpha)|ω|omega|reliabilit(y|ies)|n|k|items|range|min\.?|max\.?"
    r"|minimum|maximum|mdn|median|skew(ness)?|kurt(osis)?|c\.?r\.?|ave|msv|icc|se|variance|%",
}
_STATISTIC = {kind: re.compile(f"[(]?({p})[)]?", re.I) for kind, p in _STATISTICS.items()}
_HEAD = re.compile(rf"(?:{'|'.join(_STATISTICS.values())})(?!\S)|\S+", re.IGNORECASE)


@dataclass(frozen=True)
class Heading:
    """The kinds of the columns before and after the matrix, and the heads of its own."""

    before: tuple[str, ...] = ()
    heads: tuple[str, ...] = ()
    after: tuple[str, ...] = ()


def statistic(word: str) -> str | None:
    """Return "mean", "sd" or "other" for the name of a statistic."""
    return next((kind for kind, name in _STATISTIC.items() if name.fullmatch(word)), None)


def read_heading(line: str, labels: list[str]) -> Heading | None:
    """Return what a line above the rows says of the columns, or None if it is no heading."""
    line = line.replace("*", "")
    if re.search(r"\d*[.,]\d", re.sub(r"[^\W\d][\w.]*", "", line)):
        return None
    words = _words(line, labels)
    kinds = [statistic(word) for word in words]
    run = _numbered_run(words) or _named_run(words, labels) or _between_statistics(kinds)
    if run is None:
        # Without labels on the rows, any words may be the names.
        return Heading(heads=tuple(words)) if not labels and all(map(_has_letter, words)) else None
    start, stop = run
    first = next((at for at in range(start) if kinds[at]), start)
    before, after = (
        tuple(k or "other" for k in part) for part in (kinds[first:start], kinds[stop:])
    )
    return Heading(before, tuple(words[start:stop]), after)


def _has_letter(word: str) -> bool:
    return any(map(str.isalpha, word))


def _words(line: str, labels: list[str]) -> list[str]:
    """Split a heading at its tabs, or else at the spaces outside labels and statistics' names."""
    spaced = sorted((label for label in labels if " " in label), key=len, reverse=True)
    pattern = "".join(rf"{re.escape(label)}(?!\S)|" for label in spaced) + _HEAD.pattern
    words = []
    for field in (" ".join(field.split()) for field in line.split("\t")):
        parts = [found[0] for found in re.finditer(pattern, field, re.IGNORECASE)]
        words += parts if "\t" not in line or all(map(statistic, parts)) else [field]
    return words


def _numbered_run(words: list[str]) -> tuple[int, int] | None:
    """Find the heads 1, 2, 3. In an upper triangle they may start at 2."""
    bare = [word.strip("().[]") for word in words]
    for first in 1, 2:
        if str(first) in bare:
            start = stop = bare.index(str(first))
            while bare[stop : stop + 1] == [str(first + stop - start)]:
                stop += 1
            if stop - start > 1:
                return start, stop
    return None


def _named_run(words: list[str], labels: list[str]) -> tuple[int, int] | None:
    """Find the heads that repeat the labels. Without a diagonal, they are those shifted by one."""
    k = len(labels)
    for start in range(len(words) - k, -1, -1) if k > 1 else ():
        heads = words[start : start + k]
        if heads == labels:
            return start, start + k
    for start in range(len(words) - k + 1, -1, -1) if k > 1 else ():
        if words[start : start + k - 1] in (labels[:-1], labels[1:]):
            is_lower = words[start] == labels[0]
            at = start - 1 if is_lower else start + k - 1
            if 0 <= at < len(words) and _has_letter(words[at]) and not statistic(words[at]):
                return (at, at + k) if is_lower else (start, start + k)
            if k > 2:
                return start, start + k - 1
    return None


def _between_statistics(kinds: list[str | None]) -> tuple[int, int] | None:
    """Find the heads as what lies between statistics, if the standard deviation is among those."""
    if "sd" not in kinds:
        return None
    stop = len(kinds) - len(list(takewhile(bool, reversed(kinds))))
    if not any(kinds[:stop]):
        return (0, stop) if stop > 1 else (len(kinds), len(kinds))
    first = next(at for at, kind in enumerate(kinds) if kind)
    return first + len(list(takewhile(bool, kinds[first:]))), stop


def split_statistics(rows: list[Line]) -> tuple[list[Line], dict[str, Line]]:
    """Set apart the rows of statistics at either end."""
    ends = [_leading_statistics(part) for part in (rows, rows[::-1])]
    found = {statistic(line.label) or "": line for end in ends for line in end}
    return rows[len(ends[0]) : len(rows) - len(ends[1])], found


def _leading_statistics(rows: list[Line]) -> list[Line]:
    found: dict[str, Line] = {}
    for line in rows:
        is_row = line.number is not None or len(line.filled) < 2 or line.label in found
        # N is also neuroticism.
        is_trait = line.label in "Nn" and any("." in cell.text for cell in line.cells)
        if is_row or is_trait or not statistic(line.label):
            break
        found[line.label] = line
    return [] if list(found) == ["M"] else list(found.values())  # that is a mediator
