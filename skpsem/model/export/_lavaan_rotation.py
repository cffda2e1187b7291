"""What `efa()` blocks add to a model's text for lavaan."""

import json
import math
from collections.abc import Iterable
from typing import Any

from skpsem.model._rotation import Rotation


def blocks_by_factor(rotations: Iterable[Rotation]) -> dict[str, str]:
    return {
        factor: block
        for rotation in rotations
        for block, (_, factors) in zip(rotation.blocks, rotation.copies, strict=True)
        for factor in factors
    }


def rotation_argument(rotations: tuple[Rotation, ...]) -> str:
    """Return the `rotation` of lavaan's call."""
    first = rotations[0]
    method, given = first.method, first.arguments
    if method in ("quartimax", "orthomax"):  # which lavaan does not make orthogonal by itself
        given["orthogonal"] = True
    items = [f"{key} = {_literal(value)}" for key, value in given.items()]
    if first.target:
        method = "target.strict"
        items.append(f"target = {_targets(rotations)}")
    return f"list({', '.join([_literal(method), *items])})" if items else _literal(method)


def _targets(rotations: tuple[Rotation, ...]) -> str:
    """Return one matrix, or a list of them by block or else by group."""
    by_block, by_group = {}, {}
    for one in rotations:
        cells = ", ".join(_literal(cell) for column in one.target for cell in column)
        for block, (group, _) in zip(one.blocks, one.copies, strict=True):
            by_block[block] = by_group[group] = f"matrix(c({cells}), ncol = {one.n_factors})"
    if len(set(by_block.values())) > 1:
        return f"list({', '.join(f'{_literal(name)} = {one}' for name, one in by_block.items())})"
    matrices = [by_group[group] for group in sorted(by_group)]
    return f"list({', '.join(matrices)})" if len(set(matrices)) > 1 else matrices[0]


def _literal(value: Any) -> str:
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, bool):
        return str(value).upper()
    return "NA" if math.isnan(value) else f"{value:.15g}"
