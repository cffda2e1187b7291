"""A parameter table as the text of a model for lavaan's `sem()` and `cfa()`."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import combinations, count

import numpy as np

from skpsem._levels import is_deviation, plain_name
from skpsem._messages import listing
from skpsem._typing import Ints
from skpsem.exceptions import ModelError
from skpsem.model._labels import as_bound
from skpsem.model._table import Kind, ParameterTable
from skpsem.model.export._lavaan_rotation import blocks_by_factor, rotation_argument
from skpsem.model.syntax._expression import labels_in

_R_NAME = re.compile(r"[^\W\d_][\w.]*")
_R_PRODUCT = re.compile(f"{_R_NAME.pattern}:{_R_NAME.pattern}")
_OPERATORS = {
    "loadings": "=~",
    "composites": "<~",
    "regressions": "~",
    "covariances": "~~",
    "variances": "~~",
    "thresholds": "|",
    "scale factors": "~*~",
    "intercepts": "~",
}
_SECTIONS = ("regressions", "covariances", "thresholds", "scale factors", "intercepts")  # by Kind
_MARKED = "loadings", "composites"
_NO_WEIGHT = "1e-12"  # lavaan takes a column whose weight is exactly 0 for no component
_WIDTH = 80


class LavaanText:
    """lavaan has no increments, so each row stands for its group's total."""

    def __init__(self, table: ParameterTable) -> None:
        _check_exportable(table)
        self.table = table
        self.offsets = table.fixed_totals
        self.base_index = table.base_index
        self.is_fixed = (table.index < 0) & (self.base_index < 0)
        self.labels = [label if _R_NAME.fullmatch(label) else "" for label in table.label]
        self.equalities = list(self._tie_totals())
        defined = {definition.name for definition in table.definitions}
        bounds = [as_bound(constraint, defined) for constraint in table.constraints]
        self.bounded_labels = {bound[0] for bound in bounds if bound}
        self.composites = {
            own: parts for own, _, parts in table.composites if self._is_plain(own, parts)
        }
        self.efa_blocks = blocks_by_factor(table.rotations)
        # By section and left-hand side, the terms by the name on their right.
        self.terms: dict[str, dict[str, dict[str, str]]] = {}

    def text(self, has_blocks: bool) -> str:
        table, paragraphs = self.table, [self._arguments()]
        rows = np.arange(len(table.kind)).reshape(table.n_groups, -1)
        for group, own in enumerate(rows[:, None] if has_blocks else rows[None]):
            paragraphs += [[f"group: {group + 1}"]] * has_blocks
            for number, is_between in enumerate([False, True][: 1 + table.has_levels], start=1):
                at_level = own[:, table.is_between[table.left[own[0]]] == is_between]
                paragraphs += [[f"level: {number}"]] * table.has_levels
                paragraphs += _titled(self._sections(at_level))
        definitions = [f"{one.name} := {one.text}" for one in table.definitions]
        constraints = self._constraints() + self.equalities
        paragraphs += _titled({"defined parameters": definitions, "constraints": constraints})
        text = "\n\n".join("\n".join(lines) for lines in paragraphs if lines) + "\n"
        return re.sub("@(within|between)", "", text) if table.has_levels else text

    def _sections(self, rows: Ints) -> dict[str, list[str]]:
        """Return the statements of these rows, which are by group and parameter."""
        self.terms = {name: {} for name in _OPERATORS}
        self._add_parameters(rows)
        self._cancel_default_covariances()
        self.terms["loadings"] = {
            f'efa("{self.efa_blocks[name]}")*{name}' if name in self.efa_blocks else name: terms
            for name, terms in self.terms["loadings"].items()
        }
        return {
            name: [
                _statement(f"{lhs} {_OPERATORS[name]}", terms)
                for lhs, rhs in by.items()
                for terms in _sums(lhs, rhs.values())
            ]
            for name, by in self.terms.items()
        }

    def _is_plain(self, composite: int, components: tuple[int, ...]) -> bool:
        """Tell whether lavaan's `<~` can say it. Any other composite is spelled out."""
        table, other = self.table, self.table.other_variable
        is_left, is_right = np.isin(table.left, components), np.isin(other, components)
        is_moment = is_left & (table.is_intercept | (table.is_covariance & is_right))
        is_weight = table.is_weight & (table.left == composite)
        is_there = table.is_reported & (~self.is_fixed | (self.offsets != 0))
        is_odd = (is_left | is_right) & ~is_moment & ~is_weight & is_there
        is_odd |= table.is_loading & (other == composite) & is_there
        is_odd |= is_moment & table.is_reported & (~table.is_free | (np.array(self.labels) != ""))
        if max(components) < table.n_modelled and not is_odd.any() and not table.is_theta:
            return True
        is_into = (table.left == composite) | (table.is_covariance & (other == composite))
        if (is_into & is_there & ~is_weight).any():
            raise ModelError(
                f"lavaan cannot state the composite {table.variables[composite]!r}, which is "
                "predicted or covaries, and has loadings or components with paths of their own, "
                "or ordinal columns under theta beside it."
            )
        return False

    def _arguments(self) -> list[str]:
        """Return what the call of lavaan has to say, as comments."""
        schema, lines = self.table.schema, []
        vectors = {"group.label": schema.groups, "ordered": tuple(dict(schema.categories))}
        for name, items in vectors.items():
            if items:
                quoted = [json.dumps(str(item), ensure_ascii=False) for item in items]
                lines.append(f"# {name} = c({', '.join(quoted)})")
        if self.table.rotations:
            lines.append(f"# rotation = {rotation_argument(self.table.rotations)}")
        if self.table.is_theta:
            lines.append('# parameterization = "theta"')
        if self.composites:  # with their moments fixed, lavaan miscounts the df of groups
            lines.append('# composites.cov = "free"')
        # lavaan's composites need the joint fit, which for continuous outcomes is the same.
        is_conditional = schema.is_conditional and not self.table.composites
        if self.table.is_covariate.any() and bool(schema.categories) != is_conditional:
            lines.append(f"# conditional.x = {str(is_conditional).upper()}")
        return lines

    def _tie_totals(self) -> Iterator[str]:
        """Give equal totals one label, and yield constraints for those a constant apart."""
        labels, table = self.labels, self.table
        taken = {*labels, *table.variables, *(d.name for d in table.definitions)}
        fresh = (name for number in count(1) if (name := f"eq{number}") not in taken)
        tied: dict[frozenset[int], list[int]] = defaultdict(list)
        for row in np.flatnonzero(~self.is_fixed).tolist():
            tied[frozenset({table.index[row], self.base_index[row]} - {-1})].append(row)
        for first, *others in (rows for rows in tied.values() if len(rows) > 1):
            # The label may be that of a later group, if that is the reference.
            equal = (row for row in others if self.offsets[row] == self.offsets[first])
            labels[first] = labels[first] or max((labels[row] for row in equal), default="")
            labels[first] = labels[first] or next(fresh)
            for row in others:
                if gap := self.offsets[row] - self.offsets[first]:
                    labels[row] = next(fresh)
                    sign = "+" if gap > 0 else "-"
                    yield f"{labels[row]} == {labels[first]} {sign} {abs(gap):.15g}"
                labels[row] = labels[row] or labels[first]

    def _constraints(self) -> list[str]:
        """Return those that still constrain something: lavaan would count the others as a df."""
        fixed = {label for label, flag in zip(self.labels, self.is_fixed, strict=True) if flag}
        return [
            constraint.text.replace(">=", ">").replace("<=", "<")
            for constraint in self.table.constraints
            if not fixed.issuperset(labels_in(constraint.left + constraint.right))
        ]

    def _add_parameters(self, by_group: Ints) -> None:
        table = self.table
        for rows in by_group.T:
            row, section = rows[0], _SECTIONS[table.kind[rows[0]]]
            if self._goes_unsaid(rows):
                continue
            lhs, rhs = table.variables[table.left[row]], table.right_names[row]
            if table.is_loading[row]:
                section, lhs, rhs = "loadings", rhs, lhs
            if table.is_weight[row] and table.left[row] in self.composites:
                section = "composites"
            terms = self.terms["variances" if table.is_variance[row] else section]
            # lavaan fixes a factor's first loading, and scale factors, unless told otherwise.
            is_marker = section in _MARKED and lhs not in terms and lhs not in self.efa_blocks
            needs_na = section == "scale factors" or is_marker or self._is_within_block(row)
            prefixed = [f"{prefix}*{rhs}" for prefix in self._prefixes(rows, needs_na)]
            terms.setdefault(lhs, {})[rhs] = " + ".join(prefixed) or rhs
        first = by_group[0, 0]
        is_here = table.is_between == table.is_between[table.left[first]]
        is_here &= table.is_present[table.group[first]]
        for at, factor in enumerate(table.latent, start=len(table.observed)):
            if is_here[at] and at not in self.composites:
                self.terms["loadings"].setdefault(factor, {"": "0"})

    def _is_within_block(self, row: int) -> bool:
        """Tell a variance or covariance of the factors of one efa() block."""
        table = self.table
        if not (self.efa_blocks and table.is_covariance[row]):
            return False
        block = self.efa_blocks.get(table.variables[table.left[row]])
        return block is not None and block == self.efa_blocks.get(table.right_names[row])

    def _is_left_to_rotation(self, rows: Ints) -> bool:
        """Tell whether it goes unsaid: lavaan would count a stated correlation as one more df."""
        firsts = {one.copies[0] for one in self.table.rotations}
        name = self.table.right_names[rows[0]]
        groups = [group for group, factors in firsts if name in factors]
        is_first = np.isin(self.table.group[rows], groups)
        return bool(is_first.all() or (is_first.any() and not self.is_fixed[rows].any()))

    def _goes_unsaid(self, rows: Ints) -> bool:
        """Tell whether lavaan has the parameter right without being told."""
        table, row = self.table, rows[0]
        kind, left = table.kind[row], table.left[row]
        if table.is_derived[row] or table.is_covariate_moment[row]:
            return True
        if not table.is_reported[row]:
            return True
        if any(self.labels[row] for row in rows):
            return False
        is_present = table.is_present[table.group[row]]
        if any(left in parts and is_present[own] for own, parts in self.composites.items()):
            return True
        if left in self.composites and (table.is_variance[row] or kind == Kind.INTERCEPT):
            return True
        if self._is_within_block(row):
            return self._is_left_to_rotation(rows)
        is_default = bool(
            self.is_fixed[rows].all() and (self.offsets[rows] == (kind == Kind.SCALE)).all()
        )
        if kind == Kind.INTERCEPT:
            is_ordinal = table.variables[left] in dict(table.schema.categories)
            is_centred = table.has_levels and is_deviation(table.variables[left], table.observed)
            if left >= len(table.observed) or is_ordinal or is_centred:
                return is_default
            return not table.states_means and not self.is_fixed[rows].any()
        # A regression at zero stays, because it tells lavaan what role its variables play.
        is_optional = kind == Kind.SCALE or table.is_loading[row]
        return is_default and (
            is_optional or (kind == Kind.COVARIANCE and not table.is_variance[row])
        )

    def _prefixes(self, rows: Ints, needs_na: bool) -> Iterator[str]:
        if needs_na or self.is_fixed[rows].any():
            values = [f"{self.offsets[row]:.15g}" if self.is_fixed[row] else "NA" for row in rows]
            if self.table.is_weight[rows[0]] and self.table.left[rows[0]] in self.composites:
                values = [_NO_WEIGHT if value == "0" else value for value in values]
            yield _vector(values[:1] if len(set(values)) == 1 else values)
        labels = [self.labels[row] for row in rows]
        if any(labels):
            yield _vector(labels if all(labels) else [f'"{label}"' for label in labels])
        yield from self._settings(rows)

    def _settings(self, rows: Ints) -> Iterator[str]:
        """Starting values and bounds."""
        table, labels = self.table, [self.labels[row] for row in rows]
        starts = table.value[rows]
        if ((np.abs(starts) > 0) & ~self.is_fixed[rows] & ~table.is_increment[rows]).all():
            yield f"start({_vector([f'{start:.15g}' for start in starts])})"
        has_floor = table.is_variance[rows[0]] and not table.min_variance_is_relative
        floor = table.min_variance if has_floor else -np.inf
        sides = {"lower": np.maximum(table.lower[rows], floor), "upper": table.upper[rows]}
        for side, bounds in sides.items():
            is_stated = self.bounded_labels.issuperset(labels)
            if np.isfinite(bounds[~self.is_fixed[rows]]).any() and not is_stated:
                yield f"{side}({_vector([f'{b:.15g}'.replace('inf', 'Inf') for b in bounds])})"

    def _cancel_default_covariances(self) -> None:
        """Cancel the covariances that lavaan frees among exogenous factors and final outcomes."""
        loadings, regressions, stated = (
            self.terms[name] for name in ("loadings", "regressions", "covariances")
        )
        indicators = {name for terms in loadings.values() for name in terms}
        predictors = {name for terms in regressions.values() for name in terms}
        latent = [*loadings, *self.terms["composites"]]
        exogenous = [name for name in latent if name not in indicators and name not in regressions]
        final = [name for name in regressions if name not in indicators and name not in predictors]
        for a, b in (*combinations(exogenous, 2), *combinations(final, 2)):
            if self.efa_blocks.get(a, 0) == self.efa_blocks.get(b, 1):
                continue
            if b not in stated.get(a, ()) and a not in stated.get(b, ()):
                stated.setdefault(a, {})[b] = f"0*{b}"


def _check_exportable(table: ParameterTable) -> None:
    texts = [d.expression for d in table.definitions] + [
        c.left + c.right for c in table.constraints
    ]
    names = [name for name in table.plain_variables if not _R_PRODUCT.fullmatch(name)]
    names += [definition.name for definition in table.definitions]
    names += [label for expression in texts for label in labels_in(expression)]
    blocks = [block for one in table.rotations for block in one.blocks]
    blocks = [plain_name(block) for block in blocks] if table.has_levels else blocks
    names += [block for block in blocks if not block.isdigit()]
    if odd := [name for name in dict.fromkeys(names) if not _R_NAME.fullmatch(name)]:
        raise ModelError(f"lavaan cannot read the names {listing(odd)}. Rename them first.")
    if table.composites and table.schema.is_conditional and table.schema.categories:
        raise ModelError(
            "lavaan has no composites beside ordinal outcomes that are modelled given the "
            "covariates. It can state the joint model: fit with covariates='joint'."
        )
    is_marked = (np.array(table.label) != "") | np.isfinite(table.lower) | np.isfinite(table.upper)
    if len(rows := np.flatnonzero(is_marked & table.is_increment)):
        raise ModelError(
            f"lavaan has no increments, so it cannot label or bound "
            f"{listing(table.names[row] for row in rows)}. Fit without reference_group=."
        )


def _titled(sections: dict[str, list[str]]) -> list[list[str]]:
    return [[f"# {name}", *lines] for name, lines in sections.items() if lines]


def _vector(items: list[str]) -> str:
    return items[0] if len(items) == 1 else f"c({', '.join(items)})"


def _sums(lhs: str, terms: Iterable[str]) -> list[Iterable[str]]:
    """Split a sum into its terms after a product, where lavaan reads only one."""
    return [[one] for term in terms for one in term.split(" + ")] if ":" in lhs else [terms]


def _statement(start: str, terms: Iterable[str]) -> str:
    """Return the terms as a sum, continued on further lines where it grows long."""
    first, *others = terms
    lines = [f"{start} {first}"]
    for term in others:
        lines[-1] += " +"
        if len(lines[-1]) + len(term) + 3 > _WIDTH:
            lines.append(" " * len(start))
        lines[-1] += f" {term}"
    return "\n".join(lines)
