"""Chi-square difference tests between nested fits."""

from collections.abc import Sequence
from itertools import compress, pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from skpsem._matrices import positive_sd
from skpsem._messages import listing, muted, warn
from skpsem._typing import Floats
from skpsem.exceptions import DataError, OptionError, SEMWarning
from skpsem.inference._fit import Fit
from skpsem.inference._identification import binding_jacobian
from skpsem.inference._point import Point
from skpsem.inference.blocks._low_rank import Matrix, inner
from skpsem.inference.errors._score_covariance import sandwich_meat
from skpsem.inference.measures._indices import chi_square, information_criteria
from skpsem.inference.tests._scaled import choose_test, scaling
from skpsem.methods._least_squares import GivenWeight
from skpsem.moments._layout import MomentLayout
from skpsem.moments._sample import GroupSample


def comparison_table(fits: list[Fit], test: str, names: list[Any]) -> pd.DataFrame:
    for at, other in enumerate(fits[1:], start=1):
        _check_comparable(fits[0], other, f"The fits {names[0]!r} and {names[at]!r}")
    order = sorted(range(len(fits)), key=lambda at: fits[at].df)
    points = [Point.of(fits[at]) for at in order]
    reason = next(filter(None, (fit.why_not_chi_square for fit in fits)), "")
    test = "standard" if test == "auto" and not reason else test
    with muted():  # the p-values have their own warning
        tests = [choose_test(point, test) for point in points]
    test = "standard" if "standard" in tests else tests[0]
    if any(fit.is_selectable.any() for fit in fits):
        warn(
            "These tests ignore that a penalty selected, and perhaps shrank, the parameters. "
            "Compare the results of validate() on new rows.",
            SEMWarning,
        )

    table = pd.DataFrame(index=[names[at] for at in order])
    table["df"] = [point.fit.df for point in points]
    table["chisq"] = [chi_square(point.fit) for point in points]
    table["chisq_diff"] = [np.nan, *(_difference(*pair, test) for pair in pairwise(points))]
    table["df_diff"] = table["df"].diff()
    table["pvalue"] = _p_values(table, reason if test == "standard" else "")
    criteria = comparable_criteria([point.fit for point in points])
    for name in "aic", "bic":
        table[name] = [values.get(name, np.nan) for values in criteria]
    return table


def comparable_criteria(fits: Sequence[Fit]) -> list[dict[str, float]]:
    """Return each fit's information criteria, on a count that holds for them all."""
    conventions = {_convention(fit) for fit in fits}
    return [information_criteria(fit, len(conventions) > 1) for fit in fits]


def _convention(fit: Fit) -> tuple[bool, frozenset[str]]:
    """What lavaan's criteria count. They compare only fits that agree in it."""
    covariates = compress(fit.table.observed, fit.table.is_covariate)
    return fit.has_mean_structure, frozenset(covariates)


def _p_values(table: pd.DataFrame, why_invalid: str) -> Any:
    if why_invalid:
        warn(
            f"With {why_invalid} the plain difference has no chi-square distribution, so the "
            "p-values are NaN. Use test='auto', on fits that keep their rows.",
            SEMWarning,
        )
        return np.nan
    is_nested = (table["df_diff"] > 0) & ~(table["chisq"].diff() < -1e-6)
    if not is_nested.iloc[1:].all():
        warn(
            "Some of these models are not nested in the one above them: they have the same df, "
            "or the smaller one fits better. Their p-values are NaN; compare them by aic or bic.",
            SEMWarning,
        )
    if (is_nested & table["chisq_diff"].isna()).any():
        warn(
            "Some differences are NaN: the sample is singular, or the difference's scaling factor "
            "came out negative. In the second case test='scaled_shifted' has no such fault.",
            SEMWarning,
        )
    return special.chdtrc(table["df_diff"], table["chisq_diff"].clip(0)).where(is_nested)


def _check_comparable(first: Fit, second: Fit, which: str) -> None:
    if len({(fit.method.title, fit.sample.handling.ddof) for fit in (first, second)}) > 1:
        raise OptionError(f"{which} have different losses or likelihoods. Refit them with one.")
    codings = first.sample.coding, second.sample.coding
    given = [{coding.columns[at] for at in coding.covariates} for coding in codings]
    has_same_columns = set(first.table.observed) == set(second.table.observed)
    if has_same_columns and codings[0].has_ordinal and given[0] != given[1]:
        raise OptionError(
            f"{which} are of different moments: only one models the ordinal outcomes given "
            f"{listing(sorted(given[0] ^ given[1]))}. Give both the same covariates, or fit both "
            "with covariates='joint'."
        )
    moments = [_named_moments(fit) for fit in (first, second)]
    if moments[0].keys() != moments[1].keys():
        raise DataError(
            f"{which} are of different columns or groups, so their fit cannot be compared. Keep "
            "every variable in both models, and fix its paths at 0 in the smaller one."
        )
    if isinstance(first.method, GivenWeight) and not np.allclose(
        _sorted_weights(first), _sorted_weights(second), atol=0
    ):
        raise OptionError(f"{which} have different weight matrices. Refit them with one.")
    aligned = [[one[key] for key in moments[0]] for one in moments]
    if not np.allclose(aligned[0], aligned[1], rtol=1e-9, atol=1e-6):
        raise DataError(f"{which} are of different data. Fit both to the same rows and weights.")


def _sorted_weights(fit: Fit) -> Floats:
    """Two models may order their columns differently."""
    return np.sort(fit.method.weights, axis=None)


def _moment_keys(fit: Fit) -> list[tuple[str, frozenset[str]]]:
    names = MomentLayout(fit.sample.coding).names
    labels = fit.sample.coding.labels or ("",)
    return [(str(label), frozenset(name.split("<->"))) for label in labels for name in names]


def _sd(group: GroupSample) -> Floats:
    return np.sqrt(group.rough_cov(np.arange(len(group.mean))).diagonal())


def _units(layout: MomentLayout, group: GroupSample) -> Floats:
    sd = _sd(group)
    return layout.stack(sd, np.outer(sd, sd))


def _named_moments(fit: Fit) -> dict[Any, float]:
    if fit.table.schema.omits_covariates and fit.sample.is_singular:
        return _named_margins(fit)
    layout, values = MomentLayout(fit.sample.coding), []
    for group in fit.sample.groups:
        sd = _sd(group)
        moments = layout.of(group) / _units(layout, group)
        is_variance = np.append(np.zeros(layout.n_first, dtype=bool), layout.left == layout.right)
        moments[is_variance] = np.log(sd[layout.left[layout.left == layout.right]])
        values += moments.tolist()
    return dict(zip(_moment_keys(fit), values, strict=True)) | {"n": fit.sample.n}


def _named_margins(fit: Fit) -> dict[Any, float]:
    """The same without pairs of columns, of which many covariates have too many."""
    coding = fit.sample.coding
    found: dict[Any, float] = {"n": fit.sample.n}
    for label, group in zip(coding.labels or ("",), fit.sample.groups, strict=True):
        sd = positive_sd(group.variances)
        for name, mean, spread in zip(coding.columns, group.mean / sd, np.log(sd), strict=True):
            found[str(label), name, "mean"], found[str(label), name, "sd"] = mean, spread
    return found


def _difference(larger: Point, smaller: Point, test: str) -> float:
    difference = chi_square(smaller.fit) - chi_square(larger.fit)
    df = smaller.fit.df - larger.fit.df
    if test == "standard" or not df > 0:
        return difference
    if test != "scaled_shifted":  # Satorra and Bentler (2001)
        traces = [scaling(p, test).trace if p.fit.df > 0 else 0.0 for p in (larger, smaller)]
        return difference * df / (traces[1] - traces[0]) if traces[1] > traces[0] else np.nan
    product = _released(larger, smaller) @ sandwich_meat(larger, with_mean_residuals=False) / 2
    factor = np.sqrt(inner(product, product.T) / df)
    return difference / factor + df - product.diagonal().sum() / factor


def _released(larger: Point, smaller: Point) -> Matrix:
    """The larger model's inverse Fisher matrix, less that under the restrictions (Satorra 2000)."""
    position = {key: at for at, key in enumerate(_moment_keys(smaller.fit))}
    layout, squares, crossed, partners = larger.analysis.layout, [], [], []
    order = np.reshape([position[key] for key in _moment_keys(larger.fit)], (-1, layout.size))
    for group, moments in enumerate(larger.sample.groups):
        partner, columns = np.divmod(order[group], layout.size)
        # The two Jacobians belong to different estimates, so the match is a least-squares one. On
        # standardized moments it does not depend on the columns' units.
        units = _units(layout, moments)
        jacobian = larger.jacobians[group] / units
        aligned = smaller.jacobians[partner[0]][:, columns] / units
        if larger.sample.lacks is not None:
            # A lacking moment does not move. Nor does a stand-in that the larger model holds.
            aligned[:, layout.is_lacking(moments)] = 0
            jacobian[:, ~larger.weighted_jacobians[group].any(axis=0)] = 0
        squares.append(jacobian @ jacobian.T)
        crossed.append(jacobian @ aligned.T)
        partners.append(partner[0])
    # Where the smaller model's directions lie among the larger one's.
    blocks = larger.blocks
    embedding = _inverse(larger, blocks.pooled(squares)) @ blocks.joined(
        crossed, smaller.blocks, partners
    )
    fisher = larger.with_ridge(larger.curvature(exact=False))
    restricted = _inverse(smaller, embedding.T @ fisher @ embedding)
    return larger.inverse(False)[0] - embedding @ restricted @ embedding.T


def _inverse(point: Point, matrix: Matrix) -> Matrix:
    """Invert a semidefinite matrix over the directions that the point's constraints leave free."""
    return point.blocks.subspace(matrix, binding_jacobian(point.fit)).invert(matrix)[0]
