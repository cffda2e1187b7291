"""New rows from a fitted model."""

import numpy as np

from skpsem._messages import listing
from skpsem._typing import Floats, Ints
from skpsem.exceptions import ModelError
from skpsem.inference._fit import Fit
from skpsem.inference.measures._levels import groups_of
from skpsem.model.rules._products import product_positions
from skpsem.moments._sample import Sample
from skpsem.predict._continuous import draw
from skpsem.predict._levels import clusters_of, draw_clusters


def draw_rows(fit: Fit, n: int, random: np.random.RandomState) -> tuple[Floats, Ints, Ints]:
    """Draw `n` independent rows. Return their values, groups and clusters, of one row each."""
    groups = random.choice(fit.table.n_groups, n, p=fit.sample.shares)
    values = np.empty((n, fit.table.n_modelled))
    positions = product_positions(fit.table, dict(fit.sample.coding.products))
    for group, implied in enumerate(fit.implied):
        size = int((groups == group).sum())
        covariates = _draw_covariates(fit.sample, group, size, random)
        values[groups == group] = draw(implied, size, random, positions, covariates)
    return values, groups, np.arange(n)


def draw_levels(fit: Fit, n: int, random: np.random.RandomState) -> tuple[Floats, Ints, Ints]:
    """Draw `n` rows in clusters like the sample's. Return their values, groups and clusters."""
    if products := dict(fit.sample.coding.products):
        raise ModelError(
            f"Clusters cannot be drawn with the product {listing(products)}, which has no parts "
            "within and between them. Add the product to the data as a column of its own."
        )
    groups = groups_of(fit)
    sizes, counts = np.hstack([group.statistics.sizes for group in groups])
    owner = np.repeat(np.arange(len(groups)), [len(group.statistics.sizes[0]) for group in groups])
    sizes = np.maximum(sizes.round().astype(int), 1)
    chosen = random.choice(len(sizes), n // sizes.min() + 1, p=counts / counts.sum())
    cluster = clusters_of(sizes[chosen[: sizes[chosen].cumsum().searchsorted(n) + 1]], n)
    group, values = owner[chosen][cluster], np.empty((n, fit.sample.coding.n_modelled))
    for at, implied in enumerate(fit.implied):
        own = np.unique(cluster[group == at], return_inverse=True)[1]
        values[group == at] = draw_clusters(implied, groups[at].components, own, random)
    return values, group, cluster


def _draw_covariates(
    sample: Sample, group: int, n: int, random: np.random.RandomState
) -> Floats | None:
    """Draw from a group's own covariates, of which a conditional model says nothing."""
    if not sample.coding.covariates or sample.rows is None:
        return None
    rows = sample.rows.of_group(group)
    chosen = random.choice(len(rows), n, p=rows.each_weight / rows.each_weight.sum())
    return rows.values[chosen][:, sample.coding.is_covariate]
