"""The public `Model`."""

import sys
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from skpsem._limits import check_covariances
from skpsem._messages import check_choice, check_count, check_flag, check_range, listing, muted
from skpsem._storage import pack, unpack
from skpsem._text import clean_name, plain_str
from skpsem.exceptions import OptionError
from skpsem.model._build import Specification, build_table
from skpsem.model._checks import (
    check_columns,
    check_selected_groups,
    find_composites,
    warn_of_mixed_dialects,
    warn_of_overrides,
)
from skpsem.model._edits import Edit, describe
from skpsem.model._mediation import checked_roles, mediation_text
from skpsem.model._names import find_group, find_variable, spell_names
from skpsem.model._rotation import checked_options
from skpsem.model._table import ParameterTable, Schema, Status
from skpsem.model.export import _export
from skpsem.model.rules._blocks import block_labels
from skpsem.model.rules._defaults import choose_rules
from skpsem.model.rules._effect_coding import check_effect_coding
from skpsem.model.rules._groups import IDENTIFICATIONS, KEYWORDS
from skpsem.model.rules._ordinal import PARAMETERIZATIONS
from skpsem.model.syntax._parser import Statements, parse
from skpsem.penalties._distinct import DistinctValues

Names = str | Iterable[str] | None
Numbers = float | Iterable[float] | None
_TAGS = {"specification": Specification, "edit": Edit, "schema": Schema}


class Model:
    """A structural equation model, in the language of lslx or of lavaan.

    A model is immutable: :meth:`free`, :meth:`fix`, :meth:`penalize` and
    :meth:`penalize_differences` return a new one.
    Syntax errors are raised here; names meet the data in ``fit``.

    Parameters
    ----------
    text : str
        The model's statements, one to a line or between semicolons.
    defaults : {"auto", "lslx", "sem", "growth", "none"} or dict, default="auto"
        The rules for what the text leaves unsaid: those of lslx, or of lavaan's ``sem()``,
        ``growth()`` or ``lavaan()``. ``"auto"`` is ``"lslx"`` if the text has an lslx operator,
        else ``"sem"``. A dict switches single rules, as in ``{"auto_cov_y": False}``; its key
        ``"base"`` names the rules to start from.
    std_lv : bool, default=False
        Scale factors by a (residual) variance of 1 instead of a first loading of 1.
    orthogonal : bool, default=False
        Fix the factors' unstated covariances at 0.
    group_equal : list of str, default=()
        Kinds of parameter to hold equal across groups: ``"loadings"``, ``"intercepts"``,
        ``"composite.weights"``,
        ``"means"``, ``"thresholds"``, ``"regressions"``, ``"residuals"``,
        ``"residual.covariances"``, ``"lv.variances"``, ``"lv.covariances"``.
    group_partial : list of str, default=()
        Parameters that `group_equal` leaves out.
    min_variance : "auto", float or None, default="auto"
        The lower bound of every variance. ``"auto"`` is 1e-4 of the variable's variance under
        the rules of lslx, and no bound under those of lavaan.
    parameterization : {"delta", "theta"}, default="delta"
        What is fixed at 1 to scale an ordinal column's latent response: its scale factor, and so
        its total variance, or its residual variance.
    identification : {"muthen", "wu_estabrook"}, default="muthen"
        What equal thresholds free in the later groups. ``"muthen"`` holds the intercepts equal
        too, and frees the factors' means and the items' scales. ``"wu_estabrook"``, as in lavaan
        0.7, frees the items' intercepts and, from three categories up, their scales.
    rotation : str, default="geomin"
        The criterion that rotates each ``efa()`` block: ``"geomin"``, ``"oblimin"``,
        ``"quartimin"``, ``"varimax"``, ``"quartimax"``, ``"orthomax"``, Crawford and Ferguson's
        ``"cf"``, ``"cf-quartimax"``, ``"cf-varimax"``, ``"cf-equamax"``, ``"cf-parsimax"`` and
        ``"cf-facparsim"``, ``"target"``, ``"pst"``, ``"target.strict"``, or for a general factor
        ``"biquartimin"`` and ``"bigeomin"``.
    rotation_args : dict, optional
        With lavaan's names and defaults: ``orthogonal=False``, ``std_ov=True``,
        ``row_weights="default"``, ``rstarts=30``, ``order_lv_by="index"``, ``reflect=True``,
        ``gpa_tol=1e-5``, ``max_iter=10000``, and the criterion's own ``geomin_epsilon=0.001``,
        ``oblimin_gamma=0``, ``orthomax_gamma=1``, ``cf_gamma=0``, ``target`` or ``target_mask``.
    effect_coding : bool, "loadings" or "intercepts", default=False
        Give each factor the average scale and origin of its indicators: their loadings average 1,
        and their intercepts sum to 0. True does both. Penalized loadings take no part.
    dialect : {"auto", "lavaan", "lslx"}, default="auto"
        What ``<~`` means: a composite in lavaan, and penalized paths in lslx. ``"auto"`` reads a
        composite where the name on the left is neither a column nor a factor.

    See Also
    --------
    PenalizedSEM : Fit a model.

    References
    ----------
    Huang, P.-H. (2020). lslx: Semi-confirmatory structural equation modeling via penalized
    likelihood. *Journal of Statistical Software*, 93(7).

    Rosseel, Y. (2012). lavaan: An R package for structural equation modeling. *Journal of
    Statistical Software*, 48(2).

    Wu, H. and Estabrook, R. (2016). Identification of confirmatory factor analysis models of
    different levels of invariance for ordered categorical outcomes. *Psychometrika*, 81(4),
    1014-1045.

    Examples
    --------
    >>> model = Model("f =~ x1 + x2 + x3 + x4").penalize("x1<->x2")
    >>> model.table().loc["x1<->x2", "status"]
    'penalized'
    """

    __module__ = "skpsem"
    __slots__ = ("_spec", "_statements")
    _spec: Specification
    _statements: Statements

    def __init__(
        self,
        text: str,
        *,
        defaults: str | Mapping[str, Any] = "auto",
        std_lv: bool = False,
        orthogonal: bool = False,
        group_equal: Names = (),
        group_partial: Names = (),
        min_variance: float | str | None = "auto",
        parameterization: str = "delta",
        identification: str = "muthen",
        rotation: str = "geomin",
        rotation_args: Mapping[str, Any] | None = None,
        effect_coding: bool | str = False,
        dialect: str = "auto",
    ) -> None:
        if not isinstance(text, str):
            raise OptionError(f"A model's text must be a string; got {type(text).__name__}.")
        check_flag("std_lv", std_lv)
        check_flag("orthogonal", orthogonal)
        check_choice("parameterization", parameterization, PARAMETERIZATIONS)
        check_choice("identification", identification, IDENTIFICATIONS)
        check_choice("dialect", dialect, ("auto", "lavaan", "lslx"))
        effect_coding = check_effect_coding(effect_coding, std_lv)
        equal = sorted({str(keyword).replace("_", ".") for keyword in _several(group_equal)})
        for keyword in equal:
            check_choice("group_equal", keyword, KEYWORDS)
        partial = sorted({str(name) for name in _several(group_partial)})
        if partial and not equal:
            raise OptionError("group_partial lists exceptions to group_equal, which is empty.")
        if min_variance is not None and not (
            isinstance(min_variance, str) and min_variance == "auto"
        ):
            largest, described = sys.float_info.max, "that is finite, 'auto' or None"
            check_range("min_variance", min_variance, -largest, largest, described)
            min_variance = float(min_variance)
        rotation, rotation_args = checked_options(rotation, rotation_args)
        self._statements = parse(text)
        composites = tuple(sorted(self._statements.ambiguous)) if dialect == "lavaan" else ()
        if composites:
            self._statements = parse(text, composites)
        choose_rules(defaults, self._statements)
        self._spec = Specification(
            plain_str(text),
            dict(defaults) if isinstance(defaults, Mapping) else defaults,
            bool(std_lv),
            bool(orthogonal),
            tuple(equal),
            tuple(partial),
            min_variance,
            parameterization=parameterization,
            identification=identification,
            rotation=rotation,
            rotation_args=rotation_args,
            effect_coding=effect_coding,
            dialect=dialect,
            composites=composites,
        )
        if not self._awaits_columns:
            self._warn_of_text()

    @classmethod
    def mediation(
        cls,
        cause: Names,
        mediators: Names,
        outcome: Names,
        *,
        covariates: Names = None,
        measurement: str = "",
        **options: Any,
    ) -> Self:
        """Return a model in which the data choose among candidate mediators.

        The paths from the cause to each mediator, and from each mediator to the outcome, are
        penalized. The direct path and the covariances of the mediators' residuals are free.

        Parameters
        ----------
        cause, mediators, outcome : str or list of str
            Columns, or factors of `measurement`.
        covariates : str or list of str, optional
            Variables with free paths to every mediator and outcome.
        measurement : str, default=""
            Further model text, such as the loadings of those variables that are factors.
        **options
            Other arguments of :class:`Model`. The `defaults` are ``"sem"``.

        Returns
        -------
        model : Model
            The model, which takes edits like any other. ``effects(specific=True)`` of its fit lists
            the routes that were kept.

        References
        ----------
        Serang, S., Jacobucci, R., Brimhall, K. C. and Grimm, K. J. (2017). Exploratory mediation
        analysis via regularization. *Structural Equation Modeling*, 24(5), 733-744.

        Examples
        --------
        >>> model = Model.mediation("x", ["m1", "m2"], "y")
        >>> model.table().query("status == 'penalized'").index.tolist()
        ['m1<-x', 'm2<-x', 'y<-m1', 'y<-m2']
        """
        roles = {"cause": cause, "mediators": mediators, "outcome": outcome}
        x, m, y, given = checked_roles(
            {role: _several(names) for role, names in (roles | {"covariates": covariates}).items()}
        )
        if not isinstance(measurement, str):
            raise OptionError(f"measurement must be model text; got {type(measurement).__name__}.")
        check_covariances(1, len(m))
        text = f"{measurement}\n" * bool(measurement) + mediation_text(x + given, m, y)
        options.setdefault("defaults", "sem")
        model = cls(text, **options)
        model = model.penalize(left=m, right=x).penalize(left=y, right=m)
        if len(x + given) > 1 and model._statements.factors.intersection(x + given):
            model = model.free(among=x + given)  # by default no factor covaries with a column
        return model.free(among=m) if len(m) > 1 else model

    @property
    def text(self) -> str:
        """The text that the model was made from, without its edits."""
        return self._spec.text

    def free(self, *names: Names, start: Numbers = None, **where: Any) -> Self:
        """Return a model in which the chosen parameters are free.

        Parameters
        ----------
        *names : str
            Names or labels of parameters.
        start : float or list of float, optional
            A starting value, or one for each name.
        **where
            Other ways to choose parameters, as in :meth:`penalize`.

        Returns
        -------
        model : Model
            The edited model. This one stays as it is.

        Examples
        --------
        >>> Model("f =~ x1 + x2 + x3 + x4").free("x1<->x2").table().loc["x1<->x2", "status"]
        'free'
        """
        return self._edited(Status.FREE, names, where, value=start)

    def fix(self, *names: Names, value: Numbers = 0.0, **where: Any) -> Self:
        """Return a model in which the chosen parameters are fixed.

        Parameters
        ----------
        *names : str
            Names or labels of parameters.
        value : float or list of float, default=0.0
            The value, or one for each name.
        **where
            Other ways to choose parameters, as in :meth:`penalize`.

        Returns
        -------
        model : Model
            The edited model. This one stays as it is.

        Examples
        --------
        >>> model = Model("f =~ x1 + x2 + x3").fix("x2<-f", value=0.5)
        >>> float(model.table().loc["x2<-f", "value"])
        0.5
        """
        return self._edited(Status.FIXED, names, where, value=value)

    def penalize(
        self,
        *names: Names,
        start: Numbers = None,
        weight: Numbers = None,
        penalty: str | None = None,
        penalty_set: str | None = None,
        target: Numbers = 0,
        together: bool | str = False,
        **where: Any,
    ) -> Self:
        """Return a model in which the chosen parameters are penalized.

        A block leaves out variances, and parameters fixed at a value other than zero: they set
        the model's scales.

        Parameters
        ----------
        *names : str
            Names or labels of parameters, such as ``"x1<-f"``, ``"f=~x1"`` or ``"x1<-1/girls"``.
        start, weight : float or list of float, optional
            A starting value and a multiplier of the penalty, or one of each for each name.
        penalty : str, optional
            A penalty for these parameters in place of the estimator's.
        penalty_set : str, optional
            A set whose ``lam`` and ``delta`` the estimator can take by this name. All other
            parameters are in the set ``"default"``.
        target : float or list of float, default=0
            The value to shrink toward, or one for each name.
        together : {False, True, "left", "right"}, default=False
            With True the chosen parameters are one group, which is kept or dropped whole.
            ``"left"`` and ``"right"`` make a group for each variable on that side of the names. A
            group of k costs the penalty of its Euclidean norm at ``lam * sqrt(k)``.
        **where
            In place of names, one of ``block=`` (``"y<-f"``, ``"f<-1"``, ``"y<->y"``, ...; one
            or a list), ``left=`` with ``right=`` (the paths from right to left) and ``among=``
            (covariances). To narrow the choice, ``group=``, ``level=`` (``"within"``,
            ``"between"``), ``status=`` (``"fixed"``, ``"free"``, ``"penalized"``) and
            ``heterogeneity=True`` (the increments of parameters that are not fixed in the
            reference group).

        Returns
        -------
        model : Model
            The edited model. This one stays as it is.

        References
        ----------
        Yuan, M. and Lin, Y. (2006). Model selection and estimation in regression with grouped
        variables. *Journal of the Royal Statistical Society B*, 68(1), 49-67.

        Examples
        --------
        Keep or drop each predictor for both outcomes at once:

        >>> model = Model("y1 + y2 ~ x1 + x2")
        >>> model = model.penalize(left=["y1", "y2"], right=["x1", "x2"], together="right")
        >>> model.table().query("status == 'penalized'")["together"].to_dict()
        {'y1<-x1': 0, 'y1<-x2': 1, 'y2<-x1': 0, 'y2<-x2': 1}
        """
        if not isinstance(together, bool | np.bool_):
            check_choice("together, unless it is True or False,", together, ("left", "right"))
        texts = _given(penalty=penalty, penalty_set=penalty_set)
        texts["together"] = together if isinstance(together, str) else bool(together)
        target = None if isinstance(target, int | float) and target == 0 else target
        return self._edited(
            Status.PENALIZED, names, where, texts, value=start, weight=weight, target=target
        )

    def penalize_differences(
        self,
        *names: Names,
        block: Names = None,
        across: str | None = None,
        pairs: str = "all",
        weight: float | None = None,
        penalty: str | None = None,
        penalty_set: str | None = None,
        **where: Any,
    ) -> Self:
        """Return a model in which the differences among the chosen parameters are penalized.

        Each pair costs the penalty of its absolute difference. Parameters that the penalty fuses
        are exactly equal, and count as one. They keep any penalty of their own.

        Parameters
        ----------
        *names : str
            Names or labels of parameters. With groups, they are compared within each group,
            unless they name different ones. One that is fixed is a value to fuse with.
        block : str or list of str, optional
            In place of names, the estimated parameters of a block, as in :meth:`penalize`.
        across : {None, "groups", "levels"}, default=None
            ``"groups"`` compares each chosen parameter's copies in the groups instead, and
            ``"levels"`` those within and between clusters. Factors at the two levels correspond
            if they have the same name, or else the same unpenalized indicators.
        pairs : {"all", "adjacent"}, default="all"
            ``"all"`` weights each pair of k parameters by 2 / k. ``"adjacent"`` compares each
            with the next, in the order of the names or of the groups, which suits time.
        weight : float, optional
            A multiplier of the penalty.
        penalty, penalty_set : str, optional
            As in :meth:`penalize`.
        **where
            Other ways to choose parameters, as in :meth:`penalize`.

        Returns
        -------
        model : Model
            The edited model. This one stays as it is.

        References
        ----------
        Tibshirani, R., Saunders, M., Rosset, S., Zhu, J. and Knight, K. (2005). Sparsity and
        smoothness via the fused lasso. *Journal of the Royal Statistical Society B*, 67(1),
        91-108.

        Examples
        --------
        >>> panel = Model("y2 ~ y1; y3 ~ y2; y4 ~ y3")
        >>> model = panel.penalize_differences("y2<-y1", "y3<-y2", "y4<-y3", pairs="adjacent")
        >>> model.table().loc["y3<-y2", "differences"]
        (0,)
        """
        check_choice("pairs", pairs, ("all", "adjacent"))
        if across is not None:
            check_choice("across, unless it is None,", across, ("groups", "levels"))
        if weight is not None:
            check_range("weight", weight, 0, np.inf, "that is not negative")
        texts = _given(penalty=penalty, penalty_set=penalty_set, across=across, pairs=pairs)
        return self._edited(Status.PENALIZED, names, where | {"block": block}, texts, weight=weight)

    def table(
        self,
        columns: Iterable[str] | None = None,
        *,
        groups: Sequence[Hashable] | None = None,
        reference_group: Hashable = None,
        categories: Mapping[str, int] | None = None,
    ) -> pd.DataFrame:
        """Show the parameters that the text, the default rules and the edits give.

        Parameters
        ----------
        columns : list of str, optional
            The data's columns, to check the model's names against. Under ``dialect="auto"``
            only they tell a composite from penalized paths.
        groups : list, optional
            The groups' labels, in order.
        reference_group : label, optional
            The group over which the others' parameters are increments.
        categories : dict, optional
            The number of categories of each ordinal column.

        Returns
        -------
        table : DataFrame
            By parameter name. Rows with the same ``parameter`` are equal; it is -1 if fixed. The
            columns ``target``, ``together`` and ``differences`` appear if the model uses them; the
            last two number its groups and its sets of compared parameters.
        """
        model = self
        if columns is not None:
            names = [clean_name(str(column)) for column in _several(columns)]
            with muted():  # the table shows how the text was read
                model = self._read_with(names)
                check_columns(model._statements, names)
        table = model._build(model._schema(groups, reference_group, categories))
        return _export.to_frame(table)[table.is_reported]

    def to_lavaan(
        self,
        *,
        groups: Sequence[Hashable] | None = None,
        reference_group: Hashable = None,
        categories: Mapping[str, int] | None = None,
    ) -> str:
        """Write the model as text for lavaan's ``sem()``, with penalized parameters free.

        A fit's ``selected_model()`` needs no arguments.

        Parameters
        ----------
        groups : list, optional
            The groups' labels, in order.
        reference_group : label, optional
            The group over which the others' parameters are increments.
        categories : dict, optional
            The number of categories of each ordinal column.

        Returns
        -------
        text : str
            The model in lavaan's syntax.
        """
        table = self._build(self._schema(groups, reference_group, categories), restates=False)
        return _export.to_lavaan(table, len(self._statements.blocks) > 1)

    def _schema(
        self,
        groups: Sequence[Hashable] | None,
        reference_group: Hashable,
        categories: Mapping[str, int] | None,
    ) -> Schema:
        schema = self._spec.schema or Schema()
        if groups is None and not schema.groups and len(self._statements.blocks) > 1:
            groups = block_labels(self._statements)
        if groups is not None:
            labels = _several(groups)
            if len(set(map(str, labels))) < len(labels):
                raise OptionError(f"groups must list each label once; got {listing(labels)}.")
            schema = replace(schema, groups=labels, reference=-1)
        if reference_group is not None:
            schema = replace(schema, reference=find_group(reference_group, schema.groups))
        if categories is not None:
            if not isinstance(categories, Mapping):
                raise OptionError("categories must be a dict of each ordinal column's count.")
            if categories and self._statements.has_levels:
                raise OptionError("A two-level model has no ordinal columns, and so no categories.")
            for name, count in categories.items():
                check_count(f"categories[{name!r}]", count, 2)
            counts = {find_variable(str(k), self._observed): int(n) for k, n in categories.items()}
            schema = replace(schema, categories=tuple(counts.items()), is_conditional=bool(counts))
        return schema

    @property
    def _observed(self) -> list[str]:
        """The columns that the model needs."""
        statements, fitted = self._statements, self._spec.schema
        stated = (name for name in statements.variables if name not in statements.factors)
        names = fitted.order if fitted and fitted.order else stated
        return list(dict.fromkeys(map(statements.plain, names)))

    @property
    def _awaits_columns(self) -> bool:
        """Whether the columns decide between composites and the rules of lslx."""
        statements = self._statements
        is_open = self._spec.dialect == "auto" and not statements.has_lslx_operators
        return is_open and not statements.factors.issuperset(statements.ambiguous)

    def _read_with(self, columns: Collection[str]) -> Self:
        """Return the model in which `<~` makes composites of the names that are no columns."""
        model = self
        if found := find_composites(self._statements, self._spec, columns):
            spec = replace(self._spec, composites=tuple(sorted({*self._spec.composites, *found})))
            model = object.__new__(type(self))
            model._set(parse(spec.text, spec.composites), spec)
        if self._awaits_columns and self._spec.schema is None:
            model._warn_of_text()
        return model

    def _warn_of_text(self) -> None:
        warn_of_overrides(self._statements)
        warn_of_mixed_dialects(self._statements, self._spec)

    def _build(self, schema: Schema, restates: bool = True) -> ParameterTable:
        check_selected_groups(self._spec, schema)
        # Only a fit's schema orders the columns. A selected model's text has had its warnings.
        warns = bool(schema.order) and self._spec.schema is None
        return build_table(self._statements, self._spec, schema, warns, restates)

    def _selected(self, table: ParameterTable, distinct: DistinctValues) -> Self:
        """Return the unpenalized model that leaves free what a point of the path does."""
        is_shrunk = table.is_shrunk & table.is_reported
        is_kept = table.by_row(distinct.active) & table.is_reported
        kept = np.flatnonzero(is_kept & (table.status == Status.PENALIZED)).tolist()
        held = np.flatnonzero(is_shrunk & ~is_kept).tolist()
        values = distinct.held[table.index[held]]
        edits = [edit for edit in self._spec.edits if not edit.pairs]
        if kept:
            edits.append(Edit(int(Status.FREE), spell_names(table, kept), as_selected=True))
        if held:
            names, value = spell_names(table, held), tuple(values.tolist()) if values.any() else ()
            edits.append(Edit(int(Status.FIXED), names, value=value, as_selected=True))
        for entries in distinct.ties():
            rows = np.flatnonzero(np.isin(table.index, entries) & table.is_reported)
            names = spell_names(table, rows.tolist())
            edits.append(Edit(int(Status.FREE), names, as_selected=True, ties=True))
        return self._with(edits=tuple(edits), schema=replace(table.schema, auxiliary=()))

    def _with(self, **changes: Any) -> Self:
        model = object.__new__(type(self))
        model._set(self._statements, replace(self._spec, **changes))
        return model

    def _set(self, statements: Statements, spec: Specification) -> None:
        # The fit that selected a model has warned of its labels.
        self._statements = replace(statements, bare_labels={}) if spec.schema else statements
        self._spec = spec

    def _edited(
        self,
        becomes: Status,
        names: tuple[Names, ...],
        where: dict[str, Any],
        texts: Mapping[str, Any] = {},
        **numbers: Numbers,
    ) -> Self:
        choosers = ("block", "left", "right", "among", "group", "level", "status", "heterogeneity")
        for argument in where:
            check_choice("An edit's keyword", argument, choosers)
        heterogeneity = where.pop("heterogeneity", False)
        check_flag("heterogeneity", heterogeneity)
        given: dict[str, Any] = {
            key: _several(item) for key, item in (where | numbers).items() if item is not None
        }
        if empty := [key for key, items in given.items() if not items]:
            raise OptionError(
                f"An edit's {listing(empty)} is empty. Give a value, or leave it out."
            )
        flat = tuple(name for item in names for name in _several(item))
        edit = Edit(int(becomes), flat, heterogeneity=bool(heterogeneity), **given, **texts)
        return self._with(edits=(*self._spec.edits, edit))

    def __eq__(self, other: object) -> bool:
        return self._spec == other._spec if isinstance(other, Model) else NotImplemented

    def __hash__(self) -> int:
        return hash((self._spec.text, self._spec.edits))

    def __repr__(self) -> str:
        options = [
            f", {name}={getattr(self._spec, name)!r}"
            for name, default in (Model.__init__.__kwdefaults__ or {}).items()
            if getattr(self._spec, name) != default
        ]
        edits = "".join(f".{describe(edit)}" for edit in self._spec.edits)
        return f"Model({self.text!r}{''.join(options)}){edits}"

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __getstate__(self) -> dict[str, Any]:
        return pack(self._spec, _TAGS)

    def __setstate__(self, state: dict[str, Any]) -> None:
        spec = unpack(state, _TAGS)
        self._set(parse(spec.text, spec.composites), spec)


def _given(**texts: Any) -> dict[str, Any]:
    return {argument: text for argument, text in texts.items() if text is not None}


def _several(items: Any) -> tuple[Any, ...]:
    """None, one item or many, as a tuple of Python objects."""
    if items is None:
        return ()
    if isinstance(items, np.ndarray):
        items = items.ravel()
    many = items if isinstance(items, Iterable) and not isinstance(items, str) else [items]
    return tuple(item.item() if isinstance(item, np.generic) else item for item in many)
