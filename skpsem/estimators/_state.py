"""Estimators in pickles: their parameters, and their fit as plain data."""

import inspect
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.utils.metadata_routing import MetadataRequest

from skpsem._storage import pack, unpack
from skpsem.data._rows import Coding, Rows
from skpsem.estimators.arguments._features import Features
from skpsem.estimators.arguments._iterables import store_iterators_as_lists
from skpsem.inference._fit import Choice, Fit
from skpsem.invariance._copies import Copies
from skpsem.methods._registry import METHODS
from skpsem.model._rotation import Rotation
from skpsem.model._table import Constraint, Definition, Differences, ParameterTable, Schema
from skpsem.moments._sample import GroupRows, GroupSample, Handling, MissingPatterns, Sample
from skpsem.moments.conditional._coordinates import Coordinates
from skpsem.moments.levels._cells import ClusterCells
from skpsem.moments.levels._complete import SizeSums
from skpsem.moments.levels._components import Components
from skpsem.moments.levels._sample import GroupLevels
from skpsem.moments.levels._statistics import ClusterStatistics
from skpsem.optimize.path._grids import GridRequest
from skpsem.optimize.path._path import Path, PathRequest
from skpsem.optimize.solvers._registry import SolverOptions
from skpsem.penalties._penalties import Couplings, Penalties

_TAGS = {
    "table": ParameterTable,
    "schema": Schema,
    "definition": Definition,
    "constraint": Constraint,
    "differences": Differences,
    "rotation": Rotation,
    "sample": Sample,
    "coding": Coding,
    "group": GroupSample,
    "group rows": GroupRows,
    "group levels": GroupLevels,
    "components": Components,
    "cluster statistics": ClusterStatistics,
    "size sums": SizeSums,
    "cluster cells": ClusterCells,
    "coordinates": Coordinates,
    "patterns": MissingPatterns,
    "handling": Handling,
    "rows": Rows,
    "path": Path,
    "request": PathRequest,
    "grid": GridRequest,
    "solver": SolverOptions,
    "penalties": Penalties,
    "couplings": Couplings,
    "fit": Fit,
    "choice": Choice,
    "features": Features,
    "copies": Copies,
} | {f"method {kind.name}": kind for kind in METHODS}
_BEFORE_THEIR_TIME = {"covariates": "joint"}  # where that is not the default
# scikit-learn keeps what set_fit_request and the like were told in an object of a private module.
_REQUESTS, _ROUTED_METHODS = "metadata requests", ("fit", "score", "predict")


def store(estimator: Any, derived: tuple[str, ...] = ()) -> dict[str, Any]:
    """All attributes but the `derived` ones, which hold pandas objects and are rebuilt."""
    store_iterators_as_lists(estimator)
    state = {name: value for name, value in vars(estimator).items() if name not in derived}
    if "feature_names_in_" in state:
        state["feature_names_in_"] = state["feature_names_in_"].tolist()
    for name in [name for name, value in state.items() if isinstance(value, MetadataRequest)]:
        routing = state.pop(name)
        methods = [m for m in _ROUTED_METHODS if hasattr(estimator, f"set_{m}_request")]
        state[_REQUESTS] = {m: dict(getattr(routing, m).requests) for m in methods}
    return pack(state, _TAGS)


def restore(estimator: Any, stored: dict[str, Any]) -> None:
    state = unpack(stored, _TAGS)
    # A parameter that is newer than the pickle takes the value that means the old behaviour.
    for name, parameter in inspect.signature(type(estimator)).parameters.items():
        state.setdefault(name, _BEFORE_THEIR_TIME.get(name, parameter.default))
    if "_features" in state:
        state.setdefault("labels_", {})
    if "feature_names_in_" in state:
        state["feature_names_in_"] = np.array(state["feature_names_in_"], dtype=object)
    requests = state.pop(_REQUESTS, {})
    vars(estimator).update(state)
    with config_context(enable_metadata_routing=True):
        for method, aliases in requests.items():
            getattr(estimator, f"set_{method}_request")(**aliases)
