"""The parts of the docstrings that the estimators share."""

import re
from typing import TypeVar

from skpsem.penalties._registry import FUNCTIONS

_OBJECTIVE = """At each point (`lam`, `delta`) of a grid, the estimates minimize ::

        loss(theta) + sum_k weight_k * rho(t_k; lam, delta)

    where rho is the `penalty`. A term's size t is a penalized parameter's distance from its
    target, which is zero unless given; or the norm of parameters that are penalized together; or
    the distance between two parameters whose difference is penalized. The default loss, for p
    columns with sample moments m and S and implied moments mu and Sigma, is ::

        tr(S Sigma^-1) - ln|S Sigma^-1| - p + (m - mu)' Sigma^-1 (m - mu)

    The `selector` then chooses one point, which the attributes and reports describe."""

_PENALTIES = "\n        ".join(
    f'- ``"{name}"``: ``{function.formula}``' for name, function in FUNCTIONS.items()
)

_PARAMETERS = f"""penalty : str, default="mcp"
        The function rho(t), or a stepwise search. Under ``"none"`` penalized parameters are free.

        {_PENALTIES}
        - ``"forward"``, ``"backward"``: free or drop one penalized parameter at each step

    lam, delta : float, list or dict, optional
        The penalty's level and shape. None is a grid from the data, and a dict by penalty set
        gives the product grid. Under MCP and SCAD, ``delta=inf`` is the lasso; in the elastic
        net, `delta` is the lasso's share. A penalty whose formula has no `delta` ignores it.
    n_lams, n_deltas : int, default=50 and 4
        The sizes of the automatic grids. That of a large model ends where no criterion can
        choose a later point.
    max_steps : int, optional
        The most steps of a stepwise search.
    selector : str, default="bic"
        How the point is chosen: by the criterion ``"aic"``, ``"aic3"``, ``"caic"``, ``"bic"``,
        ``"abic"``, ``"hbic"`` or ``"ebic"``, by their robust forms ``"raic"``, ..., ``"rebic"``,
        or by the held-out log-likelihood, ``"cv"``. ``"fdr"`` keeps what the data support at the
        false discovery rate `fdr`, and refits it without a penalty. That fit is a last row of
        `path_`, with ``lam`` and ``delta`` NaN.
    ebic_gamma : float, default=0.5
        How hard ``"ebic"`` guards against false selections; 1 suits large samples.
    fdr : float, default=0.05
        Under ``selector="fdr"``, the share of the kept parameters that may be expected to be zero.
    refine : bool, default=False
        From the chosen point, add, drop and swap parameters while the criterion falls. The result
        is refitted without a penalty, and is a last row of `path_` too.
    cv : int, splitter or list of splits, default=5
        The folds of ``selector="cv"``. An integer shuffles, and stratifies by `group`.
    standardize : bool, default=False
        Penalize each parameter on its standardized scale, so that units do not decide what is
        selected. Estimates stay in the data's units.
    loss : str, matrix or dict of matrices by group, default="auto"
        The discrepancy between the sample's moments and the implied ones:
        ``"ml"``, ``"uls"``, ``"gls"``, ``"dwls"``, ``"wls"``, or a weight matrix laid out as
        `acov` in :meth:`fit_moments`: without labels, by the order that the model's columns have
        in the data. ``"auto"`` is ``"ml"``, or ``"dwls"`` with ordinal columns.
    likelihood : {{"normal", "wishart"}}, default="normal"
        ``"wishart"`` puts N - 1 for N in the covariances, tests and errors, as EQS and LISREL do.
    missing : {{"two_stage", "fiml", "listwise"}}, default="two_stage"
        Fit the moments that EM estimates, maximize each row's own likelihood, or drop the rows
        with gaps. With ordinal columns, ``"two_stage"`` uses the rows that have each pair. In a
        two-level model it means ``"fiml"``.
    group : str or int, optional
        The column of X with the groups' labels.
    reference_group : label, optional
        The other groups' parameters are then increments over this one's.
    group_order : list, optional
        The groups' order, which ``c(...)`` prefixes follow. Sorted by default.
    columns : list of str, optional
        Names for an X that has none.
    ordered : list, dict or bool, optional
        The ordinal columns. None takes the ordered categoricals; a list, even an empty one, is
        the whole list. True is every modelled column but those that only predict. A dict gives
        each column's levels, the lowest first.
    missing_values : list or dict of lists by column, optional
        Numbers or texts that mean a gap, also in new rows. A list holds for the modelled and
        auxiliary columns.
    auxiliary : list, optional
        Columns outside the model that help to account for gaps.
    sampling_weight : str or int, optional
        The column of X with survey weights.
    cluster : str or int, optional
        The column of X that says which rows were sampled together, such as pupils in a class.
        Errors, scaled tests, robust criteria, ``"fdr"``, folds and resamples then allow for it.
        A two-level model needs it.
    strata : str or int, optional
        The column of X with the strata, within which the clusters, or else the rows, were drawn.
    covariates : {{"auto", "conditional", "joint"}}, default="auto"
        Model the outcomes given the columns that only predict, or all columns together as normal.
        ``"auto"`` is conditional if an outcome is ordinal or the covariates are singular. A
        conditional fit drops the rows with a gap in a covariate.
    shrinkage : float, default=0
        Shrinks the sample covariance, and the inverse of a WLS weight, toward the diagonal.
    factor_scores : {{"regression", "bartlett"}}, default="regression"
        The method of :meth:`transform`.
    solver : str, default="auto"
        ``"newton"``, which ``"auto"`` means, ``"fisher"``, ``"bfgs"``, ``"gd"``, ``"ecm"`` or
        ``"snlls"``. Only the first two take penalized differences or ``together=True``.
    tol : float, default=1e-6
        The largest violation of the optimality conditions, on the standardized scale.
    max_iter : int, default=500
        The most iterations at each point of the grid.
    store_data : bool, default=True
        Keep the rows, which sandwich errors, robust tests and resampling need. Those of a Dask
        frame are never kept.
    n_jobs : int, optional
        The number of workers for cross-validation, resampling and large paths. -1 is all cores.
    random_state : int or RandomState, optional
        Seeds folds, restarts and resampling. Without it, folds and restarts still repeat.
    verbose : int, default=0
        1 shows the progress of each phase: the start, the path, restarts, folds and refits."""

_ATTRIBUTES = """lam_, delta_ : float
        The chosen point; NaN where the penalty has none. Dicts if `lam` or `delta` has several
        penalty sets.
    best_index_ : int
        Its row in `path_`.
    converged_ : bool
        Whether it converged.
    n_iter_ : int
        The iterations of the whole path.
    coef_ : Series
        The free and penalized parameters by name. Zeros are exact.
    coef_path_ : DataFrame of shape (n_points, n_parameters)
        `coef_` at every point. Its rows are those of `path_`.
    path_ : DataFrame
        For each point: ``lam``, ``delta``, ``objective``, ``loss``, ``df``, ``n_nonzero``,
        ``n_iter``, ``converged``, ``max_gradient`` and the criteria; ``robust_df``, ``step`` and
        fold scores where they apply.
    loadings_ : DataFrame of shape (n_columns, n_factors)
        The paths from the factors to the columns. With groups, this and the next two have an
        outer index level for the group.
    mean_ : Series
        The implied means.
    covariance_ : DataFrame
        The implied covariances.
    labels_ : dict
        The columns' descriptions by name, from ``X.attrs["labels"]``. Empty if X had none.
    n_features_in_ : int
        The number of columns that X had in :meth:`fit`.
    feature_names_in_ : array of str
        Their names, if X had any."""

_REFERENCES = """Huang, P.-H., Chen, H. and Weng, L.-J. (2017). A penalized likelihood method for
    structural equation modeling. *Psychometrika*, 82(2), 329-354.

    Huang, P.-H. (2020). lslx: Semi-confirmatory structural equation modeling via penalized
    likelihood. *Journal of Statistical Software*, 93(7).

    Zhang, C.-H. (2010). Nearly unbiased variable selection under minimax concave penalty.
    *The Annals of Statistics*, 38(2), 894-942."""


def _without(entries: str, *names: str) -> str:
    parts = re.split(r"\n    (?=\S)", entries)
    return "\n    ".join(part for part in parts if part.partition(" : ")[0] not in names)


_PARTS = {
    "{other parameters}": _without(
        _PARAMETERS, "group", "reference_group", "standardize", "n_lams, n_deltas", "covariates"
    ),
    "{other attributes}": _without(_ATTRIBUTES, "coef_", "coef_path_", "loadings_"),
    "{objective}": _OBJECTIVE,
    "{parameters}": _PARAMETERS,
    "{attributes}": _ATTRIBUTES,
    "{references}": _REFERENCES,
}

Class = TypeVar("Class", bound=type)


def with_shared_docs(cls: Class) -> Class:
    """Fill in the markers of an estimator's docstring."""
    text = cls.__doc__ or ""
    # Python 3.13 strips a docstring's indentation when it compiles it.
    indent = "\n    " if "\n    Parameters" in text else "\n"
    for marker, part in _PARTS.items():
        text = text.replace(marker, part.replace("\n    ", indent))
    cls.__doc__ = text
    return cls
