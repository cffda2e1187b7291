"""Equality across groups, under lavaan's keywords."""

from collections.abc import Collection

from skpsem.exceptions import ModelError
from skpsem.model._draft import Draft, Row
from skpsem.model._names import parse_name
from skpsem.model._table import Key, Kind, Status, key_of

KEYWORDS = (
    "loadings",
    "composite.loadings",
    "intercepts",
    "means",
    "thresholds",
    "regressions",
    "residuals",
    "residual.covariances",
    "lv.variances",
    "lv.covariances",
)


class Equalities:
    """Which parameters `group_equal` and `group_partial` hold equal across the groups."""

    def __init__(
        self,
        draft: Draft,
        covariates: Collection[str],
        equal: Collection[str],
        partial: Collection[str],
    ) -> None:
        self.draft, self.covariates, self.keywords = draft, covariates, set(equal)
        if draft.categories and self.keywords & {"intercepts", "thresholds"}:
            self.keywords |= {"intercepts", "thresholds"}
        self.partial = {name: self._keys(name) for name in partial}
        self._left_out = {key for keys in self.partial.values() for key in keys}

    def _keys(self, name: str) -> list[Key]:
        labelled = [
            key for key, rows in self.draft.rows.items() if any(r.label == name for r in rows)
        ]
        return labelled or [key_of(*parse_name(name, self.draft.statements.variables, ())[:3])]

    def check_partial(self) -> None:
        """Once the edits are done, each name must be a parameter's."""
        for name, keys in self.partial.items():
            # Thresholds exist only once the data are known.
            if keys[0] not in self.draft.rows and (
                self.draft.categories or keys[0][0] != Kind.THRESHOLD
            ):
                raise ModelError(
                    f"group_partial names {name!r}, which is no parameter of the model. "
                    "Model.table() shows what there is."
                )

    def holds(self, row: Row) -> bool:
        return self.covers(row) and not row.is_separate

    def covers(self, row: Row) -> bool:
        """Whether `group_equal` speaks of this parameter, whatever its labels say."""
        return (
            self._keyword(row) in self.keywords
            and key_of(row.kind, row.left, row.right) not in self._left_out
        )

    def free_what_they_identify(self, std_lv: bool) -> None:
        """Equal intercepts identify the later groups' means, and equal loadings their scales."""
        draft, freed = self.draft, []
        if "intercepts" in self.keywords and "means" not in self.keywords:
            freed += [(Kind.INTERCEPT, name, "1") for name in draft.latent]
        if std_lv and "loadings" in self.keywords and "lv.variances" not in self.keywords:
            freed += [(Kind.COVARIANCE, name, name) for name in draft.latent]
        if "thresholds" in self.keywords:
            freed += [(Kind.SCALE, name, name) for name in draft.categories]
        for key in freed:
            for row in draft.get(*key):
                if row.group != max(draft.schema.reference, 0) and not row.is_stated:
                    row.free()

    def drop_increments(self) -> None:
        """Under a reference group, an equal parameter is one without an increment."""
        for rows in self.draft:
            for row in rows:
                is_shared = row.label and row.label == rows[self.draft.schema.reference].label
                if self.draft.is_increment(row) and (is_shared or self.holds(row)):
                    row.label = ""
                    if row.status != Status.FIXED:
                        row.fix(0.0)

    def _keyword(self, row: Row) -> str | None:
        factors = self.draft.factors
        if row.kind == Kind.PATH:
            return "loadings" if row.is_loading else "regressions"
        if row.kind == Kind.THRESHOLD:
            return "thresholds"
        if row.kind == Kind.SCALE or row.left in self.covariates:
            return None
        if row.kind == Kind.INTERCEPT:
            return "means" if row.left in factors else "intercepts"
        if row.left in factors and row.right in factors:
            return "lv.variances" if row.is_variance else "lv.covariances"
        if row.left in factors or row.right in factors:
            return None
        return "residuals" if row.is_variance else "residual.covariances"
