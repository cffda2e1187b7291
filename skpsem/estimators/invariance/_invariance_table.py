"""`invariance_table`."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from itertools import compress, pairwise
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from skpsem._messages import check_choice, joined, listing, muted, warn
from skpsem._parallel import single_threaded_blas
from skpsem.data._dask import as_any_frame
from skpsem.estimators._sem import PenalizedSEM
from skpsem.estimators.arguments._inputs import name_columns
from skpsem.estimators.arguments._iterables import as_list
from skpsem.estimators.arguments._levels import refuse_levels
from skpsem.estimators.invariance._levels import Ladder, Level, copies_in_groups
from skpsem.estimators.invariance._occasions import Occasions
from skpsem.exceptions import (
    DataError,
    IdentificationWarning,
    ImproperSolutionWarning,
    ModelError,
    ModelWarning,
    OptionError,
)
from skpsem.inference._fit import Fit
from skpsem.inference._point import Point
from skpsem.inference.measures._measures import measures_of_nested
from skpsem.inference.tests._comparison import comparison_table
from skpsem.inference.tests._scaled import TESTS, choose_test
from skpsem.methods._uninformed import lacking_rows
from skpsem.model._model import Model
from skpsem.model._names import parse_name
from skpsem.model._table import Key, Kind, ParameterTable
from skpsem.optimize._problem import Problem
from skpsem.optimize.starts._default import find_start
from skpsem.selection._diagnostics import undetermined
from skpsem.selection._fitting import fit_problem

_NOT_PASSED = "penalty", "reference_group", "store_data"
_SAME_FIT = 0.1  # a difference of chi-squares


@single_threaded_blas()
def invariance_table(
    model: str | Model,
    X: Any,
    *,
    group: str | int | None = None,
    occasions: Mapping[Hashable, Mapping[str, str]] | None = None,
    partial: str | Iterable[str] = (),
    test: str = "auto",
    sample_weight: Any = None,
    **params: Any,
) -> pd.DataFrame:
    """Test measurement invariance by the classic ladder of nested models.

    Each row holds more of the items' parameters equal, and frees what that identifies.

    ============== ==================== ======================================================
    row            also equal           free again after the first group or occasion
    ============== ==================== ======================================================
    ``configural`` nothing
    ``thresholds`` thresholds           ordinal items' intercepts and scales
    ``metric``     loadings             factor variances, and binary items' scales
    ``scalar``     intercepts           factor means
    ``strict``     residual variances
    ============== ==================== ======================================================

    Ordinal items are identified as by Wu and Estabrook (2016). Two thresholds only set an item's
    origin and scale, so ``thresholds`` is a row where some item has four or more categories. A
    binary item's loading can be tested only together with its intercept: if all items are
    binary, ``metric`` restricts nothing, and has no p-value.

    Parameters
    ----------
    model : str or Model
        The measurement model of one group or occasion, without ``group_equal``. Any penalized
        parameters are free.
    X : DataFrame or array of shape (n_samples, n_features)
        The rows. Gaps are allowed, and so are groups that lack a category.
    group : str or int, optional
        The column of group labels.
    occasions : dict, optional
        For wide data, in place of `group`: ``{label: {item: column}}``. The factors, and the
        residuals of each item, covary over the occasions.
    partial : list of str, default=()
        Parameters that may differ in every row, such as ``"x3<-1"``, ``"x2<-f"`` or ``"x4|t1"``.
    test : str, default="auto"
        The scaled test, as in ``fit_measures``, or ``"standard"`` for none. Differences are scaled
        as by Satorra and Bentler (2001), and under ``"scaled_shifted"`` as by Satorra (2000).
    sample_weight : array of shape (n_samples,), optional
        Frequencies: a weight of 2 is the row twice.
    **params
        Parameters of :class:`PenalizedSEM`, such as `ordered`, `missing`, `loss`,
        `sampling_weight`, `cluster` and `strata`.

    Returns
    -------
    table : DataFrame
        By level, its fit: ``df chisq cfi rmsea srmr``. Then the test against the row above,
        ``df_diff chisq_diff pvalue``, and the changes ``cfi_diff rmsea_diff srmr_diff``. Under a
        scaled test ``chisq_diff`` is scaled, and ``chisq_scaled cfi_scaled rmsea_scaled
        cfi_scaled_diff rmsea_scaled_diff`` follow. With ordinal items, report those.

    See Also
    --------
    MeasurementInvariance : Find the items that differ, among many groups.
    compare : Test any nested fits against each other.

    References
    ----------
    Meredith, W. (1993). Measurement invariance, factor analysis and factorial invariance.
    *Psychometrika*, 58(4), 525-543.

    Wu, H. and Estabrook, R. (2016). Identification of confirmatory factor analysis models of
    different levels of invariance for ordered categorical outcomes. *Psychometrika*, 81(4),
    1014-1045.

    Examples
    --------
    >>> from skpsem import invariance_table
    >>> from skpsem.datasets import load_holzinger_swineford
    >>> X = load_holzinger_swineford()
    >>> text = "visual =~ x1 + x2 + x3; textual =~ x4 + x5 + x6; speed =~ x7 + x8 + x9"
    >>> invariance_table(text, X, group="school")[["df", "chisq", "cfi", "pvalue"]].round(3)
                  df    chisq    cfi  pvalue
    configural  48.0  115.851  0.923     NaN
    metric      54.0  124.044  0.921   0.308
    scalar      60.0  164.103  0.882   0.000
    strict      69.0  181.511  0.873   0.058
    """
    check_choice("test", test, TESTS)
    model = _checked_model(model, group, occasions, params)
    exempt = _partial_keys(model, partial)
    repeats = None if occasions is None else Occasions(model, occasions)
    if repeats:
        model = repeats.wide_model(name_columns(as_any_frame(X), params.get("columns"), True))
    estimator = PenalizedSEM(model, penalty="none", group=group, **params)
    first = estimator.fit(X, sample_weight=sample_weight)._fit
    if not repeats and first.table.n_groups < 2:
        raise DataError(f"The column {group!r} has only one group, so there is nothing to compare.")
    first = replace(first, table=replace(first.table, states_means=True))

    def ladder_of(table: ParameterTable) -> Ladder:
        copies = repeats.copies(table, first.sample) if repeats else copies_in_groups(table)
        return Ladder(table, copies, exempt, lacking_rows(table, first.sample.lacks))

    ladder = ladder_of(first.table)
    _check_partial(ladder, exempt)
    levels = [Level.THRESHOLDS] * ladder.tests_thresholds + [Level.METRIC, Level.SCALAR]
    tables = {level: ladder.at(level) for level in levels}
    if ladder.ordinal:
        # Only theta has residual variances to hold equal. Delta stays finite where one is negative.
        with muted():
            ladder = ladder_of(model._with(parameterization="theta")._build(first.table.schema))
    tables[Level.STRICT] = ladder.at(Level.STRICT)
    return _tabulate(_fit_levels(first, tables), test)


def _checked_model(model: Any, group: Any, occasions: Any, params: Mapping[str, Any]) -> Model:
    if (group is None) == (occasions is None):
        raise OptionError("invariance_table takes exactly one of group= and occasions=.")
    known = PenalizedSEM().get_params().keys() - {*_NOT_PASSED, "model", "group"}
    for name in params:
        check_choice("A keyword of invariance_table", name, sorted(known))
    if not isinstance(model, str | Model):
        raise OptionError(f"model must be a text or a Model; got {model!r}.")
    model = Model(model) if isinstance(model, str) else model
    refuse_levels(model, "invariance_table")
    if model._spec.group_equal:
        raise OptionError(
            "invariance_table sets the equalities itself. Leave group_equal out, and list any "
            "exceptions in partial=."
        )
    if model._statements.efa_blocks or not model._statements.factors:
        raise ModelError("invariance_table needs factors, and only confirmatory ones.")
    return model


def _partial_keys(model: Model, partial: Any) -> dict[Key, str]:
    variables = model._statements.variables
    names = {str(text): parse_name(str(text), variables, ()) for text in as_list(partial)}
    return {(name.kind, name.left, name.right): text for text, name in names.items()}


def _check_partial(ladder: Ladder, exempt: Mapping[Key, str]) -> None:
    own = [(Kind.INTERCEPT, y, "1") for y in ladder.items]
    own += [(Kind.COVARIANCE, y, y) for y in ladder.items]
    for key, text in exempt.items():
        if key not in (*ladder.loadings, *ladder.thresholds, *own):
            raise ModelError(
                f"partial names {text!r}, which is no loading, and no item's threshold, intercept "
                "or residual variance."
            )
        if key in ladder.loadings and ladder.table.is_fixed[ladder.copies[key][0]]:
            raise ModelError(
                f"partial names {text!r}, which is fixed, and so cannot differ. Put another item "
                "first, or use Model(text, std_lv=True)."
            )


def _fit_levels(first: Fit, tables: Mapping[Level, ParameterTable]) -> dict[str, Fit]:
    """Fit each table to the configural fit's sample, and warn of the faults that are new."""
    fits = {Level.CONFIGURAL.name.lower(): first}
    known = {*undetermined(first, Problem(first.table, first.sample, first.method))}
    known.update(_improprieties(first))
    unconverged, unidentified, improper = [], [], []
    for level, table in tables.items():
        name = level.name.lower()
        problem = Problem(replace(table, states_means=True), first.sample, first.method)
        fit = fits[name] = fit_problem(_with_starts(problem), first.request, first.choice)
        if not fit.path.converged[fit.index]:
            unconverged.append(name)
        elif names := [one for one in undetermined(fit, problem) if one not in known]:
            unidentified.append(f"the {name} model leaves {listing(names)} open")
        elif faults := [one for one in _improprieties(fit) if one not in known]:
            improper.append(f"the {name} solution is improper: {'; '.join(faults)}")
    if unconverged:
        is_binary = unconverged == ["scalar"] and 2 in first.sample.coding.n_categories
        cause = " Binary items identify a group's scales only if their thresholds differ clearly."
        warn(
            f"The fit did not converge at {listing(unconverged)}. Such a row is NaN, and the next "
            f"is tested against the one above it.{cause * is_binary}",
            ConvergenceWarning,
        )
    if unidentified:
        warn(f"{joined(unidentified)}, so the df may be too few.", IdentificationWarning)
    if improper:
        warn(f"{joined(improper)}.", ImproperSolutionWarning)
    return fits


def _improprieties(fit: Fit) -> list[str]:
    """Word what is improper, but not of an item that is constant: no test depends on that."""
    idle = set(compress(fit.table.names, lacking_rows(fit.table, fit.sample.lacks)))
    faults = fit.faults.items()
    found = {fault: [name for name in names if name not in idle] for fault, names in faults}
    return [fault.format(listing(names)) for fault, names in found.items() if names]


def _with_starts(problem: Problem) -> Problem:
    """State the paths' default starts, which spares a search for other minima after a proper one.

    Loadings that occasions share would set off that search, in case a factor has the wrong sign.
    A marker leaves it no choice of sign.
    """
    table = problem.table
    has_markers = table.is_estimated[table.is_variance & (table.left >= len(table.observed))].all()
    if table.n_groups > 1 or not has_markers or table.has_shared_markers:
        return problem
    value = np.where(table.is_path, table.totals(find_start(problem).theta), table.value)
    return Problem(replace(table, value=value), problem.sample, problem.method)


def _tabulate(fits: Mapping[str, Fit], test: str) -> pd.DataFrame:
    test = choose_test(Point.of(fits["configural"]), test)
    sound = {name: fit for name, fit in fits.items() if fit.path.converged[fit.index]}
    plain = ["df", "chisq", "cfi", "rmsea", "srmr"]
    scaled = ["chisq_scaled", "cfi_scaled", "rmsea_scaled"] * (test != "standard")
    measures = measures_of_nested([*sound.values()], test) if sound else []
    frame = pd.DataFrame(measures, [*sound], plain + scaled, dtype=float)
    changes = frame.diff().add_suffix("_diff").assign(chisq_diff=np.nan, pvalue=np.nan)
    for above, name in pairwise(sound):
        rise = frame.loc[name, "chisq"] - frame.loc[above, "chisq"]
        if fits[name].df != fits[above].df:
            tested = comparison_table([fits[above], fits[name]], test, [above, name])
            changes.loc[name, ["chisq_diff", "pvalue"]] = tested.loc[name]
        elif rise > _SAME_FIT:
            warn(
                f"The {name} model has the df of the {above} one, yet its chi-square is "
                f"{rise:.1f} higher, which no test covers. That happens when a binary item's "
                "loading is positive in one group and negative in another.",
                ModelWarning,
            )
        else:  # the same model in other parameters
            changes.loc[name] = changes.loc[name].mask(changes.columns != "pvalue", 0.0)
    of_plain = ["df_diff", "chisq_diff", "pvalue", "cfi_diff", "rmsea_diff", "srmr_diff"]
    columns = plain + of_plain + scaled + [f"{name}_diff" for name in scaled[1:]]
    frame = frame.join(changes).reindex(index=[*fits], columns=columns)
    return frame.assign(df=[fit.df for fit in fits.values()])
