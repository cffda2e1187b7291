"""Products of columns, such as `x:z`, among a model's variables."""

from collections.abc import Mapping

from skpsem._messages import listing, warn
from skpsem.exceptions import ModelError, ModelWarning
from skpsem.model._draft import Draft
from skpsem.model._table import Kind, ParameterTable
from skpsem.model.rules._defaults import Roles
from skpsem.model.rules._levels import by_level
from skpsem.model.syntax._tokens import quote


def warn_of_products_of_outcomes(draft: Draft, roles: Roles) -> None:
    """Warn where the model takes `m:w` as unrelated to the residual of `m`."""
    exogenous = roles.predictors - roles.endogenous
    unrelated = [
        (name, part)
        for name, parts in draft.statements.product_variables.items()
        for part in dict.fromkeys(parts)
        if name in exogenous and part in roles.endogenous
        if not draft.get(Kind.COVARIANCE, name, part)
    ]
    if not unrelated:
        return
    products = list(dict.fromkeys(name for name, _ in unrelated))
    others = [name for name in draft.observed if name in exogenous]
    pairs = {
        frozenset((a, b)): (a, b)
        for own in by_level(draft, others)
        for a in products
        if a in own
        for b in own
        if a != b
    }
    lost = unrelated + [pair for pair in pairs.values() if not draft.get(Kind.COVARIANCE, *pair)]
    names = ", ".join(repr(f"{quote(first)}<->{quote(second)}") for first, second in lost)
    warn(
        f"An outcome is part of the product {listing(products)}. As in lavaan, the model then "
        "takes the product as unrelated to it, which is seldom true and spoils the fit. To relate "
        f"them, use Model(...).free({names}). To keep lavaan's model, use fix() in place of "
        "free().",
        ModelWarning,
    )


def product_positions(
    table: ParameterTable, products: Mapping[str, tuple[str, ...]]
) -> dict[int, list[int]]:
    """Return the columns that each product multiplies, for drawing rows."""
    outcomes = {table.variables[at] for at in table.left[table.is_path].tolist()}
    ordinal = dict(table.schema.categories)
    for name, parts in products.items():
        if name in outcomes or any(p not in table.observed or p in ordinal for p in parts):
            raise ModelError(
                f"Rows cannot be drawn with the product {name!r}: that needs it to be only a "
                "predictor, and each of its columns to be a continuous variable of the model. Add "
                "the columns to the model, or add the product to the data as a column of its own."
            )
    at = table.observed.index
    return {at(name): [at(part) for part in parts] for name, parts in products.items()}
