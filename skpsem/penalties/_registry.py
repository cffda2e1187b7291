"""The penalties by name. Each is the `FUNCTION` of the module that has its name."""

from importlib import import_module

from skpsem.penalties._kernel import PenaltyFunction

PENALTIES = (
    "lasso",
    "ridge",
    "elastic_net",
    "mcp",
    "scad",
    "adaptive_lasso",
    "log_sum",
    "capped_l1",
)
STEPWISE = ("forward", "backward")
FUNCTIONS: dict[str, PenaltyFunction] = {"none": PenaltyFunction()} | {
    name: import_module(f"skpsem.penalties._{name}").FUNCTION for name in PENALTIES
}
