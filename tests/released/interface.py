"""The public interface as plain data, and which changes to it break a program."""

import inspect
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from released.fits import ANCHORS, CFA, DOUBTFUL, ITEMS, LASSO, PLAIN, QUANTITIES, data

import skpsem
from skpsem import Model, PenalizedSEM, SemiConfirmatoryFA, SEMRegressor, compare

FOLDER = Path(__file__).parent
MODULES = skpsem, skpsem.datasets, skpsem.plot, skpsem.exceptions
PRIVATE_CONSTRUCTORS = "Summary", "BootstrapResult", "StabilityResult"
POSITIONAL = "POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD"
VARIADIC = "VAR_POSITIONAL", "VAR_KEYWORD"


def describe():
    """Return the interface's parts, each a dict by name."""
    exported = {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in MODULES
        for name in module.__all__
    }
    with warnings.catch_warnings(action="ignore"):
        objects, tables = _examples()
    return {
        "exports": {module.__name__: sorted(module.__all__) for module in MODULES},
        "signatures": {
            name: signature(function)
            for owner, item in exported.items()
            for name, function in _functions(owner, item)
        },
        "bases": {
            name: [base.__name__ for base in item.__mro__[1:]]
            for name, item in exported.items()
            if inspect.isclass(item) and issubclass(item, Exception)
        },
        "attributes": {name: _attributes(item) for name, item in objects.items()},
        "columns": {
            name: list(table.columns if isinstance(table, pd.DataFrame) else table.index)
            for name, table in tables.items()
        },
        "inspect": {
            name: type(objects["PenalizedSEM"].inspect(name)).__name__ for name in QUANTITIES
        },
    }


def signature(function):
    """List each parameter as "name KIND", followed by its default if it has one."""
    return [
        f"{name} {parameter.kind.name}"
        + ("" if parameter.default is parameter.empty else f" {parameter.default!r}")
        for name, parameter in inspect.signature(function).parameters.items()
    ]


def _functions(name, item):
    if inspect.isfunction(item):
        yield name, item
    elif inspect.isclass(item) and not issubclass(item, Exception):
        if item.__name__ not in PRIVATE_CONSTRUCTORS:
            yield name, item
        # What scikit-learn adds changes with its version, so only those methods' names count.
        for method, function in inspect.getmembers(item, inspect.isfunction):
            if not method.startswith("_") and function.__module__.startswith("skpsem"):
                yield f"{name}.{method}", function


def _attributes(item):
    """List the public attributes, and apart from them the types of the tables and arrays."""
    names = [name for name in dir(item) if not name.startswith("_") or name == "_repr_html_"]
    return names + [
        f"{name}: {kind.__name__}"
        for name in names
        for kind in (pd.DataFrame, pd.Series, np.ndarray)
        if isinstance(getattr(item, name), kind)
    ]


def _examples():
    """An object of each public class, and each kind of table that they return."""
    X = data()[ITEMS]
    sem = PenalizedSEM(DOUBTFUL, selector="rbic", **LASSO).fit(X)
    free, equal = (
        PenalizedSEM(CFA + more, **PLAIN).fit(X) for more in ("", "; x1 ~~ e*x1; x2 ~~ e*x2")
    )
    bootstrap = sem.bootstrap(3, random_state=0)
    objects = [
        *(sem, sem.selected_model(), sem.summary(), bootstrap, sem.stability(2, random_state=0)),
        SemiConfirmatoryFA(ANCHORS, **LASSO).fit(X),
        SEMRegressor().fit(X[ITEMS[:-1]], X[ITEMS[-1]]),
    ]
    tables = {
        "path_": sem.path_,
        "path_ of cv": PenalizedSEM(DOUBTFUL, selector="cv", cv=2, **LASSO).fit(X).path_,
        "path_ of steps": PenalizedSEM(DOUBTFUL, penalty="forward").fit(X).path_,
        "inspect point": sem.inspect("point"),
        "inspect specification": sem.inspect("specification"),
        "estimates": sem.estimates(),
        "estimates with standardized_se": sem.estimates(standardized_se=True),
        "fit_measures": sem.fit_measures(),
        "fit_measures_path": sem.fit_measures_path(),
        "effects": sem.effects(),
        "modification_indices": sem.modification_indices(),
        "score_test": equal.score_test(),
        "wald_test": equal.wald_test("e == 1"),
        "compare": compare(free, equal),
        "BootstrapResult.estimates": bootstrap.estimates(),
        "Model.table": Model(CFA).table(),
        "load_holzinger_swineford": skpsem.datasets.load_holzinger_swineford(),
        "load_political_democracy": skpsem.datasets.load_political_democracy(),
    }
    return {type(item).__name__: item for item in objects}, tables


def broken_calls(recorded, current):
    """List why some call that suited the recorded signature would fail or change its meaning."""
    old, new = (
        {name: (at, kind, default) for at, (name, kind, *default) in enumerate(parameters)}
        for parameters in ([text.split(" ", 2) for text in one] for one in (recorded, current))
    )
    reasons = [
        f"{name} is new and required"
        for name, (_, kind, default) in new.items()
        if name not in old and not default and kind not in VARIADIC
    ]
    for name, (at, kind, default) in old.items():
        if name not in new:
            reasons.append(f"{name} is gone")
            continue
        new_at, new_kind, new_default = new[name]
        if new_kind != kind and (kind in VARIADIC or new_kind != "POSITIONAL_OR_KEYWORD"):
            reasons.append(f"{name} is {new_kind}, not {kind}")
        if kind in (*POSITIONAL, "VAR_POSITIONAL") and new_at != at:
            reasons.append(f"{name} has moved")
        if default and new_default != default:
            reasons.append(f"{name} has lost its default {default[0]}")
    return reasons
