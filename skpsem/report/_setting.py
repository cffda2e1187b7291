"""The summary's blocks on the data and on how they were fitted."""

import math

import numpy as np

from skpsem._messages import counted
from skpsem.inference._fit import Fit
from skpsem.model._rotation import Rotation
from skpsem.moments._sample import Sample
from skpsem.report._layout import Block
from skpsem.report._numbers import number

_FAMILY = "overview"
_RULES = {"sem": "lavaan's sem()", "growth": "lavaan's growth()"}
_IDENTIFICATIONS = {"muthen": "Muthén", "wu_estabrook": "Wu and Estabrook"}


def data_block(fit: Fit) -> Block:
    sample, coding, table = fit.sample, fit.sample.coding, fit.table
    rows = [["Observations", f"{sample.n:,.10g}"]]
    for label, group in zip(coding.labels, sample.groups, strict=False):
        rows.append([f"  in group {label}", f"{round(group.n, 1):,.10g}"])
    missing = sample.missing.replace("_", "-").replace("fiml", "FIML")
    optional = {
        "Given as": sample.source != "rows" and sample.source,
        "Rows dropped": sample.n_dropped and f"{sample.n_dropped:,}",
        "Missing data": sample.missing != "none" and missing,
        "  patterns": sum(len(g.gaps.counts) for g in sample.groups if g.gaps is not None),
        "Survey weights": coding.sampling_weight,
        **_design(sample),
        "Columns": coding.n_modelled,
        "  ordinal": len(table.schema.categories),
        "  given as covariates": len(coding.covariates),
        "Auxiliary columns": len(coding.columns) - coding.n_modelled,
        "Factors": len(table.factors),
    }
    rows += [[title, str(value)] for title, value in optional.items() if value]
    return Block("Data", rows, family=_FAMILY)


def _design(sample: Sample) -> dict[str, str]:
    coding, found = sample.coding, {}
    if (units := sample.units) is None:
        return {"Clusters": coding.cluster or "", "Strata": coding.strata or ""}
    if coding.cluster is not None:
        found[f"Clusters ({coding.cluster})"] = f"{len(units):,}"
    if coding.strata is not None:
        found[f"Strata ({coding.strata})"] = f"{len(units.sizes):,}"
    return found | {"  degrees of freedom for t": f"{round(sample.error_df):,}"}


def estimation_block(fit: Fit, digits: int, n_false: float | None = None) -> Block:
    path, handling, rules = fit.path, fit.sample.handling, fit.table.rules
    rows = [["Estimator", fit.method.title], ["Default rules", _RULES.get(rules, rules)]]
    if fit.table.schema.categories:
        rows.append(["Parameterization", "theta" if fit.table.is_theta else "delta"])
    if fit.table.identification and fit.table.n_groups > 1:
        rows.append(["Identification", _IDENTIFICATIONS[fit.table.identification]])
    rows += _rotation(fit.table.rotations[0]) if fit.table.rotations else []
    if handling.ddof:
        rows.append(["Likelihood", "Wishart (N - 1)"])
    if handling.shrinkage:
        rows.append(["Shrinkage", f"{handling.shrinkage:g}"])
    rows += _penalty(fit, digits) if fit.is_selectable.any() else [["Penalty", "none"]]
    if n_false is not None:
        rows.append(["  expected to be false", f"{n_false:.1f}"])
    rows.append(["Converged", "yes" if path.converged[fit.index] else "NO"])
    if len(traced := path.traced().converged) > 1:
        rows.append(["  on the path", f"{traced.sum()} of {len(traced)} points"])
    rows.append(["Loss", number(path.loss[fit.index], digits)])
    return Block("Estimation", rows, family=_FAMILY)


def _rotation(rotation: Rotation) -> list[list[str]]:
    rows = [
        ["Rotation", f"{rotation.method}, {'orthogonal' if rotation.orthogonal else 'oblique'}"]
    ]
    given = {key: value for key, value in rotation.arguments.items() if key != "orthogonal"}
    return rows + [[f"  {key}", str(value)] for key, value in given.items()]


def _penalty(fit: Fit, digits: int) -> list[list[str]]:
    path, penalty = fit.path, fit.request.penalty
    names = [f"{penalty} search"] if fit.is_stepwise else path.penalties.names_in_use
    rows = [["Penalty", ", ".join(dict.fromkeys(names))]]
    if fit.request.standardize and not fit.is_stepwise:
        rows.append(["  scale", "standardized"])
    for name, grid in ("lam", path.lam), ("delta", path.delta):
        for penalty_set, value in zip(path.penalties.sets, grid[fit.index], strict=True):
            if not math.isnan(value):
                where = f" ({penalty_set})" if len(path.penalties.sets) > 1 else ""
                rows.append([f"  {name}{where}", f"{value:.{max(digits, 3)}g}"])
    if fit.request.lasso_share:
        rows.append(["  lasso share on loadings", f"{fit.request.lasso_share:g}"])
    if fit.is_stepwise and not path.ends_in_refit:
        rows.append(["  step", str(fit.index)])
    rows.append(["  chosen by", _chooser(fit)])
    is_kept, n = path.penalties.sizes(fit.theta) != 0, path.penalties.n_parameters
    first_group = n + len(path.penalties.pairs)
    kinds = {
        "parameters": slice(n),
        "differences": slice(n, first_group),
        "groups": slice(first_group, None),
    }
    for noun, terms in kinds.items():
        if count := fit.is_term[terms].sum():
            rows.append(
                [f"  {noun} kept", f"{(fit.is_term & is_kept)[terms].sum():,} of {count:,}"]
            )
    return rows


def _chooser(fit: Fit) -> str:
    """The selector, unless the values given to `fit` or `select` left it nothing to decide."""
    path, choice = fit.path, fit.choice
    if path.ends_in_refit:
        how = f"at {choice.fdr:g}" if choice.selector == "fdr" else "and a local search"
        return f"{choice.selector} {how}, then refitted"
    varies = {"step": fit.is_stepwise and len(path.loss) > 1}
    for name, grid in ("lam", path.lam), ("delta", path.delta):
        varies[name] = bool((np.nan_to_num(grid) != np.nan_to_num(grid[0])).any())
    given = [name for name in varies if getattr(choice, name) is not None]
    if not any(varies[name] for name in varies if name not in given):
        return "given values"
    if given:
        return f"{choice.criterion}, at the given {' and '.join(given)}"
    return f"{choice.criterion}, among {counted(len(path.loss), 'point')}"
