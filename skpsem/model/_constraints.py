"""Constraints that are neither bounds nor shared labels, and defined parameters."""

from collections.abc import Callable, Sequence

import numpy as np

from skpsem._typing import Floats, Ints
from skpsem.model._labels import as_bound, as_equality
from skpsem.model._table import Constraint, ParameterTable
from skpsem.model.syntax._expression import Expression, evaluate, labels_in

_STEP = 1e-30  # imaginary, so that no difference is taken


def _complex_steps(function: Callable[[Floats], Floats], x: Floats) -> Floats:
    return function(x[..., None, :] + 1j * _STEP * np.eye(x.shape[-1])).imag / _STEP


class Functions:
    """Expressions in a table's labels, as functions of the few entries of theta that they use."""

    def __init__(self, table: ParameterTable, expressions: Sequence[Expression]) -> None:
        self.table, self.expressions = table, expressions
        used = {label for expression in expressions for label in labels_in(expression)}
        self.definitions = []
        for definition in reversed(table.definitions):
            if definition.name in used:
                used.update(labels_in(definition.expression))
                self.definitions.append(definition)
        # As in lavaan, a shared label stands for its first row. That matters once standardized.
        self.rows: dict[str, int] = {}
        for row, label in enumerate(table.label):
            if label in used:
                self.rows.setdefault(label, row)
        entries = {int(table.index[row]) for row in self.rows.values()}
        self.entries = np.array(sorted(entries - {-1}), dtype=int)

    def values(self, x: Floats) -> Floats:
        """Evaluate at `x`, which is theta[..., entries]; expressions run along the last axis."""
        index, fixed = self.table.index, self.table.value
        labels = {
            label: fixed[row] if index[row] < 0 else x[..., self.entries.searchsorted(index[row])]
            for label, row in self.rows.items()
        }
        return self.from_labels(labels, x.shape[:-1], x.dtype)

    def from_labels(self, labels: dict, shape: tuple[int, ...], dtype: np.dtype) -> Floats:
        for definition in reversed(self.definitions):
            labels[definition.name] = evaluate(definition.expression, labels)
        values = np.empty((*shape, len(self.expressions)), dtype=dtype)
        for at, expression in enumerate(self.expressions):
            values[..., at] = evaluate(expression, labels)
        return values

    def jacobian(self, x: Floats) -> Floats:
        """Differentiate by complex steps, to the shape (..., n_entries, n_expressions)."""
        return _complex_steps(self.values, x)

    def full_jacobian(self, theta: Floats) -> Floats:
        """Differentiate in all of theta, to the shape (n_expressions, n_parameters)."""
        jacobian = np.zeros((len(self.expressions), len(theta)))
        jacobian[:, self.entries] = self.jacobian(theta[self.entries]).T
        return jacobian


def slack(constraint: Constraint) -> Expression:
    """Return the expression that is zero, or not negative, where the constraint holds."""
    sides = constraint.left, constraint.right
    larger, smaller = sides[::-1] if constraint.operator == "<" else sides
    return (*larger, *smaller, ("binary", "-"))


def general_constraints(table: ParameterTable) -> list[Constraint]:
    """Return those that the table has not already turned into bounds or shared entries."""
    defined = {definition.name for definition in table.definitions}
    return [
        c for c in table.constraints if not as_bound(c, defined) and not as_equality(c, defined)
    ]


class ConstraintSet:
    """The general constraints, and floors under the sums of a variance and its increment."""

    def __init__(self, table: ParameterTable, floor_rows: Ints, floors: Floats) -> None:
        general = general_constraints(table)
        self.functions = Functions(table, [slack(constraint) for constraint in general])
        pairs = np.array([table.index[floor_rows], table.base_index[floor_rows]])
        self.entries = np.union1d(self.functions.entries, pairs)
        self._own = self.entries.searchsorted(self.functions.entries)
        self._sums = np.eye(len(self.entries))[self.entries.searchsorted(pairs)].sum(axis=0).T
        self._floors = floors[floor_rows]
        self.texts = [constraint.text for constraint in general]
        self.texts += [f"the bound on {table.names[row]}" for row in floor_rows]
        steps = [step for d in self.functions.definitions for step in d.expression]
        steps += [step for expression in self.functions.expressions for step in expression]
        self.is_smooth = not any(
            kind != "label" and name in ("abs", "max", "min") for kind, name in steps
        )
        self.is_equality = np.zeros(len(self.texts), dtype=bool)
        self.is_equality[: len(general)] = [constraint.operator == "==" for constraint in general]

    def values(self, x: Floats) -> Floats:
        sums = x @ self._sums - self._floors
        return np.concatenate([self.functions.values(x[..., self._own]), sums], axis=-1)

    def jacobian(self, x: Floats) -> Floats:
        return _complex_steps(self.values, x)
