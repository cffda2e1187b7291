"""Turn the plain data of each stored format into that of the next."""

from collections.abc import Callable
from typing import Any

import numpy as np

TAG = "__tag__"

# Format 1 named each dataclass by its class.
_CLASS = "__dataclass__"
_TAGS_OF_CLASSES = {
    "Specification": "specification",
    "Edit": "edit",
    "Schema": "schema",
    "ParameterTable": "table",
    "Definition": "definition",
    "Constraint": "constraint",
    "Sample": "sample",
    "Coding": "coding",
    "GroupSample": "group",
    "Gaps": "patterns",
    "Handling": "handling",
    "Rows": "rows",
    "Loss": "method",
    "Path": "path",
    "PathRequest": "request",
    "GridRequest": "grid",
    "Method": "solver",
    "Penalties": "penalties",
    "Fit": "fit",
    "Choice": "choice",
    "Features": "features",
}


def _from_format_1(value: Any) -> Any:
    if type(value) in (tuple, list):
        return type(value)(map(_from_format_1, value))
    if type(value) is not dict:
        return value
    state = {key: _from_format_1(item) for key, item in value.items() if key != _CLASS}
    if _CLASS not in value:
        return state
    tag = state[TAG] = _TAGS_OF_CLASSES[value[_CLASS]]
    if tag == "request":
        state["options"] = state.pop("method")
    elif tag == "table":
        state["target"], state["together"] = (
            np.zeros(len(state["kind"])),
            np.full(len(state["kind"]), -1),
        )
    elif tag == "penalties":
        state["names"] = "none", "lasso", "ridge", "elastic_net", "mcp", "scad"
        state["target"] = np.zeros(len(state["kind"]))
    elif tag == "fit":
        method = state["method"] = state.pop("loss")
        name = method.pop("name")
        is_two_stage = name == "ml" and state["sample"]["missing"] == "two_stage"
        method[TAG] = f"method {'two_stage' if is_two_stage else name}"
    return state


MIGRATIONS: dict[int, Callable[[Any], Any]] = {1: _from_format_1}
