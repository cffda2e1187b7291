"""How `efa()` blocks are to be rotated: the options, under lavaan's names and with its defaults."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skpsem._messages import check_choice, check_count, check_flag, check_range, listing
from skpsem._text import clean_name
from skpsem._typing import Bools, Floats
from skpsem.exceptions import ModelError, OptionError

_ORTHOGONAL = ("varimax", "quartimax", "orthomax")
TARGETS = ("target", "pst", "target.strict")
BIFACTOR = ("biquartimin", "bigeomin")
_FAMILY = ("cf", "cf-quartimax", "cf-varimax", "cf-equamax", "cf-parsimax", "cf-facparsim")
METHODS = ("geomin", "oblimin", "quartimin", *_ORTHOGONAL, *_FAMILY, *TARGETS, *BIFACTOR)
_ALIASES = {
    **{"crawford-ferguson": "cf", "target-strict": "target.strict"},
    **{"bi-quartimin": "biquartimin", "bi-geomin": "bigeomin"},
}
# The arguments that belong to some methods, with their defaults.
_OWN: dict[str, tuple[Any, tuple[str, ...]]] = {
    "geomin_epsilon": (0.001, ("geomin", "bigeomin")),
    "oblimin_gamma": (0.0, ("oblimin",)),
    "orthomax_gamma": (1.0, ("orthomax",)),
    "cf_gamma": (0.0, ("cf",)),
    "target": (None, TARGETS),
    "target_mask": (None, ("target", "pst")),
}
_CHOICES = {
    "row_weights": ("default", "none", "kaiser"),
    "order_lv_by": ("index", "sumofsquares", "none"),
}
_FLAGS = "orthogonal", "std_ov", "reflect"
_SHARED = (*_FLAGS, *_CHOICES, "rstarts", "gpa_tol", "max_iter")


@dataclass(frozen=True)
class Rotation:
    """One rotation, of a block and of all that have its loadings in other groups or occasions."""

    blocks: tuple[str, ...]  # by copy
    items: tuple[str, ...]
    copies: tuple[tuple[int, tuple[str, ...]], ...]  # groups and factors; the first sets the scale
    method: str
    parameter: float = 0.0  # the method's epsilon or gamma
    target: tuple[tuple[float, ...], ...] = ()  # by factor and item; NaN where there is none
    orthogonal: bool = False
    std_ov: bool = True
    reflect: bool = True
    row_weights: str = "none"
    order_lv_by: str = "index"
    rstarts: int = 30
    gpa_tol: float = 1e-5
    max_iter: int = 10_000

    @property
    def block(self) -> str:
        return self.blocks[0]

    @property
    def n_factors(self) -> int:
        return len(self.copies[0][1])

    @property
    def n_restrictions(self) -> int:
        """How many of the parameters the criterion determines, and the data do not."""
        return math.comb(self.n_factors, 2) + int(self.may_correlate.sum()) // 2

    @property
    def is_bifactor(self) -> bool:
        return self.method in BIFACTOR

    @property
    def may_correlate(self) -> Bools:
        return may_correlate(self.n_factors, self.method, self.orthogonal)

    @property
    def arguments(self) -> dict[str, Any]:
        """The `rotation_args` that differ from the method's defaults, but for the target."""
        defaults = vars(Rotation((), (), (), **_settings(self.method, {})))
        found = {key: vars(self)[key] for key in _SHARED if vars(self)[key] != defaults[key]}
        if self.parameter != defaults["parameter"]:
            found[next(key for key, own in _OWN.items() if self.method in own[1])] = self.parameter
        return found


def checked_method(rotation: Any) -> str:
    if isinstance(rotation, str):
        rotation = rotation.lower().replace("_", "-").replace(".", "-")
        rotation = _ALIASES.get(rotation, rotation)
    check_choice("rotation", rotation, METHODS)
    return str(rotation)


def named_arguments(arguments: Any) -> dict[str, Any]:
    if not isinstance(arguments, Mapping | None):
        raise OptionError(f"rotation_args must be a dict or None; got {arguments!r}.")
    return {str(key).replace(".", "_"): value for key, value in (arguments or {}).items()}


def checked_options(rotation: Any, arguments: Any) -> tuple[str, dict[str, Any] | None]:
    """Return the method and its arguments in one spelling, and as built-in types."""
    rotation = checked_method(rotation)
    given = named_arguments(arguments)
    given = {key: _checked(rotation, key, value) for key, value in sorted(given.items())}
    if rotation in TARGETS and "target" not in given:
        raise OptionError(
            f"rotation={rotation!r} needs a target. Pass rotation_args={{'target': matrix}}, with "
            "a row for each item and a column for each factor."
        )
    if rotation in _ORTHOGONAL and not given.get("orthogonal", True):
        raise OptionError(
            f"rotation={rotation!r} is always orthogonal. Use 'cf-varimax' or 'cf-quartimax' for "
            "factors that may correlate."
        )
    return rotation, given or None


def _checked(method: str, key: str, value: Any) -> Any:
    own = [name for name, (_, methods) in _OWN.items() if method in methods]
    check_choice(f"With rotation={method!r}, a key of rotation_args", key, [*own, *_SHARED])
    name = f"rotation_args[{key!r}]"
    if key in _FLAGS:
        check_flag(name, value)
        return bool(value)
    if key in _CHOICES:
        check_choice(name, value, _CHOICES[key])
        return value
    if key in ("rstarts", "max_iter"):
        check_count(name, value, int(key == "max_iter"))
        check_range(name, value, 0, 1e5 if key == "rstarts" else 1e9, "that is not so large")
        return int(value)
    if key.startswith("target"):
        return _plain_matrices(name, value)
    if key.endswith("gamma"):
        check_range(name, value, -1e300, math.inf, "that is finite")
    else:
        check_range(name, value, 1e-100, math.inf, "above 0")
    return float(value)


def _plain_matrices(name: str, value: Any) -> Any:
    """Return nested lists and dicts of floats, with None for NaN so that they compare equal."""
    if isinstance(value, pd.DataFrame | pd.Series | Mapping):
        return {clean_name(str(key)): _plain_matrices(name, item) for key, item in value.items()}
    if isinstance(value, list | tuple) or np.ndim(value):
        items = value if isinstance(value, list | tuple) else np.asarray(value)
        return [_plain_matrices(name, item) for item in items]
    if pd.isna(value):
        return None
    number = int(value) if isinstance(value, bool | np.bool_) else value
    check_range(f"Each cell of {name}", number, -1e300, math.inf, "that is finite, or NaN")
    return float(number)


def is_orthogonal(method: str, arguments: Mapping[str, Any]) -> bool:
    return bool(arguments.get("orthogonal", method in _ORTHOGONAL))


def may_correlate(n_factors: int, method: str, orthogonal: bool) -> Bools:
    """Mark the pairs of factors that the rotation lets correlate.

    At any bifactor minimum the general factor is orthogonal (Jennrich and Bentler 2012).
    """
    is_open = (np.arange(n_factors) >= (method in BIFACTOR)) & (not orthogonal)
    return np.outer(is_open, is_open) & ~np.eye(n_factors, dtype=bool)


def _settings(method: str, given: Mapping[str, Any]) -> dict[str, Any]:
    settings = {key: value for key, value in given.items() if key in _SHARED}
    settings["orthogonal"] = is_orthogonal(method, given)
    if settings.get("row_weights", "default") == "default":
        settings["row_weights"] = "kaiser" if method == "varimax" else "none"
    if method in TARGETS:
        settings["order_lv_by"] = "none"
    for key, (default, methods) in _OWN.items():
        if method in methods and default is not None:
            settings["parameter"] = given.get(key, default)
    return settings | {"method": method}


def make_rotation(
    blocks: Sequence[str],
    items: Sequence[str],
    copies: Sequence[tuple[int, tuple[str, ...]]],
    method: str,
    given: Mapping[str, Any],
) -> Rotation:
    settings, block = _settings(method, given), blocks[0]
    if method in TARGETS:
        where = block, items, *copies[0]
        target = _matrix("target", given["target"], *where)
        if "target_mask" in given:
            mask = _matrix("target_mask", given["target_mask"], *where)
            target[np.nan_to_num(mask) == 0] = np.nan
        elif method != "target.strict":
            target[target != 0] = np.nan
        settings["target"] = tuple(map(tuple, target.T.tolist()))
    rotation = Rotation(tuple(blocks), tuple(items), tuple(copies), **settings)
    if rotation.target:
        _check_target(rotation)
    if rotation.is_bifactor and rotation.n_factors < 3:
        raise ModelError(
            f"rotation={method!r} needs a general factor and two others, and the block {block!r} "
            f"has only {listing(copies[0][1])}."
        )
    return rotation


def _matrix(
    key: str, given: Any, block: str, items: Sequence[str], group: int, factors: Sequence[str]
) -> Floats:
    """Return the block's own matrix, with a row for each item."""
    try:
        if isinstance(given, list) and (isinstance(given[0], dict) or np.ndim(given[0]) == 2):
            given = given[group]
        if isinstance(given, dict) and not given.keys() >= set(factors):
            given = given[block]
        if isinstance(given, dict):
            given = [[given[factor][item] for factor in factors] for item in items]
        matrix = np.array(given, dtype=float)
    except (LookupError, TypeError, ValueError):
        matrix = np.zeros(0)
    if matrix.shape != (len(items), len(factors)):
        raise OptionError(
            f"For the block {block!r}, rotation_args[{key!r}] must have the {len(items)} rows "
            f"{listing(items)} and the columns {listing(factors)}: by name in a DataFrame, or in "
            "this order in an array. Several go in a dict by block, or in a list by group."
        )
    return matrix


def determines_rotation(counts: Sequence[int], orthogonal: bool) -> bool:
    """Tell whether a target with so many cells for each factor can."""
    least = np.arange(len(counts)) if orthogonal else len(counts) - 1
    return bool((np.sort(counts) >= least).all())


def _check_target(rotation: Rotation) -> None:
    counts, m = np.isfinite(rotation.target).sum(axis=1).tolist(), rotation.n_factors
    if not determines_rotation(counts, rotation.orthogonal):
        raise ModelError(
            f"The target of the block {rotation.block!r} does not determine a rotation: it has "
            f"{listing(counts)} cells for {listing(rotation.copies[0][1])}. Give each "
            f"factor at least {m - 1} zeros."
        )
