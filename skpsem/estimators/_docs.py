"""The parts of the docstrings that the two estimators share."""

from typing import TypeVar

_PARAMETERS = """penalty : str, default="mcp"
        ``"none"``, ``"lasso"``, ``"ridge"``, ``"elastic_net"``, ``"mcp"``, ``"scad"``,
        ``"adaptive_lasso"``, or the stepwise ``"forward"`` and ``"backward"``. Under ``"none"``
        penalized parameters are free.
    lam, delta : float, list or dict, optional
        The penalty's level and shape. None is a grid from the data, and a dict by penalty set
        gives the product grid. Under MCP and SCAD, ``delta=inf`` is the lasso; in the elastic
        net, `delta` is the lasso's share. Other penalties ignore `delta`.
    n_lams, n_deltas : int, default=50 and 4
        The sizes of the automatic grids.
    max_steps : int, optional
        The most steps of a stepwise search.
    selector : str, default="bic"
        ``"aic"``, ``"aic3"``, ``"caic"``, ``"bic"``, ``"abic"``, ``"hbic"``, ``"ebic"``, their
        robust forms ``"raic"``, ..., ``"rebic"``, or ``"cv"``.
    ebic_gamma : float, default=0.5
        How hard ``"ebic"`` guards against false selections; 1 suits large samples.
    cv : int, splitter or list of splits, default=5
        For ``selector="cv"``. An integer shuffles, and stratifies by `group`.
    standardize : bool, default=False
        Penalize each parameter on its standardized scale, so that units do not decide what is
        selected. Estimates stay in the data's units.
    loss : str, matrix or dict of matrices by group, default="auto"
        ``"ml"``, ``"uls"``, ``"gls"``, ``"dwls"``, ``"wls"``, or a weight matrix laid out as
        `acov` in :meth:`fit_moments`: without labels, by the order that the model's columns have
        in the data. ``"auto"`` is ``"ml"``, or ``"dwls"`` with ordinal columns.
    likelihood : {"normal", "wishart"}, default="normal"
        ``"wishart"`` puts N - 1 for N in the covariances, tests and errors, as EQS and LISREL do.
    missing : {"two_stage", "fiml", "listwise"}, default="two_stage"
        With ordinal columns, ``"two_stage"`` uses the rows that have each pair.
    group : str or int, optional
        The column of X with the groups' labels.
    reference_group : label, optional
        The other groups' parameters are then increments over this one's.
    group_order : list, optional
        The groups' order, which ``c(...)`` prefixes follow. Sorted by default.
    columns : list of str, optional
        Names for an X that has none.
    ordered : list, optional
        The ordinal columns. None takes the ordered categoricals; a list, even an empty one, is
        the whole list.
    auxiliary : list, optional
        Columns outside the model that help to account for gaps.
    sampling_weight : str or int, optional
        The column of X with survey weights.
    shrinkage : float, default=0
        Shrinks the sample covariance, and the inverse of a WLS weight, toward the diagonal.
    factor_scores : {"regression", "bartlett"}, default="regression"
        The method of :meth:`transform`.
    solver : str, default="auto"
        ``"newton"``, which ``"auto"`` means, ``"fisher"``, ``"bfgs"``, ``"gd"``, ``"ecm"`` or
        ``"snlls"``.
    tol : float, default=1e-6
        The largest violation of the optimality conditions, on the standardized scale.
    max_iter : int, default=500
        For each point of the grid.
    store_data : bool, default=True
        Keep the rows, which sandwich errors, robust tests and resampling need. Those of a Dask
        frame are never kept.
    n_jobs : int, optional
        For cross-validation, resampling and large paths.
    random_state : int or RandomState, optional
        For folds, restarts and resampling. Without it, folds and restarts still repeat.
    verbose : int, default=0
        1 shows a progress bar."""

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
    path_ : DataFrame
        For each point: ``lam``, ``delta``, ``objective``, ``loss``, ``df``, ``n_nonzero``,
        ``n_iter``, ``converged``, ``max_gradient`` and the criteria; ``robust_df``, ``step`` and
        fold scores where they apply.
    loadings_ : DataFrame of shape (n_columns, n_factors)
        With groups, this and the next two have an outer index level for the group.
    mean_ : Series
        The implied means.
    covariance_ : DataFrame
        The implied covariances.
    n_features_in_ : int
    feature_names_in_ : array of str
        If X had names."""

Class = TypeVar("Class", bound=type)


def with_shared_docs(cls: Class) -> Class:
    text = cls.__doc__ or ""
    # Python 3.13 strips a docstring's indentation when it compiles it.
    indent = "\n    " if "\n    Parameters" in text else "\n"
    for marker, part in ("{parameters}", _PARAMETERS), ("{attributes}", _ATTRIBUTES):
        text = text.replace(marker, part.replace("\n    ", indent))
    cls.__doc__ = text
    return cls
