"""The text of the factor models that the estimators write for their users."""

from skpsem._limits import check_limit
from skpsem.exceptions import DataError
from skpsem.model._model import Model
from skpsem.model.syntax._tokens import quote


def name_factors(count: int, taken: list[str]) -> list[str]:
    stem = "f"
    while not {f"{stem}{number + 1}" for number in range(count)}.isdisjoint(taken):
        stem += "_"
    return [f"{stem}{number + 1}" for number in range(count)]


def factor_text(anchors: dict[str, list[str]], columns: list[str]) -> str:
    """Anchors load freely, the other columns with a penalty, and factor variances are 1."""
    if not columns:
        raise DataError("Every column of X has another role, which leaves 0 features to model.")
    check_limit("variables", len(anchors) + len(columns), "Use fewer columns.", DataError)
    check_limit("parameters", len(anchors) * len(columns), "Use fewer factors.", DataError)
    for name in [*anchors, *columns]:
        if "`" in name or len(name.splitlines()) != 1:
            raise DataError(
                f"The name {name!r} is empty, or has a backtick or a line break. Rename it."
            )
    quoted = {name: quote(name) for name in columns}
    lines = []
    for factor, free in anchors.items():
        is_free, factor = set(free), quote(factor)
        rest = [name for name in columns if name not in is_free]
        for operator, names in (":=>", free), (":~>", rest):
            if names:
                lines.append(f"{factor} {operator} {' + '.join(quoted[name] for name in names)}")
        lines.append(f"{factor} <=> fix(1) * {factor}")
    return "\n".join(lines)


def with_residual_covariances(model: Model, columns: list[str]) -> Model:
    n_pairs = len(columns) * (len(columns) - 1) // 2
    check_limit("parameters", n_pairs, "Penalize fewer residual covariances.", DataError)
    return model.penalize(among=columns) if n_pairs else model
