"""The parameter table: a model with every default, edit and group spelled out."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, fields, replace
from enum import IntEnum
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from skpsem._frozen import Frozen, cached
from skpsem._levels import BETWEEN, at_level, level_of, name_at_level, plain_name, short_names
from skpsem._typing import Bools, Floats, Ints
from skpsem.model._records import Records
from skpsem.model._rotation import Rotation


class Kind(IntEnum):  # `_records.pxd` repeats these values, and those of `Status`
    PATH = 0
    COVARIANCE = 1
    THRESHOLD = 2
    SCALE = 3
    INTERCEPT = 4


class Status(IntEnum):
    FIXED = 0
    FREE = 1
    PENALIZED = 2
    DERIVED = 3  # an ordinal item's residual variance or scale factor, given the other


OPERATORS = ("<-", "<->", "|", "~*~", "<-")  # by Kind
STATUS_NAMES = ("fixed", "free", "penalized", "derived")
THRESHOLD_NAME = re.compile("t[1-9][0-9]{0,3}")
Key = tuple[Kind, str, str]
COMMON = -1  # the group of a row that belongs to none


def key_of(kind: Kind, left: str, right: str) -> Key:
    """Return what identifies a parameter within a group."""
    return (kind, right, left) if right < left and kind == Kind.COVARIANCE else (kind, left, right)


@dataclass(frozen=True)
class Definition:
    name: str
    expression: tuple[tuple[str, Any], ...]
    text: str
    line: int


@dataclass(frozen=True)
class Constraint:
    left: tuple[tuple[str, Any], ...]
    operator: str  # "==", "<" or ">"
    right: tuple[tuple[str, Any], ...]
    text: str
    line: int


@dataclass(frozen=True)
class Differences:
    """Parameters whose differences are penalized."""

    rows: tuple[int, ...]
    pairs: str  # "all" or "adjacent"
    weight: float
    penalty: str  # "" for the estimator's
    penalty_set: str


@dataclass(frozen=True)
class Schema:
    """What a model needs to know of the data."""

    groups: tuple[Hashable, ...] = ()
    reference: int = -1  # a position in `groups`
    categories: tuple[tuple[str, int], ...] = ()  # ordinal columns, and how many each has
    auxiliary: tuple[str, ...] = ()  # columns that FIML carries along
    order: tuple[str, ...] = ()  # of the observed variables, if not that of the text
    has_means: bool = True  # False for covariances alone
    is_conditional: bool = False  # the outcomes are modelled given the covariates

    @property
    def omits_covariates(self) -> bool:
        """Whether the covariates' moments are no parameters, as with continuous outcomes."""
        return self.is_conditional and not self.categories


class Part(NamedTuple):
    """A table without some observed variables, and where its rows, variables and entries were."""

    table: "ParameterTable"
    rows: Ints
    variables: Ints
    entries: Ints


def _mask(column: str, value: int) -> cached_property[Bools]:
    """Mark the rows of a table that have this value. NumPy compares to an enum slowly."""
    return cached(lambda table: getattr(table, column) == int(value))


@dataclass(frozen=True, eq=False)
class ParameterTable(Frozen):
    """One row for each parameter in each group, held as columns.

    Rows that are not fixed draw on the vector theta, several on one entry if they are equal.
    Under a reference group, the rows of the other groups are increments. Where the first rows hold
    common values, every group's rows can be increments over those.
    """

    observed: tuple[str, ...]  # auxiliary columns come last
    latent: tuple[str, ...]
    schema: Schema
    rules: str
    states_means: bool
    is_covariate: Bools  # by observed variable
    min_variance: float  # -inf for none
    min_variance_is_relative: bool
    definitions: tuple[Definition, ...]  # each after those that it uses
    constraints: tuple[Constraint, ...]

    kind: Ints
    left: Ints  # a position in `variables`
    right: Ints  # the same; a threshold's number from 0; -1 for an intercept
    group: Ints
    is_loading: Bools
    status: Ints
    value: Floats  # if fixed; else the start, or NaN
    index: Ints  # the position in theta, or -1
    base: Ints  # the row that an increment is added to, or -1
    lower: Floats
    upper: Floats
    weight: Floats
    label: tuple[str, ...]
    penalty: tuple[str, ...]  # "" for the estimator's
    penalty_set: tuple[str, ...]
    target: Floats  # toward which a penalty shrinks
    together: Ints  # the number of a group that is kept or dropped whole, or -1
    differences: tuple[Differences, ...] = ()
    identification: str = ""  # the rule that applied, if thresholds are equal across groups
    # By group, if the schema omits the covariates' moments: their means, and R with R'R = Sigma.
    # Their rows are then fixed at zero, and only hold places.
    covariate_means: tuple[Floats, ...] = ()
    covariate_roots: tuple[Floats, ...] = ()
    rotations: tuple[Rotation, ...] = ()  # of the efa() blocks, whose rows are the rotated ones

    # A group, and a variable that its block lacks. Fixed rows keep that apart from the others.
    absent: tuple[tuple[int, int], ...] = ()
    effect_coded: tuple[tuple[int, int], ...] = ()  # a group, and a factor that is so scaled
    # Each composite, the variable that its weights lead into, and its components. The second is
    # the composite itself, or if that is restated, the first of two hidden variables.
    composites: tuple[tuple[int, int, tuple[int, ...]], ...] = ()
    has_levels: bool = False  # then the variables are components, as `skpsem._levels` names them

    @cached
    def records(self) -> Records:
        return Records(self)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "records"}

    @cached
    def is_between(self) -> Bools:
        """By variable, whether it is at the level of the clusters."""
        return np.array([self.has_levels and level_of(v) == BETWEEN for v in self.variables])

    @cached
    def is_between_entry(self) -> Bools:
        """The entries of theta that only the clusters' level draws on."""
        is_within = ~self.is_between[self.left]
        marks = np.ones(self.n_parameters + 1, dtype=bool)
        marks[self.index[is_within]] = marks[self.base_index[is_within]] = False
        return marks[:-1]

    @cached
    def mean_holder(self) -> Ints:
        """By observed variable, the one that has its column's mean: itself, or its part between."""
        position = {name: at for at, name in enumerate(self.observed)}
        names = [at_level(name, BETWEEN) for name in self.plain_variables[: len(position)]]
        own = range(len(position))
        return np.array([*map(position.get, names, own)] if self.has_levels else own)

    def summed_means(self, means: Floats) -> Floats:
        """Move the means of the observed variables, on the first axis, to those that hold them."""
        if not self.has_levels:
            return means
        summed = np.zeros_like(means)
        np.add.at(summed, self.mean_holder, means)
        return summed

    @cached
    def plain_variables(self) -> tuple[str, ...]:
        """The variables' names without their levels."""
        return tuple(map(plain_name, self.variables)) if self.has_levels else self.variables

    @cached
    def factors(self) -> tuple[str, ...]:
        """The latent variables, without the hidden ones that come last."""
        n_hidden = 2 * sum(own != total for own, total, _ in self.composites)
        return self.latent[: len(self.latent) - n_hidden]

    @cached
    def factor_names(self) -> tuple[str, ...]:
        """Their names in a user's frames, with a level only where both levels have the name."""
        return tuple(short_names(self.factors)) if self.has_levels else self.factors

    @cached
    def factor_positions(self) -> Ints:
        return len(self.observed) + np.arange(len(self.factors))

    @cached
    def is_present(self) -> Bools:
        """By group and variable, whether the group's model has it."""
        is_present = np.ones((self.n_groups, len(self.variables)), dtype=bool)
        for cell in self.absent:
            is_present[cell] = False
        return is_present

    @cached
    def main_group(self) -> Ints:
        """By variable, the reference group, or else the first that has it."""
        if not self.absent:
            return np.array([max(self.schema.reference, 0)] * len(self.variables))
        return np.maximum(self.is_present.argmax(axis=0), self.schema.reference)

    @cached
    def restated_components(self) -> Ints:
        found = [at for own, total, parts in self.composites if own != total for at in parts]
        return np.array(found, dtype=int)

    @cached
    def is_weight(self) -> Bools:
        """The rows that are weights of a composite."""
        marks = np.zeros(len(self.kind), dtype=bool)
        for _, total, components in self.composites:
            marks |= self.is_path & (self.left == total) & np.isin(self.right, components)
        return marks

    @cached
    def acting_row(self) -> Ints:
        """The row through which each acts: itself, or for a restated weight its hidden twin."""
        acting = np.arange(len(self.kind))
        for own, total, _ in self.composites:
            if own == total:
                continue
            for twin in np.flatnonzero(self.is_path & (self.left == total + 1)):
                is_alike = (self.right == self.right[twin]) & (self.group == self.group[twin])
                acting[self.is_weight & (self.left == total) & is_alike] = twin
        return acting

    @cached
    def stated_left(self) -> Ints:
        """`left`, but with the composite itself in the rows of its weights."""
        left = self.left.copy()
        for own, total, _ in self.composites:
            left[self.is_weight & (self.left == total)] = own
        return left

    @cached
    def variables(self) -> tuple[str, ...]:
        return self.observed + self.latent

    @cached
    def n_groups(self) -> int:
        return max(len(self.schema.groups), 1)

    @cached
    def n_modelled(self) -> int:
        """The observed variables that are not auxiliary."""
        return len(self.observed) - len(self.schema.auxiliary)

    @cached
    def first_row(self) -> Ints:
        """For each entry of theta, the first row that draws on it."""
        return self.records.first_row

    @cached
    def n_parameters(self) -> int:
        return len(self.first_row)

    @cached
    def is_penalized(self) -> Bools:
        """By entry of theta."""
        return self.status[self.first_row] == int(Status.PENALIZED)

    is_path = _mask("kind", Kind.PATH)
    is_covariance = _mask("kind", Kind.COVARIANCE)
    is_threshold = _mask("kind", Kind.THRESHOLD)
    is_scale = _mask("kind", Kind.SCALE)
    is_intercept = _mask("kind", Kind.INTERCEPT)
    is_fixed = _mask("status", Status.FIXED)
    is_free = _mask("status", Status.FREE)
    is_derived = _mask("status", Status.DERIVED)

    @cached
    def is_theta(self) -> bool:
        """Whether ordinal columns have the theta parameterization."""
        return bool((self.is_derived & self.is_scale).any())

    @cached
    def is_derived_variance(self) -> Bools:
        return self.is_derived & self.is_covariance

    @cached
    def joins_variables(self) -> Bools:
        """The paths and covariances."""
        return self.is_path | self.is_covariance

    @cached
    def has_common_values(self) -> bool:
        return bool(len(self.group) and self.group[0] == COMMON)

    @cached
    def has_increments(self) -> bool:
        return self.schema.reference >= 0 or self.has_common_values

    @cached
    def is_increment(self) -> Bools:
        return self.base >= 0

    @cached
    def base_index(self) -> Ints:
        """By row, the entry of theta that its base draws on, or -1."""
        return np.where(self.base < 0, -1, self.index[self.base])

    @cached
    def is_estimated(self) -> Bools:
        """The rows whose total depends on theta."""
        return (self.index >= 0) | (self.base_index >= 0)

    @cached
    def is_differenced(self) -> Bools:
        """The entries of theta that a penalized difference depends on."""
        marks = np.zeros(self.n_parameters + 1, dtype=bool)
        for one in self.differences:
            rows = list(one.rows)
            marks[self.index[rows]] = marks[self.base_index[rows]] = True
        return marks[:-1]

    @cached
    def is_shrunk(self) -> Bools:
        """The rows that a penalty acts on, by themselves or in a difference."""
        return self.by_row(self.is_penalized | self.is_differenced)

    @cached
    def has_shared_markers(self) -> bool:
        """Whether two fixed paths end in one variable, as in a growth curve."""
        return self.records.has_shared_markers()

    def restricted(self, index: Ints, held: Floats) -> "ParameterTable":
        """Return the unpenalized model with entry q as `index[q]`, or if -1, fixed at `held[q]`."""
        new = np.append(index, -1)[self.index]
        is_held, size = (self.index >= 0) & (new < 0), index.max(initial=-1) + 2
        lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
        np.maximum.at(lower, new[new >= 0], self.lower[new >= 0])
        np.minimum.at(upper, new[new >= 0], self.upper[new >= 0])
        return replace(
            self,
            index=new,
            status=np.select([is_held, new >= 0], [Status.FIXED, Status.FREE], self.status),
            value=np.where(is_held, np.append(held, 0)[self.index], self.value),
            lower=lower[new],
            upper=upper[new],
            target=np.zeros(len(new)),
            together=np.full(len(new), -1),
            differences=(),
        )

    def without(self, is_dropped: Bools) -> Part:
        """Leave out the marked covariates and their rows."""
        is_kept = np.append(~is_dropped, np.ones(len(self.latent) + 1, dtype=bool))
        rows = np.flatnonzero(is_kept[self.left] & is_kept[self.other_variable])
        place, row_place = np.cumsum(is_kept) - 1, np.full(len(self.kind) + 1, -1)
        row_place[rows] = np.arange(len(rows))
        columns: dict[str, Any] = {
            field.name: column[rows]
            for field in fields(self)
            if isinstance(column := getattr(self, field.name), np.ndarray)
            and field.name != "is_covariate"
        }
        for name in "label", "penalty", "penalty_set":
            columns[name] = tuple(getattr(self, name)[row] for row in rows.tolist())
        joins = self.joins_variables[rows]
        columns["right"][joins] = place[columns["right"][joins]]
        columns |= {"left": place[columns["left"]], "base": row_place[columns["base"]]}
        entries = np.setdiff1d(columns["index"], -1)
        columns["index"] = np.where(
            columns["index"] < 0, -1, entries.searchsorted(columns["index"])
        )
        table = replace(
            self,
            **columns,
            observed=tuple(compress(self.observed, is_kept)),
            is_covariate=self.is_covariate[~is_dropped],
            schema=replace(self.schema, is_conditional=False),
            differences=(),
            rotations=(),
            absent=tuple((group, int(place[at])) for group, at in self.absent if is_kept[at]),
            composites=tuple(
                (
                    int(place[own]),
                    int(place[total]),
                    tuple(int(place[at]) for at in parts if is_kept[at]),
                )
                for own, total, parts in self.composites
            ),
            covariate_means=(),
            covariate_roots=(),
        )
        return Part(table, rows, np.flatnonzero(is_kept[:-1]), entries)

    @cached
    def outcome_part(self) -> Part:
        """The model of the outcomes and the factors where the covariates are zero."""
        return self.without(self.is_covariate)

    def by_row(self, marks: Bools) -> Bools:
        """Mark the rows that draw on the marked entries of theta."""
        return np.concatenate((marks, [False]))[self.index]

    @cached
    def is_variance(self) -> Bools:
        return self.is_covariance & (self.left == self.right)

    @cached
    def is_reported(self) -> Bools:
        """False for the rows that carry auxiliary columns, absent variables or a restatement."""
        is_reported, other = ~self.is_auxiliary, self.other_variable
        if self.schema.omits_covariates:  # nor are those that hold the place of their moments
            is_reported &= ~np.isin(self.left, np.flatnonzero(self.is_covariate))
        if self.absent:
            is_reported &= self.is_present[self.group, self.left]
            is_reported &= self.is_present[self.group, other] | (other < 0)
        if len(components := self.restated_components):
            is_hidden = np.maximum(self.left, other) >= len(self.observed) + len(self.factors)
            is_hidden |= np.isin(self.left, components)
            is_hidden |= self.is_covariance & np.isin(other, components)
            is_reported &= self.is_weight | ~is_hidden
        return is_reported

    @cached
    def is_auxiliary(self) -> Bools:
        """The rows that only carry auxiliary columns."""
        if not self.schema.auxiliary:
            return np.zeros(len(self.kind), dtype=bool)
        is_auxiliary = np.zeros(len(self.variables) + 1, dtype=bool)
        is_auxiliary[self.n_modelled : len(self.observed)] = True
        return is_auxiliary[self.left] | is_auxiliary[self.other_variable]

    @cached
    def other_variable(self) -> Ints:
        """`right` where that is a variable, else -1."""
        return np.where(self.joins_variables, self.right, -1)

    @cached
    def has_covariates(self) -> bool:
        return any(self.is_covariate.tolist())

    @cached
    def is_covariate_moment(self) -> Bools:
        is_covariate = np.concatenate((self.is_covariate, np.zeros(len(self.latent), dtype=bool)))
        return is_covariate[self.left] & ~self.is_fixed

    @cached
    def right_names(self) -> tuple[str, ...]:
        variables = *self.variables, "1"  # an intercept's -1 takes the last
        pairs = zip(self.is_threshold.tolist(), self.right.tolist(), strict=True)
        return tuple(
            [f"t{at + 1}" if is_threshold else variables[at] for is_threshold, at in pairs]
        )

    @cached
    def names(self) -> tuple[str, ...]:
        variables = self.variables
        suffixes = [f"/{label}" for label in self.schema.groups] or [""]
        suffixes.append("/common")
        lefts, kinds = self.stated_left.tolist(), self.kind.tolist()
        columns = lefts, kinds, self.right_names, self.group.tolist()
        if self.has_levels:
            return tuple(
                name_at_level(variables[left], OPERATORS[kind], right) + suffixes[group]
                for left, kind, right, group in zip(*columns, strict=True)
            )
        return tuple(
            [
                variables[left] + OPERATORS[kind] + right + suffixes[group]
                for left, kind, right, group in zip(*columns, strict=True)
            ]
        )

    def names_of(self, entries: Bools) -> list[str]:
        """Return a name for each marked entry of theta."""
        return [self.names[row] for row in self.first_row[entries]]

    @cached
    def fixed_values(self) -> Floats:
        """Zero in the rows that are not fixed."""
        return np.where(self.is_fixed, self.value, 0.0)

    @cached
    def fixed_totals(self) -> Floats:
        """The totals where theta is zero."""
        values = self.fixed_values
        if not self.has_increments:
            return values
        return values + np.where(self.is_increment, values[self.base], 0)

    def own_values(self, theta: Floats) -> Floats:
        """Return each row's value, for one theta or a stack of them."""
        if not self.n_parameters:
            theta = np.zeros((*theta.shape[:-1], 1), dtype=theta.dtype)
        drawn = theta.take(self.index, axis=-1)
        return np.where(self.index >= 0, drawn, self.fixed_values)

    def totals(self, theta: Floats) -> Floats:
        """Return each row's value in its group: an increment plus its base."""
        values = self.own_values(theta)
        if self.has_increments:
            values[..., self.is_increment] += values[..., self.base[self.is_increment]]
        return values
