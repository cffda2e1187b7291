"""Refuse a model that is not the same in every rotation of its exploratory factors."""

import numpy as np

from skpsem._messages import listing
from skpsem._typing import Bools
from skpsem.exceptions import ModelError
from skpsem.implied._origin import is_restricted
from skpsem.implied.rotation._cells import BlockCells, RotatedFactors, to_padded, to_theta
from skpsem.model._table import ParameterTable


def check_rotatable(table: ParameterTable, blocks: list[RotatedFactors]) -> None:
    for block in blocks:
        _check_scale(table, block)
        for copy in block.copies:
            _check_complete(table, block.rotation.block, copy)
    for block in blocks:
        _check_closed(table, block)


def _names(table: ParameterTable, rows: Bools) -> str:
    return listing(table.names[row] for row in np.flatnonzero(rows))


def _check_scale(table: ParameterTable, block: RotatedFactors) -> None:
    rotation, rows = block.rotation, block.correlations
    is_known = np.append(~table.is_estimated, True)[rows]
    is_identity = is_known & (np.append(table.fixed_totals, 0)[rows] == np.eye(len(rows)))
    factors = f"{listing(rotation.copies[0][1])} of the block {rotation.block!r}"
    if not is_identity.diagonal().all():
        raise ModelError(
            f"The factors {factors} have (residual) variances of 1, which the model changes. Drop "
            "what it says of their variances."
        )
    if not np.where(rotation.may_correlate, ~is_known, is_identity).all():
        raise ModelError(
            f"The rotation decides whether {factors} correlate, and the model says otherwise. "
            "Drop what it says of their covariances, and set rotation_args={'orthogonal': "
            f"{bool(is_identity.all())}}}."
        )


def _check_complete(table: ParameterTable, name: str, copy: BlockCells) -> None:
    """Each variable must be joined to all the factors or to none."""
    is_present = np.append(table.is_estimated | (table.fixed_totals != 0), False)
    if is_present[copy.inner_paths].any():
        raise ModelError(
            f"The factors of the block {name!r} are rotated into each other, so they can have no "
            f"path such as {table.names[copy.inner_paths[0]]!r} among them."
        )
    for ends, rows in copy.outgoing, copy.incoming, copy.covarying:
        for end, line in zip(ends.tolist(), is_present[rows], strict=True):
            if line.any() and not line.all():
                other = "The constant 1" if end < 0 else repr(table.variables[end])
                has, lacks = (np.array(copy.names)[marks] for marks in (line, ~line))
                raise ModelError(
                    f"{other} is joined to {listing(has)} but not in the same way to "
                    f"{listing(lacks)}, and the rotation of the block {name!r} mixes these "
                    "factors. Give it the same path or covariance with all of them; for loadings "
                    "that should be near zero, use rotation='target'."
                )


def _check_closed(table: ParameterTable, block: RotatedFactors) -> None:
    """Rotate arbitrary values at random, and see whether the model can hold the result."""
    random, m, name = np.random.default_rng(0), block.rotation.n_factors, block.rotation.block
    theta = random.uniform(0.1, 0.2, table.n_parameters) / m
    padded = to_padded(table, theta)
    turn = np.eye(m) + block.rotation.may_correlate * random.uniform(0.1, 0.2, (m, m)) / m
    turn = turn @ np.linalg.qr(random.standard_normal((m, m)))[0]
    turn /= np.linalg.norm(turn, axis=1, keepdims=True)
    block.restate(padded, turn @ np.linalg.inv(np.linalg.cholesky(padded[block.correlations])))
    moved = to_theta(table, padded, theta)
    has_moved = np.abs(moved - theta) > 1e-9
    if (rows := table.by_row(has_moved) & table.is_shrunk).any():
        raise ModelError(
            f"The rotation of the block {name!r} changes {_names(table, rows)}, so a penalty on "
            "them has no meaning. Leave them free, or drop efa() and let penalized loadings "
            "choose the rotation."
        )
    is_broken = np.abs(to_padded(table, moved) - padded)[:-1] > 1e-9
    if (rows := is_broken | table.by_row(has_moved & is_restricted(table))).any():
        raise ModelError(
            f"The rotation of the block {name!r} changes {_names(table, rows)}, which the model "
            "fixes, bounds or holds equal to others. Leave them free. Only whole sets can be "
            "equal, such as all of an item's loadings, or all the factors' variances and "
            "covariances, and only between blocks that have equal loadings."
        )
