"""A measurement model, repeated over the occasions of wide data."""

from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from itertools import combinations, pairwise
from numbers import Real
from typing import Any

from skpsem._limits import check_covariances
from skpsem._messages import listing
from skpsem._text import clean_name
from skpsem.estimators.invariance._levels import Copies
from skpsem.exceptions import DataError, OptionError
from skpsem.model._model import Model
from skpsem.model._table import Key, Kind, ParameterTable
from skpsem.model.syntax._parser import parse
from skpsem.model.syntax._tokens import quote, split_statements
from skpsem.moments._sample import Sample


class Occasions:
    """`names` has, for each occasion, what the model's items and factors are called there."""

    def __init__(self, model: Model, occasions: Any) -> None:
        statements = model._statements
        columns = _checked(occasions, model._observed)
        if model._spec.edits or statements.blocks:
            raise OptionError(
                "occasions= repeats the model's text, and takes neither edits nor blocks. Write "
                "the whole model as one text."
            )
        self.model, self.labels = model, list(occasions)
        factors = [name for name in statements.variables if name in statements.factors]
        self.names = [
            own | {factor: f"{factor}@{label}" for factor in factors}
            for own, label in zip(columns, self.labels, strict=True)
        ]

    def wide_model(self, columns: Collection[str]) -> Model:
        """Return the model of all occasions, in which each variable covaries with its repeats."""
        for label, names in zip(self.labels, self.names, strict=True):
            if absent := [names[y] for y in self.model._observed if names[y] not in columns]:
                raise DataError(
                    f"The occasion {label!r} names {listing(absent)}, but X has no such column."
                )
        statements = self.model._statements
        labels = statements.labels | {definition.name for definition in statements.definitions}
        repeating, lines = self._repeating, []
        check_covariances(len(repeating), len(self.names))
        for number, names in enumerate(self.names):
            own = {label: f"{label}@{number}" for label in labels} | names
            lines += _renamed(self.model.text, own)
        for first, second in combinations(self.names, 2):
            lines += [f"{quote(first[name])} ~~ {quote(second[name])}" for name in repeating]
        text = "\n".join(lines)
        wide = object.__new__(Model)
        wide._set(parse(text), replace(self.model._spec, text=text))
        return wide

    @property
    def _repeating(self) -> list[str]:
        """The factors, and the items that have a residual."""
        table = self.model.table()
        is_exact = (table["op"] == "<->") & (table["lhs"] == table["rhs"]) & (table["value"] == 0)
        return [name for name in self.names[0] if name not in set(table["lhs"][is_exact])]

    def copies(self, table: ParameterTable, sample: Sample) -> Copies:
        """Find each parameter's row at each occasion."""
        place = {
            wide: (at, name) for at, own in enumerate(self.names) for name, wide in own.items()
        }
        numbers = self._threshold_numbers(sample)
        copies: dict[Key, dict[int, int]] = defaultdict(dict)
        for row, right in enumerate(table.right_names):
            kind, column = Kind(table.kind[row]), table.variables[table.left[row]]
            if column not in place:
                continue
            at, left = place[column]
            if kind == Kind.THRESHOLD:
                copies[kind, left, f"t{numbers[column][table.right[row]]}"][at] = row
            elif kind == Kind.INTERCEPT:
                copies[kind, left, right][at] = row
            elif place.get(right, (-1,))[0] == at:
                copies[kind, left, place[right][1]][at] = row
        return dict(copies)

    def _threshold_numbers(self, sample: Sample) -> dict[str, list[int]]:
        """Return by column its thresholds' numbers among the categories of all occasions."""
        coding, numbers = sample.coding, {}
        categories = dict(zip(coding.columns, coding.categories, strict=True))
        cuts = dict(zip(coding.columns, sample.groups[0].thresholds, strict=False))
        for item in self.model._observed:
            columns = [names[item] for names in self.names]
            if not any(categories[column] for column in columns):
                continue
            order = _merged_order([categories[column] for column in columns], columns)
            for column in columns:
                pairs = zip(pairwise(categories[column]), cuts[column], strict=True)
                # As in a group, an empty category leaves its threshold further from the median.
                numbers[column] = [
                    order.index(low) + 1 if cut <= 0 else order.index(high)
                    for (low, high), cut in pairs
                ]
        return numbers


def _checked(occasions: Any, items: list[str]) -> list[dict[str, str]]:
    """Return by occasion each item's column."""
    is_nested = isinstance(occasions, Mapping) and len(occasions) > 1
    if not is_nested or not all(isinstance(own, Mapping) for own in occasions.values()):
        raise OptionError(
            "occasions must be a dict of two or more, such as "
            "{'before': {'y1': 'y1_0', ...}, 'after': {'y1': 'y1_1', ...}}."
        )
    if len({clean_name(str(label)) for label in occasions}) < len(occasions):
        raise OptionError(f"Two occasions are the same as text, among {listing(occasions)}.")
    found = []
    for label, own in occasions.items():
        columns = {clean_name(str(item)): clean_name(str(column)) for item, column in own.items()}
        if absent := [item for item in items if item not in columns]:
            raise OptionError(f"The occasion {label!r} has no column for {listing(absent)}.")
        found.append({item: columns[item] for item in items})
    counts = Counter(column for columns in found for column in columns.values())
    if repeated := [column for column, count in counts.items() if count > 1]:
        raise OptionError(f"occasions names {listing(repeated)} more than once.")
    return found


def _renamed(text: str, names: Mapping[str, str]) -> list[str]:
    """Return the text's statements, with other names for its variables and labels."""
    lines = []
    for statement in split_statements(text):
        tokens, words = [part for token in statement for part in token.parts()], []
        for token, following in zip(tokens, [*tokens[1:], None], strict=True):
            is_call = following is not None and following.kind == "("
            if token.kind == "quoted" or (token.text in names and not is_call):
                words.append(quote(names.get(token.text, token.text)))
            elif token.kind == "string" and token.text[1:-1] in names:
                words.append(f'"{names[token.text[1:-1]]}"')
            else:
                words.append(token.text)
        lines.append(" ".join(words))
    return lines


def _merged_order(orders: Sequence[Sequence[Any]], columns: list[str]) -> list[Hashable]:
    """Return the one order of all categories that agrees with each column's own."""
    every = {category for order in orders for category in order}
    if all(orders) and all(isinstance(category, Real) for category in every):
        for merged in sorted(every), sorted(every, reverse=True):
            if all(list(order) == [c for c in merged if c in order] for order in orders):
                return merged
    steps = {pair for order in orders for pair in pairwise(order)}
    sorter = TopologicalSorter({high: [a for a, b in steps if b == high] for _, high in steps})
    try:
        merged = list(sorter.static_order())
    except CycleError:
        merged = []
    if not (merged and all(orders) and steps.issuperset(pairwise(merged))):
        raise DataError(
            f"The columns {listing(columns)} are one item, but not ordinal with one order of "
            "categories. Recode them to the same numbers, and list them all in ordered=."
        )
    return merged
