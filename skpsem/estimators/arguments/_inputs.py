"""Where an estimator's parameters meet the columns of X."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

from skpsem._messages import counted, listing, warn
from skpsem._text import clean_name
from skpsem.data._cells import to_label
from skpsem.data._clusters import with_design
from skpsem.data._coding import learn_categories, learn_labels, order_groups
from skpsem.data._frame import Frame
from skpsem.data._mistaken import warn_of_spared_codes
from skpsem.data._rows import Coding
from skpsem.estimators.arguments._iterables import as_list, as_ordered_list
from skpsem.estimators.arguments._levels import with_levels
from skpsem.estimators.arguments._lineage import memo_of_models
from skpsem.exceptions import DataError, ModelWarning, OptionError
from skpsem.methods._base import EstimationMethod
from skpsem.methods._registry import METHODS
from skpsem.model._checks import check_columns, warn_of_group_order
from skpsem.model._model import Model
from skpsem.model._names import find_group
from skpsem.model._table import ParameterTable, Schema
from skpsem.model.rules._blocks import unused_columns
from skpsem.moments._sample import Sample
from skpsem.selection._criteria import ROBUST_CRITERIA


def stand_in_names(count: int, taken: Sequence[str] = ()) -> list[str]:
    """Names for columns that have none."""
    stem = "x"
    while not {f"{stem}{position}" for position in range(count)}.isdisjoint(taken):
        stem += "_"
    return [f"{stem}{position}" for position in range(count)]


def name_columns(frame: Frame, columns: Any, by_name: bool, taken: Sequence[str] = ()) -> list[str]:
    """Give a frame without names those of `columns`, or else ones that no model is matched to."""
    if frame.names is None and columns is not None:
        frame.names = [clean_name(str(name)) for name in as_ordered_list("columns", columns)]
        if len(frame.names) != frame.n_columns:
            raise DataError(
                f"X has {frame.n_columns} features, but columns= lists {len(frame.names)} names. "
                "Give one name for each column."
            )
    if frame.names is None and by_name:
        raise DataError(
            "The model names its columns, and X has no names. Pass a DataFrame, or list the names "
            "with columns=. In a Pipeline, set_output(transform='pandas') keeps them."
        )
    frame.names = frame.names or stand_in_names(frame.n_columns, taken)
    return frame.names


def find_columns(argument: str, given: Any, names: list[str]) -> list[str]:
    """Return the columns that a parameter gives by name or by position."""
    found, n = [], len(names)
    for item in as_list(given):
        if isinstance(item, str):
            found.append(clean_name(item))
        elif isinstance(item, Integral) and not isinstance(item, bool) and -n <= int(item) < n:
            found.append(names[item])
        else:
            raise OptionError(
                f"{argument} takes names of columns, or positions below {n}; got {item!r}."
            )
    return list(dict.fromkeys(found))


class Roles:
    """The columns that an estimator's parameters set apart."""

    def __init__(self, estimator: Any, names: list[str], has_rows: bool = True) -> None:
        self.estimator, self.names = estimator, names
        self.group = self._one("group") if has_rows else None
        self.weight = self._one("sampling_weight")
        self.cluster, self.strata = self._one("cluster"), self._one("strata")
        self.auxiliary = find_columns("auxiliary", estimator.auxiliary, names)
        self.taken = dict.fromkeys(self.auxiliary, "auxiliary")
        # Groups are often the strata, as countries are.
        strata = None if self.strata == self.group else self.strata
        roles = {"group": self.group, "sampling_weight": self.weight, "cluster": self.cluster}
        for role, name in (roles | {"strata": strata}).items():
            if name in self.taken:
                raise OptionError(f"Column {name!r} cannot be both {self.taken[name]} and {role}.")
            self.taken |= {} if name is None else {name: role}
        if self.auxiliary and estimator.missing == "listwise":
            raise OptionError(
                "Auxiliary columns inform the gaps, and missing='listwise' drops the rows that "
                "have any. Drop auxiliary=, or with continuous columns use missing='two_stage' or, "
                "under loss='ml', 'fiml'."
            )

    def _one(self, argument: str) -> str | None:
        if (given := getattr(self.estimator, argument)) is None:
            return None
        if not isinstance(given, str | Integral):
            raise OptionError(
                f"{argument} must name one column of X, so that it travels with the rows; got a "
                f"{type(given).__name__}. Add it to X first."
            )
        return find_columns(argument, given, self.names)[0]

    @property
    def others(self) -> list[str]:
        return [name for name in dict.fromkeys(self.names) if name not in self.taken]

    def check_model(self, model: Model) -> None:
        key = id(model), model, self.names, self.taken
        memo_of_models(self.estimator).recall("check", key, partial(self._check_model, model))

    def _check_model(self, model: Model) -> None:
        check_columns(model._statements, self.names)
        for name in model._observed:
            if name in self.taken:
                # Surveys often adjust for their strata, and dropping either changes the analysis.
                copy = ", or give strata= a copy of the column" * (self.taken[name] == "strata")
                raise OptionError(
                    f"Column {name!r} cannot be both {self.taken[name]} and a variable of the "
                    f"model. Take it out of one{copy}."
                )


def refuse_without_rows(estimator: Any, has_groups: bool) -> None:
    """Refuse the parameters that `fit_moments` could only ignore."""
    for name in "ordered", "missing_values", "auxiliary", "sampling_weight", "cluster", "strata":
        if (given := getattr(estimator, name)) is not False and as_list(given):
            raise OptionError(f"{name} needs the data's rows. Use fit(), or leave it out.")
    if estimator.selector == "cv":
        raise OptionError("selector='cv' needs the data's rows. Use fit(), or another selector.")
    if estimator.group is not None and not has_groups:
        raise OptionError("With group= set, cov and n_samples must be dicts by group label.")


def refuse_products_without_rows(model: Model, names: list[str]) -> None:
    """Refuse a product that the given matrix lacks."""
    for name in model._statements.products:
        if name not in names:
            raise DataError(
                f"The moments of the product {name!r} do not follow from those of its columns. "
                "Use fit() on the rows, or give the matrix a row and a column of that name."
            )


def keeps_rows(estimator: Any, frame: Frame) -> bool:
    """Tell whether the rows are to be stored or `fit` needs them, which a lazy frame refuses."""
    loss, selector = estimator.loss if isinstance(estimator.loss, str) else None, estimator.selector
    if design := [role for role in ("cluster", "strata") if getattr(estimator, role) is not None]:
        what, remedy = f"{design[0]}=", "leave it out for the estimates alone"
    elif any(kind.loss == loss and kind.needs_rows for kind in METHODS):
        what, remedy = f"loss={loss!r}", "with continuous columns use 'ml', 'gls' or 'uls'"
    elif selector in (*ROBUST_CRITERIA, "cv"):
        what, remedy = f"selector={selector!r}", "use one such as 'bic'"
    else:
        return bool(estimator.store_data) and not frame.is_lazy
    if frame.is_lazy:
        _refuse_lazy(what, remedy)
    return True


def _refuse_lazy(what: str, remedy: str) -> None:
    raise OptionError(
        f"{what} needs the data's rows, and a Dask frame is reduced to its moments. Fit "
        f"X.compute(), or a sample of it, or {remedy}."
    )


def learn_coding(
    roles: Roles, frame: Frame, model: Model, modelled: list[str], ordered: Mapping[str, Any]
) -> tuple[Coding, list[Hashable]]:
    """Return the coding, and the groups' labels as they first appear.

    `ordered` has the ordinal columns, each with its levels if they are given.
    """
    estimator = roles.estimator
    if frame.is_lazy and (ordinal := [name for name in modelled if name in ordered]):
        remedy = "set ordered=[] to use codes as numbers, after replacing any text labels with them"
        _refuse_lazy(f"The ordinal column {ordinal[0]!r}", remedy)
    products = {n: parts for n, parts in model._statements.products.items() if n not in roles.names}
    for name, parts in products.items():
        if ordinal := [part for part in parts if part in ordered]:
            raise OptionError(
                f"The product {name!r} has the ordinal column {ordinal[0]!r}, whose categories are "
                "no numbers. Leave that out of ordered=, or add the product to X as a column."
            )
    categories = [learn_categories(frame, n, ordered[n]) if n in ordered else () for n in modelled]
    if roles.auxiliary and any(categories):
        raise OptionError(
            "With ordinal columns, each pair's moments come from the rows that have both, so "
            "auxiliary columns cannot inform them. Drop auxiliary=."
        )
    first_seen = [] if roles.group is None else learn_labels(frame, roles.group)
    coding = Coding(
        (*modelled, *roles.auxiliary),
        len(modelled),
        (*categories, *[()] * len(roles.auxiliary)),
        roles.group,
        group_labels(estimator, first_seen),
        roles.weight,
        tuple(products.items()),
    )
    coding = with_design(coding, frame, roles.cluster, roles.strata)
    warn_of_spared_codes(estimator.missing_values, frame, coding)
    return with_unused_columns(estimator, model, coding), first_seen


def with_unused_columns(
    estimator: Any, model: Model, coding: Coding, has_acov: bool = False
) -> Coding:
    """Mark the columns that some group's block leaves out, or that a level does."""
    coding = with_levels(estimator, model, coding)
    modelled = coding.columns[: coding.n_modelled]
    if not (unused := unused_columns(model._statements, modelled, coding.labels)):
        return coding
    obstacles = {
        "ordinal columns": coding.has_ordinal,
        "this loss": not (isinstance(estimator.loss, str) and estimator.loss in ("auto", "ml")),
        "shrinkage": estimator.shrinkage,
        "likelihood='wishart'": estimator.likelihood == "wishart",
        "auxiliary columns": len(coding.columns) > len(modelled),
        "acov": has_acov,
    }
    if found := [what for what, is_there in obstacles.items() if is_there]:
        raise OptionError(
            f"Only some blocks have {listing(dict.fromkeys(modelled[at] for _, at in unused))}. "
            f"Such groups are fitted by FIML, which cannot work with {' or '.join(found)}. Do "
            "without, or give every block the same columns."
        )
    return replace(coding, unused=unused)


def group_labels(estimator: Any, first_seen: list[Hashable]) -> tuple[Hashable, ...]:
    if not first_seen:
        has_occasions = getattr(estimator, "occasions", None) is not None
        for argument in ["group_order"] if has_occasions else ["reference_group", "group_order"]:
            if getattr(estimator, argument) is not None:
                raise OptionError(f"{argument} needs groups. Set group= to the column of labels.")
        return ()
    order = estimator.group_order
    return order_groups(
        first_seen, None if order is None else as_ordered_list("group_order", order)
    )


def labels_of_moments(cov: Any) -> list[Hashable]:
    return [to_label(label) for label in cov] if isinstance(cov, Mapping) else []


def find_reference(reference_group: Any, labels: tuple[Hashable, ...]) -> int | None:
    """Return the position of the reference group among the labels, if there is one."""
    if reference_group is None:
        return None
    try:
        return find_group(to_label(reference_group), labels)
    except ValueError:
        raise OptionError(
            f"reference_group={reference_group!r} is not a group. Choose one of {listing(labels)}."
        ) from None


def make_schema(
    reference_group: Any, coding: Coding, with_auxiliary: bool = False, has_means: bool = True
) -> Schema:
    coding = coding.of_components()
    modelled = coding.columns[: coding.n_modelled]
    reference = find_reference(reference_group, coding.labels)
    return Schema(
        coding.labels,
        -1 if reference is None else reference,
        tuple(
            (n, len(levels))
            for n, levels in zip(modelled, coding.categories, strict=False)
            if levels
        ),
        coding.columns[coding.n_modelled :] if with_auxiliary else (),
        modelled,
        has_means,
        bool(coding.covariates),
    )


def make_table(
    estimator: Any,
    model: Model,
    sample: Sample,
    method: EstimationMethod,
    first_seen: list[Hashable],
) -> ParameterTable:
    has_means = sample.source != "covariances"
    schema = make_schema(estimator.reference_group, sample.coding, method.models_gaps, has_means)
    if model._spec.group_equal and not first_seen:
        warn("The model has group_equal, but there are no groups. Set group=.", ModelWarning)
    if first_seen and estimator.group_order is None:
        warn_of_group_order(model._statements, model._spec, schema, first_seen)
    # Equal is not enough: the labels True and 1 give parameters different names.
    key = id(model), model, schema, repr(schema.groups)
    return memo_of_models(estimator).recall("table", key, lambda: model._build(schema))


def check_size(frame: Frame, sample_weight: Any) -> None:
    if frame.n_columns == 0:
        raise DataError("X has no columns.")
    if not frame.is_lazy and frame.n_rows < (2 if sample_weight is None else 1):
        raise DataError(f"X has {counted(frame.n_rows, 'sample')}, and a covariance needs 2 rows.")
    if frame.n_columns == 1 and frame.names:
        name = frame.names[0]
        if name.count(separator := max(";\t|,", key=name.count)) > 1:
            raise DataError(
                f"X has only the one column {name[:40]!r}, which looks like a whole line of "
                f"names. Read the file with {separator!r} as the separator."
            )
