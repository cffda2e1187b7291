"""Composites, as in `c <~ x1 + x2 + x3`: weighted sums, which relate their components to the rest.

A composite that only predicts is a latent variable with paths from its components, and no
residual. One that is predicted, or that covaries, must pass this on to its components. With the
fixed weight w1 of a marker, it is restated as (compare Rose et al. 2019; Schuberth 2023)

    xj = lj c + ej  for j > 1,   rest = sum of wj xj over j > 1,   x1 = (c - rest) / w1,

where the ej covary only with each other. That leaves the components' covariances free, and c is
exactly their weighted sum. The weights are reported as paths into a hidden copy of that sum.
"""

from dataclasses import replace
from itertools import combinations, combinations_with_replacement

from skpsem._limits import check_covariances
from skpsem._messages import listing, suggestion
from skpsem.exceptions import ModelError
from skpsem.model._draft import Draft
from skpsem.model._parameter import Parameter
from skpsem.model._table import Kind, Status, key_of
from skpsem.model.syntax._tokens import quote


def add_composite_defaults(draft: Draft, endogenous: set[str]) -> None:
    """Give composites no residual, and leave the moments of their components free."""
    for name, components in draft.statements.composites.items():
        for key in _own_moments(name):
            for parameter in draft.add(*key):
                if parameter.is_stated and not (parameter.is_pinned or parameter.label):
                    parameter.fix(0.0)  # lavaan passes over a plain `c ~~ c` too
                parameter.is_stated = True
        columns = [one for one in components if one not in draft.factors and one not in endogenous]
        check_covariances(1, len(columns))
        draft.check_size(len(columns) * (len(columns) + 3) // 2)
        for pair in combinations_with_replacement(columns, 2):
            draft.default(Kind.COVARIANCE, *pair)
        for column in columns:
            if column not in draft.categories:
                draft.default(Kind.INTERCEPT, column, "1")


def fix_first_weights(draft: Draft) -> None:
    """Scale each composite by its first unpenalized weight, unless a loading scales it."""
    loadings = draft.loadings() if draft.statements.composites else {}
    for name, components in draft.statements.composites.items():
        if any(one.sets_scale for parameters in loadings[name] for one in parameters):
            continue
        weights = [draft.get(Kind.PATH, name, component) for component in components]
        for parameter in next((w for w in weights if w[0].status != Status.PENALIZED), []):
            if not parameter.is_pinned:
                draft.fix_total(parameter, 1.0)


def settle_composites(draft: Draft) -> None:
    """Once the edits are done, check that each composite is a sum, and has a part in the model."""
    for name, components in draft.statements.composites.items():
        for parameter in (one for key in _own_moments(name) for one in draft.get(*key)):
            if (parameter.is_pinned and not parameter.is_absent) or parameter.label:
                raise ModelError(
                    f"The composite {name!r} is the weighted sum of its components, which leaves "
                    f"nothing of {parameter.name!r} to fix, free or label. Drop that, and scale "
                    "it by a weight. For a factor with causes and a residual, write '~' in place "
                    "of '<~'."
                )
            parameter.fix(0.0)  # a block of an edit may have taken it in
        is_open = any(
            one.status != Status.FIXED for part in components for one in _weight(draft, name, part)
        )
        is_used = any(p[0].kind == Kind.PATH and p[0].right == name for p in draft)
        if is_open and not is_used and not _bears_on(draft, name):
            raise ModelError(
                f"{name!r} is no column, so '<~' makes it a composite, but nothing in the model "
                f"determines its weights.{suggestion(name, draft.observed)} Give it an outcome, as "
                f"in 'y ~ {quote(name)}', or write the name of a column in its place."
            )


def restate_composites(draft: Draft, shared: list[list[Parameter]]) -> dict[str, str]:
    """Restate the composites that something bears on. Return the hidden sum of each, by name.

    `shared` gains the sets of equal parameters that this needs.
    """
    names = [name for name in draft.statements.composites if _bears_on(draft, name)]
    markers = [_checked_marker(draft, name) for name in names]
    return {
        name: _restate(draft, name, marker, shared)
        for name, marker in zip(names, markers, strict=True)
    }


def _own_moments(name: str) -> list[tuple[Kind, str, str]]:
    return [(Kind.COVARIANCE, name, name), (Kind.INTERCEPT, name, "1")]


def _weight(draft: Draft, name: str, component: str) -> list[Parameter]:
    return draft.get(Kind.PATH, name, component)


def _into(draft: Draft, names: set[str]) -> list[Parameter]:
    """Return the paths into these variables and their covariances with others, in any group."""
    return [
        first
        for parameters in draft
        if (first := parameters[0]).kind <= Kind.COVARIANCE
        if (first.left in names) != (first.kind == Kind.COVARIANCE and first.right in names)
        if not all(parameter.is_absent for parameter in parameters)
    ]


def _bears_on(draft: Draft, name: str) -> bool:
    """Tell whether the composite is predicted or covaries."""
    components = draft.statements.composites[name]
    return any(one.kind != Kind.PATH or one.right not in components for one in _into(draft, {name}))


def _checked_marker(draft: Draft, name: str) -> str:
    """Check that the composite can be restated, and return its largest fixed weight's component."""
    composites = draft.statements.composites
    components = composites[name]
    others = {part for other, parts in composites.items() if other != name for part in parts}
    moments = [
        one
        for pair in combinations_with_replacement(components, 2)
        for one in draft.add(Kind.COVARIANCE, *pair) + draft.get(Kind.INTERCEPT, pair[0], "1")
    ]
    odd = [n for n in components if n in draft.factors or n in draft.categories or n in others]
    odd += [one.name for one in _into(draft, set(components))]
    odd += [one.name for one in moments if one.status != Status.FREE or one.label]
    if odd:
        raise ModelError(
            f"The composite {name!r} is predicted or covaries. Its components must then be "
            "continuous columns of no other composite, in every group, with free moments and no "
            f"other predictors or covariances; but the model has {listing(dict.fromkeys(odd))}. "
            "Drop those, or fix the composite's covariances at 0 and give it no predictors."
        )
    sizes = {}
    for component in components:
        weights = _weight(draft, name, component)
        if all(one.is_absent if draft.is_increment(one) else one.sets_scale for one in weights):
            sizes[component] = max(abs(one.value) for one in weights)
    if sizes:
        return max(sizes, key=sizes.__getitem__)
    raise ModelError(
        f"The composite {name!r} is predicted or covaries, and so needs a weight that is fixed in "
        f"every group. Fix one, as in '{quote(name)} <~ 1*{quote(next(iter(components)))}'."
    )


def _restate(draft: Draft, name: str, marker: str, shared: list[list[Parameter]]) -> str:
    total, rest = f"`{name}` sum", f"`{name}` rest"  # no name has a backtick
    draft.latent += [total, rest]
    components = list(draft.statements.composites[name])
    others = [component for component in components if component != marker]
    draft.check_size(2 * len(components) + 4)
    sets = {id(parameter): same for same in shared for parameter in same}
    for component in components:
        weights = _weight(draft, name, component)
        for weight in weights:
            weight.left = total
        if component != marker:
            twins = draft.parameters[Kind.PATH, rest, component] = list(map(replace, weights))
            for weight, twin in zip(weights, twins, strict=True):
                twin.left, twin.label, twin.together = rest, "", None
                if id(weight) not in sets:
                    shared.append(sets.setdefault(id(weight), [weight]))
                sets[id(weight)].append(twin)
    for source, sign in (name, 1), (rest, -1):
        paths = draft.add(Kind.PATH, marker, source)
        for path, weight in zip(paths, _weight(draft, name, marker), strict=True):
            path.fix(0.0 if draft.is_increment(weight) else sign / weight.value)
    for component in others:
        for parameter in draft.add(Kind.PATH, component, name):
            parameter.free()
    for key in _own_moments(name):
        for parameter in draft.get(*key):
            parameter.free()
    for key in *_own_moments(total), *_own_moments(rest), *_own_moments(marker):
        for parameter in draft.add(*key):
            parameter.fix(0.0)
    for pair in combinations(components, 2):
        if marker in pair:
            del draft.parameters[key_of(Kind.COVARIANCE, *pair)]
    return total
