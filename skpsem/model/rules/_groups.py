"""Equality across groups, under lavaan's keywords."""

from collections.abc import Collection

from skpsem.exceptions import ModelError
from skpsem.model._draft import Draft
from skpsem.model._names import parse_names
from skpsem.model._parameter import Parameter
from skpsem.model._table import Key, Kind, Status, key_of
from skpsem.model.rules._levels import without_means
from skpsem.model.rules._ordinal import scaling_kind

KEYWORDS = (
    "loadings",
    "composite.weights",
    "composite.loadings",  # the same, in lavaan 0.6
    "intercepts",
    "means",
    "thresholds",
    "regressions",
    "residuals",
    "residual.covariances",
    "lv.variances",
    "lv.covariances",
)
IDENTIFICATIONS = ("muthen", "wu_estabrook")


class Equalities:
    """Which parameters `group_equal` and `group_partial` hold equal across the groups."""

    def __init__(
        self,
        draft: Draft,
        covariates: Collection[str],
        equal: Collection[str],
        partial: Collection[str],
        identification: str = "muthen",
    ) -> None:
        self.draft, self.covariates, self.keywords = draft, covariates, set(equal)
        if "composite.loadings" in self.keywords:
            self.keywords.add("composite.weights")
        applies = draft.categories and self.keywords & {"intercepts", "thresholds"}
        self.identification = identification if applies else ""
        if self.identification == "muthen":
            self.keywords |= {"intercepts", "thresholds"}
        self.partial = {name: self._keys(name) for name in partial}
        self._left_out = {key for keys in self.partial.values() for key in keys}

    def _keys(self, name: str) -> list[Key]:
        labelled = [
            key
            for key, parameters in self.draft.parameters.items()
            if any(r.label == name for r in parameters)
        ]
        statements = self.draft.statements
        return labelled or [
            key_of(*one[:3])
            for one in parse_names(name, statements.variables, (), statements.has_levels)
        ]

    def check_partial(self) -> None:
        """Once the edits are done, each name must be a parameter's."""
        for name, keys in self.partial.items():
            # Thresholds exist only once the data are known.
            if keys[0] not in self.draft.parameters and (
                self.draft.categories or keys[0][0] != Kind.THRESHOLD
            ):
                raise ModelError(
                    f"group_partial names {name!r}, which is no parameter of the model. "
                    "Model.table() shows what there is."
                )

    def holds(self, parameter: Parameter) -> bool:
        return self.covers(parameter) and not parameter.is_separate

    def covers(self, parameter: Parameter) -> bool:
        """Tell whether `group_equal` speaks of this parameter, whatever its labels say."""
        return (
            self._keyword(parameter) in self.keywords
            and key_of(parameter.kind, parameter.left, parameter.right) not in self._left_out
        )

    def identified(self, std_lv: bool, parameterization: str) -> list[Parameter]:
        """Return the later groups' means and scales that need no fixing, given what is equal."""
        draft, freed = self.draft, []
        if "intercepts" in self.keywords and "means" not in self.keywords:
            centred = without_means(draft)
            freed += [(Kind.INTERCEPT, name, "1") for name in draft.latent if name not in centred]
        if std_lv and "loadings" in self.keywords and "lv.variances" not in self.keywords:
            freed += [(Kind.COVARIANCE, name, name) for name in draft.latent]
        if "thresholds" in self.keywords:
            freed += self._identified_by_thresholds(scaling_kind(parameterization))
        return [
            parameter
            for key in freed
            for parameter in draft.get(*key)
            if parameter.group != max(draft.schema.reference, 0) and not parameter.is_stated
        ]

    def _identified_by_thresholds(self, scaling: Kind) -> list[Key]:
        """Return the origins and scales of latent responses that need not be fixed any more.

        Muthén's rule keeps the origins, and so frees the factors' means. In that of Wu and
        Estabrook (2016) one threshold identifies an item's origin, and a second its scale.
        """
        keys: list[Key] = []
        for name, n_categories in self.draft.categories.items():
            if self.identification == "wu_estabrook":
                keys.append((Kind.INTERCEPT, name, "1"))
            if self.identification == "muthen" or n_categories > 2:
                keys.append((scaling, name, name))
        return [key for key in keys if not self.covers(self.draft.get(*key)[0])]

    def drop_increments(self) -> None:
        """Fix the increments of equal parameters at zero, under a reference group."""
        for parameters in self.draft:
            for parameter in parameters:
                is_shared = (
                    parameter.label
                    and parameter.label == parameters[self.draft.schema.reference].label
                )
                if self.draft.is_increment(parameter) and (is_shared or self.holds(parameter)):
                    parameter.label = ""
                    if parameter.status != Status.FIXED:
                        parameter.fix(0.0)

    def _keyword(self, parameter: Parameter) -> str | None:
        factors = self.draft.factors
        if parameter.kind == Kind.PATH:
            if parameter.right in self.draft.statements.composites.get(parameter.left, ()):
                return "composite.weights"
            return "loadings" if parameter.is_loading else "regressions"
        if parameter.kind == Kind.THRESHOLD:
            return "thresholds"
        if parameter.kind == Kind.SCALE or parameter.left in self.covariates:
            return None
        if parameter.kind == Kind.INTERCEPT:
            return "means" if parameter.left in factors else "intercepts"
        if parameter.left in factors and parameter.right in factors:
            return "lv.variances" if parameter.is_variance else "lv.covariances"
        if parameter.left in factors or parameter.right in factors:
            return None
        return "residuals" if parameter.is_variance else "residual.covariances"
