"""Rows under which the fitted model is true: drawn from it, or transformed to fit it."""

from dataclasses import replace

import numpy as np

from skpsem._typing import Floats
from skpsem.data._rows import Rows
from skpsem.exceptions import OptionError
from skpsem.implied._normal import cholesky
from skpsem.inference._fit import Fit
from skpsem.inference._margins import warn_of_shifted_margins
from skpsem.moments.levels._components import Components
from skpsem.predict._continuous import draw
from skpsem.predict._levels import draw_clusters

_MOST_CELLS = 2**31


class FromModel:
    """Rows from the fitted distribution, with the data's own gaps and any given covariates."""

    def __init__(self, fit: Fit) -> None:
        sample, coding = fit.sample, fit.sample.coding
        if coding.sampling_weight is not None or len(coding.columns) > coding.n_modelled:
            raise OptionError(
                "The model says nothing of survey weights or auxiliary columns, so "
                "kind='parametric' cannot draw them. Use kind='rows', on a fit that keeps its rows."
            )
        if coding.design_columns and not (coding.has_levels and coding.strata is None):
            raise OptionError(
                "The model says nothing of clusters or strata, so kind='parametric' would draw "
                "independent rows. Use kind='rows'. The test in fit_measures() allows for both."
            )
        if sample.handling.shrinkage:
            raise OptionError(
                "The fitted moments are shrunk, so rows drawn from them would be shrunk twice. "
                "Use kind='rows', and fit_measures() for a test of fit, on a fit that keeps its "
                "rows."
            )
        if sample.n * coding.n_modelled > _MOST_CELLS:
            raise OptionError(
                f"kind='parametric' draws all N = {sample.n:,.0f} rows each time, which are too "
                "many to hold. Use kind='rows' or kind='bollen_stine', which draw frequencies. "
                "Both need stored rows, and the second needs them complete and continuous."
            )
        warn_of_shifted_margins(sample, fit.implied)
        self.layout = _each_repeat(fit) if coding.has_levels else None
        self.fit, self.sizes = fit, [round(group.n) for group in sample.groups]
        self.gaps = [np.zeros((0, 0), dtype=bool)] * len(self.sizes)
        self.covariates: list[Floats | None] = [None] * len(self.sizes)
        keeps_covariates = bool(coding.covariates) and sample.rows is not None
        for group in range(len(self.sizes)) if sample.has_gaps or keeps_covariates else ():
            rows = sample.stored_rows("A parametric bootstrap with gaps").of_group(group)
            ends = (
                np.arange(1, len(rows) + 1) if rows.frequency is None else np.cumsum(rows.frequency)
            )
            at = np.minimum(
                np.searchsorted(ends, np.arange(self.sizes[group]) + 0.5), len(rows) - 1
            )
            self.gaps[group] = np.isnan(rows.values[at])
            if keeps_covariates:
                self.covariates[group] = rows.values[at][:, coding.is_covariate]

    def __call__(self, number: int, random: np.random.Generator) -> Rows:
        if self.layout is not None:
            return _redraw_clusters(self.fit, self.layout, random)
        groups = zip(self.fit.implied, self.sizes, self.covariates, strict=True)
        parts = [draw(implied, n, random, covariates=own) for implied, n, own in groups]
        for values, gaps in zip(parts, self.gaps, strict=True):
            values[np.nonzero(gaps)] = np.nan
        group = (
            np.repeat(np.arange(len(parts)), self.sizes) if self.fit.table.schema.groups else None
        )
        return Rows(np.vstack(parts), group)


def _each_repeat(fit: Fit) -> Rows:
    """Return the rows of a two-level fit, each as often as its frequency says."""
    rows = fit.sample.stored_rows("A parametric bootstrap of clusters")
    if rows.frequency is None:
        return rows
    ends = np.append(0, rows.frequency.cumsum().round().astype(int))
    return replace(rows[np.repeat(np.arange(len(rows)), np.diff(ends))], frequency=None)


def _redraw_clusters(fit: Fit, rows: Rows, random: np.random.Generator) -> Rows:
    """Draw new values for these clusters, with their sizes and their gaps."""
    assert rows.cluster is not None
    values, components = np.empty(rows.values.shape), Components.of(fit.sample.coding)
    for group, implied in enumerate(fit.implied):
        at = slice(None) if rows.group is None else rows.group == group
        values[at] = draw_clusters(implied, components, rows.cluster[at], random)
    return replace(rows, values=np.where(np.isnan(rows.values), np.nan, values))


def bollen_stine_transform(fit: Fit) -> Rows:
    """The rows, transformed to have the implied moments (Bollen and Stine 1992)."""
    sample, p = fit.sample, fit.table.n_modelled
    if fit.table.has_levels:
        raise OptionError(
            "kind='bollen_stine' turns rows to one covariance matrix, and a two-level model has "
            "two. For a p-value use kind='parametric', or the scaled test of fit_measures()."
        )
    if (
        sample.has_gaps
        or sample.coding.has_ordinal
        or any(group.is_singular or group.n_dependent for group in sample.groups)
        or sample.handling.shrinkage
    ):
        raise OptionError(
            "kind='bollen_stine' turns complete, continuous rows whose covariance matrix is "
            "regular and not shrunk. With gaps or ordinal columns kind='parametric' gives a "
            "p-value, but not with shrinkage, survey weights or auxiliary columns: then use the "
            "scaled test of fit_measures()."
        )
    rows = sample.stored_rows("The Bollen-Stine bootstrap")
    values = rows.values.copy()
    for group, (moments, implied) in enumerate(zip(sample.groups, fit.implied, strict=True)):
        at = slice(None) if rows.group is None else rows.group == group
        sd = np.sqrt(np.diag(moments.cov)[:p])
        scale = np.outer(sd, sd)
        cholesky(implied.observed_cov)
        turn = _power(moments.cov[:p, :p] / scale, -0.5) @ _power(implied.observed_cov / scale, 0.5)
        values[at, :p] = (values[at, :p] - moments.mean[:p]) / sd @ turn * sd + implied.mean[:p]
    return replace(rows, values=values)


def _power(matrix: Floats, exponent: float) -> Floats:
    sizes, axes = np.linalg.eigh(matrix)
    return axes * sizes**exponent @ axes.T
